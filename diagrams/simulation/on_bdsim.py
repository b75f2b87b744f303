"""One run on bdsim."""

import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blockdiagram import BlockDiagram
from bdsim.exceptions import BlockRuntimeError, IntegrationFailureError

from hotloop.blocks.core.stock import StockBlock, kinds

from ..results.result import DivergenceError, Result
from ..wiring.bridge import Bridge
from ..wiring.network import Network, blame, label

# Tight enough that a continuous stock block is as exact as the discrete ones around it.
_SOLVER = {"rtol": 1e-10, "atol": 1e-12}


class _Halt(Exception):
    """Ends the run early."""


class _RecordingDiagram(BlockDiagram):
    """Takes a row at each tick, where every signal is that of one step.

    bdsim's own log lags a sample, has extra rows between ticks, and can't hold a matrix beside a vector.
    """

    def __init__(self, network: Network, names: list[str], steps: int, on_row: Callable[[], object]) -> None:
        super().__init__()
        self.check = False  # bdsim's test for NaN prints; `next` has our own
        self.slots: dict[str, Any] = {}
        self.stepped_sinks: list[Any] = []
        self.has_sinks = self.has_started = False
        self._at_last_tick: Any = None
        self._network, self._on_row, self._rows = network, on_row, 0
        self._arrays = {name: np.empty((steps + 1, *network.shape(name))) for name in names}

    def start(self, simstate: Any) -> None:
        self._simstate = simstate
        super().start(simstate)
        self.has_started = True
        simstate.watchlist.clear()  # a Watch has nothing to add, since any signal can be recorded
        simstate.crossing_detectors = [
            (detector, block)
            for detector, block in simstate.crossing_detectors
            if block not in self.stepped_sinks
        ]

    # In each of these three, bdsim would look through all blocks for a sink at every step.

    def evaluate(self, state_map: Any, t: float, sinks: bool = True, **options: Any) -> None:
        super().evaluate(state_map, t, sinks and self.has_sinks, **options)

    def record(self, t: float) -> None:
        if self.has_sinks:
            super().record(t)

    def step(self, t: float) -> None:
        if self.has_sinks:
            super().step(t)

    def next(self, t: float, state_map: Any = None) -> dict[Any, Any]:
        if not self.is_finite():
            raise _Halt
        (clock,) = self.clocklist
        self._at_last_tick = state_map
        for log in self._simstate.clock_states.values():  # bdsim would keep a long delay's queue at each tick
            del log.tlog[:-1], log.xlog[:-1]
        # One concatenation; bdsim's own `next` spends a fifth of a step on one per block.
        states = [block.next_safe(t, block.inport_values, state_map[block]) for block in clock.blocklist]
        self.take_row()
        if self._simstate.stop is not None:  # a stock Stop block; bdsim would print a note
            raise _Halt
        return {clock: np.concatenate(states or [[]], axis=None)}

    def is_finite(self) -> bool:
        values = [slot.value for slot in self.slots.values()]
        return bool(np.isfinite(np.concatenate(values, axis=None)).all())

    def take_row(self) -> None:
        for name, array in self._arrays.items():
            array[self._rows] = self.slots[name].value
        self._rows += 1
        self._on_row()

    def take_last_step(self, t: float) -> None:
        """Take the step at the time of the last tick, without running on to the next tick."""
        if self._simstate.stop is None:
            continuous = self.continuous_state_vector(self._at_last_tick or self.initial_state_map())
            state_map = self.state_map(continuous, self._simstate)
            self.evaluate(state_map, t, sinks=False)
            self.next(t, state_map)

    def result(self) -> Result:
        arrays = {name: array[: self._rows] for name, array in self._arrays.items()}
        return Result(arrays, self._network.signals, self._network.dt, self._rows - 1)

    def _handle_block_runtime_error(self, err: BlockRuntimeError) -> NoReturn:
        raise err  # bdsim would print it, and raise "Fatal failure" in its place


