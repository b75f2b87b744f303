"""The certainty-equivalence control law."""

from functools import cached_property

import numpy as np

from .core.arguments import matrix
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port, Size
from .core.symbolic import Array
from .modifications import GAIN_COLUMNS


class Controller(Block):
    """Feedback through the estimates, plus feedforward of the command.

        u = Θ φ + K_r r    or, indirect, with Θ = [Θ_φ, Λ̂]:    u = Λ̂⁻¹ (Θ_φ φ + K_r r)

    Args:
        K_r: The feedforward gain, the identity by default. If it is zero, there is no input `r`.
        indirect: Whether Θ ends in the estimated input gain, as from a tuner with `input_gain=`.
    """

    role = Role.CONTROLLER
    derived_arguments = {"K_r": "B_m"}
    kept_arguments = ("indirect",)
    _indirect = False

    def __init__(self, K_r: ArrayLike | None = None, *, indirect: bool | None = None) -> None:
        self.K_r = None if K_r is None else matrix(K_r, "K_r")
        self._indirect = bool(indirect)
        feedforward = self.K_r is None or self.K_r.any()
        sizes: tuple[Size, ...] = ("m", "m")  # of u and of r
        if feedforward and self.K_r is not None:
            sizes = self.K_r.shape
        theta = Port(Kind.PARAMETERS, (sizes[0], "q + m" if indirect else "q"))
        self.inputs = {"theta": theta, "phi": Port(Kind.REGRESSOR, "q")}
        self.outputs = {"u": Port(Kind.CONTROL, sizes[0])}
        if feedforward:
            self.inputs["r"] = Port(Kind.COMMAND, sizes[1])

    @cached_property
    def formula(self) -> list[str]:
        terms = ["${theta.gains}[k] $phi[k]" if self._indirect else "$theta[k] $phi[k]"]
        if "r" in self.inputs:
            terms.append("$r[k]" if self.K_r is None else "$K_r $r[k]")
        tex = " + ".join(terms)
        if not self._indirect:
            return [f"$u[k] = {tex}"]
        return [GAIN_COLUMNS, "$u[k] = ${theta.input_gain}[k]^{-1} " + (f"({tex})" if terms[1:] else tex)]

    def output_equation(self, theta: Array, phi: Array, r: Array | None = None) -> Array:
        columns = len(phi) + len(theta) if self._indirect else len(phi)
        if theta.shape[1] != columns:
            raise ValueError(
                f"theta must have {columns} columns, found {theta.shape[1]}. An indirect controller and a "
                "tuner with input_gain= go together"
            )
        u = theta[:, : len(phi)] @ phi
        if r is not None:
            u = u + (r if self.K_r is None else self.K_r @ r)
        return u / np.diagonal(theta[:, len(phi) :]) if self._indirect else u
