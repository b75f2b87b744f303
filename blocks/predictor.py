"""Predicting the state one dead time ahead, so that the control law acts on the state that it will meet.

The adaptive law makes the plant behave as its nominal model, x⁺ = A x + g, under the nominal feedback. So the
prediction needs no estimated A. It rolls the nominal model forward over the terms g that are still on their
way. Once the estimates are right, the prediction is exact even for a plant that differs from its model.

For a dead time of n steps, that takes the sum S[k] = Σ Aʲ g[k − 1 − j] over j < n. A recursion adds the
newest term and drops the oldest, so a step costs the same for any n. But on an integrator the recursion never
forgets its rounding errors. So a second sum, `fresh`, starts from zero in every cycle of n + 1 steps. When it
holds n terms, its difference from S is the drift, which the next step takes out. No error outlives two
cycles.

Measuring the drift and removing it are separate steps. The slopes at any one step are then those of the plain
recursion, so `linearize` gives the same system at every time.

An unstable A would be a hidden unstable mode of that system. Such a model's sum is taken term by term.
"""

from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from .core.arguments import matrix, positive, square
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .dead_time import DeadTime, Delayed
from .hedge import law_shortfall
from .numerics.linear import spectral_radius
from .regressor import Regressor

State = dict[str, Array]
_NEUTRAL = 1 + 1e-7  # A spectral radius up to this is an integrator's, but for rounding.


