"""What several commands share."""

import re
from pathlib import Path

import click
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from hotloop.blocks import GradientTuner, HighOrderTuner, TunerBlock
from hotloop.blocks.core.printing import printable

from ..support.writing import replacing
from ..targets import open_target
from ..wiring.diagram import Diagram

TUNERS = {"gd": GradientTuner, "ht": HighOrderTuner}

target_argument = click.argument("target")
tuner_option = click.option(
    "--tuner", type=click.Choice(list(TUNERS)), help="Swap in gradient descent or the high-order tuner."
)
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="hotloop-out",
    show_default=True,
    help="The folder to write to.",
)


def echo(message: object) -> None:
    """Print a line, with its symbols spelt out where the output has none."""
    click.echo(printable(str(message)))


def load(target: str, tuner: str | None) -> Diagram:
    """The target's diagram, with another tuner if asked."""
    diagram = click.get_current_context().with_resource(open_target(target)).diagram
    if tuner is None:
        return diagram
    tuners = {name: block for name, block in diagram.blocks.items() if isinstance(block, TunerBlock)}
    if len(tuners) != 1:
        raise ValueError(f"--tuner needs a loop with one tuner, found {list(tuners) or 'none'}")
    ((name, old),) = tuners.items()
    if type(old) is TUNERS[tuner]:
        return diagram
    return diagram.replace(name, TUNERS[tuner](old.theta0, mu=old.mu, modifications=old.modifications))


def file_stem(target: str) -> str:
    """What to name a target's files."""
    return re.sub(r"\.py(:|$)", "-", Path(target).name).rstrip("-")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG and let the figure go."""
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)
    plt.close(figure)
