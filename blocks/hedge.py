"""Hedging when the input gain is estimated, and when the control law acts on a predicted state."""

from functools import cached_property

import numpy as np

from .core.arguments import matrix, square
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .modifications import GAIN_COLUMNS


class GainHedge(Block):
    """Scales the actuator's shortfall by the estimated input gain, to hedge the reference model.

    h = Λ̂ Δu,    where Θ = [Θ_φ, Λ̂]
    """

    inputs = {"shortfall": Port(Kind.SHORTFALL, "m"), "theta": Port(Kind.PARAMETERS, ("m", "q + m"))}
    outputs = {"h": Port(Kind.SHORTFALL, "m", "h")}
    formula = (GAIN_COLUMNS, "$h[k] = ${theta.input_gain}[k] $shortfall[k]")

    def output_equation(self, shortfall: Array, theta: Array) -> Array:
        return np.diagonal(theta[:, -len(theta) :]) * shortfall


class LawHedge(Block):
    """How far the control that reaches the plant is from what the law would ask for at the present state.

        h = Λ̂ u − Θ_φ φ − K_r r,    where Θ = [Θ_φ, Λ̂]

    With a predictor, the control that arrives was computed a dead time ago, from a prediction and from older
    estimates. A reference model that is hedged with h keeps the prediction error exact all the same.
    `adaptive_loop` then adds this block as "hedge".

    Args:
        K_r: The control law's feedforward gain. Without it there is no input `r`.
        indirect: Whether Θ ends in the estimated input gain. Otherwise Λ̂ is the identity.
    """

    def __init__(self, K_r: ArrayLike | None = None, *, indirect: bool = False) -> None:
        self.K_r, self._indirect = None if K_r is None else matrix(K_r, "K_r"), indirect
        self.inputs = {
            "u": Port(Kind.CONTROL, "m"),
            "theta": Port(Kind.PARAMETERS, ("m", "q + m" if indirect else "q")),
            "phi": Port(Kind.REGRESSOR, "q"),
        }
        if self.K_r is not None:
            self.inputs["r"] = Port(Kind.COMMAND, self.K_r.shape[1])
        self.outputs = {"h": Port(Kind.SHORTFALL, "m", "h")}

    @cached_property
    def formula(self) -> list[str]:
        command = "" if self.K_r is None else " - $K_r $r[k]"
        if not self._indirect:
            return [f"$h[k] = $u[k] - $theta[k] $phi[k]{command}"]
        return [GAIN_COLUMNS, "$h[k] = ${theta.input_gain}[k] $u[k] - ${theta.gains}[k] $phi[k]" + command]

    def output_equation(self, u: Array, theta: Array, phi: Array, r: Array | None = None) -> Array:
        return law_shortfall(u, theta, phi, r, self.K_r)


class Detour(Block):
    """What wrong predictions add to a hedged reference model's state, and to the control that goes with it.

        y = [x; h − ĥ],    x⁺ = A_m x + B_h (h − ĥ)

    h is a `LawHedge`'s output, and ĥ is the part of it that is due to the actuator. The rest carries loads
    and noise into the reference model. A supervisor subtracts y, since its instruments must be free of those.

    Args:
        A_m: The reference model's state matrix.
        B_h: How the hedge enters that model.
    """

    formula = (
        r"$y[k] = [${x:x_d}[k];\,$h[k] - $expected[k]]",
        "$x[k+1] = $A_m $x[k] + $B_h ($h[k] - $expected[k])",
    )

    def __init__(self, A_m: ArrayLike, B_h: ArrayLike) -> None:
        self.A_m = square(A_m, "A_m")
        self.B_h = matrix(B_h, "B_h", len(self.A_m))
        n, m = self.B_h.shape
        self.inputs = {"h": Port(Kind.SHORTFALL, m), "expected": Port(shape=m)}
        self.outputs = {"y": Port(Kind.INTERNAL, n + m, r"\xi_d")}

    def initial_state(self) -> dict[str, Array]:
        return {"x": np.zeros(len(self.A_m))}

    def output_equation(self, x: Array, h: Array, expected: Array) -> Array:
        return np.concatenate([x, h - expected])

    def state_equation(self, x: Array, h: Array, expected: Array) -> Array:
        return self.A_m @ x + self.B_h @ (h - expected)

    @property
    def departure(self) -> str:
        return "it serves a supervisor, and no proof covers that"


def law_shortfall(u: Array, theta: Array, phi: Array, r: Array | None, K_r: Array | None) -> Array:
    """Return Λ̂ u − Θ_φ φ − K_r r. Λ̂ is the identity if Θ has no more columns than φ has elements."""
    asked = theta[:, : len(phi)] @ phi
    if K_r is not None and r is not None:
        asked = asked + K_r @ r
    delivered = np.diagonal(theta[:, len(phi) :]) * u if theta.shape[1] > len(phi) else u
    return delivered - asked
