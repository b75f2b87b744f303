"""`diagnose`, which gathers the findings, checks and notes of each adaptive loop into a `Diagnosis`.

Every check starts as "unknown", and is replaced only if the loop has the blocks that its test needs. So a
block that isn't understood never leads to a guarantee.
"""

from collections.abc import Iterable

import numpy as np

from hotloop.blocks import Role
from hotloop.blocks.tuner import options_of

from ..network import AdaptiveLoop, LoopBlocks, Network, adaptive_loops
from ..results import (
    NO_PROOF,
    NOT_APPLICABLE,
    Check,
    Diagnosis,
    Finding,
    Result,
    TrustSpan,
    failure_of,
    likely_cause,
    likely_cause_in,
    seen_by,
    summary_of,
)
from ..wiring import Diagram, network_of
from . import structure_checks
from .findings import findings_of, worst_by_topic
from .model_checks import ModelChecks
from .notes import matching_notes, noise_notes, output_notes, supervisor_notes, transient_notes
from .run_checks import RunChecks, run_difference
from .trust import signals_needed, trust_notes, trust_spans
from .watched import Watched

_CHECKS = (
    "Schur stability",
    "controllability",
    "rank of B",
    "matching of A_m",
    "matching of B_m",
    "filter's A_m",
    "filter's B",
    "known basis",
    "f(0) = 0",
    "Lipschitz basis",
    "gain certificate",
    "bounded command",
    "structure",
)
_SEVERITY = {"holds": 0, "unknown": 1, "fails": 2}
_NOTHING_TO_FOLLOW = Finding(
    "unknown", None, None, "The run compares no fed-back signal with a command or a reference model."
)


def diagnose(diagram: Diagram, result: Result | None = None) -> Diagnosis:
    """Say what a run of a loop shows, and test the loop against each assumption of the paper's theorems.

    Return a `Diagnosis`, for printing. The loop is never run here: `print(diagnose(loop, simulate(loop)))`.

    Args:
        diagram: The loop. With several adaptive loops, each has its own diagnosis in `.loops`.
        result: A run of the loop. The diagnosis then says whether it follows its design, whether anything
            drifts, chatters or saturates, and what to try. It also says whether V ever rose, how exciting
            the regressor was, and when and why a supervisor held adaptation back.
    """
    network = network_of(diagram).copy()
    if not isinstance(result, Result | None):
        raise TypeError(f"result must be the Result of simulate, found {type(result).__name__}")
    mismatch = None if result is None else run_difference(network, result)
    with np.errstate(all="ignore"):
        loops = adaptive_loops(network)
        if len(loops) < 2:
            return _diagnosis(next(iter(loops.values()), None) or LoopBlocks(network), result, mismatch)
        each = {
            name: _diagnosis(loop, None if result is None else seen_by(loop, result), mismatch)
            for name, loop in loops.items()
        }
        outside = {} if result is None else _findings_outside(network, loops.values(), result)
    return _of_several(each, structure_checks.strays(loops.values()), outside)


def _findings_outside(network: Network, loops: Iterable[AdaptiveLoop], result: Result) -> dict[str, Finding]:
    """Return the findings for any feedback among the blocks that are in none of the adaptive loops."""
    inside = {name for loop in loops for name in loop.members}
    others = [name for name in network.blocks if name not in inside]
    return findings_of(Watched(network, others, None, seen_by(None, result)), None, "")


def _of_several(loops: dict[str, Diagnosis], strays: list[str], outside: dict[str, Finding]) -> Diagnosis:
    """Return the diagnosis of a whole diagram, in which each check and finding is the worst among its loops.

    `strays` has a phrase for each plant, tuner or the like that is in none of the loops. `outside` has the
    findings for such blocks.
    """
    found = [
        (name, check._replace(detail=f"{loop}: {check.detail}"))
        for loop, diagnosis in loops.items()
        for name, check in diagnosis.checks.items()
    ]
    found += [("structure", Check("unknown", None, stray)) for stray in strays]
    checks: dict[str, Check] = {}
    for name, check in found:
        if name not in checks or _SEVERITY[check.status] > _SEVERITY[checks[name].status]:
            checks[name] = check
    failure = " ".join(f"In {name}: {each.failure}" for name, each in loops.items() if each.failure)
    notes = tuple(f"Besides, {stray}." for stray in strays)
    by_topic = {topic: [finding] for topic, finding in outside.items()}
    for name, each in loops.items():
        for topic, finding in each.findings.items():
            by_topic.setdefault(topic, []).append(finding._replace(detail=f"In {name}: {finding.detail}"))
    findings = worst_by_topic(by_topic)
    return Diagnosis(checks, notes=notes, failure=failure, loops=loops, findings=findings)


