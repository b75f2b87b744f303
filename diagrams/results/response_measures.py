"""The classical measures of a response, which suit a PID loop as well as an adaptive one.

They compare the plant's true output with the command, so they need no reference model. Each is an ordinary
`Metric` of a derived signal; see `network/watches.py`.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..network import NEVER, watch_name
from .measures import Metric

_NO_OVERSHOOT = 1e-4  # in per cent. Less is rounding.


@dataclass(frozen=True)
class ResponseMetric(Metric):
    """A metric of a watch's signal. The watch finds the loop's signals, unless the fields name them."""

    signal: str = field(default="", init=False, repr=False)
    watch: ClassVar[str]
    heading: ClassVar[str]  # for a table

    def __post_init__(self) -> None:
        super().__post_init__()
        named = self._named()
        if any(each is not None for each in named) and not all(isinstance(each, str) for each in named):
            example = "'controller.u'" if len(named) == 1 else "'plant.x[0]', 'command.r'"
            raise TypeError(
                f"{type(self).__name__} takes no signal, or names such as {type(self).__name__}({example}), "
                f"found {', '.join(map(repr, named))}"
            )
        object.__setattr__(self, "signal", watch_name(self.watch, self._given(), self._counted_from()))

    def _named(self) -> tuple[str | None, ...]:
        """Return the fields that may name signals."""
        raise NotImplementedError

    def _given(self) -> tuple[str, ...]:
        return tuple(each for each in self._named() if each is not None)

    def _counted_from(self) -> float:
        """Return the time from which the watch itself must count. Most leave that to the fold."""
        return 0.0

    def __str__(self) -> str:
        times = [f"{key}={value!r}" for key, value in (("start", self.start), ("stop", self.stop)) if value]
        return f"{self.name}({', '.join([*self._given(), *times])})"


@dataclass(frozen=True)
class _OfOutput(ResponseMetric):
    output: str | None = None
    command: str | None = None

    def _named(self) -> tuple[str | None, ...]:
        return self.output, self.command


@dataclass(frozen=True)
class IAE(_OfOutput):
    """The integral of the absolute error between the plant's true output and the command: (trials,).

        IAE = Σ |y − r|·dt,    summed over the steps and the channels

    Args:
        output: The signal that should follow the command, as "block.port" or "block.port[index]". By default
            it is found from the loop.
        command: The command's signal, if `output` is given.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    name, watch, heading = "iae", "absolute error", "IAE"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return total + np.sqrt(square)

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return total * dt


@dataclass(frozen=True)
class Overshoot(_OfOutput):
    """The largest overshoot of the plant's true output, in per cent of the command's step: (trials,).

    It is the worst over all the steps, up or down, and over the channels. A command that never rests, such as
    a sine, has no step, and gives zero.

    Args:
        output: As for `IAE`.
        command: As for `IAE`.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    name, watch, heading = "overshoot", "overshoot", "overshoot (%)"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return np.maximum(total, square)

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return np.where(total < _NO_OVERSHOOT**2, 0.0, np.sqrt(total))


@dataclass(frozen=True)
class RiseTime(_OfOutput):
    """The seconds that the plant's true output takes from 10 % to 90 % of the command's step: (trials,).

    It is the longest over all the steps, up or down, and over the channels. It is infinite if the output
    doesn't reach 90 % of a step, or if there is no step. A last step that the run's end cuts short is left
    out.

    Args:
        output: As for `IAE`.
        command: As for `IAE`.
        start: Leave out the rises that end before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    name, watch, heading = "rise_time", "rise time", "rise time (s)"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return square  # the watch keeps the worst

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        samples = np.rint(np.sqrt(total))
        return np.where((samples > 0) & (samples < NEVER / 2), (samples - 1) * dt, np.inf)

    def _counted_from(self) -> float:
        return self.start


@dataclass(frozen=True)
class Effort(ResponseMetric):
    """The total variation of the control that enters the plant, which wears an actuator out: (trials,).

        Effort = Σ |u[k] − u[k − 1]|,    summed over the steps from k = 1 and over the channels

    Args:
        control: The signal, as "block.port" or "block.port[index]". By default the plant's control input.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    control: str | None = None
    name, watch, heading = "effort", "control change", "effort"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return total + np.sqrt(square)

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return total

    def _named(self) -> tuple[str | None, ...]:
        return (self.control,)
