"""`Diagram`, which holds named blocks and their wires, and `Subsystem`, which makes one a block.

A diagram owns copies of its blocks. Each wire's kind and size are checked as it is added, and the whole is
checked when an engine first asks for the `Network`. That network is cached until the next change. The edits
themselves are functions on `Contents`, in editing.py and grouping.py.
"""

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NoReturn, Self, TypeVar, cast, overload

from bdsim.block import Block as BdsimBlock
from bdsim.blockdiagram import BlockDiagram

from hotloop.blocks import Block, Port
from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.terminal import Terminal, set_owner

from ..network import (
    Blocks,
    Bridge,
    End,
    Kinds,
    Network,
    Shapes,
    Wires,
    WiringError,
    checked_name,
    choose_ports,
    open_inputs,
    require_fitting_wire,
    wired_shapes,
)
from . import arithmetic, boundary, editing, grouping, nesting
from .flattening import flat_network, listed_signals, with_other_numbers
from .listing import listing
from .nesting import MAX_DEPTH, Contents, FlatDiagram, Nested
from .rates import checked_every, prepared, retimed
from .tuner_recipe import MakeTuner, TunerRecipe

OurBlock = TypeVar("OurBlock", bound=Block)


@prints_anywhere
class Diagram:
    """Named blocks and the wires between them.

    `add`, `connect`, `disconnect` and `>>` build a diagram in place. `replace`, `insert`, `remove`,
    `group` and `ungroup` return a new one. A block within a subsystem is named by a path: "pitch/tuner".

    Args:
        dt: The sample time in seconds.
        duration: How many seconds a run lasts, unless told otherwise.
    """

    def __init__(self, dt: float, *, duration: float | None = None) -> None:
        self._dt = positive(dt, "dt")
        self.duration = None if duration is None else positive(duration, "duration")
        self._blocks: dict[str, Block] = {}
        self._wires: dict[End, End] = {}
        self._choices: dict[str, str] = {}  # why a design function made a block as it is, by the block's name
        self._rates: dict[str, int] = {}
        self._streams: dict[str, str] = {}
        self._recipes: dict[str, TunerRecipe] = {}
        self._origin = object()  # identifies this diagram inside any subsystem that is made of it
        self._fixed = False  # True for the diagram inside a subsystem, which can't be edited
        self._shapes = Shapes(self._blocks)
        self._checked: Network | None = None

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return self._dt

    @property
    def blocks(self) -> Mapping[str, Block]:
        """The blocks by name."""
        return MappingProxyType(self._blocks)

    @property
    def wires(self) -> list[tuple[str, str]]:
        """Each wire as ("block.output", "block.input")."""
        return [(str(source), str(target)) for target, source in self._wires.items()]

    @property
    def rates(self) -> Mapping[str, int]:
        """Each block's `every`, where that is above 1."""
        return MappingProxyType(self._rates)

    @property
    def signals(self) -> Mapping[str, Port]:
        """Every output at any depth by "block.port", with its kind and as much of its shape as is known."""
        try:
            network = self._network()
        except Exception:  # check() reports it; a faulty diagram is when a listing helps most
            network = None
        return listed_signals(self._contents(), network)

    @overload
    def add(
        self, name: str, block: OurBlock, *, every: int | None = None, stream: str | None = None
    ) -> OurBlock: ...
    @overload
    def add(
        self, name: str, block: BdsimBlock, *, every: int | None = None, stream: str | None = None
    ) -> Block: ...
    def add(
        self, name: str, block: BdsimBlock, *, every: int | None = None, stream: str | None = None
    ) -> Block:
        """Add a copy of a block, ours or bdsim's, and return the copy for wiring.

        Args:
            name: Any text on one line.
            block: The block, which stays as it is.
            every: Run it only at steps 0, every, 2·every …, and hold its outputs between. It then sees
                dt × every, and counts its own steps. By default 1, or what a subsystem's own dt asks for.
            stream: A name that picks its noise, in place of its own.
        """
        nesting.require_apart(checked_name(name), block, self._origin)
        self._require_open()
        if name in self._blocks:
            raise WiringError(f"there is already a block {name!r}; to swap it, use replace")
        every = checked_every(name, every, block, self.dt)
        ours = prepared(name, block, self.dt, every)
        nesting.require_room(self._blocks | {name: ours})
        if stream is not None:
            self._streams[name] = checked_name(stream, "a stream")
        if every > 1:
            self._rates[name] = every
        return self._own(name, ours)

    def connect(self, source: str, *targets: str) -> None:
        """Wire one output to inputs: `connect("command.r", "reference.r", "controller.r")`.

        Args:
            source: The output, as "block.port".
            targets: The inputs. If one doesn't fit, none is wired.
        """
        if not targets:
            raise TypeError(f"connect needs at least one input to wire {source} to")
        contents = self._contents()
        inside = editing.wired_inside(contents, source, targets)
        if inside is not None:
            return self._become(inside)
        start = boundary.own_end(contents, source, "output")
        before = dict(self._wires)
        try:
            for target in targets:
                self._wire(start, boundary.own_end(contents, target, "input"))
        except (TypeError, ValueError):
            self._set_wires(before)
            raise

    def disconnect(self, target: str) -> None:
        """Remove the wire into an input.

        Args:
            target: The input, as "block.port".
        """
        self._become(editing.disconnected(self._contents(), target))

    def replace(
        self, name: str, block: BdsimBlock | MakeTuner, **others: BdsimBlock | MakeTuner
    ) -> "Diagram":
        """Return a new diagram with one block swapped. The block's wires and rate are kept.

        If the reference model is replaced, the filter takes the new A_m. The filter's B and the controller's
        K_r stay as they are.

        A new block takes over the old one's operating point and units. A linear plant then describes
        deviations from the trim, and any other plant works in absolute units.

        For a fair comparison of tuners, pass a class: `loop.replace("tuner", GradientTuner)`. It is built as
        `adaptive_loop` or the catalog would have built it, with the same scale, leak and defaults. In any
        other loop it gets the old tuner's Θ_0, μ, options and modifications.

        Args:
            name: The block to swap.
            block: Its replacement. Ports are matched by name, or else by kind. A tuner's may also be a class,
                or a function that makes a tuner from Θ_0.
            others: More replacements by name, for changes that only fit together.
        """
        replacements = {name: block, **others}
        contents = editing.replaced(self._contents(), replacements)
        # If only numbers have changed, the checked network can be reused.
        network = with_other_numbers(self._checked, self._contents(), contents) if self._checked else None
        if network is not None:
            diagram = _diagram_of(contents)
            diagram._checked = network
            return diagram
        try:
            return _checked_if_wired(contents)
        except WiringError as error:
            raise editing.replacement_error(list(replacements), [str(error)]) from None

    def insert(self, name: str, block: BdsimBlock, on: str, *, every: int | None = None) -> "Diagram":
        """Return a new diagram with a block spliced into a signal.

        If the signal has a trim, a delay or an actuator starts there, and a transfer function acts about it.

        Args:
            name: The new block's name. It joins the subsystem, if any, that holds the block of `on`.
            block: The block. The signal passes through its first ports of a fitting kind.
            on: An output, to come before all that it feeds, or an input, to come before that alone.
            every: As for `add`.
        """
        return _checked_if_wired(editing.inserted(self._contents(), name, block, on, every))

    def remove(self, name: str) -> "Diagram":
        """Return a new diagram without a block. A signal that only passed through it is joined up again.

        Args:
            name: The block to remove.
        """
        return _diagram_of(editing.removed(self._contents(), name))

    def group(self, name: str, members: Iterable[str], *, every: int = 1) -> "Diagram":
        """Return a new diagram with some blocks in a subsystem.

        The subsystem gets a port for each signal that crosses its boundary.

        Args:
            name: The subsystem's name.
            members: Blocks or subsystems of one level.
            every: As for `add`. With 1, every number stays as it is.
        """
        return _diagram_of(grouping.grouped(self._contents(), name, members, every, Subsystem._around))

    def ungroup(self, name: str) -> "Diagram":
        """Return a new diagram with a subsystem's blocks in its place, each at the rate that it had.

        Args:
            name: The subsystem. If one of its blocks' names is taken, they all keep their paths as names.
        """
        return _diagram_of(grouping.ungrouped(self._contents(), name))

    def check(self) -> None:
        """Raise an error that says what is wrong, unless the diagram is ready to run."""
        self._network()

    def to_bdsim(self) -> BlockDiagram:
        """Return a new, compiled bdsim diagram of copies. Run it with `bd.runtime.run(bd, T)`."""
        return Bridge(self._network(), BlockDiagram()).compile()

    def __getitem__(self, name: str) -> Any:
        return self._blocks[name] if name in self._blocks else editing.find_place(flat_view(self), name).block

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        return f"<Diagram of {len(self)} blocks and {len(self._wires)} wires, dt = {self.dt:g} s>"

    def __str__(self) -> str:
        return "\n".join([repr(self)[1:-1], *listing(self._contents(), self.signals)])

    def __copy__(self) -> "Diagram":
        return _diagram_of(self._contents())

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self._blocks, self._wires, self._choices, self._rates, self._streams
        return _rebuild, (self.dt, self.duration, *parts, self._recipes)

    def _contents(self) -> Contents:
        """Return this level as `Contents`, which shares the diagram's own dicts."""
        parts = self._blocks, self._wires, self._choices, self._rates, self._streams
        return Contents(self.dt, self.duration, *parts, self._origin, self._recipes)

    def _network(self) -> Network:
        """Return the checked network, which is cached until the diagram changes."""
        if self._checked is None:
            self._checked = flat_network(self._contents())
        return self._checked

    def _require_open(self) -> None:
        if self._fixed:
            raise WiringError(
                "a subsystem's diagram is fixed. Edit the diagram around it by path, as in "
                "loop.replace('pitch/tuner', ...), or make another Subsystem of copy.copy(subsystem.diagram)"
            )

    def _become(self, contents: Contents) -> None:
        """Set this diagram's wires to those of `contents`, and store each of its blocks that isn't ours.

        `contents` must have the same block names as this diagram. If a wire doesn't fit, raise and change
        nothing.
        """
        self._require_open()
        wired_shapes(contents.blocks, contents.wires)  # so that a misfit changes nothing
        for name, block in contents.blocks.items():
            if block is not self._blocks[name]:
                self._own(name, block)
        self._set_wires(contents.wires)

    def _own(self, name: str, block: Block) -> Block:
        """Store a block under a name, make this diagram its owner, and return it."""
        set_owner(block, self, name)
        self._blocks[name] = block
        self._checked = None
        return block

    def _join(self, source: Terminal, target: Terminal) -> None:
        """Add the wire that `source >> target` means."""
        other = cast(Diagram, target.owner())
        if other is not self:
            nested = self._fixed or other._fixed
            advice = "; a wire enters or leaves a subsystem only through its ports" if nested else ""
            raise WiringError(
                f"{source.block.name} and {target.block.name} are in different diagrams{advice}"
            )
        kinds = Kinds(self._blocks, self._wires)
        self._wire(*choose_ports(self._blocks, self._wires, source, target, lambda end: kinds.of(end).kind))

    def _calculate(self, operator: str, left: Any, right: Any) -> Block:
        """Add and wire the block for arithmetic such as `r - y`, and return it.

        If an operand doesn't fit, raise and leave the diagram as it was.
        """
        name, block, sources = arithmetic.operation(self._blocks, self._shapes, operator, left, right)
        before, added = dict(self._wires), self.add(name, block)
        try:
            for source, port in zip(sources, added.inputs, strict=True):
                self._wire(source, End(name, port))
        except WiringError:
            del self._blocks[name]
            self._set_wires(before)
            raise
        return added

    def _wire(self, source: End, target: End) -> None:
        self._require_open()
        if target in self._wires:
            raise WiringError(f"{target} is already fed by {self._wires[target]}, so {source} can't feed it")
        require_fitting_wire(self._blocks, self._wires, source, target)
        self._shapes.join(source, target)
        self._wires[target] = source
        self._checked = None

    def _set_wires(self, wires: Wires) -> None:
        """Replace all the wires, and work out the shapes afresh."""
        self._shapes = wired_shapes(self._blocks, wires)
        self._wires = dict(wires)
        self._checked = None


