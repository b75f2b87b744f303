"""`hotloop run`, which simulates a loop and saves the results. It can read the command from a CSV file."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click

from hotloop.blocks import Kind, Samples

from ..deployment import command_of
from ..diagnosis import trust_notes, trust_spans
from ..drawing import draw, drawable
from ..network import adaptive_loops, owner_of, supervised_blocks
from ..results import (
    NO_PROOF,
    DivergenceError,
    Result,
    failure_of,
    is_unexplained,
    likely_cause,
    norm_summary,
    norms,
    plot,
    summary_of,
)
from ..simulation import ENGINES, simulate
from ..wiring import Diagram, choices_of, default_steps, network_of
from . import options
from .flags import arguments_as_flags
from .model_files import SUFFIXES, ModelOptions, model_options


class CommandOptions(NamedTuple):
    """The options that say how to read a command's CSV file. None means to work it out from the file."""

    time: str | None
    columns: tuple[str, ...]
    unit: str | None
    start: str | None
    decimal: str | None


_COMMAND_OPTIONS = [
    click.option(
        "--command",
        type=click.Path(dir_okay=False, path_type=Path),
        help="A CSV file to take the command from.",
    ),
    click.option("--time", metavar="COLUMN", help="Its time's heading or index from 0, or none."),
    click.option("--columns", multiple=True, metavar="A,B", help="Its channels' headings or indices."),
    click.option("--unit", metavar="s|ms|us|ns|min|h|d", help="Its time's unit."),
    click.option("--start", metavar="TIME", help="The time of step 0 as the file writes it, or first."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Its decimal mark, if that is ambiguous."),
]


def _command_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --command, and an option for each field of `CommandOptions`, to a click command."""
    for option in reversed(_COMMAND_OPTIONS):
        command = option(command)
    return command


def _with_command_file(
    diagram: Diagram, path: Path | None, csv: CommandOptions, steps: int | None
) -> Diagram:
    """Return a copy of the diagram whose command block is a `Samples` read from the CSV file at `path`.

    The copy's duration is cleared, so that by default the run ends with the file. If `path` is None, return
    `diagram` itself.
    """
    if path is None:
        # Released versions accept --decimal without a file.
        given = [name for name, value in csv._asdict().items() if value and name != "decimal"]
        if given:
            raise ValueError(f"--{given[0]} is for a command file: pass --command FILE")
        return diagram
    signal = command_of(network_of(diagram))
    # A comma within brackets, as in theta[0,2], is part of a heading.
    columns = [name.strip() for each in csv.columns for name in re.split(r",(?![^(\[]*[)\]])", each)]
    with arguments_as_flags(**{name: name for name in csv._fields}):
        samples = Samples.from_csv(
            path,
            diagram[owner_of(signal)].dt,  # the command may run slower than its diagram
            time=False if csv.time in ("none", "None", "False") else csv.time,
            columns=columns or None,
            unit=csv.unit,
            start=csv.start,
            channels=network_of(diagram).shape(signal)[0],
            duration=None if steps is None else steps * diagram.dt,
            decimal=csv.decimal,
        )
    replaced = diagram.replace(owner_of(signal), samples)
    replaced.duration = None
    return replaced


@click.command("run")
@options.target_argument
@options.tuner_option
@options.supervised_option
@click.option(
    "--steps", type=click.IntRange(min=1), help="The last step.  [default: the loop's or the command file's]"
)
@_command_options
@click.option("--engine", type=click.Choice(ENGINES), default="bdsim", show_default=True)
@click.option(
    "--data",
    type=click.Choice(["npz", "mat", "csv"]),
    default="npz",
    show_default=True,
    help="The format of the saved signals.",
)
@model_options
@options.out_option
def run_command(
    target: str,
    tuner: str | None,
    supervised: bool,
    steps: int | None,
    command: Path | None,
    time: str | None,
    columns: tuple[str, ...],
    unit: str | None,
    start: str | None,
    decimal: str | None,
    engine: str,
    data: str,
    out: Path,
    model: ModelOptions,
) -> None:
    """Simulate a loop, print a summary, and save its plot, diagram and data."""
    diagram = options.load(target, tuner, supervised, model)
    diagram = _with_command_file(diagram, command, CommandOptions(time, columns, unit, start, decimal), steps)
    diagram.check()
    stem = options.file_stem(target)
    files = {"plot": out / f"{stem}.png", "data": out / f"{stem}.{data}"}
    for what, source in (("the command file", command), ("the model", Path(target))):
        if source is not None and files["data"].resolve() == source.resolve():
            raise ValueError(f"the data would overwrite {what} {source}; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    try:
        result = simulate(diagram, steps or default_steps(diagram), engine=engine)
    except DivergenceError as error:
        message = error.what_happened
        if error.step > 0:
            _save(error.result, files)
            message += f". The steps before it are in {files['plot']} and {files['data']}"
        raise ValueError(f"{message}. {error.cause}".strip(" .") if error.cause else message) from error
    _save(result, files)
    if drawable(diagram):
        files["diagram"] = out / f"{stem}-diagram.svg"
        draw(diagram, files["diagram"])
    options.echo(f"{target}: {result.steps} steps of {result.dt:g} s")
    for line in _summary(diagram, result):
        options.echo(f"  {line}")
    if Path(target).suffix.lower() in SUFFIXES:
        for name, text in choices_of(diagram).items():
            options.echo(f"  chosen for the {name}: {text.replace('supervised=True', '--supervised')}")
    for what, path in files.items():
        options.echo(f"{what:9}{path}")


def _save(result: Result, files: dict[str, Path]) -> None:
    result.save(files["data"])
    options.save_figure(plot(result), files["plot"])


def _summary(diagram: Diagram, result: Result) -> list[str]:
    """Return the lines of a run's summary: any failure, the certificates, the signals' sizes and trust."""
    network = network_of(diagram)
    loops, supervised = adaptive_loops(network), supervised_blocks(network)
    lines = summary_of(result)
    if failure := failure_of(result, loops.values()):
        lines.insert(0, f"THE RUN FAILED: {failure}. {likely_cause(network, result)}")
    for name, block in options.tuners_of(diagram).items():
        lines.append(
            f"{name}: {type(block).__name__}, {NO_PROOF if name in supervised else block.certificate}"
        )
    for kind in (Kind.TRACKING_ERROR, Kind.PREDICTION_ERROR, Kind.CONTROL):
        names = [name for name, port in result.ports.items() if port.kind is kind]
        names = [name for name in names if not is_unexplained(name, result.ports)]
        lines += [f"‖{name}‖: {norm_summary(norms(result[name]))}" for name in names]
    for name, loop in loops.items():
        place = f"In {name}: " if len(loops) > 1 else ""
        lines += [place + note for note in trust_notes(trust_spans(loop, result))]
    return lines
