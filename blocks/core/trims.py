"""Operating points: running a block on deviations from a trim, while its wires carry absolute values.

Every wire of a diagram is in absolute units. A block whose equations are for deviations says so by its
`Trims`, and `Equations` then subtracts each input's trim and adds each output's:

    y = y_trim + g(x, u − u_trim),    x⁺ = f(x, u − u_trim)

So no block has a trim in its own equations, and no engine knows of one. The states stay deviations, which
keeps their digits in single precision. `Port.trim` and `Port.units` tell plots and studies about a signal,
and they don't change what a block computes.
"""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from .construction import Constructed, recorded_arguments
from .ports import shape_text
from .symbolic import Array

Copied = TypeVar("Copied")


@dataclass(frozen=True)
class OperatingPoint:
    """The checked arguments of `with_operating_point`, which a changed copy of the block gets again."""

    trim: dict[str, tuple[float, ...]]
    units: dict[str, tuple[str, ...]]
    absolute: bool


@dataclass(frozen=True, eq=False)
class Trims:
    """The trim of each port that has one, for a block whose equations are for deviations."""

    by_port: dict[str, Array]
    starts_absolute: bool  # True if the user gave an initial state, which is in absolute units

    def subtracted(self, values: Mapping[str, Any], ports: Collection[str]) -> dict[str, Any]:
        """Return the deviation of each of the values that belongs to one of `ports` and has a trim."""
        named = [name for name in self.by_port if name in values and name in ports]
        return {name: values[name] - self._fitting(name, values[name]) for name in named}

    def added(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the absolute value of each of the deviations that has a trim."""
        return {
            name: values[name] + self._fitting(name, values[name]) for name in self.by_port if name in values
        }

    def _fitting(self, name: str, value: Any) -> Array:
        trim = self.by_port[name]
        if trim.shape != value.shape:
            raise ValueError(
                f"the trim of {name} has size {len(trim)}, but {name} has {shape_text(value.shape)}"
            )
        return trim


def from_trim(values: Array, trim: Array) -> Array:
    """Return values less their trim, for judging their size. A difference that is only rounding becomes 0."""
    return np.where(np.abs(values - trim) <= 1e-13 * np.abs(trim).max(), 0.0, values - trim)


def trims_of(block: Any) -> Trims | None:
    """Return a block's `Trims`, or None if its equations are in absolute units."""
    return cast("Trims | None", block._deviation_trims)


def copy_at(block: Copied, point: OperatingPoint) -> Copied:
    """Return a copy of a block at an operating point."""
    changed: Any = copy.copy(block)
    changed._declare_trims(point)
    return cast(Copied, changed)


def operating_point_of(block: Any) -> OperatingPoint | None:
    """Return what `with_operating_point` gave a block, or None."""
    return cast("OperatingPoint | None", block._trim_declaration)


def is_given_a_start(block: Any) -> bool:
    """Return True if the user gave `x0` to a block, or to the first block that it wraps."""
    given = recorded_arguments(block)
    inner = [value for value in given.values() if isinstance(type(value), Constructed)]
    return given.get("x0") is not None or (bool(inner) and is_given_a_start(inner[0]))


def as_state(block: Any, port: str, value: Any) -> Any:
    """Return the value of a block's state `port` for which its output of that name is `value`."""
    trims = trims_of(block)
    return value if trims is None else trims.subtracted({port: value}, [port]).get(port, value)


def takes_operating_point(block: Any) -> bool:
    """Return True unless a block is a subsystem or one of bdsim's, which have no equations of ours."""
    return bool(block._has_own_equations)


def unit_names(units: Any, what: str) -> tuple[str, ...]:
    """Return one unit or several as a tuple. Raise unless each is text on one line. `what` is for errors."""
    names = tuple(units) if isinstance(units, list | tuple) else (units,)
    if not names or not all(isinstance(name, str) and name.isprintable() for name in names):
        raise TypeError(f"{what} must be text on one line, such as '°C', or a list of such, found {units!r}")
    return names
