"""What the discrete and the continuous plant share."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ._from_system import MadeFromSystem
from .core.arguments import initial_vector, matrix, square
from .core.array_like import ArrayLike
from .core.formulas import plain_tex, symbols_of
from .core.ports import Kind, Port
from .core.symbolic import Array
from .numerics.basis import Basis, basis_functions, evaluate_basis
from .plant_base import PlantBlock


class StateSpaceBlock(PlantBlock, MadeFromSystem):
    """A plant whose right-hand side is A x + B (u + weights·f(x)) + B_r r + B_d d."""

    equation_methods: ClassVar[Sequence[str]] = (*PlantBlock.equation_methods, "right_hand_side")
    _is_linear_model = True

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
        C: ArrayLike | None = None,
        delay: ArrayLike | None = None,
    ) -> None:
        self.A = square(A, "A")
        n = len(self.A)
        self.B = matrix(B, "B", n)
        m = self.B.shape[1]
        self.basis = basis_functions(basis)
        if bool(self.basis) != (weights is not None):
            raise ValueError(
                f"basis and weights go together, found only {'basis' if self.basis else 'weights'}"
            )
        self.weights = None if weights is None else matrix(weights, "weights", m)
        self.B_r = None if B_r is None else matrix(B_r, "B_r", n)
        self.B_d = None if B_d is None else matrix(B_d, "B_d", n)
        # The right-hand side is one matrix product. u comes last because it is the last signal to be computed
        # in a step, so compiled code can sum the other terms while it waits.
        self._gains = np.hstack([M for M in (self.B_r, self.B_d, self.A, self.B) if M is not None])
        self.x0 = initial_vector(x0, "x0", n)
        self.inputs = {"u": Port(Kind.CONTROL, m)}
        if self.B_r is not None:
            self.inputs["r"] = Port(Kind.COMMAND, self.B_r.shape[1])
        if self.B_d is not None:
            self.inputs["d"] = Port(Kind.ANY, self.B_d.shape[1], "d")
        self._set_outputs(C, labels)
        self._set_input_delay(delay, m)

    def right_hand_side(self, x: Array, u: Array, r: Array | None = None, d: Array | None = None) -> Array:
        """Return the next state of a discrete plant, or the derivative of a continuous one."""
        if self.weights is not None:
            f = evaluate_basis(self.basis, x)
            if len(f) != self.weights.shape[1]:
                raise ValueError(
                    f"basis must give {self.weights.shape[1]} number(s), one for each column of weights, "
                    f"found {len(f)}"
                )
            u = u + self.weights @ f
        signals: Array = np.concatenate([each for each in (r, d, x, u) if each is not None])
        return self._gains @ signals

    def right_hand_side_tex(self, k: str) -> str:
        """Return the right-hand side in TeX, with the subscript `k` on each signal."""
        line = self._right_hand_side_formula("")
        symbols = symbols_of([line], {})
        return plain_tex(line, symbols | {name: name + k for name in "xurd"})

    def _right_hand_side_formula(self, k: str) -> str:
        u = self._input_formula(k)
        control = f"$B({u} + ${{weights:W}} ${{basis:f}}($x{k}))" if self.basis else f"$B {u}"
        return " + ".join([f"$A $x{k}", control, *(f"$B_{v} ${v}{k}" for v in "rd" if v in self.inputs)])

    @property
    def departure(self) -> str:
        return "it has a disturbance input" if self.B_d is not None else super().departure
