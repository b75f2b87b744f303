"""Named blocks and the wires between them."""

import copy
import textwrap
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, TypeVar, overload

from bdsim.block import Block as BdsimBlock
from bdsim.blockdiagram import BlockDiagram

from hotloop.blocks import Block, Port
from hotloop.blocks.core.arguments import positive
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.stock import as_ours, class_name
from hotloop.blocks.core.terminal import Terminal

from . import arithmetic, checking, rewiring
from .bridge import Bridge
from .kinds import Kinds, require_fitting_wire
from .network import Network, blaming
from .redesign import followers, with_kept_arguments
from .shapes import Shapes
from .wires import Blocks, End, Wires, WiringError, choose_ports, find_block, find_end

MAX_BLOCKS = 500  # bdsim looks for loops recursively, and Python's stack ends near 1,000

OurBlock = TypeVar("OurBlock", bound=Block)


@prints_anywhere
class Diagram:
    """Named blocks and the wires between them.

    `add`, `connect`, `disconnect` and `>>` build a diagram in place. `replace`, `insert` and
    `remove` return a new one.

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
    def signals(self) -> Mapping[str, Port]:
        """Every output by "block.port", with its kind and as much of its shape as is known."""
        try:
            found = self._network().signals
        except Exception:  # check() reports it; a faulty diagram is when a listing helps most
            return checking.signals(self._blocks, self._wires, self._shapes)
        names = (f"{name}.{port}" for name, block in self._blocks.items() for port in block.outputs)
        return {name: found[name] for name in names}

    @overload
    def add(self, name: str, block: OurBlock) -> OurBlock: ...
    @overload
    def add(self, name: str, block: BdsimBlock) -> Block: ...
    def add(self, name: str, block: BdsimBlock) -> Block:
        """Add a copy of a block, ours or bdsim's, and return the copy for wiring.

        Args:
            name: Any text on one line.
            block: The block, which stays as it is.
        """
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"a block's name must be text on one line, found {name!r}")
        if name in self._blocks:
            raise WiringError(f"there is already a block {name!r}; to swap it, use replace")
        if len(self._blocks) >= MAX_BLOCKS:
            raise ValueError(f"a diagram holds at most {MAX_BLOCKS} blocks")
        return self._own(name, self._prepared(name, block))

    def connect(self, source: str, *targets: str) -> None:
        """Wire one output to inputs: `connect("command.r", "reference.r", "controller.r")`.

        Args:
            source: The output, as "block.port".
            targets: The inputs. If one doesn't fit, none is wired.
        """
        if not targets:
            raise TypeError(f"connect needs at least one input to wire {source} to")
        start = find_end(self._blocks, source, "output")
        before = dict(self._wires)
        try:
            for target in targets:
                self._wire(start, find_end(self._blocks, target, "input"))
        except (TypeError, ValueError):
            self._set_wires(before)
            raise

    def disconnect(self, target: str) -> None:
        """Remove the wire into an input.

        Args:
            target: The input, as "block.port".
        """
        end = find_end(self._blocks, target, "input")
        if end not in self._wires:
            raise WiringError(f"there is no wire into {end}")
        self._set_wires({each: source for each, source in self._wires.items() if each != end})

    def replace(self, name: str, block: BdsimBlock, **others: BdsimBlock) -> "Diagram":
        """A new diagram with one block swapped and the wires kept.

        The filter follows a new reference model's A_m. It keeps its B, and the controller its K_r.

        Args:
            name: The block to swap.
            block: Its replacement. Ports are matched by name, or else by kind.
            others: More replacements by name, for changes that only fit together.
        """
        replacements = {name: block, **others}
        for each in replacements:
            find_block(self._blocks, each)
        prepared = {each: self._prepared(each, new) for each, new in replacements.items()}
        blocks = self._blocks | {
            each: with_kept_arguments(self._blocks[each], new, self.dt) for each, new in prepared.items()
        }
        wires = rewiring.after_replacing(self._blocks, blocks, self._wires, list(replacements))
        blocks |= followers(self._blocks, prepared, self._wires, self.dt)
        try:
            return self._edited(blocks, wires)
        except WiringError as error:
            raise rewiring.replacement_error(list(replacements), [str(error)]) from None

    def insert(self, name: str, block: BdsimBlock, on: str) -> "Diagram":
        """A new diagram with a block spliced into a signal.

        Args:
            name: The new block's name.
            block: The block. The signal passes through its first ports of a fitting kind.
            on: An output, to come before all that it feeds, or an input, to come before that alone.
        """
        larger = copy.copy(self)
        larger.add(name, block)
        return self._edited(larger._blocks, rewiring.after_inserting(larger._blocks, self._wires, name, on))

    def remove(self, name: str) -> "Diagram":
        """A new diagram without a block. A signal that only passed through it is joined up again.

        Args:
            name: The block to remove.
        """
        find_block(self._blocks, name)
        blocks = {each: block for each, block in self._blocks.items() if each != name}
        return self._assembled(blocks, rewiring.after_removing(self._blocks, self._wires, name))

    def check(self) -> None:
        """Raise an error that says what is wrong, unless the diagram is ready to run."""
        self._network()

    def to_bdsim(self) -> BlockDiagram:
        """A fresh, compiled bdsim diagram of copies. Run it with `bd.runtime.run(bd, T)`."""
        return Bridge(self._network(), BlockDiagram()).compile()

    def __getitem__(self, name: str) -> Any:
        return find_block(self._blocks, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        return f"<Diagram of {len(self)} blocks and {len(self._wires)} wires, dt = {self.dt:g} s>"

    def __str__(self) -> str:
        signals = self.signals
        rows = []
        for name, block in self._blocks.items():
            notes = []
            for port in block.outputs:
                targets = [str(target) for target, source in self._wires.items() if source == (name, port)]
                size = shape_text(signals[f"{name}.{port}"].shape)
                notes.append(f"{port} [{size}] -> {', '.join(targets)}" if targets else f"{port} [{size}]")
            notes += [f"{port} is not wired" for port in block.inputs if End(name, port) not in self._wires]
            rows += [(name, class_name(block), "".join(notes[:1])), *(("", "", note) for note in notes[1:])]
        first, second = (max((len(row[i]) for row in rows), default=0) for i in (0, 1))
        lines = (f"  {a:{first}}  {b:{second}}  {c}".rstrip() for a, b, c in rows)
        chosen = [
            textwrap.fill(
                text, 110, initial_indent=f"  {name:{first}}  ", subsequent_indent=" " * (first + 4)
            )
            for name, text in self._choices.items()
        ]
        return "\n".join([repr(self)[1:-1], *lines, *(["Chosen:", *chosen] if chosen else [])])

    def __copy__(self) -> "Diagram":
        return self._assembled(self._blocks, self._wires)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.dt, self.duration, self._blocks, self._wires, self._choices)

    def _network(self) -> Network:
        if self._checked is None:
            self._checked = checking.check(self.dt, self._blocks, self._wires)
        return self._checked

    def _prepared(self, name: str, block: BdsimBlock) -> Block:
        if not isinstance(block, BdsimBlock):
            hint = f"; call it, as in {block.__name__}(...)" if isinstance(block, type) else ""
            raise TypeError(f"{name!r} must be a block, found {block!r}{hint}")
        ours = as_ours(name, block)
        with blaming(name, ours):
            return ours.at_sample_time(self.dt)

    def _own(self, name: str, block: Block) -> Block:
        block._owner, block._name = self, name
        self._blocks[name] = block
        self._checked = None
        return block

    def _join(self, source: Terminal, target: Terminal) -> None:
        if target.block._owner is not self:
            raise WiringError(f"{source.block.name} and {target.block.name} are in different diagrams")
        kinds = Kinds(self._blocks, self._wires)
        self._wire(*choose_ports(self._blocks, self._wires, source, target, lambda end: kinds.of(end).kind))

    def _calculate(self, operator: str, left: Any, right: Any) -> Block:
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
        if target in self._wires:
            raise WiringError(f"{target} is already fed by {self._wires[target]}, so {source} can't feed it")
        require_fitting_wire(self._blocks, self._wires, source, target)
        self._shapes.join(source, target)
        self._wires[target] = source
        self._checked = None

    def _set_wires(self, wires: Wires) -> None:
        self._shapes = checking.wired_shapes(self._blocks, wires)
        self._wires = dict(wires)
        self._checked = None

    def _assembled(self, blocks: Blocks, wires: Wires) -> "Diagram":
        unchanged = [
            name for name in self._choices if name in blocks and blocks[name]._given is self[name]._given
        ]
        return _rebuild(
            self.dt, self.duration, blocks, wires, {name: self._choices[name] for name in unchanged}
        )

    def _edited(self, blocks: Blocks, wires: Wires) -> "Diagram":
        edited = self._assembled(blocks, wires)
        if not checking.open_inputs(blocks, wires):
            edited.check()
        return edited


def _rebuild(
    dt: float, duration: float | None, blocks: Blocks, wires: Wires, choices: Mapping[str, str] | None = None
) -> Diagram:
    diagram = Diagram(dt, duration=duration)
    diagram._choices = dict(choices or {})
    for name, block in blocks.items():
        diagram._own(name, copy.copy(block))
    diagram._set_wires(wires)
    return diagram


def checked_diagram(diagram: object) -> Diagram:
    """The argument, which must be a diagram."""
    if not isinstance(diagram, Diagram):
        hint = "; call the function to get one" if callable(diagram) else ""
        raise TypeError(f"expected a Diagram, found {type(diagram).__name__}{hint}")
    return diagram


def network_of(diagram: Diagram) -> Network:
    """A diagram, checked and ready for an engine."""
    return checked_diagram(diagram)._network()
