"""Measures: what a study can record in place of whole trajectories.

A series (a signal, its `Norm` or a `Deviation`) has a value for each trial and step. A `Statistic` reduces a
series over the trials, and a `Metric` reduces a signal's norm over time. The text of a measure is its key in
an `Ensemble` and in a saved file.

To add a metric, subclass `Metric` with a `name`, a `fold` and a `finish`. The name is permanent, since saved
files use it. Both engines call the same two methods. The compiler calls `fold` on symbols, so it must choose
with `np.where` and not with `if`.
"""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from hotloop.blocks.core.arguments import positive, scalar, vector, whole
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.timing import reached

from ..network import deviation_name


@dataclass(frozen=True)
class Deviation:
    """The plant's true state minus the unhedged reference model's. With an observer, it is of their outputs.

    Use it wherever a signal's name is accepted. It differs from `error.e`, which is only what the tuner sees.
    With hedging, a biased sensor or an observer, `error.e` can stay small while the plant runs away.

    Args:
        element: The index of one element. All by default.
        plant: The plant's name, or that of a subsystem around it, in a diagram with several loops.
    """

    element: int | None = None
    _: KW_ONLY
    plant: str | None = None

    def __post_init__(self) -> None:
        if self.element is not None:
            whole(self.element, "Deviation's element")

    def __call__(self, result: "Measurable") -> Array:
        return result[self]

    def __str__(self) -> str:
        name = deviation_name(self.plant)
        return name if self.element is None else f"{name}[{self.element}]"


class Measurable(Protocol):
    """The part of `Result` that a measure needs: `measure(result)` returns `result[measure]`."""

    def __getitem__(self, measure: Any) -> Array: ...


def _name_of(owner: object, signal: object) -> str:
    """Return a signal's name. Raise a TypeError that names the measure `owner` if it isn't a signal."""
    if not isinstance(signal, str | Deviation):
        raise TypeError(
            f"{type(owner).__name__} takes a signal's name such as 'error.e', or Deviation(), found "
            f"{signal!r}"
        )
    return str(signal)


def squared_norm(value: Any) -> Any:
    """Return the sum of the squares of a signal's elements at one step."""
    return value.ravel() @ value.ravel()


@dataclass(frozen=True)
class Norm:
    """A signal's Euclidean or Frobenius norm: (trials, steps + 1).

    Args:
        signal: As "block.port" or "block.port[index]", or `Deviation()`.
    """

    signal: str | Deviation

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", _name_of(self, self.signal))

    def __call__(self, result: Measurable) -> Array:
        return result[self]

    def __str__(self) -> str:
        return f"norm({self.signal})"


Series = str | Deviation | Norm


def signal_of(series: Series) -> str:
    """Return the name of the signal that a series is taken from."""
    return str(series.signal if isinstance(series, Norm) else series)


@dataclass(frozen=True)
class Statistic:
    """A summary over the trials, at each step."""

    of: Series

    def __post_init__(self) -> None:
        if not isinstance(self.of, Norm):
            object.__setattr__(self, "of", _name_of(self, self.of))

    def over_trials(self, values: Array) -> Array:
        """Return the statistic over the last axis, which counts the trials. Any new axis comes first."""
        raise NotImplementedError


@dataclass(frozen=True)
class Mean(Statistic):
    """The mean over trials: (steps + 1, …). A diverged trial makes it infinite or NaN.

    Args:
        of: A signal's name, or its `Norm`.
    """

    def over_trials(self, values: Array) -> Array:
        return np.asarray(values.mean(axis=-1))

    def __str__(self) -> str:
        return f"mean({self.of})"


@dataclass(frozen=True)
class Quantiles(Statistic):
    """Exact quantiles over trials: (levels, steps + 1, …).

    A diverged trial counts as an infinite norm. It makes the quantiles of a signed signal NaN.

    Args:
        of: A signal's name, or its `Norm`.
        levels: Between 0 and 1. By default the edges of the 90 % and 50 % bands, and the median.
    """

    levels: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95)

    def __post_init__(self) -> None:
        super().__post_init__()
        levels = vector(self.levels, "levels")
        if levels.min() < 0 or levels.max() > 1:
            raise ValueError(f"levels must be between 0 and 1, found {levels.tolist()}")
        object.__setattr__(self, "levels", tuple(levels.tolist()))

    def over_trials(self, values: Array) -> Array:
        # np.quantile is several times slower than a sort, and gives NaN beside an infinity.
        ordered = np.moveaxis(np.sort(values, axis=-1), -1, 0)
        places = np.multiply(self.levels, len(ordered) - 1)
        # In floats, 0.55 × 100 is just above 55. Unrounded, it would mix in the next trial, which may have
        # diverged.
        places = np.where(np.isclose(places, np.rint(places), rtol=1e-14, atol=0), np.rint(places), places)
        low, high = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
        share = (places % 1).reshape(-1, *[1] * (values.ndim - 1))
        between = np.where(low == high, low, low + share * (high - low))
        return np.where(np.isnan(ordered[-1]), np.nan, between)

    def __str__(self) -> str:
        return f"quantiles({self.of}, {', '.join(map(repr, self.levels))})"


