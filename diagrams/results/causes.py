"""Guessing why a run failed, and naming the option that treats it.

Each known cause has one test, which looks at the loop's blocks, at the run, or at how the prediction error
responds to a change of the control. The tests are heuristics, and none of them reruns the loop. The causes
are listed in a fixed order, the likeliest first, and the user sees at most three.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from hotloop.blocks import Block, Kind, Role, TunerBlock
from hotloop.blocks.core.declarations import Imprecise, acts_late, declarations_of, has_limits
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.dead_time import input_delay_of
from hotloop.blocks.numerics.linear import spectral_radius
from hotloop.blocks.numerics.matching import unmatched
from hotloop.blocks.tuner import options_of

from ..network import (
    AdaptiveLoop,
    LoopBlocks,
    Network,
    adaptive_loops,
    block_label,
    deviation_name,
    lacks_leak,
    loops_of,
    owner_of,
    ports_of_kind,
    response_to_control,
    tuner_gain_margin,
)
from .result import Result, less_trim
from .verdict import failure_of, norms

_SUPERVISE = "To prevent drift, build the loop with adaptive_loop(..., supervised=True)"


def likely_cause(network: Network, result: Result) -> str:
    """Return the likeliest causes of a failure as sentences, or "" if `loops_of` finds no loop.

    With several loops, the causes are given for each loop that failed, or for all if none is seen to fail.
    """
    loops = adaptive_loops(network)
    if len(loops) < 2:
        return likely_cause_in(list(loops.values()) or loops_of(network), result)
    failed = [name for name, loop in loops.items() if failure_of(seen_by(loop, result), [loop])]
    return " ".join(f"In {name}: {likely_cause_in([loops[name]], result)}" for name in failed or loops)


def likely_cause_in(loops: list[AdaptiveLoop], result: Result) -> str:
    """Return the three likeliest causes of a failure in these loops as sentences, or "" if there are none."""
    with np.errstate(all="ignore"):
        causes = [cause for loop in loops for cause in _Suspects(loop, result).causes()]
    if not causes:
        return ""
    first, *others = list(dict.fromkeys(causes))[:3]
    return " ".join([f"Likely cause: {first}.", *(f"Also, {cause}." for cause in others)])


def seen_by(loop: AdaptiveLoop | None, result: Result) -> Result:
    """Return a shallow copy of a result with all its signals, and no response but this loop's."""
    names = [] if loop is None else [deviation_name(loop.plant), deviation_name(loop.error_block)]
    own = copy.copy(result)
    own.responses = {name: result.responses[name] for name in names if name in result.responses}
    return own


def gain_in_words(ratios: Any, tuner: object) -> str:
    """Return a phrase that says what a wrong input gain means for a tuner, and what to try.

    `ratios` are the eigenvalues of the true input gain, as multiples of the gain that the controller assumes.
    """
    ratios = np.unique(np.round(ratios.real, 6))
    found = f"the plant's input gain is {' and '.join(f'{each:.3g}' for each in ratios)} times the assumed"
    if ratios.min() <= 0:
        return f"{found}, and no option treats a wrong sign. Correct B"
    bounds = f"input_gain=({min(ratios.min(), 1) / 2:.2g}, {max(ratios.max(), 1) * 2:.2g})"
    if not isinstance(tuner, TunerBlock):
        return f"{found}. Try {bounds}"
    if "u" in tuner.inputs:
        return f"{found}, which is outside the bounds of its estimate. Try {bounds}"
    if (limit := tuner_gain_margin(tuner)) is None:
        return f"{found}, and this tuner doesn't adapt"
    stood = f"{limit:.2g} times with a steady regressor"
    if ratios.max() > limit:
        return f"{found}, but these gains stand only {stood}. Try {bounds}"
    return f"{found}, which these gains stand (up to {stood}), though K_r is off by as much. Try {bounds}"


def missing_leak_in_words(loop: LoopBlocks) -> str:
    """Return a phrase with the cause and remedy for a supervised tuner that leaks too little."""
    return (
        "the tuner lacks the leak that its supervisor needs, so its estimates can drift. Give it "
        f"modifications=SigmaModification({loop.supervisor.tuner_leak:.3g})"
    )


def unstable_fallback_in_words(growth: float) -> str:
    """Return the cause and remedy for a supervised loop whose initial gains don't stabilise the plant.

    `growth` is the spectral radius of the closed loop with those gains.
    """
    return (
        f"the nominal gains leave the plant unstable, growing {growth:.4g} times a step, and the supervisor "
        "falls back on them whenever its trust is low. Design for a model that is nearer to the plant"
    )


