"""How to read what a block declares about itself, beyond its ports and equations.

The second release added declarations such as `role` and `inscription` to `Block`. A subclass that was written
for the first release may use those names for something else: `self.role = "left wing"`, or a port called
`role`. That must keep working. So read a declaration through `declarations_of` or `role_of`. They ignore a
value that doesn't have the type that the declaration needs.

A subclass may also override an equation, and its base's formula and proofs then no longer apply.
`keeps_equations` and `stated_formula` test for that.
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
    """The part of the paper's loop that a class computes. `diagnose` trusts this declaration.

    A class that declares a role must have the attributes of hotloop's block for that part. Any bounded source
    may be a command.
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
    """A plant with a separate `nominal` plant to design for: its discrete form, before any damage."""

    @property
    def nominal(self) -> Any: ...


@runtime_checkable
class Certified(Protocol):
    """A block with gains that a proof may cover."""

    @property
    def certificate(self) -> Any: ...


@runtime_checkable
class Imprecise(Protocol):
    """A measurement with random errors, whose standard deviation is `error_deviation`."""

    @property
    def error_deviation(self) -> Array: ...


def outputs_differ(first: object, second: object) -> bool:
    """Return True if two blocks have output matrices C of the same shape but with different values."""
    own: Any = getattr(nominal_of(first), "C", None)
    other: Any = getattr(nominal_of(second), "C", None)
    if not (_is_matrix(own) and _is_matrix(other)) or np.shape(own) != np.shape(other):
        return False
    return not np.allclose(own, other, atol=0)


def _is_matrix(value: Any) -> bool:
    """Return True for a value with two axes. A subclass's C may be something else, such as a capacitance."""
    return isinstance(value, np.ndarray | list | tuple) and np.asarray(value, object).ndim == 2


def nominal_of(plant: Any) -> Any:
    """Return the discrete plant that a controller is designed for, which may be the plant itself."""
    return plant.nominal if isinstance(plant, HasNominal) else plant


def without_limits(block: Any) -> dict[str, Any]:
    """Return the attributes to change, with their new values, to remove a block's limits and noise.

    Rounding, such as a sensor's quantisation, is removed too. The dict is empty if there is nothing to
    remove. It names attributes and not arguments, because a subclass may rename its arguments, fix them or
    compute with them.
    """
    changes = {}
    for name, value in declarations_of(block).small_signal_attributes.items():
        present = getattr(block, name, None)
        if present is not None and np.any(present != value):
            changes[name] = value
    return changes


def has_limits(block: Any) -> bool:
    """Return True if `without_limits` has something to remove, unless the block is `Imprecise`."""
    return not isinstance(block, Imprecise) and bool(without_limits(block))


def limits_of(block: Any) -> tuple[Array, Array]:
    """Return the least and the largest output of a block such as an actuator. Either may be infinite."""
    limited = {} if block is None else without_limits(block)
    lower = block.lower if "lower" in limited else -np.inf
    upper = block.limit if "limit" in limited else np.inf
    return np.atleast_1d(lower), np.atleast_1d(upper)


def role_of(block: Any) -> Role | None:
    """Return the role that a block declares, or None."""
    return block.role if isinstance(block.role, Role) else None


def _is_flag(value: Any) -> bool:
    return isinstance(value, int | np.bool_) and value in (0, 1)


def _is_collection_of(kind: type, value: Any) -> bool:
    return isinstance(value, Collection) and np.iterable(value) and all(isinstance(v, kind) for v in value)


def _is_text(value: Any) -> bool:
    return _is_collection_of(str, value)


def _has_text_keys(value: Any) -> bool:
    return isinstance(value, Mapping) and _is_text(value)


def _maps_text_to_text(value: Any) -> bool:
    return _has_text_keys(value) and _is_text(value.values())


