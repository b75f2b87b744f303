"""`hotloop design`, which goes from a logged test to a script, a report and C."""

import tempfile
import textwrap
from contextlib import ExitStack, suppress
from pathlib import Path

import click

from ..deployment import export_c
from ..support.writing import atomic_write
from . import options
from .flags import arguments_as_flags
from .log_files import LogOptions, design_from_log, log_options
from .report import PICTURES, conclusion, studied, write_report

_POSITIVE = click.FloatRange(min=0, min_open=True)


@click.command("design")
@click.argument("log", type=click.Path(dir_okay=False, path_type=Path))
@log_options
@click.option("--dt", type=_POSITIVE, help="The controller's sample time in seconds.  [default: the log's]")
@click.option("--bandwidth", type=_POSITIVE, help="In rad/s.  [default: from the model]")
@click.option("--name", default="controller", show_default=True, help="Begins the C's names.")
@click.option("--precision", type=click.Choice(["double", "float"]), default="double", show_default=True)
@click.option("--no-endurance", is_flag=True, help="Skip the endurance test, which takes the most time.")
@click.option("--force", is_flag=True, help="Replace files of the same names, even if you have edited them.")
@options.out_option
def design_command(
    log: Path,
    logged: LogOptions,
    dt: float | None,
    bandwidth: float | None,
    name: str,
    precision: str,
    no_endurance: bool,
    force: bool,
    out: Path,
) -> None:
    """Design a controller from a logged test, and write it as a script, a report and C.

    For example: hotloop design step.csv --u Q1 --y T1 --limits 0 100
    """
    files = {"script": "loop.py", "report": "report.md", "header": f"{name}.h", "source": f"{name}.c"}
    names = [*files.values(), *PICTURES]
    _require_room(out, names, force)
    design = design_from_log(log, logged, dt, bandwidth, out)
    with tempfile.TemporaryDirectory() as scratch, arguments_as_flags():
        drafts = Path(scratch)
        (drafts / files["script"]).write_text(design.script, encoding="utf-8")
        export_c(design.loop, drafts, name, precision=precision)
        evidence = studied(design, not no_endurance)
        write_report(evidence, drafts, log.name, name)
        _require_room(out, names, force)  # again, since the studies took a while
        _copy_all(drafts, out, names)
    for paragraph in conclusion(evidence):
        options.echo(textwrap.fill(paragraph, 100) + "\n")
    if not logged.limits:
        options.echo("The control has no limits. To give it some, pass --limits LOW HIGH.\n")
    for kind, file in files.items():
        options.echo(f"{kind:9}{out / file}")
    options.echo(f"pictures {', '.join(str(out / each) for each in PICTURES)}")


def _require_room(folder: Path, names: list[str], force: bool) -> None:
    """Raise if the files can't be written, or if one would replace another without `force`."""
    taken = [name for name in names if (folder / name).exists() or (folder / name).is_symlink()]
    for name in taken:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"can't write {folder / name}: it is a folder")
    if taken and not force:
        raise FileExistsError(
            f"{folder} already has {', '.join(taken)}. Choose another folder with --out, or pass --force to "
            "replace them"
        )


def _copy_all(source: Path, folder: Path, names: list[str]) -> None:
    """Copy the named files into a folder, which is made if need be. After a failure, nothing has changed."""
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as writing:
            for name in names:
                file = writing.enter_context(atomic_write(folder / name))
                file.write((source / name).read_bytes())
                file.flush()  # so that a full disk shows before any file is replaced
    except BaseException:
        for each in made:
            with suppress(OSError):
                each.rmdir()
        raise
