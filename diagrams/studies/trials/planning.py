"""Compiling a study into batches that are ready to run.

The trials are grouped by structure (see `parameters.py`). Each group's network is traced once, and the
recorded series and the metrics' folds are added to the trace to make a plan.

To compare every trial with its real blocks would cost as much as running it uncompiled. So `StudyParameters`
compares a few trials before the run and a few after it, and picks those most likely to differ. A plan is
cached only after it has passed both rounds, and only if it holds no user's code.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ...compiler import (
    Batch,
    Branches,
    Graph,
    LRUCache,
    Mismatch,
    Parameters,
    Plan,
    TooLarge,
    Trace,
    TraceError,
    Trial,
    VerifiedStep,
    as_parameters,
    as_trace_errors,
    cache_key,
    catch_refusals,
    compile_step,
    from_nodes,
    parameter_columns,
    to_nodes,
)
from ...network import Network, flatten_block, given_arguments
from ...results import Metric, Series, signal_of, squared_norm
from ...support.users_code import is_users
from .parameters import Construction, Group
from .recording import Recording
from .variation import Indices, Trials

_MAX_CHECKED = 24  # the most trials that are checked because of their arguments


class StudyParameters(Parameters):
    """The parameters of one group of trials, and the choice of the trials to verify against their blocks.

    A trial's place is its position in the group. A trial is checked either whole, or only in the user's
    blocks. `seed` is the study's. `noise` has the graph's symbols for the seed and the trial's number.
    """

    def __init__(self, trials: Trials, group: Group, seed: int, graph: Graph, noise: list[Any]) -> None:
        super().__init__(graph, *noise)
        self.once_passed: Callable[[], None] = lambda: None
        self._trials, self._group, self._plain_seed = trials, group, seed
        members = group.members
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

    def on_symbols(self, network: Network) -> Network:
        return self._group.network

    def trials_to_verify(self, network: Network, traced: Trace) -> list[Trial]:
        """Return the trials to verify before the run: the first, and those with extreme arguments."""
        return list(self._chosen(traced, self._whole, self._places).values())

    def after_the_run(self, step: VerifiedStep, batch: Batch, recording: Recording) -> None:
        """Verify the same trials and those with extreme outcomes, at states that the run visited.

        The extreme outcomes are the first and last trials to blow up, and the highest and lowest of each
        fold. The first folds are the metrics' totals. The others are the extremes of the inputs to
        the user's code.
        """
        ends, metrics = batch.finite_steps, len(recording.metrics)
        survived = ends > recording.steps
        outcomes = [np.where(survived, np.nan, ends), *(np.where(survived, f, np.nan) for f in batch.folds)]
        whole = [*self._whole, *_extremes(outcomes[: 1 + metrics])]
        chosen = self._chosen(step.trace, whole, [*self._places, *_extremes(outcomes[1 + metrics :])])
        step.audit(batch, recording.steps, chosen)
        self.once_passed()

    def _chosen(self, traced: Trace, whole: list[int], for_users_code: list[int]) -> dict[int, Trial]:
        """Return the trials to check, by place.

        The places in `whole` are checked in all blocks. Those only in `for_users_code` are checked in the
        user's blocks, and are left out if there are no such blocks.
        """
        places = [*whole, *for_users_code] if traced.user_blocks else whole
        return {place: self._trial(place)._replace(whole=place in whole) for place in dict.fromkeys(places)}

    def _trial(self, place: int) -> Trial:
        if place not in self._built:
            trial = int(self._group.members[place])
            number = int(self._trials.numbers[trial])
            self._built[place] = Trial(self._trials.network_of(trial), self._plain_seed, number, trial)
        return self._built[place]


class Part(NamedTuple):
    """A batch of the trials that share one structure, ready to run."""

    batch: Batch
    members: Indices
    audit: Callable[[], None] | None  # to call after the run; None if an earlier study checked the plan


class _CompiledGroup(NamedTuple):
    members: Indices
    step: VerifiedStep
    checks: StudyParameters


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
    """Compile the trials, and return a `Part` for each structure. Raise a TraceError if that fails.

    A plan in `_plans` is reused if it covers these values. A new one is cached only when its `audit` passes.
    """
    key, steps = _study_key(trials, recording), recording.steps
    noise = [np.broadcast_to(float(seed), len(trials)), trials.numbers.astype(float)]
    if (known := _plans.get(key)) is not None:
        parameters = dict(zip(known.given, noise + _given_values(trials), strict=True))
        if all(each.covers(parameters, len(trials)) for each in known.branches):
            return [Part(Batch(known.plan, parameters, len(trials), steps), np.arange(len(trials)), None)]

    graph = Graph()
    symbols = [as_parameters(graph, each) for each in noise]
    construction = Construction(trials, graph)

    def compiled(group: Group) -> _CompiledGroup:
        trials.network_of(int(group.members[0])).checked_steps(steps, steps)
        checks = StudyParameters(trials, group, seed, graph, symbols)
        return _CompiledGroup(group.members, compile_step(trials.network, checks, steps), checks)

    try:
        try:
            groups = list(map(compiled, construction.groups(numbers_only=False)))
        except TraceError as error:
            # A constructor may behave differently on symbols, if it tests an argument's type or stores the
            # result of a comparison. Then build the blocks from plain numbers.
            looked = isinstance(error, Mismatch) or any(each.looked for each in construction.branches)
            if not looked or isinstance(error, TooLarge):
                raise
            groups = list(map(compiled, construction.groups(numbers_only=True)))
    except (TraceError, ValueError):
        trials.check(0, steps)  # If `vary` is at fault, raise the clearer error that names its key.
        raise
    plans = [_plan(each.step, recording) for each in groups]
    if len(groups) == 1 and not construction.one_by_one:
        given = [*(each.node for each in symbols), *construction.given]
        cached = _CachedPlan(plans[0], given, construction.branches)
        groups[0].checks.once_passed = partial(_cache_plan, key, cached, graph)

    parts = []
    for plan, (members, step, checks) in zip(plans, groups, strict=True):
        values = graph.parameters
        if len(groups) > 1:
            values = {node: each[members] for node, each in values.items()}
        batch = Batch(plan, values, len(members), steps)
        parts.append(Part(batch, members, partial(checks.after_the_run, step, batch, recording)))
    return parts


def _cache_plan(key: Hashable | None, cached: _CachedPlan, graph: Graph) -> None:
    # Drop this study's values, so that the cache doesn't keep them alive.
    graph.parameters = dict.fromkeys(graph.parameters, np.empty(0))
    _plans.put(key, cached, graph)


def _study_key(trials: Trials, recording: Recording) -> Hashable | None:
    """Return the network's cache key, extended by what the study varies and records.

    Return None if a block or a measure has a user's code.
    """
    network, measures = trials.network, tuple(recording.measures)
    of_step = cache_key(network, recording.steps, any_settings=False)
    # A varied block is built again, so its constructor's other arguments matter too.
    rebuilt = [flatten_block(network.blocks[name], given_arguments) for name in trials.by_block()]
    if of_step is None or not all(each.ours for each in rebuilt) or any(is_users(type(m)) for m in measures):
        return None
    arguments = tuple((each.structure, each.numbers) for each in rebuilt)
    varied = tuple((a.block, a.path, a.values.shape[1:], a.values.dtype) for a in trials.arguments)
    return of_step, arguments, varied, measures


def _given_values(trials: Trials) -> list[Array]:
    """Return each trial's value of each element of the varied arguments, in the order of their nodes."""
    columns: list[Array] = []
    for arguments in trials.by_block().values():
        for each in arguments:
            columns.extend(parameter_columns(each.spread(each.values)))
    return columns


