"""Which of a compiled study's trials are checked against their blocks, built one by one."""

from collections.abc import Callable, Iterable
from itertools import zip_longest

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler.audit import audit
from ..compiler.batch import Batch
from ..compiler.branches import parameter_columns
from ..compiler.tracing import Trace
from ..compiler.verification import Trial, verify
from .variation import Indices, Trials

_MOST = 24  # trials that are checked for their arguments


class SpotChecks:
    """The checks on one trace. A trial's place is its position among the trace's `members`."""

    def __init__(self, trace: Trace, trials: Trials, members: Indices, seed: int, steps: int) -> None:
        self.trace = trace
        self.once_passed: Callable[[], None] = lambda: None
        self._trials, self._members, self._seed, self._steps = trials, members, seed, steps
        self._built: dict[int, Trial] = {}
        by_argument = []
        for each in trials.arguments:
            values = each.spread(each.values)
            columns = parameter_columns(values if len(members) == len(trials) else values[members])
            by_argument.append(_extremes(column for column in columns if np.ptp(column)))
        # Each argument gets its turn, however many elements another has.
        extreme = [place for turn in zip_longest(*by_argument) for place in turn if place is not None]
        places = dict.fromkeys([0, *extreme, len(members) - 1, len(members) // 2])
        # Our own blocks treat all elements of an argument alike, so two trials for each argument will do.
        self._places = list(places)[: _MOST if trace.foreign else min(_MOST, 1 + 2 * len(by_argument))]

    def before_the_run(self) -> None:
        """The first trial in full, and those with extreme arguments in brief."""
        verify(self.trace, list(map(self._trial, self._places)), self._steps)

    def after_the_run(self, batch: Batch) -> None:
        """Those trials again, with the first and last to blow up and the extremes of each fold."""
        ends = batch.finite_steps
        survived = ends > self._steps
        outcomes = [np.where(survived, np.nan, ends), *(np.where(survived, f, np.nan) for f in batch.folds)]
        places = list(dict.fromkeys([*self._places, *_extremes(outcomes)]))
        audit(self.trace, batch, self._steps, places, self._trial)
        self.once_passed()

    def _trial(self, place: int) -> Trial:
        if place not in self._built:
            trial = int(self._members[place])
            parameters = {node: values[trial] for node, values in self.trace.graph.parameters.items()}
            number = int(self._trials.numbers[trial])
            self._built[place] = Trial(self._trials.network_of(trial), self._seed, number, parameters)
        return self._built[place]


def _extremes(rows: Iterable[Array]) -> list[int]:
    """Where each row is highest and lowest, NaN aside."""
    varying = [row for row in rows if not np.isnan(row).all()]
    return [int(find(row)) for row in varying for find in (np.nanargmax, np.nanargmin)]
