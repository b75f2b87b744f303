"""Explaining when a supervisor held adaptation back in a run, and why.

The run is cut into windows. Each control input gets one reason in each window, and neighbouring windows with
the same reason are joined into a span.

A low trust is not a fault by itself. The trust is also low while the plant needs no correction, and for a
moment after every change, while the evidence builds up. Those cases are recognised first. Only the rest is
attributed to lag or to noise, by comparing the supervisor's two doubts.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..network import AdaptiveLoop, LoopBlocks
from ..results import Reason, Result, TrustSpan, less_trim, norms

_WINDOW = 20  # the length of a window, in units of the supervisor's time scale
_GATHERING = 3  # the number of windows within which the evidence of a clear change builds up
_TRUSTED = 0.5  # the least mean trust of a window that counts as trusted
_CONVINCED = 0.9  # if the trust soon exceeds this, the supervisor was only gathering evidence
_NEGLIGIBLE = 0.005  # An error is negligible if its RMS is below this share of the designed response.
_SMALL = 0.3  # Signals are small if they peak below this share of what the loop was designed for.
_RAISED = 2.0  # A doubt is raised if it exceeds this multiple of its value before any data.
_LINGERING = 0.25  # the share of a doubt that must remain for it still to be the reason
_DOMINANT = 2 / 3  # the share of the doubt at which one reason is named alone
_MOST_LISTED = 3  # the most spans that one sentence lists

_LAG_ADVICE = (
    "Adapting would risk an oscillation. Shorten the delay, lower the bandwidth, or declare what is known, "
    "as in actuator=Actuator(delay=..., lag=...). If there is no delay, look for a fast vibration."
)
_NOISE_ADVICE = (
    "If the response is good enough, nothing needs doing. Otherwise reduce the noise, give larger or more "
    "frequent commands, or add a basis function for a force that depends on the state, such as friction."
)
_HELD_BACK: dict[Reason, str] = {
    "lag": f"it saw a lag or delay in the plant that the model lacks. {_LAG_ADVICE}",
    "noise": f"noise, or a disturbance that it can't explain, outweighed the evidence. {_NOISE_ADVICE}",
    "lag and noise": (
        "it saw both a lag or delay in the plant and noise or a disturbance that it can't explain. Either "
        "can pass for the other, so look for a vibration or a noisy sensor, and for a delay that the model "
        "lacks."
    ),
    "small signals": (
        "the signals were far smaller than the loop was designed for, so a change of the plant was hard to "
        "tell from lag or noise. Design the loop with a command of the size that it will get."
    ),
    "tuner still": (
        "the tuner didn't move, and the supervisor learns only while it does. FixedGains, a Freeze or a "
        "DeadZone has that effect."
    ),
}
_HARMLESS: dict[Reason, str] = {
    "trusted": "The supervisor passed adaptation on{when}.",
    "gathering evidence": "The supervisor was still gathering evidence{when}.",
    "nothing to correct": (
        "The trust was low{when}, only because there was nothing to correct: the plant behaved as designed."
    ),
}


class _Window(NamedTuple):
    """One input's means over a short stretch of a run."""

    trust: float
    is_calm: bool  # the tracking error or the prediction error is negligible
    tuner_moves: bool
    doubt: float  # as a multiple of the doubt before any data
    lag_share: float  # the share of that doubt that is due to lag


def signals_needed(loop: LoopBlocks) -> list[str]:
    """Return the signals that `trust_spans` reads, for a loop with one supervisor."""
    (name,) = loop.supervisors
    sources = loop.network.sources[name]
    outputs = [f"{name}.{port}" for port in ("trust", "noise_doubt", "lag_doubt")]
    return [*outputs, *(sources[port] for port in ("proposal", "eps", "e"))]


def trust_spans(loop: LoopBlocks, result: Result) -> tuple[TrustSpan, ...]:
    """Return the spans of a run, input by input. There are none unless `signals_needed` were recorded."""
    supervisor = loop.supervisor
    if supervisor is None or result.steps < 1 or not all(name in result for name in signals_needed(loop)):
        return ()
    trust, noise_doubt, lag_doubt, proposal, eps, e = (result[name] for name in signals_needed(loop))
    count = max(1, int(result.steps * result.dt / (_WINDOW * supervisor.time_scale)))
    edges = np.linspace(0, result.steps, min(count, result.steps) + 1).round().astype(int)

    def means(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values[:-1], edges[:-1]) / np.diff(edges))

    state_scale = supervisor.scale[: e.shape[1]]
    spans = []
    with np.errstate(all="ignore"):
        error = norms(e / state_scale)
        size = _designed_size(loop, result, state_scale)
        negligible, is_small = _NEGLIGIBLE * max(size, error[0]), max(size, error.max()) < _SMALL
        follows = np.sqrt(means(error**2)) <= negligible
        for i in range(trust.shape[1]):
            as_predicted = np.sqrt(means((eps[:, i] / supervisor.effort[i]) ** 2)) <= negligible
            moves = np.append(np.diff(proposal[:, i], axis=0).any(axis=1), False)
            doubt = noise_doubt[:, i] + lag_doubt[:, i]
            windows = map(
                _Window,
                means(trust[:, i]),
                follows | as_predicted,
                means(moves.astype(float)) > 0,
                means(doubt) / doubt[0],
                means(lag_doubt[:, i] / doubt),
            )
            spans += _joined(_reasons(list(windows), is_small), edges * result.dt, i)
    return tuple(spans)


