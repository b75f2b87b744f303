"""The paper's plant."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

from .core.arguments import positive
from .core.array_like import ArrayLike
from .core.declarations import Role
from .core.symbolic import Array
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
    ) -> None:
        super().__init__(A, B, basis=basis, weights=weights, B_r=B_r, B_d=B_d, x0=x0, labels=labels, C=C)
        self.sample_time = None if dt is None else positive(dt, "dt")

    @classmethod
    def from_system(
        cls, system: Any, dt: float | None = None, *, continuous: bool | None = None, **options: Any
    ) -> Self:
        """Build a plant from a python-control or SciPy system or transfer function, or from `load_model`.

        The system's C is kept if its D is zero. For a transfer function, the states are the output, its
        derivatives, and then those of any zeros. A loaded model's delay is left out, with a warning.

        Args:
            system: A continuous one is discretised with a zero-order hold, and `B_r` and `B_d` with it.
            dt: The sample time. A discrete system must have the same.
            continuous: Needed only when the system doesn't say.
            options: The constructor's other arguments.
        """
        model = realisation_for_a_block(system, continuous)
        A, B, options = discrete_arguments(model, dt, continuous, options, ("B_r", "B_d"))
        return cls._of_system(Plant, system, A, B, options)

    @cached_property
    def formula(self) -> list[str]:
        return [f"$x[k+1] = {self._right_hand_side_formula('[k]')}"]

    def state_equation(self, x: Array, u: Array, r: Array | None = None, d: Array | None = None) -> Array:
        return self.right_hand_side(x, u, r, d)
