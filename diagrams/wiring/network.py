"""A checked diagram, ready to be evaluated: its blocks sized and in order."""

import copy
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations, Values, wants
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.stock import StockBlock, class_name

States = dict[str, Values]


@dataclass(frozen=True, eq=False)
class Network:
    """What every engine works from."""

    dt: float
    blocks: Mapping[str, Block]  # each after the blocks that its outputs depend on
    sources: Mapping[str, Mapping[str, str]]  # block, input -> "block.output"
    signals: Mapping[str, Port]  # every output, with its kind and shape as wired
    aliases: Mapping[str, str] = field(default_factory=dict)  # the signal that a subsystem's output is

    def copy(self) -> Self:
        """The same network with fresh blocks, so that a run leaves nothing behind."""
        return replace(self, blocks=copy.deepcopy(dict(self.blocks)))

    def without(self, names: Iterable[str]) -> "Network":
        """The other blocks. What the named ones gave must then come from outside."""
        if not (dropped := set(names)):
            return self
        return replace(
            self, blocks={name: block for name, block in self.blocks.items() if name not in dropped}
        )

    def upstream(self, names: Iterable[str], stop_at: Container[str] = ()) -> list[str]:
        """The named blocks and all that feed them, in order, without passing through `stop_at`."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found and name not in stop_at:
                found.add(name)
                waiting += [owner_of(signal) for signal in self.sources[name].values()]
        return [name for name in self.blocks if name in found]

    def commands_into(self, names: Iterable[str]) -> set[str]:
        """The signals that the named blocks take as a command."""
        return {
            source
            for name in names
            for port, source in self.sources[name].items()
            if self.blocks[name].inputs[port].kind is Kind.COMMAND
        }

    def shape(self, signal: str) -> tuple[int, ...]:
        """The shape of a signal."""
        return cast(tuple[int, ...], self.signals[signal].shape)

    def checked_steps(self, steps: int, most: int) -> int:
        """A number of steps that every block has data for."""
        steps = whole(steps, "steps", 0, most)
        for name, block in self.blocks.items():
            if block.last_step is not None and steps // block._placed_every > block.last_step:
                rate = f", one for every {block._placed_every} steps" if block._placed_every > 1 else ""
                raise ValueError(
                    f"{label(name, block)} has {block.last_step + 1} rows, but a run of {steps} steps "
                    f"needs {steps // block._placed_every + 1}{rate}"
                )
        return steps

    def last_steps(self) -> list[int]:
        """For each block whose data ends, the step at which it takes the last."""
        return [b.last_step * b._placed_every for b in self.blocks.values() if b.last_step is not None]

    def checked_signals(self, names: str | Iterable[str]) -> list[str]:
        """The named outputs, each once. A subsystem's is given as the block's that it is."""
        names = [names] if isinstance(names, str) else names
        names = list(dict.fromkeys(self.aliases.get(name, name) for name in names))
        for name in names:
            if name not in self.signals:
                raise UnknownName(
                    f"there is no signal {name!r}; {suggestion(name, [*self.signals, *self.aliases])}"
                )
        return names

    def stock(self, having: str) -> list[str]:
        """The stock bdsim blocks for which a property holds, such as "continuous" or "sink"."""
        return [
            n for n, block in self.blocks.items() if isinstance(block, StockBlock) and getattr(block, having)
        ]

    def obstacle(self, why_not: str, verb: str) -> str:
        """The first stock block's answer to a question such as "why_not_compiled", with its name."""
        for name in self.stock(why_not):
            return (
                f"{label(name, self.blocks[name])} can't be {verb}: it {getattr(self.blocks[name], why_not)}"
            )
        return ""

    def evaluator(
        self, seed: int = 0, trial: int = 0, equations: Callable[[str], Equations] | None = None
    ) -> "Evaluator":
        """What steps it. A deployed controller has its own, which is traced in the same way."""
        return Evaluator(self, seed, trial, equations)

    def started(self) -> Self:
        """A copy to be stepped in order, whose stock blocks have been told that a run begins."""
        network = self.copy()
        for name, block in network.blocks.items():
            if isinstance(block, StockBlock):
                with blaming(name, block):
                    block.start_without_bdsim()
        return network


class Evaluator:
    """Steps a network by calling its equations, on numbers or on the compiler's symbols."""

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
                blame(error, name, block)
                raise
        self._feedthrough = {
            name: [
                (port, network.sources[name][port]) for port in declarations_of(block).feedthrough_inputs()
            ]
            for name, block in network.blocks.items()
        }
        self._read_early = [
            (name, port) for name, block in network.blocks.items() for port in block._read_early
        ]
        self.initial: States = {name: each.initial for name, each in self._equations.items() if each.initial}

    def step(self, states: States, k: Any, given: Values | None = None) -> tuple[Values, States]:
        """Every signal at step k, and the states at k + 1. `given` has the signals from outside."""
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
            blame(error, name, self._network.blocks[name])
            raise
        return signals, following


def owner_of(signal: str) -> str:
    """The block of a "block.port". A block's name may have dots, but not a port's."""
    return signal.rpartition(".")[0]


def takes_noise(block: Block) -> bool:
    """Whether a block's equations name `rng`."""
    return any("rng" in wants(type(block), each).clocked for each in ("output_equation", "state_equation"))


def noise_key(name: str, block: Block, seed: Any, trial: Any) -> Any:
    """The key of a block's noise, or None if it draws none."""
    return stream_key(block._noise_name or name, seed, trial) if takes_noise(block) else None


def label(name: str, block: Block) -> str:
    """How messages name a block."""
    return f"block {name!r} ({class_name(block)})"


def blame(error: BaseException, name: str, block: Block, when: str = "") -> None:
    """Make an error say which block it came from, without changing its type."""
    where = label(name, block) + when
    if len(error.args) == 1 and str(error) == error.args[0]:
        error.args = (printable(f"{where}: {error}"),)
    else:
        error.add_note(f"in {where}")


@contextmanager
def blaming(name: str, block: Block) -> Iterator[None]:
    """Blame a block for what goes wrong inside."""
    try:
        yield
    except Exception as error:
        blame(error, name, block)
        raise