def trust_notes(spans: Sequence[TrustSpan]) -> list[str]:
    """Return notes that describe the spans in words, with the warnings first."""
    harmless = []
    for index, own in _by_input(spans):
        sentences = [_HARMLESS[reason].format(when=when) for reason, when in _times(own, _HARMLESS)]
        if sentences:
            harmless.append(_for_input(index, spans) + " ".join(sentences))
    return [*held_back_notes(spans), *harmless]


def held_back_notes(spans: Sequence[TrustSpan]) -> list[str]:
    """Return a warning for each input and each reason for which its adaptation was held back."""
    return [
        f"{_for_input(index, spans)}The supervisor held adaptation back{when}, because {_HELD_BACK[reason]}"
        for index, own in _by_input(spans)
        for reason, when in _times(own, _HELD_BACK)
    ]


def _designed_size(loop: LoopBlocks, result: Result, state_scale: Array) -> float:
    """Return the peak norm of the reference model's state, after dividing each element by its designed peak.

    `state_scale` holds the designed peaks. Return 1.0 if the result has no reference model state.
    """
    if not isinstance(loop, AdaptiveLoop) or loop.reference not in result:
        return 1.0
    designed = less_trim(result[loop.reference], loop.network.signals[loop.reference])
    return float(norms(designed / state_scale).max())


def _reasons(windows: list[_Window], is_small: bool) -> list[Reason]:
    """Return the reason for the trust in each window. `is_small` is True if the run's signals were small."""
    reasons: list[Reason] = []
    holding_doubt = 0.0
    for index, window in enumerate(windows):
        if window.trust >= _TRUSTED:
            reasons.append("trusted")
        elif window.is_calm:
            # Between two moves of the command the errors die away, but the doubt that they raised lingers.
            lingers = index > 0 and reasons[-1] in _HELD_BACK and window.doubt > _LINGERING * holding_doubt
            reasons.append(reasons[-1] if lingers else "nothing to correct")
        else:
            soon = max(each.trust for each in windows[index : index + _GATHERING])
            reasons.append(_why_distrusted(window, soon > _CONVINCED or len(windows) == 1, is_small))
            holding_doubt = window.doubt
    return reasons


def _why_distrusted(window: _Window, is_early: bool, is_small: bool) -> Reason:
    """Return the `Reason` for a low trust in a window whose errors weren't negligible.

    `is_early` is True if the trust rose soon afterwards, or if the run has only this window. `is_small` is
    True if the run's signals were far smaller than the loop was designed for.
    """
    if not window.tuner_moves:
        return "tuner still"
    if is_early:
        return "gathering evidence"
    if window.doubt <= _RAISED:
        return "small signals" if is_small else "nothing to correct"
    if window.lag_share < 1 - _DOMINANT:
        return "noise"
    if is_small:  # the estimator suspects a lag first, and small signals are slow to clear that suspicion
        return "small signals"
    return "lag" if window.lag_share > _DOMINANT else "lag and noise"


def _joined(reasons: Iterable[Reason], times: Array, index: int) -> list[TrustSpan]:
    """Return one input's spans, by joining neighbouring windows that have the same reason.

    `times` holds the edges of the windows in seconds, and `index` is the input's index in u.
    """
    spans, first = [], 0
    for reason, windows in groupby(reasons):
        end = first + len(list(windows))
        spans.append(TrustSpan(float(times[first]), float(times[end]), index, reason))
        first = end
    return spans


def _by_input(spans: Sequence[TrustSpan]) -> Iterator[tuple[int, list[TrustSpan]]]:
    return ((index, list(own)) for index, own in groupby(spans, key=lambda span: span.input))


def _for_input(index: int, spans: Sequence[TrustSpan]) -> str:
    """Return the prefix that names an input in a note, or "" if the loop has only one."""
    return f"For u[{index}]: " if spans[-1].input > 0 else ""


def _times(spans: list[TrustSpan], reasons: Iterable[Reason]) -> Iterator[tuple[Reason, str]]:
    """Yield each of these reasons that occurs in one input's spans, with a phrase that says when."""
    for reason in reasons:
        own = [span for span in spans if span.reason == reason]
        if not own:
            continue
        listed = [f"from {_seconds(span.start)} to {_seconds(span.stop)} s" for span in own[:_MOST_LISTED]]
        if len(own) > _MOST_LISTED:
            listed.append(f"{len(own) - _MOST_LISTED} more time(s) up to {_seconds(own[-1].stop)} s")
        when = listed[0] if len(listed) == 1 else f"{', '.join(listed[:-1])} and {listed[-1]}"
        share = sum(span.stop - span.start for span in own) / spans[-1].stop
        extent = "the whole run" if len(spans) == 1 else f"{100 * share:.3g} % of the run"
        yield reason, f" {when} ({extent})"


def _seconds(time: float) -> str:
    return f"{time:.0f}" if time >= 100 else f"{time:.3g}"
