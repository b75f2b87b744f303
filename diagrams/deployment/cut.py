"""Cutting a loop at its plant, to leave the controller.

`cut` finds the edges of the controller, unless the user names them:

1. The plant is the one block, other than an observer, that takes a control and gives a state or an output.
2. The command r comes from the source block that feeds the inputs of kind COMMAND.
3. The control u is the signal that enters the plant.
4. The controller is every block that u depends on, going back as far as the plant and the command. Blocks
   that only watch, such as scopes, drop out.
5. The measurement x is the plant's state or output. If the plant is a subsystem or a list of blocks, x is all
   of their outputs that the controller reads.

Step 4 would also take in any physical block that the user didn't name, such as the second plant of a cascade.
The controller would then simulate that block instead of measuring it. `PlantBoundary` looks for such blocks,
so that the user is asked which side each is on.
"""

import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.ports import shape_text

from ..network import (
    Network,
    WiringError,
    block_label,
    controls_into,
    is_observer,
    is_plant,
    loops_of,
    measurements_of,
    outputs_of_kind,
    owner_of,
    plants_in,
    ports_of_kind,
    takes_estimates,
)
from ..wiring import Diagram, FlatDiagram, find_place, flat_view, network_of

Names = str | Iterable[str]


@dataclass(frozen=True)
class Cut:
    """A loop's controller, and the signals at its edge.

    x, r and u each list the signals that are stacked, in order, into the vector of that name.
    """

    network: Network  # only the controller's blocks
    x: tuple[str, ...]
    r: tuple[str, ...]
    u: tuple[str, ...]
    into_plant: tuple[str, ...]  # the plant's inputs, which are u unless the user named other signals
    whole: Network  # the loop before it was cut

    @property
    def shape_of_u(self) -> tuple[int, ...]:
        """The shape in which u is returned: a single signal's own, or flat if several are stacked."""
        return self.network.shape(self.u[0]) if len(self.u) == 1 else (-1,)

    def layout(self, signals: Iterable[str]) -> str:
        """Return a description of a stack of signals, such as "a.x [2], then b.x [1]"."""
        return ", then ".join(f"{each} [{shape_text(self.network.shape(each))}]" for each in signals)


def command_of(network: Network) -> str:
    """Return the output of the source block where the command begins. Raise unless there is just one."""
    feeders = [owner_of(source) for source in network.commands_into(network.blocks)]
    sources = [n for n in network.upstream(feeders or network.blocks) if not network.blocks[n].inputs]
    typed = [n for n in sources if outputs_of_kind(network, n, Kind.COMMAND)]
    name = _only(typed or sources, "command")
    return _one_output(name, network.blocks[name])


def cut(
    diagram: Diagram, plant: Names | None, command: Names | None, control: Names | None, keep: Names = ()
) -> Cut:
    """Return a loop's controller. The arguments are those of `Stepper`, and None means "find it"."""
    network, flat = network_of(diagram), flat_view(diagram)
    plant = _only_plant(network) if plant is None else plant
    physical, firmware = _blocks_in(flat, listed(plant, "plant")), _blocks_in(flat, listed(keep, "keep", 0))
    both = [name for name in physical if name in firmware]
    if both:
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
        u, x = _controls_of_several(network, physical, commanding), []
    into_plant = u
    if control is not None:
        u = network.checked_signals(listed(control, "control"))
    if not u:
        raise WiringError(f"no control enters {physical} from the other blocks; name it with control=")

    boundary = PlantBoundary(network, [owner_of(signal) for signal in u], physical, commanding)
    for doubt in boundary.doubts(firmware):
        # The first release built such a block in. So a call that was valid then warns instead of raising.
        if firmware or not isinstance(plant, str) or _has_subsystems_or_rates(flat, network):
            raise WiringError(doubt)
        warnings.warn(f"{doubt}. Until then it is built in", stacklevel=3)
    x = _measured(network, boundary.kept, physical, x)
    for signal in (*x, *r, *u):
        if len(network.shape(signal)) > 1 and max(len(x), len(r), len(u)) > 1:
            raise WiringError(
                f"only vectors can be stacked, but {signal} is {shape_text(network.shape(signal))}"
            )
    controller = network.without(set(network.blocks) - set(boundary.kept))
    if obstacle := controller.stock_block_error(lambda block: block.why_not_stepped, "stepped"):
        raise WiringError(obstacle)
    return Cut(controller, tuple(x), tuple(r), tuple(u), tuple(into_plant or u), network)


