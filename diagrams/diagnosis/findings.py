"""Gathering what a run shows into one `Finding` for each topic."""

from collections.abc import Iterable, Mapping

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..results import Finding
from .drift import drift_findings
from .oscillation import oscillation_findings
from .saturation import saturation_findings
from .tracking import UNSTABLE_ADVICE, tracking_findings
from .watched import Watched

_SEVERITY = {"ok": 0, "unknown": 1, "problem": 2}


def findings_of(watched: Watched, ideal: Array | None, failure: str) -> dict[str, Finding]:
    """Return the worst finding of each topic that applies to the watched blocks.

    `ideal` is the nearest there is to Θ_*, or None. `failure` says how the run failed, if it did.
    """
    result = watched.result
    for signal in result:
        if not np.isfinite(result[signal]).all():  # as in a log from a rig
            detail = f"{signal} has values that aren't finite."
            return {"tracking": Finding("problem", signal, None, detail, "Check where the data came from.")}
    findings: dict[str, Finding] = {}
    if result.steps >= 1:
        found = {
            "tracking": tracking_findings(watched),
            "drift": drift_findings(watched, ideal),
            "oscillation": oscillation_findings(watched),
            "saturation": saturation_findings(watched),
        }
        findings = worst_by_topic(found)
    tracking = findings.get("tracking", Finding("unknown", None, None, ""))
    if failure:
        advice = "" if watched.loop else UNSTABLE_ADVICE  # An adaptive loop's failure names its own remedy.
        findings["tracking"] = tracking._replace(status="problem", detail=failure, advice=advice)
    if failure or (tracking.status == "problem" and (tracking.figure or 0) > 1):
        # Beside a signal that runs away, everything else looks calm. That is no comfort.
        return {topic: each for topic, each in findings.items() if each.status == "problem"}
    return findings


def worst_by_topic(findings: Mapping[str, Iterable[Finding]]) -> dict[str, Finding]:
    """Return each topic's finding with the worst status, and of those the one with the largest figure.

    A topic with no findings is left out.
    """
    listed = {topic: list(each) for topic, each in findings.items()}
    return {
        topic: max(each, key=lambda finding: (_SEVERITY[finding.status], finding.figure or 0))
        for topic, each in listed.items()
        if each
    }
