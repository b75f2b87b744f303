"""The paper's plant in continuous time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from .core.arguments import whole
from .core.array_like import ArrayLike
from .core.declarations import Role
from .core.symbolic import Array
from .numerics.basis import Basis
from .numerics.linear import spectral_radius, zoh
from .numerics.runge_kutta import MAX_SUBSTEPS, runge_kutta, runge_kutta_in_pieces
from .numerics.systems import realisation_for_a_block
from .plant import Plant
from .state_space import StateSpaceBlock

# In time constants of A's fastest mode. A substep of this length has a relative error of about 1e-7.
_LONGEST_SUBSTEP = 0.1


class ContinuousPlant(StateSpaceBlock):
    """A continuous-time plant whose inputs are held between steps.

        ẋ = A x + B (u + weights·f(x)) + B_r r + B_d d

    Without basis functions it is discretised exactly. With them it is integrated by Runge-Kutta.

    Args:
        A: The continuous n×n state matrix.
        B: The continuous n×m input matrix.
        basis: The functions f of the state, which give p numbers in all.
        weights: Their m×p weights.
        B_r: How the command enters. It adds the input `r`.
        B_d: How a disturbance enters. It adds the input `d`.
        x0: The initial state, zero by default.
        labels: A name for each state, for plots.
        substeps: Runge-Kutta steps for each sample, by default enough for A's fastest mode.
        C: The output matrix. It adds the output `y`, C x.
        delay: The true dead time of u in seconds: one number, or one for each input. It may be any fraction
            of a step.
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
        substeps: int | None = None,
        C: ArrayLike | None = None,
        delay: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            A, B, basis=basis, weights=weights, B_r=B_r, B_d=B_d, x0=x0, labels=labels, C=C, delay=delay
        )
        self.substeps = None if substeps is None else whole(substeps, "substeps", 1, MAX_SUBSTEPS)

    @classmethod
    def from_system(cls, system: Any, **options: Any) -> Self:
        """Build a plant from a continuous system or transfer function, as `Plant.from_system` does.

        Args:
            system: The system. One that doesn't say whether it is continuous is taken to be.
            options: The constructor's other arguments.
        """
        model = realisation_for_a_block(system, continuous=True)
        if model.dt:
            raise ValueError(f"the system is discrete, with dt = {model.dt}; use Plant.from_system")
        return cls._of_system(ContinuousPlant, system, model.A, model.B, options)

    @cached_property
    def formula(self) -> list[str]:
        return [rf"\dot{{$x}} = {self._right_hand_side_formula('')}"]

    def prepare(self) -> None:
        extra = {name: M for name, M in (("B_r", self.B_r), ("B_d", self.B_d)) if M is not None}
        A, B, *held = zoh(self.A, self.B, *extra.values(), dt=self.dt)
        discrete: dict[str, Any] = dict(zip(extra, held, strict=True))
        # The discrete plant that a controller is designed for. It is exact without a basis or a delay.
        self.nominal = Plant(
            A,
            B,
            basis=self.basis,
            weights=self.weights,
            C=self.C if self._gives_output() else None,
            **discrete,
        )
        late = self._input_dead_time
        if late is not None and late.fractions is not None and not self.basis:
            self._input_older_gain = late.older_gain(self.A, self.B, self.dt)
        self._substeps = self.substeps or 1
        if self.basis and self.substeps is None:
            needed = int(np.ceil(spectral_radius(self.A) * self.dt / _LONGEST_SUBSTEP))
            self._substeps = whole(max(needed, 1), "the substeps that so stiff an A needs", 1, MAX_SUBSTEPS)

    def state_equation(
        self, x: Array, u: Array, r: Array | None = None, d: Array | None = None, queue: Array | None = None
    ) -> Any:
        late = self._input_dead_time
        if late is None:
            if not self.basis:
                return self.nominal.state_equation(x, u, r, d)
            return runge_kutta(lambda _, x: self.right_hand_side(x, u, r, d), x, self.dt, self._substeps)
        taps = late.taps(u, queue)
        if self.basis:
            pieces = late.pieces(taps, self.dt)
            x = runge_kutta_in_pieces(
                lambda _, x, u: self.right_hand_side(x, u, r, d), x, pieces, self._substeps
            )
        else:
            x = self.nominal.state_equation(x, taps[0], r, d)
            if late.fractions is not None:
                x = x + self._input_older_gain @ (taps[1] - taps[0])
        return {"x": x} | late.next_state(u, queue)

    @property
    def departure(self) -> str:
        if self.basis:
            return "its nonlinearity acts between samples, where no control can match it"
        return super().departure
