"""Compiling a study into batches that are ready to run.

The trials are grouped by structure (see `parameters.py`). Each group's network is traced once, and the
recorded series and the metrics' folds are added to the trace to make a plan.

To compare every trial with its real blocks would cost as much as running it uncompiled. So `SpotChecks`
compares a few trials before the run and a few after it, and picks those most likely to differ. A plan is
cached only after it has passed both rounds, and only if it holds no user's code.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler import (
    Batch,
    Branches,
    Graph,
    LRUCache,
    Mismatch,
    Plan,
    State,
    Symbol,
    TooLarge,
    Trace,
    TraceError,
    Trial,
    as_trace_errors,
    audit,
    catch_refusals,
    extreme_folds,
    from_nodes,
    is_users,
    parameter_columns,
    plan_of,
    require_guards,
    to_nodes,
    trace,
    verify,
)
from ..results.measures import Series, signal_of, squared_norm
from ..wiring.structure import flatten_block, given_arguments, layout_of
from .parameters import Construction, Group
from .recording import Recording
from .variation import Indices, Trials

_MAX_CHECKED = 24  # the most trials that are checked because of their arguments


class SpotChecks:
    """Verifies one trace against the real blocks of a few trials.

    A trial's place is its position in `members`. A trial is checked either whole, or only in the user's
    blocks.
    """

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
        # Take the extremes from each argument in turn, so that one with many elements can't take every check.
        extreme = [place for turn in zip_longest(*by_argument) for place in turn if place is not None]
        places = dict.fromkeys([0, *extreme, len(members) - 1, len(members) // 2])
        self._places = list(places)[:_MAX_CHECKED]
        # Our own blocks treat all elements of an argument alike, so two whole checks for each argument
        # suffice.
        self._whole = self._places[: 1 + 2 * len(by_argument)]

    def before_the_run(self) -> None:
        """Verify the first trial, and those with extreme arguments. Raise a TraceError if one differs."""
        verify(self.trace, list(self._chosen(self._whole, self._places).values()), self._steps)

    def after_the_run(self, batch: Batch, metrics: int) -> None:
        """Verify the same trials and those with extreme outcomes, at states that the run visited.

        The extreme outcomes are the first and last trials to blow up, and the highest and lowest of each
        fold. The first `metrics` folds are the metrics' totals. The others are the extremes of the inputs to
        the user's code.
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
        """Return the trials to check, by place. `for_users_code` is ignored if the trace has none."""
        places = [*whole, *for_users_code] if self.trace.user_blocks else whole
        return {place: self._trial(place)._replace(whole=place in whole) for place in dict.fromkeys(places)}

    def _trial(self, place: int) -> Trial:
        if place not in self._built:
            trial = int(self._members[place])
            parameters = {node: values[trial] for node, values in self.trace.graph.parameters.items()}
            number = int(self._trials.numbers[trial])
            self._built[place] = Trial(self._trials.network_of(trial), self._seed, number, parameters)
        return self._built[place]


class Part(NamedTuple):
    """A batch of the trials that share one structure, ready to run."""

    batch: Batch
    members: Indices
    checks: SpotChecks | None  # None if the plan passed its checks in an earlier study


class _CachedPlan(NamedTuple):
    """A plan that has passed its checks, and what is needed to give it another study's values."""

    plan: Plan
    given: list[int]  # the nodes of the seed, the trial's number and each element of the varied arguments
    branches: list[Branches]


# Plans of networks that hold only hotloop's code. Other values that take the same paths through the
# constructors can't make a plan wrong, so it isn't checked again. A user's function is traced afresh every
# time, since it may read a global that has changed.
_plans: LRUCache[_CachedPlan] = LRUCache()


