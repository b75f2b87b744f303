"""The text beside the plots: a verdict that comes with the run, and the slower diagnosis and margins."""

import numpy as np

from hotloop.blocks import Block, TunerBlock
from hotloop.blocks.core.declarations import Certified

from ..diagnosis import diagnose, held_back_notes
from ..network import adaptive_loops, is_supervisor
from ..results import failure_of, likely_cause, next_step, norms, rms_of, strays
from ..studies import margins
from ..wiring import network_of
from .messages import Message, for_json
from .runs import ExplorerRun
from .scopes import tracked_signals

_MAX_STEPS_FOR_MARGINS = 200_000  # for a longer run, the margins are found only on request


def verdict(run: ExplorerRun, pinned: ExplorerRun | None) -> Message:
    """Return the message that says how a run ended, and how large its tracking errors were."""
    blocks, failure = network_of(run.loop).blocks, _run_failure(run)
    before = {} if pinned is None else _deviations(pinned)
    if run.blow_up:
        outcome = "blew up"
    elif failure:
        outcome = "fails"
    elif any(strays(*each.moves(), each.allowed_error) for each in tracked_signals(run).values()):
        outcome = "strays"
    elif run.result.responses:
        outcome = "follows"
    else:
        outcome = "ran"
    return {
        "outcome": outcome,
        "failure": failure or "",
        "deviations": [
            {"signal": signal, "now": figures, "pinned": before.get(signal)}
            for signal, figures in _deviations(run).items()
        ],
        "uncertified": [name for name, block in blocks.items() if _is_uncertified(block)],
        "tuners": [name for name, block in blocks.items() if isinstance(block, TunerBlock)],
        "steps": run.steps,
        "whyBdsim": run.why_bdsim or "",
    }


def _is_uncertified(block: Block) -> bool:
    return is_supervisor(block) or (isinstance(block, Certified) and not block.certificate)


def _run_failure(run: ExplorerRun) -> str | None:
    """Return a phrase that says where a run blew up or how else it failed, or None if it didn't fail."""
    if run.blow_up is not None:
        return f"{run.blow_up.signal} is not finite at t = {run.blow_up.step * run.loop.dt:g} s"
    with np.errstate(all="ignore"):
        return failure_of(run.result, adaptive_loops(network_of(run.loop)).values())


def _deviations(run: ExplorerRun) -> dict[str, Message]:
    """Return the RMS and the peak of the tracking error's norm, for each tracked signal."""
    if run.result.steps < 0:  # it diverged at step 0, so nothing was recorded
        return {}
    found = {}
    for signal, (actual, wanted, *_) in tracked_signals(run).items():
        with np.errstate(all="ignore"):
            deviation = actual - wanted
            sizes = np.sqrt(np.einsum("ij,ij->i", deviation, deviation))
            rms = np.sqrt(np.mean(sizes**2))
            if not np.isfinite(rms):  # the slower way, which doesn't overflow
                sizes = norms(deviation)
                rms = rms_of(sizes)
        found[signal] = {"rms": for_json(float(rms)), "peak": for_json(float(sizes.max()))}
    return found


def diagnosis(run: ExplorerRun) -> Message:
    """Return the message that says what the run shows, the paper's assumptions, and the cause of any failure.

    The assumptions that don't hold come first.
    """
    network = network_of(run.loop)
    found = diagnose(run.loop, run.result if run.result.steps > 0 else None)
    findings = [each for each in found.findings.values() if each.detail != found.failure]
    seen = {
        "findings": [{"status": each.status, "detail": each.detail} for each in findings],
        "next": next_step(found),
    }
    if not adaptive_loops(network):
        return seen | {"guaranteed": False, "checks": [], "notes": [], "heldBack": [], "cause": ""}
    order = ("fails", "unknown", "holds")
    checks = sorted(found.checks.items(), key=lambda item: order.index(item[1].status))
    held_back = held_back_notes(found.trust_spans)
    for name, own in found.loops.items():
        held_back += [f"In {name}: {note}" for note in held_back_notes(own.trust_spans)]
    cause = ""
    if run.blow_up is not None:
        cause = run.blow_up.cause
    elif found.failure:
        cause = likely_cause(network, run.result)
    return seen | {
        "guaranteed": found.guaranteed,
        "checks": [{"name": name, "status": each.status, "detail": each.detail} for name, each in checks],
        "notes": [note for note in found.notes if note not in held_back],
        "heldBack": held_back,
        "cause": cause,
    }


def why_no_margins(run: ExplorerRun, asked: bool) -> Message | None:
    """Return a note to show in place of the margins, or None if the search for them should start.

    A loop that already fails has no margins. If the loop isn't compiled, or has more steps than
    `_MAX_STEPS_FOR_MARGINS`, the search starts only if `asked`, which means that the user requested it.
    """
    if _run_failure(run):
        return {"note": "None, since the loop fails as it is."}
    if not asked and (run.why_bdsim or run.steps > _MAX_STEPS_FOR_MARGINS):
        return {"note": "They take some hundred runs, which is slow for this loop.", "onRequest": True}
    return None


def margins_of(run: ExplorerRun) -> Message:
    """Return the message with the loop's delay, lag and gain margins, or with the reason why it has none."""
    try:
        found = margins(run.loop, run.steps, engine=run.engine, threads=1)  # leave cores for the runs
    except (TypeError, ValueError, LookupError) as error:
        return {"note": str(error)}
    figures = {"delay": found.delay, "lag": found.lag, "low": found.gain[0], "high": found.gain[1]}
    numbers = {name: for_json(float(value)) for name, value in figures.items()}
    tested = f"A run of {run.steps * run.loop.dt:g} s must keep {found.signal} within {found.limit:.3g}."
    return {"found": numbers | {"on": found.on}, "note": " ".join([tested, *found.notes])}
