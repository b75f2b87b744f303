"""Saying in words which loop of a comparison is best."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..results import IAE, Effort, Ensemble, Metric

TIE = 1.05  # Errors within this ratio are as good as equal.
_NOTABLE_EFFORT = 1.5  # The best loop's effort is mentioned from this multiple of the next one's.


def ranking(ensembles: Mapping[str, Ensemble], metrics: Iterable[Metric]) -> list[str]:
    """Return sentences that say which loop has the least mean `IAE`, or none if that wasn't measured."""
    metrics = list(metrics)
    error = next((each for each in metrics if isinstance(each, IAE)), None)
    if error is None or len(ensembles) < 2:
        return []
    means = {name: float(each[error].mean()) for name, each in ensembles.items()}
    best, *others = sorted(means, key=lambda name: float(f"{means[name]:.6g}"))  # equals keep their order
    if not np.isfinite(means[best]):
        return ["No loop is best, since each of them diverges in some trial."]
    tied = [name for name in others if means[name] <= TIE * means[best]]
    verdict = f"Best by IAE: {' and '.join([best, *tied])}{', within 5 % of each other' if tied else ''}"
    ratios = [_behind(name, means[name], means[best]) for name in others if name not in tied]
    sentences = [f"{verdict} ({'; '.join(ratios)})." if ratios else f"{verdict}."]

    worst = {name: float(each[error].max()) for name, each in ensembles.items()}
    safest = min(worst, key=worst.__getitem__)
    if worst[best] > TIE * worst[safest]:
        sentences.append(f"In the worst trial of each, {safest} has the least IAE.")
    effort = next((each for each in metrics if isinstance(each, Effort)), None)
    if effort is not None:
        own, of_next = (float(ensembles[name][effort].mean()) for name in (best, others[0]))
        if own > _NOTABLE_EFFORT * of_next > 0:
            sentences.append(f"The effort of {best} is {own / of_next:.3g} times that of {others[0]}.")
    return sentences


def _behind(name: str, error: float, least: float) -> str:
    """Return a phrase that says how far a loop is behind the best."""
    if not np.isfinite(error):
        return f"{name}: diverges"
    return f"{name}: {error / least:.3g} times as much" if least else f"{name}: more"
