"""Saying what a log left in doubt, and which test would settle it."""

import numpy as np

from hotloop.blocks.core.symbolic import Array

from .sampling import Grid, Signals
from .selection import Selection

POOR = 50  # a fit in percent


def poor_fit(name: str, selection: Selection, grid: Grid) -> str | None:
    """Return a warning if an output's fit is poor, with the likely cause and the test to run, or else None."""
    if selection.score >= POOR:
        return None
    estimate = selection.estimate
    noise_share = np.sqrt(selection.noise.variance) / estimate.series.y.std()
    if selection.feedback:
        cause = (
            "The controller cancels disturbances that the model can't know. Step the set-point up and down by "
            "more, or test in open loop if that is safe"
        )
    elif noise_share > 0.7 * estimate.errors.std() and noise_share > 0.3:
        cause = (
            "Most of it is noise, or doesn't depend on these inputs. Check the columns, and repeat the test "
            "with steps that move the output by at least five times its noise"
        )
    else:
        cause = (
            "The plant may be nonlinear, drifting, or driven by something else. Add any other input to u=, or "
            "test near one operating point: from rest, step each input up and down, and let the output settle"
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
    for name, selection, intervals, spikes in zip(
        signals.outputs, selections, gains, grid.spikes, strict=True
    ):
        guess = selection.estimate.guess
        speeds = np.abs(guess.poles)
        lags = 1 / np.abs(guess.poles[speeds > 0].real)
        if spikes:
            notes.append(f"Samples of {name} that were left out as spikes: {spikes}.")
        if guess.integrators:
            notes.append(
                f"{name} shows no sign of settling, so the model integrates. If it does settle in the end, "
                "log for longer or pass integrating=False."
            )
        elif 1 / speeds.min() > len(grid.t) / 2:
            notes.append(
                f"The log is short beside the slowest time constant of {name}, so the gain is extrapolated. "
                f"Hold a step for about {4 * grid.dt / speeds.min():.2g} s."
            )
        elif lags.max() < 1:
            notes.append(f"{name} settles within a sample or two, so its poles are uncertain. Log it faster.")
        for source, (lower, upper) in zip(signals.inputs, intervals, strict=True):
            if lower * upper <= 0 or max(lower / upper, upper / lower) > 3:
                notes.append(
                    f"The log leaves the gain from {source} to {name} open. If it matters, step {source} by "
                    "more and hold it for longer."
                )
    return notes
