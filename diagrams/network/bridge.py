"""Building a bdsim `BlockDiagram` from a network.

Every block runs on one clock. Two kinds of extra block make up for what bdsim can't do. An output that is
read early comes from a `_StateTap`, so that bdsim sees no algebraic loop. A stock block that is a sink, or
that must run between steps, gets a twin: a plain bdsim block that bdsim runs in its own way.
"""

from collections.abc import Mapping
from typing import Any

from bdsim.block import SourceBlock
from bdsim.blockdiagram import BlockDiagram
from bdsim.blocks.sinks import Null
from bdsim.components import Clock, Runner, clocklist
from bdsim.run_sim import BDSim

from hotloop.blocks.core.host import attach_to_clock, named_states
from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.stock import StockBlock, internals

from .network import Network
from .wires import End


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
        """Do nothing. bdsim calls this for every block at every step, so it must be cheap."""


class _StateTap(SourceBlock):
    """A source that gives one state of another block at the start of a step.

    bdsim computes all of a block's outputs together, so the block itself can't give one of them early.
    """

    nin, nout = 0, 1

    def __init__(self, block: Any, state: str) -> None:
        super().__init__()
        self._tapped, self._state = block, state

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        return [named_states(self._tapped, internals.present_state(self._tapped))[self._state]]


class Bridge:
    """Fills an empty bdsim diagram with copies of a network's blocks."""

    def __init__(self, network: Network, diagram: BlockDiagram, seed: int = 0, trial: int = 0) -> None:
        self.blocks: Mapping[str, Any] = network.copy().blocks
        shown = any(self.blocks[name].block.isgraphics for name in network.sinks())
        self.diagram = diagram
        self.diagram.runtime = _QuietRuntime(graphics=shown)
        clock = self.diagram.clock(network.dt, name="clock")
        clocklist.remove(clock)  # a global list that would keep every run alive
        for name, block in self.blocks.items():
            noise_key = stream_key(placement_of(block).noise_name or name, seed, trial)
            if isinstance(block, StockBlock):
                block.seed_noise(seed, trial)
            attach_to_clock(self._add(name, block), clock, noise_key)
        self._taps = {
            f"{name}.{port}": self._add(f"{name}.{port}", _StateTap(block, port))
            for name, block in self.blocks.items()
            for port in sorted(placement_of(block).read_early)
        }
        self.twins = {
            name: self._twin(name, clock)
            for name, block in self.blocks.items()
            if isinstance(block, StockBlock) and (block.sink or block.findings.between_steps)
        }
        for name, block in self.blocks.items():
            for index, source in enumerate(network.sources[name][port] for port in block.inputs):
                self.diagram.connect(self.plug(source), self.blocks[name][index])
                if name in self.twins:
                    continuous = not self.blocks[name].sink
                    self.diagram.connect(self.plug(source, continuous), self.twins[name][index])

    def _add(self, name: str, block: Any, title: str | None = None) -> Any:
        """Add a block and return it. If the name is taken, primes are appended to it."""
        while name in self.diagram.blocknames:
            name += "'"
        internals.name_exactly(block, name, title)
        self.diagram.add_block(block)
        return block

    def plug(self, signal: str, continuous: bool = False) -> Any:
        """Return the bdsim output that carries a signal.

        With `continuous`, that is the twin's output if the block has a twin. Otherwise it is the sampled one.
        """
        if signal in self._taps:
            return self._taps[signal][0]
        name, port = End.parse(signal)
        block = self.twins[name] if continuous and name in self.twins else self.blocks[name]
        return block[list(self.blocks[name].outputs).index(port)]

    def compile(self) -> BlockDiagram:
        """Compile the diagram and return it. Unused outputs go to a sink, or bdsim would print notes."""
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
