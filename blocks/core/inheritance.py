"""What still holds for a subclass, which may have changed the equations."""

from functools import lru_cache
from typing import Any

_EQUATIONS = frozenset(
    {"output_equation", "state_equation", "right_hand_side", "evaluate", "update", "gradient"}
) | {"error", "holds", "adjust"}  # a modification's


def keeps_equations(block: object, base: type) -> bool:
    """Whether a block computes what its base class does."""
    return all(getattr(type(block), name, None) is getattr(base, name, None) for name in _EQUATIONS)


def stated_formula(block: Any) -> list[str]:
    """A block's formula, unless a class changed an equation and didn't restate it."""
    formula = _formula_of_class(block.__class__)
    if formula is None:
        formula = block.formula
    return list(filter(None, [formula] if isinstance(formula, str) else formula))


@lru_cache(maxsize=1024)
def _formula_of_class(cls: type) -> Any:
    """None if the formula depends on the block's arguments."""
    for members in map(vars, cls.__mro__):
        codes = [member.__code__ for member in members.values() if hasattr(member, "__code__")]
        declared = members.get("formula")
        if isinstance(declared, property) or any("formula" in code.co_names for code in codes):
            return None
        if declared is not None:
            return declared
        if not _EQUATIONS.isdisjoint(members):
            break
    return ()
