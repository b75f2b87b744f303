"""Replacing, inserting, removing and rewiring, at any depth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import role_of

from . import rewiring
from .boundary import inside, with_inside, within
from .checking import wired_shapes
from .nesting import Contents, Nested, Opened, Place, opened, prefix_of
from .rates import checked_every, prepared
from .redesign import followers, with_kept_arguments
from .supervised import supervision_changes
from .wires import Blocks, End, Side, WiringError, checked_name, find_block, find_end


def find_place(flat: Opened, path: str) -> Place:
    """A block or a subsystem by its path."""
    find_block(_everything(flat), path)
    return flat.places[path]


def find_port(flat: Opened, text: str, side: Side) -> End:
    """The port that "path.port" names."""
    return find_end(_everything(flat), text, side)


def new_path(flat: Opened, name: str, holders: Sequence[str]) -> str:
    """The path of a new block within these subsystems. Its name may have that path, or leave it out."""
    prefix = prefix_of(holders)
    path = prefix + checked_name(checked_name(name).removeprefix(prefix))
    for frame in flat.frames:
        if name.startswith(f"{frame}/") and frame not in holders:
            where = f"in {holders[-1]!r}" if holders else "at the top level"
            raise WiringError(f"{name!r} is a path into the subsystem {frame!r}, but it belongs {where}")
    return path


def replaced(contents: Contents, replacements: Mapping[str, object]) -> Contents:
    """With blocks swapped by path, and with the blocks that follow them redesigned."""
    flat = opened(contents)
    for path in replacements:
        for holder in find_place(flat, path).holders:
            if holder in replacements:
                raise WiringError(f"{path!r} is a part of {holder!r}, so only one of them can be replaced")
    new = {}
    for path, block in replacements.items():
        old, holders = flat.places[path].block, flat.places[path].holders
        level = flat.places[holders[-1]].block._contents if holders else contents
        every = level.rates.get(flat.places[path].name, 1)
        new[path] = with_kept_arguments(old, prepared(path, block, level.dt, every))
    edited = swapped(contents, new, flat)
    successors = _successors(flat, opened(edited), list(new))
    gone = [path for path in flat.blocks if {path, *flat.places[path].holders} & new.keys()]
    following = followers(flat.blocks, successors, gone, flat.wires)
    edited = swapped(edited, following, flat) if following else edited
    return _kept_supervised(edited, flat, list(new))


def _kept_supervised(contents: Contents, before: Opened, changed: list[str]) -> Contents:
    """Return the contents with each supervisor and its tuner fitted to the blocks that have changed."""
    flat = opened(contents)
    fitted = supervision_changes(before.blocks, flat.blocks, flat.wires, changed)
    return swapped(contents, fitted, flat) if fitted else contents


def inserted(contents: Contents, name: str, block: object, on: str, every: int | None) -> Contents:
    """With a block spliced into a signal, beside the block that `on` names."""
    flat = opened(contents)
    owner = str(on).rpartition(".")[0]
    if owner not in flat.places:
        find_port(flat, on, "output")
    holders = flat.places[owner].holders
    path = new_path(flat, name, holders)
    if path in flat.places:
        raise WiringError(f"there is already a block {path!r}; to swap it, use replace")

    def splice(level: Contents) -> Contents:
        rate = checked_every(path, every, block, level.dt)
        blocks = {**level.blocks, path: prepared(path, block, level.dt, rate)}
        wires = rewiring.after_inserting(blocks, level.wires, path, on)
        wired_shapes(blocks, wires)  # here, a misfit is named by its paths
        return replace(level, rates={**level.rates, path: rate}).only(blocks, wires)

    return within(contents, holders, splice)


def removed(contents: Contents, path: str) -> Contents:
    """Without a block. A subsystem loses the ports that led only to it."""

    def drop(level: Contents) -> Contents:
        blocks = {name: block for name, block in level.blocks.items() if name != path}
        return level.only(blocks, rewiring.after_removing(level.blocks, level.wires, path))

    return within(contents, find_place(opened(contents), path).holders, drop)


def wired_inside(contents: Contents, source: str, targets: Sequence[str]) -> Contents | None:
    """With new wires, if all their ends are within one subsystem."""
    if str(source).rpartition(".")[0] in contents.blocks:
        return None
    flat = opened(contents)
    start, ends = find_port(flat, source, "output"), [find_port(flat, each, "input") for each in targets]
    holders = flat.places[start.block].holders
    if any(flat.places[end.block].holders != holders for end in ends):
        return None

    def wire(level: Contents) -> Contents:
        wires = dict(level.wires)
        for end in ends:
            if end in wires:
                raise WiringError(f"{end} is already fed by {wires[end]}, so {start} can't feed it")
            wires[end] = start
        wired_shapes(level.blocks, wires)
        return replace(level, wires=wires)

    return within(contents, holders, wire)


def disconnected(contents: Contents, target: str) -> Contents:
    """Without the wire into an input."""
    flat = opened(contents)
    end = find_port(flat, target, "input")

    def unwire(level: Contents) -> Contents:
        if end not in level.wires:
            raise WiringError(f"there is no wire into {end}")
        return replace(level, wires={each: source for each, source in level.wires.items() if each != end})

    return within(contents, flat.places[end.block].holders, unwire)


def _everything(flat: Opened) -> Blocks:
    return {path: place.block for path, place in flat.places.items()}


def swapped(level: Contents, new: Blocks, flat: Opened) -> Contents:
    holding = {holder for path in new for holder in flat.places[path].holders}
    for path, block in level.blocks.items():
        if path in holding and isinstance(block, Nested):
            level = with_inside(level, path, swapped(inside(path, block), new, flat))
    own = {path: block for path, block in new.items() if path in level.blocks}
    blocks = {**level.blocks, **own}
    wires = rewiring.after_replacing(level.blocks, blocks, level.wires, [*own, *holding], list(new))
    choices = {path: text for path, text in level.choices.items() if path not in own}
    return replace(level, blocks=blocks, wires=wires, choices=choices)


def _successors(before: Opened, after: Opened, paths: list[str]) -> dict[str, Block]:
    """For each block that was replaced, by itself or within a subsystem, the block that has its job now."""
    found = {}
    for path in paths:
        old, new = (
            {name: block for name, block in flat.blocks.items() if path in (name, *flat.places[name].holders)}
            for flat in (before, after)
        )
        for name, block in old.items():
            alike = [each for each in new.values() if role_of(each) is not None and each.role is block.role]
            if name in new:
                found[name] = new[name]
            elif len(alike) == 1:
                found[name] = alike[0]
    return found
