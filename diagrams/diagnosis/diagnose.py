"""`diagnose`, which gathers the checks and notes of each adaptive loop into a `Diagnosis`.

Every check starts as "unknown", and is replaced only if the loop has the blocks that its test needs. So a
block that isn't understood never leads to a guarantee.
"""

import numpy as np

from hotloop.blocks import Role
from hotloop.blocks.tuner import options_of

from ..network import AdaptiveLoop, LoopBlocks, adaptive_loops
from ..results import (
    NO_PROOF,
    Check,
    Diagnosis,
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
from .model_checks import ModelChecks
from .notes import matching_notes, noise_notes, output_notes, supervisor_notes, transient_notes
from .run_checks import RunChecks, run_difference
from .trust import signals_needed, trust_notes, trust_spans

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


def diagnose(diagram: Diagram, result: Result | None = None) -> Diagnosis:
    """Test a loop against each assumption of the paper's theorems. Return a `Diagnosis`, for printing.

    Args:
        diagram: The loop. With several adaptive loops, each has its own diagnosis in `.loops`.
        result: A run of the loop. The diagnosis then says whether it failed and why, whether V ever rose, and
            how exciting the regressor was. For a supervised loop, it says when adaptation was held back, and
            why.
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
    return _of_several(each, structure_checks.strays(loops.values()))


def _of_several(loops: dict[str, Diagnosis], strays: list[str]) -> Diagnosis:
    """Return the diagnosis of a whole diagram, in which each check is the worst among its loops.

    `strays` has a phrase for each plant, tuner or the like that is in none of the loops.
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
    return Diagnosis(checks, notes=notes, failure=failure, loops=loops)


def _diagnosis(loop: LoopBlocks, result: Result | None, mismatch: str | None) -> Diagnosis:
    """Return the diagnosis of one loop.

    `mismatch` says how the result differs from the diagram's own run, and is None if no difference was found.
    """
    model = ModelChecks(loop)
    checks = dict.fromkeys(
        _CHECKS, Check("unknown", None, "a block that this needs isn't one of the paper's")
    )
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
    if len(loop.tuners) != 1:
        return Diagnosis(
            checks, model.theta_star, notes=(*notes, *judged), failure=failure, trust_spans=spans
        )
    run = RunChecks(loop, result, model.theta_star, mismatch)
    all_notes = (*notes, *run.notes, *judged)
    return Diagnosis(
        checks | run.checks, model.theta_star, run.V, run.excitation, all_notes, failure, trust_spans=spans
    )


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
