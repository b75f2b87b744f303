"""Finding the plant and the reference model of each adaptive loop, by the kinds of their ports."""

from collections import deque
from typing import NamedTuple

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import role_of

from .network import Network, owner_of
from .wires import ports_of_kind

_MEASURED = (Kind.STATE, Kind.OUTPUT)
_LEARNING = (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR, Kind.PARAMETERS)


class Parts(NamedTuple):
    """One loop's signals."""

    error: str  # the tracking error
    reference: str  # the reference model's state
    measured: tuple[str, ...]  # from the plant's state or output to what the tracking error takes

    @property
    def plant(self) -> str:
        """The plant's name."""
        return owner_of(self.measured[0])


def loops_of(network: Network) -> list[Parts]:
    """A loop for each block that compares a state with a reference model's."""
    loops = []
    for name, block in network.blocks.items():
        states, references = (
            ports_of_kind(block, "input", kind) for kind in (Kind.STATE, Kind.REFERENCE_STATE)
        )
        errors = ports_of_kind(block, "output", Kind.TRACKING_ERROR)
        if len(states) == len(references) == len(errors) == 1:
            sources = network.sources[name]
            reference = _origin(network, sources[references[0]], Kind.REFERENCE_STATE)
            loops.append(Parts(f"{name}.{errors[0]}", reference, _from_plant(network, sources[states[0]])))
    return loops


def learning_blocks(network: Network, parts: Parts) -> set[str]:
    """The blocks from a loop's tracking error to its controller, and those that make their regressor."""
    onward: dict[str, list[str]] = {name: [] for name in network.blocks}
    for name, block in network.blocks.items():
        for port, source in network.sources[name].items():
            giver, _, output = source.rpartition(".")
            given, taken = network.blocks[giver].outputs[output].kind, block.inputs[port].kind
            if given in (*_LEARNING, Kind.ANY) and (
                taken in _LEARNING or (taken is Kind.ANY and role_of(block) is None)
            ):
                onward[giver].append(name)
            if Kind.REGRESSOR in (taken, network.signals[source].kind):
                onward[name].append(giver)
    found, waiting = set(), [owner_of(parts.error)]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += onward[name]
    return found


def is_observer(block: Block) -> bool:
    """Whether a block makes a state of an output."""
    return bool(ports_of_kind(block, "input", Kind.OUTPUT) and ports_of_kind(block, "output", Kind.STATE))


def is_plant(block: Block) -> bool:
    """Whether a block's ports say that a state or an output begins there."""
    gives = any(port.kind in _MEASURED for port in block.outputs.values())
    measures = any(port.kind in _MEASURED for port in block.inputs.values())
    return (
        gives
        and not is_observer(block)
        and (not measures or bool(ports_of_kind(block, "input", Kind.CONTROL)))
    )


def _from_plant(network: Network, signal: str) -> tuple[str, ...]:
    """Back through sensors and the like. A plant with no kinds is where the typed blocks end."""
    path: tuple[str, ...] = (signal,)
    typed_only = path
    waiting, seen = deque([path]), {signal}
    while waiting:
        path = waiting.popleft()
        name = owner_of(path[0])
        if name not in network.blocks or is_plant(network.blocks[name]):
            return path
        for port, source in network.sources[name].items():
            declared = network.blocks[name].inputs[port].kind
            wired = network.signals[source].kind
            if source not in seen and (
                declared in _MEASURED or (declared is Kind.ANY and wired in (*_MEASURED, Kind.ANY))
            ):
                seen.add(source)
                waiting.append((source, *path))
                if declared in _MEASURED and path == typed_only:
                    typed_only = (source, *path)
    return typed_only


def _origin(network: Network, signal: str, kind: Kind) -> str:
    """The output that declares a signal's kind, behind any blocks that only pass it on."""
    found, passed = signal, set()
    while (name := owner_of(found)) not in passed:
        passed.add(name)
        if ports_of_kind(network.blocks[name], "output", kind):
            return found
        if len(network.sources[name]) != 1:
            break
        (found,) = network.sources[name].values()
    return signal
