"""The checked, flat form of a diagram, and the evaluator that steps it.

A `Network` has no subsystems. A block is named by its path, and a signal by the output that gives it, as
"block.port". `checked_network` ensures that every input is wired, that every signal has a shape, and that
each block comes after the blocks whose outputs it needs within the same step. A network and its blocks are
shared between runs, so code that steps them works on `copy()` or `started()`.

One step has three phases:

1. The outputs in each block's `Placement.read_early` are read straight from its state. This breaks the cycles
   that would otherwise leave no valid order.
2. Each block computes its outputs, in order, from its state and its inputs with feedthrough.
3. Each block that has a state computes the next one. All of its inputs are known by then.
"""

import copy
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any, NamedTuple, Self, cast

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations, Values, signature_of
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.stock import StockBlock, class_name

from .arguments import Path, require_fit_for_trial, stand_in
from .wires import End, owner_of

States = dict[str, Values]


@dataclass(frozen=True, eq=False)
class Network:
    """A checked diagram, from which every engine works. It is compared and hashed by identity."""

    dt: float
    blocks: Mapping[str, Block]  # each after the blocks that its outputs depend on
    sources: Mapping[str, Mapping[str, str]]  # sources[block][input] is the signal that feeds that input
    signals: Mapping[str, Port]  # every output, with its kind and shape as wired
    aliases: Mapping[str, str] = field(default_factory=dict)  # the signal behind each subsystem's output

    def copy(self) -> Self:
        """Return a copy of the network with deep copies of its blocks, so that a run can't alter these."""
        return replace(self, blocks=copy.deepcopy(dict(self.blocks)))

    def with_blocks(self, blocks: Mapping[str, Block]) -> Self:
        """Return a copy of the network with `blocks` swapped in. Each must be placed, and fit its wires."""
        return replace(self, blocks={**self.blocks, **blocks})

    def with_values(self, name: str, changes: Mapping[Path, Any]) -> Self:
        """Return a copy of the network in which block `name` has `changes`. The values may be symbols.

        The block's constructor runs again. Raise if the new block doesn't fit the wires or the order.
        """
        old = self.blocks[name]
        new = stand_in(old, changes)
        require_fit_for_trial(name, old, new)
        return self.with_blocks({name: new})

    def splice(
        self,
        *,
        blocks: Mapping[str, Block] = {},
        wires: Mapping[End, str] = {},
        signals: Mapping[str, Port] = {},
    ) -> Self:
        """Return a copy of the network with blocks, wires and signals added or replaced, and not checked.

        `wires` gives the signal that feeds each new or rewired input. A block with an existing name takes
        that block's place in the evaluation order. New blocks run in the order given: just before the first
        block that needs one of them within the same step, or else last. Their inputs with feedthrough must be
        computed by then.
        """
        added = [name for name in blocks if name not in self.blocks]
        everything = {**self.blocks, **blocks}
        sources = {**self.sources, **{name: {} for name in added}}
        for end, signal in wires.items():
            sources[end.block] = {**sources[end.block], end.port: signal}

        order = list(self.blocks)
        turn = len(order)
        for end, signal in wires.items():
            reads_new_block = end.block in self.blocks and owner_of(signal) in added
            if reads_new_block and end.port in declarations_of(everything[end.block]).feedthrough_inputs():
                turn = min(turn, order.index(end.block))
        order[turn:turn] = added
        ordered = {name: everything[name] for name in order}
        return replace(self, blocks=ordered, sources=sources, signals={**self.signals, **signals})

    def without(self, names: Iterable[str]) -> "Network":
        """Return a copy of the network without the blocks in `names`, or `self` if `names` is empty.

        `sources` and `signals` keep their entries. The caller must pass any signal that the remaining blocks
        need from the dropped ones to `Evaluator.step`, as `given`.
        """
        dropped = set(names)
        if not dropped:
            return self
        return replace(
            self, blocks={name: block for name, block in self.blocks.items() if name not in dropped}
        )

    def upstream(self, names: Iterable[str], stop_at: Container[str] = ()) -> list[str]:
        """Return the named blocks and all that feed them, directly or not, in evaluation order.

        The search neither includes nor passes through the blocks in `stop_at`.
        """
        found, waiting = set(), list(names)
        while waiting:
            name = waiting.pop()
            if name not in found and name not in stop_at:
                found.add(name)
                waiting += [owner_of(signal) for signal in self.sources[name].values()]
        return [name for name in self.blocks if name in found]

    def commands_into(self, names: Iterable[str]) -> set[str]:
        """Return the signals that the named blocks take as a command."""
        return {
            source
            for name in names
            for port, source in self.sources[name].items()
            if self.blocks[name].inputs[port].kind is Kind.COMMAND
        }

    def shape(self, signal: str) -> tuple[int, ...]:
        """Return the shape of a signal."""
        return cast(tuple[int, ...], self.signals[signal].shape)

    def checked_steps(self, steps: int, most: int) -> int:
        """Return `steps`, or raise if it exceeds `most` or a block's data would run out."""
        steps = whole(steps, "steps", 0, most)
        for name, block in self.blocks.items():
            every, rests_after = placement_of(block).every, placement_of(block).rests_after
            last_read = steps // every if rests_after is None else min(steps // every, rests_after)
            if block.last_step is not None and last_read > block.last_step:
                rate = f", one for every {every} steps" if every > 1 else ""
                raise ValueError(
                    f"{block_label(name, block)} has {block.last_step + 1} rows, but a run of {steps} steps "
                    f"needs {steps // every + 1}{rate}"
                )
        return steps

    def last_steps(self) -> list[int]:
        """Return, for each block whose data ends, the step at which it reads its last row."""
        return [b.last_step * placement_of(b).every for b in self.blocks.values() if b.last_step is not None]

    def checked_signals(self, names: str | Iterable[str]) -> list[str]:
        """Return the named signals without repeats, or raise if one doesn't exist.

        A subsystem's output is replaced by the output of the block behind it.
        """
        names = [names] if isinstance(names, str) else names
        names = list(dict.fromkeys(self.aliases.get(name, name) for name in names))
        for name in names:
            if name not in self.signals:
                raise UnknownName(
                    f"there is no signal {name!r}; {suggestion(name, [*self.signals, *self.aliases])}"
                )
        return names

    def stock_blocks(self) -> dict[str, StockBlock]:
        """Return the blocks that wrap one of bdsim's own, by name."""
        return {name: block for name, block in self.blocks.items() if isinstance(block, StockBlock)}

    def sinks(self) -> list[str]:
        """Return the names of bdsim's scopes and other sinks."""
        return [name for name, block in self.stock_blocks().items() if block.sink]

    def stock_block_error(self, why_not: Callable[[StockBlock], str | None], verb: str) -> str | None:
        """Return an error message about the first stock block that prevents something, or None.

        `why_not` returns a block's reason, or None if it has none. `verb` completes "can't be ..." in the
        message.
        """
        for name, block in self.stock_blocks().items():
            if reason := why_not(block):
                return f"{block_label(name, block)} can't be {verb}: it {reason}"
        return None

    def evaluator(
        self, seed: int = 0, trial: int = 0, equations: Callable[[str], Equations] | None = None
    ) -> "Evaluator":
        """Return an evaluator for this network. A deployed `Controller` returns its own kind."""
        return Evaluator(self, seed, trial, equations)

    def started(self) -> Self:
        """Return a copy that is ready for a run without bdsim: its stock blocks have been started."""
        network = self.copy()
        for name, block in network.blocks.items():
            if isinstance(block, StockBlock):
                with naming_block(name, block):
                    block.start_without_bdsim()
        return network


