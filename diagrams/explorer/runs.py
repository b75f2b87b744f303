"""Simulating a loop for the explorer, which also shows runs that diverge."""

import math
from functools import partial
from typing import NamedTuple

from ..results import DivergenceError, Result
from ..simulation import on_engine, simulate
from ..wiring import Diagram, default_steps, network_of

MAX_NUMBERS = 10**8  # in the recording of a run, which has every signal


class ExplorerRun(NamedTuple):
    """A loop and the result of simulating it."""

    loop: Diagram
    steps: int  # the number requested; a run that diverges has fewer
    result: Result
    blow_up: DivergenceError | None
    why_bdsim: str | None  # why the loop couldn't be compiled, or None if it was

    @property
    def engine(self) -> str:
        """The engine that ran the loop, as `simulate` names it."""
        return "bdsim" if self.why_bdsim else "compiled"


def require_runnable(loop: Diagram) -> None:
    """Raise unless a loop is ready to run, and its recording would hold at most `MAX_NUMBERS` numbers."""
    network = network_of(loop)
    width = sum(math.prod(network.shape(signal)) for signal in network.signals)
    steps = default_steps(loop)
    if steps * width > MAX_NUMBERS:
        raise ValueError(
            f"the explorer records at most {MAX_NUMBERS:,} numbers, which is {MAX_NUMBERS // width:,} steps "
            f"of this loop, found {steps:,}. Give it a shorter duration"
        )


def run_loop(loop: Diagram) -> ExplorerRun:
    """Simulate a loop, compiled if possible, and return the run.

    If it diverges, keep the steps up to there.
    """
    steps = default_steps(loop)

    def run(engine: str) -> tuple[Result, DivergenceError | None]:
        try:
            return simulate(loop, steps, engine=engine), None
        except DivergenceError as error:
            return error.result, error.with_traceback(None)

    compiled, on_bdsim = partial(run, "compiled"), partial(run, "bdsim")
    (result, blow_up), why_bdsim = on_engine("auto", steps, compiled, on_bdsim, warn=False)
    return ExplorerRun(loop, steps, result, blow_up, why_bdsim)
