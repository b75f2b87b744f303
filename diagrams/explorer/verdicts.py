"""What is said beside the plots: at once the deviation, and later the diagnosis and the margins."""

import numpy as np

from hotloop.blocks import Block, TunerBlock
from hotloop.blocks.core.declarations import Certified

from ..diagnosis.diagnose import diagnose
from ..diagnosis.trust import held_back_notes
from ..results.causes import failure_in, likely_cause
from ..results.verdict import norms
from ..studies.margins import margins
from ..wiring.diagram import network_of
from ..wiring.roles import adaptive_loops
from ..wiring.supervised import is_supervisor
from .messages import Message, for_json
from .runs import Run
from .scopes import Comparison, comparisons

_MOST_STEPS_UNASKED = 200_000  # of a loop whose margins are looked for


def verdict(run: Run, pinned: Run | None) -> Message:
    """How the run ended, and how far the true state was from the reference."""
    blocks, failure = network_of(run.loop).blocks, failure_of(run)
    before = {} if pinned is None else _deviations(pinned)
    outcome = "follows" if run.result.responses else "ran"
    if not failure and any(map(_strays, comparisons(run).values())):
        outcome = "strays"
    return {
        "outcome": "blew up" if run.blow_up else "fails" if failure else outcome,
        "failure": failure,
        "deviations": [
            {"signal": signal, "now": figures, "pinned": before.get(signal)}
            for signal, figures in _deviations(run).items()
        ],
        "uncertified": [name for name, block in blocks.items() if _is_uncertified(block)],
        "tuners": [name for name, block in blocks.items() if isinstance(block, TunerBlock)],
        "steps": run.steps,
        "whyBdsim": run.why_bdsim,
    }


def _is_uncertified(block: Block) -> bool:
    return is_supervisor(block) or (isinstance(block, Certified) and not block.certificate)


def failure_of(run: Run) -> str:
    """In words, how a run failed. Empty if it didn't."""
    if run.blow_up is not None:
        return f"{run.blow_up.signal} is not finite at t = {run.blow_up.step * run.loop.dt:g} s"
    with np.errstate(all="ignore"):
        return failure_in(adaptive_loops(network_of(run.loop)).values(), run.result)


def _strays(comparison: Comparison) -> bool:
    """Whether a signal was ever further off than all that was wanted of it is large."""
    deviation, size = np.abs(comparison.actual - comparison.wanted), np.abs(comparison.wanted).max()
    return bool(0 < size < deviation.max() - max(deviation[0].max(), comparison.excused))


def _deviations(run: Run) -> dict[str, Message]:
    found = {}
    for signal, (actual, wanted, *_) in comparisons(run).items() if run.result.steps >= 0 else ():
        with np.errstate(all="ignore"):
            deviation = actual - wanted
            sizes = np.sqrt(np.einsum("ij,ij->i", deviation, deviation))
            rms = np.sqrt(np.mean(sizes**2))
            if not np.isfinite(rms):  # the slower way, which doesn't overflow
                sizes = norms(deviation)
                rms = np.hypot.reduce(sizes / np.sqrt(len(sizes)))
        found[signal] = {"rms": for_json(float(rms)), "peak": for_json(float(sizes.max()))}
    return found


def diagnosis(run: Run) -> Message:
    """The paper's assumptions, with those that don't hold first, and the likely cause of a failure."""
    network = network_of(run.loop)
    if not adaptive_loops(network):
        return {"guaranteed": False, "checks": [], "notes": [], "heldBack": [], "cause": ""}
    found = diagnose(run.loop, run.result if run.result.steps > 0 else None)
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
    return {
        "guaranteed": found.guaranteed,
        "checks": [{"name": name, "status": each.status, "detail": each.detail} for name, each in checks],
        "notes": [note for note in found.notes if note not in held_back],
        "heldBack": held_back,
        "cause": cause,
    }


def why_no_margins(run: Run, asked: bool) -> Message | None:
    """What to say in their place, if they don't exist, or would take too long to look for unasked."""
    if failure_of(run):
        return {"note": "None, since the loop fails as it is."}
    if not asked and (run.why_bdsim or run.steps > _MOST_STEPS_UNASKED):
        return {"note": "They take some hundred runs, which is slow for this loop.", "onRequest": True}
    return None


def margins_of(run: Run) -> Message:
    """Those of `margins`, or its reason for having none."""
    try:
        found = margins(run.loop, run.steps, engine=run.engine, threads=1)  # the knob needs a core too
    except (TypeError, ValueError, LookupError) as error:
        return {"note": str(error)}
    figures = {"delay": found.delay, "lag": found.lag, "low": found.gain[0], "high": found.gain[1]}
    return {"found": {name: for_json(float(value)) for name, value in figures.items()} | {"on": found.on}}
