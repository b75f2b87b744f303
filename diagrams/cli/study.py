"""`hotloop study`, which runs the paper's Monte Carlo study, prints its table and saves its figures."""

from pathlib import Path

import click

from hotloop.blocks.core.printing import printable

from ..catalog.paper import PaperStudy
from ..support.tables import aligned
from . import options


@click.command("study")
@click.option(
    "--trials", type=click.IntRange(1, 10**6), default=2000, show_default=True, help="How many aircraft."
)
@click.option(
    "--steps", type=click.IntRange(3, 10**6), default=1000, show_default=True, help="The last step."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Picks the aircraft.")
@options.out_option
def study_command(trials: int, steps: int, seed: int, out: Path) -> None:
    """Reproduce the paper's Monte Carlo study and figures."""
    out.mkdir(parents=True, exist_ok=True)
    study = PaperStudy(trials, steps, seed)
    title = f"{trials} trials of {steps} steps".ljust(42)
    rows = [[title, "mean ‖e‖", "mean |ε|, k ≤ 30", "mean |ε|, k > 100"]]
    for name, means in study.table().items():
        rows.append([name, *("-" if mean is None else f"{mean:.2e}" for mean in means)])
    # Spelling a symbol out changes its width, so that comes before the alignment.
    for line in aligned([[printable(cell) for cell in row] for row in rows], "<>>>"):
        options.echo(line)
    for name, figure in study.figures():
        options.save_figure(figure, out / f"{name}.png")
        options.echo(f"figure   {out / f'{name}.png'}")