class NetworkStep(NamedTuple):
    """The values of a network at one step."""

    signals: Values
    states: States  # those that the step began with


class Evaluator:
    """Steps a network by calling its blocks' equations, on numbers or on the compiler's symbols.

    The caller holds the states, beginning with `initial`. `seed` and `trial` pick the noise. If `equations`
    is given, it makes each block's `Equations` from the block's name.
    """

    def __init__(
        self,
        network: Network,
        seed: int = 0,
        trial: int = 0,
        equations: Callable[[str], Equations] | None = None,
    ) -> None:
        self._network = network
        self._equations = {}
        for name, block in network.blocks.items():
            try:
                self._equations[name] = (
                    equations(name) if equations else Equations(block, noise_key(name, block, seed, trial))
                )
            except Exception as error:
                add_block_to_error(error, name, block)
                raise
        self._feedthrough = {
            name: [
                (port, network.sources[name][port]) for port in declarations_of(block).feedthrough_inputs()
            ]
            for name, block in network.blocks.items()
        }
        self._read_early = [
            (name, port) for name, block in network.blocks.items() for port in placement_of(block).read_early
        ]
        self.initial: States = {name: each.initial for name, each in self._equations.items() if each.initial}

    def step(self, states: States, k: Any, given: Values | None = None) -> tuple[Values, States]:
        """Return every signal at step k, and the states at step k + 1.

        `given` holds the signals that no block of this network computes.
        """
        signals = dict(given or {})
        for name, port in self._read_early:
            signals[f"{name}.{port}"] = states[name][port]
        outputs, following = {}, {}
        sources = self._network.sources
        try:
            for name, equations in self._equations.items():
                known = states.get(name, {})
                if self._feedthrough[name]:
                    known = known | {port: signals[source] for port, source in self._feedthrough[name]}
                outputs[name] = equations.outputs(known, k)
                for port, value in outputs[name].items():
                    signals[f"{name}.{port}"] = value
            for name, state in states.items():
                inputs = {port: signals[source] for port, source in sources[name].items()}
                following[name] = self._equations[name].next_state(outputs[name] | state | inputs, k)
        except Exception as error:
            add_block_to_error(error, name, self._network.blocks[name])
            raise
        return signals, following

    def steps(
        self, given: Iterable[Values] | None = None, first: int = 0, states: States | None = None
    ) -> Iterator[NetworkStep]:
        """Yield one step after another, from step `first`. Each is computed only when it is asked for.

        `given` has, for each step, the signals that no block of this network computes. The run ends when they
        do, and without them it never ends. `states` replaces the initial states.
        """
        if states is None:
            states = self.initial
        for k, outside in enumerate(repeat(None) if given is None else given, first):
            signals, following = self.step(states, k, outside)
            yield NetworkStep(signals, states)
            states = following


def takes_noise(block: Block) -> bool:
    """Return True if one of a block's equations has a parameter `rng`."""
    return any(
        "rng" in signature_of(type(block), each).clocked for each in ("output_equation", "state_equation")
    )


def noise_key(name: str, block: Block, seed: Any, trial: Any) -> Any:
    """Return the key that seeds a block's noise, or None if it draws none."""
    return stream_key(placement_of(block).noise_name or name, seed, trial) if takes_noise(block) else None


def block_label(name: str, block: Block) -> str:
    """Return the text by which messages name a block, such as "block 'plant' (Plant)"."""
    return f"block {name!r} ({class_name(block)})"


def add_block_to_error(error: BaseException, name: str, block: Block, when: str = "") -> None:
    """Add a block's name to an error, in place: before its message if it has a plain one, or as a note."""
    where = block_label(name, block) + when
    if len(error.args) == 1 and str(error) == error.args[0]:
        error.args = (f"{where}: {error}",)
    else:
        error.add_note(f"in {where}")


@contextmanager
def naming_block(name: str, block: Block) -> Iterator[None]:
    """Add a block's name to any error that is raised inside the `with` statement."""
    try:
        yield
    except Exception as error:
        add_block_to_error(error, name, block)
        raise
