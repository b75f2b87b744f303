"""Finding a diagram's adaptive loops: the plant, reference model, tuner and control of each.

A loop is found from its *error block*, which takes a state and a reference state and gives a tracking error.
Four searches start there:

1. Back from the reference state, to the reference model.
2. Back from the state, through any integrator, observer or sensor, to the plant.
3. Onward from the error, along errors and estimates, to the filter, the tuner and the control law.
4. Back from the plant's control input, through any actuator or delay, to the control law.

The searches go by the wires and by the kinds of the ports, so they find users' own blocks too. They need no
shapes and no order of evaluation, and they stop at an input that has no wire. So they also work on an
unfinished diagram, by way of `unchecked_network`.

`loops_of` returns every loop, even a plain feedback loop that is only compared with a reference model.
`adaptive_loops` returns those that have estimates, by name.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

from hotloop.blocks import Block, Kind, Role
from hotloop.blocks.core.declarations import rearranges, role_of
from hotloop.blocks.delay_model import believed_steps

from . import checking
from .network import Network
from .roles import MEASURED_KINDS, LoopBlocks, gives_estimates, is_observer, is_plant, takes_estimates
from .shapes import Shapes
from .wires import Blocks, End, Wires, owner_of, ports_of_kind

_LEARNING_KINDS = (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR, Kind.PARAMETERS)


class ControlPath(NamedTuple):
    """The path from the control that the controller believes is applied, to the plant."""

    believed: str  # the signal: the control law's output, or that of an actuator that hedges
    unknown: list[str]  # the blocks between that signal and the plant, which the controller doesn't know of


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveLoop(LoopBlocks):
    """One loop in which a plant is compared with a reference model. It gives blocks and signals by name."""

    error: str  # the signal of the tracking error
    reference: str  # the signal of the reference model's state
    measured: tuple[str, ...]  # the signals from the plant's state or output to the error block's input
    learning_blocks: frozenset[str]  # those from the error block to the control law, and the regressor's
    has_estimates: bool  # whether one of the learning blocks gives estimates, even fixed ones

    @property
    def error_block(self) -> str:
        """The block that computes the tracking error."""
        return owner_of(self.error)

    @property
    def reference_model(self) -> str:
        """The block that gives the reference state."""
        return owner_of(self.reference)

    @property
    def measuring_blocks(self) -> list[str]:
        """The plant, and then any sensors, observers and integrators on the way to the error block."""
        return [owner_of(signal) for signal in self.measured]

    @property
    def plant(self) -> str:
        """The block where the measurement begins."""
        return owner_of(self.measured[0])

    @property
    def described(self) -> str:
        """The plant's true signal that the model describes: its state or output, or a selection from that."""
        selected = takewhile(lambda each: rearranges(self.network.blocks[owner_of(each)]), self.measured[1:])
        return [self.measured[0], *selected][-1]

    @property
    def integrators(self) -> list[str]:
        """The blocks that append integrals to the measured state."""
        return [name for name in self.measuring_blocks if self.network.blocks[name].role is Role.INTEGRAL]

    @property
    def is_observed(self) -> bool:
        """True if the error block gets its state from an observer."""
        return any(is_observer(self.network.blocks[name]) for name in self.measuring_blocks)

    @property
    def dt(self) -> float:
        """The time between two of the loop's tracking errors."""
        return self.network.blocks[self.error_block].dt

    @property
    def prediction_error(self) -> str | None:
        """The signal of the filter's prediction error, or None unless the loop has exactly one filter.

        A supervisor gives a prediction error too. It isn't counted, since it also gives estimates.
        """
        network = self.network
        estimators = [name for name, block in network.blocks.items() if gives_estimates(block)]
        ends = [owner_of(self.measured[-1]), self.reference_model, *estimators]
        found = []
        for name, block in network.blocks.items():
            ports = ports_of_kind(block, "output", Kind.PREDICTION_ERROR)
            if ports and self.error_block in network.upstream([name], stop_at=ends):
                found.append(f"{name}.{ports[0]}")
        return found[0] if len(found) == 1 else None

    @property
    def control_path(self) -> ControlPath | None:
        """The path of the control to the plant, or None if it can't be followed.

        It is followed back from the plant, as far as a block that takes estimates or whose shortfall is used,
        or a signal that goes to a model of the dead time.
        """
        network = self.network
        used = {source for sources in network.sources.values() for source in sources.values()}
        beliefs = [name for name, block in network.blocks.items() if believed_steps(block) is not None]
        believed = {control_into(network, name) for name in beliefs}
        unknown: list[str] = []
        for signal in controls_behind(network, control_into(network, self.plant)):
            name = owner_of(signal)
            if name == self.plant:
                break
            block = network.blocks[name]
            hedges = any(f"{name}.{port}" in used for port in ports_of_kind(block, "output", Kind.SHORTFALL))
            if hedges or signal in believed or takes_estimates(block):
                return ControlPath(signal, unknown)
            unknown.insert(0, name)
        return None


