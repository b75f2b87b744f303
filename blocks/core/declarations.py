"""What a block may say about itself, beyond its ports and equations."""

from enum import Enum
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .symbolic import Array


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
    own, other = (getattr(nominal_of(block), "C", None) for block in (first, second))
    if own is None or other is None or np.shape(own) != np.shape(other):
        return False
    return not np.allclose(own, other, atol=0)


def nominal_of(plant: Any) -> Any:
    """The discrete plant that a controller is designed for."""
    return plant.nominal if isinstance(plant, HasNominal) else plant


def without_limits(block: Any) -> dict[str, Any]:
    """The changes of its attributes that take out a block's limits, rounding and noise. Empty if it has none.

    Not of its arguments, which a subclass may rename, fix or compute with.
    """
    return {
        name: value
        for name, value in getattr(block, "small_signal_attributes", {}).items()
        if (own := getattr(block, name, None)) is not None and np.any(own != value)
    }


def has_stops(block: Any) -> bool:
    """Whether a block limits its output."""
    return not isinstance(block, Imprecise) and bool(without_limits(block))
