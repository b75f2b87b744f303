"""Choosing between the compiled engine and bdsim."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.names import suggestion

from ..compiler import TraceError

ENGINES = ("auto", "compiled", "bdsim")
MAX_STEPS_ON_BDSIM = 10**7  # bdsim logs every tick, and this many take several GB

Outcome = TypeVar("Outcome")


def checked_engine(engine: str) -> str:
    """Return `engine`, or raise ValueError if it isn't in `ENGINES`."""
    if engine not in ENGINES:
        raise ValueError(f"there is no engine {engine!r}; {suggestion(engine, ENGINES)}")
    return engine


def on_engine(
    engine: str,
    steps: int,
    compiled: Callable[[], Outcome],
    on_bdsim: Callable[[], Outcome],
    forecast: Callable[[TraceError], str] | None = None,
    *,
    warn: bool = True,
) -> tuple[Outcome, str | None]:
    """Call `compiled` or `on_bdsim`, as the engine says. Return its result, and the reason for falling back.

    "auto" tries `compiled` first. If that raises a TraceError, it warns and falls back to bdsim. Before the
    warning, `forecast` is called with the error. It returns how long bdsim will take as text, or raises to
    prevent the run. A caller that shows the reason itself passes `warn=False`.

    The reason is None unless "auto" fell back.
    """
    reason = None
    if checked_engine(engine) != "bdsim":
        try:
            return compiled(), None
        except TraceError as error:
            if engine == "compiled":
                raise
            reason = str(error)
            how_long = f" and will take {forecast(error)}" if forecast else ""
            if warn:
                message = f"running on bdsim, which is far slower{how_long}, because {reason}"
                warnings.warn(message, stacklevel=3)
    whole(steps, "steps on bdsim", 0, MAX_STEPS_ON_BDSIM)
    return on_bdsim(), reason
