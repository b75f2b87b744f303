"""`endurance`, which leaves an adaptive loop running under hardships, beside its own fixed gains.

The folder `hardships` makes the runs and judges them. This module has the study and its result.
"""

import csv
import io
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.ports import unit_of
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..results import SavedFile, checked_shape, save
from ..support.figures import figure_of, new_figure
from ..support.progress import progress_bar
from ..support.tables import Column, Table, Tabular
from ..support.writing import PathLike, write_bytes
from ..wiring import MAX_STEPS, Diagram
from .hardships import (
    BEYOND_THE_DESIGN,
    FLOOR,
    LEAST_PERIODS,
    PARTS,
    PASSING,
    VERDICTS,
    WORSE,
    Cases,
    Scores,
    ratios,
    verdicts,
)
from .trials import Setup

_LEAST_STEPS = 100
_MARKERS = {"square": "s", "rests": "x", "sine": "o", "small": "v", "large": "^"}
_PLOTTED_RATIOS = (0.01, 100)


class Case(NamedTuple):
    """The outcome of one hardship under one command."""

    hardship: str
    command: str
    ratio: float  # the loop's deviation over that of fixed gains, where that is worst
    verdict: str

    @property
    def passed(self) -> bool:
        """True if the verdict is a pass."""
        return self.verdict in PASSING


class _Report(NamedTuple):
    """What was tested, as it is printed and saved."""

    sizes: dict[str, str]  # a few words on each hardship
    plant: str
    commands: str  # their range
    is_regulator: bool
    is_supervised: bool
    period: float  # of the square wave, in steps
    usual_steps: int  # the default length for this loop


