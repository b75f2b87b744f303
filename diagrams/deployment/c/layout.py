"""Deciding which numbers an exported controller stores, in which struct, and in which C type.

Only the states that the control, the log or the estimates depend on are kept. Each becomes an array in the
state's struct. A long delay is stored as a ring buffer, so that a step needn't shift it. In a float export,
the values that decide when something switches in time stay in double.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Kind
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.symbolic import Array

from ...compiler import Graph, State, Trace
from ...network import owner_of
from ..controller import Controller, U
from ..learning import kept_as
from .syntax import comment, names
from .tunables import Parameter

Key = tuple[str, str]  # a block, and the name of a state or an output
_LOGGED = (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR)
_DISCONTINUOUS = {"floor", "ceil", "trunc", "rint", "fmod", "copysign", "lookup"}


class Field(NamedTuple):
    """A member of a struct."""

    name: str
    real: str
    shape: tuple[int, ...]  # () for a number, and otherwise it is an array
    size: int
    meaning: str

    def declaration(self) -> str:
        """Return the member's line in its struct."""
        meaning = comment(self.meaning)
        if not self.shape:
            return f"    {self.real} {self.name}; /* {meaning} */\n"
        return f"    {self.real} {self.name}[{self.size}]; /* {meaning}, {shape_text(self.shape)} */\n"

    def elements(self, struct: str) -> list[str]:
        """Return a C expression for each element. `struct` is the prefix, and ends in "." or "->"."""
        return [f"{struct}{self.name}[{i}]" for i in range(self.size)] if self.shape else [struct + self.name]


class SupervisorFields(NamedTuple):
    """A supervisor's two members of the struct of estimates.

    `memory` holds a copy of the gains, then the nominal gains, then the learnt states end to end. The first
    two let C refuse gains that were edited, and a memory that is blank or from another design.
    """

    gains: Field
    memory: Field
    last_gains: Field  # the state that `gains` is read from
    nominal: Array
    learnt: dict[str, Field]  # by the name of the state


class Ring(NamedTuple):
    """A ring buffer for a long delay, of which each step writes one row.

    Element i of the state `field` takes its next value `lags[i]` steps late.
    """

    field: str
    name: str  # of the ring, which is a field too
    real: str
    lags: list[int]

    def declaration(self) -> str:
        """Return the ring's line in the state's struct."""
        rows = f"{self.real} rows[{max(self.lags)}][{len(self.lags)}];"
        return f"    struct {{ int next; {rows} }} {self.name}; /* what is on its way to {self.field} */\n"

    def initial(self) -> list[str]:
        """Return the statements that fill the ring from the field, which must have been set."""
        ring = f"state->{self.name}"
        each = f"for (int j = 0; j < {max(self.lags)}; j++) for (int i = 0; i < {len(self.lags)}; i++)"
        return [f"{ring}.next = 0;", f"{each} {ring}.rows[j][i] = state->{self.field}[i];"]

    def advanced(self) -> list[str]:
        """Return the statements that push the field's new values, and replace them with those now due."""
        ring, field, rows = f"state->{self.name}", f"state->{self.field}", max(self.lags)
        lines = [
            f"for (int i = 0; i < {len(self.lags)}; i++) {ring}.rows[{ring}.next][i] = {field}[i];",
            f"{ring}.next = ({ring}.next + 1) % {rows};",
        ]
        for i, lag in enumerate(self.lags):
            row = f"{ring}.next" if lag == rows else f"({ring}.next + {rows - lag}) % {rows}"
            lines.append(f"{field}[{i}] = {ring}.rows[{row}][{i}];")
        return lines


