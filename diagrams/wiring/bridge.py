"""Building a bdsim `BlockDiagram` from a network. The ways around bdsim's habits are here."""

from collections.abc import Mapping
from typing import Any

from bdsim.block import SourceBlock
from bdsim.blockdiagram import BlockDiagram
from bdsim.blocks.sinks import Null
from bdsim.components import Clock, Runner, clocklist
from bdsim.run_sim import BDSim

from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.stock import StockBlock, internals

from .network import Network


class _QuietRuntime(BDSim):
    """A bdsim runtime that prints nothing and takes no option from `sys.argv` or the environment.

    It loads no block library: bdsim keeps the first one for good, which would hide the toolboxes
    that the user asks for later.
    """

    def __init__(self, graphics: bool) -> None:
        Runner.__init__(self)
        self.packages = None
        self.options = internals.fixed_options(graphics)

    def DEBUG(self, debug: str, fmt: str, *args: Any) -> None:
        """bdsim calls this for every block at every step."""


class _StateTap(SourceBlock):
    """Gives a block's state at the start of a step, since bdsim publishes a block's outputs together."""

    nin, nout = 0, 1

    def __init__(self, block: Any, state: str) -> None:
        super().__init__()
        self._tapped, self._state = block, state

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        return [self._tapped._host.states(internals.present_state(self._tapped))[self._state]]


class Bridge:
    """Fills an empty bdsim diagram with copies of a network's blocks."""

    def __init__(self, network: Network, diagram: BlockDiagram, seed: int = 0, trial: int = 0) -> None:
        self.blocks: Mapping[str, Any] = network.copy().blocks
        shown = any(self.blocks[name].block.isgraphics for name in network.stock("sink"))
        self.diagram = diagram
        self.diagram.runtime = _QuietRuntime(graphics=shown)
        clock = self.diagram.clock(network.dt, name="clock")
        clocklist.remove(clock)  # a global list that would keep every run alive
        for name, block in self.blocks.items():
            block._noise_key = stream_key(block._noise_name or name, seed, trial)
            if isinstance(block, StockBlock):
                block.seed_noise(seed, trial)
            self._add(name, block)._attach(clock)
        self._taps = {
            f"{name}.{port}": self._add(f"{name}.{port}", _StateTap(block, port))
            for name, block in self.blocks.items()
            for port in sorted(block._read_early)
        }
        self.twins = {
            name: self._twin(name, clock)
            for name, block in self.blocks.items()
            if isinstance(block, StockBlock) and (block.sink or block.placement.between_steps)
        }
        for name, block in self.blocks.items():
            for index, source in enumerate(network.sources[name][port] for port in block.inputs):
                self.diagram.connect(self.plug(source), self.blocks[name][index])
                if name in self.twins:
                    continuous = not self.blocks[name].sink
                    self.diagram.connect(self.plug(source, continuous), self.twins[name][index])

    def _add(self, name: str, block: Any, title: str | None = None) -> Any:
        """Add a block under exactly this name, or the next free one."""
        while name in self.diagram.blocknames:
            name += "'"
        internals.name_exactly(block, name, title)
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

    def _twin(self, name: str, clock: Clock) -> Any:
        return self._add(f"{name} (bdsim)", self.blocks[name].make_twin(clock), title=name)
