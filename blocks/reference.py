"""The reference model, which gives the behaviour that the plant should follow."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ._from_system import MadeFromSystem
from .core.arguments import initial_vector, matrix, positive
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array
from .numerics.linear import schur_stable
from .numerics.systems import discrete_arguments, realisation_for_a_block


class ReferenceModel(MadeFromSystem, Block):  # bdsim finds a block only by a base whose name ends in "Block"
    """A stable linear model, optionally hedged against what the actuator fails to deliver.

        x_m⁺ = A_m x_m + B_m r + B_h Δu

    Args:
        A_m: The n×n state matrix, Schur-stable.
        B_m: How the command enters.
        x0: The initial state, zero by default.
        B_h: The plant's B, for hedging. It adds the input `shortfall`, Δu.
        dt: The sample time that the matrices are for. A diagram with another is refused.
        C: The model's output matrix. The plant follows the state, so `mrac` warns if the plant's C differs.
    """

    role = Role.REFERENCE_MODEL
    kept_arguments = ("B_h",)
    C: Array | None = None

    def __init__(
        self,
        A_m: ArrayLike,
        B_m: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        B_h: ArrayLike | None = None,
        dt: float | None = None,
        C: ArrayLike | None = None,
    ) -> None:
        self.A_m = schur_stable(A_m, "A_m")
        n = len(self.A_m)
        self.B_m = matrix(B_m, "B_m", n)
        self.B_h = None if B_h is None else matrix(B_h, "B_h", n)
        # The terms are summed in the same order as the plant's. The two then round alike, so the tracking
        # error doesn't drift.
        self._gains = np.hstack([M for M in (self.B_m, self.A_m, self.B_h) if M is not None])
        self.x0 = initial_vector(x0, "x0", n)
        # Set C only if it is given, because a subclass may use that attribute for something else.
        if C is not None:
            self.C = matrix(C, "C", None, n)
        self.sample_time = None if dt is None else positive(dt, "dt")
        self.inputs = {"r": Port(Kind.COMMAND, self.B_m.shape[1])}
        if self.B_h is not None:
            self.inputs["shortfall"] = Port(Kind.SHORTFALL, self.B_h.shape[1])
        self.outputs = {"x_m": Port(Kind.REFERENCE_STATE, n)}

    @classmethod
    def from_system(
        cls, system: Any, dt: float | None = None, *, continuous: bool | None = None, **options: Any
    ) -> Self:
        """Build a model from a python-control or SciPy system or transfer function, or from `load_model`.

        Args:
            system: A continuous one is discretised with a zero-order hold, and `B_h` with it.
            dt: The sample time. A discrete system must have the same.
            continuous: Needed only when the system doesn't say.
            options: The constructor's other arguments.
        """
        model = realisation_for_a_block(system, continuous)
        A, B, options = discrete_arguments(model, dt, continuous, options, ("B_h",))
        return cls._of_system(ReferenceModel, system, A, B, options)

    @cached_property
    def formula(self) -> list[str]:
        tex = "$x_m[k+1] = $A_m $x_m[k] + $B_m $r[k]"
        return [tex if self.B_h is None else tex + " + $B_h $shortfall[k]"]

    def initial_state(self) -> dict[str, Array]:
        return {"x_m": self.x0}

    def state_equation(self, x_m: Array, r: Array, shortfall: Array | None = None) -> Array:
        signals: Array = np.concatenate([each for each in (r, x_m, shortfall) if each is not None])
        return self._gains @ signals

    @property
    def departure(self) -> str:
        return "it is hedged, so its state need not be bounded" if self.B_h is not None else ""