class Subsystem(Nested):
    """A diagram as one block. What is inside is named by a path, such as "pitch/tuner.theta".

        Subsystem(diagram, inputs={"r": ["reference.r", "controller.r"]}, outputs={"x": "plant.x"})

    Args:
        diagram: The diagram, which is copied.
        inputs: For each input, the "block.port" or the list of them that it feeds.
        outputs: For each output, the "block.port" that gives it.
    """

    def __init__(
        self,
        diagram: Diagram,
        inputs: Mapping[str, str | Sequence[str]] = {},
        outputs: Mapping[str, str] = {},
    ) -> None:
        contents = checked_diagram(diagram)._contents()
        if not contents.blocks:
            raise WiringError("the diagram has no blocks")
        self._size, self._levels = nesting.size_of(contents.blocks), nesting.depth_of(contents.blocks) + 1
        if self._levels > MAX_DEPTH:
            raise ValueError(f"subsystems nest at most {MAX_DEPTH} deep")
        self._targets = boundary.checked_targets(contents, inputs)
        self._sources = boundary.checked_sources(contents, outputs)
        self.inputs, self.outputs = boundary.typed_ports(contents, self._targets, self._sources)
        self._dt = diagram.dt
        self._diagram = copy.copy(diagram)
        self._diagram._origin, self._diagram._fixed = diagram._origin, True

    @property
    def diagram(self) -> Diagram:
        """The diagram inside, which can't be edited."""
        return self._diagram

    def at_sample_time(self, dt: float) -> Self:
        """Return a copy whose diagram steps every `dt` seconds."""
        return cast(Self, retimed(self.name or "subsystem", self, dt))

    @property
    def _contents(self) -> Contents:
        return self._diagram._contents()

    @classmethod
    def _around(
        cls, contents: Contents, inputs: Mapping[str, Sequence[str]], outputs: Mapping[str, str]
    ) -> "Subsystem":
        diagram = _diagram_of(contents)
        if contents.origin is not None:
            diagram._origin = contents.origin
        return Subsystem(diagram, inputs, outputs)

    def _finish(self, given: dict[str, Any], *args: Any, **options: Any) -> None:
        if "diagram" in given:  # record our copy, since the user may still edit the original
            given = given | {"diagram": self._diagram}
        super()._finish(given, *args, **options)

    def _attach(self, clock: object) -> NoReturn:
        raise TypeError("a Subsystem runs only in a Diagram; for plain bdsim, use that diagram's to_bdsim()")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # its diagram is fixed, so copies can share it

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._diagram._fixed = True

    def __repr__(self) -> str:
        return f"Subsystem({self._diagram!r}, inputs={list(self.inputs)}, outputs={list(self.outputs)})"


