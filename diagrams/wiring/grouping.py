"""Putting blocks into a subsystem and taking them out again, which changes no number."""

import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import replace
from functools import partial

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.equations import CLOCKED

from ..network import End, WiringError
from .boundary import Box, Edge, closed, within
from .editing import find_place, new_path
from .flattening import noise_streams
from .nesting import Contents, Nested, flat_view, prefix_of
from .rates import checked_every, prepared, retimed


def grouped(contents: Contents, name: str, members: Iterable[str], every: int, box: Box) -> Contents:
    """Return a copy of `contents` in which `members`, all of one level, are in a new subsystem `name`.

    `box` builds the subsystem, which runs once in `every` steps.
    """
    if not isinstance(members, Iterable):
        raise TypeError(f"group needs a list of the blocks' names, found {members!r}")
    flat, members = flat_view(contents), [members] if isinstance(members, str) else list(members)
    if not members:
        raise WiringError(f"the subsystem {name!r} needs at least one block, found none")
    parents = find_place(flat, members[0]).parents
    for member in members:
        if find_place(flat, member).parents != parents:
            raise WiringError(f"{members[0]!r} and {member!r} can't be grouped: they aren't on one level")
    path = new_path(flat, name, parents)
    if path in flat.places and path not in members:
        raise WiringError(f"there is already a block {path!r}; give the subsystem another name")
    rate = checked_every(path, every, None, contents.dt)
    change = partial(_group, path, prefix_of(parents), members, rate, box)
    return _with_same_noise(contents, lambda each: within(each, parents, change))


def ungrouped(contents: Contents, path: str) -> Contents:
    """Return a copy of `contents` in which the subsystem at `path` is replaced by its blocks.

    If one of their names is taken on the outer level, they all keep their paths as names.
    """
    flat = flat_view(contents)
    place = find_place(flat, path)
    if path not in flat.frames:
        known = ", ".join(map(repr, flat.frames)) or "none"
        raise WiringError(f"{path!r} is no subsystem; the diagram has {known}")
    prefix, kept = prefix_of(place.parents), f"{path}/"
    inner = [each for each in flat.places if path in flat.places[each].parents]
    others = flat.places.keys() - {path, *inner}
    if any(prefix + each.removeprefix(kept) in others for each in inner):
        prefix = kept
    change = partial(_ungroup, path, prefix)
    return _with_same_noise(contents, lambda each: within(each, place.parents, change))


def _group(path: str, prefix: str, members: list[str], every: int, box: Box, level: Contents) -> Contents:
    """Return a copy of `level` with `members` moved into a subsystem at `path`, in the first one's position.

    A wire that crosses the new boundary is split in two at a port. Wires from one output share a port, and
    each unwired input gets a port of its own.

    `prefix` is what the paths on this level start with. `box` builds the subsystem, which runs once in
    `every` steps.
    """

    def moved(name: str) -> str:
        return f"{path}/{name.removeprefix(prefix)}"

    blocks = {name: block for name, block in level.blocks.items() if name in members}
    own = {t: s for t, s in level.wires.items() if t.block in blocks and s.block in blocks}
    inner = level.only(blocks, own).renamed(moved)
    inner_wires, outer_wires = dict(inner.wires), {}
    inputs: dict[End, str] = {}  # the new ports' names, by the outer output or the open inner input
    outputs: dict[End, str] = {}  # the same, by the inner output

    def port_for(key: End, end: End, ports: dict[End, str]) -> End:
        if key not in ports:
            ports[key] = _port_name(end, {*inputs.values(), *outputs.values()})
        return End(path, ports[key])

    for target, source in level.wires.items():
        if source.block in blocks and target.block not in blocks:
            outer_wires[target] = port_for(source, source, outputs)
            inner_wires[outer_wires[target]] = End(moved(source.block), source.port)
        elif target.block in blocks and source.block not in blocks:
            way_in = inner_wires[End(moved(target.block), target.port)] = port_for(source, target, inputs)
            outer_wires[way_in] = source
        elif target.block not in blocks:
            outer_wires[target] = source
    for end in (End(name, port) for name, block in blocks.items() for port in block.inputs):
        if end not in level.wires:
            inner_wires[End(moved(end.block), end.port)] = port_for(end, end, inputs)

    edge = Edge(dict.fromkeys(inputs.values(), Kind.ANY), dict.fromkeys(outputs.values(), Kind.ANY))
    inner = replace(inner, blocks={**inner.blocks, path: edge}, wires=inner_wires, origin=None)
    subsystem = closed(path, inner, box).subsystem
    outer = level.only({name: block for name, block in level.blocks.items() if name not in blocks}, {})
    new = {path: prepared(path, subsystem, level.dt, every)}
    outer = replace(outer, rates={**outer.rates, path: every})
    return outer.only(_in_place_of(blocks, new, level.blocks), outer_wires)