@dataclass(frozen=True)
class Metric:
    """One number for each trial, computed from a signal's norm. It is infinite for a diverged trial."""

    signal: str | Deviation
    _: KW_ONLY
    start: float = 0.0
    stop: float | None = None
    name: ClassVar[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "signal", _name_of(self, self.signal))
        object.__setattr__(self, "start", scalar(self.start, "start"))
        object.__setattr__(self, "stop", None if self.stop is None else scalar(self.stop, "stop"))

    def steps_covered(self, steps: int, dt: float) -> range:
        """Return the steps from the time `start` until just before `stop`. Raise if there are none."""

        def first_at(time: float) -> int:
            k = int(np.clip(time / dt, 0, steps + 1))
            return min(k + (not reached(k * dt, time, dt)), steps + 1)

        covered = range(first_at(self.start), steps + 1 if self.stop is None else first_at(self.stop))
        if not covered:
            raise ValueError(f"{self} covers no step of a run that lasts {steps * dt:g} s")
        return covered

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        """Return the running total after step k, whose squared norm is `square`. The total starts at 0.

        k counts from the start of the run, and not from `start`. Scale by dt in `finish`, which is given it.
        """
        raise NotImplementedError

    def total(self, squares: Array, covered: range) -> Any:
        """Return the final total of one run, by folding its squared norms over the covered steps."""
        total = 0.0
        for k in range(covered.start, min(covered.stop, len(squares))):
            total = self.fold(total, squares[k], k)
        return total

    def __call__(self, result: Measurable) -> Array:
        return result[self]

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        """Return the metric's value, given the final total."""
        raise NotImplementedError

    def __str__(self) -> str:
        settings = (f", {key}={value!r}" for key, value in vars(self).items() if key != "signal" and value)
        return f"{self.name}({self.signal}{''.join(settings)})"


@dataclass(frozen=True)
class RMS(Metric):
    """The root mean square of a signal's norm: (trials,).

    Args:
        signal: As "block.port" or "block.port[index]", or `Deviation()`.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    name = "rms"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return total + square

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return np.sqrt(total / len(covered))


@dataclass(frozen=True)
class TimeAverage(Metric):
    """The mean over time of a signal's norm: (trials,).

    Args:
        signal: As "block.port" or "block.port[index]", or `Deviation()`.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    name = "time_average"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return total + np.sqrt(square)

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return total / len(covered)


@dataclass(frozen=True)
class Peak(Metric):
    """The largest value of a signal's norm: (trials,).

    Args:
        signal: As "block.port" or "block.port[index]", or `Deviation()`.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    name = "peak"

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        return np.maximum(total, square)

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return np.sqrt(total)


@dataclass(frozen=True)
class SettlingTime(Metric):
    """The time from which a signal's norm stays within a tolerance, infinite if it never does: (trials,).

    Args:
        signal: As "block.port" or "block.port[index]", or `Deviation()`.
        tolerance: The largest norm that counts as settled.
        start: Leave out the steps before this time, in seconds.
        stop: Leave out the steps from this time on.
    """

    tolerance: float
    name = "settling_time"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "tolerance", positive(self.tolerance, "tolerance"))

    def fold(self, total: Any, square: Any, k: Any) -> Any:
        # The total is the step after the last one that was outside the tolerance.
        return np.where(square > self.tolerance**2, k + 1, total)

    def finish(self, total: Array, covered: range, dt: float) -> Array:
        return np.where(total == covered.stop, np.inf, np.maximum(total, covered.start) * dt)


Measure = Series | Statistic | Metric


def signal_behind(measure: Measure) -> str:
    """Return the name of the signal that any measure is taken from."""
    if isinstance(measure, Statistic):
        return signal_of(measure.of)
    return str(measure.signal) if isinstance(measure, Metric) else signal_of(measure)


def taken_of(measure: Any, signal: str) -> Any:
    """Return the same measure, taken from another signal."""
    if isinstance(measure, Statistic):
        return replace(measure, of=taken_of(measure.of, signal))
    if not isinstance(measure, Metric | Norm):
        return signal
    other = copy.copy(measure)  # `replace` won't do, since a metric may work out its signal itself
    object.__setattr__(other, "signal", signal)
    return other


def checked_measures(record: Any, argument: str = "record") -> list[Measure]:
    """Return one measure or several as a list without repeats. Raise if anything isn't a measure."""
    measures = list(record) if isinstance(record, Iterable) and not isinstance(record, str) else [record]
    for measure in measures:
        if not isinstance(measure, Measure):
            raise TypeError(
                f"{argument} takes signals' names and measures such as RMS('error.e'), found {measure!r}"
            )
    return list(dict.fromkeys(measures))
