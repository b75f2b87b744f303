"""The options that every tuner takes, whatever its rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arguments import non_negative, numbers, scalar, vector
from ..core.array_like import ArrayLike
from ..core.ports import shape_text
from ..core.symbolic import Array


@dataclass(frozen=True, eq=False)
class TunerOptions:
    """`scale`, `smoothing` and `input_gain`, checked. None leaves one out."""

    scale: Array | None = None
    smoothing: float | None = None
    input_gain: Array | None = None  # the lower bounds in one row, and the upper in another

    def weights(self) -> Any:
        """What takes Θ to the rule's coordinates: Θ′ = Θ·scale, and φ′ = φ / scale."""
        return 1.0 if self.scale is None else self.scale

    def widened(self, theta0: Array) -> Array:
        """[Θ_0, I] if the input gain is estimated."""
        return theta0 if self.input_gain is None else np.hstack([theta0, np.eye(len(theta0))])

    def projected(self, estimate: Array) -> Array:
        """An estimate whose Λ̂ is diagonal and within its bounds."""
        if self.input_gain is None:
            return estimate
        m = len(estimate)
        gains = np.clip(np.diagonal(estimate[:, -m:]), *self.input_gain)
        return np.hstack([estimate[:, :-m], np.diag(gains)])


def checked_scale(scale: ArrayLike) -> Array:
    """Positive sizes."""
    sizes = vector(scale, "scale")
    if not (sizes > 0).all():
        raise ValueError(f"scale must be positive, found {sizes.min():g}")
    return sizes


def checked_smoothing(smoothing: ArrayLike) -> float:
    """A time constant."""
    return scalar(non_negative(smoothing, "smoothing"), "smoothing")


def checked_input_gain(input_gain: Any, m: int) -> Array:
    """Bounds for each of m controls."""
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
