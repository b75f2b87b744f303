"""The paper's plant."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from .core.arguments import positive
from .core.array_like import ArrayLike
from .core.declarations import Role
from .core.symbolic import Array
from .dead_time import DeadTime, input_delay_of, sampled_plant
from .numerics.basis import Basis
from .numerics.systems import discrete_arguments, realisation_for_a_block
from .state_space import StateSpaceBlock


class Plant(StateSpaceBlock):
    """A discrete-time plant with matched uncertainty.

        x⁺ = A x + B (u + weights·f(x)) + B_r r + B_d d

    Args:
        A: The n×n state matrix.
        B: The n×m input matrix.
        basis: The functions f of the state, which give p numbers in all.
        weights: Their m×p weights.
        B_r: How the command enters. It adds the input `r`.
        B_d: How a disturbance enters. It adds the input `d`.
        x0: The initial state, zero by default.
        labels: A name for each state, for plots.
        dt: The sample time that the matrices are for. A diagram with another is refused.
        C: The output matrix. It adds the output `y`, C x.
        delay: The true dead time of u in seconds: one number, or one for each input. With a fraction of a
            step, A and B are taken to be a continuous plant behind a zero-order hold, which is delayed
            exactly. That needs an A with no pole at zero or on the negative real axis.
    """

    role = Role.PLANT

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *,
        basis: Basis = (),
        weights: ArrayLike | None = None,
        B_r: ArrayLike | None = None,
        B_d: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        labels: Sequence[str] = (),
        dt: float | None = None,
        C: ArrayLike | None = None,
        delay: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            A, B, basis=basis, weights=weights, B_r=B_r, B_d=B_d, x0=x0, labels=labels, C=C, delay=delay
        )
        self.sample_time = None if dt is None else positive(dt, "dt")

    @classmethod
    def from_system(
        cls, system: Any, dt: float | None = None, *, continuous: bool | None = None, **options: Any
    ) -> Self:
        """Build a plant from a python-control or SciPy system or transfer function, or from `load_model`.

        The system's C is kept if its D is zero. For a transfer function, the states are the output, its
        derivatives, and then those of any zeros. A loaded model's delay becomes the plant's `delay`.

        Args:
            system: A continuous one is discretised with a zero-order hold, and `B_r` and `B_d` with it.
            dt: The sample time. A discrete system must have the same.
            continuous: Needed only when the system doesn't say.
            options: The constructor's other arguments.
        """
        model = realisation_for_a_block(system, continuous)
        A, B, options = discrete_arguments(model, dt, continuous, options, ("B_r", "B_d"))
        plant = cls._of_system(Plant, system, A, B, options)
        if continuous or model.dt == 0:
            _require_unaliased(model.A, input_delay_of(plant), options["dt"])
        return plant

    @cached_property
    def formula(self) -> list[str]:
        return [f"$x[k+1] = {self._right_hand_side_formula('[k]')}"]

    def _prepare_with_base(self) -> None:
        super()._prepare_with_base()
        late = self._input_dead_time
        if late is None or late.fractions is None:
            return
        if type(self).right_hand_side is not Plant.right_hand_side:
            raise ValueError(
                f"delay must be a whole number of steps of {self.dt:g} s, found {self._input_delay} s, since "
                "this class's own right_hand_side says nothing of the motion between samples"
            )
        self._input_older_gain = late.older_gain(*sampled_plant(self.A, self.B, self.dt), self.dt)

    def state_equation(
        self, x: Array, u: Array, r: Array | None = None, d: Array | None = None, queue: Array | None = None
    ) -> Any:
        late = self._input_dead_time
        if late is None:
            return self.right_hand_side(x, u, r, d)
        taps = late.taps(u, queue)
        x = self.right_hand_side(x, taps[0], r, d)
        if late.fractions is not None:
            x = x + self._input_older_gain @ (taps[1] - taps[0])
        return {"x": x} | late.next_state(u, queue)


def _require_unaliased(A: ArrayLike, delay: Array | None, dt: float) -> None:
    """Raise if the delay has a fraction of a step, and sampling the continuous A would alias a mode."""
    if delay is None or DeadTime.of(delay, dt).fractions is None:
        return
    fastest = np.abs(np.linalg.eigvals(np.atleast_2d(A)).imag).max()
    if fastest * dt >= np.pi:
        raise ValueError(
            f"the system has a mode at {fastest:g} rad/s, above half the sample rate, so its samples can't "
            f"be delayed by a fraction of a step of {dt:g} s. Use ContinuousPlant.from_system"
        )
