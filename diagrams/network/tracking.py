"""Finding the output of a loop that is meant to follow its command, whatever the controller.

In an adaptive loop, it is the output that the reference model gives unit gain from the command. In any other
loop, the search starts at the block that takes both the command and a signal that is fed back. It follows
that signal back to the plant, so that the output is the true one, without a sensor's errors.
"""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Gain, Kind, Sum
from hotloop.blocks.core.declarations import nominal_of, rearranges
from hotloop.blocks.core.names import UnknownName
from hotloop.blocks.core.ports import trim_of
from hotloop.blocks.core.symbolic import Array

from .loops import AdaptiveLoop, control_into, loops_of
from .network import Network
from .roles import is_observer, is_plant, prompt_command
from .wires import owner_of, ports_of_kind


class Tracking(NamedTuple):
    """The signals by which a loop's response is judged. `C` @ `output` + `offset` should follow `command`."""

    output: str  # a signal of the plant
    C: Array
    offset: Array
    command: str
    control: str | None  # the signal that enters the plant


def tracking_in(network: Network) -> Tracking | None:
    """Return the signals of the network's one loop, or None if it has several or they can't be told.

    Of a cascade, it is the outer loop.
    """
    loops = loops_of(network)
    found = [adaptive_tracking(loop) for loop in loops if not loop.fed_back_commands]
    if not found:
        found.extend(_plain_loops(network))
    return found[0] if len(found) == 1 else None


def required_tracking(tracking: Tracking | None) -> Tracking:
    """Return the argument, or raise an error that says how to name the signals if it is None."""
    if tracking is None:
        raise UnknownName(
            "the one output that follows the command could not be told. Name the signals, as in "
            "IAE('plant.x[0]', 'command.r') or Effort('controller.u')"
        )
    return tracking


def adaptive_tracking(loop: AdaptiveLoop) -> Tracking | None:
    """Return the signals of a loop with a reference model, or None if its output can't be told."""
    network, reference = loop.network, loop.network.blocks[loop.reference_model]
    ports, output = ports_of_kind(reference, "input", Kind.COMMAND), loop.described
    if len(ports) != 1 or len(network.shape(output)) != 1:
        return None
    command = prompt_command(network, network.sources[loop.reference_model][ports[0]])
    C = _tracked_rows(loop, network.shape(command)[0])
    if C is None:
        return None
    offset = np.array(reference.inputs[ports[0]].trim or 0.0) - C @ trim_of(network.signals[output])
    return Tracking(output, C, offset, command, control_into(network, loop.plant))


def _tracked_rows(loop: AdaptiveLoop, channels: int) -> Array | None:
    """Return the matrix that takes the tracked outputs from the plant's measured signal, or None.

    An integrator or the reference model may state it. Otherwise it is the rows of the plant's C, or the
    elements of the signal, that come to rest at the command.
    """
    blocks, whole = loop.network.blocks, np.eye(loop.network.shape(loop.described)[0])
    reference = blocks[loop.reference_model]
    observers = [blocks[name] for name in loop.measuring_blocks if is_observer(blocks[name])]
    from_state = getattr(observers[0], "C", None) if observers else whole
    if from_state is not None and len(from_state) == len(whole) and hasattr(reference, "B_m"):
        states = from_state.shape[1]
        for name in [*loop.integrators, loop.reference_model]:
            stated: Any = getattr(blocks[name], "C", None)
            if np.shape(stated) == (channels, states):
                rows = stated @ np.linalg.pinv(from_state)
                return rows if np.allclose(rows @ from_state, stated) else None
        at_rest = np.linalg.solve(np.eye(len(reference.A_m)) - reference.A_m, reference.B_m)[:states]
        is_whole = loop.described == loop.measured[0]
        of_plant: Any = (
            None if observers or not is_whole else getattr(nominal_of(blocks[loop.plant]), "C", None)
        )
        for rows in (of_plant, whole):
            if np.shape(rows)[1:] == (len(whole),) and len(at_rest) == states:
                gains = rows @ from_state @ at_rest
                is_unit: Any = np.isclose(gains, np.eye(channels)[:, None], atol=1e-6).all(axis=2)
                if (is_unit.sum(axis=1) == 1).all():
                    return np.asarray(is_unit @ rows)
    return whole if len(whole) == channels else None


def _plain_loops(network: Network) -> list[Tracking]:
    """Return the signals of each loop in which a block compares a command with a signal that is fed back."""
    comparing: list[Tracking] = []
    adding: list[Tracking] = []
    for name, block in network.blocks.items():
        if len(block.inputs) != 2 or is_plant(block):
            continue
        fed_back = _fed_back(network, name, name)
        commands = [_origin(network, each) for each in network.sources[name].values() if each not in fed_back]
        if len(commands) != 1 or commands[0] is None:
            continue
        tracking = _behind(network, name, fed_back[0], commands[0])
        if tracking is not None:
            found = adding if _only_adds(block) else comparing
            found.append(tracking)
    # A sum without a minus sign may add a disturbance, so it counts only if nothing else does.
    return comparing or adding


def _only_adds(block: Block) -> bool:
    return isinstance(block, Sum) and len(set(block.signs)) == 1


def _fed_back(network: Network, name: str, start: str) -> list[str]:
    """Return the signals into the block `name` that depend on the block `start`."""
    return [s for s in network.sources[name].values() if start in network.upstream([owner_of(s)])]


def _origin(network: Network, signal: str) -> str | None:
    """Return the command behind a signal and any filters on it, or None if its source is no command."""
    passed = set()  # Blocks with one input each may form a ring, which has no source.
    while signal not in passed and len(sources := network.sources[owner_of(signal)]) == 1:
        passed.add(signal)
        (signal,) = sources.values()
    name = owner_of(signal)
    is_command = network.signals[signal].kind is Kind.COMMAND or name in network.stock_blocks()
    return signal if is_command and not network.sources[name] else None


def _behind(network: Network, comparer: str, signal: str, command: str) -> Tracking | None:
    """Return the signals of the loop that feeds `signal` back to the block `comparer`, or None.

    The plant is the nearest block that declares itself one. Failing that, it is the nearest block with a
    state that doesn't model an imperfection, as a delay does.
    """
    chain = [signal]
    while len(earlier := _fed_back(network, owner_of(chain[-1]), comparer)) == 1:
        if owner_of(earlier[0]) == comparer or earlier[0] in chain:
            break
        chain.append(earlier[0])
    blocks, stock = [network.blocks[owner_of(each)] for each in chain], network.stock_blocks()
    places = [place for place, block in enumerate(blocks) if is_plant(block)] or [
        place
        for place, block in enumerate(blocks)
        if (block.initial_state() and not block.departure) or owner_of(chain[place]) in stock
    ]
    if not places or len(network.shape(chain[places[0]])) != 1:
        return None
    output = chain[places[0]]
    C, offset = np.eye(network.shape(output)[0]), np.zeros(network.shape(output))
    for block in reversed(blocks[: places[0]]):
        if rearranges(block):
            C, offset = block.output_equation(C), block.output_equation(offset)
        elif isinstance(block, Gain):
            at_zero = block.output_equation(np.zeros(len(C)))
            C = np.column_stack([block.output_equation(column) - at_zero for column in C.T])
            offset = block.output_equation(offset)
    if _only_adds(network.blocks[comparer]):  # a gain has turned the sign already
        C, offset = -C, -offset
    if network.shape(command) != (len(C),):
        return None
    return Tracking(output, C, offset, command, control_into(network, owner_of(output)))
