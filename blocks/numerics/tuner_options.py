"""The options that every tuner takes, whatever its rule."""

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
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True, eq=False)
class TunerOptions:
    """`scale`, `smoothing` and `input_gain`, checked. None leaves one out."""

    scale: Array | None = None
    smoothing: float | None = None
    input_gain: Array | None = None  # the lower bounds in one row, and the upper in another

    def changed(
        self, m: int, scale: Any = None, smoothing: Any = None, input_gain: Any = None
    ) -> "TunerOptions":
        """With those that aren't None, checked for m controls."""
        return TunerOptions(
            self.scale if scale is None else checked_scale(scale),
            self.smoothing if smoothing is None else checked_smoothing(smoothing),
            self.input_gain if input_gain is None else checked_input_gain(input_gain, m),
        )

    def used(self) -> dict[str, Any]:
        """Those that aren't None, as a tuner's arguments."""
        values = (self.scale, self.smoothing, self.input_gain)
        return {name: value for name, value in zip(OPTIONS, values, strict=True) if value is not None}

    def inputs(self, m: int) -> dict[str, Port]:
        """The tuner's further inputs."""
        return {} if self.input_gain is None else {"u": Port(Kind.CONTROL, m)}

    def outputs(self, m: int, q: int) -> dict[str, Port]:
        """The further outputs of a tuner whose estimate is m×q."""
        if self.smoothing is None:
            return {}
        symbol = r"\bar{\phi}" if self.input_gain is None else r"\bar{\psi}"
        return {
            "phi_bar": Port(Kind.INTERNAL, q, symbol),
            "eps_bar": Port(Kind.INTERNAL, m, r"\bar{\varepsilon}"),
        }

    def labels(self, m: int, q: int) -> tuple[str, ...]:
        """For the elements of an m×q estimate, if they aren't all Θ's."""
        return () if self.input_gain is None else labels_with_input_gain(m, q)

    def awaits_input_gain(self, theta0: Array) -> bool:
        """Whether the scale has sizes for u, and so is meant for an `input_gain` that `mrac` is to add."""
        return self.input_gain is None and self.scale is not None and len(self.scale) == sum(theta0.shape)

    def require_fitting_scale(self, columns: int) -> None:
        """Refuse a scale that doesn't suit an estimate with so many columns."""
        if self.scale is not None and len(self.scale) not in (1, columns):
            what = "phi" if self.input_gain is None else "phi and then of u"
            raise ValueError(
                f"scale must have a size for each element of {what}, {columns} in all, found "
                f"{len(self.scale)}"
            )

    def scaled_regressor(self, phi: Array) -> Array:
        """φ in the rule's coordinates."""
        return phi if self.scale is None else phi * (1 / self.scale)

    def scaled(self, memory: Mapping[str, Any], estimates: Sequence[str]) -> dict[str, Any]:
        """What a tuner remembers, with its estimates in the rule's coordinates."""
        return dict(memory) if self.scale is None else _times(memory, estimates, self.scale)

    def unscaled(self, memory: Mapping[str, Any], estimates: Sequence[str]) -> dict[str, Any]:
        """Back from the rule's coordinates."""
        return dict(memory) if self.scale is None else _times(memory, estimates, 1 / self.scale)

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


@lru_cache(maxsize=64)
def labels_with_input_gain(m: int, q: int) -> tuple[str, ...]:
    """Return the labels of an m×q [Θ, Λ̂]. They lack the hat, which plain fonts print over a capital."""
    labels = []
    for row, column in np.ndindex(m, q):
        symbol, place = ("Θ", column + 1) if column < q - m else ("gain Λ", column + 1 - (q - m))
        index = f"{row + 1},{place}" if m > 1 else str(place) if symbol == "Θ" else ""
        labels.append(symbol + index.translate(_SUBSCRIPTS))
    return tuple(labels)


def _times(memory: Mapping[str, Any], names: Sequence[str], factor: Array) -> dict[str, Any]:
    return {name: value * factor if name in names else value for name, value in memory.items()}


def checked_scale(scale: ArrayLike) -> Array:
    """Positive sizes."""
    sizes = vector(scale, "scale")
    if not (sizes > 0).all():
        raise ValueError(f"scale must be positive, found {sizes.min():g}")
    return sizes


def checked_smoothing(smoothing: ArrayLike) -> float:
    """A time constant."""
    return non_negative_scalar(smoothing, "smoothing")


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
