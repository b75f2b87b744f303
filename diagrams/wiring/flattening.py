"""From a diagram with subsystems and rates to one flat network."""

import copy
from collections import Counter
from contextlib import suppress
from dataclasses import replace

from hotloop.blocks import Block, Port
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.placement import named_like, placed_like, placement_of, update_placement
from hotloop.blocks.core.stock import StockBlock

from ..network import (
    End,
    Network,
    Shapes,
    WiringError,
    checked_network,
    flatten_block,
    not_wired,
    open_inputs,
    signal_ports,
    takes_noise,
)
from .nesting import Contents, FlatDiagram, Nested, flat_view
from .rates import require_discrete, retimed


def flat_network(contents: Contents) -> Network:
    """Open all the subsystems, give each block its rate and noise stream, and return the checked network."""
    flat = flat_view(contents)
    if flat.frames:
        _require_wired(contents, flat)
    streams = noise_streams(flat)
    blocks = {}
    for path, block in flat.blocks.items():
        every = flat.places[path].every
        require_discrete(path, block, every)
        blocks[path] = _placed(path, block, contents.dt, every, streams.get(path, path))
    return replace(checked_network(contents.dt, blocks, flat.wires), aliases=flat.aliases)


def with_other_numbers(network: Network, before: Contents, after: Contents) -> Network | None:
    """Return the network of `after` without checking it again, or None if it must be checked.

    `network` is that of `before`. The check can be skipped if all the blocks are this library's own and only
    their floats differ, since those can't change the shapes or the order.
    """
    old, new = flat_view(before), flat_view(after)
    if (old.wires, old.aliases, old.blocks.keys()) != (new.wires, new.aliases, new.blocks.keys()):
        return None
    blocks = {}
    for path, placed in network.blocks.items():
        was, now = old.places[path], new.places[path]
        if not flatten_block(placed).ours or (was.every, was.stream) != (now.every, now.stream):
            return None
        if new.blocks[path] is not old.blocks[path]:
            block = blocks[path] = copy.copy(new.blocks[path])
            named_like(block, placed)
            placed_like(block, placed)
            if (
                not flatten_block(block).ours
                or flatten_block(block).structure != flatten_block(placed).structure
            ):
                return None
            if declarations_of(block).feedthrough_inputs() != declarations_of(placed).feedthrough_inputs():
                return None
    return network.with_blocks(blocks)


def noise_streams(flat: FlatDiagram) -> dict[str, str]:
    """Return the name that seeds the noise of each block that draws any, by path.

    It is the block's `stream` or its own name, so that putting the block in a subsystem doesn't change its
    noise. Blocks that would share a name, as in two uses of one subsystem, use their paths instead.
    """
    wanted = {path: flat.places[path].stream for path, block in flat.blocks.items() if _is_noisy(block)}
    counts = Counter(wanted.values())
    streams = {path: name for path, name in wanted.items() if counts[name] == 1}
    for path in sorted(wanted.keys() - streams.keys()):
        name = path
        while name in streams.values():
            name += "'"
        streams[path] = name
    return streams


def listed_signals(contents: Contents, network: Network | None) -> dict[str, Port]:
    """Return every output of a block or a subsystem, with its kind and shape.

    `network` is None for a diagram that fails its check. The shapes are then only what the wires determine.
    """
    flat = flat_view(contents)
    if network is None:
        shapes = Shapes(flat.blocks)
        for target, source in flat.wires.items():
            with suppress(WiringError):  # a misfit that only shows with the subsystems opened
                shapes.join(source, target)
        found = signal_ports(flat.blocks, flat.wires, shapes)
    else:
        found = dict(network.signals)
    names = (f"{path}.{port}" for path, place in flat.places.items() for port in place.block.outputs)
    return {name: found[flat.aliases.get(name, name)] for name in names}


def _is_noisy(block: Block) -> bool:
    return block.noisy if isinstance(block, StockBlock) else takes_noise(block)


def _placed(path: str, block: Block, dt: float, every: int, stream: str) -> Block:
    """Return a block that runs once in `every` steps of dt, and whose noise is seeded by the name `stream`.

    The result is `block` itself if that is so already, and otherwise a copy.
    """
    placement = placement_of(block)
    if every == placement.every == 1 and stream == (placement.noise_name or path) and block.dt == dt:
        return block
    # Rates multiply before dt does, so that the rounding doesn't depend on how they are nested.
    block = copy.copy(block) if block.dt == dt * every else retimed(path, block, dt * every)
    update_placement(block, every=every, noise_name=stream)
    return block


def _require_wired(contents: Contents, flat: FlatDiagram) -> None:
    """Raise if any input is unwired. The message names each on the level where it should be wired."""
    faults = [not_wired(contents.blocks, end) for end in open_inputs(contents.blocks, contents.wires)]
    for path in flat.frames:
        subsystem = flat.places[path].block
        assert isinstance(subsystem, Nested)
        exposed = {end for targets in subsystem._targets.values() for end in targets}
        for end in open_inputs(subsystem._contents.blocks, subsystem._contents.wires):
            if end not in exposed:
                faults.append(
                    f"the input {End(f'{path}/{end.block}', end.port)} is not wired, and the subsystem "
                    f"{path!r} doesn't expose it. Wire it, or name {str(end)!r} in its inputs="
                )
    if faults:
        raise WiringError("\n".join(faults))
