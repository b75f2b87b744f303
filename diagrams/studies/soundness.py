"""Whether one trial of a study does what was designed. A finite metric doesn't tell."""

import warnings

import numpy as np

from ..results.result import DivergenceError
from ..results.verdict import failure_of, norms
from ..simulation.simulate import simulate
from ..wiring.derived import comparisons_in
from ..wiring.diagram import Diagram, network_of
from .setup import Setup

_GROWTH = 2  # in the last tenth of a run, over all that came before


def failure_in(diagram: Diagram, setup: Setup, trial: int, signal: str) -> str:
    """In words, how a trial fails, if it does. With no reference model, `signal` must stop growing."""
    steps, record = setup.conditions.steps, list(comparisons_in(setup.network)) or [signal]
    for name in network_of(diagram).stock("sink"):
        diagram = diagram.remove(name)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "running on bdsim")  # the study has said so
        try:
            run = simulate(diagram, steps, record=record, engine=setup.engine, seed=setup.seed, trial=trial)
        except DivergenceError:
            return "it blows up"
    if run.responses:
        return failure_of(run)
    with np.errstate(over="ignore"):
        before, ending = np.split(norms(run[signal]), [steps + 1 - steps // 10])
    if ending.max(initial=0) > _GROWTH * before.max() > 0:
        return f"{signal} is still growing at the end, where it reaches {ending.max():.2g}"
    return failure_of(run)
