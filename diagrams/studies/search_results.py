"""The results of `tune` and `worst_case`."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..results import UNKNOWN, Arrays, Conditions, Repeatable, SavedFile, checked_shape, read_conditions, save
from ..support.writing import PathLike
from ..wiring import Diagram
from .trials import diagram_at


@dataclass(frozen=True, eq=False, repr=False)
class Found(Repeatable):
    """The base class of a search's result: the point where it ended, and the metric's value there."""

    _point: dict[str, NDArray[Any]]
    _value: float
    metric: str
    ranges: dict[str, Array]
    certified: bool
    _conditions: Conditions = UNKNOWN
    _type: ClassVar[str]

    @property
    def on_bound(self) -> dict[str, str]:
        """The arguments that ended on a bound, each with "low" or "high". An array may have "both"."""
        found = {}
        for key, (low, high) in self.ranges.items():
            free = low < high
            at_low, at_high = (
                np.any(free & (np.abs(self._point[key] - bound) <= 1e-9 * np.abs(bound)))
                for bound in (low, high)
            )
            if at_low and at_high:
                found[key] = "both"
            elif at_low:
                found[key] = "low"
            elif at_high:
                found[key] = "high"
        return found

    @property
    def loop(self) -> Diagram:
        """The diagram with the values that were found."""
        return diagram_at(self._conditions, None, None, self._values(), not self.certified)

    def trial(self, number: int = 0, *, loop: Diagram | None = None) -> Diagram:
        """Return one trial's diagram, with the values that were found.

        Args:
            number: Counted from 0.
            loop: The diagram that was searched, if this came from a file.
        """
        return diagram_at(self._conditions, loop, number, self._values(), not self.certified)

    def save(self, path: PathLike) -> None:
        """Write what was found, the ranges, the seed and what was varied.

        Args:
            path: A .npz file, which `load_result` reads, a .mat file, or a .csv file of one row.
        """
        row: Arrays = {
            key: np.array([value]) for key, value in (self._point | {"value": self._value}).items()
        }
        header = {"type": self._type, "metric": self.metric, "certified": self.certified}
        header["conditions"] = self._conditions.header()
        ranges = {f"range {key}": bounds for key, bounds in self.ranges.items()}
        save(path, header, row, lambda: row, ranges | self._conditions.arrays())

    def _values(self) -> dict[str, Any]:
        return {key: value.tolist() for key, value in self._point.items()}

    def _lines(self) -> list[str]:
        """Return a line for each argument, with its value and a remark if that is on a bound."""
        width, lines = max(map(len, self._point)), []
        for key, value in self._point.items():
            start = f"  {key:<{width}}  "
            numbers = np.array2string(np.asarray(value), formatter={"all": "{:.4g}".format}, prefix=start)
            lines.append(start + numbers + _ON_BOUND.get(self.on_bound.get(key, ""), ""))
        return lines


_ON_BOUND = {"low": "  (on its lower bound)", "high": "  (on its upper bound)", "both": "  (on its bounds)"}


@prints_anywhere
class Tuning(Found):
    """The best point that `tune` found.

    Args:
        metric: The metric's name.
        ranges: Each argument's lower and upper bounds.
        certified: Whether a proof covers the tuner's gains at that point.
    """

    _type = "tuning"

    @property
    def best(self) -> dict[str, Any]:
        """The values by "block.argument"."""
        return self._values()

    @property
    def best_value(self) -> float:
        """The metric's mean over the trials."""
        return self._value

    def __repr__(self) -> str:
        trials = self._conditions.trials
        over = "" if trials == 1 else f" in the mean of {trials:,} trials"
        lines = [f"The best point found has {self.metric} = {self._value:.4g}{over}:", *self._lines()]
        if self.on_bound:
            lines.append("A wider range may hold a better point.")
        if not self.certified:
            lines.append("No proof covers the tuner's gains.")
        return "\n".join(lines)


@prints_anywhere
class WorstCase(Found):
    """The worst point that `worst_case` found.

    Args:
        metric: The metric's name.
        ranges: Each argument's lower and upper bounds.
        certified: Whether a proof covers the tuner's gains at that point.
    """

    _type = "worst case"

    @property
    def worst(self) -> dict[str, Any]:
        """The values by "block.argument"."""
        return self._values()

    @property
    def value(self) -> float:
        """The metric, infinite if the run blows up."""
        return self._value

    def __repr__(self) -> str:
        value = (
            f"{self._value:.4g}"
            if np.isfinite(self._value)
            else "infinite (the run blows up or never settles)"
        )
        lines = [f"The largest {self.metric} found is {value}, at", *self._lines()]
        if np.isfinite(self._value):
            lines.append("This is a search, not a proof: a worse case may exist.")
        return "\n".join(lines)


def read_found(kind: type[Found], file: SavedFile) -> Found:
    """Return the `Tuning` or `WorstCase` that `Found.save` wrote. `kind` is its class."""
    header, arrays, further = file
    value = float(checked_shape("value", arrays.pop("value"), (1,))[0])
    point = {key: values[0] for key, values in arrays.items()}
    ranges = {key: checked_shape(key, further[f"range {key}"], (2, *point[key].shape)) for key in point}
    return kind(point, value, str(header["metric"]), ranges, bool(header["certified"]), read_conditions(file))
