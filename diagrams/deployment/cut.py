"""The controller of a loop: what is left without its plant and its command."""

import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.ports import shape_text

from ..wiring.diagram import Diagram, network_of, opened
from ..wiring.editing import find_place
from ..wiring.nesting import Opened
from ..wiring.network import Network, label, owner_of
from ..wiring.parts import is_observer, is_plant, loops_of
from ..wiring.wires import WiringError, ports_of_kind

Names = str | Iterable[str]


@dataclass(frozen=True)
class Cut:
    """The blocks that the control depends on, and the signals at their edge, which x, r and u stack."""

    network: Network
    x: tuple[str, ...]
    r: tuple[str, ...]
    u: tuple[str, ...]
    into_plant: tuple[str, ...]  # the plant's inputs, which are u unless the user named other signals
    whole: Network

    @property
    def shape_of_u(self) -> tuple[int, ...]:
        """A stack is flat, and one signal keeps its shape."""
        return self.network.shape(self.u[0]) if len(self.u) == 1 else (-1,)

    def layout(self, signals: Iterable[str]) -> str:
        """What a stack of signals holds, in words."""
        return ", then ".join(f"{each} [{shape_text(self.network.shape(each))}]" for each in signals)


def command_of(network: Network) -> str:
    """The signal of the block where the command begins."""
    feeders = [owner_of(source) for source in network.commands_into(network.blocks)]
    sources = [n for n in network.upstream(feeders or network.blocks) if not network.blocks[n].inputs]
    typed = [n for n in sources if _signals_out(network, n, Kind.COMMAND)]
    name = _only(typed or sources, "command")
    return _one_output(name, network.blocks[name])


def cut(
    diagram: Diagram, plant: Names | None, command: Names | None, control: Names | None, keep: Names = ()
) -> Cut:
    """Cut a loop. Blocks that aren't named are found by the kinds of their signals."""
    network, flat = network_of(diagram), opened(diagram)
    plant = _only_plant(network) if plant is None else plant
    physical, firmware = _blocks_in(flat, listed(plant, "plant")), _blocks_in(flat, listed(keep, "keep", 0))
    if both := [name for name in physical if name in firmware]:
        raise WiringError(f"{both[0]!r} can't be in both plant= and keep=")
    if command is None:
        r = [command_of(network)]
    else:
        named = listed(command, "command")
        r = network.checked_signals(_one_output(name, find_place(flat, name).block) for name in named)
    commanding = [owner_of(signal) for signal in r]
    if isinstance(plant, str) and plant in network.blocks:
        u, x = _edge_of_one(network, plant)
    else:
        u, x = _controls_into(network, physical, commanding), []
    into_plant = u
    if control is not None:
        u = network.checked_signals(listed(control, "control"))
    if not u:
        raise WiringError(f"no control enters {physical} from the other blocks; name it with control=")

    sides = Sides(network, [owner_of(signal) for signal in u], physical, commanding)
    for doubt in sides.doubts(firmware):
        # The first release built such a block in, so a call that it could have been given only warns.
        if firmware or not isinstance(plant, str) or _has_subsystems_or_rates(flat, network):
            raise WiringError(doubt)
        warnings.warn(f"{doubt}. Until then it is built in", stacklevel=3)
    x = _measured(network, sides.kept, physical, x)
    for signal in (*x, *r, *u):
        if len(network.shape(signal)) > 1 and max(len(x), len(r), len(u)) > 1:
            raise WiringError(
                f"only vectors can be stacked, but {signal} is {shape_text(network.shape(signal))}"
            )
    controller = network.without(set(network.blocks) - set(sides.kept))
    if obstacle := controller.obstacle("why_not_stepped", "stepped"):
        raise WiringError(obstacle)
    return Cut(controller, tuple(x), tuple(r), tuple(u), tuple(into_plant or u), network)


def _has_subsystems_or_rates(flat: Opened, network: Network) -> bool:
    is_nested = any(place.holders for place in flat.places.values())
    return is_nested or any(block._placed_every > 1 for block in network.blocks.values())


def _measured(network: Network, kept: list[str], physical: list[str], state: list[str]) -> list[str]:
    """The physical outputs that the controller needs. Of a plant that is one block, only its state."""
    needed = {source: name for name in kept for source in network.sources[name].values()}
    outputs = [f"{name}.{port}" for name in physical for port in network.blocks[name].outputs]
    measured = [signal for signal in outputs if signal in needed]
    for signal in measured:
        if state and signal not in state:
            raise WiringError(
                f"{needed[signal]} needs {signal}, but of the plant only {state[0]} is passed in. To stack "
                f"all that is needed in x, pass plant={physical}"
            )
    if not state and not measured:
        raise WiringError(f"the control depends on no output of {physical}, so there is no x")
    return state or measured


def listed(names: Names, argument: str, least: int = 1) -> list[str]:
    """One name or several, as a list."""
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if isinstance(names, set | frozenset) and least and len(found) > 1:
        raise TypeError(f"the order of {argument} matters, so it must be a list, found a set")
    if len(found) < least or not all(isinstance(name, str) for name in found):
        raise TypeError(f"{argument} must be a name or a list of names, found {names!r}")
    return found


def _blocks_in(flat: Opened, names: list[str]) -> list[str]:
    """The named blocks, and those within the named subsystems."""
    found = []
    for name in names:
        find_place(flat, name)
        found += [path for path in flat.blocks if name in (path, *flat.places[path].holders)]
    return list(dict.fromkeys(found))


def _one_output(name: str, command: Block) -> str:
    if len(command.outputs) != 1:
        raise WiringError(f"the command, {name!r}, must have one output, found {list(command.outputs)}")
    return f"{name}.{next(iter(command.outputs))}"