@prints_anywhere
@dataclass(frozen=True, eq=False, repr=False)
class Endurance(Tabular):
    """How a loop stood long runs under hardships. Print it for a table and a verdict.

    Args:
        cases: Each case, with `.hardship`, `.command`, `.ratio`, `.verdict` and `.passed`.
        adaptive: The loop's scores, each with a row for each case. `.rms` and `.peak` are its deviation in
            each tenth of the run, as a share of the command.
        fixed: The same for fixed gains.
        steps: The last step of each run.
        dt: The sample time in seconds.
        seed: The seed of the noise.
    """

    cases: tuple[Case, ...]
    adaptive: Scores
    fixed: Scores
    steps: int
    dt: float
    seed: int
    _report: _Report = field(kw_only=True)
    _damage: dict[str, Any] = field(kw_only=True)
    _cases: Cases | None = field(default=None, kw_only=True)  # Files and pickles hold no blocks.

    @property
    def passed(self) -> bool:
        """True if every case within the design passed, in runs that were long enough to judge."""
        return not self._is_too_short and not self._failures

    @property
    def rows(self) -> dict[str, Case]:
        """Each hardship's case with the worst ratio, but with the gravest verdict of any of its cases."""
        rows = {}
        for name in self._report.sizes:
            cases = _having(self.cases, "hardship", name)
            rows[name] = max(cases, key=lambda case: case.ratio)._replace(verdict=_worst(cases).verdict)
        return rows

    def diagram(
        self,
        hardship: str | None = None,
        command: str | None = None,
        *,
        fixed: bool = False,
        loop: Diagram | None = None,
    ) -> Diagram:
        """Return one case as a diagram, to simulate and plot. Its duration is that of the study.

            plot(simulate(found.diagram("long delay"), engine="compiled", seed=found.seed))

        Args:
            hardship: The name of a row. By default that of the worst case.
            command: "square", "rests", "sine", "small" or "large". By default the hardship's worst.
            fixed: Whether to return the case with fixed gains.
            loop: The diagram that was studied, if this result came from a file.
        """
        chosen = _having(_having(self.cases, "hardship", hardship), "command", command)
        cases = self._cases
        if loop is not None:
            setup = _setup(loop, self.seed, "auto", None, None)
            cases = Cases(loop, self.steps, self._damage, self._report.plant, setup)
        if cases is None:
            raise ValueError(
                "a saved study holds no blocks: call diagram(..., loop=the_loop_that_was_studied)"
            )
        worst = self._worst_case if self._worst_case in chosen else _worst(chosen)
        return cases.diagram(worst.hardship, worst.command, fixed)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Plot each case's ratio to fixed gains and the course of the worst case, and return the figure.

        Args:
            ax: Axes to draw on. They get only the ratios.
        """
        if ax is None:
            ax, course = new_figure(11, 5.6, layout="constrained").subplots(1, 2, width_ratios=(3, 2))
            self._plot_course(course)
        self._plot_ratios(ax)
        return figure_of(ax)

    def save(self, path: PathLike) -> None:
        """Write every case's ratio, verdict and scores, and what was tested.

        Args:
            path: A .npz file, which `load_result` reads, a .mat file, or a .csv file with a row for each run.
        """
        if Path(path).suffix.lower() == ".csv":  # `save` writes only numbers, and a case has words too.
            return write_bytes(path, self._csv().encode())
        arrays: dict[str, Any] = {"ratio": np.array([case.ratio for case in self.cases])}
        for loop, scores in (("adaptive", self.adaptive), ("fixed", self.fixed)):
            arrays |= {f"{loop} {name}": values for name, values in scores._asdict().items()}
        header = {"type": "endurance", "steps": self.steps, "dt": self.dt, "seed": self.seed}
        header |= {"cases": [[case.hardship, case.command, case.verdict] for case in self.cases]}
        header |= {"report": self._report._asdict(), "damage": list(self._damage)}
        damage = {f"damage {key}": np.asarray(value) for key, value in self._damage.items()}
        save(path, header, arrays, lambda: arrays, damage)

    def _csv(self) -> str:
        """Return a row for each case, with its verdict, its worst scores and the length of its run."""
        text = io.StringIO()
        rows = csv.writer(text, lineterminator="\n")
        scores = ["adaptive rms", "fixed rms", "adaptive peak", "fixed peak"]
        rows.writerow([*Case._fields, "size", *scores, "seconds"])
        worst = np.max([self.adaptive.rms, self.fixed.rms, self.adaptive.peak, self.fixed.peak], axis=2)
        for case, values in zip(self.cases, worst.T.tolist(), strict=True):
            rows.writerow([*case, self._report.sizes[case.hardship], *values, self.steps * self.dt])
        return text.getvalue()

    @property
    def _failures(self) -> list[Case]:
        """The failed cases that decide the verdict."""
        return [case for case in self.cases if not case.passed and case.hardship not in BEYOND_THE_DESIGN]

    @property
    def _worst_case(self) -> Case:
        return _worst(self._failures or self.cases)

    @property
    def _is_too_short(self) -> bool:
        return self.steps < LEAST_PERIODS * self._report.period

    def _table(self) -> Table:
        rows = self.rows
        columns = [
            Column("size", "", list(self._report.sizes.values())),
            Column("ratio", "", [_ratio_text(case) for case in rows.values()]),
            Column("command", "", [case.command for case in rows.values()]),
            Column("verdict", "", [self._verdict_of(row) for row in rows.values()]),
        ]
        return Table(
            list(map(_marked, rows)), columns, self._what_was_tested(), [self._verdict(), *self._advice()]
        )

    def _verdict_of(self, row: Case) -> str:
        """Return a row's verdict, with the command that earned it if that isn't the row's."""
        if row in self.cases:
            return row.verdict
        return f"{row.verdict} ({_worst(_having(self.cases, 'hardship', row.hardship)).command})"

    def _what_was_tested(self) -> str:
        report = self._report
        origin = (
            "as far as this regulator moves by itself" if report.is_regulator else "as the loop's own does"
        )
        return (
            f"{len(self.cases)} runs of {self.steps * self.dt:g} s ({self.steps:,} steps), with hardships at "
            f"{report.plant!r} that the controller isn't told of. The command ranges {report.commands}, "
            f"{origin}; the large one goes three times as far. The ratio is the deviation from the designed "
            "response over that of fixed gains, under the command for which that is worst."
        )

    def _verdict(self) -> str:
        if failures := self._failures:
            failed = len({case.hardship for case in failures})
            return f"FAILED under {failed} of the hardships, in {len(failures)} of the runs."
        if self._is_too_short:
            return "NOT PASSED: the runs are too short to judge."
        return "PASSED within its design. This is evidence from these runs, not a proof."

    def _advice(self) -> list[str]:
        """Return sentences on what the verdict leaves open, and on what to do next."""
        advice, report, failures = [], self._report, self._failures
        beyond = "* Beyond the design, so not counted in the verdict."
        if lost := [name for name in BEYOND_THE_DESIGN if not self.rows[name].passed]:
            beyond += f" Don't rely on this loop under: {', '.join(lost)}."
        advice.append(beyond)
        if self.steps < report.usual_steps:
            advice.append(
                f"Drift may not show in so short a run. The default is {report.usual_steps:,} steps."
            )
        if both := dict.fromkeys(case.hardship for case in failures if case.verdict == "both diverge"):
            advice.append(
                f"Both the loop and fixed gains diverge under: {', '.join(both)}. If that can happen to your "
                "plant, it needs a more robust design or a stronger actuator."
            )
        if self.fixed.diverges()[0]:
            advice.append(
                "Fixed gains diverge with no hardship, so the ratios say little. Improve the model."
            )
        if any(case.hardship == "saturation" for case in failures):
            advice.append(
                "The controller wasn't told of the saturation. Give it the true limits, with actuator=."
            )
        if any(case.verdict != "both diverge" for case in failures):
            if report.is_supervised:
                advice.append("The loop is supervised already. Try a lower bandwidth, or a better model.")
            else:
                advice.append(
                    "Try adaptive_loop(..., supervised=True), which keeps adaptation from drifting."
                )
        if failures:
            worst = self._worst_case
            advice.append(f"To see the worst run, simulate .diagram({worst.hardship!r}, {worst.command!r}).")
        return advice

    def _plot_ratios(self, axes: Axes) -> None:
        rows = self.rows
        place = {name: index for index, name in enumerate(rows)}
        for command, marker in _MARKERS.items():
            cases = [case for case in self.cases if case.command == command]
            shown = np.clip([case.ratio for case in cases], *_PLOTTED_RATIOS)
            colours = ["C0" if case.passed else "C3" for case in cases]
            axes.scatter(
                shown, [place[case.hardship] for case in cases], 28, colours, marker=marker, alpha=0.8
            )
            axes.scatter([], [], 28, "0.3", marker=marker, label=command)
        axes.axvline(1, color="0.5", lw=0.8)
        axes.axvline(WORSE, color="C3", lw=0.8, ls="--")
        labels = [_marked(name) + ("" if case.passed else f": {case.verdict}") for name, case in rows.items()]
        axes.set_yticks(range(len(rows)), labels)
        for label, case in zip(axes.get_yticklabels(), rows.values(), strict=True):
            label.set_color("black" if case.passed else "C3")
        axes.set(xscale="log", xlim=np.multiply(_PLOTTED_RATIOS, (0.7, 1.4)), ylim=(len(rows) - 0.4, -0.6))
        axes.set_xticks([0.01, 0.1, 1, 10, 100], ["≤ 0.01", "0.1", "1", "10", "≥ 100"])
        axes.set_xlabel(f"deviation over that of fixed gains, in runs of {self.steps * self.dt:g} s")
        axes.grid(axis="y", alpha=0.3)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, columnspacing=0.8)

    def _plot_course(self, axes: Axes) -> None:
        worst = self._worst_case
        index = self.cases.index(worst)
        edges = np.linspace(0, self.steps * self.dt, PARTS + 1)
        for name, scores, colour in (("adaptive", self.adaptive, "C0"), ("fixed gains", self.fixed, "0.4")):
            for label, values, style in (("peak", scores.peak, ":"), ("RMS", scores.rms, "-")):
                shown = np.clip(values[index], FLOOR / 100, 1e3)
                axes.stairs(shown, edges, baseline=None, color=colour, ls=style, label=f"{name}, {label}")
        axes.set(xlabel="time (s)", ylabel="deviation over the command", yscale="log", xlim=edges[[0, -1]])
        axes.set_title(f"The worst run:\n{worst.hardship}, {worst.command}", fontsize="medium")
        low, high = axes.get_ylim()
        axes.set_ylim(0.3 * low, 3 * high)  # which leaves room for the legend
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.legend(fontsize="small", loc="lower center", ncols=2, columnspacing=0.8, handlelength=1.2)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cases": None}  # A loop may hold a lambda, which pickle refuses.

    def __repr__(self) -> str:
        table = self._table()
        paragraphs = [textwrap.fill(each, 100) for each in (self._what_was_tested(), *table.notes)]
        return "\n".join([table._replace(caption=None, notes=()).text(), "", *paragraphs])


