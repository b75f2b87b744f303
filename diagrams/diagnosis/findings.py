"""Gathering what a run shows into one `Finding` for each topic."""

from collections.abc import Iterable

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..results import Finding
from .drift import drift_findings
from .oscillation import oscillation_findings
from .saturation import saturation_findings
from .tracking import tracking_findings
from .watched import Watched

_SEVERITY = {"ok": 0, "unknown": 1, "problem": 2}


def findings_of(watched: Watched, ideal: Array | None, failure: str) -> dict[str, Finding]:
    """Return the worst finding of each topic that applies to the watched blocks.

    `ideal` is the nearest there is to Θ_*, or None. `failure` says how the run failed, if it did.
    """
    result = watched.result
    for signal in result:
        if not np.isfinite(result[signal]).all():  # as in a log from a rig
            return {
                "tracking": Finding("problem", signal, None, f"{signal} isn't finite.", "Check the data.")
            }
    findings: dict[str, Finding] = {}
    if result.steps >= 1:
        found = {
            "tracking": worst(tracking_findings(watched)),
            "drift": worst(drift_findings(watched, ideal)),
            "oscillation": worst(oscillation_findings(watched)),
            "saturation": worst(saturation_findings(watched)),
        }
        findings = {topic: each for topic, each in found.items() if each is not None}
    if not failure:
        return findings
    tracking = findings.pop("tracking", Finding("problem", None, None, ""))
    # Whatever looks calm in a run that fails is no comfort.
    problems = {topic: each for topic, each in findings.items() if each.status == "problem"}
    return {"tracking": tracking._replace(status="problem", detail=failure, advice="")} | problems


def worst(findings: Iterable[Finding]) -> Finding | None:
    """Return the finding with the worst status, and of those the largest figure. Return None if none."""
    return max(findings, key=lambda each: (_SEVERITY[each.status], each.figure or 0), default=None)