def run_on_bdsim(
    network: Network,
    steps: int,
    names: list[str],
    seed: int,
    trial: int,
    on_row: Callable[[], object] = lambda: None,
) -> Result:
    """Run steps 0 … steps and record the named signals."""
    diagram = _RecordingDiagram(network, names, steps, on_row)
    bridge = Bridge(network, diagram, seed, trial)
    diagram.stepped_sinks = [bridge.twins[name] for name in network.stock("sink")]
    diagram.has_sinks = any(isinstance(twin, SinkBlock) for twin in bridge.twins.values())
    _warn_of_idle_events(network)
    failure: BaseException | None = None
    try:
        with np.errstate(all="ignore"):
            bridge.compile()
            plugs = {signal: bridge.plug(signal) for signal in network.signals}
            diagram.slots = {signal: plug.block.outport_slot(plug.port) for signal, plug in plugs.items()}
            horizon = _horizon(steps, network.dt)
            diagram.runtime.run(diagram, horizon, max_step=network.dt, solver_args=_SOLVER, check=False)
            diagram.take_last_step(horizon)
    except _Halt:
        failure = _blow_up(diagram)
    except BlockRuntimeError as error:
        failure = _blow_up(diagram) or _explained(error, bridge, diagram.result())
    except IntegrationFailureError:
        failure = _blow_up(diagram) or _solver_failure(diagram, network)
    if diagram.has_started:
        failure = _finish(bridge, diagram.result(), failure)
    if failure is not None:
        raise failure
    return diagram.result()


def _horizon(steps: int, dt: float) -> float:
    """The time of the last step, where 3 × 0.1 is 0.3, so that a table up to then is long enough."""
    end = steps * dt
    tidy = min(end, float(f"{end:.15g}")) if end < 1e6 else end  # bdsim joins events within 1e-6 s
    return tidy or 1e-12  # a scope needs some width


def _warn_of_idle_events(network: Network) -> None:
    for name in network.stock("sink"):
        block = network.blocks[name]
        if isinstance(block, StockBlock) and kinds.waits_for_crossings(block.block):
            warnings.warn(
                f"{label(name, block)} will never be called: bdsim finds a crossing only with its solver, so "
                "the diagram needs a continuous stock block, and the signal must change between steps",
                stacklevel=5,
            )


def _finish(bridge: Bridge, result: Result, failure: BaseException | None) -> BaseException | None:
    """Let each stock block end its run, and return the run's first failure."""
    for block in bridge.blocks.values():
        if isinstance(block, StockBlock):
            try:
                block.finish()
            except BlockRuntimeError as error:
                failure = failure or _explained(error, bridge, result)
    return failure


def _blow_up(diagram: _RecordingDiagram) -> DivergenceError | None:
    for signal, slot in diagram.slots.items():
        if not np.isfinite(slot.value).all():
            result = diagram.result()
            return DivergenceError(result.steps + 1, signal, result)
    return None


def _solver_failure(diagram: _RecordingDiagram, network: Network) -> DivergenceError:
    diagram.take_row()  # the solver failed on its way from this step to the next
    result, names = diagram.result(), network.stock("continuous")
    return DivergenceError(result.steps + 1, f"the state of {' or '.join(names)}", result)


def _explained(error: BlockRuntimeError, bridge: Bridge, result: Result) -> BaseException:
    """A block's own error, which says where and when it happened."""
    step = result.steps + 1
    name = next(
        name for name, block in bridge.blocks.items() if error.block in (block, bridge.twins.get(name))
    )
    if isinstance(error.cause, OverflowError):  # math.exp raises where np.exp gives inf
        return DivergenceError(step, f"a value inside {name}", result)
    when = f" at step {step}" if error.operation in ("output", "next", "deriv") else f" in {error.operation}"
    blame(error.cause, name, bridge.blocks[name], when)
    return error.cause
