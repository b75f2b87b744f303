"""The options that every tuner takes, whatever its rule. tuner.py says in which order they act."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.arguments import non_negative_scalar, numbers, vector
from ..core.array_like import ArrayLike
from ..core.ports import Kind, Port, shape_text
from ..core.symbolic import Array

OPTIONS = ("scale", "smoothing", "input_gain")
INPUT_GAIN = (0.1, 10.0)  # the usual bounds on Λ̂
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True, eq=False)
class TunerOptions:
    """The checked values of `scale`, `smoothing` and `input_gain`. None means that an option is off.

    The rule works in scaled coordinates: φ′ = φ / scale and Θ′ = Θ·scale, so that Θ′ φ′ = Θ φ.
    """

    scale: Array | None = None
    smoothing: float | None = None
    input_gain: Array | None = None  # the lower bounds in one row, and the upper in another

    def changed(
        self, m: int, scale: Any = None, smoothing: Any = None, input_gain: Any = None
    ) -> "TunerOptions":
        """Return a copy with each option that isn't None replaced, and checked for m controls."""
        return TunerOptions(
            self.scale if scale is None else checked_scale(scale),
            self.smoothing if smoothing is None else checked_smoothing(smoothing),
            self.input_gain if input_gain is None else checked_input_gain(input_gain, m),
        )

    def used(self) -> dict[str, Any]:
        """Return the options that are on, as keyword arguments for a tuner."""
        values = (self.scale, self.smoothing, self.input_gain)
        return {name: value for name, value in zip(OPTIONS, values, strict=True) if value is not None}

    def inputs(self, m: int) -> dict[str, Port]:
        """Return the inputs that the options add to a tuner with m controls."""
        return {} if self.input_gain is None else {"u": Port(Kind.CONTROL, m)}

    def outputs(self, m: int, q: int) -> dict[str, Port]:
        """Return the outputs that the options add to a tuner whose estimate is m×q."""
        if self.smoothing is None:
            return {}
        symbol = r"\bar{\phi}" if self.input_gain is None else r"\bar{\psi}"
        return {
            "phi_bar": Port(Kind.INTERNAL, q, symbol),
            "eps_bar": Port(Kind.INTERNAL, m, r"\bar{\varepsilon}"),
        }

    def labels(self, m: int, q: int) -> tuple[str, ...]:
        """Return labels for the elements of an m×q estimate that includes Λ̂, and otherwise ()."""
        return () if self.input_gain is None else labels_with_input_gain(m, q)

    def awaits_input_gain(self, theta0: Array) -> bool:
        """Return True if the scale has entries for u too, for an `input_gain` that `mrac` has yet to add."""
        return self.input_gain is None and self.scale is not None and len(self.scale) == sum(theta0.shape)

    def require_fitting_scale(self, columns: int) -> None:
        """Raise unless the scale is one number, or has one for each of the estimate's columns."""
        if self.scale is not None and len(self.scale) not in (1, columns):
            what = "phi" if self.input_gain is None else "phi and then of u"
            raise ValueError(
                f"scale must have a size for each element of {what}, {columns} in all, found "
                f"{len(self.scale)}"
            )

    def scaled_regressor(self, phi: Array) -> Array:
        """Return φ in scaled coordinates."""
        return phi if self.scale is None else phi * (1 / self.scale)

    def scaled(self, memory: Mapping[str, Any], estimates: Sequence[str]) -> dict[str, Any]:
        """Return a copy of a tuner's memory, with the entries listed in `estimates` multiplied by `scale`."""
        return dict(memory) if self.scale is None else _multiplied(memory, estimates, self.scale)

    def unscaled(self, memory: Mapping[str, Any], estimates: Sequence[str]) -> dict[str, Any]:
        """Return a copy of a tuner's memory, with the entries listed in `estimates` divided by `scale`."""
        return dict(memory) if self.scale is None else _multiplied(memory, estimates, 1 / self.scale)

    def weights(self) -> Any:
        """Return the factors that take Θ to scaled coordinates: the scale, or 1 if there is none."""
        return 1.0 if self.scale is None else self.scale

    def widened(self, theta0: Array) -> Array:
        """Return [Θ_0, I] if the input gain is estimated, and otherwise Θ_0."""
        return theta0 if self.input_gain is None else np.hstack([theta0, np.eye(len(theta0))])

    def projected(self, estimate: Array) -> Array:
        """Return a copy of the estimate with Λ̂ made diagonal and clipped, or the estimate if it has no Λ̂."""
        if self.input_gain is None:
            return estimate
        m = len(estimate)
        gains = np.clip(np.diagonal(estimate[:, -m:]), *self.input_gain)
        return np.hstack([estimate[:, :-m], np.diag(gains)])


@lru_cache(maxsize=64)
def labels_with_input_gain(m: int, q: int) -> tuple[str, ...]:
    """Return the labels of an m×q [Θ, Λ̂]. They omit the hat, which plain fonts print badly on a capital."""
    labels = []
    for row, column in np.ndindex(m, q):
        is_gain = column >= q - m
        symbol = "gain Λ" if is_gain else "Θ"
        place = column + 1 - (q - m) if is_gain else column + 1
        if m > 1:
            index = f"{row + 1},{place}"
        elif is_gain:
            index = ""  # there is only one gain
        else:
            index = str(place)
        labels.append(symbol + index.translate(_SUBSCRIPTS))
    return tuple(labels)


def _multiplied(memory: Mapping[str, Any], names: Sequence[str], factor: Array) -> dict[str, Any]:
    """Return a copy of the memory in which the named entries are multiplied by `factor`."""
    return {name: value * factor if name in names else value for name, value in memory.items()}


def checked_scale(scale: ArrayLike) -> Array:
    """Return the scale as a vector, after checking that it is positive."""
    sizes = vector(scale, "scale")
    if not (sizes > 0).all():
        raise ValueError(f"scale must be positive, found {sizes.min():g}")
    return sizes


def checked_smoothing(smoothing: ArrayLike) -> float:
    """Return the time constant, after checking that it isn't negative."""
    return non_negative_scalar(smoothing, "smoothing")


def checked_input_gain(input_gain: Any, m: int) -> Array:
    """Return the bounds on the input gain as a 2×m array, with the lower bounds in the first row."""
    if (
        not isinstance(input_gain, list | tuple | np.ndarray)
        or not np.iterable(input_gain)
        or len(input_gain) != 2
    ):
        raise TypeError(f"input_gain must be (low, high), such as (0.2, 5), found {input_gain!r}")
    low, high = (numbers(bound, "input_gain") for bound in input_gain)
    if any(bound.shape not in ((), (m,)) for bound in (low, high)):
        found = f"{shape_text(low.shape)} and {shape_text(high.shape)}"
        raise ValueError(f"each bound of input_gain must be a number, or {m} of them, found {found}")
    if not (np.all(low > 0) and np.all(low <= 1) and np.all(high >= 1)):
        why = "the control is divided by the estimate" if np.any(low <= 0) else "the estimate starts at 1"
        raise ValueError(
            f"input_gain must have 0 < low <= 1 <= high, since {why}; found ({low}, {high}). "
            "They bound the true gain as a multiple of the assumed B"
        )
    return np.stack([low * np.ones(m), high * np.ones(m)])
