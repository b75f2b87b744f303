"""A loop with its estimates frozen, and its slopes at an operating point.

The estimates are held at their values, the prediction errors are held at zero, and limits, rounding and noise
are removed. Only the blocks between the inputs and the outputs are kept. A, B, C and D are the slopes of one
step of those blocks. With several rates, that step is one period: the least common multiple of their `every`.

The slopes are the exact derivatives of the traced step. Central differences stand in where there are none:
for code that can't be traced, and at a kink or a tie.
"""

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import declarations_of, signal_states, without_limits
from hotloop.blocks.core.equations import Values, signature_of
from hotloop.blocks.core.placement import placed_like, placement_of
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.numerics.differences import shifts, slopes_along

from ..compiler import Graph, Jacobian, Parameters, RunSettings, TraceError, VerifiedStep, compile_step
from ..network import (
    Evaluator,
    Network,
    Packing,
    StatePacking,
    States,
    block_label,
    flatten_block,
    is_supervisor,
    owner_of,
)
from ..support.progress import progress_bar
from ..wiring import Tap, whole_signal, wires_into

_MAX_STATE_STEPS = 10**5  # the limit on (states + inputs) × `FrozenLoop.period`
_LONGEST_PLAIN_RUN = 500  # a longer run repays compiling
_MOST_TRACED_NUMBERS = 50_000  # a block with larger matrices is far quicker to call than to trace


class OperatingPoint(NamedTuple):
    """The signals of a loop at one step, and the states that the step began with."""

    signals: Values
    states: States


def operating_point(network: Network, last: int, seed: int, trial: int = 0) -> OperatingPoint:
    """Run the loop to step `last`, and return its values at that step. Raise if they aren't finite."""
    evaluator = Evaluator(network.started(), seed, trial)
    states, first = evaluator.initial, 0
    with progress_bar(last + 1, "running") as progress, np.errstate(all="ignore"):
        if last > _LONGEST_PLAIN_RUN:
            try:
                step = compile_step(network, RunSettings(seed, trial), last)
                states, first = step.states_at(last, states, progress), last
            except TraceError:
                pass  # The blocks are called for the whole run instead.
        run = evaluator.steps(first=first, states=states)
        for _ in range(first, last):
            next(run)
            progress()
        signals, states = next(run)
    if blown := [name for name, value in signals.items() if not np.isfinite(value).all()]:
        raise ValueError(f"the run blows up before at={last * network.dt:g}: {blown[0]} is not finite")
    return OperatingPoint(signals, states)


class Slopes(NamedTuple):
    """The matrices of a linearisation."""

    A: csr_array
    B: Array
    C: Array
    D: Array
    has_jumps: bool  # True if rounding or a relay makes a signal jump, which the matrices don't describe


class _Traced(NamedTuple):
    """The verified step of a frozen loop, and its derivatives."""

    step: VerifiedStep
    jacobian: Jacobian


