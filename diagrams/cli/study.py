"""`hotloop study`, which runs the paper's Monte Carlo study, prints its table and saves its figures."""

from pathlib import Path

import click

from hotloop.blocks.core.printing import printable

from ..catalog.paper import PaperStudy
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
    rows = [[f"{trials} trials of {steps} steps", "mean ‖e‖", "mean |ε|, k ≤ 30", "mean |ε|, k > 100"]]
    for name, means in study.table().items():
        rows.append([name, *("-" if mean is None else f"{mean:.2e}" for mean in means)])
    rows = [[printable(cell) for cell in row] for row in rows]
    name_width = max(42, *(len(row[0]) for row in rows))
    for name, *cells in rows:
        padded = (cell.rjust(len(heading) + 2) for cell, heading in zip(cells, rows[0][1:], strict=True))
        options.echo(name.ljust(name_width) + "".join(padded))
    for name, figure in study.figures():
        options.save_figure(figure, out / f"{name}.png")
        options.echo(f"figure   {out / f'{name}.png'}")