class StructLayout:
    """The members of the structs: `states`, `parameters`, `log`, `estimates`, `supervisors` and `rings`.

    `roots` are the nodes that a step must compute. `doubles` are those that stay in double in a float export.
    """

    def __init__(
        self, controller: Controller, trace: Trace, parameters: Sequence[Parameter], real: str, rig: bool
    ) -> None:
        own = [signal for signal in trace.signals if owner_of(signal) in controller.blocks]
        logged = [signal for signal in own if rig and _is_logged(controller, signal)]
        learnt = _estimates(controller)
        self.roots = [*trace.signals[U], *trace.guards, *(n for each in logged for n in trace.signals[each])]
        kept = _needed_states(trace, self.roots, [*learnt.values(), *_supervisors_states(controller)])
        self.roots += [state.next_value for key in kept for state in trace.states[key]]

        arrays = [trace.states[key] for key in kept]
        arrays += [[State(node, node, node) for node in each.nodes] for each in parameters]
        self.doubles = _clock_nodes(trace.graph, self.roots, arrays)

        def fields(meanings: list[str], shapes: list[tuple[int, ...]], nodes: list[list[int]]) -> list[Field]:
            types = ["double" if each[0] in self.doubles else real for each in nodes]
            return list(map(Field, names(meanings), types, shapes, map(len, nodes), meanings))

        shapes, nodes = [trace.state_shapes[key] for key in kept], [_nodes(trace.states[key]) for key in kept]
        self.states = dict(zip(kept, fields([": ".join(key) for key in kept], shapes, nodes), strict=True))
        self.parameters = fields(
            [each.key for each in parameters],
            [each.value.shape for each in parameters],
            [each.nodes for each in parameters],
        )
        logs = fields(logged, list(map(controller.shape, logged)), [trace.signals[each] for each in logged])
        self.log = {signal: each._replace(real=real) for signal, each in zip(logged, logs, strict=True)}
        self.estimates = {
            key: self.states[state]._replace(name=name, real=real, meaning=".".join(key))
            for (key, state), name in zip(learnt.items(), names(map(" ".join, learnt)), strict=True)
        }
        self.supervisors = self._supervisors(controller, real)
        self.rings = self._rings(trace)

    @property
    def members_of_estimates(self) -> list[Field]:
        """Return the members of the struct of estimates, in order."""
        supervised = [field for each in self.supervisors.values() for field in (each.gains, each.memory)]
        return [*supervised, *self.estimates.values()]

    def leaves(self, trace: Trace, parameters: Sequence[Parameter]) -> dict[int, str]:
        """Return the C expression for each node that is a state or a parameter."""
        found: dict[int, str] = {}
        for key, field in self.states.items():
            found.update(zip(_nodes(trace.states[key]), field.elements("state->"), strict=True))
        for each, field in zip(parameters, self.parameters, strict=True):
            found.update(zip(each.nodes, field.elements("state->parameters."), strict=True))
        return found

    def _supervisors(self, controller: Controller, real: str) -> dict[str, SupervisorFields]:
        found, taken = {}, [field.name for field in self.estimates.values()]
        for name, learner in controller.learners.items():
            if learner.supervision is None:
                continue
            port, states, _, first = learner.supervision
            last_gains = self.states[name, kept_as(port)]
            learnt = {state: self.states[name, state] for state in states}
            nominal = np.zeros(0) if first is None else first.ravel()
            size = last_gains.size + nominal.size + sum(field.size for field in learnt.values())
            of_gains, of_memory = names([f"{name} {port}", f"{name} memory"], taken)
            taken += [of_gains, of_memory]
            gains = last_gains._replace(name=of_gains, real=real, meaning=f"{name}.{port}, the gains in use")
            memory = Field(of_memory, real, (size,), size, f"what {name} has learnt, to be kept as it is")
            found[name] = SupervisorFields(gains, memory, last_gains, nominal, learnt)
        return found

    def _rings(self, trace: Trace) -> list[Ring]:
        lags, constants = trace.lags, trace.graph.constants
        late = {key: field for key, field in self.states.items() if trace.states[key][0].node in lags}
        taken = [field.name for field in self.states.values()]
        rings = names((f"{field.name} ring" for field in late.values()), taken)
        return [
            Ring(field.name, name, field.real, [int(constants[lags[s.node]]) for s in trace.states[key]])
            for (key, field), name in zip(late.items(), rings, strict=True)
        ]


def _nodes(states: list[State]) -> list[int]:
    return [state.node for state in states]


def _is_logged(controller: Controller, signal: str) -> bool:
    """Return True for a tracking or prediction error, and for a supervisor's `Kind.INTERNAL` outputs."""
    kind, learner = controller.signals[signal].kind, controller.learners.get(owner_of(signal))
    return kind in _LOGGED or (kind is Kind.INTERNAL and learner is not None and bool(learner.supervision))


def _supervisors_states(controller: Controller) -> list[Key]:
    """Return the states that each supervisor's members of the struct of estimates are read from."""
    return [
        (name, state)
        for name, learner in controller.learners.items()
        if learner.supervision
        for state in (kept_as(learner.supervision.port), *learner.supervision.learnt)
    ]


def _estimates(controller: Controller) -> dict[Key, Key]:
    """Return the state that holds each output which can be restored.

    An output that is set together with another, as Ξ is with Θ, is left out. So is a supervised tuner's.
    """
    found: dict[Key, Key] = {}
    for name, learner in controller.learners.items():
        block = controller.blocks[name]
        following = {
            each for port in learner.memory for each in learner.companions(block, port) if each != port
        }
        for port, key in learner.memory.items():
            if port not in following and not learner.is_leaking(block, port):
                found[name, port] = name, key
    return found


def _needed_states(trace: Trace, roots: list[int], wanted: Iterable[Key]) -> list[Key]:
    """Return the wanted states and all that they or the roots depend on, in the trace's order.

    A state is one array in C, so it is kept whole if any of its elements is needed. That may bring in further
    states, so the search repeats until nothing is added.
    """
    following = {state.node: state.next_value for state in trace.scalars}
    kept = set(wanted)
    while True:
        needed = set(
            trace.graph.dependencies(
                [*roots, *(s.node for key in kept for s in trace.states[key])], following
            )
        )
        found = {key for key, each in trace.states.items() if not needed.isdisjoint(_nodes(each))}
        if found == kept:
            return [key for key in trace.states if key in kept]
        kept = found


def _clock_nodes(graph: Graph, roots: Iterable[int], states: Sequence[Sequence[State]]) -> set[int]:
    """Return the nodes to compute in double, so that rounding can't move a timed switch by a step.

    They are the truth values and `_DISCONTINUOUS` operations that depend on no input, and all that those are
    computed from, except constants. A timer in a block's state is thus included. Each of `states` is one
    array in C, so it is included whole or not at all.
    """
    following = {state.node: state.next_value for each in states for state in each}
    nodes = graph.dependencies([*roots, *following], following)
    users = defaultdict(list)
    for node in nodes:
        if not graph.is_leaf(node):
            for operand in graph.ops[node][1:]:
                users[operand].append(node)
    for state, source in following.items():
        users[source].append(state)
    # Find all that depends on an input. The list grows while it is walked.
    measured = [node for node in nodes if graph.ops[node][0] == "input"]
    seen = set(measured)
    for node in measured:
        fresh = [user for user in users[node] if user not in seen]
        seen.update(fresh)
        measured += fresh
    edges = [n for n in nodes if n not in seen and (graph.is_truth(n) or graph.ops[n][0] in _DISCONTINUOUS)]
    clock = set(graph.dependencies(edges, following))
    for each in states:
        if any(state.node in clock for state in each):
            clock.update(state.node for state in each)
    return clock - graph.constants.keys()