def read_endurance(file: SavedFile) -> Endurance:
    """Return the study that `Endurance.save` wrote."""
    header, arrays, further = file
    count = len(header["cases"])
    ratio = checked_shape("ratio", arrays["ratio"], (count,)).tolist()
    cases = [Case(h, c, each, verdict) for (h, c, verdict), each in zip(header["cases"], ratio, strict=True)]

    def scores(loop: str) -> Scores:
        found = {}
        for name in Scores._fields:
            shape = (count, PARTS) if name in ("rms", "peak") else (count,)
            found[name] = checked_shape(f"{loop} {name}", arrays[f"{loop} {name}"], shape)
        return Scores(**found)

    about = int(header["steps"]), float(header["dt"]), int(header["seed"])
    damage = {key: further[f"damage {key}"] for key in header["damage"]}
    report = _Report(**header["report"])
    return Endurance(
        tuple(cases), scores("adaptive"), scores("fixed"), *about, _report=report, _damage=damage
    )


def endurance(
    loop: Diagram,
    *,
    steps: int | None = None,
    seed: int = 0,
    damage: Mapping[str, ArrayLike] | None = None,
    plant: str | None = None,
    engine: str = "auto",
    executor: Any = None,
    threads: int | None = None,
) -> Endurance:
    """Run an adaptive loop for a long time under each of 24 hardships, and return how it stood them.

    The hardships are damage, delay, lag, noise, friction and the like. They act at the plant's input and on
    its measurement, unknown to the controller. Each run is compared with the same run on fixed gains.

        found = endurance(loop)
        print(found)
        assert found.passed

    Args:
        loop: A diagram with a reference model and a tuner. The range of its command sizes the tests.
        steps: The last step of each run. By default 300,000, or more for a loop that is sampled very fast.
        seed: Picks the noise, which is the same in each run.
        damage: The damage to expect, as one value for each "block.argument", such as {"plant.A": A}. By
            default the plant's dynamics are changed by feedback around it.
        plant: The plant's name, or that of a subsystem around it, in a diagram with several loops.
        engine: As for `monte_carlo`.
        executor: As for `monte_carlo`.
        threads: As for `monte_carlo`.
    """
    setup = _setup(loop, seed, engine, executor, threads)
    if steps is not None:
        steps = whole(steps, "steps", _LEAST_STEPS, MAX_STEPS)
    cases = Cases(loop, steps, damage, plant, setup)
    with progress_bar(2 * len(cases.names) * (cases.steps + 1), "endurance") as progress:
        adaptive, fixed = cases.scores(False, progress), cases.scores(True, progress)
    outcomes = zip(
        ratios(adaptive, fixed).tolist(), verdicts(adaptive, fixed, cases.expectations(fixed)), strict=True
    )
    judged = tuple(Case(*name, *outcome) for name, outcome in zip(cases.names, outcomes, strict=True))
    sizes = cases.sizes
    low, high = sizes.centre - sizes.amplitude, sizes.centre + sizes.amplitude
    unit = unit_of(cases.rig.network.signals[cases.rig.command])
    report = _Report(
        sizes={name: hardship.size for name, hardship in cases.hardships.items()},
        plant=cases.rig.plant,
        commands=f"from {_values(low, sizes.amplitude)} to {_values(high, sizes.amplitude)} {unit}".rstrip(),
        is_regulator=sizes.is_regulator,
        is_supervised=cases.rig.loop.is_supervised,
        period=sizes.period,
        usual_steps=cases.usual_steps,
    )
    about = cases.steps, loop.dt, setup.seed
    return Endurance(judged, adaptive, fixed, *about, _report=report, _damage=cases.damage, _cases=cases)


