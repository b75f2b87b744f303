"""What still holds for a subclass, which may have changed the equations."""

from collections.abc import Sequence
from typing import ClassVar, Protocol

from .declarations import declarations_of


class Stated(Protocol):
    """A block or modification, which says which of its methods compute."""

    equation_methods: ClassVar[Sequence[str]]

    @property
    def formula(self) -> str | Sequence[str]: ...


def keeps_equations(block: Stated, base: type[Stated]) -> bool:
    """Whether a block computes what its base class does."""
    return all(getattr(type(block), name) is getattr(base, name) for name in base.equation_methods)


def stated_formula(block: Stated) -> list[str]:
    """A block's formula, unless a class changed an equation and didn't restate it."""
    for members in map(vars, type(block).__mro__):
        if "formula" in members or ("__init__" in members and "formula" in vars(block)):
            lines = [block.formula] if isinstance(block.formula, str) else block.formula
            return [line for line in lines if line]
        if any(name in members for name in declarations_of(block).equation_methods):
            break
    return []
