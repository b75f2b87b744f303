"""Finding whether a run follows its design, or for a loop with no reference model, its command."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hotloop.blocks import Port
from hotloop.blocks.core.symbolic import Array

from ..network import owner_of
from ..results import Finding, Response, amount, less_trim, norms, rms_of, runs_away, strays
from .watched import Comparison, Watched, jumps_of, percent

UNSTABLE_ADVICE = "The loop may be unstable. Check the sign of its feedback, and lower its gain."

# The largest errors that count as following, as shares of the peak of what is followed.
_FROM_DESIGN = 0.2  # the RMS over the last half of the run
_FROM_HELD_COMMAND = 0.1  # the RMS just before the command's next step
_FROM_MOVING_COMMAND = 0.5  # This is generous, since every loop lags behind a moving command.
_BURST = 5  # An error bursts if it is large, and this many times its peak in the first half of the run.


def tracking_findings(watched: Watched) -> Iterator[Finding]:
    """Yield a finding for each designed response, and for each summing point that closes a loop."""
    for response in watched.result.responses.values():
        yield _against_design(response)
    if watched.loop is not None and not watched.result.responses:
        detail = "The designed response wasn't recorded."
        yield Finding("unknown", None, None, detail, "Add Deviation() to record=.")
    for comparison in watched.comparisons:
        yield _against_command(watched, comparison)
    if watched.loop is None and not watched.result.responses and not watched.comparisons:
        for signal, values in watched.outputs.items():
            if runs_away(values):
                detail = f"{signal} runs away, to {norms(values).max():.2g}."
                yield Finding("problem", signal, None, detail, UNSTABLE_ADVICE)


def _against_design(response: Response) -> Finding:
    """Return how closely the plant's true state or output follows the designed response."""
    port, response = response.port, response.from_trim()
    signal, error = response.signal, norms(response.actual - response.ideal)
    size = max(norms(response.ideal).max(), error[0])
    if not size:
        return _without_command(signal, error, port)
    early, late = np.array_split(error, 2)
    share = rms_of(late) / size
    figures = f"its RMS deviation in the last half of the run is {percent(share)} of the designed peak"
    if share > _FROM_DESIGN:
        advice = "Check the model against the plant, or run for longer if the tuner is still learning."
        if late.max() < early.max() / 2:
            advice = "Run for longer, since the deviation is still falling."
        return Finding("problem", signal, share, f"{signal} doesn't follow its design: {figures}.", advice)
    is_burst = late.max() > max(_BURST * early.max(), size / 2)
    if is_burst or strays(response.actual, response.ideal, 0.0):
        peak = f"{amount(error.max(), response.port)} from its design at step {error.argmax()}"
        detail = f"{signal} strays {peak}, where the designed peak is {size:.2g}. It does better otherwise: "
        advice = (
            "Look at that moment in plot(result). If nothing changed there, the estimates may be bursting."
        )
        if error.argmax() < len(early):
            advice = "If that is the tuner's first learning, start from a better model or raise gamma."
        return Finding("problem", signal, share, f"{detail}{figures}.", advice)
    return Finding("ok", signal, share, f"{signal} follows its design: {figures}.")


def _against_command(watched: Watched, comparison: Comparison) -> Finding:
    """Return how closely a fed-back signal follows its command.

    A command that steps is compared just before each next step, when the response has had its time.
    """
    command = watched.source_values(comparison.command)
    recorded = watched.recorded([comparison.actual, comparison.measured])
    if command is None or not recorded:
        detail = f"Whether {comparison.actual} follows its command isn't known."
        return Finding("unknown", None, None, detail, f"Record {comparison.actual} and {comparison.command}.")
    signal = recorded[0]
    error = norms(watched.values(signal) - command)
    # The size of the moves matters, and not the level from which they start.
    peak = norms(less_trim(command, watched.network.signals[comparison.command])).max()
    size = max(min(peak, norms(command - command[0]).max()), error[0]) or peak
    if size <= 3 * watched.sensor_error.get(comparison.actual, 0.0):
        return _without_command(signal, error, watched.network.signals[signal])
    jumps = jumps_of(command)
    if np.count_nonzero(np.diff(command, axis=0).any(axis=1)) > 2 * len(jumps):
        share, allowed = rms_of(error[len(error) // 2 :]) / size, _FROM_MOVING_COMMAND
        when = "in the last half of the run"
    else:
        share, allowed = _error_after_holds(error, jumps) / size, _FROM_HELD_COMMAND
        when = "before the command's next step" if len(jumps) > 1 else "at the end of the run"
    figures = f"its RMS error {when} is {percent(share)} of the command's size"
    if share <= allowed:
        return Finding("ok", signal, share, f"{signal} follows {comparison.command}: {figures}.")
    if _is_static(watched, owner_of(comparison.actual)):
        detail = f"{signal} may be a feedback term such as K x, which need not follow the command: {figures}."
        return Finding("unknown", signal, share, detail)
    detail = f"{signal} doesn't follow {comparison.command}: {figures}."
    advice = UNSTABLE_ADVICE if share > 1 else "Give the loop more time, more gain or integral action."
    return Finding("problem", signal, share, detail, advice)


def _is_static(watched: Watched, name: str) -> bool:
    """Return True if a block has no state, in discrete or in continuous time."""
    stock = watched.network.stock_blocks()
    return not (name in stock and stock[name].continuous) and not watched.network.blocks[name].initial_state()


def _error_after_holds(error: Array, jumps: Array) -> float:
    """Return the RMS error in the last tenth of each hold of the command, over the later holds.

    Holds under half as long as the longest are left out, such as one that the end of the run cuts short.
    """
    holds = list(pairwise([0, *jumps.tolist(), len(error)]))
    holds = holds[1:] or holds  # Nothing may be asked of the loop before the first step.
    longest = max(stop - start for start, stop in holds)
    ends = [
        error[stop - 1 - (stop - start) // 10 : stop] for start, stop in holds if stop - start >= longest / 2
    ]
    return rms_of(np.concatenate(ends[len(ends) // 2 :]))


def _without_command(signal: str, error: Array, port: Port) -> Finding:
    """Return the finding for a loop that is only asked to stay still, so that its error has no scale."""
    rest, moves = ("its trim", "strays by") if port.trim else ("zero", "grows to")
    early, late = np.array_split(error, 2)
    if late[len(late) // 2 :].max(initial=0) > 10 * early.max() > 0:
        detail = f"{signal} should stay at {rest}, but {moves} {amount(late.max(), port)}."
        return Finding(
            "problem", signal, None, detail, "Run for longer, to see whether the loop is unstable."
        )
    command = "at its trim" if port.trim else "zero"
    detail = f"The command is {command}, and {signal} stays within {amount(error.max(), port)} of that."
    return Finding("ok", signal, None, detail)
