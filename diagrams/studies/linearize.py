"""Linearising a loop with its estimates frozen.

The loop is first run up to the chosen time, which gives the operating point. Then the estimates are held at
their values, the prediction errors are held at zero, and limits, rounding and noise are removed. Only the
blocks between the inputs and the outputs are kept. A, B, C and D are the central differences of one step of
those blocks, reduced to a minimal realisation. With several rates, that step is one period: the least
common multiple of those blocks' `every`.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

# SciPy loads scipy.signal on first use. Importing it here would take a quarter of the start-up time.
import scipy

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.arguments import scalar
from hotloop.blocks.core.declarations import declarations_of, signal_states, without_limits
from hotloop.blocks.core.equations import Values, signature_of
from hotloop.blocks.core.noise import checked_seed
from hotloop.blocks.core.placement import placed_like, placement_of
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.numerics.minimal import minimal

from ..network import (
    Evaluator,
    Network,
    Packing,
    StatePacking,
    States,
    block_label,
    comparisons_in,
    is_supervisor,
    owner_of,
)
from ..support.progress import progress_bar
from ..wiring import Diagram, Tap, network_of, snapshot, tap_at, whole_signal, wires_into

MAX_STATES = 2000
_MAX_STEPS = 10**7
_MAX_STATE_STEPS = 10**5  # the limit on (states + inputs) × `_FrozenLoop.period`
# The relative step of a central difference, which is then accurate to about 1e-10.
_DIFFERENCE_STEP = 2.0**-17


def linearize(
    loop: Diagram,
    *,
    at: float = 0.0,
    opened: str | None = None,
    inputs: str | Iterable[str] | None = None,
    outputs: str | Iterable[str] | None = None,
    seed: int = 0,
) -> "scipy.signal.StateSpace":
    """Return the loop with its estimates frozen, as a minimal discrete state-space system.

    Limits, rounding and noise are left out. The system says nothing about the adaptation, which is usually
    what a delay breaks first. For that, see `margins`.

    With several rates, one step of the system is the period in which the rates repeat, and the inputs are
    held through it. The period that contains `at` is used, except that the first period is replaced by the
    second.

    With an observer, a supervisor compensates for the observer's error. That is feedback and not learning, so
    it isn't frozen.

    Args:
        loop: The diagram.
        at: The time in seconds, up to which the loop runs and adapts.
        opened: An input or an output, as "block.port", at which to cut the loop. The system is then the
            loop's gain L, with the sign that closes as 1 + L, as python-control's `margin` expects.
        inputs: The signals that drive the closed loop. By default its commands.
        outputs: The closed loop's outputs. By default the plant's signal that `Deviation` compares.
        seed: Picks the noise until `at`.
    """
    network = network_of(loop)
    network = network.without(network.sinks())
    if obstacle := network.stock_block_error(lambda block: block.why_not_pure, "linearized"):
        raise ValueError(obstacle)
    if not 0 <= (time := scalar(at, "at")) <= _MAX_STEPS * network.dt:
        raise ValueError(f"at must be a time in seconds from 0 to {_MAX_STEPS * network.dt:g}, found {at}")
    step = network.checked_steps(round(time / network.dt), _MAX_STEPS)
    if opened is None:
        driven, watched = _ends_of_closed_loop(network, inputs, outputs)
        cuts = [whole_signal(network, signal) for signal in driven]
    elif inputs is not None or outputs is not None:
        raise TypeError("inputs= and outputs= are for the closed loop, so they can't go with opened=")
    else:
        cuts = [tap_at(snapshot(loop), network, opened, "opened")]
        watched = [cuts[0].signal]
    signals, states = _operating_point(network, step, checked_seed(seed))
    frozen = _FrozenLoop(network, cuts, watched, signals, states, step)
    if opened is not None:
        _require_a_slow_wire(network, opened, cuts[0], frozen.rates)
    A, B, C, D = frozen.matrices()
    sign = 1 if opened is None else -1
    A, B, C = minimal(A, B, sign * C)
    if not len(A) and not D.any():
        start = ", ".join(each.signal for each in cuts)
        raise ValueError(
            f"with the estimates frozen at t = {time:g} s, nothing leads from {start} to "
            + ", ".join(watched)
        )
    return scipy.signal.StateSpace(A, B, C, sign * D, dt=network.dt * frozen.period)


def _ends_of_closed_loop(network: Network, inputs: Any, outputs: Any) -> tuple[list[str], list[str]]:
    """Return the names of the closed loop's input and output signals, with the defaults filled in."""
    if inputs is None:
        commands = [name for name, port in network.signals.items() if port.kind is Kind.COMMAND]
        inputs = [name for name in commands if not network.sources[owner_of(name)]]
        inputs = inputs or sorted(network.commands_into(network.blocks))
    if outputs is None:
        outputs = [each.actual for each in comparisons_in(network).values()]
    driven, watched = network.checked_signals(inputs), network.checked_signals(outputs)
    if not driven:
        raise ValueError(
            "the loop has no command; name the signal that drives it in inputs=, or pass opened="
        )
    if not watched:
        raise ValueError("the loop's output could not be told; name it, as in outputs='plant.x'")
    return driven, watched


def _require_a_slow_wire(network: Network, opened: str, cut: Tap, rates: Mapping[str, int]) -> None:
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


def _operating_point(network: Network, last: int, seed: int) -> tuple[Values, States]:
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


class _FrozenLoop:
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