def _only_plant(network: Network) -> str:
    plants = [
        name
        for name, block in network.blocks.items()
        if _signals_into(network, name, Kind.CONTROL)
        and _measurable(network, name)
        and not is_observer(block)
    ]
    if len(plants) > 1:
        raise WiringError(
            f"expected one block that is the plant, found {plants}; name it with plant=, or if several are "
            f"physical, all of them: plant={plants}"
        )
    return _only(plants, "plant")


def _edge_of_one(network: Network, plant: str) -> tuple[list[str], list[str]]:
    """The control and the state of a plant that is one block."""
    block = network.blocks[plant]
    controls = _signals_into(network, plant, Kind.CONTROL) or list(network.sources[plant].values())
    states = _measurable(network, plant) or [f"{plant}.{port}" for port in block.outputs]
    if len(controls) != 1 or len(states) != 1:
        raise WiringError(
            f"{label(plant, block)} must take one control and give one state, found {controls} and {states}. "
            f"To stack all that the controller gives and needs, pass plant={[plant]}"
        )
    return controls, states


def _controls_into(network: Network, physical: list[str], commanding: list[str]) -> list[str]:
    """What enters the physical blocks and depends on a command, as a link between two of them doesn't."""
    controls, others = [], []
    for name in physical:
        block = network.blocks[name]
        typed = ports_of_kind(block, "input", Kind.CONTROL)
        for port, source in network.sources[name].items():
            behind = network.upstream([owner_of(source)], stop_at=physical)
            learns = any(ports_of_kind(network.blocks[each], "input", Kind.PARAMETERS) for each in behind)
            if owner_of(source) in commanding or not (learns or set(behind) & set(commanding)):
                continue
            if port in typed or (not typed and block.inputs[port].kind is not Kind.COMMAND):
                controls.append(source)
            else:
                others.append(source)
    return list(dict.fromkeys(controls or others))


def _measurable(network: Network, name: str) -> list[str]:
    """A block's output if the loop is closed on that, or else its state."""
    on_the_way = {parts.measured[0] for parts in loops_of(network)}
    outputs = [signal for signal in _signals_out(network, name, Kind.OUTPUT) if signal in on_the_way]
    return outputs or _signals_out(network, name, Kind.STATE)


def _signals_into(network: Network, name: str, kind: Kind) -> list[str]:
    ports = network.blocks[name].inputs
    return [
        s for port, s in network.sources[name].items() if kind in (ports[port].kind, network.signals[s].kind)
    ]


def _signals_out(network: Network, name: str, kind: Kind) -> list[str]:
    signals = (f"{name}.{port}" for port in network.blocks[name].outputs)
    return [signal for signal in signals if network.signals[signal].kind is kind]


def _only(names: list[str], role: str) -> str:
    if len(names) != 1:
        raise WiringError(
            f"expected one block that is the {role}, found {names or 'none'}; name it with {role}="
        )
    return names[0]


class Sides:
    """A network's blocks, by which side of the cut they are on. `controls` are those that give u."""

    def __init__(
        self, network: Network, controls: list[str], physical: list[str], commands: list[str]
    ) -> None:
        self._network, self._controls, self._physical, self._commands = network, controls, physical, commands
        self._outside = {*physical, *commands}
        self.kept = network.upstream(controls, stop_at=self._outside)

    def doubts(self, firmware: Collection[str]) -> Iterator[str]:
        """Yield a message for each of the controller's blocks that may be physical, and isn't `firmware`."""
        plants = [parts.plant for parts in loops_of(self._network)]
        for name in self.kept:
            if name not in firmware and self._may_be_physical(name, plants):
                yield (
                    f"{label(name, self._network.blocks[name])} may be a part of the physical system, which "
                    f"doesn't belong in the controller. If it is, pass plant={[*self._physical, name]}, "
                    f"and its output is measured too. If the controller is to compute it, pass "
                    f"keep={[*firmware, name]}"
                )

    def _may_be_physical(self, name: str, plants: list[str]) -> bool:
        """A model of an actuator, or of a sensor of the innermost loop, is the controller's."""
        block = self._network.blocks[name]
        if not block.initial_state() or is_observer(block):
            return False
        behind = self._behind(name, self._outside)
        watches = self._only_watches(behind, self._physical)
        if name in plants and not watches:
            return True
        if is_plant(block):
            return watches or name in behind
        if block.departure:  # it says that it models an imperfection, as a delay does
            return False
        if inner_commands := self._givers_of_commands():
            driven = self._behind(name, {*self._outside, *self._controls})
            in_outer_loop = name in self._network.upstream(inner_commands, stop_at=self._outside)
            return in_outer_loop and self._only_watches(driven, [*self._physical, *self._controls])
        # With no kinds to go by, a cascade shows in that the plant is also fed back past this block.
        past_it = self._network.upstream(self._controls, stop_at={*self._outside, name})
        return watches and not block.feedthrough and not self._feeders(past_it).isdisjoint(self._physical)

    def _only_watches(self, behind: set[str], watched: list[str]) -> bool:
        return not behind.isdisjoint(watched) and behind.isdisjoint(self._commands)

    def _behind(self, name: str, ends: set[str]) -> set[str]:
        """All that feeds a block, as far back as these ends."""
        return self._feeders([name, *self._network.upstream(self._feeders([name]), stop_at=ends)])

    def _feeders(self, names: Iterable[str]) -> set[str]:
        return {owner_of(source) for name in names for source in self._network.sources[name].values()}

    def _givers_of_commands(self) -> list[str]:
        return [owner_of(signal) for signal in self._network.commands_into(self.kept)]