def loops_of(network: Network) -> list[AdaptiveLoop]:
    """Return a loop for each error block whose two states are wired, in the order of those blocks."""
    loops = []
    links = _learning_links(network)
    for name, block in network.blocks.items():
        errors = ports_of_kind(block, "output", Kind.TRACKING_ERROR)
        if len(errors) == 1:
            state = _only_source(network, name, Kind.STATE)
            reference = _only_source(network, name, Kind.REFERENCE_STATE)
            if state is not None and reference is not None:
                loops.append(_loop(network, End(name, errors[0]), state, reference, links))
    if len(loops) < 2:
        return loops
    owned = frozenset(name for loop in loops for name in loop.own_blocks)
    return [replace(loop, blocks_of_other_loops=owned - loop.own_blocks) for loop in loops]


def adaptive_loops(network: Network) -> dict[str, AdaptiveLoop]:
    """Return the loops that have estimates, sorted by name.

    The loops are named after their subsystems. If that doesn't tell them all apart, they are named after
    their plants, or failing that after their error blocks.
    """
    loops = [loop for loop in loops_of(network) if loop.has_estimates]
    by_subsystem = {path: loop for loop in loops if (path := _common_subsystem(loop.own_blocks))}
    by_plant = {loop.plant: loop for loop in loops}
    by_error_block = {loop.error_block: loop for loop in loops}
    named = next(each for each in (by_subsystem, by_plant, by_error_block) if len(each) == len(loops))
    return dict(sorted(named.items()))


def unchecked_network(blocks: Blocks, wires: Wires) -> Network:
    """Return flat blocks and wires, which may be unfinished, as a network that can be searched but not run.

    Its `sources` leave out the inputs that have no wire. Its blocks aren't placed or ordered, its signals
    have only the shapes that their ports declare, and its dt is NaN.
    """
    sources: dict[str, dict[str, str]] = {name: {} for name in blocks}
    for name, block in blocks.items():
        for port in block.inputs:
            if End(name, port) in wires:
                sources[name][port] = str(wires[End(name, port)])
    return Network(math.nan, blocks, sources, checking.signal_ports(blocks, wires, Shapes(blocks)))


# Searches that start from any block. They serve diagrams that have no error block too.


def control_into(network: Network, name: str) -> str | None:
    """Return the signal that a block takes as its control, or None if that is ambiguous.

    An input that declares the kind is preferred, then one that is wired to a control, then the only input.
    """
    sources = network.sources[name].values()
    wired = [source for source in sources if network.signals[source].kind is Kind.CONTROL]
    found = _sources_of_kind(network, name, Kind.CONTROL) or wired or list(sources)
    return found[0] if len(found) == 1 else None


def controls_behind(network: Network, control: str | None) -> Iterator[str]:
    """Yield a control signal, then the control into the block that gives it, and so on backwards.

    The chain ends at a block whose control is ambiguous, or where it would repeat.
    """
    seen = set()
    while control is not None and control not in seen:
        seen.add(control)
        yield control
        control = control_into(network, owner_of(control))


def observer_before(network: Network, signal: str | None) -> str | None:
    """Return the observer behind a tracking error or a state, or None if there is none.

    The search follows only inputs that are declared as states. Unlike `AdaptiveLoop.measured`, it doesn't
    pass an untyped block such as a gain, after which the signal may no longer be the observer's estimate.
    """
    visited = set()
    while signal is not None and (name := owner_of(signal)) in network.blocks and name not in visited:
        if is_observer(network.blocks[name]):
            return name
        visited.add(name)
        states = ports_of_kind(network.blocks[name], "input", Kind.STATE)
        signal = network.sources[name].get(states[0]) if states else None
    return None


def plants_in(network: Network) -> list[str]:
    """Return the blocks, other than observers, that are driven by a control and can be measured.

    Unlike `is_plant`, this goes by the kinds that the signals have as wired. So it finds a plant with untyped
    ports, and passes over one that no control reaches.
    """
    return [
        name
        for name, block in network.blocks.items()
        if controls_into(network, name) and measurements_of(network, name) and not is_observer(block)
    ]


def controls_into(network: Network, name: str) -> list[str]:
    """Return every signal into a block that is a control as wired, or that enters at a control input."""
    inputs = network.blocks[name].inputs
    return [
        source
        for port, source in network.sources[name].items()
        if Kind.CONTROL in (inputs[port].kind, network.signals[source].kind)
    ]


def measurements_of(network: Network, plant: str) -> list[str]:
    """Return the plant's outputs y on which a loop is closed. If there are none, return its states."""
    outputs = outputs_of_kind(network, plant, Kind.OUTPUT)
    fed_back = {loop.measured[0] for loop in loops_of(network)} if outputs else set()
    return [signal for signal in outputs if signal in fed_back] or outputs_of_kind(network, plant, Kind.STATE)