def _rebuild(
    dt: float,
    duration: float | None,
    blocks: Blocks,
    wires: Wires,
    choices: Mapping[str, str] = {},
    rates: Mapping[str, int] = {},
    streams: Mapping[str, str] = {},
    recipes: Mapping[str, TunerRecipe] = {},
) -> Diagram:
    """Return a diagram from its pickled parts. Pickles name this function, so it must keep its name."""
    return _diagram_of(Contents(dt, duration, blocks, wires, choices, rates, streams, recipes=recipes))


def _diagram_of(contents: Contents) -> Diagram:
    """Return a new diagram with copies of the blocks in `contents`."""
    nesting.require_room(contents.blocks)
    diagram = Diagram(contents.dt, duration=contents.duration)
    diagram._choices, diagram._rates = dict(contents.choices), dict(contents.rates)
    diagram._streams, diagram._recipes = dict(contents.streams), dict(contents.recipes)
    for name, block in contents.blocks.items():
        diagram._own(name, copy.copy(block))
    diagram._set_wires(contents.wires)
    return diagram


def _checked_if_wired(contents: Contents) -> Diagram:
    """Return a new diagram of `contents`, checked in full unless an input is still open."""
    diagram, flat = _diagram_of(contents), nesting.flat_view(contents)
    if not open_inputs(flat.blocks, flat.wires):
        diagram.check()
    return diagram


