"""Measuring how large and how fast a loop is, so that `endurance` can size its hardships.

Everything is measured on the reference model or on the loop with fixed gains, so the sizes are the same for
every tuner. Only the range of a cascade's inner command comes from the loop as it is.

The plant is a black box. A response is the difference between two runs with the same noise, one
with a step and one without, which removes the initial transient and the loop's own disturbances.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.declarations import nominal_of, table_of_values
from hotloop.blocks.core.ports import trim_of
from hotloop.blocks.core.symbolic import Array

from ...network import owner_of
from ...results import DivergenceError, runs_away
from ...simulation import simulate
from ...wiring import Diagram, network_of, snapshot, variant
from .rig import COMMAND, FAULT, Rig, Settings

_RESPONSE_STEPS = (3_000, 30_000, 300_000, 3_000_000)  # tried in turn, until the designed response settles
_COMMAND_STEPS = 20_000  # how long the loop's own command is watched, if the diagram has no duration
_PERIOD = 30  # of the square wave, in units of 1/rate
_PROBE = 0.2  # the load whose effect is measured, as a share of the effort


class Sizes(NamedTuple):
    """The scales of a loop. A step is a change of one channel of the command by its `amplitude`."""

    centre: Array  # of the range of the loop's own command
    amplitude: Array  # half of that range
    resting: Array  # the command in that range that is nearest to where the reference model starts
    is_regulator: bool  # True if the command has no range, so that the plant's own motion gave it one
    rate: float  # about the designed bandwidth, in radians a step
    judged: Array  # the matrix from the deviation to the outputs that are judged, each over its designed peak
    effort: Array  # the peak of each control after a step
    holding: Array  # the change of each control that holds the output after a step in every channel
    u_centre: Array  # the control that holds the output at `centre`
    u_rest: Array  # the control at the command `resting`
    y_rest: Array  # the plant's true state or output at that command
    measured: Array  # the peak of each measurement after a step
    compliance: Array  # how far a load moves the judged outputs, for a load the size of each effort

    @property
    def period(self) -> float:
        """The period in steps of a square wave that lets the designed response settle after each edge."""
        return _PERIOD / self.rate


class _Design(NamedTuple):
    """The designed response to a unit step in each channel of the command."""

    responses: Array  # of the reference model's state, as (channels, steps, states)
    inputs: Array  # the final change of the reference model's input, as (elements, channels)
    start: Array  # the command for which the reference model starts nearest to rest
    held: Array  # the final state with no step
    cut_off: int | None  # if the responses never settle, the number of steps that the loop is meant for


def sizes_of(rig: Rig, duration: float | None, seed: int, engine: str) -> Sizes:
    """Measure a loop and return its `Sizes`. `duration` is the diagram's own. Raise if nothing moves."""
    runner = _Runner(seed, engine)
    own_steps = None if duration is None else round(duration / rig.network.dt)
    watched_steps = own_steps or _COMMAND_STEPS
    low, high = _range_of_command(rig, runner, watched_steps)
    design = _designed(rig, runner, low, np.where(high > low, high - low, 1.0), own_steps)
    trim = trim_of(rig.network.signals[rig.command])
    # A constant command is a step from where the reference model starts.
    is_step = (low == high) & ~np.isclose(design.start - trim, low - trim, rtol=1e-3, atol=0)
    low = np.where(is_step, np.minimum(low, design.start), low)
    high = np.where(is_step, np.maximum(high, design.start), high)
    centre, amplitude, resting = (high + low) / 2, (high - low) / 2, np.clip(design.start, low, high)

    tracked = _tracked_outputs(rig, design)
    outputs = tracked @ rig.comparison.C
    responses = design.responses @ outputs.T
    if design.cut_off is None:
        rate = _rate(rig, design.responses[np.argmax(amplitude > 0)], outputs)
    else:  # Each half of the square wave then lasts as long as the loop's own run.
        rate = _PERIOD / (2 * design.cut_off)
    is_regulator = not amplitude.any()
    if is_regulator:
        motion = _own_motion(
            rig, runner, resting, rig.comparison.C @ design.held, tracked, round(3 / rate), watched_steps
        )
        amplitude = np.abs(np.linalg.pinv(responses[:, -1].T)) @ motion
    if not amplitude.any():
        raise ValueError(
            "nothing moves in this loop, so endurance can't tell how large its signals are meant to be. Give "
            "it a command, an initial state or a disturbance"
        )
    peaks = _nonzero(np.abs(responses * amplitude[:, None, None]).max(axis=(0, 1)))
    judged = tracked / peaks[:, None]
    steps = np.where(centre < resting, -amplitude, amplitude)  # which stay within the range
    wanted = responses[:, : design.cut_off] * steps[:, None, None] / peaks
    fixed = _FixedResponses(rig, runner, resting, steps, judged, wanted, rate)
    moves = np.divide(centre - resting, steps, out=np.zeros_like(steps), where=steps != 0)
    return Sizes(
        centre=centre,
        amplitude=amplitude,
        resting=resting,
        is_regulator=is_regulator,
        rate=rate,
        judged=judged,
        effort=fixed.effort,
        holding=np.abs(fixed.holding).sum(axis=0),
        u_centre=fixed.u_rest + moves @ fixed.holding,
        u_rest=fixed.u_rest,
        y_rest=fixed.y_rest,
        measured=fixed.measured,
        compliance=fixed.compliance(),
    )


