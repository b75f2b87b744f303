"""Which of a compiled study's trials are checked against their blocks, built one by one."""

from collections.abc import Callable, Iterable
from itertools import zip_longest

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler import Batch, Trace, Trial, audit, parameter_columns, require_guards, verify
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
        self._places = list(places)[:_MOST]
        # Our own blocks treat all elements of an argument alike, so two trials for each argument will do.
        self._whole = self._places[: 1 + 2 * len(by_argument)]

    def before_the_run(self) -> None:
        """The first trial in full, and those with extreme arguments in brief."""
        verify(self.trace, list(self._chosen(self._whole, self._places).values()), self._steps)

    def after_the_run(self, batch: Batch, metrics: int) -> None:
        """Those trials again, with the first and last to blow up and the extremes of each fold.

        The folds after the `metrics` are the extremes of what the user's code was given.
        """
        require_guards(batch, lambda place: int(self._trials.numbers[self._members[place]]))
        ends = batch.finite_steps
        survived = ends > self._steps
        outcomes = [np.where(survived, np.nan, ends), *(np.where(survived, f, np.nan) for f in batch.folds)]
        whole = [*self._whole, *_extremes(outcomes[: 1 + metrics])]
        chosen = self._chosen(whole, [*self._places, *_extremes(outcomes[1 + metrics :])])
        audit(self.trace, batch, self._steps, chosen)
        self.once_passed()

    def _chosen(self, whole: list[int], for_users_code: list[int]) -> dict[int, Trial]:
        places = [*whole, *for_users_code] if self.trace.foreign else whole
        return {place: self._trial(place)._replace(whole=place in whole) for place in dict.fromkeys(places)}

    def _trial(self, place: int) -> Trial:
        if place not in self._built:
            trial = int(self._members[place])
            parameters = {node: values[trial] for node, values in self.trace.graph.parameters.items()}
            number = int(self._trials.numbers[trial])
            self._built[place] = Trial(self._trials.network_of(trial), self._seed, number, parameters)
        return self._built[place]


def _extremes(rows: Iterable[Array]) -> list[int]:
    """Where each row is highest and lowest, NaN aside."""
    places = []
    for row in rows:
        known = np.flatnonzero(~np.isnan(row))
        if len(known):
            places += [int(known[row[known].argmax()]), int(known[row[known].argmin()])]
    return places
