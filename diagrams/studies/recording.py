"""What a study was asked to keep."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..results.measures import Measure, Metric, Norm, Quantiles, Series, Statistic, signal_of
from ..support.resources import require_memory
from ..wiring.network import Network


class Recording:
    """The measures, sorted by how they are computed."""

    def __init__(self, network: Network, steps: int, record: Measure | Iterable[Measure]) -> None:
        self._network, self.steps = network, steps
        self.measures = list(
            dict.fromkeys(
                record if isinstance(record, Iterable) and not isinstance(record, str) else [record]
            )
        )
        for measure in self.measures:
            if not isinstance(measure, Measure):
                raise TypeError(
                    f"record takes signals' names and measures such as RMS('error.e'), found {measure!r}"
                )
        self.whole: list[Series] = [each for each in self.measures if isinstance(each, str | Norm)]
        self.statistics = [each for each in self.measures if isinstance(each, Statistic)]
        self.metrics = {
            each: each.steps_covered(steps, network.dt) for each in self.measures if isinstance(each, Metric)
        }
        self.series = list(dict.fromkeys([*self.whole, *(each.of for each in self.statistics)]))
        self.signals = network.checked_signals(
            [*map(signal_of, self.series), *(m.signal for m in self.metrics)]
        )

    def shape(self, series: Series) -> tuple[int, ...]:
        """Of one step of one trial."""
        return self._network.shape(series) if isinstance(series, str) else ()

    def size(self, series: Series) -> int:
        """Of one step of one trial."""
        return math.prod(self.shape(series))

    def require_memory(self, trials: int, held: Iterable[Series]) -> None:
        """Refuse if whole trajectories of these series, with the rest, wouldn't fit."""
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
        """The ensemble's arrays. Series come as (steps, size, trials), statistics as (…, steps, size)."""
        found: dict[Measure, Array] = {}
        for each in self.whole:
            found[each] = np.moveaxis(series[each], -1, 0).reshape(-1, self.steps + 1, *self.shape(each))
        for statistic, values in statistics.items():
            found[statistic] = values.reshape(*values.shape[:-1], *self.shape(statistic.of))
        for metric, covered in self.metrics.items():
            finished = metric.finish(totals[metric], covered, self._network.dt)
            found[metric] = np.where(finite_steps > self.steps, finished, np.inf)
        return {str(measure): found[measure] for measure in self.measures}


def blank_after_divergence(series: Series, values: Array, first_step: int, finite_steps: Array) -> None:
    """In a window of (steps, size, trials), overwrite what came after each trial blew up."""
    if finite_steps.min() < first_step + len(values):
        after = np.arange(first_step, first_step + len(values))[:, None, None] >= finite_steps
        np.copyto(values, np.inf if isinstance(series, Norm) else np.nan, where=after)
