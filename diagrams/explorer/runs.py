"""A run, however it ends."""

import math
from typing import NamedTuple

from ..compiler import TraceError
from ..results.result import DivergenceError, Result
from ..simulation.simulate import simulate
from ..wiring.diagram import Diagram, network_of
from ..wiring.horizon import usual_steps

MAX_NUMBERS = 10**8  # in the recording of a run, which has every signal


class Run(NamedTuple):
    """A loop and what it did."""

    loop: Diagram
    steps: int  # that were asked for
    result: Result
    blow_up: DivergenceError | None
    why_bdsim: str  # empty if it was compiled

    @property
    def engine(self) -> str:
        """As `simulate` names it."""
        return "bdsim" if self.why_bdsim else "compiled"


def require_runnable(loop: Diagram) -> None:
    """Raise unless a loop is ready to run, and its recording is within the limit."""
    network = network_of(loop)
    width = sum(math.prod(network.shape(signal)) for signal in network.signals)
    if (steps := usual_steps(loop)) * width > MAX_NUMBERS:
        raise ValueError(
            f"the explorer records at most {MAX_NUMBERS:,} numbers, which is {MAX_NUMBERS // width:,} steps "
            f"of this loop, found {steps:,}. Give it a shorter duration"
        )


def run(loop: Diagram) -> Run:
    """Compiled if possible. A run that blows up is kept up to there."""
    steps, why_bdsim = usual_steps(loop), ""
    try:
        try:
            result = simulate(loop, steps, engine="compiled")
        except TraceError as refusal:
            why_bdsim = str(refusal)
            result = simulate(loop, steps, engine="bdsim")
    except DivergenceError as error:
        return Run(loop, steps, error.result, error.with_traceback(None), why_bdsim)
    return Run(loop, steps, result, None, why_bdsim)