def _ungroup(path: str, prefix: str, level: Contents) -> Contents:
    """Return a copy of `level` in which the subsystem at `path` is replaced by its blocks.

    `prefix` is prepended to their names.
    """
    subsystem, every = level.blocks[path], level.rates.get(path, 1)
    assert isinstance(subsystem, Nested)
    inner = subsystem._contents.renamed(lambda name: prefix + name)
    rates = {name: every * inner.rates.get(name, 1) for name in inner.blocks}
    blocks = {name: retimed(name, block, level.dt * rates[name]) for name, block in inner.blocks.items()}
    wires = dict(inner.wires)
    for target, source in level.wires.items():
        if source.block == path:
            giver = subsystem._sources[source.port]
            source = End(prefix + giver.block, giver.port)
        if target.block == path:
            wires |= {End(prefix + each.block, each.port): source for each in subsystem._targets[target.port]}
        else:
            wires[target] = source
    outer = level.only({name: block for name, block in level.blocks.items() if name != path}, {})
    merged = replace(
        outer,
        choices={**outer.choices, **inner.choices},
        rates={**outer.rates, **rates},
        streams={**outer.streams, **inner.streams},
        recipes={**outer.recipes, **inner.recipes},
    )
    return merged.only(_in_place_of([path], blocks, level.blocks), wires)


def _in_place_of(
    old: Container[str], new: Mapping[str, Block], blocks: Mapping[str, Block]
) -> dict[str, Block]:
    """Return a copy of `blocks` without the keys in `old`, and with `new` at the position of the first."""
    placed: dict[str, Block] = {}
    for name, block in blocks.items():
        placed |= new if name in old else {name: block}
    return placed


def _port_name(end: End, taken: Container[str]) -> str:
    """Return a name for a subsystem's port: the inner port's, or "block_port" if that is in `taken`.

    Underscores are appended to the latter until it is in neither `taken` nor `CLOCKED`.
    """
    if end.port not in taken:
        return end.port
    block = re.sub(r"\W+", "_", end.block.rpartition("/")[2], flags=re.ASCII).strip("_")
    name = f"{block}_{end.port}" if block.isidentifier() else end.port
    while name in taken or name in CLOCKED:
        name += "_"
    return name


def _with_same_noise(contents: Contents, regroup: Callable[[Contents], Contents]) -> Contents:
    """Return `regroup(contents)`, with every block drawing the same noise as before.

    Noisy blocks that share a name are seeded by their paths, which regrouping changes. If that would happen,
    each noisy block first gets its present seed as an explicit `stream`.
    """
    flat, regrouped = flat_view(contents), regroup(contents)
    streams = noise_streams(flat)
    if sorted(streams.values()) == sorted(noise_streams(flat_view(regrouped)).values()):
        return regrouped
    for path, stream in streams.items():
        contents = within(contents, flat.places[path].parents, partial(_with_stream, path, stream))
    return regroup(contents)


def _with_stream(path: str, stream: str, level: Contents) -> Contents:
    return replace(level, streams={**level.streams, path: stream})