@as_trace_errors()
def parts_of(trials: Trials, recording: Recording, seed: int) -> list[Part]:
    """Return a batch for each structure among the trials. Raise a TraceError if they can't be compiled."""
    cache_key, steps = _cache_key(trials, recording), recording.steps
    noise = [np.broadcast_to(float(seed), len(trials)), trials.numbers.astype(float)]
    if (known := _plans.get(cache_key)) is not None:
        parameters = dict(zip(known.given, noise + _given_values(trials), strict=True))
        if all(each.covers(parameters, len(trials)) for each in known.branches):
            return [Part(Batch(known.plan, parameters, len(trials), steps), np.arange(len(trials)), None)]

    graph = Graph()
    key, number = (Symbol(graph, graph.parameter(each)) for each in noise)
    construction = Construction(trials, graph)

    def checked(group: Group) -> SpotChecks:
        trials.network_of(int(group.members[0])).checked_steps(steps, steps)
        graph.guards = {}  # The groups share a graph, but each has its own guards.
        traced = trace(group.network, graph, key, number, steps)
        checks = SpotChecks(traced, trials, group.members, seed, steps)
        checks.before_the_run()
        return checks

    def planned(numbers_only: bool) -> tuple[list[Group], list[SpotChecks]]:
        groups = construction.groups(numbers_only)
        return groups, list(map(checked, groups))

    try:
        try:
            groups, checks = planned(numbers_only=False)
        except TraceError as error:
            # A constructor may behave differently on symbols, if it tests an argument's type or stores the
            # result of a comparison. Then build the blocks from plain numbers.
            looked = isinstance(error, Mismatch) or any(each.looked for each in construction.branches)
            if not looked or isinstance(error, TooLarge):
                raise
            groups, checks = planned(numbers_only=True)
    except (TraceError, ValueError):
        trials.check(0, steps)  # If `vary` is at fault, raise the clearer error that names its key.
        raise
    plans = [_plan(each.trace, recording) for each in checks]
    if len(groups) == 1 and not construction.one_by_one:
        cached = _CachedPlan(plans[0], [key.node, number.node, *construction.given], construction.branches)
        checks[0].once_passed = partial(_cache_plan, cache_key, cached, graph)

    def parameters_of(group: Group) -> dict[int, Array]:
        if len(groups) == 1:
            return graph.parameters
        return {node: values[group.members] for node, values in graph.parameters.items()}

    return [
        Part(Batch(plan, parameters_of(group), len(group.members), steps), group.members, each)
        for plan, group, each in zip(plans, groups, checks, strict=True)
    ]


def _cache_plan(cache_key: Hashable | None, cached: _CachedPlan, graph: Graph) -> None:
    # Drop this study's values, so that the cache doesn't keep them alive.
    graph.parameters = dict.fromkeys(graph.parameters, np.empty(0))
    _plans.put(cache_key, cached, graph)


def _cache_key(trials: Trials, recording: Recording) -> Hashable | None:
    """Return a key for all that a plan depends on, or None if a block or a measure has a user's code."""
    blocks = trials.network.blocks
    splits = [
        *map(flatten_block, blocks.values()),
        *(flatten_block(blocks[n], given_arguments) for n in trials.by_block()),
    ]
    measures = tuple(recording.measures)
    if not all(each.ours for each in splits) or any(is_users(type(each)) for each in measures):
        return None
    data = tuple((each.structure, each.numbers) for each in splits)
    varied = tuple((a.block, a.path, a.values.shape[1:], a.values.dtype) for a in trials.arguments)
    return layout_of(trials.network), data, varied, measures, recording.steps


def _given_values(trials: Trials) -> list[Array]:
    """Return each trial's value of each element of the varied arguments, in the order of their nodes."""
    columns: list[Array] = []
    for arguments in trials.by_block().values():
        for each in arguments:
            columns.extend(parameter_columns(each.spread(each.values)))
    return columns


def _plan(traced: Trace, recording: Recording) -> Plan:
    """Return the plan that outputs the recorded series and folds the metrics of a traced step."""
    graph, steps = traced.graph, recording.steps

    def square(signal: str) -> Any:
        return squared_norm(from_nodes(graph, traced.signals[signal], (-1,)))

    def nodes(series: Series) -> list[int]:
        return (
            traced.signals[series]
            if isinstance(series, str)
            else to_nodes(graph, np.sqrt(square(signal_of(series))))
        )

    folds = []
    k: Any = Symbol(graph, traced.step)
    for metric, covered in recording.metrics.items():
        total: Any = Symbol(graph, graph.leaf("state"))
        with catch_refusals():  # a user may have written the metric
            following = metric.fold(total, square(str(metric.signal)), k)
        if len(covered) <= steps:
            following = np.where((k >= covered.start) & (k < covered.stop), following, total)
        folds.append(State(total.node, graph.constant(0), *to_nodes(graph, following)))
    return plan_of(traced, list(map(nodes, recording.series)), [*folds, *extreme_folds(traced)])


def _extremes(rows: Iterable[Array]) -> list[int]:
    """Return the indices of the highest and the lowest value in each row, ignoring NaN."""
    places = []
    for row in rows:
        known = np.flatnonzero(~np.isnan(row))
        if len(known):
            places += [int(known[row[known].argmax()]), int(known[row[known].argmin()])]
    return places
