"""Linearising a loop with its estimates frozen.

The loop is first run up to the chosen time, which gives the operating point. Then the estimates are held at
their values, the prediction errors are held at zero, and limits, rounding and noise are removed. Only the
blocks between the inputs and the outputs are kept. A, B, C and D are the central differences of one step of
those blocks, reduced to a minimal realisation. With several rates, that step is one period: the least
common multiple of those blocks' `every`.
"""

import math
from collections.abc import Mapping

import numpy as np

# SciPy loads scipy.signal on first use. Importing it here would take a quarter of the start-up time.
from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import declarations_of, signal_states, without_limits
from hotloop.blocks.core.equations import Values, signature_of
from hotloop.blocks.core.placement import placed_like, placement_of
from hotloop.blocks.core.symbolic import Array, as_signal

from ..network import (
    Evaluator,
    Network,
    Packing,
    StatePacking,
    States,
    block_label,
    is_supervisor,
    owner_of,
)
from ..support.progress import progress_bar
from ..wiring import Tap, whole_signal, wires_into

MAX_STATES = 2000
_MAX_STATE_STEPS = 10**5  # the limit on (states + inputs) × `FrozenLoop.period`
# The relative step of a central difference, which is then accurate to about 1e-10.
_DIFFERENCE_STEP = 2.0**-17


def require_a_slow_wire(network: Network, opened: str, cut: Tap, rates: Mapping[str, int]) -> None:
    """Raise unless the block that gives the cut signal, or every block that reads it, runs once a period.

    `rates` maps each block's name to its `every`, and the period is their least common multiple. The linear
    system holds its input for a whole period, which would change the loop on a faster wire. `opened` is the
    user's name for the cut, for the message.
    """
    period = math.lcm(*rates.values())
    ends = [owner_of(cut.signal)], [target.block for target in cut.targets]
    if period == 1 or any(all(rates.get(name) == period for name in each) for each in ends):
        return
    slowest = max(rates, key=rates.__getitem__)
    block = network.blocks[slowest]
    advice = "No block has that rate, so no wire has a loop gain"
    if rates[slowest] == period:
        advice = f"Open it at a port of that block, as in opened='{slowest}.{next(iter(block.outputs))}'"
    raise ValueError(
        f"{block_label(slowest, block)} runs every {rates[slowest]} steps, so the loop repeats every "
        f"{period}, but {opened} is used more often. {advice}"
    )


def operating_point(network: Network, last: int, seed: int) -> tuple[Values, States]:
    """Run the loop to step `last`, and return its signals and states at that step."""
    run = Evaluator(network.started(), seed).steps()
    with progress_bar(last + 1, "running") as progress, np.errstate(all="ignore"):
        for _ in range(last):
            next(run)
            progress()
        signals, states = next(run)
    if blown := [name for name, value in signals.items() if not np.isfinite(value).all()]:
        raise ValueError(f"the run blows up before at={last * network.dt:g}: {blown[0]} is not finite")
    return signals, states


class FrozenLoop:
    """The loop with frozen estimates, as a function from [states, inputs] to [next states, outputs].

    It holds only the blocks between the cuts and the watched signals, and steps them through one period.
    """

    def __init__(
        self,
        network: Network,
        cuts: list[Tap],
        watched: list[str],
        signals: Values,
        states: States,
        step: int,
    ) -> None:
        taps = {f"cut.{each.signal}": each for each in cuts}
        inputs = {name: signals[each.signal] for name, each in taps.items()}
        self._held: Values = {}
        held = {}
        feedback = {name: live for name, block in network.blocks.items() if (live := _feedback_states(block))}
        for signal, port in network.signals.items():
            if port.kind is Kind.PARAMETERS and owner_of(signal) in feedback:
                continue
            # A zero prediction error also freezes a block that keeps its estimates inside itself.
            if port.kind in (Kind.PARAMETERS, Kind.PREDICTION_ERROR):
                value = signals[signal] if port.kind is Kind.PARAMETERS else np.zeros_like(signals[signal])
                self._held[f"held.{signal}"] = as_signal(value)
                held[f"held.{signal}"] = whole_signal(network, signal)
        network = network.splice(wires=wires_into(held | taps))
        kept = _between(network, set(map(owner_of, taps)), watched, set(map(owner_of, held)))
        self._held |= {name: value for name, value in signals.items() if owner_of(name) not in kept}
        self._evaluator = Evaluator(_small_signal(network.without(set(network.blocks) - set(kept))).started())
        moving = {
            name: {key: states[name][key] for key in own} for name, own in self._evaluator.initial.items()
        }
        self._constants: States = {name: {} for name in moving}
        for name in feedback.keys() & moving.keys():
            frozen = [key for key in network.blocks[name].initial_state() if key not in feedback[name]]
            self._constants[name] = {key: moving[name].pop(key) for key in frozen}
        self._states = StatePacking.of(moving)
        self._inputs = Packing({name: value.shape for name, value in inputs.items()}, self._states.size)
        self._point = np.concatenate([self._states.pack(moving), self._inputs.pack(inputs)])
        self.rates = {name: placement_of(network.blocks[name]).every for name in kept}
        self.period = math.lcm(*self.rates.values())
        # Skip the first period, since a block may treat step 0 specially.
        self._watched, self._first = watched, max(step // self.period, 1) * self.period

    def matrices(self) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D, computed by central differences."""
        point, n = self._point, self._states.size
        if n > MAX_STATES:
            raise ValueError(f"linearize takes at most {MAX_STATES:,} states, found {n:,}")
        if len(point) * self.period > _MAX_STATE_STEPS:
            raise ValueError(
                f"the rates repeat every {self.period:,} steps, and with {n:,} states linearize takes at "
                f"most {_MAX_STATE_STEPS // len(point):,}"
            )
        columns = []
        for index, size in enumerate(_DIFFERENCE_STEP * np.maximum(1, np.abs(point))):
            nudge = size * (np.arange(len(point)) == index)
            with np.errstate(all="ignore"):
                columns.append((self._evaluate(point + nudge) - self._evaluate(point - nudge)) / (2 * size))
        slopes = np.array(columns).T
        if not np.isfinite(slopes).all():
            raise ValueError("the loop has no finite slope at this point; try another time in at=")
        return slopes[:n, :n], slopes[:n, n:], slopes[n:, :n], slopes[n:, n:]

    def _evaluate(self, point: Array) -> Array:
        """Return the states after one period, followed by the watched signals at its first step."""
        states, given = self._states.unpack(point), self._held | self._inputs.unpack(point)
        signals, following = self._step(states, self._first, given)
        for k in range(self._first + 1, self._first + self.period):
            following = self._step(following, k, given)[1]
        watched = np.concatenate([signals[name] for name in self._watched], axis=None)
        return np.concatenate([self._states.pack(following), watched])

    def _step(self, states: States, k: int, given: Values) -> tuple[Values, States]:
        """Return the signals at step k and the next states, with the learnt states reset to frozen ones."""
        whole = {name: states.get(name, {}) | frozen for name, frozen in self._constants.items()}
        return self._evaluator.step(whole, k, given)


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
