"""Replacing, inserting, removing and rewiring blocks, at any depth.

Each edit takes a diagram's `Contents` and returns new ones. It finds the level that holds the block, and
changes that level through `boundary.within`, which rebuilds the subsystems around it. The functions named
`_wires_after_...` work out the new wires of one level.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import role_of
from hotloop.blocks.core.stock import class_name

from ..network import (
    Blocks,
    End,
    Shapes,
    Side,
    Wires,
    WiringError,
    checked_name,
    find_block,
    find_end,
    owner_of,
    ports,
    supervision_changes,
    wired_shapes,
)
from .argument_propagation import followers, with_kept_arguments
from .boundary import inside, with_inside, within
from .nesting import Contents, FlatDiagram, Nested, Place, flat_view, prefix_of
from .operating_points import inserted_at, with_operating_point_of
from .rates import checked_every, prepared
from .tuner_swaps import is_tuner_maker, made_tuner, supervisors_for, with_recipes


def find_place(flat: FlatDiagram, path: str) -> Place:
    """Return the place of the block or subsystem at a path, or raise with a suggestion."""
    find_block(_blocks_and_frames(flat), path)
    return flat.places[path]


def find_port(flat: FlatDiagram, text: str, side: Side) -> End:
    """Parse "path.port" into the `End` of a block or a subsystem at any depth, or raise if none exists."""
    return find_end(_blocks_and_frames(flat), text, side)


def new_path(flat: FlatDiagram, name: str, parents: Sequence[str]) -> str:
    """Return the path for a new block called `name`, inside the subsystems `parents`.

    `name` may start with the path of the innermost of them, or leave it out. Raise if it leads into another
    subsystem.
    """
    prefix = prefix_of(parents)
    path = prefix + checked_name(checked_name(name).removeprefix(prefix))
    for frame in flat.frames:
        if name.startswith(f"{frame}/") and frame not in parents:
            where = f"in {parents[-1]!r}" if parents else "at the top level"
            raise WiringError(f"{name!r} is a path into the subsystem {frame!r}, but it belongs {where}")
    return path


def replaced(contents: Contents, replacements: Mapping[str, object]) -> Contents:
    """Return a copy of `contents` with blocks replaced by path, and their dependent blocks updated.

    The dependent blocks are those that copy an argument from a replaced one, and any supervisor and its
    tuner. A tuner's replacement may be a class or a function, which is built by the tuner's recipe.
    """
    flat = flat_view(contents)
    for path in replacements:
        for parent in find_place(flat, path).parents:
            if parent in replacements:
                raise WiringError(f"{path!r} is a part of {parent!r}, so only one of them can be replaced")
    new, made = {}, []
    for path, block in replacements.items():
        old, parents = flat.places[path].block, flat.places[path].parents
        level = flat.places[parents[-1]].block._contents if parents else contents
        every = level.rates.get(flat.places[path].name, 1)
        if is_tuner_maker(block, flat.places[path]):
            new[path] = prepared(path, made_tuner(path, flat.places[path], block), level.dt, every)
            made.append(path)
        else:
            new[path] = with_kept_arguments(old, prepared(path, block, level.dt, every))
    for path in made:
        new = supervisors_for(flat, path, new[path]) | new
    new = {path: with_operating_point_of(flat.places[path].block, block) for path, block in new.items()}
    edited = with_recipes(swapped(contents, new, flat), flat, new, made)
    successors = _successors(flat, flat_view(edited), list(new))
    gone = [path for path in flat.blocks if {path, *flat.places[path].parents} & new.keys()]
    following = followers(flat.blocks, successors, gone, flat.wires)
    edited = swapped(edited, following, flat) if following else edited
    return _kept_supervised(edited, flat, list(new))


def _kept_supervised(contents: Contents, before: FlatDiagram, changed: list[str]) -> Contents:
    """Return a copy of `contents` with each supervisor and its tuner updated for the `changed` blocks.

    `before` is the flat view of the diagram before those blocks were replaced.

    If none needs an update, return `contents` itself.
    """
    flat = flat_view(contents)
    fitted = supervision_changes(before.blocks, flat.blocks, flat.wires, changed)
    return swapped(contents, fitted, flat) if fitted else contents


def inserted(contents: Contents, name: str, block: object, on: str, every: int | None) -> Contents:
    """Return a copy of `contents` with `block` spliced in at the port `on`, on that port's level."""
    flat = flat_view(contents)
    owner = owner_of(str(on))
    if owner not in flat.places:
        find_port(flat, on, "output")  # raises, with a suggestion
    parents = flat.places[owner].parents
    path = new_path(flat, name, parents)
    if path in flat.places:
        raise WiringError(f"there is already a block {path!r}; to swap it, use replace")

    def splice(level: Contents) -> Contents:
        rate = checked_every(path, every, block, level.dt)
        blocks = {**level.blocks, path: prepared(path, block, level.dt, rate)}
        wires = _wires_after_inserting(blocks, level.wires, path, on)
        wired_shapes(blocks, wires)  # checked here, so that an error names the blocks by their full paths
        spliced = next(source for target, source in wires.items() if target.block == path)
        readers = [target for target, source in level.wires.items() if source == spliced]
        ports = [blocks[spliced.block].outputs[spliced.port], *(blocks[n].inputs[p] for n, p in readers)]
        signal = next((port for port in ports if port.trim or port.units), ports[0])
        blocks[path] = inserted_at(blocks[path], wires, path, signal)
        return replace(level, rates={**level.rates, path: rate}).only(blocks, wires)

    return within(contents, parents, splice)


