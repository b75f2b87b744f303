"""Telling when a part of the physical system is about to be built into a controller."""

from collections.abc import Collection, Iterable

from hotloop.blocks import Kind

from ..wiring.network import Network, label, owner_of
from ..wiring.parts import is_observer, is_plant, loops_of
from ..wiring.wires import WiringError


def require_no_physical_block(
    network: Network,
    controls: list[str],
    physical: list[str],
    commanding: list[str],
    firmware: Collection[str],
) -> None:
    """Raise if one of the controller's blocks may be physical, unless the user says that it is firmware.

    `controls` are the blocks that give u. A model of an actuator, which only passes the control on, or of a
    sensor in the innermost loop, is the controller's.
    """
    outside = {*physical, *commanding}
    parts = loops_of(network)
    for name in network.upstream(controls, stop_at=outside):
        block = network.blocks[name]
        if name in firmware or not block.initial_state() or is_observer(block):
            continue
        feeders = {owner_of(source) for source in network.sources[name].values()}
        behind = network.upstream(feeders, stop_at=outside)
        reached = _feeders(network, [name, *behind])
        measures, commanded = not reached.isdisjoint(physical), not reached.isdisjoint(commanding)
        if any(name == each.plant for each in parts):
            suspect = True
        elif is_plant(block):
            suspect = name in behind or (measures and not commanded)
        else:
            # A block with a departure, such as a delay, says that it models an imperfection.
            watches = measures and not commanded and not block.departure
            suspect = watches and _closes_an_outer_loop(network, name, controls, physical)
        if suspect:
            raise WiringError(
                f"{label(name, block)} may be a part of the physical system, and would be built into the "
                f"controller. If it is, pass plant={[*physical, name]}, and its output is measured too. If "
                f"the controller is to compute it, pass keep={[*firmware, name]}"
            )


def _feeders(network: Network, names: Iterable[str]) -> set[str]:
    return {owner_of(source) for name in names for source in network.sources[name].values()}


def _closes_an_outer_loop(network: Network, name: str, controls: list[str], physical: list[str]) -> bool:
    """Whether a block feeds an inner loop's command or, with no kinds to tell, one of two feedbacks."""
    commands = [
        owner_of(source)
        for each in network.upstream(controls, stop_at=physical)
        for port, source in network.sources[each].items()
        if network.blocks[each].inputs[port].kind is Kind.COMMAND
    ]
    if commands:
        return name in network.upstream(commands, stop_at=physical)
    bypassing = network.upstream(controls, stop_at={*physical, name})
    return not _feeders(network, bypassing).isdisjoint(physical)
