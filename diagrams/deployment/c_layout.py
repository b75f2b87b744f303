"""Where an exported controller keeps each of its numbers."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hotloop.blocks import Kind
from hotloop.blocks.core.ports import shape_text

from ..compiler.tracing import State, Trace
from ..wiring.network import owner_of
from .c_clock import clock_nodes
from .c_delays import Ring
from .c_parameters import Parameter
from .c_text import comment, names
from .controller import Controller, U

Key = tuple[str, str]  # a block, and the name of a state or an output
_LOGGED = (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR)


class Field(NamedTuple):
    """A member of a struct."""

    name: str
    real: str
    shape: tuple[int, ...]  # () for a number, and otherwise it is an array
    size: int
    meaning: str

    def declaration(self) -> str:
        """A line of the struct."""
        meaning = comment(self.meaning)
        if not self.shape:
            return f"    {self.real} {self.name}; /* {meaning} */\n"
        return f"    {self.real} {self.name}[{self.size}]; /* {meaning}, {shape_text(self.shape)} */\n"

    def elements(self, struct: str) -> list[str]:
        """An expression for each number. `struct` ends in "." or "->"."""
        return [f"{struct}{self.name}[{i}]" for i in range(self.size)] if self.shape else [struct + self.name]


class Layout:
    """The state that the control needs, the tunable parameters, and for a rig the log and the estimates."""

    def __init__(
        self, controller: Controller, trace: Trace, parameters: Sequence[Parameter], real: str, rig: bool
    ) -> None:
        own = [signal for signal in trace.signals if owner_of(signal) in controller.blocks]
        logged = [signal for signal in own if rig and controller.signals[signal].kind in _LOGGED]
        learnt = _estimates(controller)
        self.roots = [*trace.signals[U], *trace.guards, *(n for each in logged for n in trace.signals[each])]
        kept = _needed_states(trace, self.roots, learnt.values())
        self.roots += [state.following for key in kept for state in trace.states[key]]

        arrays = [trace.states[key] for key in kept]
        arrays += [[State(node, node, node) for node in each.nodes] for each in parameters]
        self.doubles = clock_nodes(trace.graph, self.roots, arrays)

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
        self.rings = self._rings(trace)

    def leaves(self, trace: Trace, parameters: Sequence[Parameter]) -> dict[int, str]:
        """The C expression of each of a trace's states and parameters."""
        found: dict[int, str] = {}
        for key, field in self.states.items():
            found.update(zip(_nodes(trace.states[key]), field.elements("state->"), strict=True))
        for each, field in zip(parameters, self.parameters, strict=True):
            found.update(zip(each.nodes, field.elements("state->parameters."), strict=True))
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


def _estimates(controller: Controller) -> dict[Key, Key]:
    """Each output that can be restored, and its state. One that is set with another, as Ξ is, is left out."""
    found: dict[Key, Key] = {}
    for name, learner in controller.learners.items():
        block = controller.blocks[name]
        following = {
            each for port in learner.memory for each in learner.companions(block, port) if each != port
        }
        found |= {(name, port): (name, key) for port, key in learner.memory.items() if port not in following}
    return found


def _needed_states(trace: Trace, roots: list[int], wanted: Iterable[Key]) -> list[Key]:
    """Whole arrays, and all that those depend on."""
    following = {state.node: state.following for state in trace.scalars}
    kept = set(wanted)
    while True:
        needed = set(
            trace.graph.needed([*roots, *(s.node for key in kept for s in trace.states[key])], following)
        )
        found = {key for key, each in trace.states.items() if not needed.isdisjoint(_nodes(each))}
        if found == kept:
            return [key for key in trace.states if key in kept]
        kept = found