def _diagnosis(loop: LoopBlocks, result: Result | None, mismatch: str | None) -> Diagnosis:
    """Return the diagnosis of one loop.

    `mismatch` says how the result differs from the diagram's own run, and is None if no difference was found.
    """
    model = ModelChecks(loop)
    checks = dict.fromkeys(_CHECKS, Check("unknown", None, NOT_APPLICABLE))
    checks |= model.checks
    if (tuner := loop.block(Role.TUNER)) is not None:
        proof = tuner.certificate
        checks["gain certificate"] = Check("holds" if proof else "fails", proof.rate, str(proof))
    if loop.is_supervised:
        checks["gain certificate"] = Check("unknown", None, f"{NO_PROOF}, whatever the tuner's gains")
    checks["bounded command"] = structure_checks.bounded_command(loop)
    checks["structure"] = structure_checks.structure(loop)
    if options_of(loop.tuner).smoothing and not loop.is_supervised:
        checks["smoothing"] = structure_checks.smoothing(loop)
    notes = [
        *supervisor_notes(loop),
        *noise_notes(loop),
        *matching_notes(loop, model.unmatched),
        *output_notes(loop),
    ]
    if result is None:
        return Diagnosis(checks, model.theta_star, notes=(*notes, *transient_notes(loop)))

    failure = _failure(loop, result, mismatch) or ""
    spans, judged = _trust(loop, result, mismatch)
    judged += [f"The {line}." for line in summary_of(result)]
    V = excitation = None
    if len(loop.tuners) == 1:
        run = RunChecks(loop, result, model.theta_star, mismatch)
        checks, notes, V, excitation = checks | run.checks, notes + run.notes, run.V, run.excitation
    members = loop.members if loop.blocks_of_other_loops else list(loop.network.blocks)
    watched = Watched(loop.network, members, loop if isinstance(loop, AdaptiveLoop) else None, result)
    findings = findings_of(watched, None if mismatch else model.best_fit, failure)
    findings = {"tracking": _NOTHING_TO_FOLLOW} | findings
    return Diagnosis(checks, model.theta_star, V, excitation, (*notes, *judged), failure, {}, spans, findings)


def _failure(loop: LoopBlocks, result: Result, mismatch: str | None) -> str | None:
    """Return sentences that say how a run failed and the likely cause, or None if it didn't fail."""
    failure = failure_of(result, [loop])
    if not failure:
        return None
    if mismatch:  # the blocks that would be blamed may not be the ones that ran
        return f"THE RUN FAILED: {failure}."
    if isinstance(loop, AdaptiveLoop) and loop.blocks_of_other_loops:
        cause = likely_cause_in([loop], result)
    else:
        cause = likely_cause(loop.network, result)
    return f"THE RUN FAILED: {failure}. {cause}".strip()


def _trust(loop: LoopBlocks, result: Result, mismatch: str | None) -> tuple[tuple[TrustSpan, ...], list[str]]:
    """Return a supervisor's trust spans and their notes. Without spans, a note says why there are none."""
    if loop.supervisor is None:
        return (), []
    if mismatch:
        return (), [f"The trust isn't followed, since the result may be another loop's: {mismatch}."]
    missing = [signal for signal in signals_needed(loop) if signal not in result]
    if missing:
        return (), [f"To see when the supervisor held adaptation back, record {', '.join(missing)}."]
    spans = trust_spans(loop, result)
    return spans, trust_notes(spans)
