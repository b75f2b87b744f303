"""Saying what a log left in doubt, and which test would settle it."""

import numpy as np

from hotloop.blocks.core.symbolic import Array

from .sampling import Grid, Signals
from .selection import Selection

POOR = 50  # a fit in percent


def poor_fit(name: str, selection: Selection) -> str | None:
    """Return a warning with the likely cause and the test to run if an output's fit is poor, else None."""
    # The score is low too where the held-out rows merely vary little. `notes_on` explains that case.
    if selection.score >= POOR or 100 * (1 - selection.error) >= POOR:
        return None
    estimate = selection.estimate
    noise_share = np.sqrt(selection.noise.variance) / estimate.series.y.std()
    if selection.feedback:
        cause = (
            "The controller cancels disturbances that the model can't know. Step the set-point up and down "
            "by more, or test in open loop if that is safe. A plant that is unstable by itself can't be "
            "fitted"
        )
    elif noise_share > 0.7 * estimate.errors.std() and noise_share > 0.3:
        cause = (
            "Most of it is noise, or doesn't depend on these inputs. Check the columns, and repeat the test "
            "with steps that move the output by at least five times its noise"
        )
    else:
        cause = (
            "The plant may be nonlinear, drifting, or driven by something else. Add any other input to u=, "
            "or test near one operating point: from rest, step each input up and down, and let the output "
            "settle"
        )
    return f"The fit of {name} is poor, at {selection.score:.0f} %, so don't rely on this model. {cause}."


def notes_on(signals: Signals, grid: Grid, selections: list[Selection], gains: Array) -> list[str]:
    """Return the notes on a fit, other than `poor_fit`. `gains` holds the intervals of the gains."""
    notes = []
    if unchecked := [
        name for name, each in zip(signals.outputs, selections, strict=True) if each.split is None
    ]:
        notes.append(
            f"Nothing could be held out for {', '.join(unchecked)}, since the log has no second move to test "
            "the model on. The fit therefore flatters it. Log a step back as well."
        )
    if any(each.feedback for each in selections):
        notes.append("The input reacts to the output, so the log was treated as one from a closed loop.")
    if any(each.estimate.guess.was_off for each in selections):
        notes.append("The plant seems to have rested with its inputs at zero until the first row.")
    for source, u in zip(signals.inputs, grid.series[0].u, strict=True):
        if _is_one_sinusoid(u):
            notes.append(
                f"{source} is close to a single sinusoid, so the model is known only at that frequency, "
                "whatever the intervals say. Test with steps or a chirp."
            )
    for i, name in enumerate(signals.outputs):
        notes += _notes_on_output(name, selections[i], grid, i)
    lower, upper = np.sort(np.abs(gains), axis=2).transpose(2, 0, 1)
    is_open = (gains.prod(axis=2) <= 0) | (upper > 3 * lower)
    # A coupling that is certainly small needs no better test, unless it is all that its input does.
    reach = upper * grid.u_scale
    matters = (reach > 0.15 * reach.max(axis=1, keepdims=True)) | is_open.all(axis=0)
    for i, j in np.argwhere(is_open & matters):
        notes.append(
            f"The log leaves the gain from {signals.inputs[j]} to {signals.outputs[i]} open. If it matters, "
            f"step {signals.inputs[j]} by more and hold it for longer."
        )
    return notes


def _notes_on_output(name: str, selection: Selection, grid: Grid, index: int) -> list[str]:
    """Return the notes on one output's samples and time scales."""
    estimate, scale = selection.estimate, grid.y_scale[index]
    guess, notes = estimate.guess, []
    speeds = np.abs(guess.poles)
    if selection.score < POOR and poor_fit(name, selection) is None:
        error, span = selection.error * scale, np.ptp(estimate.series.y) * scale
        notes.append(
            f"The fit of {name} is low: the model misses the held-out rows by {error:.2g} (RMS), and they "
            f"vary little. The whole log spans {span:.3g}. Look at the plot, and for anything else that "
            f"drives {name}."
        )
    if grid.spikes[index]:
        notes.append(f"Samples of {name} that were left out as spikes: {grid.spikes[index]}.")
    if guess.drifts:
        slope = estimate.coefficients[estimate.numerators.size + 1] * scale / grid.dt
        notes.append(
            f"{name} drifts by {slope:.2g} per second whatever the input. The model leaves that out."
        )
    if guess.integrators:
        notes.append(
            f"{name} shows no sign of settling, so the model integrates. If it does settle in the end, log "
            "for longer or pass integrating=False."
        )
    elif 1 / speeds.min() > len(grid.t) / 2:
        notes.append(
            f"The log is short beside the slowest time constant of {name}, so the gain is extrapolated. Hold "
            f"a step for about {float(f'{4 * grid.dt / speeds.min():.2g}'):g} s."
        )
    elif guess.poles.real.max() < -1:
        notes.append(f"{name} settles within a sample or two, so its poles are uncertain. Log it faster.")
    return notes


def _is_one_sinusoid(u: Array) -> bool:
    """Return True if nearly all of a signal's power is at one frequency, of which it has several periods."""
    power = np.abs(np.fft.rfft((u - u.mean()) * np.hanning(len(u)))) ** 2
    peak = int(power.argmax())
    return bool(peak >= 3 and power[peak - 2 : peak + 3].sum() > 0.98 * power.sum())
