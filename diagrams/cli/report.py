"""The studies behind `hotloop design`, and the report in Markdown that presents them."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hotloop.blocks import Sensor
from hotloop.blocks.core.symbolic import Array

from ..drawing import draw
from ..network import OUTPUT_ERROR
from ..results import IAE, DivergenceError, Effort
from ..simulation import simulate
from ..studies import TIE, Comparison, Endurance, baselines, compare, endurance
from ..support.escapes import for_markdown
from ..support.figures import escape_mathtext, new_figure
from ..support.tables import Column, Table
from ..wiring import Diagram
from .log_files import LogDesign
from .options import save_figure

PICTURES = ("fit.png", "diagram.svg", "responses.png")
_FLEET = 200
_GOOD_FIT = 70  # in per cent
_GAINS = {"half the gain": 0.5, "the fitted plant": 1.0, "twice the gain": 2.0}


class Evidence(NamedTuple):
    """The studies of a design."""

    design: LogDesign
    noise: Array  # the standard deviation of each measurement
    loops: dict[str, Diagram]  # the baselines, with that noise
    fleet: Comparison
    changed: Comparison  # with a trial for each of `_GAINS`
    margins: Comparison
    endurance: Endurance | None


def studied(design: LogDesign, with_endurance: bool) -> Evidence:
    """Run the studies of a design, and return them."""
    noise = _noise_of(design)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the PID is left out")  # The conclusion says so.
        plain = baselines(design.loop)
    loops = {name: loop.insert("noise", Sensor(noise), on="plant.y") for name, loop in plain.items()}
    gains = {"plant.B": np.multiply.outer(list(_GAINS.values()), design.model.B)}
    return Evidence(
        design,
        noise,
        loops,
        fleet=compare(loops, vary=design.fleet(_FLEET), signal=OUTPUT_ERROR),
        changed=compare(loops, vary=gains, signal=OUTPUT_ERROR),
        margins=compare(plain, metrics=[], signal=OUTPUT_ERROR, margins=True),
        endurance=endurance(design.loop) if with_endurance else None,
    )


def _noise_of(design: LogDesign) -> Array:
    """Return each output's noise, from the part of the fit's error that changes from row to row."""
    log, fit = design.log, design.fit
    u, y = (np.column_stack([log[name] for name in names]) for names in (fit.inputs, fit.outputs))
    errors = y - fit.predict(u, log.t, y=y).reshape(y.shape)
    # A second difference of white noise has six times its variance, and hardly any of a slow error.
    return np.array([np.diff(each[~np.isnan(each)], 2).std() / np.sqrt(6) for each in errors.T])


def conclusion(evidence: Evidence) -> list[str]:
    """Return the report's findings as plain paragraphs, with the one that matters most first."""
    return [_on_the_fit(evidence.design), _on_the_choice(evidence), _on_safety(evidence)]


def _on_the_fit(design: LogDesign) -> str:
    fit = design.fit
    scores = " and ".join(
        f"{name} to {score:.0f} %" for name, score in zip(fit.outputs, fit.score, strict=True)
    )
    rows = (
        "on rows that it wasn't fitted to" if fit.held_out else "but no rows could be held out to check that"
    )
    text = f"The model fits {scores}, {rows}."
    if design.is_poor:
        text = f"Don't rely on this design yet, since it rests on a poor model. {text}"
    elif fit.score.min() < _GOOD_FIT:
        text += " That is low, so look at the picture of the fit before you rely on it."
    else:
        return text
    used = (*fit.inputs, *fit.outputs)
    others = [name for name in design.log.names if name not in used and np.nanstd(design.log[name]) > 0]
    if others:
        text += f" Other signals move in the log too: {', '.join(others[:6])}."
        text += " If one drives the plant, name it with --also, or repeat the test with it held still."
    return text