def _plan(step: VerifiedStep, recording: Recording) -> Plan:
    """Return the plan that outputs the recorded series at each step, and accumulates the metrics."""
    traced, graph = step.trace, step.trace.graph

    def square(signal: str) -> Any:
        return squared_norm(from_nodes(graph, traced.signals[signal], (-1,)))

    def nodes(series: Series) -> list[int]:
        return (
            traced.signals[series]
            if isinstance(series, str)
            else to_nodes(graph, np.sqrt(square(signal_of(series))))
        )

    def next_total(metric: Metric, covered: range, total: Any, k: Any) -> Any:
        with catch_refusals():  # a user may have written the metric
            updated = metric.fold(total, square(str(metric.signal)), k)
        if len(covered) <= recording.steps:
            return np.where((k >= covered.start) & (k < covered.stop), updated, total)
        return updated

    folds = [step.fold(partial(next_total, *each)) for each in recording.metrics.items()]
    return step.plan(list(map(nodes, recording.series)), folds)


def _extremes(rows: Iterable[Array]) -> list[int]:
    """Return the indices of the highest and the lowest value in each row, ignoring NaN."""
    places = []
    for row in rows:
        known = np.flatnonzero(~np.isnan(row))
        if len(known):
            places += [int(known[row[known].argmax()]), int(known[row[known].argmin()])]
    return places