def removed(contents: Contents, path: str) -> Contents:
    """Return a copy of `contents` without the block at `path`. Subsystems lose ports that led only to it."""

    def drop(level: Contents) -> Contents:
        blocks = {name: block for name, block in level.blocks.items() if name != path}
        return level.only(blocks, _wires_after_removing(level.blocks, level.wires, path))

    return within(contents, find_place(flat_view(contents), path).parents, drop)


def wired_inside(contents: Contents, source: str, targets: Sequence[str]) -> Contents | None:
    """Return a copy of `contents` with wires from `source` to `targets` added inside a subsystem.

    Return None if `source` is at the top level, or if the ends aren't all in the same subsystem.
    """
    if owner_of(str(source)) in contents.blocks:
        return None
    flat = flat_view(contents)
    start, ends = find_port(flat, source, "output"), [find_port(flat, each, "input") for each in targets]
    parents = flat.places[start.block].parents
    if any(flat.places[end.block].parents != parents for end in ends):
        return None

    def wire(level: Contents) -> Contents:
        wires = dict(level.wires)
        for end in ends:
            if end in wires:
                raise WiringError(f"{end} is already fed by {wires[end]}, so {start} can't feed it")
            wires[end] = start
        wired_shapes(level.blocks, wires)
        return replace(level, wires=wires)

    return within(contents, parents, wire)


def disconnected(contents: Contents, target: str) -> Contents:
    """Return a copy of `contents` without the wire into the input `target`."""
    flat = flat_view(contents)
    end = find_port(flat, target, "input")

    def unwire(level: Contents) -> Contents:
        if end not in level.wires:
            raise WiringError(f"there is no wire into {end}")
        return replace(level, wires={each: source for each, source in level.wires.items() if each != end})

    return within(contents, flat.places[end.block].parents, unwire)


def _blocks_and_frames(flat: FlatDiagram) -> Blocks:
    return {path: place.block for path, place in flat.places.items()}


def swapped(level: Contents, new: Blocks, flat: FlatDiagram) -> Contents:
    """Return a copy of `level` in which each block of `new` replaces the block at its path, at any depth.

    The old blocks' wires are reconnected to the new blocks' ports, matched by name or else by kind, and their
    `choices` are dropped. Raise if a wire doesn't fit. Unlike in `replaced`, blocks that copy an argument
    from an old block aren't updated. `flat` is the flat view of the whole diagram before the swap.
    """
    holding = {parent for path in new for parent in flat.places[path].parents}
    for path, block in level.blocks.items():
        if path in holding and isinstance(block, Nested):
            level = with_inside(level, path, swapped(inside(path, block), new, flat))
    own = {path: block for path, block in new.items() if path in level.blocks}
    blocks = {**level.blocks, **own}
    wires = _wires_after_replacing(level.blocks, blocks, level.wires, [*own, *holding], list(new))
    choices = {path: text for path, text in level.choices.items() if path not in own}
    return replace(level, blocks=blocks, wires=wires, choices=choices)


def _successors(before: FlatDiagram, after: FlatDiagram, paths: list[str]) -> dict[str, Block]:
    """Return a map from the path of each old block at or inside `paths` to the block that replaces it.

    It is the block with the same path, or else the only new block with the same role.
    """
    found = {}
    for path in paths:
        old, new = (
            {name: block for name, block in flat.blocks.items() if path in (name, *flat.places[name].parents)}
            for flat in (before, after)
        )
        for name, block in old.items():
            alike = [each for each in new.values() if role_of(each) is not None and each.role is block.role]
            if name in new:
                found[name] = new[name]
            elif len(alike) == 1:
                found[name] = alike[0]
    return found


