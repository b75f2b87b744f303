"""An observer, which estimates the state when only the output is measured.

The model is extended by a constant disturbance on each input. The gain L is found by placing the poles of the
dual system, once the sample time is known. The file also has the observer's response to a disturbance, which
the supervisor needs.
"""

from dataclasses import dataclass

import numpy as np

from .core.arguments import initial_vector, matrix, positive, square
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .numerics.linear import controllable_rank, transmission_zeros
from .numerics.modes import split_modes
from .numerics.poles import butterworth, unit_free_gain

FASTEST = np.pi / 2  # in radians a step: a quarter of the sample rate


class Observer(Block):
    """Estimates the state of a model, and a constant disturbance on each input, from the output.

        ẑ = z̄ + L (y − C x̄),    z̄⁺ = [A x̂ + B (u + d̂); d̂],    where z = [x; d]

    The disturbance stands for all that the model has wrong. Without it the estimate would be biased. The
    estimate's error decays with Butterworth poles at the bandwidth. A mode that already decays faster keeps
    its pole. A slow zero gets a pole on top of it, because the output says little about the zero's state.

    Args:
        A: The model's discrete n×n state matrix.
        B: Its discrete n×m input matrix.
        C: Its output matrix, with at least m rows.
        bandwidth: How fast the error decays, in rad/s. It is at most a quarter of the sample rate.
        x0: The estimate before the first measurement, zero by default. That measurement moves it to fit.
    """

    formula = (
        r"$x[k] = ${predicted:\bar{x}}[k] + ${L.x:L_x} ($y[k] - $C $predicted[k])",
        "$d[k] = $d[k-1] + ${L.d:L_d} ($y[k] - $C $predicted[k])",
        "$predicted[k+1] = $A $x[k] + $B ($u[k] + $d[k])",
    )

    def __init__(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, bandwidth: float, *, x0: ArrayLike | None = None
    ) -> None:
        self.A = square(A, "A")
        n = len(self.A)
        self.B, self.C = matrix(B, "B", n), matrix(C, "C", None, n)
        self.bandwidth = positive(bandwidth, "bandwidth")
        self.x0 = initial_vector(x0, "x0", n)
        m, p = self.B.shape[1], len(self.C)
        self._dynamics = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
        self._measured = np.hstack([self.C, np.zeros((p, m))])
        self._require_observable()
        self._fit = np.linalg.pinv(self._measured)
        self.inputs = {"y": Port(Kind.OUTPUT, p), "u": Port(Kind.CONTROL, m)}
        self.outputs = {"x": Port(Kind.STATE, n, r"\hat{x}"), "d": Port(Kind.INTERNAL, m, r"\hat{d}")}

    def prepare(self) -> None:
        rate = self.bandwidth * self.dt
        if rate > FASTEST:
            raise ValueError(
                f"bandwidth must be at most a quarter of the sample rate, {FASTEST / self.dt:.4g} rad/s at "
                f"dt = {self.dt:g} s, found {self.bandwidth:g} rad/s"
            )
        F = self._dynamics
        # The error obeys e⁺ = (F − L H F) e, where H is `_measured`. So the dual system is Fᵀ, (H F)ᵀ.
        split = split_modes(F.T, (self._measured @ F).T, rate, fast=rate)
        on_zeros = self._poles_for_zeros(rate)
        if len(on_zeros) >= len(split.A):  # they would leave no pole at the bandwidth
            on_zeros = on_zeros[:0]
        poles = np.concatenate([on_zeros, butterworth(len(split.A) - len(on_zeros), rate)])
        self.L = -split.whole_gain(unit_free_gain(split.A, split.B, poles, rate)).T

    def _poles_for_zeros(self, rate: float) -> Array:
        """Return a pole for each zero within rate/2 of 1: the zero, or its mirror image if it is unstable.

        A zero that is almost on the unit circle gets none, since that pole would hardly decay.
        """
        zeros = transmission_zeros(self.A, self.B, self.C, rate)
        zeros = zeros[np.abs(zeros - 1) < rate / 2]
        mirrored = np.where(np.abs(zeros) > 1, 1 / zeros.conj(), zeros)
        return np.asarray(mirrored[np.abs(mirrored) < 1 - 1e-3 * rate])

    def initial_state(self) -> dict[str, Array]:
        return {"predicted": np.concatenate([self.x0, np.zeros(self.B.shape[1])])}

    def output_equation(self, k: int, predicted: Array, y: Array) -> dict[str, Array]:
        innovation = y - self.C @ predicted[: len(self.A)]
        # At step 0 the innovation only shows where the plant starts. L would mistake it for a speed and a
        # disturbance, so the estimate is fitted to the measurement instead.
        estimate = predicted + np.where(k == 0, self._fit @ innovation, self.L @ innovation)
        return {"x": estimate[: len(self.A)], "d": estimate[len(self.A) :]}

    def state_equation(self, x: Array, d: Array, u: Array) -> Array:
        return np.concatenate([self.A @ x + self.B @ (u + d), d])

    @property
    def departure(self) -> str:
        return "the state is estimated, and nothing is proved with an observer"

    def _require_observable(self) -> None:
        n, m = self.B.shape
        seen = _observable_rank(self.A, self.C)
        if seen < n:
            raise ValueError(f"A and C must be observable, but the output shows only {seen} of {n} states")
        seen = _observable_rank(self._dynamics, self._measured) - n
        if seen < m:
            raise ValueError(
                f"a constant disturbance on each of the {m} input(s) must be observable, but the output "
                f"shows {seen}. Measure at least as many outputs as there are inputs, with no zero at s = 0"
            )


