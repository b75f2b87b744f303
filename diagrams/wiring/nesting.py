"""A diagram's contents as plain data, and the flat view of them with the subsystems opened.

`Contents` describes one level. A subsystem is a single block there, and holds a `Contents` of its own.
`flat_view` walks down through the levels and names each block by its path, such as "pitch/tuner". It follows
each wire through the subsystems' ports until both ends are on ordinary blocks, and it multiplies the rates of
the levels. It neither copies nor checks the blocks, so it also works on an unfinished diagram.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from hotloop.blocks import Block

from ..network import Blocks, End, Wires, WiringError
from .tuner_recipe import TunerRecipe

MAX_BLOCKS = 500  # bdsim looks for loops recursively, and Python's stack ends near 1,000
MAX_DEPTH = 32  # pickle takes about 20 calls of that stack for each level


@dataclass(frozen=True)
class Contents:
    """One level of a diagram: its blocks, its wires, and what it records about each block by name.

    The mappings may be a live `Diagram`'s own, so never change them. Make a new `Contents` instead.
    """

    dt: float
    duration: float | None
    blocks: Blocks
    wires: Wires
    choices: Mapping[str, str] = field(default_factory=dict)  # why a design function made a block as it is
    rates: Mapping[str, int] = field(default_factory=dict)  # each block's `every`, if that is above 1
    streams: Mapping[str, str] = field(default_factory=dict)  # the names given by `add(stream=...)`
    origin: object = None  # a token that identifies the source diagram, so that it can't contain itself
    recipes: Mapping[str, TunerRecipe] = field(default_factory=dict)  # how to build each tuner from a class

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"recipes": {}} | state)  # released pickles have none

    def renamed(self, new_name: Callable[[str], str]) -> Self:
        """Return a copy in which every block's name is passed through `new_name`."""

        def end(old: End) -> End:
            return End(new_name(old.block), old.port)

        return replace(
            self,
            blocks={new_name(name): block for name, block in self.blocks.items()},
            wires={end(target): end(source) for target, source in self.wires.items()},
            choices={new_name(name): text for name, text in self.choices.items()},
            rates={new_name(name): every for name, every in self.rates.items()},
            streams={new_name(name): stream for name, stream in self.streams.items()},
            recipes={new_name(name): recipe for name, recipe in self.recipes.items()},
        )

    def only(self, blocks: Blocks, wires: Wires) -> Self:
        """Return a copy with these blocks and wires, dropping the records of any other block."""
        return replace(
            self,
            blocks=blocks,
            wires=wires,
            choices={name: text for name, text in self.choices.items() if name in blocks},
            rates={name: every for name, every in self.rates.items() if name in blocks and every > 1},
            streams={name: stream for name, stream in self.streams.items() if name in blocks},
            recipes={name: recipe for name, recipe in self.recipes.items() if name in blocks},
        )


class Nested(Block):
    """The base class of `Subsystem`. Modules that diagram.py imports use it to avoid an import cycle."""

    _has_own_equations = False
    _targets: Mapping[str, tuple[End, ...]]  # for each input, the inner inputs that it feeds
    _sources: Mapping[str, End]  # for each output, the inner output behind it
    _size: int  # the number of blocks at any depth, not counting subsystems
    _levels: int  # the depth of nesting: 1 if it holds no subsystem

    @property
    def input_targets(self) -> Mapping[str, tuple[str, ...]]:
        """The "block.port"s that each input feeds."""
        return {port: tuple(map(str, targets)) for port, targets in self._targets.items()}

    @property
    def output_sources(self) -> Mapping[str, str]:
        """The "block.port" that gives each output."""
        return {port: str(source) for port, source in self._sources.items()}

    @property
    def _contents(self) -> Contents:
        raise NotImplementedError

    @classmethod
    def _around(
        cls, contents: Contents, inputs: Mapping[str, Sequence[str]], outputs: Mapping[str, str]
    ) -> "Nested":
        """Return a subsystem that holds these contents and has these ports."""
        raise NotImplementedError


class Place(NamedTuple):
    """A block or a subsystem, and where it stands in the whole diagram."""

    block: Block
    name: str  # its own, without the path
    parents: tuple[str, ...]  # the paths of the subsystems around it, from the outermost in
    every: int  # its period, in steps of the whole diagram
    stream: str  # the name that seeds its noise, unless another block has the same
    choice: str  # why a design function made it as it is, or ""
    recipe: TunerRecipe | None = None  # for a tuner: how to build another from a class


