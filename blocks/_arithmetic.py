"""Gains and sums. The file's underscore protects bdsim's `GAIN` and `SUM`; see `_levels.py`."""

from functools import cached_property
from typing import Any

import numpy as np

from .core.arguments import numbers, whole
from .core.array_like import ArrayLike
from .core.base import Block
from .core.formulas import number_tex
from .core.ports import MAX_INPUTS, SAME_SHAPE, Kind, Port, shape_text
from .core.symbolic import Array


class Gain(Block):
    """A signal times a number or a matrix.

        y = K u + offset

    Args:
        K: A number, or a matrix with a column for each element of u.
        offset: A constant to add: a number, or one for each element of y. None by default.
        elementwise: Whether K holds one factor for each element of u, instead of being a matrix.
        kind: What y means. By default y has the kind of u, and may also feed a control input.
    """

    def __init__(
        self,
        K: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        elementwise: bool = False,
        kind: Kind | None = None,
    ) -> None:
        self.K = numbers(K, "K")
        self.offset = None if offset is None else numbers(offset, "offset")
        self._is_matrix = self.K.ndim == 2 and not elementwise
        if self.K.size > 1 and not (self._is_matrix or elementwise):
            raise ValueError(
                f"K must be a number or a matrix, found shape {shape_text(self.K.shape)}. For a row, write "
                "[[...]]; for one factor for each element, pass elementwise=True"
            )
        u_shape, y_shape = self._sizes()
        self.inputs = {"u": Port(shape=u_shape)}
        self.outputs = {"y": Port(Kind.ANY if kind is None else kind, y_shape)}
        self.keeps_kind = kind is None and u_shape == y_shape
        # A gain on a measurement is the simplest control law, so y may be a control. A matrix can turn a
        # signal into any other kind.
        self.may_become = tuple(Kind) if self._is_matrix else (Kind.CONTROL,)
        self.drawn_as = "triangle" if offset is None else "box"

    def _sizes(self) -> tuple[Any, Any]:
        """Return the shapes of u and of y."""
        y_shape: Any = SAME_SHAPE
        if self._is_matrix or self.K.size > 1:
            y_shape = self.K.shape[:1] if self._is_matrix else self.K.shape
        if self.offset is not None and self.offset.shape not in ((), (1,)):
            if y_shape not in (SAME_SHAPE, self.offset.shape):
                raise ValueError(
                    f"offset must be a number or have size {shape_text(y_shape)}, as K u does, "
                    f"found {shape_text(self.offset.shape)}"
                )
            y_shape = self.offset.shape
        return (self.K.shape[1:] if self._is_matrix else y_shape), y_shape

    @cached_property
    def formula(self) -> list[str]:
        tex = r"$K \circ $u[k]" if self.K.size > 1 and not self._is_matrix else "$K $u[k]"
        return [f"$y[k] = {tex}" if self.offset is None else f"$y[k] = {tex} + ${{offset:c}}"]

    @property
    def inscription(self) -> list[str]:
        factor = number_tex(self.K.item()) if self.K.size == 1 else "K"
        if self.offset is None:
            return [factor]
        product = {"1": "u", "-1": "-u"}.get(factor, rf"{factor}\,u")
        constant = number_tex(self.offset.item()) if self.offset.size == 1 else "c"
        return [f"{product} + {constant}".replace("+ -", "- ")]

    def output_equation(self, u: Array) -> Array:
        y = self.K @ u if self._is_matrix else self.K * u
        return y if self.offset is None else y + self.offset


class Sum(Block):
    """Signals of one size, added or subtracted.

        y = ± u0 ± u1 ± …

    Args:
        signs: A "+" or a "-" for each input.
    """

    keeps_kind = True

    def __init__(self, signs: str = "++") -> None:
        if not isinstance(signs, str) or not signs or set(signs) - {"+", "-"}:
            raise ValueError(f"signs must be a '+' or a '-' for each input, such as '+-', found {signs!r}")
        self.signs = signs
        count = whole(len(signs), "the number of signs", 1, MAX_INPUTS)
        self.inputs = {f"u{i}": Port(shape=SAME_SHAPE) for i in range(count)}
        self.outputs = {"y": Port(shape=SAME_SHAPE)}
        if "-" in signs:
            self.may_become = (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR, Kind.SHORTFALL)

    @cached_property
    def formula(self) -> list[str]:
        terms = " ".join(f"{sign} $u{i}[k]" for i, sign in enumerate(self.signs))
        return [f"$y[k] = {terms.removeprefix('+ ')}"]

    def output_equation(self, **u: Array) -> Array:
        terms = [
            u[port] if sign == "+" else -u[port] for port, sign in zip(self.inputs, self.signs, strict=True)
        ]
        if len(shapes := dict.fromkeys(np.shape(term) for term in terms)) > 1:
            raise ValueError(f"its inputs must have one size, found {' and '.join(map(shape_text, shapes))}")
        return sum(terms[1:], start=terms[0])
