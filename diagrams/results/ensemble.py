"""The result of `monte_carlo`."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..support.writing import PathLike
from ..wiring import Diagram
from .conditions import UNKNOWN, Conditions, Repeatable, read_conditions
from .measures import Measure
from .saving import Arrays, SavedFile, save


@prints_anywhere
class Ensemble(Mapping[str, Array], Repeatable):
    """The records of a Monte Carlo study, indexed by measure: `ensemble[RMS("error.e")]`.

    A signal has the shape (trials, steps + 1, …). From the step at which a trial diverged, its signals are
    NaN and its norms are infinite.

    Args:
        records: The arrays, each by the text of its measure.
        diverged_at: For each trial, the first step with a signal that isn't finite, or −1.
        dt: The sample time in seconds.
        steps: The last step.
    """

    def __init__(
        self,
        records: Mapping[str, Array],
        diverged_at: NDArray[np.int64],
        dt: float,
        steps: int,
        _conditions: Conditions = UNKNOWN,
    ) -> None:
        self._conditions = _conditions
        self._records = dict(records)
        self.diverged_at = diverged_at
        self.dt = dt
        self.steps = steps

    @property
    def trials(self) -> int:
        """The number of trials."""
        return len(self.diverged_at)

    @property
    def diverged(self) -> NDArray[np.bool_]:
        """A mask that is True for each trial that diverged."""
        return self.diverged_at >= 0

    @property
    def t(self) -> Array:
        """The time of each step, k·dt."""
        return np.arange(self.steps + 1.0) * self.dt

    def trial(self, number: int, *, loop: Diagram | None = None) -> Diagram:
        """Return one trial's diagram.

        To get the trial's noise too, `simulate` the diagram with `seed=self.seed, trial=number`.

        Args:
            number: Counted from 0.
            loop: The diagram that was studied, if this ensemble came from a file.
        """
        return self._conditions.diagram(loop, number)

    def save(self, path: PathLike) -> None:
        """Write every record, the seed and what was varied. A failed save leaves an older file as it was.

        Args:
            path: A .npz file, which `load_result` reads, or a .mat file. A .csv file holds either
                metrics alone, with a row for each trial, or statistics alone, with a row for each step.
        """
        arrays = {"t": self.t, "diverged_at": self.diverged_at, **self._records}
        header = {"type": "ensemble", "dt": self.dt, "conditions": self._conditions.header()}
        save(path, header, arrays, self._columns, self._conditions.arrays())

    def _columns(self) -> Arrays:
        """Return the columns of a CSV file. A row is a step for statistics, and a trial for metrics."""
        # Only a measure's name ends in a parenthesis. A plain signal gets "".
        measure = {name: name.partition("(")[0] if name.endswith(")") else "" for name in self}
        if all(each in ("mean", "quantiles") for each in measure.values()):
            by_step = {
                n: np.moveaxis(v, 0, 1) if measure[n] == "quantiles" else v for n, v in self._records.items()
            }
            diverged_so_far = np.searchsorted(
                np.sort(self.diverged_at[self.diverged]), np.arange(self.steps + 1), "right"
            )
            return {"t": self.t, "diverged": diverged_so_far, **by_step}
        if all(array.ndim == 1 and measure[name] != "mean" for name, array in self._records.items()):
            return {"trial": np.arange(self.trials), "diverged_at": self.diverged_at, **self._records}
        raise ValueError(
            f"a CSV file holds only metrics or only statistics, found {', '.join(self)}; save as .npz or .mat"
        )

    def __getitem__(self, measure: Measure) -> Array:
        if (name := str(measure)) not in self._records:
            raise UnknownName(f"{name!r} was not recorded; {suggestion(name, self._records)}")
        return self._records[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Ensemble)
            and (self.dt, self.steps, self.keys()) == (other.dt, other.steps, other.keys())
            and np.array_equal(self.diverged_at, other.diverged_at)
            and all(np.array_equal(self[name], other[name], equal_nan=True) for name in self)
        )

    def __repr__(self) -> str:
        counts = f"{self.trials} trials ({self.diverged.sum()} diverged) of {self.steps} steps"
        return f"<Ensemble of {counts}, dt = {self.dt:g} s: {', '.join(self)}>"


def read_ensemble(file: SavedFile) -> Ensemble:
    """Return the study that `Ensemble.save` wrote."""
    header, arrays, _ = file
    steps, diverged_at = len(arrays.pop("t")) - 1, arrays.pop("diverged_at")
    return Ensemble(arrays, diverged_at, float(header["dt"]), steps, read_conditions(file))
