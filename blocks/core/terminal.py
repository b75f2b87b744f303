"""The operands of `>>` and of arithmetic."""

from dataclasses import dataclass
from typing import Any, NoReturn, Protocol


class Owner(Protocol):
    """The diagram that a block was added to."""

    def _join(self, source: "Terminal", target: "Terminal") -> None: ...
    def _calculate(self, operator: str, left: Any, right: Any) -> Any: ...


class Operand:
    """Hands Python's arithmetic to one method. An operator goes by its name, such as "add"."""

    __array_ufunc__ = None  # so that an array on the left leaves the operation to us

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


@dataclass(frozen=True)
class Terminal(Operand):
    """A port of a block, by name or position, or with `port=None` whichever port fits."""

    block: Any
    port: str | int | None = None

    def __rshift__(self, other: Any) -> Any:
        target = other if isinstance(other, Terminal) else Terminal(other)
        owner = self.owner()
        target.owner()
        owner._join(self, target)
        return target.block

    def __neg__(self) -> Any:
        return self._operate("mul", -1)

    def __getitem__(self, index: object) -> NoReturn:
        raise TypeError(f"a port can't be indexed; for a part of its signal, wire it to Select({index!r})")

    __iter__ = None  # or Python would try to iterate through `__getitem__`

    def owner(self) -> Owner:
        """The block's diagram, which it must have."""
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
