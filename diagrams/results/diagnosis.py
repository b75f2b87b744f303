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
_WIDTH = 110


class Check(NamedTuple):
    """The test of one assumption: its status, the number that it rests on, and an explanation."""

    status: Status
    figure: float | None
    detail: str


class TrustSpan(NamedTuple):
    """An interval of a run, in seconds, with the reason for a supervisor's trust in one control input."""

    start: float
    stop: float
    input: int
    reason: Reason


@prints_anywhere
@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The paper's assumptions, each with `.status`, `.figure` and `.detail`: `diagnosis["matching of A_m"]`.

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
    """

    checks: dict[str, Check]
    theta_star: Array | None = None
    V: Array | None = None
    excitation: float | None = None
    notes: tuple[str, ...] = ()
    failure: str = ""
    loops: dict[str, "Diagnosis"] = field(default_factory=dict)
    trust_spans: tuple[TrustSpan, ...] = ()

    def __post_init__(self) -> None:
        """Make each text printable on any terminal, since a user may print a detail or a note by itself."""
        checks = {name: check._replace(detail=printable(check.detail)) for name, check in self.checks.items()}
        vars(self).update(
            checks=checks, notes=tuple(map(printable, self.notes)), failure=printable(self.failure)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"loops": {}} | state)  # An old pickle has no `loops`.

    @property
    def guaranteed(self) -> bool:
        """True if every assumption holds, so that the theorem promises e → 0 with bounded signals."""
        return all(check.status == "holds" for check in self.checks.values())

    def __getitem__(self, name: str) -> Check:
        if name not in self.checks:
            raise UnknownName(f"there is no check {name!r}; {suggestion(name, self.checks)}")
        return self.checks[name]

    def __repr__(self) -> str:
        if self.loops:
            sections = [f"Loop {name!r}\n{each!r}\n" for name, each in self.loops.items()]
            notes = [textwrap.fill(note, _WIDTH) for note in self.notes]
            return "\n".join([*sections, *notes, f"The whole diagram. {self._conclusion()}"])
        lines = [textwrap.fill(self.failure, _WIDTH)] if self.failure else []
        for name, (status, _, detail) in self.checks.items():
            shown = {"fails": "FAILS", "unknown": "can't tell"}.get(status, status)
            lines.append(
                textwrap.fill(
                    detail, _WIDTH, initial_indent=f"{shown:12}{name:20}", subsequent_indent=" " * 32
                )
            )
        if self.theta_star is not None:
            start = printable("Θ_* = ")
            lines.append(
                start + np.array2string(self.theta_star, _WIDTH, 4, True, prefix=start, threshold=200)
            )
        lines += [textwrap.fill(note, _WIDTH) for note in self.notes]
        return "\n".join([*lines, self._conclusion()])

    def _conclusion(self) -> str:
        """Return the last line of the report, which says whether the theorem applies and the run failed."""
        if self.guaranteed and self.failure:
            return "The theorem applies, but it doesn't bound the transient, and this run failed."
        if self.guaranteed:
            return "The theorem applies: all signals stay bounded, and e → 0."
        if self.failure:
            return "No guarantee, and this run failed."
        return "No guarantee: the loop may work, but it isn't shown to be within the theorem."