def outputs_of_kind(network: Network, name: str, kind: Kind) -> list[str]:
    """Return the signals out of a block that have a kind as wired."""
    signals = (f"{name}.{port}" for port in network.blocks[name].outputs)
    return [signal for signal in signals if network.signals[signal].kind is kind]


# The steps of `loops_of`.


def _loop(
    network: Network, error: End, state: str, reference_state: str, links: dict[str, list[str]]
) -> AdaptiveLoop:
    """Return the loop of the error block that takes these two signals. `links` is from `_learning_links`."""
    reference, measured = _reference_origin(network, reference_state), _chain_from_plant(network, state)
    learning, waiting = set(), [error.block]
    while waiting:
        name = waiting.pop()
        if name not in learning:
            learning.add(name)
            waiting += links[name]
    has_estimates = any(gives_estimates(network.blocks[name]) for name in learning)
    own = set()
    if has_estimates:  # Any other loop claims no blocks, so that it takes none away from an adaptive one.
        reached = learning.union(map(owner_of, (reference, *measured)))
        own = {owner_of(measured[0]), *(n for n in reached if _belongs_to_a_loop(network.blocks[n]))}
    return AdaptiveLoop(
        network,
        frozenset(own),
        error=str(error),
        reference=reference,
        measured=measured,
        learning_blocks=frozenset(learning),
        has_estimates=has_estimates,
    )


def _learning_links(network: Network) -> dict[str, list[str]]:
    """Return a map from each block's name to the blocks that `_loop` visits next as learning blocks.

    It goes forwards along errors and estimates, and backwards along regressors.
    """
    links: dict[str, list[str]] = {name: [] for name in network.blocks}
    for name, block in network.blocks.items():
        for port, source in network.sources[name].items():
            giver, output = End.parse(source)
            if giver not in network.blocks:  # a study feeds this signal in from outside
                continue
            given, taken = network.blocks[giver].outputs[output].kind, block.inputs[port].kind
            may_take = taken in _LEARNING_KINDS or (taken is Kind.ANY and role_of(block) is None)
            if may_take and (given in _LEARNING_KINDS or given is Kind.ANY):
                links[giver].append(name)
            if Kind.REGRESSOR in (taken, network.signals[source].kind):
                links[name].append(giver)
    return links


def _chain_from_plant(network: Network, signal: str) -> tuple[str, ...]:
    """Return the shortest chain of signals from a plant to `signal`, with the plant's first.

    The search goes back through sensors and the like. If it meets no plant, as when the plant's ports are
    untyped, the chain begins where the typed inputs end.
    """
    path: tuple[str, ...] = (signal,)
    typed_only = path
    waiting, seen = deque([path]), {signal}
    while waiting:
        path = waiting.popleft()
        name = owner_of(path[0])
        if name not in network.blocks or is_plant(network.blocks[name]):
            return path
        for port, source in network.sources[name].items():
            declared, wired = network.blocks[name].inputs[port].kind, network.signals[source].kind
            is_typed = declared in MEASURED_KINDS
            may_be_measured = declared is Kind.ANY and wired in (*MEASURED_KINDS, Kind.ANY)
            if source not in seen and (is_typed or may_be_measured):
                seen.add(source)
                waiting.append((source, *path))
                if is_typed and path == typed_only:
                    typed_only = (source, *path)
    return typed_only


def _reference_origin(network: Network, signal: str) -> str:
    """Follow a signal back through blocks with one input, and return the output of a reference model.

    That is a block that declares a reference state. Return the signal itself if the search meets none.
    """
    found, passed = signal, set()
    while (name := owner_of(found)) not in passed:
        passed.add(name)
        if ports_of_kind(network.blocks[name], "output", Kind.REFERENCE_STATE):
            return found
        if len(network.sources[name]) != 1:
            break
        (found,) = network.sources[name].values()
    return signal


def _sources_of_kind(network: Network, name: str, kind: Kind) -> list[str]:
    """Return the signals that feed those inputs of a block that declare a kind."""
    sources = network.sources[name]
    return [sources[port] for port in ports_of_kind(network.blocks[name], "input", kind) if port in sources]


def _only_source(network: Network, name: str, kind: Kind) -> str | None:
    """Return the signal into a block's input of a kind, or None unless it has one such input, with a wire."""
    ports = ports_of_kind(network.blocks[name], "input", kind)
    return network.sources[name].get(ports[0]) if len(ports) == 1 else None


def _belongs_to_a_loop(block: Block) -> bool:
    """Return True if a block declares a role, or gives estimates or a tracking error."""
    gives_error = bool(ports_of_kind(block, "output", Kind.TRACKING_ERROR))
    return role_of(block) is not None or gives_estimates(block) or gives_error


def _common_subsystem(paths: Iterable[str]) -> str | None:
    """Return the path of the innermost subsystem that holds all these blocks, or None if none does."""
    levels = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels)) or None
