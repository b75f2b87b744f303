"""The paper's Monte Carlo study and its figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hotloop.blocks import GradientTuner, HighOrderTuner, max_gamma
from hotloop.blocks.numerics.certificates import extended_rate

from ..design import Tuner
from ..results import Mean, Norm, Quantiles, TimeAverage
from ..studies import monte_carlo, sweep
from ..support.figures import new_figure
from . import transport

ERROR, PREDICTION_ERROR = Norm("error.e"), Norm("filter.eps")
TUNERS: dict[str, Tuner] = {
    "gradient descent, γ = 1": GradientTuner,
    "high-order, γ = 2.8, β = 0.5 (extended)": HighOrderTuner,
    "high-order, γ = 0.82, β = 0.5 (basic)": partial(HighOrderTuner, gamma=0.82),
}
_SWEPT_TRIALS = 500  # the most trials at each of the grid's 1,600 points
_GRID = {"tuner.beta": np.linspace(0.025, 1.975, 40), "tuner.gamma": np.linspace(0.1, 4, 40)}


class PaperStudy:
    """Runs the paper's Monte Carlo study on the transport aircraft, once for each tuner.

    Each trial has its own plant. Every element of its ideal gain Θ_* is that of the LQR gain, multiplied by a
    uniform draw from [−0.5, 2]. All the tuners meet the same plants.
    """

    def __init__(self, trials: int, steps: int, seed: int) -> None:
        loop = transport()
        theta_star = loop["tuner"].theta0 * np.random.default_rng(seed).uniform(-0.5, 2, (trials, 1, 3))
        self._vary = {"plant.A": loop["reference"].A_m - loop["plant"].B @ theta_star}
        self._steps = steps
        record = [summary(norm) for norm in (ERROR, PREDICTION_ERROR) for summary in (Mean, Quantiles)]
        self._ensembles = {
            name: monte_carlo(transport(tuner), steps, vary=self._vary, record=record)
            for name, tuner in TUNERS.items()
        }

    def table(self) -> dict[str, list[float | None]]:
        """Return three means for each tuner: of ‖e‖, of |ε| over steps 1 to 30, and of |ε| after step 100.

        A mean is None if the run is too short to have those steps.
        """
        rows: dict[str, list[float | None]] = {}
        for name, ensemble in self._ensembles.items():
            e, eps = ensemble[Mean(ERROR)], ensemble[Mean(PREDICTION_ERROR)]
            rows[name] = [float(part.mean()) if len(part) else None for part in (e, eps[1:31], eps[101:])]
        return rows

    def figures(self) -> Iterator[tuple[str, Figure]]:
        """Yield the stem of each figure's file name, and the figure."""
        yield "tracking-error", self._bands(ERROR, r"tracking error $\|e_k\|$")
        yield "prediction-error", self._bands(PREDICTION_ERROR, r"prediction error $|\varepsilon_k|$")
        yield "gain-regions", _gain_regions()
        some = self._vary["plant.A"][:_SWEPT_TRIALS]
        figure = sweep(
            transport(), self._steps, _GRID, metric=TimeAverage("error.e"), vary={"plant.A": some}
        ).plot()
        _label_gains(figure.axes[0])
        figure.axes[1].set_ylabel(rf"mean $\|e_k\|$ over the steps of {len(some)} trials")
        yield "gain-sweep", figure

    def _bands(self, norm: Norm, label: str) -> Figure:
        """Return a figure of a norm's mean and quantile bands over time, for the first two tuners."""
        figure = new_figure(10, 3.8, layout="constrained")
        early, whole = figure.subplots(1, 2)
        for colour, name in zip(("C0", "C1"), self._ensembles, strict=False):
            ensemble = self._ensembles[name]
            k, mean, bands = np.arange(self._steps + 1), ensemble[Mean(norm)], ensemble[Quantiles(norm)]
            for axes, shown in ((early, slice(101)), (whole, slice(2, None))):  # steps 0 and 1 are zero
                axes.fill_between(k[shown], *bands[[0, 4], shown], color=colour, alpha=0.13, lw=0)
                axes.fill_between(k[shown], *bands[[1, 3], shown], color=colour, alpha=0.28, lw=0)
                axes.plot(k[shown], mean[shown], color=colour, label=name)
        early.set(xlabel="step $k$", ylabel=label, title="The first 100 steps")
        whole.set(xlabel="step $k$", yscale="log", title="The whole run: mean, 50 % and 90 % bands")
        for axes in (early, whole):
            axes.margins(x=0)
            axes.grid(alpha=0.3)
        early.ticklabel_format(axis="y", scilimits=(-2, 3))
        whole.legend(loc="upper right", fontsize="small")
        return figure


def _gain_regions() -> Figure:
    """Return a figure of the gains (β, γ) that the basic and the extended stability proofs cover."""
    beta, gamma = np.linspace(0, 2, 241)[1:-1], np.linspace(0, 4, 321)[1:]
    rate = extended_rate(gamma[:, None], beta)
    figure = new_figure(7, 5, layout="constrained")
    axes = figure.add_subplot()
    mesh = axes.pcolormesh(beta, gamma, np.ma.masked_equal(rate, 0), vmin=0, rasterized=True)
    figure.colorbar(mesh, label=r"$d(\gamma, \beta)$, where the extended proof holds")
    axes.plot(
        beta, [max_gamma(each, "basic") for each in beta], color="red", label="edge of the basic region"
    )
    axes.legend(loc="upper right")
    axes.set(xlim=(0, 2), ylim=(0, 4))
    _label_gains(axes)
    return figure


def _label_gains(axes: Axes) -> None:
    axes.set(xlabel=r"$\beta$", ylabel=r"$\gamma$")