class FrozenLoop:
    """The loop with frozen estimates, as a function from [states, inputs] to [next states, outputs].

    It holds only the blocks between the cuts and the watched signals, and steps them through the period that
    contains `step`. `rates` has the `every` of each of those blocks, and `size` is their number of states.
    """

    def __init__(self, network: Network, cuts: list[Tap], watched: list[str], step: int) -> None:
        taps = {f"cut.{each.signal}": each for each in cuts}
        feedback = {name: live for name, block in network.blocks.items() if (live := _feedback_states(block))}
        # A zero prediction error also freezes a block that keeps its estimates inside itself.
        held = {
            f"held.{signal}": whole_signal(network, signal)
            for signal, port in network.signals.items()
            if port.kind is Kind.PREDICTION_ERROR
            or (port.kind is Kind.PARAMETERS and owner_of(signal) not in feedback)
        }
        network = network.splice(wires=wires_into(held | taps))
        kept = _between(network, set(map(owner_of, taps)), watched, set(map(owner_of, held)))
        self._network = _small_signal(network.without(set(network.blocks) - set(kept)))
        self._evaluator = Evaluator(self._network.started())

        # The signals that come from outside, each with the signal of the loop whose value it takes.
        read = [*watched, *(signal for name in kept for signal in network.sources[name].values())]
        self._given = {name: each.signal for name, each in taps.items()}
        for name in read:
            if owner_of(name) not in kept and name not in taps:
                self._given[name] = held[name].signal if name in held else name
        self._zeroed = [
            name for name, each in held.items() if network.signals[each.signal].kind is Kind.PREDICTION_ERROR
        ]

        moving = {name: dict(own) for name, own in self._evaluator.initial.items()}
        for name in feedback.keys() & moving.keys():
            for key in network.blocks[name].initial_state().keys() - feedback[name]:
                del moving[name][key]
        self._states = StatePacking.of(moving)
        self._inputs = Packing({name: network.shape(self._given[name]) for name in taps}, self._states.size)
        self.rates = {name: placement_of(network.blocks[name]).every for name in kept}
        self.size, self.period = self._states.size, math.lcm(*self.rates.values())
        # Skip the first period, since a block may treat step 0 specially.
        first = max(step // self.period, 1) * self.period
        self._watched, self._steps = watched, range(first, first + self.period)

    def require_a_slow_wire(self, opened: str, cut: Tap) -> None:
        """Raise unless the block that gives the cut signal, or every block that reads it, runs once a period.

        The linear system holds its input for a whole period, which would change the loop on a faster wire.
        `opened` is the user's name for the cut, for the message.
        """
        rates, period = self.rates, self.period
        ends = [owner_of(cut.signal)], [target.block for target in cut.targets]
        if period == 1 or any(all(rates.get(name) == period for name in each) for each in ends):
            return
        slowest = max(rates, key=rates.__getitem__)
        block = self._network.blocks[slowest]
        advice = "No block has that rate, so no wire has a loop gain"
        if rates[slowest] == period:
            advice = f"Open it at a port of that block, as in opened='{slowest}.{next(iter(block.outputs))}'"
        raise ValueError(
            f"{block_label(slowest, block)} runs every {rates[slowest]} steps, so the loop repeats every "
            f"{period}, but {opened} is used more often. {advice}"
        )

    @property
    def is_linear(self) -> bool:
        """True if the slopes are known to be the same at every operating point."""
        return self._traced is not None and self._traced.jacobian.is_constant

    def slopes(self, point: OperatingPoint) -> Slopes:
        """Return A, B, C and D at an operating point. Raise a ValueError if they aren't finite."""
        given = {name: point.signals[source] for name, source in self._given.items()}
        given |= {name: as_signal(np.zeros_like(given[name])) for name in self._zeroed if name in given}
        initial = self._evaluator.initial  # A block may lose a state with its limits.
        states = {name: {key: point.states[name][key] for key in own} for name, own in initial.items()}
        # The blocks are called at states that the run never reached, so their warnings would mislead.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            slopes, has_jumps = self._derivatives(given, states) or self._differences(given, states)
        if not np.isfinite(slopes.data).all():
            raise ValueError("the loop has no finite slope at this point; try another time in at=")
        n, matrix = self.size, slopes.tocsr()
        matrix.eliminate_zeros()
        of_inputs = matrix[:, n:].toarray()
        return Slopes(matrix[:n, :n], of_inputs[:n], matrix[n:, :n].toarray(), of_inputs[n:], has_jumps)

    @cached_property
    def _traced(self) -> _Traced | None:
        """The traced step, or None if there is none. Raise a ValueError if the period is too long."""
        if self._inputs.end * self.period > _MAX_STATE_STEPS:
            raise ValueError(
                f"the rates repeat every {self.period:,} steps, and with {self.size:,} states linearize "
                f"takes at most {_MAX_STATE_STEPS // self._inputs.end:,}"
            )
        for block in self._network.blocks.values():
            if sum(map(np.size, flatten_block(block).floats)) > _MOST_TRACED_NUMBERS:
                return None
        shapes = {name: self._network.shape(source) for name, source in self._given.items()}
        try:
            with warnings.catch_warnings(action="ignore"):
                step = compile_step(
                    self._network, Parameters(Graph(single=True)), self._steps[-1], shapes, whole_queues=True
                )
        except Exception:  # Besides a TraceError, a block may refuse the inputs that the checks try.
            return None
        trace = step.trace
        states = [state for key in self._states.shapes for state in trace.states[key]]
        inputs = [node for name in self._inputs.shapes for node in trace.inputs[name]]
        outputs = [node for name in self._watched for node in trace.signals[name]]
        return _Traced(step, Jacobian(trace.graph, trace.step, states, inputs, outputs))

    def _derivatives(self, given: Values, states: States) -> tuple[coo_array, bool] | None:
        """Return the derivatives of the trace, and whether a signal jumps. Differences fill their gaps.

        Return None if there is no trace, or if it differs from the blocks at this point.
        """
        if self._traced is None:
            return None
        step, jacobian = self._traced
        try:
            slopes = jacobian.at(step.verified_leaves(self._steps[0], given, states), self._steps)
        except TraceError:
            return None
        missing = ~np.isfinite(slopes.data)
        if not missing.any():
            return slopes, jacobian.has_jumps
        found, has_jumps = self._differences(given, states, np.unique(slopes.col[missing]))
        slopes.data[missing] = found.tocsr()[slopes.row[missing], slopes.col[missing]]
        return slopes, has_jumps or jacobian.has_jumps

    def _differences(self, given: Values, states: States, columns: Any = None) -> tuple[coo_array, bool]:
        """Return the slopes by central differences, in all columns or some, and whether a signal jumps."""

        def evaluate(point: Array) -> Array:
            """Return the states after one period, followed by the watched signals at its first step."""
            moving, known = self._states.unpack(point), given | self._inputs.unpack(point)
            watched = []
            for k in self._steps:
                whole = {name: own | moving.get(name, {}) for name, own in states.items()}
                signals, following = self._evaluator.step(whole, k, known)
                moving = {name: {key: following[name][key] for key in own} for name, own in moving.items()}
                if k == self._steps[0]:
                    watched = [signals[name] for name in self._watched]
            return np.concatenate([self._states.pack(moving), *watched], axis=None)

        point = np.concatenate([self._states.pack(states), self._inputs.pack(given)])
        if columns is None:
            columns = np.arange(len(point))
        rows, entries, has_jumps = len(evaluate(point)), [], False
        for copies, copied in shifts(evaluate, point, columns):
            entries.append((np.ones(len(copies)), copies, copied))
            columns = np.setdiff1d(columns, copied)
        for column in columns:
            slopes, jumps = slopes_along(evaluate, point, column, rows)
            moved = np.flatnonzero(slopes)
            entries.append((slopes[moved], moved, np.full(len(moved), column)))
            has_jumps |= jumps
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return coo_array((values, places), (rows, len(point))), has_jumps


def _feedback_states(block: Block) -> list[str]:
    """Return the names in a supervisor's `signal_states` that its output equation reads, or [] for others.

    These states move its gains even when it learns nothing, so they aren't frozen.
    """
    if not is_supervisor(block):
        return []
    signals = {name: value for name, value in block.initial_state().items() if name in signal_states(block)}
    return list(signature_of(type(block), "output_equation").pick(signals))


def _between(network: Network, starts: set[str], watched: list[str], held: set[str]) -> list[str]:
    """Return the blocks on a path from `starts` to the watched signals that avoids those in `held`."""
    feeders = {
        name: set(map(owner_of, network.sources[name].values()))
        for name in network.upstream(map(owner_of, watched), stop_at=starts | held)
    }
    moved = set(starts)
    while further := {name for name in feeders.keys() - moved if feeders[name] & moved}:
        moved |= further
    return [name for name in feeders if name in moved]


def _small_signal(network: Network) -> Network:
    """Return a copy of the network with each block's limits, rounding and noise removed."""
    blocks = {}
    for name, block in network.blocks.items():
        if changes := without_limits(block):
            unlimited = declarations_of(block).with_equation_data(changes)
            # Placing it lets `prepare` recompute what it derives from the changed data.
            blocks[name] = placed_like(unlimited, block)
    return network.with_blocks(blocks)
