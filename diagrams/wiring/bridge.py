"""Building a bdsim `BlockDiagram` from a network. The ways around bdsim's habits are here."""

from collections.abc import Mapping
from typing import Any

from bdsim.block import Block as BdsimBlock
from bdsim.block import SourceBlock
from bdsim.blockdiagram import BlockDiagram
from bdsim.blocks.sinks import Null
from bdsim.components import clocklist
from bdsim.run_sim import BDSim

from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.stock import StockBlock, detached

from .network import Network, owner_of


class _QuietRuntime(BDSim):
    """A bdsim runtime that prints nothing and leaves `sys.argv` alone.

    It loads no block library: bdsim keeps the first one for good, which would hide the toolboxes
    that the user asks for later.
    """

    def __init__(self, graphics: bool) -> None:
        super().__init__(
            banner=False, load=False, sysargs=False, quiet=True, progress=False, hold=False, graphics=graphics
        )

    def DEBUG(self, debug: str, fmt: str, *args: Any) -> None:
        """bdsim calls this for every block at every step."""


class _StateTap(SourceBlock):
    """Gives a block's state at the start of a step, since bdsim publishes a block's outputs together."""

    nin, nout = 0, 1

    def __init__(self, block: Any, state: str) -> None:
        super().__init__()
        self._tapped, self._state = block, state

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        return [self._tapped._host.states(self._tapped.bd._state_map[self._tapped])[self._state]]


class Bridge:
    """Fills an empty bdsim diagram with copies of a network's blocks."""

    def __init__(self, network: Network, diagram: BlockDiagram, seed: int = 0, trial: int = 0) -> None:
        self._network = network
        self.blocks: Mapping[str, Any] = network.copy().blocks
        shown = any(self.blocks[name].block.isgraphics for name in network.stock("sink"))
        self.diagram = diagram
        self.diagram.runtime = _QuietRuntime(graphics=shown)
        clock = self.diagram.clock(network.dt, name="clock")
        clocklist.remove(clock)  # a global list that would keep every run alive
        for name, block in self.blocks.items():
            block._noise_key = stream_key(name, seed, trial)
            self._add(name, block)._attach(clock)
        self._taps = {
            f"{name}.{port}": self._add(f"{name}.{port}", _StateTap(block, port))
            for name, block in self.blocks.items()
            for port in sorted(block._read_early)
        }
        self.twins = {name: self._twin(name) for name in self._twinned()}
        for name, block in self.blocks.items():
            for index, source in enumerate(network.sources[name][port] for port in block.inputs):
                self.diagram.connect(self.plug(source), self.blocks[name][index])
                if name in self.twins:
                    continuous = not self.blocks[name].sink
                    self.diagram.connect(self.plug(source, continuous), self.twins[name][index])

    def _add(self, name: str, block: Any) -> Any:
        """Add a block under exactly this name, or the next free one. bdsim's setter would strip TeX."""
        while name in self.diagram.blocknames:
            name += "'"
        block._name = block._name_tex = name
        self.diagram.add_block(block)
        return block

    def plug(self, signal: str, continuous: bool = False) -> Any:
        """Where a signal comes out: at step time, or if it has one in continuous time."""
        if signal in self._taps:
            return self._taps[signal][0]
        name, _, port = signal.rpartition(".")
        block = self.twins[name] if continuous and name in self.twins else self.blocks[name]
        return block[list(self.blocks[name].outputs).index(port)]

    def compile(self) -> BlockDiagram:
        """Compile, with spare outputs tied off, since bdsim prints a note for each."""
        used = {(wire.start.block, wire.start.port) for wire in self.diagram.wirelist}
        spare = [b[i] for b in self.diagram.blocklist for i in range(b.nout) if (b, i) not in used]
        if spare:
            sink = self._add("unused outputs", Null(nin=len(spare)))
            for index, plug in enumerate(spare):
                self.diagram.connect(plug, sink[index])
        self.diagram.compile()
        return self.diagram

    def _twinned(self) -> list[str]:
        """Sinks, continuous blocks, and the stateless stock blocks that feed the continuous ones."""
        names = self._network.stock("continuous")
        for name in names:
            for source in self._network.sources[name].values():
                feeder = owner_of(source)
                block = self.blocks[feeder]
                if isinstance(block, StockBlock) and not block.block.hasstate and feeder not in names:
                    names.append(feeder)
        return names + self._network.stock("sink")

    def _twin(self, name: str) -> Any:
        block = self.blocks[name]
        twin = block._twin = self._add(f"{name} (bdsim)", detached(block.block))
        if block.sink:
            twin._name_tex = name
            _feed_at_step_time(twin)
        return twin


def _feed_at_step_time(sink: Any) -> None:
    """Mute bdsim's calls to a sink, which come one sample late, and give it `deliver` instead."""
    record, step = sink.record, sink.step
    # Redrawing a scope at every step would take time quadratic in the length of the run.
    draws_history = sink.isgraphics and type(sink).record is not BdsimBlock.record

    def deliver(t: float, inputs: list[Any]) -> None:
        record(t, inputs)
        sink.refresh = lambda: step(t, inputs) if draws_history else None
        if not draws_history or sink._run_options.animation:
            step(t, inputs)

    sink.deliver = deliver
    sink.refresh = sink.record = sink.step = lambda *_: None
