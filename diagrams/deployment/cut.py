"""The controller of a loop: what is left without its plant and its command."""

from dataclasses import dataclass

from hotloop.blocks import Kind

from ..wiring.diagram import Diagram, network_of
from ..wiring.network import Network, label, owner_of
from ..wiring.parts import is_observer, loops_of
from ..wiring.wires import WiringError, find_block


@dataclass(frozen=True)
class Cut:
    """The blocks that the control depends on, and the signals at their edge."""

    network: Network
    x: str
    r: str
    u: str

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the signals that come from outside."""
        return {signal: self.network.shape(signal) for signal in (self.x, self.r)}


def command_of(network: Network, name: str | None = None) -> str:
    """The signal of the block where the command begins."""
    if name is None:
        feeders = [owner_of(source) for source in network.commands_into(network.blocks)]
        sources = [n for n in network.upstream(feeders or network.blocks) if not network.blocks[n].inputs]
        typed = [n for n in sources if _signals_out(network, n, Kind.COMMAND)]
        name = _only(typed or sources, "command")
    outputs = list(find_block(network.blocks, name).outputs)
    if len(outputs) != 1:
        raise WiringError(f"the command, {name!r}, must have one output, found {outputs}")
    return f"{name}.{outputs[0]}"


def cut(diagram: Diagram, plant: str | None, command: str | None, control: str | None) -> Cut:
    """Cut a loop. Blocks that aren't named are found by the kinds of their signals."""
    network = network_of(diagram)
    if plant is None:
        takes_control = [name for name in network.blocks if _signals_into(network, name, Kind.CONTROL)]
        plants = [
            name
            for name in takes_control
            if _measurable(network, name) and not is_observer(network.blocks[name])
        ]
        plant = _only(plants, "plant")
    block = find_block(network.blocks, plant)
    controls = _signals_into(network, plant, Kind.CONTROL) or list(network.sources[plant].values())
    states = _measurable(network, plant) or [f"{plant}.{port}" for port in block.outputs]
    if len(controls) != 1 or len(states) != 1:
        raise WiringError(
            f"{label(plant, block)} must take one control and give one state, found {controls} and {states}"
        )
    r = command_of(network, command)
    controls = controls if control is None else network.checked_signals(control)
    kept = network.upstream([owner_of(controls[0])], stop_at={plant, owner_of(r)})
    for name in kept:
        for source in network.sources[name].values():
            if owner_of(source) == plant and source != states[0]:
                raise WiringError(f"{name} needs {source}, but of the plant only {states[0]} is passed in")
    controller = network.without(set(network.blocks) - set(kept))
    if obstacle := controller.obstacle("why_not_stepped", "stepped"):
        raise WiringError(obstacle)
    return Cut(controller, states[0], r, controls[0])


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