# For each declaration, a test of whether a value has the type that it needs.
_TYPE_CHECKS: dict[str, Callable[[Any], bool]] = {
    "keeps_kind": _is_flag,
    "may_become": lambda value: _is_collection_of(Kind, value),
    "drawn_as": lambda value: isinstance(value, str),
    "inscription": _is_text,
    "equation_methods": _is_text,
    "kept_arguments": _is_text,
    "copied_arguments": _maps_text_to_text,
    "derived_arguments": _maps_text_to_text,
    "memory_symbols": _maps_text_to_text,
    "small_signal_attributes": _has_text_keys,
    "equation_data": callable,
    "feedthrough_inputs": callable,
    "with_equation_data": callable,
    "with_tied_arguments": callable,
}
# The attributes that blocks gained after the first release. A port with one of these names is still reached
# as `block.name`.
LATER_ATTRIBUTES = frozenset({*_TYPE_CHECKS, "role", "C", "delay", "scaled_defaults", "steps_vanish"})


def declarations_of(block: T) -> T:
    """Return a view of a block from which to read a declaration: `declarations_of(block).keeps_kind`.

    If the block's attribute has the wrong type, the view gives that of the nearest base class instead.
    """
    return cast(T, _Declarations(block))


class _Declarations:
    """The view that `declarations_of` returns."""

    def __init__(self, block: Any) -> None:
        self._block = block

    def __getattr__(self, name: str) -> Any:
        block, has_type = self._block, _TYPE_CHECKS[name]
        value = getattr(block, name)
        if has_type(value):
            return value
        for base in type(block).__mro__:
            if name in vars(base):
                value = vars(base)[name]
                if isinstance(value, cached_property):
                    # Its cache is the block's own attribute, which has just failed the test. So bypass it.
                    value = value.func(block)
                elif hasattr(value, "__get__"):  # a method or a property
                    value = value.__get__(block, type(block))
                if has_type(value):
                    return value
        raise AttributeError(f"{type(block).__name__} declares no {name}")


class Stated(Protocol):
    """A block or a modification. It has a formula, and lists the methods that compute it."""

    equation_methods: ClassVar[Sequence[str]]

    @property
    def formula(self) -> str | Sequence[str]: ...


def keeps_equations(block: Stated, base: type[Stated]) -> bool:
    """Return True if a block's class overrides none of the equation methods of `base`."""
    return all(getattr(type(block), name) is getattr(base, name) for name in base.equation_methods)


def stated_formula(block: Stated) -> list[str]:
    """Return the lines of a block's formula, or [] if a subclass changed an equation but not the formula.

    The classes are searched from the block's own towards its bases. The formula holds if a class states it
    before any class overrides an equation. A formula on the instance is credited to the first class with an
    `__init__`.
    """
    for members in map(vars, type(block).__mro__):
        if "formula" in members or ("__init__" in members and "formula" in vars(block)):
            lines = [block.formula] if isinstance(block.formula, str) else block.formula
            return [line for line in lines if line]
        if any(name in members for name in declarations_of(block).equation_methods):
            break
    return []


# The declarations that only hotloop's own blocks make. Their attributes are private, so other folders read
# them through these functions.


def declared_formula(block: Any) -> Sequence[str]:
    """Return the lines of a block's formula with their $ names, which `block.formula` has replaced by TeX."""
    return cast(Sequence[str], block._declared_formula)


def table_of_values(command: Any) -> Array | None:
    """Return one row for each value that a command ever gives, or None if it doesn't list them."""
    return cast("Array | None", command._table_of_values)


def last_change(command: Any) -> float:
    """Return the time in seconds at which a command last changes, or 0 if it doesn't declare one."""
    return cast(float, command._last_change)


def acts_late(block: Any) -> bool:
    """Return True if a block is an actuator with a dead time or a lag."""
    return bool(block._acts_late)


def unwraps(block: Any) -> bool:
    """Return True if a block adds whole turns to the angles that it is given."""
    return bool(block._unwraps)


def rearranges(block: Any) -> bool:
    """Return True if a block only picks elements of its input, so that its output is as true as that."""
    return bool(block._rearranges)


def is_linear_model(block: Any) -> bool:
    """Return True if a prepared block is a linear plant or filter, which describes deviations."""
    return bool(getattr(nominal_of(block), "_is_linear_model", False))


def signal_states(block: Any) -> Sequence[str]:
    """Return the names of a learning block's states that only carry signals, and hold nothing learnt."""
    return cast(Sequence[str], block._signal_states)