class _Suspects:
    """The tests of one loop for each known cause of failure.

    Each test is a generator. It yields a phrase with the cause and its remedy if the cause may apply.
    """

    def __init__(self, loop: AdaptiveLoop, result: Result) -> None:
        self._loop, self._network, self._result = loop, loop.network, result
        self._path = loop.control_path
        self._response = response_to_control(loop, max(result.steps, 0))

    def causes(self) -> list[str]:
        """Return the causes that may apply, the likeliest first. If no test finds one, return a guess."""
        # A delay or lag distorts the measured input gain, so the gain is blamed only without them.
        timing = list(self._delay()) or list(self._lag())
        found = [
            *self._missing_leak(),
            *self._unproved_gains(),
            *self._rates(),
            *(timing or self._gain()),
            *self._actuator(),
            *self._unmatched(),
            *self._noise(),
            *(self._creep() if timing else ()),
        ]
        if not found:
            found += self._slow_learning()
        found += self._outer_loop()
        if found:
            return found
        remedy = self._smoothing(5)
        if not self._loop.is_supervised:  # A supervised loop always estimates the input gain already.
            remedy += " and input_gain=(0.1, 10)"
        return [f"the plant may have dynamics, or a gain, that the model lacks. Try {remedy}"]

    def _smoothing(self, steps: int) -> str:
        """Return the remedy for a delay or lag of about this many steps."""
        # A supervisor falls back on the nominal gains, and no smoothing changes those.
        if self._loop.is_supervised:
            return "a lower bandwidth"
        present = options_of(self._loop.tuner).smoothing or 0
        advice = f"smoothing={max(max(2 * steps, 10) * self._loop.dt, 3 * present):.2g}"
        return f"{advice} or a slower reference model" if present else advice

    def _delay(self) -> Iterator[str]:
        """Yield a cause if the control acts after a dead time that the controller doesn't know."""
        if self._response is not None and (steps := self._response.dead_time):
            seconds = steps * self._loop.dt
            yield (
                f"a delay of {steps} step(s) that the controller doesn't know. Try {self._smoothing(steps)}; "
                f"if the delay is known and at the input, actuator=Actuator(delay={seconds:g}) is hedged "
                "against it"
            )

    def _lag(self) -> Iterator[str]:
        """Yield a cause for each unhedged actuator or unknown lag, and for unmodelled plant states."""
        network, loop = self._network, self._loop
        for name in self._path.unknown if self._path else ():
            block = network.blocks[name]
            if ports_of_kind(block, "output", Kind.SHORTFALL):
                yield (
                    f"{block_label(name, block)} isn't hedged. Pass it to mrac as actuator=, with "
                    "hedging=True"
                )
            elif block.initial_state():
                yield (
                    f"{block_label(name, block)} adds a lag that the controller doesn't know. Try "
                    f"{self._smoothing(5)}"
                )
        plant = network.blocks[loop.plant]
        own_states = dict(plant.initial_state())
        if input_delay_of(plant) is not None and own_states.pop("queue", None) is not None:
            yield "the plant has a dead time. Give the model the same one, and lower the bandwidth"
        states = sum(map(np.size, own_states.values()))
        if states > (modelled := network.shape(loop.reference)[0]):
            yield (
                f"the plant has {states} states and the model {modelled}, so it lags. Try "
                f"{self._smoothing(5)}"
            )

    def _creep(self) -> Iterator[str]:
        """Yield a cause if the input gain is estimated, since that estimate mistakes lag for a wrong gain."""
        tuner = self._loop.block(Role.TUNER)
        if not self._loop.is_supervised and options_of(tuner).input_gain is not None:
            yield f"delay and lag make the estimates drift in a long run. {_SUPERVISE}"

    def _gain(self) -> Iterator[str]:
        """Yield a cause if the true input gain is outside `input_gain`, or without that over 30 % off."""
        if self._response is None or self._loop.is_observed or len(set(self._response.gain.shape)) > 1:
            return
        ratios, tuner = np.linalg.eigvals(self._response.gain).real, self._loop.tuner
        bounds = options_of(tuner).input_gain
        low, high = (0.7, 1.3) if bounds is None else (bounds.min(), bounds.max())
        if ratios.min() < low or ratios.max() > high:
            yield gain_in_words(ratios, tuner)

    def _actuator(self) -> Iterator[str]:
        """Yield causes if an actuator that hedges fell short by over a tenth of the peak control.

        If the run didn't record the shortfall, the actuator is suspected anyway.
        """
        if self._path is None:
            return
        name = owner_of(self._path.believed)
        block = self._network.blocks[name]
        for port in ports_of_kind(block, "output", Kind.SHORTFALL):
            signal, applied = f"{name}.{port}", self._path.believed
            recorded = signal in self._result and applied in self._result and self._result.steps >= 0
            if block.departure and (
                not recorded or norms(self._result[signal]).max() > norms(self._moves(applied)).max() / 10
            ):
                yield from self._shortfall(name, block)

    def _moves(self, signal: str) -> Array:
        return less_trim(self._result[signal], self._network.signals[signal])

    def _shortfall(self, name: str, block: Block) -> Iterator[str]:
        """Yield the reasons why this actuator may fall short: its limits, and its delay or lag."""
        if has_limits(block) or not declarations_of(block).small_signal_attributes:
            yield (
                f"{block_label(name, block)} can't give the control that the plant needs, and hedging hides "
                f"that from {self._loop.error}. Raise its limit or rate, or ask less: a smaller command "
                "or bandwidth"
            )
        if acts_late(block):
            yield (
                f"the delay or lag of {block_label(name, block)} is hedged, which spares the tuner, but the "
                "feedback still acts late. Lower the bandwidth"
            )

    def _rates(self) -> Iterator[str]:
        if mixed := self._loop.rate_mismatch(name for name in self._loop.core if name != self._loop.plant):
            yield f"{mixed}, so the prediction error isn't the paper's. Give the adaptive blocks one rate"

    def _outer_loop(self) -> Iterator[str]:
        for command in self._loop.fed_back_commands:
            yield f"the outer loop through {command} may be unstable. Lower its gains, or run it faster"

    def _missing_leak(self) -> Iterator[str]:
        if lacks_leak(self._loop):
            yield missing_leak_in_words(self._loop)

    def _unproved_gains(self) -> Iterator[str]:
        tuner = self._loop.block(Role.TUNER)
        if tuner is not None and not tuner.certificate:
            fault = "no proof covers the tuner's gains"
            if self._loop.is_supervised:  # No gains are certified in a supervised loop, however low.
                fault = "the tuner's gains may be too high"
            yield f"{fault}. Lower gamma until it needs no unchecked=True"

    def _unmatched(self) -> Iterator[str]:
        """Yield a cause if even the best gains leave the response over 50 % off the designed one."""
        A_initial = self._loop.initial_closed_loop()
        dynamics = self._loop.dynamics()
        reference = self._loop.block(Role.REFERENCE_MODEL)
        if A_initial is None or dynamics is None or reference is None or self._loop.is_observed:
            return
        if A_initial.shape != reference.A_m.shape:
            return
        left = unmatched(A_initial, dynamics.B, reference.A_m, self._loop.block(Role.FILTER))
        if left.response > 0.5:
            yield f"{left}. Correct the model, and check that it has the plant's states"

    def _noise(self) -> Iterator[str]:
        for name in self._loop.measuring_blocks:
            block = self._network.blocks[name]
            if isinstance(block, Imprecise) and np.any(block.error_deviation):
                if self._loop.is_observed:
                    yield (
                        f"the observer amplifies the noise of {name}, more for each derivative that it "
                        f"infers. Lower its bandwidth, measure more, or try {self._smoothing(5)}"
                    )
                elif not self._loop.is_supervised:
                    yield (
                        f"the estimates may drift under the noise of {name}. Try {self._smoothing(5)}, or a "
                        f"DeadZone. {_SUPERVISE}"
                    )

    def _slow_learning(self) -> Iterator[str]:
        """Yield a cause if the initial gains leave the plant unstable."""
        A_initial = self._loop.initial_closed_loop()
        if A_initial is None or spectral_radius(A_initial) <= 1:
            return
        if self._loop.is_supervised:
            yield unstable_fallback_in_words(spectral_radius(A_initial))
        else:
            yield (
                f"the first gains leave the plant unstable, growing {spectral_radius(A_initial):.4g} times a "
                "step, and the tuner doesn't learn in time. Raise gamma, give it scale=, or start from a "
                "stabilising theta0"
            )
