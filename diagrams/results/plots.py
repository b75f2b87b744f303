"""`plot`, which checks its arguments and picks the figure for a run, several runs or an ensemble."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from .diagnosis import Diagnosis
from .ensemble import Ensemble
from .ensemble_plots import plot_ensemble
from .measures import Measure, Series, checked_measures
from .overlays import plot_runs
from .result import Result
from .run_plot import plot_run


def plot(
    result: Result | Ensemble | Mapping[str, Result] | Sequence[Result],
    diagnosis: Diagnosis | None = None,
    *,
    signals: Measure | Iterable[Measure] | None = None,
) -> Figure:
    """Plot the plant's true state against the designed response, and return the figure.

    The control, the errors and the estimates are shown beside it. For a supervised loop, the figure also
    shows the trust, and the estimates are those that the controller uses.

    Args:
        result: A run, several runs or an ensemble. Signals that weren't recorded are left out. Several runs,
            as in {"GD": a, "HT": b}, are laid over each other. An ensemble is shown as bands and histograms.
        diagnosis: The result of `diagnose` for one run. It adds Θ_* as dotted lines, and a panel for V.
        signals: What to show instead, with a panel for each element: names, "plant.x[0]", `Deviation()`
            or a `Norm`. For an ensemble, anything that it recorded.
    """
    if not isinstance(diagnosis, Diagnosis | None):
        raise TypeError(
            f"plot takes one run and then its Diagnosis, found a {type(diagnosis).__name__}. "
            "For several runs, write plot({'GD': a, 'HT': b})"
        )
    if isinstance(result, Result) and signals is None:
        return plot_run(result, diagnosis)
    runs = {} if isinstance(result, Ensemble) else _named_runs(result)
    if diagnosis is not None:
        raise TypeError("a diagnosis goes with the standard plot of one run, without signals=")
    chosen: Any = None if signals is None else checked_measures(signals, "signals")
    if chosen == []:
        raise ValueError("signals names nothing to plot")
    if isinstance(result, Ensemble):
        return plot_ensemble(result, chosen)
    for each in chosen or ():
        if not isinstance(each, Series):
            raise TypeError(f"{each} is no signal over time, so it can't be plotted for a run")
    return plot_runs(runs, chosen)


def _named_runs(given: object) -> dict[str, Result]:
    """Return one run, or a list or mapping of them, as a dict by legend name. Raise for anything else."""
    runs: dict[str, Any] = {"actual": given}
    if isinstance(given, list | tuple):
        runs = {f"run {number}": run for number, run in enumerate(given, 1)}
    elif isinstance(given, Mapping) and not isinstance(given, Result):
        runs = {str(name): run for name, run in given.items()}
    for run in runs.values() or [given]:
        if not isinstance(run, Result):
            found = type(run).__name__ + ("" if run is given else f" in a {type(given).__name__}")
            if isinstance(run, Ensemble):
                found += ". To lay ensembles over each other, use compare(loops, ...).plot()"
            elif hasattr(run, "plot"):
                found += ". It has a .plot() of its own"
            raise TypeError(
                f"plot takes the Result of simulate, several of them, or an Ensemble, found {found}"
            )
        if run.steps < 0:
            raise ValueError("the result has nothing to plot")
    return runs
