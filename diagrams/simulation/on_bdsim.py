"""One run on bdsim.

`Bridge` builds a bdsim diagram with a single clock. bdsim calls the diagram's `next` at each tick, when all
signals belong to the same step. A subclass overrides that method to record a row, and to end the run if a
signal isn't finite. The last step is taken by hand, so that bdsim doesn't run past the horizon.
"""

import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blockdiagram import BlockDiagram
from bdsim.exceptions import BlockRuntimeError, IntegrationFailureError

from hotloop.blocks.core.stock import StockBlock, kinds

from ..network import Bridge, Network, add_block_to_error, block_label
from ..results import DivergenceError, Result

# Tight enough that a continuous stock block is as exact as the discrete ones around it.
_SOLVER = {"rtol": 1e-10, "atol": 1e-12}


class _Halt(Exception):
    """Raised inside bdsim's loop to end the run early, after a blow-up or a Stop block."""


class _RecordingDiagram(BlockDiagram):
    """A bdsim diagram that records one row of each named signal at each tick.

    bdsim's own log won't do. It lags by a sample, has extra rows between ticks, and can't hold a matrix
    beside a vector.
    """

    def __init__(self, network: Network, names: list[str], steps: int, on_row: Callable[[], object]) -> None:
        super().__init__()
        self.check = False  # bdsim's test for NaN prints a message, so `next` makes its own test.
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
        simstate.watchlist.clear()  # A Watch block adds nothing, since any signal can be recorded.
        simstate.crossing_detectors = [
            (detector, block)
            for detector, block in simstate.crossing_detectors
            if block not in self.stepped_sinks
        ]

    # These three overrides save time. Without them, bdsim searches all blocks for sinks at every step.

    def evaluate(self, state_map: Any, t: float, sinks: bool = True, **options: Any) -> None:
        super().evaluate(state_map, t, sinks and self.has_sinks, **options)

    def record(self, t: float) -> None:
        if self.has_sinks:
            super().record(t)

    def step(self, t: float) -> None:
        if self.has_sinks:
            super().step(t)

    def next(self, t: float, state_map: Any = None) -> dict[Any, Any]:
        """Record this step's row and return the next state. Raise `_Halt` if the run must end."""
        if not self.is_finite():
            raise _Halt
        (clock,) = self.clocklist
        self._at_last_tick = state_map
        # Trim bdsim's log of states, which would keep a long delay's whole queue for every tick.
        for log in self._simstate.clock_states.values():
            del log.tlog[:-1], log.xlog[:-1]
        # Concatenate once. bdsim's own `next` does so for each block, which takes a fifth of a step's time.
        states = [block.next_safe(t, block.inport_values, state_map[block]) for block in clock.blocklist]
        self.take_row()
        # A stock Stop block has fired. Left to itself, bdsim would print a note.
        if self._simstate.stop is not None:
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
    """Run steps 0 … steps and return the named signals. `on_row` is called after each step."""
    diagram = _RecordingDiagram(network, names, steps, on_row)
    bridge = Bridge(network, diagram, seed, trial)
    diagram.stepped_sinks = [bridge.twins[name] for name in network.sinks()]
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
    """Return the time of the last step, `steps` × `dt`, or 1e-12 if that is zero.

    Below 10⁶ s it is rounded to 15 digits if that lowers it. In floats, 3 × 0.1 is just above 0.3, so a table
    that ends at 0.3 would be too short.
    """
    end = steps * dt
    tidy = min(end, float(f"{end:.15g}")) if end < 1e6 else end  # bdsim joins events within 1e-6 s
    return tidy or 1e-12  # a scope needs some width


def _warn_of_idle_events(network: Network) -> None:
    """Warn of each stock sink that waits for a zero crossing, which it will never see here."""
    for name in network.sinks():
        block = network.blocks[name]
        if isinstance(block, StockBlock) and kinds.waits_for_crossings(block.block):
            warnings.warn(
                f"{block_label(name, block)} will never be called: bdsim finds a crossing only with its "
                "solver, so the diagram needs a continuous stock block, and the signal must change between "
                "steps",
                stacklevel=5,
            )


def _finish(bridge: Bridge, result: Result, failure: BaseException | None) -> BaseException | None:
    """Call each stock block's `finish`. Return `failure`, or else the first error from those, or None."""
    for block in bridge.blocks.values():
        if isinstance(block, StockBlock):
            try:
                block.finish()
            except BlockRuntimeError as error:
                failure = failure or _explained(error, bridge, result)
    return failure


def _blow_up(diagram: _RecordingDiagram) -> DivergenceError | None:
    """Return an error for the first signal that isn't finite now, or None if all are."""
    for signal, slot in diagram.slots.items():
        if not np.isfinite(slot.value).all():
            result = diagram.result()
            return DivergenceError(result.steps + 1, signal, result)
    return None


def _solver_failure(diagram: _RecordingDiagram, network: Network) -> DivergenceError:
    diagram.take_row()  # the solver failed on its way from this step to the next
    result = diagram.result()
    names = [name for name, block in network.stock_blocks().items() if block.continuous]
    return DivergenceError(result.steps + 1, f"the state of {' or '.join(names)}", result)


def _explained(error: BlockRuntimeError, bridge: Bridge, result: Result) -> BaseException:
    """Add the block and the step to the exception that a block raised, and return that exception.

    For an OverflowError, return a new `DivergenceError` instead.
    """
    step = result.steps + 1
    name = next(
        name for name, block in bridge.blocks.items() if error.block in (block, bridge.twins.get(name))
    )
    if isinstance(error.cause, OverflowError):  # math.exp raises where np.exp gives inf
        return DivergenceError(step, f"a value inside {name}", result)
    when = f" at step {step}" if error.operation in ("output", "next", "deriv") else f" in {error.operation}"
    add_block_to_error(error.cause, name, bridge.blocks[name], when)
    return error.cause
