"""Finding the plant and the reference model of each adaptive loop, by the kinds of their ports.

The search starts from each block that takes a state and a reference state, and gives a tracking error. One of
its inputs leads back to the reference model. The other leads back to the plant, through any integrator,
observer or sensor. Only the kinds of the ports are used, so users' own blocks are found too.
"""

from collections import deque
from typing import NamedTuple

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import role_of

from .network import Network
from .wires import End, owner_of, ports_of_kind

_MEASURED = (Kind.STATE, Kind.OUTPUT)
_LEARNING = (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR, Kind.PARAMETERS)


class Parts(NamedTuple):
    """The signals that identify one loop."""

    error: str  # the tracking error
    reference: str  # the reference model's state
    measured: tuple[str, ...]  # the chain from the plant's state or output to the tracking error's input

    @property
    def plant(self) -> str:
        """The plant's name."""
        return owner_of(self.measured[0])


def loops_of(network: Network) -> list[Parts]:
    """Return a loop for each block that compares a state with a reference model's."""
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
    """Return the blocks from a loop's tracking error to its controller, and its regressor's blocks.

    The search goes forwards along errors and estimates, and backwards along regressors.
    """
    onward: dict[str, list[str]] = {name: [] for name in network.blocks}
    for name, block in network.blocks.items():
        for port, source in network.sources[name].items():
            giver, output = End.parse(source)
            given, taken = network.blocks[giver].outputs[output].kind, block.inputs[port].kind
            if given in (*_LEARNING, Kind.ANY) and (
                taken in _LEARNING or (taken is Kind.ANY and role_of(block) is None)
            ):
                onward[giver].append(name)
            if Kind.REGRESSOR in (taken, network.signals[source].kind):
                onward[name].append(giver)
    found, waiting = set(), [owner_of(parts.error)]
    while waiting:
        name = waiting.pop()
        if name not in found:
            found.add(name)
            waiting += onward[name]
    return found


def is_observer(block: Block) -> bool:
    """Return True if a block takes a plant's output and gives a state."""
    return bool(ports_of_kind(block, "input", Kind.OUTPUT) and ports_of_kind(block, "output", Kind.STATE))


def is_plant(block: Block) -> bool:
    """Return True if a block's ports suggest a plant.

    It must give a state or an output, and not be an observer. If it also takes one, as a sensor does, it must
    take a control too.
    """
    gives = any(port.kind in _MEASURED for port in block.outputs.values())
    measures = any(port.kind in _MEASURED for port in block.inputs.values())
    return (
        gives
        and not is_observer(block)
        and (not measures or bool(ports_of_kind(block, "input", Kind.CONTROL)))
    )


def _from_plant(network: Network, signal: str) -> tuple[str, ...]:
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
    """Follow a signal back through blocks with one input, and return the output that declares `kind`.

    Return the signal itself if there is no such output.
    """
    found, passed = signal, set()
    while (name := owner_of(found)) not in passed:
        passed.add(name)
        if ports_of_kind(network.blocks[name], "output", kind):
            return found
        if len(network.sources[name]) != 1:
            break
        (found,) = network.sources[name].values()
    return signal
