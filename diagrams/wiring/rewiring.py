"""The wires of a diagram after a block is replaced, inserted or removed."""

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.stock import class_name

from .shapes import Shapes
from .wires import Blocks, End, Side, Wires, WiringError, find_end, ports


def after_replacing(old: Blocks, new: Blocks, wires: Wires, changed: list[str], names: list[str]) -> Wires:
    """The same wires on the new blocks' ports, matched by name or else by kind. An error blames `names`."""
    shapes = Shapes(new)
    moved: dict[End, End] = {}
    origins: dict[End, End] = {}  # the old output that each new one stands for
    misfits: list[str] = []

    def counterpart(end: End, side: Side) -> End:
        before, after = ports(old[end.block], side), ports(new[end.block], side)
        kind = before[end.port].kind
        if kind is not Kind.OUTPUT and Kind.STATE in [port.kind for port in after.values()]:
            after = {name: port for name, port in after.items() if port.kind is not Kind.OUTPUT}
        elif kind is Kind.OUTPUT:  # nor does the state stand in for an output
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
    """The error for a replacement that doesn't fit."""
    return WiringError(
        "\n  ".join([f"the new {' and '.join(map(repr, names))} doesn't fit:", *misfits])
        + "\nTo change several blocks at once, write replace(name, block, other_name=other_block). "
        "To drop a wire first, use disconnect(input)."
    )


def after_inserting(blocks: Blocks, wires: Wires, name: str, on: str) -> Wires:
    """The wires with a block spliced in after an output, or before one input."""
    owner, _, port = str(on).rpartition(".")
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


def after_removing(blocks: Blocks, wires: Wires, name: str) -> Wires:
    """The other wires, closed over the gap where a signal only passed through the block."""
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
    kinds = {port: each.kind for port, each in ports(block, side).items()}
    fitting = [port for port in kinds if kinds[port] is kind] or [
        port for port in kinds if kinds[port].fits(kind)
    ]
    if not fitting:
        found = ", ".join(f"{name}.{port} ({each.value})" for port, each in kinds.items()) or "none"
        raise WiringError(f"to go on {on}, {name!r} needs an {side} of kind '{kind.value}', found {found}")
    return fitting[0]
