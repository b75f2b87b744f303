"""The operands of `>>` and of arithmetic on blocks.

`plant.u` is a `Terminal`: a block with one of its ports. The operators here do no wiring themselves. They
pass their operands to the diagram that owns the block.
"""

from dataclasses import dataclass
from typing import Any, NoReturn, Protocol


class Owner(Protocol):
    """The diagram that a block was added to."""

    def _join(self, source: "Terminal", target: "Terminal") -> None: ...
    def _calculate(self, operator: str, left: Any, right: Any) -> Any: ...


class Operand:
    """A mixin that sends every arithmetic operator to `_operate`, under a name such as "add"."""

    # This makes NumPy leave `array * block` to our reflected operators.
    __array_ufunc__ = None

    def _operate(self, operator: str, other: Any, reflected: bool = False) -> Any:
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        return self._operate("add", other)

    def __radd__(self, other: Any) -> Any:
        return self._operate("add", other, reflected=True)

    def __sub__(self, other: Any) -> Any:
        return self._operate("sub", other)

    def __rsub__(self, other: Any) -> Any:
        return self._operate("sub", other, reflected=True)

    def __mul__(self, other: Any) -> Any:
        return self._operate("mul", other)

    def __rmul__(self, other: Any) -> Any:
        return self._operate("mul", other, reflected=True)

    def __matmul__(self, other: Any) -> Any:
        return self._operate("matmul", other)

    def __rmatmul__(self, other: Any) -> Any:
        return self._operate("matmul", other, reflected=True)

    def __truediv__(self, other: Any) -> Any:
        return self._operate("truediv", other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._operate("truediv", other, reflected=True)

    def __pow__(self, other: Any) -> Any:
        return self._operate("pow", other)


def set_owner(block: Any, owner: Owner, name: str) -> None:
    """Record, in place, that a block belongs to a diagram under this name."""
    block._owner, block._name = owner, name


@dataclass(frozen=True)
class Terminal(Operand):
    """A port of a block, by name or by position. With `port=None`, the diagram picks the port that fits."""

    block: Any
    port: str | int | None = None

    def __rshift__(self, other: Any) -> Any:
        target = other if isinstance(other, Terminal) else Terminal(other)
        owner = self.owner()
        target.owner()  # raises if the target is in no diagram
        owner._join(self, target)
        return target.block

    def __neg__(self) -> Any:
        return self._operate("mul", -1)

    def __getitem__(self, index: object) -> NoReturn:
        raise TypeError(f"a port can't be indexed; for a part of its signal, wire it to Select({index!r})")

    __iter__ = None  # or Python would try to iterate through `__getitem__`

    def owner(self) -> Owner:
        """Return the block's diagram, and raise ValueError if it is in none."""
        owner: Owner | None = getattr(self.block, "_owner", None)
        if owner is None:
            raise ValueError(
                f"{type(self.block).__name__} is in no diagram; wire what add returns: "
                "block = loop.add(name, block)"
            )
        return owner

    def _operate(self, operator: str, other: Any, reflected: bool = False) -> Any:
        left, right = (other, self) if reflected else (self, other)
        return self.owner()._calculate(operator, left, right)