def _has_subsystems_or_rates(flat: FlatDiagram, network: Network) -> bool:
    is_nested = any(place.parents for place in flat.places.values())
    return is_nested or any(placement_of(block).every > 1 for block in network.blocks.values())


def _measured(network: Network, kept: list[str], physical: list[str], state: list[str]) -> list[str]:
    """Return the signals of x: the outputs of physical blocks that the controller reads.

    `kept` lists the controller's blocks. If the plant is one block, `state` holds its one measured signal,
    and the controller may read no other. Otherwise `state` is empty.
    """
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
    """Return `names`, one string or several, as a list. Raise if it has fewer than `least`.

    `argument` is the parameter's name, for errors. A set of several is refused unless `least` is 0, since it
    has no order.
    """
    found = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if isinstance(names, set | frozenset) and least and len(found) > 1:
        raise TypeError(f"the order of {argument} matters, so it must be a list, found a set")
    if len(found) < least or not all(isinstance(name, str) for name in found):
        raise TypeError(f"{argument} must be a name or a list of names, found {names!r}")
    return found


def _blocks_in(flat: FlatDiagram, names: list[str]) -> list[str]:
    """Return the named blocks, with each subsystem replaced by the blocks inside it."""
    found = []
    for name in names:
        find_place(flat, name)
        found += [path for path in flat.blocks if name in (path, *flat.places[path].parents)]
    return list(dict.fromkeys(found))


def _one_output(name: str, command: Block) -> str:
    if len(command.outputs) != 1:
        raise WiringError(f"the command, {name!r}, must have one output, found {list(command.outputs)}")
    return f"{name}.{next(iter(command.outputs))}"


def _only_plant(network: Network) -> str:
    """Return the block from a control to a state or an output. Raise unless there is just one."""
    plants = plants_in(network)
    if len(plants) > 1:
        raise WiringError(
            f"expected one block that is the plant, found {plants}; name it with plant=, or if several are "
            f"physical, all of them: plant={plants}"
        )
    return _only(plants, "plant")


def _edge_of_one(network: Network, plant: str) -> tuple[list[str], list[str]]:
    """Return the control and the measured signal of a plant that is one block, each in a list."""
    block = network.blocks[plant]
    controls = controls_into(network, plant) or list(network.sources[plant].values())
    states = measurements_of(network, plant) or [f"{plant}.{port}" for port in block.outputs]
    if len(controls) != 1 or len(states) != 1:
        raise WiringError(
            f"{block_label(plant, block)} must take one control and give one state, found {controls} and "
            f"{states}. To stack all that the controller gives and needs, pass plant={[plant]}"
        )
    return controls, states


def _controls_of_several(network: Network, physical: list[str], commanding: list[str]) -> list[str]:
    """Return the signals by which the controller drives the physical blocks.

    `commanding` lists the blocks that give the command. A signal counts if it depends on one of those or on
    estimates, which a link between two physical blocks doesn't. The command itself doesn't count. Signals
    into inputs of `Kind.CONTROL` are preferred to the rest. On a block with no such input, any input but one
    of `Kind.COMMAND` is preferred too.
    """
    controls, others = [], []
    for name in physical:
        block = network.blocks[name]
        typed = ports_of_kind(block, "input", Kind.CONTROL)
        for port, source in network.sources[name].items():
            behind = network.upstream([owner_of(source)], stop_at=physical)
            learns = any(takes_estimates(network.blocks[each]) for each in behind)
            if owner_of(source) in commanding or not (learns or set(behind) & set(commanding)):
                continue
            if port in typed or (not typed and block.inputs[port].kind is not Kind.COMMAND):
                controls.append(source)
            else:
                others.append(source)
    return list(dict.fromkeys(controls or others))