def _setup(loop: Diagram, seed: int, engine: str, executor: Any, threads: int | None) -> Setup:
    """Check the arguments that every study takes. The number of steps is filled in later."""
    return Setup.of("endurance", loop, 0, None, None, seed, engine, executor, threads)


def _worst(cases: Sequence[Case]) -> Case:
    """Return the case with the gravest verdict, and among those the one with the largest ratio."""
    failed = [case for case in cases if not case.passed]
    if not failed:
        return max(cases, key=lambda case: case.ratio)
    return min(failed, key=lambda case: (VERDICTS.index(case.verdict), -case.ratio))


def _having(cases: Sequence[Case], kind: str, name: str | None) -> list[Case]:
    """Return the cases whose field `kind` is `name`, or all if `name` is None. Raise if there are none."""
    names = [case._asdict()[kind] for case in cases]
    if name is not None and name not in names:
        raise UnknownName(f"no case has the {kind} {name!r}; {suggestion(name, dict.fromkeys(names))}")
    return [case for case, each in zip(cases, names, strict=True) if name in (None, each)]


def _marked(hardship: str) -> str:
    """Return a hardship's name, with an asterisk if it doesn't decide the verdict."""
    return f"{hardship} *" if hardship in BEYOND_THE_DESIGN else hardship


def _ratio_text(case: Case) -> str:
    """Return a case's ratio for the table. It means nothing if both loops diverge."""
    if case.verdict == "both diverge":
        return "none"
    return "over 1000" if case.ratio >= 1000 else f"{case.ratio:.2f}"


def _values(values: Array, scale: Array) -> str:
    """Return a command as text. A value that is zero but for rounding, beside its `scale`, is shown as 0."""
    values = np.where(np.abs(values) <= 1e-6 * scale, 0.0, values)
    # A range that is small beside its trim needs more digits.
    digits = 4 + int(np.log10(max(np.abs(values).max() / scale.max(), 1)))
    text = ", ".join(f"{each:.{digits}g}" for each in values)
    return text if len(values) == 1 else f"({text})"
