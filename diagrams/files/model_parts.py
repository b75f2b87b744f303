"""The parts of a model that change its meaning: E, C and D, the time unit and the delays."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    """The variables around the state matrix `A`, of which `index` picks one model's.

    A variable named E, TimeUnit or InputDelay may be the model's, or may only share a workspace with it. The
    first release passed over these, so where one can't be used, the model is read without it and a message is
    added to `doubts`. An object's fields are surely its own: its `doubts` are None, and it is refused.
    """

    def __init__(self, variables: Variables, A: str, index: Index, doubts: list[str] | None) -> None:
        self._doubts = doubts
        self._variables, self._name, self._index = variables, A, index
        self.A = square(self._page(A), A)

    def inputs(self, name: str) -> Array:
        """B, which may be saved as a row."""
        B = self._page(name)
        return matrix(B.ravel() if B.shape == (1, len(self.A)) else B, name, len(self.A))

    def explicit(self, B: Array, name: Name) -> tuple[Array, Array]:
        """Return E⁻¹A and E⁻¹B. An E of another shape is something else, such as the poles from lqr."""
        if name is not None:
            return self._solved(B, name) if name else (self.A, B)
        usual = partners(self._variables, self._name, "E")
        usual = [each for each in usual if "." in each or each[0].isupper() == self._name[0].isupper()]
        name = next((each for each in usual if self._shape(each) == self.A.shape), None)
        if name is None:
            return self.A, B
        if name.lower().endswith(".e"):  # a struct's own field, which no release has passed over
            return self._solved_unasked(B, name)
        with self.tolerating(f"A and B are read as they were saved, without {name}"):
            state, inputs = self._solved_unasked(B, name)
            if not (np.array_equal(state, self.A) and np.array_equal(inputs, B)):
                self.doubt(
                    f"{name} is taken for the E of E ẋ = A x + B u, so A and B are divided by it. Pass "
                    f"E={name!r} if it is, or E=False to read them as they were saved"
                )
            return state, inputs
        return self.A, B

    def doubt(self, message: str) -> None:
        """Note something to warn of, unless `doubts` is None."""
        if self._doubts is not None:
            self._doubts.append(message)

    @contextmanager
    def tolerating(self, consequence: str) -> Iterator[None]:
        """Turn a refusal into a doubt and go on after the `with` block, unless `doubts` is None."""
        try:
            yield
        except (TypeError, ValueError) as error:
            if self._doubts is None:
                raise
            self.doubt(f"{error}. {consequence}")

    def _solved_unasked(self, B: Array, name: str) -> tuple[Array, Array]:
        if len(self.A) == 1 and np.any(self._page(name) != 1):
            raise Refusal(
                printable(f"{name} may be the E of E ẋ = A x + B u, or not. Pass E={name!r} or E=False")
            )
        return self._solved(B, name)

    def _solved(self, B: Array, name: str) -> tuple[Array, Array]:
        if not self._page(name).size:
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
