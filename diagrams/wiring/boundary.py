"""A subsystem's ports, and editing the level inside a subsystem.

A subsystem is immutable, so an edit inside it builds a new one. `inside` turns the subsystem into ordinary
`Contents`, in which one extra block, an `Edge`, stands for everything outside. The subsystem's ports are then
just wires to and from that block, so the code that edits the top level works at any depth. `closed` turns
such contents back into a subsystem. `within` does both around an edit, at each level on the way down.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from hotloop.blocks import Block, Kind, Port

from ..network import End, Side, WiringError, find_end, owner_of, wired_shapes
from .nesting import Contents, Nested, flat_view

# Makes a subsystem from its contents, inputs and outputs. It is passed in to avoid importing diagram.py.
Box = Callable[[Contents, Mapping[str, Sequence[str]], Mapping[str, str]], Nested]


class Edge(Block):
    """A block that stands for the outside of a subsystem, as seen from within.

    Its outputs are the subsystem's inputs, and its inputs are the subsystem's outputs.
    """

    def __init__(self, gives: Mapping[str, Kind], takes: Mapping[str, Kind]) -> None:
        self.outputs = {name: Port(kind) for name, kind in gives.items()}
        self.inputs = {name: Port(kind) for name, kind in takes.items()}


def checked_targets(contents: Contents, inputs: object) -> dict[str, tuple[End, ...]]:
    """Check a subsystem's `inputs=`, and return the inner inputs that each one feeds."""
    if not isinstance(inputs, Mapping):
        raise TypeError(f"inputs must be a dict such as {{'r': ['reference.r']}}, found {inputs!r}")
    targets: dict[str, tuple[End, ...]] = {}
    fed_by: dict[End, str] = {}
    for port, given in inputs.items():
        texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not texts:
            raise WiringError(f"the input {port!r} must feed at least one 'block.port', found none")
        targets[port] = tuple(dict.fromkeys(own_end(contents, text, "input") for text in texts))
        for end in targets[port]:
            if end in contents.wires:
                source = contents.wires[end]
                raise WiringError(
                    f"{end} is already fed by {source}, so the input {port!r} can't feed it. First "
                    f"remove({source.block!r}) or disconnect({str(end)!r})"
                )
            if fed_by.setdefault(end, port) != port:
                raise WiringError(f"{end} can't be fed by both the inputs {fed_by[end]!r} and {port!r}")
    return targets


def checked_sources(contents: Contents, outputs: object) -> dict[str, End]:
    """Check a subsystem's `outputs=`, and return the inner output behind each one."""
    if not isinstance(outputs, Mapping):
        raise TypeError(f"outputs must be a dict such as {{'x': 'plant.x'}}, found {outputs!r}")
    return {port: own_end(contents, text, "output") for port, text in outputs.items()}


def own_end(contents: Contents, text: str, side: Side) -> End:
    """Parse "block.port" into an `End`. Raise unless the block is on the top level of `contents`.

    For a port inside a subsystem, the error says which of the subsystem's ports leads to it, if any does.
    """
    if not isinstance(text, str) or owner_of(text) in contents.blocks:
        return find_end(contents.blocks, text, side)
    places = flat_view(contents).places
    end = find_end({path: place.block for path, place in places.items()}, text, side)
    reached = end
    for parent in reversed(places[end.block].parents):
        block, inner = places[parent].block, End(places[reached.block].name, reached.port)
        if side == "input":
            ways = [port for port, targets in block._targets.items() if inner in targets]
        else:
            ways = [port for port, source in block._sources.items() if inner == source]
        if not ways:
            raise WiringError(
                f"{end} is inside the subsystem {parent!r}, which doesn't expose it. Name {str(inner)!r} in "
                f"its {side}s=, or ungroup it"
            )
        reached = End(parent, ways[0])
    raise WiringError(f"{end} is inside the subsystem {reached.block!r}; from outside, it is {reached}")


