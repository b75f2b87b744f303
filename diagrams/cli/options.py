"""The options that several commands share, and the loading of the target that they describe."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import click
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from hotloop.blocks import FixedGains, GradientTuner, HighOrderTuner, TunerBlock
from hotloop.blocks.core.printing import printable

from ..design import with_supervisor
from ..support.writing import atomic_write
from ..targets import Target, open_target
from ..wiring import Diagram, flat_view
from .log_files import LogOptions, design_from_log
from .model_files import SUFFIXES, ModelOptions, loop_for

TUNERS: dict[str, type[TunerBlock]] = {"gd": GradientTuner, "ht": HighOrderTuner, "fixed": FixedGains}
_LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".log")
_NO_LOG = LogOptions()

target_argument = click.argument("target")
tuner_option = click.option(
    "--tuner",
    type=click.Choice(list(TUNERS)),
    help="Swap in gradient descent, the high-order tuner or fixed gains.",
)
supervised_option = click.option(
    "--supervised", is_flag=True, help="Add a supervisor, so that adaptation doesn't drift in a long run."
)
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="hotloop-out",
    show_default=True,
    help="The folder to write to.",
)


def echo(message: object) -> None:
    """Print a line. Symbols that the output's encoding lacks are spelt out."""
    click.echo(printable(str(message)))


def load(target: str, tuner: str | None, supervised: bool, model: ModelOptions) -> Diagram:
    """Open the target as `open_with_options` does, and return its diagram.

    The target stays open until the click command ends.
    """
    return (
        click.get_current_context().with_resource(open_with_options(target, tuner, supervised, model)).diagram
    )


@contextmanager
def open_with_options(
    target: str, tuner: str | None, supervised: bool, model: ModelOptions, logged: LogOptions = _NO_LOG
) -> Iterator[Target]:
    """Open a target, apply --supervised and --tuner, and yield it.

    Within the `with` block, the target's code can still import the modules in its folder.
    """
    given = [name for name, value in model._asdict().items() if value not in (None, ())]
    opening: AbstractContextManager[Target]
    if logged != _NO_LOG:
        _refuse_model_flags(
            [name for name in given if name not in ("dt", "bandwidth")], model, f"{target} is a log"
        )
        design = design_from_log(Path(target), logged, model.dt, model.bandwidth, Path())
        opening = nullcontext(Target(design.loop, [Path(target)]))
    elif Path(target).suffix.lower() in _LOG_SUFFIXES:
        raise ValueError(
            f"{target} looks like a log. `hotloop design` and `hotloop explore` take one, with its input and "
            "output in --u and --y. The other commands take the loop.py that `hotloop design` writes"
        )
    elif Path(target).suffix.lower() in SUFFIXES:
        opening = nullcontext(Target(loop_for(Path(target), model, supervised), [Path(target)]))
    else:
        _refuse_model_flags(given, model, f"{target} is a loop")
        opening = open_target(target)
    with opening as found:
        diagram = _supervised(found.diagram, target) if supervised else found.diagram
        if tuner is not None:
            diagram = _with_tuner(diagram, TUNERS[tuner])
        yield found._replace(diagram=diagram)


def _refuse_model_flags(given: list[str], model: ModelOptions, reason: str) -> None:
    """Raise if any of these fields of `model` was given. `reason` completes "but ..."."""
    if given:
        flags = {"position": "index", "continuous": "continuous" if model.continuous else "discrete"}
        raise ValueError(
            f"--{flags.get(given[0], given[0])} is for a model's file, such as plant.mat, but {reason}"
        )


def _supervised(diagram: Diagram, target: str) -> Diagram:
    try:
        return with_supervisor(diagram)
    except (TypeError, ValueError) as error:
        raise ValueError(f"--supervised doesn't work on {target}: {error}") from None


def tuners_of(diagram: Diagram) -> dict[str, TunerBlock]:
    """Return a diagram's tuners by path, including those in subsystems."""
    return {name: block for name, block in flat_view(diagram).blocks.items() if isinstance(block, TunerBlock)}


def _with_tuner(diagram: Diagram, kind: type[TunerBlock]) -> Diagram:
    """Return a copy of the diagram in which a new tuner of the class `kind` replaces its only tuner.

    If the tuner's class is already `kind`, return `diagram` itself, so that its gains stay as they are.
    """
    tuners = tuners_of(diagram)
    if len(tuners) != 1:
        raise ValueError(f"--tuner needs a loop with one tuner, found {list(tuners) or 'none'}")
    ((name, old),) = tuners.items()
    return diagram if type(old) is kind else diagram.replace(name, kind)


def file_stem(target: str) -> str:
    """Return the stem of a target's output files: "loops.py:fast" gives "loops-fast"."""
    return re.sub(r"\.py(:|$)|\.(?i:mat|npz)$", "-", Path(target).name).rstrip("-")


def save_figure(figure: Figure, path: Path) -> None:
    """Save a figure as a PNG, and close it."""
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=130)
    plt.close(figure)
