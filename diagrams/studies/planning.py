"""Compiling a study: its trials' blocks, and the measures that it keeps."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler.audit import extreme_folds
from ..compiler.batch import Batch
from ..compiler.graph import Graph
from ..compiler.plan import Plan
from ..compiler.refusals import Mismatch, TraceError, as_trace_errors, refusing
from ..compiler.symbols import Symbol, from_nodes, to_nodes
from ..compiler.tracing import State, Trace, trace
from ..results.measures import Series, signal_of, squared_norm
from ..wiring.network import Network
from .parameters import Group, parameter_columns, symbolic_groups
from .recording import Recording
from .spot_checks import SpotChecks
from .variation import Indices, Trials


class Part(NamedTuple):
    """The trials of one structure, ready to run."""

    batch: Batch
    members: Indices
    checks: SpotChecks | None  # None if the plan passed them in an earlier study


class _Remembered(NamedTuple):
    question: Hashable
    plan: Plan
    parameters: list[int]


# The last plan of each network that has no code but ours, and whose constructors only store what is
# varied. Other numbers can't make it wrong, so it is not checked again. A user's function is traced
# afresh every time, since it may read a global that has changed.
_plans: WeakKeyDictionary[Network, _Remembered] = WeakKeyDictionary()


@as_trace_errors()
def parts_of(trials: Trials, recording: Recording, seed: int) -> list[Part]:
    """A batch for each structure among the trials."""
    given = [trials.numbers.astype(float)]
    given += [
        column
        for each in trials.by_block().values()
        for a in each
        for column in parameter_columns(a.spread(a.values))
    ]
    varied = tuple((each.key, each.values.shape[1:]) for each in trials.arguments)
    question = (varied, tuple(recording.measures), recording.steps, seed)
    if (known := _plans.get(trials.network)) is not None and known.question == question:
        batch = Batch(known.plan, dict(zip(known.parameters, given, strict=True)), len(trials))
        return [Part(batch, np.arange(len(trials)), None)]

    graph = Graph()
    number = Symbol(graph, graph.parameter(given[0]))

    def checked(group: Group) -> SpotChecks:
        trials.network_of(int(group.members[0])).checked_steps(recording.steps, recording.steps)
        traced = trace(group.network, graph, seed, number, recording.steps)
        graph.guards = {}  # they are this group's alone
        checks = SpotChecks(traced, trials, group.members, seed, recording.steps)
        checks.before_the_run()
        return checks

    def planned(numbers_only: bool) -> tuple[list[Group], list[SpotChecks]]:
        groups = symbolic_groups(trials, graph, numbers_only)
        return groups, list(map(checked, groups))

    try:
        try:
            groups, checks = planned(numbers_only=False)
        except Mismatch:  # a constructor may have looked at its argument's type
            groups, checks = planned(numbers_only=True)
    except (TraceError, ValueError):
        trials.check(0, recording.steps)  # a fault in `vary` is better told by its key
        raise
    plans = [_plan(each.trace, recording) for each in checks]
    first, parameters = checks[0].trace, graph.parameters
    if groups[0].only_stored and len(parameters) == len(given) and not first.foreign and not first.guards:
        remembered = _Remembered(question, plans[0], list(parameters))
        checks[0].once_passed = partial(_plans.__setitem__, trials.network, remembered)

    def of(group: Group) -> dict[int, Array]:
        if len(groups) == 1:
            return parameters
        return {node: values[group.members] for node, values in parameters.items()}

    return [
        Part(Batch(plan, of(group), len(group.members)), group.members, each)
        for plan, group, each in zip(plans, groups, checks, strict=True)
    ]


def _plan(traced: Trace, recording: Recording) -> Plan:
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
        with refusing():  # a user may have written the metric
            following = metric.fold(total, square(str(metric.signal)), k)
        if len(covered) <= steps:
            following = np.where((k >= covered.start) & (k < covered.stop), following, total)
        folds.append(State(total.node, graph.constant(0), *to_nodes(graph, following)))
    return Plan(traced, list(map(nodes, recording.series)), [*folds, *extreme_folds(traced)])
