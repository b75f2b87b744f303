"""The parts of a model that change its meaning: E, C and D, the time unit and the delays."""

import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from hotloop.blocks.core.arguments import matrix, non_negative, square
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.symbolic import Array

from ..support.reading import Refusal
from .naming import beside, partners
from .objects import Index, chosen
from .variables import Variables, kind_of, value_of

Name = str | Literal[False] | None  # False for none, and None for the usual one
_DAY = 86400.0
_SECONDS = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
}


class Parts:
    """The variables around the state matrix `A`, of which `index` picks one model's."""

    def __init__(self, variables: Variables, A: str, index: Index) -> None:
        self._variables, self._name, self._index = variables, A, index
        self.A = square(self._page(A), A)

    def inputs(self, name: str) -> Array:
        """B, which may be saved as a row."""
        B = self._page(name)
        return matrix(B.ravel() if B.shape == (1, len(self.A)) else B, name, len(self.A))

    def explicit(self, B: Array, name: Name) -> tuple[Array, Array]:
        """E⁻¹A and E⁻¹B. An E of another shape is something else, such as the poles from lqr."""
        if name is None:
            usual = partners(self._variables, self._name, "E")
            usual = [each for each in usual if "." in each or each[0].isupper() == self._name[0].isupper()]
            name = next((each for each in usual if self._shape(each) == self.A.shape), False)
            if name and len(self.A) == 1 and np.any(self._page(name) != 1):
                raise Refusal(
                    printable(f"{name} may be the E of E ẋ = A x + B u, or not. Pass E={name!r} or E=False")
                )
        if not name or not self._page(name).size:
            return self.A, B
        advice = "If it isn't the E of E ẋ = A x + B u, pass E=False"
        try:
            E = matrix(self._page(name), name, *self.A.shape)
        except (TypeError, ValueError) as error:
            raise Refusal(f"{error}. {advice}") from None
        rows = np.abs(E).max(axis=1, keepdims=True)  # whose units may differ widely
        if not rows.all() or np.linalg.matrix_rank(E / rows) < len(E):
            raise Refusal(
                f"{name} is singular, so the descriptor model has algebraic states; in MATLAB, remove them "
                f"with ss(sys, 'explicit'). {advice}"
            )
        return np.linalg.solve(E, self.A).astype(float), np.linalg.solve(E, B).astype(float)

    def outputs(self, C: Name, D: Name, inputs: int) -> tuple[Array | None, Array | None]:
        """C and D. Unless they were named, a pair that doesn't fit is left out with a warning."""
        n = len(self.A)
        name = self._usual("C", lambda shape: shape[1] == n or shape == (n, 1)) if C is None else C
        if not name or (C is None and not np.prod(self._shape(name))):
            if D:
                raise Refusal(f"D={D!r} needs an output matrix: pass C='name'")
            return None, None
        try:
            value = self._page(name)
            output = matrix(value.ravel() if value.shape == (n, 1) and n > 1 else value, name, None, n)
            shape = len(output), inputs
            through = self._usual("D", lambda found: found == shape) if D is None else D
            if not through or not (value := self._page(through)).size:
                return output, None
            return output, np.zeros(shape) if not value.any() else matrix(value, through, *shape)
        except (TypeError, ValueError) as error:
            if C or D:
                raise
            message = (
                f"{error}, so the model has no outputs. Name them with C= and D=, or pass False for none"
            )
            warnings.warn(printable(message), stacklevel=4)
            return None, None

    def time_unit(self) -> float:
        """In seconds."""
        name = beside(self._variables, self._name, "time_?unit", "the time unit")
        if name is None or 0 in self._shape(name) or (unit := self._variables[name]) == "":
            return 1.0
        if not isinstance(unit, str) or unit not in _SECONDS:
            found = repr(unit) if isinstance(unit, str) else kind_of(unit) or "numbers"
            raise Refusal(f"{name} must be one of {', '.join(_SECONDS)}, found {found}; use chgTimeUnit")
        return _SECONDS[unit]

    def delay(self, A: Array, B: Array, C: Array | None, D: Array | None) -> Array | None:
        """Of each input, in the model's time unit or in steps. What all outputs share moves to the inputs."""
        if self._delays("internal", 0).any():
            raise Refusal("the model has internal delays; in MATLAB, replace them with pade or absorbDelay")
        C = np.eye(len(B)) if C is None else C
        p, m = len(C), B.shape[1]
        total = self._delays("input", m) + self._delays("output", p)[:, None]
        total = total + self._delays("io", p * m).reshape(p, m)
        if not total.any():
            return None
        reached = B != 0
        for _ in B:
            reached = reached | ((A != 0) @ reached)
        paths = ((C != 0) @ reached) | (False if D is None else D != 0)
        delay: Array = np.where(paths, total, 0).max(axis=0)
        if not np.allclose(np.where(paths, total, delay), delay, rtol=1e-9, atol=0):
            raise Refusal(
                f"an input's delay must be the same to every output, found {total.tolist()} by output and "
                "input; in MATLAB, replace the delays with pade or absorbDelay"
            )
        return delay

    def _delays(self, where: str, count: int) -> Array:
        name = beside(self._variables, self._name, f"{where}_?delay", f"the {where} delay")
        if name is None or not (value := self._page(name)).size:
            return np.zeros(count)
        if count and value.size not in (1, count):
            raise Refusal(f"{name} must have 1 or {count} entries, found {value.size}")
        return non_negative(value.ravel(), name) * np.ones(count or value.size)

    def _usual(self, letter: str, fits: Callable[[tuple[int, ...]], bool]) -> str | None:
        """One in the other case, such as a damping c beside A, counts only if it fits."""
        names = partners(self._variables, self._name, letter)
        upper = self._name.rpartition(".")[2][:1].isupper()
        alike = [name for name in names if name.rpartition(".")[2][0].isupper() == upper]
        return next(iter([name for name in names if fits(self._shape(name))] or alike), None)

    def _shape(self, name: str) -> tuple[int, ...]:
        shape = getattr(self._variables[name], "shape", (-1,))
        return (1, 1, *shape[:2])[-2:]

    def _page(self, name: str) -> Any:
        value = np.asarray(value_of(self._variables, name))
        if value.ndim < 3:
            return value
        if np.prod(value.shape[2:]) == 1:
            return value.reshape(value.shape[:2])
        return chosen(value, name, self._index, axes=2)