def is_linear_observer(block: object) -> bool:
    """Return True for an `Observer`, or a subclass that overrides none of its `equation_methods`."""
    return isinstance(block, Observer) and all(
        getattr(type(block), name) is getattr(Observer, name) for name in Observer.equation_methods
    )


@dataclass(frozen=True, eq=False)
class DisturbanceResponse:
    """A discrete system from a disturbance on the plant's inputs to the prediction error.

    Its state is the error x − x̂ of an observer, followed by the observer's d̂.
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def filtered(self, signals: Array, states: Array) -> tuple[Array, Array]:
        """Return many signals after one step of the system, and its next states.

        Row j of `signals` goes from input j to output j, counting round the m inputs. `states` has a block of
        rows for each row of `signals`, and a column for each of its columns.
        """
        outputs, next_states = [], []
        for j, state in enumerate(np.split(states, len(signals))):
            i = j % len(self.D)
            outputs.append(self.C[i] @ state + self.D[i, i] * signals[j])
            next_states.append(self.A @ state + np.outer(self.B[:, i], signals[j]))
        return np.vstack(outputs), np.vstack(next_states)


def disturbance_response(observer: Observer, B_inverse: Array | None = None) -> DisturbanceResponse:
    """Return the system from a disturbance d to the prediction error. The observer must have its dt.

    Without an observer ε would be d itself. With one it is B⁺ (B d̂ + L_x ν), where ν is the observer's
    innovation, so it arrives late. `B_inverse` is the B⁺ of the prediction-error filter.
    """
    n, m = observer.B.shape
    to_inputs = np.linalg.pinv(observer.B) if B_inverse is None else B_inverse[:, :n]
    predict = np.block([[observer.A, -observer.B], [np.zeros((m, n)), np.eye(m)]])
    disturb = np.vstack([observer.B, np.zeros((m, m))])
    innovate = observer.L @ observer._measured
    correct = np.eye(n + m) + np.vstack([-innovate[:n], innovate[n:]])
    show = to_inputs @ (np.hstack([np.zeros((n, n)), observer.B]) + innovate[:n])
    return DisturbanceResponse(correct @ predict, correct @ disturb, show @ predict, show @ disturb)


def _observable_rank(A: Array, C: Array) -> int:
    """Return the dimension of the observable subspace of (A, C)."""
    rate = float(np.abs(np.linalg.eigvals(A) - 1).max()) or 1e-2
    return controllable_rank(A.T, C.T, max(rate, 1e-4))