class _Runner(NamedTuple):
    seed: int
    engine: str

    def run(self, diagram: Diagram, settings: Settings, steps: int, signals: Iterable[str]) -> list[Array]:
        """Simulate a variant of a diagram, and return the signals. They are NaN after a run blows up."""
        signals = list(signals)
        diagram = variant(snapshot(diagram), settings)
        try:
            result = simulate(diagram, steps, record=signals, engine=self.engine, seed=self.seed)
        except DivergenceError as error:
            result = error.result
        missing = [(0, steps - result.steps), (0, 0)]
        return [np.pad(result[name], missing, constant_values=np.nan) for name in signals]


class _FixedResponses:
    """The response of the loop with fixed gains to a step in each channel of the command.

    `wanted` is the designed response of the judged outputs, as (channels, steps, outputs). Fixed gains may
    not stabilise the plant, so peaks are taken only from the time in which it stays near that response.
    """

    def __init__(
        self,
        rig: Rig,
        runner: _Runner,
        resting: Array,
        steps: Array,
        judged: Array,
        wanted: Array,
        rate: float,
    ) -> None:
        self._diagram, self._runner, self._judged = rig.fixed(), runner, judged
        self._signals = rig.control, rig.comparison.actual, rig.loop.described
        self._settings, self._steps = {f"{COMMAND}.offset": resting}, wanted.shape[1] - 1
        self._held = runner.run(self._diagram, self._settings, self._steps, self._signals)
        runs = [self._response({f"{COMMAND}.offset": resting + step}) for step in np.diag(steps)]
        controls, actual, measured = (np.array(each) for each in zip(*runs, strict=True))
        outputs = actual @ judged.T
        error = np.abs(outputs - wanted).max(axis=(0, 2))
        is_near = np.logical_and.accumulate(error <= 1)
        if not np.abs(controls[:, is_near]).max(initial=0) > 0:
            raise ValueError(
                f"with fixed gains, the command doesn't move {rig.control} before the plant runs away, so "
                "endurance has nothing to size its hardships by"
            )
        self.effort = _nonzero(np.abs(controls[:, is_near]).max(axis=(0, 1)))
        self.measured = np.abs(measured[:, is_near]).max(axis=(0, 1))

        follows = bool((error <= 3).all())
        self._window = round((10 if follows else 2) / rate)
        ending = slice(self._steps // 2, None) if follows else slice(1)
        self.u_rest, self.y_rest = (each[ending].mean(axis=0) for each in self._held[:2])
        if follows:
            # Where fixed gains fall short of the command, a tuner needs more control to hold it.
            reached, asked = (
                np.linalg.norm(each[:, ending].mean(axis=1), axis=1) for each in (outputs, wanted)
            )
            more = np.clip(asked / np.maximum(reached, 1e-9), 1, 10)
            self.holding = controls[:, ending].mean(axis=1) * more[:, None]
        else:
            self.holding = controls[:, is_near][:, -1]

    def compliance(self) -> Array:
        """Return how far a load of one effort on each input moves the judged outputs, as (outputs, inputs).

        It is read where the response is largest, since integral action takes it back to zero.
        """
        loads = np.diag(_PROBE * self.effort)
        actual = np.array([self._response({f"{FAULT}.load": load})[1][: self._window] for load in loads])
        responses = np.nan_to_num(actual @ self._judged.T / _PROBE)
        largest = np.argmax(np.linalg.norm(responses, axis=(0, 2)))
        return np.asarray(responses[:, largest].T)

    def _response(self, change: Settings) -> list[Array]:
        """Return what a change does to the control, to the plant's true signal and to the measurement."""
        changed = self._runner.run(self._diagram, self._settings | change, self._steps, self._signals)
        return [after - before for after, before in zip(changed, self._held, strict=True)]


def _range_of_command(rig: Rig, runner: _Runner, steps: int) -> tuple[Array, Array]:
    """Return the least and the largest value of each channel of the loop's own command."""
    values = table_of_values(rig.network.blocks[owner_of(rig.command)])
    if values is None:
        source = rig.own_command()
        steps = min([steps, *network_of(source).last_steps()])
        (values,) = runner.run(source, {}, steps, [rig.command])
        if not np.isfinite(values).all() or runs_away(values):
            raise ValueError(f"the command {rig.command} runs away, so it has no range to test")
    return values.min(axis=0), values.max(axis=0)


def _designed(rig: Rig, runner: _Runner, base: Array, steps: Array, own_steps: int | None) -> _Design:
    """Return the `_Design`, measured with these `steps` from the command `base`.

    `own_steps` is the diagram's duration, if it has one. A design that hasn't settled in ten times as long
    isn't meant to be waited for, so that duration becomes its `cut_off`.
    """
    diagram = rig.design()
    signals = rig.comparison.reference, rig.on_the_rig(rig.reference_input)
    commands = [base, *(base + np.diag(steps))]
    cut_off = None
    for length in _RESPONSE_STEPS:
        runs = [runner.run(diagram, {f"{COMMAND}.offset": each}, length, signals) for each in commands]
        states, inputs = (np.array(each) for each in zip(*runs, strict=True))
        responses = states[1:] - states[0]
        peaks = np.abs(responses).max(axis=1)
        late_motion = np.ptp(responses[:, length // 2 :], axis=1)
        if peaks.any() and (late_motion <= 0.01 * peaks + 1e-9 * peaks.max()).all():
            break
        if peaks.any() and own_steps is not None and length >= 10 * own_steps:
            cut_off = max(own_steps, 100)
            break
    else:
        raise ValueError(
            f"endurance is sized by how {rig.comparison.reference} responds to a step of the command, but "
            f"that {'does not settle' if peaks.any() else 'does not move'} in {length:,} steps"
        )
    responses = responses / steps[:, None, None]
    start = base + np.linalg.lstsq(responses[:, -1].T, states[0, 0] - states[0, -1])[0]
    # Rounding and the unsettled rest of the response would leave a start at the trim slightly off.
    trim = trim_of(rig.network.signals[rig.command])
    start = np.where(np.abs(start - trim) <= 1e-3 * np.abs(base - trim) + 1e-12 * np.abs(trim), trim, start)
    return _Design(responses, (inputs[1:, -1] - inputs[0, -1]).T / steps, start, states[0, -1], cut_off)


def _tracked_outputs(rig: Rig, design: _Design) -> Array:
    """Return the matrix from the deviation to the outputs that are designed to equal the command.

    The candidates are the rows of any C that the loop's blocks have, and then the deviation's elements. If
    some channel of the command has no such output, return the identity, so that every element is judged.
    """
    gains = rig.comparison.C @ design.responses[:, -1].T
    candidates = []
    for name in (rig.plant, *rig.loop.integrators, rig.loop.reference_model):
        C = getattr(nominal_of(rig.network.blocks[name]), "C", None)
        if isinstance(C, np.ndarray) and C.shape[1:] == (len(gains),):
            candidates += list(C)
    elements = np.eye(len(gains))
    rows = []
    for wanted in design.inputs:
        tolerance = 0.05 * np.abs(wanted).max()
        fitting = [row for row in (*candidates, *elements) if np.abs(row @ gains - wanted).max() < tolerance]
        if not fitting:
            return elements
        rows.append(fitting[0])
    return np.array(rows)


def _rate(rig: Rig, response: Array, outputs: Array) -> float:
    """Return about the bandwidth in radians a step, from a designed step response as (steps, states).

    It is the inverse of the rise time, corrected for the order: a higher order starts more slowly. `outputs`
    is the matrix from the states to the tracked outputs. Its terms are added in magnitude, so that a zero in
    the right half plane, which sends the output the wrong way first, doesn't make the loop look slow.
    """
    sizes = np.linalg.norm(np.abs(response) @ np.abs(outputs).T, axis=1)
    final = max(np.linalg.norm(outputs @ response[-1]), 0.1 * sizes.max())
    rise = max(int(np.argmax(sizes > 0.63 * final)), 2)
    states, controls = (rig.network.shape(each)[0] for each in (rig.comparison.reference, rig.control))
    order = max(states / controls - len(rig.loop.integrators), 1)
    return float(min(order, 2.5) ** 0.7 / rise)


def _own_motion(
    rig: Rig, runner: _Runner, command: Array, designed: Array, tracked: Array, soon: int, steps: int
) -> Array:
    """Return how far a regulator's tracked outputs are from their set point, with fixed gains.

    If the plant starts away from it, this is the peak in the first `soon` steps. Otherwise it is the peak
    that disturbances cause in `steps` steps.
    """
    settings = {f"{COMMAND}.offset": command}
    (actual,) = runner.run(rig.fixed(), settings, max(steps, soon), [rig.comparison.actual])
    errors = actual - designed
    rounding = 1e-12 * np.abs(trim_of(rig.network.signals[rig.comparison.actual])).max()
    if np.abs(errors[0]).max() > rounding:
        errors = errors[:soon]
    if not np.isfinite(errors).all():
        raise ValueError(
            "with fixed gains this regulator blows up, so give it a command to size the tests by"
        )
    return np.asarray(np.abs(errors @ tracked.T).max(axis=0))


def _nonzero(peaks: Array) -> Array:
    """Return the peaks, with the largest in place of any that is zero but for rounding."""
    return np.where(peaks > 1e-9 * peaks.max(), peaks, peaks.max())
