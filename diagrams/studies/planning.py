"""Compiling a study: its trials' blocks, and the measures that it keeps."""

from collections.abc import Hashable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler.batch import Batch
from ..compiler.graph import Graph
from ..compiler.plan import Plan
from ..compiler.symbols import Symbol, from_nodes, to_nodes
from ..compiler.tracing import State, TraceError, trace
from ..compiler.verification import Mismatch, verify
from ..results.measures import Series, signal_of, squared_norm
from ..wiring.network import Network
from .parameters import Group, parameter_columns, symbolic_groups
from .recording import Recording
from .structure import is_all_ours
from .variation import Indices, Trials


class _Remembered(NamedTuple):
    question: Hashable
    plan: Plan
    parameters: list[int]


# The last plan of each network that has no code but ours. A user's function is traced afresh every
# time, since it may read a global that has changed.
_plans: WeakKeyDictionary[Network, _Remembered] = WeakKeyDictionary()


def batches_for(trials: Trials, recording: Recording, seed: int) -> tuple[list[Batch], list[Indices]]:
    """A batch for each structure among the trials, and the trials in each."""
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
        return [Batch(known.plan, dict(zip(known.parameters, given, strict=True)), len(trials))], [
            np.arange(len(trials))
        ]

    graph = Graph()
    number = Symbol(graph, graph.parameter(given[0]))

    def planned(numbers_only: bool) -> tuple[list[Group], list[Plan]]:
        groups = symbolic_groups(trials, graph, numbers_only)
        return groups, [_plan(trials, group, graph, recording, seed, number) for group in groups]

    try:
        try:
            groups, plans = planned(numbers_only=False)
        except Mismatch:  # a constructor may have looked at its argument's type
            groups, plans = planned(numbers_only=True)
    except (TraceError, ValueError):
        trials.check(0, recording.steps)  # a fault in `vary` is better told by its key
        raise
    parameters, graph.parameters = graph.parameters, {}  # a remembered plan mustn't keep them alive
    only_stored = groups[0].only_stored and len(parameters) == len(given)
    if only_stored and is_all_ours(dict(trials.network.blocks)):
        _plans[trials.network] = _Remembered(question, plans[0], list(parameters))

    def of(group: Group) -> dict[int, Array]:
        return (
            parameters
            if len(groups) == 1
            else {node: values[group.members] for node, values in parameters.items()}
        )

    batches = [Batch(plan, of(group), len(group.members)) for plan, group in zip(plans, groups, strict=True)]
    return batches, [group.members for group in groups]


def _plan(
    trials: Trials, group: Group, graph: Graph, recording: Recording, seed: int, number: Symbol
) -> Plan:
    steps, members = recording.steps, group.members
    trials.network_of(int(members[0])).checked_steps(steps, steps)
    traced = trace(group.network, graph, seed, number, steps)
    for trial in sorted({int(members[place]) for place in (0, len(members) // 2, -1)}):
        verify(traced, trials.network_of(trial), seed, int(trials.numbers[trial]), trial, steps)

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
        following = metric.fold(total, square(metric.signal), k)
        if len(covered) <= steps:
            following = np.where((k >= covered.start) & (k < covered.stop), following, total)
        folds.append(State(total.node, graph.constant(0), *to_nodes(graph, following)))
    return Plan(traced, list(map(nodes, recording.series)), folds)
