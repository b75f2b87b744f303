"""Reading and checking the parts of one model: its matrices, its time unit and its delays."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from hotloop.blocks.core.arguments import matrix, non_negative, square
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.symbolic import Array

from ..support.reading import FileContentError
from .naming import find_beside, partner_names
from .objects import Index, select_model
from .variables import Variables, kind_of, value_of

Name = str | Literal[False] | None  # a variable's name, False for none, or None to look for the usual name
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


class ModelParts:
    """Reads the variables that belong with the state matrix named `A`.

    `index` picks one of an array of models.

    A variable named E, TimeUnit or InputDelay may belong to the model, or may only have been in the same
    workspace. The first release ignored such variables, and the files that it read must still load. So if one
    can't be used, the model is read without it, and a warning is appended to `doubts`.

    If `doubts` is None, the error is raised instead. That is for variables that certainly belong to the
    model, such as an object's fields.
    """

    def __init__(self, variables: Variables, A: str, index: Index, doubts: list[str] | None) -> None:
        self._doubts = doubts
        self._variables, self._name, self._index = variables, A, index
        self.A = square(self._matrix_of(A), A)

    def inputs(self, name: str) -> Array:
        """Return the input matrix B. A single input's column may have been saved as a row."""
        B = self._matrix_of(name)
        return matrix(B.ravel() if B.shape == (1, len(self.A)) else B, name, len(self.A))

    def explicit(self, B: Array, name: Name) -> tuple[Array, Array]:
        """Return E⁻¹A and E⁻¹B, or A and B if the model has no E.

        `name` is E's variable, False for no E, or None to search for one. A variable found by the search
        counts only if it has A's shape. Otherwise it is something else, such as the poles that `lqr` returns.
        Unless it is a struct's field E, a warning is added to `doubts` if it changes A or B, or if it can't
        be used.
        """
        if name is not None:
            return self._divide_by_E(B, name) if name else (self.A, B)
        usual = partner_names(self._variables, self._name, "E")
        usual = [each for each in usual if "." in each or each[0].isupper() == self._name[0].isupper()]
        name = next((each for each in usual if self._shape(each) == self.A.shape), None)
        if name is None:
            return self.A, B
        if name.lower().endswith(".e"):  # a struct's own field is certainly the model's
            return self._divide_by_guessed_E(B, name)
        with self.tolerating(f"A and B are read as they were saved, without {name}"):
            state, inputs = self._divide_by_guessed_E(B, name)
            if not (np.array_equal(state, self.A) and np.array_equal(inputs, B)):
                self.doubt(
                    f"{name} is taken for the E of E ẋ = A x + B u, so A and B are divided by it. Pass "
                    f"E={name!r} if it is, or E=False to read them as they were saved"
                )
            return state, inputs
        return self.A, B

    def doubt(self, message: str) -> None:
        """Add a warning to `doubts`, unless that is None."""
        if self._doubts is not None:
            self._doubts.append(message)

    @contextmanager
    def tolerating(self, consequence: str) -> Iterator[None]:
        """Turn an error in the `with` block into a warning, and carry on after the block.

        The warning ends with `consequence`. If `doubts` is None, the error is raised instead.
        """
        try:
            yield
        except (TypeError, ValueError) as error:
            if self._doubts is None:
                raise
            self.doubt(f"{error}. {consequence}")

    def _divide_by_guessed_E(self, B: Array, name: str) -> tuple[Array, Array]:
        """Return E⁻¹A and E⁻¹B for an E that the user didn't name.

        In a first-order model any scalar has the right shape, so an E other than 1 is refused as ambiguous.
        """
        if len(self.A) == 1 and np.any(self._matrix_of(name) != 1):
            raise FileContentError(
                f"{name} may be the E of E ẋ = A x + B u, or not. Pass E={name!r} or E=False"
            )
        return self._divide_by_E(B, name)

    def _divide_by_E(self, B: Array, name: str) -> tuple[Array, Array]:
        """Return E⁻¹A and E⁻¹B.

        An empty E means the identity, as in MATLAB, and a singular one is refused.
        """
        if not self._matrix_of(name).size:
            return self.A, B
        advice = "If it isn't the E of E ẋ = A x + B u, pass E=False"
        try:
            E = matrix(self._matrix_of(name), name, *self.A.shape)
        except (TypeError, ValueError) as error:
            raise FileContentError(f"{error}. {advice}") from None
        rows = np.abs(E).max(axis=1, keepdims=True)  # the rows are scaled, as their units may differ
        if not rows.all() or np.linalg.matrix_rank(E / rows) < len(E):
            raise FileContentError(
                f"{name} is singular, so the descriptor model has algebraic states; in MATLAB, remove them "
                f"with ss(sys, 'explicit'). {advice}"
            )
        return np.linalg.solve(E, self.A).astype(float), np.linalg.solve(E, B).astype(float)

    def outputs(self, C: Name, D: Name, inputs: int) -> tuple[Array | None, Array | None]:
        """Return C and D, with None for one that is absent.

        `C` and `D` are each a `Name`, and `inputs` is the number of B's columns. If the matrices don't fit
        the model, warn and return None for both, or raise if the user gave the name of either.
        """
        n = len(self.A)
        name = self._likely_name("C", lambda shape: shape[1] == n or shape == (n, 1)) if C is None else C
        if not name or (C is None and not np.prod(self._shape(name))):
            if D:
                raise FileContentError(f"D={D!r} needs an output matrix: pass C='name'")
            return None, None
        try:
            value = self._matrix_of(name)
            output = matrix(value.ravel() if value.shape == (n, 1) and n > 1 else value, name, None, n)
            shape = len(output), inputs
            feedthrough = self._likely_name("D", lambda found: found == shape) if D is None else D
            if not feedthrough:
                return output, None
            value = self._matrix_of(feedthrough)
            if not value.size:
                return output, None
            return output, np.zeros(shape) if not value.any() else matrix(value, feedthrough, *shape)
        except (TypeError, ValueError) as error:
            if C or D:
                raise
            message = (
                f"{error}, so the model has no outputs. Name them with C= and D=, or pass False for none"
            )
            warnings.warn(printable(message), stacklevel=5)
            return None, None

    def time_unit(self) -> float:
        """Return the length of the model's time unit in seconds."""
        name = find_beside(self._variables, self._name, "time_?unit", "the time unit")
        if name is None or 0 in self._shape(name):
            return 1.0
        unit = self._variables[name]
        if unit == "":
            return 1.0
        if not isinstance(unit, str) or unit not in _SECONDS:
            found = repr(unit) if isinstance(unit, str) else kind_of(unit) or "numbers"
            raise FileContentError(
                f"{name} must be one of {', '.join(_SECONDS)}, found {found}; use chgTimeUnit"
            )
        return _SECONDS[unit]

    def delay(self, A: Array, B: Array, C: Array | None, D: Array | None) -> Array | None:
        """Return each input's dead time, in the model's time unit or in steps.

        Return None if there is no delay.

        The input, output and I/O delays are summed for each pair of an output and an input. A loop can delay
        only its inputs, so an input's total must be the same for all the outputs that it affects.
        """
        if self._delays("internal", 0).any():
            raise FileContentError(
                "the model has internal delays; in MATLAB, replace them with pade or absorbDelay"
            )
        C = np.eye(len(B)) if C is None else C
        p, m = len(C), B.shape[1]
        total = self._delays("input", m) + self._delays("output", p)[:, None]
        total = total + self._delays("io", p * m).reshape(p, m)
        if not total.any():
            return None
        # Find the states that each input reaches through the nonzero entries, and from them the outputs.
        reached = B != 0
        for _ in range(len(B)):
            reached = reached | ((A != 0) @ reached)
        paths = ((C != 0) @ reached) | (False if D is None else D != 0)
        delay: Array = np.where(paths, total, 0).max(axis=0)
        if not np.allclose(np.where(paths, total, delay), delay, rtol=1e-9, atol=0):
            raise FileContentError(
                f"an input's delay must be the same to every output, found {total.tolist()} by output and "
                "input; in MATLAB, replace the delays with pade or absorbDelay"
            )
        return delay

    def _delays(self, where: str, count: int) -> Array:
        """Return the `count` delays in the variable for `where`, such as InputDelay for "input".

        A single saved value applies to them all, and a missing or empty variable gives zeros. If `count` is
        0, return however many were saved.
        """
        name = find_beside(self._variables, self._name, f"{where}_?delay", f"the {where} delay")
        if name is None:
            return np.zeros(count)
        value = self._matrix_of(name)
        if not value.size:
            return np.zeros(count)
        if count and value.size not in (1, count):
            raise FileContentError(f"{name} must have 1 or {count} entries, found {value.size}")
        return non_negative(value.ravel(), name) * np.ones(count or value.size)

    def _likely_name(self, letter: str, fits: Callable[[tuple[int, ...]], bool]) -> str | None:
        """Return the name of the variable that is most likely the model's C or D, or None.

        It is the first of `partner_names` whose shape `fits`. Failing that, it is the first whose initial has
        the same case as A's, so that a damping `c` in a file with `A` isn't taken for a faulty C.
        """
        names = partner_names(self._variables, self._name, letter)
        upper = self._name.rpartition(".")[2][:1].isupper()
        alike = [name for name in names if name.rpartition(".")[2][0].isupper() == upper]
        candidates = [name for name in names if fits(self._shape(name))] or alike
        return candidates[0] if candidates else None

    def _shape(self, name: str) -> tuple[int, ...]:
        """Return a variable's rows and columns without reading it. One that isn't numeric has −1 columns."""
        shape = getattr(self._variables[name], "shape", (-1,))
        return (1, 1, *shape[:2])[-2:]

    def _matrix_of(self, name: str) -> Any:
        """Return a variable's numbers.

        From an array of more than two dimensions, return the matrix at `index`.
        """
        value = np.asarray(value_of(self._variables, name))
        if value.ndim < 3:
            return value
        if np.prod(value.shape[2:]) == 1:
            return value.reshape(value.shape[:2])
        return select_model(value, name, self._index, axes=2)