def _on_the_choice(evidence: Evidence) -> str:
    """Return a paragraph that says whether adaptation is worth it, by the IAE of the best loop without it."""
    usual = {name: each[IAE()].mean() for name, each in evidence.fleet.ensembles.items()}
    changed = {name: each[IAE()].max() for name, each in evidence.changed.ensembles.items()}
    rival = min(usual.keys() - {"adaptive"}, key=lambda name: (usual[name], name))
    if not np.isfinite(usual["adaptive"]):
        return (
            "Don't use the adaptive loop: it diverges on some of the plants that the log allows. Log a "
            "longer test, or try fewer --poles or a lower --bandwidth."
        )
    named = "the PID" if rival == "PID" else rival
    ratios = [usual["adaptive"] / usual[rival], changed["adaptive"] / changed[rival]]
    if ratios[0] < 1 / TIE:
        verdict = "Adaptation is worth it here."
    elif all(TIE * changed["adaptive"] < error for name, error in changed.items() if name != "adaptive"):
        verdict = "Adaptation is worth it only if the plant's gain changes."
    elif ratios[0] > TIE:
        verdict = f"Adaptation is not worth it here: {named} {'wins' if rival == 'PID' else 'win'}."
    else:
        verdict = f"Adaptation gains nothing here over {named}."
    text = (
        f"{verdict} On the plants that the log allows, the adaptive loop has {ratios[0]:.2f} times the "
        f"integrated error of {named}. With the gain halved or doubled, the ratio of their worst "
        f"errors is {ratios[1]:.2f}."
    )
    if "PID" not in usual:
        is_single = len(evidence.design.model.inputs) == 1
        reason = "none could be tuned for this model" if is_single else "one is tuned only for a single input"
        return f"{text} No PID was compared, since {reason}."
    efforts = [evidence.fleet[name][Effort()].mean() for name in ("PID", "adaptive")]
    return f"{text} The PID moves the actuator {efforts[0] / efforts[1]:.2f} times as much."


def _on_safety(evidence: Evidence) -> str:
    delay, _, low, high, _ = evidence.margins.margins["adaptive"]
    text = "The adaptive loop doesn't settle on the fitted plant, so it has no margins."
    if not np.isnan(delay):
        longer = "any further dead time that was tried" if np.isinf(delay) else f"{delay:g} s more dead time"
        text = f"The adaptive loop stands {longer}, or a gain from {low:.2g} to {high:.3g} times the model's."
    if evidence.endurance is None:
        return f"{text} Its endurance wasn't tested."
    if evidence.endurance.passed:
        return f"{text} It passed the endurance test."
    return (
        f"{text} It failed the endurance test, and the report says under which hardships. If those can "
        "happen to your plant, try a lower bandwidth."
    )


def write_report(evidence: Evidence, folder: Path, log_name: str, c_name: str) -> None:
    """Write report.md and its `PICTURES` into a folder."""
    design = evidence.design
    fit_picture, diagram, responses = PICTURES
    save_figure(design.fit.plot(), folder / fit_picture)
    draw(design.loop, folder / diagram)
    save_figure(_responses(evidence), folder / responses)
    sections = [
        f"# A controller for {for_markdown(', '.join(design.fit.outputs))}, from {for_markdown(log_name)}",
        "## Conclusion",
        *map(for_markdown, conclusion(evidence)),
        "All of this comes from simulations of a linear model. Try the controller on the plant with care,"
        " and keep an independent safety cut-out.",
        "## The model",
        _verbatim(repr(design.fit)),
        f"![The model over the log]({fit_picture})",
        "## The loop",
        f"[loop.py](loop.py) builds this loop, which steps every {design.loop.dt:g} s. "
        f"[{c_name}.c]({c_name}.c) is its controller, and [{c_name}.h]({c_name}.h) says how to call it. "
        "After an edit to the script, `hotloop check loop.py --margins --endurance` tests the loop again,"
        " and `hotloop export-c loop.py` writes its C.",
        f"![The block diagram]({diagram})",
        "## Is adaptation worth it?",
        *_comparisons(evidence),
        f"![The responses of each loop]({responses})",
        "## Margins",
        "These are the largest extra dead time, and the least and largest factor on the control, that "
        "each loop stood on the fitted plant. The limit is for the error from the set-point.",
        evidence.margins.to_markdown().rstrip(),
        "## Endurance",
    ]
    if evidence.endurance is None:
        sections.append("It wasn't tested. To test it, run `hotloop check loop.py --endurance`.")
    else:
        sections.append(
            "The loop was left running under each of these hardships, beside its own fixed gains."
        )
        sections.append(evidence.endurance.to_markdown().rstrip())
    (folder / "report.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")


