"""What a study records, and the assembly of an engine's raw output into an ensemble's arrays."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...network import Network, with_derived
from ...results import (
    Measure,
    Metric,
    Norm,
    Quantiles,
    Series,
    Statistic,
    checked_measures,
    signal_behind,
    taken_of,
)
from ...support.memory import require_memory
from .variation import Argument, Indices, Trials


class Recording:
    """A study's measures sorted by how they are computed, and a network that has all of their signals.

    `whole` lists the series that are kept in full. `series` adds those that are needed only for `statistics`.
    `metrics` maps each metric to the steps that it covers.
    """

    def __init__(self, network: Network, steps: int, record: Measure | Iterable[Measure]) -> None:
        asked = checked_measures(record)
        network, signals, _, self._twins = with_derived(network, map(signal_behind, asked))
        self._network, self.steps = network, steps
        self._by_name = {str(each): taken_of(each, signals[signal_behind(each)]) for each in asked}
        self.measures = list(dict.fromkeys(self._by_name.values()))
        self.whole: list[Series] = [each for each in self.measures if isinstance(each, str | Norm)]
        self.statistics = [each for each in self.measures if isinstance(each, Statistic)]
        self.metrics = {
            each: each.steps_covered(steps, network.dt) for each in self.measures if isinstance(each, Metric)
        }
        self.series = list(dict.fromkeys([*self.whole, *(each.of for each in self.statistics)]))
        self.signals = list(dict.fromkeys(signals.values()))

    def trials(self, arguments: list[Argument], numbers: Indices) -> Trials:
        """Return the trials that vary these arguments. `numbers` has each one's number, for its noise.

        A measure may need a copy of a reference model without hedging. That copy is varied like its original.
        """
        copies = [
            replace(each, block=self._twins[each.block]) for each in arguments if each.block in self._twins
        ]
        return Trials(self._network, arguments + copies, numbers)

    def shape(self, series: Series) -> tuple[int, ...]:
        """Return the shape of a series at one step of one trial."""
        return self._network.shape(series) if isinstance(series, str) else ()

    def size(self, series: Series) -> int:
        """Return the number of elements of a series at one step of one trial."""
        return math.prod(self.shape(series))

    def require_memory(self, trials: int, held: Iterable[Series]) -> None:
        """Raise unless the `held` series in full, the statistics and the metrics fit in memory."""
        per_step = trials * sum(map(self.size, held))
        per_step += sum(
            self.size(s.of) * (len(s.levels) if isinstance(s, Quantiles) else 1) for s in self.statistics
        )
        require_memory(
            8 * (per_step * (self.steps + 1) + trials * (1 + len(self.metrics))),
            "In record=, name fewer signals, or ask for Norm(signal), for Mean or Quantiles over the "
            "trials, or for a metric such as RMS(signal)",
        )

    def assemble(
        self,
        series: Mapping[Series, Array],
        statistics: Mapping[Statistic, Array],
        totals: Mapping[Metric, Array],
        finite_steps: Array,
    ) -> dict[str, Array]:
        """Return the ensemble's arrays, by the name of each measure that was asked for.

        A series is given as (steps, size, trials), and a statistic as (…, steps, size).
        """
        found: dict[Measure, Array] = {}
        for each in self.whole:
            found[each] = np.moveaxis(series[each], -1, 0).reshape(-1, self.steps + 1, *self.shape(each))
        for statistic, values in statistics.items():
            found[statistic] = values.reshape(*values.shape[:-1], *self.shape(statistic.of))
        for metric, covered in self.metrics.items():
            finished = metric.finish(totals[metric], covered, self._network.dt)
            found[metric] = np.where(finite_steps > self.steps, finished, np.inf)
        return {name: found[measure] for name, measure in self._by_name.items()}


def blank_after_divergence(series: Series, values: Array, first_step: int, finite_steps: Array) -> None:
    """Overwrite each trial's values from its divergence on: with infinity for a norm, and otherwise NaN.

    `values` is a window of the shape (steps, size, trials) that begins at `first_step`.
    """
    if finite_steps.min() < first_step + len(values):
        after = np.arange(first_step, first_step + len(values))[:, None, None] >= finite_steps
        np.copyto(values, np.inf if isinstance(series, Norm) else np.nan, where=after)