def _only(names: list[str], role: str) -> str:
    if len(names) != 1:
        raise WiringError(
            f"expected one block that is the {role}, found {names or 'none'}; name it with {role}="
        )
    return names[0]


class PlantBoundary:
    """Finds the controller's blocks, `kept`, and tells which of them may really be physical.

    `controls` lists the blocks that give u, `physical` the plant's blocks, and `commands` those that give r.
    """

    def __init__(
        self, network: Network, controls: list[str], physical: list[str], commands: list[str]
    ) -> None:
        self._network, self._controls, self._physical, self._commands = network, controls, physical, commands
        self._outside = {*physical, *commands}
        self.kept = network.upstream(controls, stop_at=self._outside)

    def doubts(self, firmware: Collection[str]) -> Iterator[str]:
        """Yield a message for each of the controller's blocks that may really be physical.

        `firmware` lists the blocks that the user gave in `keep=`, which get no message.
        """
        plants = [loop.plant for loop in loops_of(self._network)]
        for name in self.kept:
            if name not in firmware and self._may_be_physical(name, plants):
                yield (
                    f"{block_label(name, self._network.blocks[name])} may be a part of the physical system, "
                    "which doesn't belong in the controller. If it is, pass "
                    f"plant={[*self._physical, name]}, and its output is measured too. If the controller is "
                    f"to compute it, pass keep={[*firmware, name]}"
                )

    def _may_be_physical(self, name: str, plants: list[str]) -> bool:
        """Return True if the block `name` looks like a part of the plant. This is a heuristic.

        It is False for a block with no state, and for an observer. `plants` lists each loop's plant.
        """
        block = self._network.blocks[name]
        if not block.initial_state() or is_observer(block):
            return False
        behind = self._all_feeders(name, self._outside)
        watches = self._fed_without_command(behind, self._physical)
        if name in plants and not watches:  # the plant of another adaptive loop
            return True
        if is_plant(block):  # it is driven by the named plant, or has feedback around it
            return watches or name in behind
        if block.departure:  # it declares that it models an imperfection, as a delay does
            return False
        inner_commands = self._command_sources()
        if inner_commands:
            # An outer loop's plant follows the inner plant or the control, and feeds the inner command.
            driven = self._all_feeders(name, {*self._outside, *self._controls})
            in_outer_loop = name in self._network.upstream(inner_commands, stop_at=self._outside)
            return in_outer_loop and self._fed_without_command(driven, [*self._physical, *self._controls])
        # There are no kinds to go by. In a cascade, the plant also reaches the control around this block.
        past_it = self._network.upstream(self._controls, stop_at={*self._outside, name})
        return watches and not block.feedthrough and not self._feeders(past_it).isdisjoint(self._physical)

    def _fed_without_command(self, behind: set[str], watched: list[str]) -> bool:
        """Return True if `behind` includes a block in `watched`, and none that gives the command."""
        return not behind.isdisjoint(watched) and behind.isdisjoint(self._commands)

    def _all_feeders(self, name: str, ends: set[str]) -> set[str]:
        """Return the blocks that feed a block, directly or not, up to and including those in `ends`."""
        return self._feeders([name, *self._network.upstream(self._feeders([name]), stop_at=ends)])

    def _feeders(self, names: Iterable[str]) -> set[str]:
        return {owner_of(source) for name in names for source in self._network.sources[name].values()}

    def _command_sources(self) -> list[str]:
        """Return the blocks whose outputs the controller takes as commands."""
        return [owner_of(signal) for signal in self._network.commands_into(self.kept)]