def _comparisons(evidence: Evidence) -> list[str]:
    """Return the paragraphs and the tables that compare the loops."""
    noise = ", ".join(f"{each:.2g}" for each in evidence.noise)
    errors = np.array([each[IAE()] for each in evidence.changed.ensembles.values()])
    columns = [
        Column(name, "", [f"{float(f'{x:.3g}'):g}" for x in row])
        for name, row in zip(_GAINS, errors.T, strict=True)
    ]
    paragraphs = [
        f"Each loop follows the same steps of the set-point, with the log's noise of {noise} on its "
        "measurement. Fixed gains are the same design with adaptation turned off. IAE is the integral of "
        "the absolute error, and effort is the distance that the control travels. An infinite rise time "
        f"means that the output didn't reach 90 % of a step. The trials are {_FLEET} plants that the log "
        "can't rule out.",
        evidence.fleet.to_markdown().rstrip(),
    ]
    if "PID" in evidence.loops:
        paragraphs.append(f"The PID is `{evidence.loops['PID']['pid']!r}`.")
    return [
        *paragraphs,
        "A plant also changes with load and wear. This is the IAE if its gain changes unannounced.",
        Table(list(evidence.loops), columns).markdown().rstrip(),
    ]


def _responses(evidence: Evidence) -> Figure:
    """Return a figure of each loop's outputs and controls, with a column for each of `_GAINS`."""
    fit, log = evidence.design.model, evidence.design.log
    names = [*fit.outputs, *fit.inputs]
    figure = new_figure(11, 1 + 2.2 * len(names), layout="constrained")
    panels = figure.subplots(len(names), len(_GAINS), sharex=True, sharey="row")
    styles = {"adaptive": ("C0", "-", 3), "fixed gains": ("C2", "--", 4), "PID": ("C1", "-", 2)}
    for trial, (title, column) in enumerate(zip(_GAINS, panels.T, strict=True)):
        for name in evidence.loops:
            try:
                run = simulate(evidence.changed.trial(name, trial), engine="compiled", trial=trial)
            except DivergenceError as error:
                run = error.result
            colour, dashes, order = styles[name]
            control = (
                run["actuator.u_a"]
                if "actuator.u_a" in run
                else run["pid.u" if name == "PID" else "controller.u"]
            )
            for axes, values in zip(column, np.hstack([run["plant.y"], control]).T, strict=True):
                axes.plot(run.t, values, dashes, color=colour, lw=1.1, zorder=order, label=name)
            if name == "adaptive":
                for axes, values in zip(column, run["command.r"].T, strict=False):
                    axes.plot(run.t, values, color="0.6", lw=0.9, zorder=1, label="set-point")
        column[0].set_title(title, fontsize="medium")
        column[-1].set_xlabel("time (s)")
    for name, row in zip(names, panels, strict=True):
        row[0].set_ylabel(escape_mathtext(f"{name} ({log.units[name]})" if name in log.units else name))
    for axes in panels.flat:
        axes.grid(alpha=0.3)
        axes.margins(x=0.012)
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def _verbatim(text: str) -> str:
    """Return text as an indented block of Markdown, which nothing in the text can end."""
    return "\n".join(f"    {line}".rstrip() for line in text.splitlines())