def _wires_after_replacing(
    old: Blocks, new: Blocks, wires: Wires, changed: list[str], names: list[str]
) -> Wires:
    """Return a copy of `wires`, reconnected to the ports of `new`. Ports match by name, or else by kind.

    `changed` lists the blocks that differ between `old` and `new`. If a wire doesn't fit, raise an error that
    lists `names` as the replaced blocks.
    """
    shapes = Shapes(new)
    moved: dict[End, End] = {}
    origins: dict[End, End] = {}  # the old output that each new one stands for
    misfits: list[str] = []

    def counterpart(end: End, side: Side) -> End:
        """Return the port of the new block that matches the old block's port `end`, or raise."""
        before, after = ports(old[end.block], side), ports(new[end.block], side)
        kind = before[end.port].kind
        # The kinds STATE and OUTPUT fit each other, but neither should be mistaken for the other here.
        if kind is not Kind.OUTPUT and Kind.STATE in [port.kind for port in after.values()]:
            after = {name: port for name, port in after.items() if port.kind is not Kind.OUTPUT}
        elif kind is Kind.OUTPUT:
            after = {name: port for name, port in after.items() if port.kind is not Kind.STATE} or after
        if end.port in after:
            return end
        spare = {name: port.kind for name, port in after.items() if name not in before}
        alike = [n for n in spare if spare[n] is kind]
        # Beside a control, an untyped input is a disturbance, so only the control may change its kind.
        beside_control = side == "input" and _takes_control(old[end.block], new[end.block])
        # An untyped port wouldn't know to give or take the shortfall.
        if not alike and kind is not Kind.SHORTFALL:
            alike = [n for n in spare if spare[n].fits(kind)]
            alike = [n for n in alike if not beside_control or Kind.CONTROL in (kind, spare[n])]
        if len(alike) != 1:
            raise WiringError(f"{class_name(new[end.block])} has no {side} for {end} ({kind.value})")
        return End(end.block, alike[0])

    # The untouched wires go first, so that a misfit shows at the new block's ports.
    for target, source in sorted(wires.items(), key=lambda wire: any(end.block in changed for end in wire)):
        try:
            start, end = counterpart(source, "output"), counterpart(target, "input")
            if end in moved:
                raise WiringError(f"{class_name(new[end.block])} has no input for {target}")
            if origins.setdefault(start, source) != source:
                raise WiringError(
                    f"{class_name(new[start.block])} has one output for both {origins[start]} and {source}"
                )
            shapes.join(start, end)
            moved[end] = start
        except WiringError as error:
            misfits.append(f"{source} -> {target}: {error}")
    if misfits:
        raise replacement_error(names, misfits)
    return {end: moved[end] for end in (counterpart(target, "input") for target in wires)}  # in the old order


def _takes_control(*blocks: Block) -> bool:
    return any(port.kind is Kind.CONTROL for block in blocks for port in block.inputs.values())


def replacement_error(names: list[str], misfits: list[str]) -> WiringError:
    """Return the error for a replacement that doesn't fit."""
    return WiringError(
        "\n  ".join([f"the new {' and '.join(map(repr, names))} doesn't fit:", *misfits])
        + "\nTo change several blocks at once, write replace(name, block, other_name=other_block). "
        "To drop a wire first, use disconnect(input)."
    )


def _wires_after_inserting(blocks: Blocks, wires: Wires, name: str, on: str) -> Wires:
    """Return a copy of `wires` with block `name` inserted at `on`: after an output, or before an input."""
    owner, port = End.parse(str(on))
    if owner in blocks and port in blocks[owner].inputs and port not in blocks[owner].outputs:
        targets = [End(owner, port)]
        if targets[0] not in wires:
            raise WiringError(f"there is no wire into {on} to insert {name!r} on")
        source = wires[targets[0]]
    else:
        source = find_end(blocks, on, "output")
        targets = [target for target in wires if wires[target] == source]
    kind = blocks[source.block].outputs[source.port].kind
    way_in, way_out = (
        End(name, _port_for(kind, name, blocks[name], side, on)) for side in ("input", "output")
    )
    return {**wires, way_in: source, **dict.fromkeys(targets, way_out)}


def _wires_after_removing(blocks: Blocks, wires: Wires, name: str) -> Wires:
    """Return a copy of `wires` without those of block `name`. A signal that passed through it is rejoined.

    A signal passes through if the block has exactly one input of that output's kind, or has only one input
    and its kind fits.
    """
    block = blocks[name]
    kept = {}
    for target, source in wires.items():
        if target.block == name:
            continue
        if source.block == name:
            kind = block.outputs[source.port].kind
            alike = [End(name, n) for n, port in block.inputs.items() if port.kind.fits(kind)]
            typed = [end for end in alike if block.inputs[end.port].kind is kind]
            if len(block.inputs) == 1:
                typed = alike
            if len(typed) != 1 or typed[0] not in wires or wires[typed[0]].block == name:
                continue
            source = wires[typed[0]]
            try:
                Shapes(blocks).join(source, target)
            except WiringError:  # the block converted the signal, so the input is left open
                continue
        kept[target] = source
    return kept


def _port_for(kind: Kind, name: str, block: Block, side: Side, on: str) -> str:
    """Return a block's first port of this kind, or else the first that fits it."""
    kinds = {port: each.kind for port, each in ports(block, side).items()}
    fitting = [port for port in kinds if kinds[port] is kind] or [
        port for port in kinds if kinds[port].fits(kind)
    ]
    if not fitting:
        found = ", ".join(f"{name}.{port} ({each.value})" for port, each in kinds.items()) or "none"
        raise WiringError(f"to go on {on}, {name!r} needs an {side} of kind '{kind.value}', found {found}")
    return fitting[0]
