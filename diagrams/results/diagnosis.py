"""The result of `diagnose`."""

import textwrap
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.printing import printable, prints_anywhere
from hotloop.blocks.core.symbolic import Array

Status = Literal["holds", "fails", "unknown"]
Reason = Literal[
    "trusted",
    "gathering evidence",
    "nothing to correct",
    "lag",
    "noise",
    "lag and noise",
    "small signals",
    "tuner still",
]
NO_PROOF = "no proof covers a supervised loop"
# The detail of a check that can't be made, because the loop lacks a block of the paper's.
NOT_APPLICABLE = "a block that this needs isn't one of the paper's"
_NO_FINDINGS = (
    "Only a run shows whether the loop follows its design and stays calm. To see that, give one to diagnose: "
    'diagnose(loop, simulate(loop, engine="auto")), with steps= if the loop has no duration. On the command '
    "line, give check the option --steps."
)
_NOT_ADAPTIVE = "No guarantee: the stability theorem is about the paper's adaptive loop, and this isn't one."
# These checks are made even in a loop that has no adaptive block.
_FOR_ANY_LOOP = {"controllability", "rank of B", "bounded command", "structure"}
_LABELS = ("met", "nearly met", "not met", "not shown", "not tested")
_MATCHING = ("matching of A_m", "matching of B_m", "filter's A_m")  # The figure of each is a residual.
_SLIGHT = 1e-3  # Sampling an exact match in continuous time often leaves a residual below this.
_WIDTH, _STATUS_WIDTH, _LABEL_WIDTH = 110, 9, 12


class Check(NamedTuple):
    """The test of one assumption: its status, the number that it rests on, and an explanation."""

    status: Status
    figure: float | None
    detail: str


class Finding(NamedTuple):
    """What a run shows about one topic: a status, the signal and number behind it, and what to try."""

    status: Literal["ok", "problem", "unknown"]
    signal: str | None
    figure: float | None
    detail: str
    advice: str = ""


class TrustSpan(NamedTuple):
    """An interval of a run, in seconds, with the reason for a supervisor's trust in one control input."""

    start: float
    stop: float
    input: int
    reason: Reason


@prints_anywhere
@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What a run shows, in `.findings`, and the check of each of the paper's assumptions.

    A check has a `.status`, a `.figure` and a `.detail`, and is read as `diagnosis["matching of A_m"]`.

    Args:
        checks: The check of each assumption, by name. A status is "holds", "fails" or "unknown".
        theta_star: The ideal estimate Θ_*, where it exists.
        V: The tuner's Lyapunov function along a run, if that and Θ_* are known.
        excitation: The least eigenvalue of the run's mean of φφᵀ/N. Near zero, Θ need not converge.
        notes: Advice.
        failure: How a run failed and its likely cause, or "" if it didn't fail.
        loops: If the diagram has several adaptive loops, each one's diagnosis, by the name of its subsystem
            or its plant. Each of `checks` is then the worst of theirs.
        trust_spans: For a supervised run, the intervals in which adaptation was passed on or held back.
            Each has `.start` and `.stop` in seconds, the index of its `.input`, and a `.reason` such as
            "trusted" or "lag".
        findings: What a run shows about "tracking", "drift", "oscillation" and "saturation", where they
            apply. Each has a `.status` of "ok", "problem" or "unknown", a `.signal`, a `.figure`, a
            `.detail` and `.advice`. With several loops, each is the worst of theirs. Empty without a run.
    """

    checks: dict[str, Check]
    theta_star: Array | None = None
    V: Array | None = None
    excitation: float | None = None
    notes: tuple[str, ...] = ()
    failure: str = ""
    loops: dict[str, "Diagnosis"] = field(default_factory=dict)
    trust_spans: tuple[TrustSpan, ...] = ()
    findings: dict[str, Finding] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Make each text printable on any terminal, since a user may print a detail or a note by itself."""
        checks = {name: check._replace(detail=printable(check.detail)) for name, check in self.checks.items()}
        findings = {
            topic: each._replace(detail=printable(each.detail), advice=printable(each.advice))
            for topic, each in self.findings.items()
        }
        notes, failure = tuple(map(printable, self.notes)), printable(self.failure)
        vars(self).update(checks=checks, findings=findings, notes=notes, failure=failure)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"loops": {}, "findings": {}} | state)  # An old pickle lacks these.

    @property
    def guaranteed(self) -> bool:
        """True if every assumption holds, so that the theorem promises e → 0 with bounded signals."""
        return all(check.status == "holds" for check in self.checks.values())

    def __getitem__(self, name: str) -> Check:
        if name not in self.checks:
            raise UnknownName(f"there is no check {name!r}; {suggestion(name, self.checks)}")
        return self.checks[name]

    def __repr__(self) -> str:
        lines = [*_summary(self), ""]
        if not self.loops:
            return "\n".join([*lines, *_theory(self)])
        for name, each in self.loops.items():
            lines += [f"Loop {name!r}", *_finding_lines(each.findings), *_theory(each), ""]
        return "\n".join([*lines, *map(_paragraph, self.notes), f"The whole diagram. {_conclusion(self)}"])