def flat_view(diagram: Diagram, depth: int | None = None) -> FlatDiagram:
    """Return the flat view of a diagram, finished or not, opened to a depth: 0 for none, None for all."""
    return nesting.flat_view(checked_diagram(diagram)._contents(), depth)


def with_blocks(diagram: Diagram, blocks: Blocks) -> Diagram:
    """Return a copy of a diagram with some top-level blocks swapped for prepared ones with the same ports.

    Unlike in `Diagram.replace`, nothing else changes.
    """
    contents = diagram._contents()
    return _diagram_of(dataclasses.replace(contents, blocks={**contents.blocks, **blocks}))


def checked_diagram(diagram: object) -> Diagram:
    """Return the argument, or raise unless it is a diagram."""
    if not isinstance(diagram, Diagram):
        hint = "; call the function to get one" if callable(diagram) else ""
        raise TypeError(f"expected a Diagram, found {type(diagram).__name__}{hint}")
    return diagram


def network_of(diagram: Diagram) -> Network:
    """Check a diagram, and return the network that an engine works from."""
    return checked_diagram(diagram)._network()


def contents_of(diagram: Diagram) -> Contents:
    """Return the top level of a diagram as `Contents`, which shares the diagram's own dicts."""
    return diagram._contents()


def choices_of(diagram: Diagram) -> dict[str, str]:
    """Return the notes on what a design function chose, by block name, as the diagram's own dict."""
    return diagram._choices


def recipes_of(diagram: Diagram) -> dict[str, TunerRecipe]:
    """Return how to build each tuner from a class, by block name, as the diagram's own dict."""
    return diagram._recipes