class Predictor(Delayed, Block):
    """The regressor one dead time ahead, for the control law. `adaptive_loop` adds this block as "predictor".

        x_p[k] = Aⁿ x[k] + Σ Aʲ g[k − 1 − j] over j < n,    where delay = n dt and φ = [x; …]
        g = (A_m − A) x_p + B_m r + B_h h,    h = Λ̂ u − Θ φ_p − K_r r

    u is the control that sets off towards the plant, after any actuator, so h is zero unless that falls
    short. The output `shortfall` is h after the dead time. With a fraction of a step, the plant's state is
    taken to move in a straight line between samples.

    Args:
        A: The nominal model's discrete state matrix, with any integrals.
        A_m: The reference model's state matrix.
        B_m: How the command enters the reference model.
        B: The nominal model's input matrix.
        delay: The dead time in seconds, at least one step.
        K_r: The control law's feedforward gain, zero by default.
        anti_windup: The gain L of `IntegralAction`, for B_h = B + [0; L].
        regressor: The loop's `Regressor`, to evaluate the basis at x_p. Any further elements of φ, such as a
            hidden layer's, keep their present values.
        indirect: Whether Θ ends in the estimated input gain Λ̂.
    """

    def __init__(
        self,
        A: ArrayLike,
        A_m: ArrayLike,
        B_m: ArrayLike,
        B: ArrayLike,
        delay: float,
        *,
        K_r: ArrayLike | None = None,
        anti_windup: ArrayLike | None = None,
        regressor: Regressor | None = None,
        indirect: bool = False,
    ) -> None:
        self.A = square(A, "A")
        n = len(self.A)
        self.A_m, self.B_m, self.B = matrix(A_m, "A_m", n, n), matrix(B_m, "B_m", n), matrix(B, "B", n)
        m, commands = self.B.shape[1], self.B_m.shape[1]
        self.delay = positive(delay, "delay")
        self.K_r = None if K_r is None else matrix(K_r, "K_r", m, commands)
        self.anti_windup = None if anti_windup is None else matrix(anti_windup, "anti_windup", None, m)
        self.regressor = regressor
        self.inputs = {
            "phi": Port(Kind.REGRESSOR, "q"),
            "r": Port(Kind.COMMAND, commands),
            "theta": Port(Kind.PARAMETERS, (m, "q + m" if indirect else "q")),
            "u": Port(Kind.CONTROL, m),
        }
        self.outputs = {
            "phi_p": Port(Kind.REGRESSOR, "q", r"\phi_p"),
            "shortfall": Port(Kind.SHORTFALL, m, r"\hat{h}"),
        }

    @cached_property
    def formula(self) -> list[str]:
        hedged = "$B" if self.anti_windup is None else r"($B + [0;\,${anti_windup:K_w}])"
        return [
            r"${x_p:x_p}[k] = $A^{${delay:\hat{\ell}}} x_k + \sum_{j < $delay} $A^j ${g:g}[k-1-j]",
            r"$phi_p[k] = $phi[k]\ \mathrm{at}\ $x_p[k]",
            r"${h:h_p}[k] = \mathrm{shortfall}($u[k], $theta[k], $phi_p[k], $r[k])",
            f"$g[k] = ($A_m - $A) $x_p[k] + $B_m $r[k] + {hedged} $h[k]",
            "$shortfall[k] = $h[k-$delay]",
        ]

    @property
    def departure(self) -> str:
        return "the control law acts on a predicted state"

    def prepare(self) -> None:
        whole = DeadTime.of(np.atleast_1d(self.delay), self.dt)
        self._steps = steps = int(whole.lags[0][0])
        if not steps:
            raise ValueError(f"delay must be at least one step of {self.dt:g} s, found {self.delay:g} s")
        # As in a `DelayModel`, the state `last` is the first step of the delay, so that a rig can correct it.
        self._input_dead_time = DeadTime(((steps - 1,),))
        self._power, self._sum_of_powers = power_and_sum(self.A, steps)
        self._to_command = np.linalg.pinv(self.B_m)
        self._fraction = None
        if whole.fractions is not None:
            self._fraction = f = float(whole.fractions[0])
            self._over_fraction = self._power @ np.linalg.inv((1 - f) * self.A + f * np.eye(len(self.A)))
        self._powers = None  # [Aⁿ⁻¹, …, A, I], if the sum is taken term by term
        if spectral_radius(self.A) > _NEUTRAL:
            self._powers = np.hstack([np.linalg.matrix_power(self.A, j) for j in reversed(range(steps))])

    def initial_state(self) -> State:
        return self._after_constant(np.zeros(len(self.A)))

    def output_equation(
        self, phi: Array, r: Array, last: Array, overdue: Array, total: Any = None, queue: Any = None
    ) -> State:
        n = len(self.A)
        if self._powers is not None:
            terms = last[None] if queue is None else np.vstack([queue, last])
            total = self._powers @ terms[:, :n].ravel()
        shortfall = self._due(last, queue)[n:]
        if self._fraction is None:
            x_p = self._power @ phi[:n] + total
        else:
            shortfall = shortfall + self._fraction * (overdue[n:] - shortfall)
            x_p = self._over_fraction @ (self.A @ phi[:n] + self._fraction * overdue[:n]) + total
        known = x_p
        if self.regressor is not None:
            known = self.regressor.output_equation(x_p, r if "r" in self.regressor.inputs else None)
        return {"phi_p": np.concatenate([known, phi[len(known) :]]), "shortfall": shortfall}

    def state_equation(
        self, k: int, phi_p: Array, r: Array, theta: Array, u: Array, last: Array, **old: Array
    ) -> State:
        assert self._input_dead_time is not None
        n, queue = len(self.A), old.get("queue")
        h = law_shortfall(u, theta, phi_p, r, self.K_r)
        g = self._forcing(phi_p[:n], r, h)
        if self.anti_windup is not None:
            g = g + np.concatenate([np.zeros(n - len(self.anti_windup)), self.anti_windup @ h])
        due = self._due(last, queue)
        state = {"last": np.concatenate([g, h]), "overdue": due} | self._input_dead_time.next_state(
            last, queue
        )
        if self._powers is not None:
            return state
        phase = k % (self._steps + 1)
        is_complete = phase == self._steps  # `fresh` then holds the same terms as `total`
        total = old["total"] - np.where(phase == 0, old["drift"], 0.0)
        return state | {
            "total": self.A @ total + (g - self._power @ due[:n]),
            "fresh": np.where(is_complete, 0.0, self.A @ old["fresh"] + g),
            "drift": np.where(is_complete, self.A @ (total - old["fresh"]), 0.0),
        }

    def resting_command(self, phi: Array) -> Any:
        """Return the command for which the reference model is nearest to rest at the state in φ."""
        x = phi[: len(self.A)]
        return self._to_command @ (x - self.A_m @ x)

    def resting_state(self, phi: Array, theta: Array, u: Array) -> State:
        """Return the state to start from, if the plant has had the control u for a whole dead time."""
        r = self.resting_command(phi)
        h = law_shortfall(u, theta, phi, r, self.K_r)
        return self._after_constant(self._forcing(phi[: len(self.A)], r, h))

    def _forcing(self, x_p: Array, r: Array, h: Array) -> Any:
        """Return g, without the anti-windup."""
        return (self.A_m - self.A) @ x_p + self.B_m @ r + self.B @ h

    def _due(self, last: Array, queue: Array | None) -> Any:
        """Return the row [g; h] of n steps ago."""
        assert self._input_dead_time is not None
        return self._input_dead_time.taps(last, queue)[0]

    def _after_constant(self, g: Array) -> State:
        """Return the state after the same g at every step, with no shortfall."""
        assert self._input_dead_time is not None
        row = np.concatenate([g, np.zeros(self.B.shape[1])])
        state = {"last": row, "overdue": row} | self._input_dead_time.initial_state(row)
        if self._powers is None:
            state |= {"total": self._sum_of_powers @ g, "fresh": np.zeros(len(g)), "drift": np.zeros(len(g))}
        return state

    def _queue_lateness(self) -> Any:
        # A sum that is taken term by term reads every row, so its queue can't become a ring buffer.
        return super()._queue_lateness() if self._powers is None else 0


def power_and_sum(A: Array, steps: int) -> tuple[Array, Array]:
    """Return Aˢ and Σ Aʲ over j < s, which take x⁺ = A x + g through s steps of a constant g."""
    n = len(A)
    both = np.linalg.matrix_power(np.block([[A, np.eye(n)], [np.zeros((n, n)), np.eye(n)]]), steps)
    return both[:n, :n], both[:n, n:]


def predicts(block: object) -> TypeGuard[Predictor]:
    """Return True for a block that rolls a model forward over the controls that are still on their way."""
    return isinstance(block, Predictor)