def next_step(diagnosis: Diagnosis) -> str:
    """Return what to try after a run, or "" if there is nothing to add.

    Only the advice for the likeliest root of the problems is given. Drift can cause an oscillation, that can
    saturate the control, and any of them spoils the tracking.
    """
    findings = diagnosis.findings
    if "Likely cause" in diagnosis.failure:
        return ""
    for topic in ("drift", "oscillation", "saturation", "tracking"):
        if topic in findings and findings[topic].status == "problem":
            return findings[topic].advice
    if missing := [each.advice for each in findings.values() if each.advice]:
        return " ".join(dict.fromkeys(missing))
    if "oscillation" not in findings:  # The diagram has no feedback.
        return ""
    advice = "margins(loop) finds how much delay and gain error the loop stands."
    if "drift" in findings:
        advice += " endurance(loop) tries it for far longer, with noise, delay and damage."
    return advice


def _summary(diagnosis: Diagnosis) -> list[str]:
    """Return the lines that lead the report: what the run shows, and what to try next."""
    findings = diagnosis.findings
    lines = [_paragraph(diagnosis.failure)] if diagnosis.failure else []
    if not findings:
        return lines or [_paragraph(_NO_FINDINGS)]
    if diagnosis.loops:  # Each loop's own section has the rest.
        findings = {topic: each for topic, each in findings.items() if each.status != "ok"}
    lines += _finding_lines(findings) if findings else ["Every loop in the diagram behaves well in this run."]
    if advice := next_step(diagnosis):
        lines.append(_row("next", advice, _STATUS_WIDTH))
    return lines


def _theory(diagnosis: Diagnosis) -> list[str]:
    """Return the lines of the checklist, the notes and the conclusion."""
    rows, notes = _checklist(diagnosis.checks), list(map(_paragraph, diagnosis.notes))
    if not rows:
        return [*notes, _NOT_ADAPTIVE]
    lines = ["The assumptions of the stability theorem, which a loop can miss and still work:"]
    lines += [_row(label, text, _LABEL_WIDTH) for label, text in rows]
    if diagnosis.theta_star is not None:
        start = printable("Θ_* = ")
        lines.append(
            start + np.array2string(diagnosis.theta_star, _WIDTH, 4, True, prefix=start, threshold=200)
        )
    return [*lines, *notes, _conclusion(diagnosis)]


def _conclusion(diagnosis: Diagnosis) -> str:
    """Return the last line of the report, which says whether the theorem applies and the run failed."""
    if diagnosis.guaranteed and diagnosis.failure:
        return "The theorem applies, but it doesn't bound the transient, and this run failed."
    if diagnosis.guaranteed:
        return "The theorem applies: all signals stay bounded, and e → 0."
    if diagnosis.failure:
        return "No guarantee, and this run failed."
    if any(each.status == "problem" for each in diagnosis.findings.values()):
        return "No guarantee, and this run shows a problem."
    return "No guarantee: the loop may work, but it isn't shown to be within the theorem."


def _checklist(checks: dict[str, Check]) -> list[tuple[str, str]]:
    """Return a label and a text for each row of the checklist, or [] if no check applies.

    The checks that hold share a row, and so do those that miss only by a slight residual. Any others share a
    row if they have the same detail, as those that don't apply have.
    """
    labels = {name: _label(name, check) for name, check in checks.items()}
    if all(labels[name] == "not tested" for name in checks.keys() - _FOR_ANY_LOOP):
        return []
    shared = {"met": "", "not tested": ": these need the paper's own blocks"}
    if residuals := [checks[name].figure or 0 for name in checks if labels[name] == "nearly met"]:
        shared["nearly met"] = f": the relative residual is at most {max(residuals):.2g}"
    rows: dict[tuple[str, str], list[str]] = {}
    for name in sorted(checks, key=lambda name: _LABELS.index(labels[name])):
        label, detail = labels[name], checks[name].detail
        is_proof = name == "gain certificate" and label == "met"  # Its detail says which proof applies.
        ending = shared[label] if label in shared and not is_proof else f": {detail}"
        rows.setdefault((label, ending), []).append(name)
    return [(label, ", ".join(names) + ending) for (label, ending), names in rows.items()]


def _label(name: str, check: Check) -> str:
    """Return the one of `_LABELS` under which a check is printed."""
    if check.status == "holds":
        return "met"
    if check.detail == NOT_APPLICABLE:
        return "not tested"
    # The figure of "filter's B" may be an input gain instead of a residual.
    has_residual = name in _MATCHING or (name == "filter's B" and "residual" in check.detail)
    if has_residual and check.figure is not None and check.figure < _SLIGHT:
        return "nearly met"
    return "not met" if check.status == "fails" else "not shown"


def _finding_lines(findings: dict[str, Finding]) -> list[str]:
    """Return a line for each finding, with the problems first. A failure is left out, since it leads."""
    return [
        _row(mark, each.detail, _STATUS_WIDTH)
        for status, mark in (("problem", "PROBLEM"), ("ok", "ok"), ("unknown", "unknown"))
        for each in findings.values()
        if each.status == status and "THE RUN FAILED" not in each.detail
    ]


def _row(label: str, text: str, width: int) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label.ljust(width), subsequent_indent=" " * width)


def _paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH)