def typed_ports(
    contents: Contents, targets: Mapping[str, tuple[End, ...]], sources: Mapping[str, End]
) -> tuple[dict[str, Port], dict[str, Port]]:
    """Return a subsystem's inputs and outputs, with the kinds and sizes of the ports behind them."""
    shapes = wired_shapes(contents.blocks, contents.wires)
    for port, (first, *others) in targets.items():
        for other in others:
            if not shapes.share(first, other):
                raise WiringError(
                    f"the input {port!r} can't feed both {first}, of size {shapes.text(first, 'input')}, "
                    f"and {other}, of size {shapes.text(other, 'input')}"
                )
    inputs, outputs = {}, {}
    for port, ends in targets.items():
        fed = [contents.blocks[end.block].inputs[end.port] for end in ends]
        typed = [each for each in fed if each.kind is not Kind.ANY] or fed
        like = typed[0] if all(each.kind.fits(typed[0].kind) for each in typed) else Port()
        inputs[port] = Port(
            like.kind, shapes.of(ends[0], "input"), like.symbol, trim=like.trim, units=like.units
        )
    for port, end in sources.items():
        like = contents.blocks[end.block].outputs[end.port]
        outputs[port] = Port(
            like.kind, shapes.of(end, "output"), like.symbol, like.labels, trim=like.trim, units=like.units
        )
    return inputs, outputs


def inside(path: str, subsystem: Nested) -> Contents:
    """Return a copy of a subsystem's contents, renamed to full paths and wired to an `Edge` called `path`."""
    contents = subsystem._contents.renamed(lambda name: f"{path}/{name}")
    wires = dict(contents.wires)
    for port, targets in subsystem._targets.items():
        wires |= {End(f"{path}/{each.block}", each.port): End(path, port) for each in targets}
    for port, source in subsystem._sources.items():
        wires[End(path, port)] = End(f"{path}/{source.block}", source.port)
    edge = Edge(
        {name: port.kind for name, port in subsystem.inputs.items()},
        {name: port.kind for name, port in subsystem.outputs.items()},
    )
    return replace(contents, blocks={**contents.blocks, path: edge}, wires=wires)


class Closed(NamedTuple):
    """The result of `closed`."""

    subsystem: Nested | None  # None if nothing is left in it
    passed: dict[str, str]  # for each output that was wired straight to an input, that input


def closed(path: str, contents: Contents, box: Box) -> Closed:
    """Return a subsystem made from contents that have an `Edge` called `path`. This reverses `inside`.

    The subsystem keeps only the ports that lead to one of its blocks. `box` is the function that builds it.
    """
    edge = contents.blocks[path]
    inputs: dict[str, list[str]] = {port: [] for port in edge.outputs}
    sources, passed, wires = {}, {}, {}
    for target, source in contents.wires.items():
        if source.block == target.block == path:
            passed[target.port] = source.port
        elif source.block == path:
            inputs[source.port].append(str(target).removeprefix(f"{path}/"))
        elif target.block == path:
            sources[target.port] = str(source).removeprefix(f"{path}/")
        else:
            wires[target] = source
    blocks = {name: block for name, block in contents.blocks.items() if name != path}
    if not blocks:
        return Closed(None, passed)
    own = contents.only(blocks, wires).renamed(lambda name: name.removeprefix(f"{path}/"))
    inputs = {port: targets for port, targets in inputs.items() if targets}
    outputs = {port: sources[port] for port in edge.inputs if port in sources}
    return Closed(box(own, inputs, outputs), passed)


def with_inside(outer: Contents, path: str, inner: Contents) -> Contents:
    """Return a copy of `outer` in which the subsystem at `path` is rebuilt from `inner`, which has an `Edge`.

    A signal that would only pass through the subsystem is wired around it. Wires to ports that have gone are
    dropped, and so is a subsystem that is left empty.
    """
    subsystem, passed = closed(path, inner, outer.blocks[path]._around)
    blocks = dict(outer.blocks)
    if subsystem is None:
        del blocks[path]
    else:
        blocks[path] = subsystem
    wires = {}
    for target, source in outer.wires.items():
        if source.block == path and source.port in passed:
            source = outer.wires.get(End(path, passed[source.port]), source)
        lost_source = source.block == path and (subsystem is None or source.port not in subsystem.outputs)
        lost_target = target.block == path and (subsystem is None or target.port not in subsystem.inputs)
        if not lost_source and not lost_target:
            wires[target] = source
    return outer.only(blocks, wires)


def within(contents: Contents, parents: Sequence[str], change: Callable[[Contents], Contents]) -> Contents:
    """Return a copy of `contents` with `change` applied to the level inside the last of `parents`.

    `parents` are the paths of nested subsystems, from the outermost in. With none, the top level is changed.
    """
    if not parents:
        return change(contents)
    path, block = parents[0], contents.blocks[parents[0]]
    assert isinstance(block, Nested)
    return with_inside(contents, path, within(inside(path, block), parents[1:], change))
