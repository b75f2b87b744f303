"""Whether a result is a run of a given diagram."""

from collections.abc import Iterable

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..results.result import Result
from ..wiring.derived import is_deviation, split_element
from ..wiring.network import Evaluator, Network, takes_noise

_LONGEST_REPLAY = 2000
_MOVING_STEPS = 30  # few enough that the engines' rounding hasn't grown


def run_difference(network: Network, result: Result) -> str:
    """Where the start of a result differs from the diagram's own run, if that can be told."""
    derived = [name for name in result if is_deviation(name) or split_element(name)[1]]
    recorded = {name: network.aliases.get(name, name) for name in result if name not in derived}
    for name, signal in recorded.items():
        if signal not in network.signals or result[name].shape[1:] != network.shape(signal):
            raise ValueError(f"the result isn't a run of this diagram: its {name} doesn't fit")
    if any(map(takes_noise, network.blocks.values())) or network.stock("why_not_compiled"):
        return ""
    evaluator = Evaluator(network.without(network.stock("sink")).copy())
    states, moving = evaluator.initial, 0
    at_first = _joined(result[name][:1] for name in result)
    with np.errstate(all="ignore"):
        for k in range(min(result.steps + 1, _LONGEST_REPLAY)):
            signals, states = evaluator.step(states, k)
            floor = 1e-9 * np.abs(_joined(signals.values())).max(initial=0)
            found = _joined(result[name][k] for name in recorded)
            if not _agree(found, _joined(signals[signal] for signal in recorded.values()), floor):
                name = next(n for n in recorded if not _agree(result[n][k], signals[recorded[n]], floor))
                return f"its {name} differs from this diagram's at step {k}"
            moving += bool((_joined(result[name][k] for name in result) != at_first).any())
            if moving == _MOVING_STEPS:
                break
    return ""


def _joined(signals: Iterable[Array]) -> Array:
    """End to end, since one comparison of all costs no more than one of each."""
    return np.concatenate([*signals, []], axis=None)


def _agree(found: Array, own: Array, floor: float) -> bool:
    return np.allclose(found, own, rtol=1e-6, atol=floor)
