"""`hotloop study`."""

from pathlib import Path

import click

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
    layout = "{:42}{:>10}{:>18}{:>19}"
    click.echo(
        layout.format(
            f"{trials} trials of {steps} steps", "mean ‖e‖", "mean |ε|, k ≤ 30", "mean |ε|, k > 100"
        )
    )
    for name, row in study.table().items():
        click.echo(layout.format(name, *("-" if value is None else f"{value:.2e}" for value in row)))
    for name, figure in study.figures():
        options.save_figure(figure, out / f"{name}.png")
        click.echo(f"figure   {out / f'{name}.png'}")