class FlatDiagram(NamedTuple):
    """A flat view of a diagram, in which everything is named by its path.

    A subsystem that has been opened is called a frame. It is in `frames` and `places`, but not in `blocks`.
    """

    blocks: dict[str, Block]  # a subsystem that stays closed is one of them
    wires: dict[End, End]  # from each wired input to the output that feeds it
    frames: dict[str, tuple[str, ...]]  # the paths of each frame's direct members, which may be frames
    aliases: dict[str, str]  # for each output of a frame, the output of the block behind it
    places: dict[str, Place]  # of every block and every frame


def flat_view(contents: Contents, depth: int | None = None) -> FlatDiagram:
    """Return the flat view, with subsystems opened to a depth: 0 for none, None for all."""
    found = FlatDiagram({}, {}, {}, {}, {})
    _open(contents, (), 1, MAX_DEPTH if depth is None else depth, found)
    return found


def _open(contents: Contents, parents: tuple[str, ...], every: int, depth: int, found: FlatDiagram) -> None:
    """Add one level, and `depth` more below it, to `found`. `every` is the level's own period."""
    prefix = prefix_of(parents)
    for name, block in contents.blocks.items():
        path, rate = prefix + name, every * contents.rates.get(name, 1)
        stream, choice = contents.streams.get(name, name), contents.choices.get(name, "")
        found.places[path] = Place(block, name, parents, rate, stream, choice, contents.recipes.get(name))
        if isinstance(block, Nested) and depth > 0:
            found.frames[path] = tuple(f"{path}/{member}" for member in block._contents.blocks)
            _open(block._contents, (*parents, path), rate, depth - 1, found)
            for port in block.outputs:
                found.aliases[f"{path}.{port}"] = str(_output_behind(End(path, port), found))
        else:
            found.blocks[path] = block
    for target, source in contents.wires.items():
        feeder = _output_behind(End(prefix + source.block, source.port), found)
        for taker in takers_of(End(prefix + target.block, target.port), found):
            found.wires[taker] = feeder


def _output_behind(end: End, found: FlatDiagram) -> End:
    """Return the inner block's output that gives a subsystem's output, through any depth of nesting.

    An output of an ordinary block, or of a subsystem that wasn't opened, is returned as it is.
    """
    while end.block in found.frames:
        inner = found.places[end.block].block._sources[end.port]
        end = End(f"{end.block}/{inner.block}", inner.port)
    return end


def takers_of(end: End, found: FlatDiagram) -> Iterator[End]:
    """Yield the blocks' inputs that a subsystem's input feeds, through any depth of nesting.

    An input of an ordinary block, or of a subsystem that wasn't opened, is yielded as it is.
    """
    if end.block not in found.frames:
        yield end
        return
    for inner in found.places[end.block].block._targets[end.port]:
        yield from takers_of(End(f"{end.block}/{inner.block}", inner.port), found)


def prefix_of(parents: Sequence[str]) -> str:
    """Return the start of the path of a block within these subsystems, such as "pitch/"."""
    return f"{parents[-1]}/" if parents else ""


def size_of(blocks: Blocks) -> int:
    """Return the number of blocks at any depth, not counting the subsystems themselves."""
    return sum(block._size if isinstance(block, Nested) else 1 for block in blocks.values())


def depth_of(blocks: Blocks) -> int:
    """Return how deep the subsystems among these blocks nest, or 0 if there are none."""
    return max((block._levels for block in blocks.values() if isinstance(block, Nested)), default=0)


def require_apart(path: str, block: object, origin: object) -> None:
    """Raise if `block` is a subsystem that holds, at any depth, the diagram that it is about to join.

    `origin` is the token that identifies that diagram. `path` names the block in the message.
    """
    if isinstance(block, Nested):
        if block._contents.origin is origin:
            raise WiringError(
                f"a diagram can't contain itself, but {path!r} is a subsystem of this very diagram. To nest "
                "it as it is now, make the Subsystem of copy.copy(diagram)"
            )
        for name, inner in block._contents.blocks.items():
            require_apart(f"{path}/{name}", inner, origin)


def require_room(blocks: Blocks) -> None:
    """Raise if there are more than `MAX_BLOCKS` blocks at all depths, or if two have the same path."""
    if (size := size_of(blocks)) > MAX_BLOCKS:
        raise ValueError(
            f"a diagram holds at most {MAX_BLOCKS} blocks, those in its subsystems included, found {size}"
        )
    if any("/" in name for name in blocks):
        for path, count in Counter(_paths(blocks)).items():
            if count > 1:
                raise WiringError(f"the path {path!r} would mean two blocks; give one of them another name")


def _paths(blocks: Blocks) -> Iterator[str]:
    for name, block in blocks.items():
        yield name
        if isinstance(block, Nested):
            yield from (f"{name}/{path}" for path in _paths(block._contents.blocks))
