"""Whether a result is a run of a given diagram."""

import numpy as np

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
    with np.errstate(all="ignore"):
        for k in range(min(result.steps + 1, _LONGEST_REPLAY)):
            signals, states = evaluator.step(states, k)
            floor = 1e-9 * max((np.abs(value).max() for value in signals.values()), default=0)
            for name, signal in recorded.items():
                if not np.allclose(result[name][k], signals[signal], rtol=1e-6, atol=floor):
                    return f"its {name} differs from this diagram's at step {k}"
            moving += any((result[signal][k] != result[signal][0]).any() for signal in result)
            if moving == _MOVING_STEPS:
                break
    return ""
