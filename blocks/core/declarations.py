"""What a block may say about itself, beyond its ports and equations.

The second release added declarations such as `role` and `inscription` to `Block`. A subclass that was written
for the first may use those names for something else: `self.role = "left wing"`, or a port called `role`. Such
a value stays the user's. So read a declaration through `declarations_of` or `role_of`, which pass over a
value that doesn't have the declaration's form.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from enum import Enum
from functools import cached_property
from typing import Any, ClassVar, Protocol, TypeVar, cast, runtime_checkable

import numpy as np

from .ports import Kind
from .symbolic import Array

T = TypeVar("T")


class Role(Enum):
    """The part of the paper's loop whose equation a class computes. `diagnose` takes its word for it.

    A class that declares one has the attributes of our block for that part. A command is any bounded source.
    """

    COMMAND = "command"
    PLANT = "plant"
    REFERENCE_MODEL = "reference model"
    REGRESSOR = "regressor"
    CONTROLLER = "controller"
    TRACKING_ERROR = "tracking error"
    FILTER = "filter"
    TUNER = "tuner"
    INTEGRAL = "integral action"
    SUPERVISOR = "supervisor"


@runtime_checkable
class HasNominal(Protocol):
    """A plant that controllers are designed for by way of another: its discrete form, before any damage."""

    @property
    def nominal(self) -> Any: ...


@runtime_checkable
class Certified(Protocol):
    """A block with gains that a proof may cover."""

    @property
    def certificate(self) -> Any: ...


@runtime_checkable
class Imprecise(Protocol):
    """A measurement with random errors, of this standard deviation."""

    @property
    def error_deviation(self) -> Array: ...


def outputs_differ(first: object, second: object) -> bool:
    """Whether two blocks with the same states make other outputs of them."""
    own: Any = getattr(nominal_of(first), "C", None)
    other: Any = getattr(nominal_of(second), "C", None)
    if not (_is_matrix(own) and _is_matrix(other)) or np.shape(own) != np.shape(other):
        return False
    return not np.allclose(own, other, atol=0)


def _is_matrix(value: Any) -> bool:
    """A subclass may have a C of its own, such as a capacitance."""
    return isinstance(value, np.ndarray | list | tuple) and np.asarray(value, object).ndim == 2


def nominal_of(plant: Any) -> Any:
    """The discrete plant that a controller is designed for."""
    return plant.nominal if isinstance(plant, HasNominal) else plant


def without_limits(block: Any) -> dict[str, Any]:
    """The changes of its attributes that take out a block's limits, rounding and noise. Empty if it has none.

    Not of its arguments, which a subclass may rename, fix or compute with.
    """
    return {
        name: value
        for name, value in declarations_of(block).small_signal_attributes.items()
        if (own := getattr(block, name, None)) is not None and np.any(own != value)
    }


def has_stops(block: Any) -> bool:
    """Whether a block limits its output."""
    return not isinstance(block, Imprecise) and bool(without_limits(block))


def role_of(block: Any) -> Role | None:
    """Return the role that a block declares, or None."""
    return block.role if isinstance(block.role, Role) else None


def _is_flag(value: Any) -> bool:
    return isinstance(value, int | np.bool_) and value in (0, 1)


def _is_collection_of(kind: type, value: Any) -> bool:
    return isinstance(value, Collection) and np.iterable(value) and all(isinstance(v, kind) for v in value)


def _is_text(value: Any) -> bool:
    return _is_collection_of(str, value)


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) and _is_text(value)


def _is_table_of_text(value: Any) -> bool:
    return _is_table(value) and _is_text(value.values())


_FORMS: dict[str, Callable[[Any], bool]] = {
    "keeps_kind": _is_flag,
    "may_become": lambda value: _is_collection_of(Kind, value),
    "drawn_as": lambda value: isinstance(value, str),
    "inscription": _is_text,
    "equation_methods": _is_text,
    "kept_arguments": _is_text,
    "copied_arguments": _is_table_of_text,
    "derived_arguments": _is_table_of_text,
    "memory_symbols": _is_table_of_text,
    "small_signal_attributes": _is_table,
    "equation_data": callable,
    "feedthrough_inputs": callable,
    "with_equation_data": callable,
    "with_tied_arguments": callable,
}
# A port with one of these names is still reached as `block.name`, as it was before the name was taken.
LATER_ATTRIBUTES = frozenset({*_FORMS, "role", "C", "delay", "scaled_defaults", "steps_vanish"})


def declarations_of(block: T) -> T:
    """Return a view of a block from which to read a declaration: `declarations_of(block).keeps_kind`.

    Where the block's own attribute has another form, the view gives the nearest base class's.
    """
    return cast(T, _Declarations(block))


class _Declarations:
    def __init__(self, block: Any) -> None:
        self._block = block

    def __getattr__(self, name: str) -> Any:
        block, has_form = self._block, _FORMS[name]
        value = getattr(block, name)
        if has_form(value):
            return value
        for base in type(block).__mro__:
            if name in vars(base):
                value = vars(base)[name]
                if isinstance(value, cached_property):  # whose cache is the block's own attribute
                    value = value.func(block)
                elif hasattr(value, "__get__"):  # a method or a property
                    value = value.__get__(block, type(block))
                if has_form(value):
                    return value
        raise AttributeError(f"{type(block).__name__} declares no {name}")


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
