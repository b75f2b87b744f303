"""The standard modifications. Each is written once, and serves every tuner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arguments import non_negative_scalar, numbers, positive, scalar
from ..core.ports import shape_text
from ..core.symbolic import Array
from ..core.timing import reached
from .base import Modification, Update


def _require_like_theta(value: Array, name: str, theta0: Array) -> None:
    """Raise unless the value is a number, has one entry for each column of Θ, or has the shape of Θ."""
    if value.shape not in ((), theta0.shape, theta0.shape[1:]):
        wanted = f"a number, a row of {theta0.shape[1]} or a {shape_text(theta0.shape)} matrix"
        raise ValueError(f"{name} must be {wanted}, found {shape_text(value.shape)}")


@dataclass(frozen=True, eq=False)
class BoxProjection(Modification):
    """Keeps each element of the estimates within bounds.

        Θ ← clip(Θ, lower, upper)

    Args:
        lower: The lower bound: a number, one for each column of Θ, or one for each element. It may be −∞.
        upper: The upper bound, in any of the same forms.
    """

    lower: Any
    upper: Any
    formula = r"$theta[k+1] \leftarrow \mathrm{clip}($theta[k+1])"
    restarts = True
    adjusts_input_gain = False  # Λ̂ has bounds of its own

    def __post_init__(self) -> None:
        vars(self).update(
            lower=numbers(self.lower, "lower", bound=True), upper=numbers(self.upper, "upper", bound=True)
        )
        comparable = self.lower.shape == self.upper.shape or 0 in (self.lower.ndim, self.upper.ndim)
        if comparable and (self.lower > self.upper).any():
            raise ValueError(f"BoxProjection is empty: lower {self.lower} exceeds upper {self.upper}")

    def check(self, theta0: Array) -> None:
        _require_like_theta(self.lower, "BoxProjection's lower", theta0)
        _require_like_theta(self.upper, "BoxProjection's upper", theta0)
        outside = (theta0 < self.lower) | (theta0 > self.upper)
        if outside.any():
            where = np.argwhere(outside)[0].tolist()
            raise ValueError(
                f"theta0 must lie within the BoxProjection, found {theta0[outside][0]:g} at {where}"
            )

    def adjust(self, estimate: Array, update: Update) -> Any:
        return np.clip(estimate, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class BallProjection(Modification):
    """Keeps the estimates within a distance of a centre, in the Frobenius norm.

        Θ ← centre + (Θ − centre)·min(1, radius / ‖Θ − centre‖)

    Args:
        radius: The largest distance from the centre.
        centre: The centre, zero by default. It may be a matrix such as Θ_0.
    """

    radius: float
    centre: Any = 0.0
    formula = r"$theta[k+1] \leftarrow \mathrm{proj}($theta[k+1])"
    restarts = True
    adjusts_input_gain = False  # Λ̂ has bounds of its own

    def __post_init__(self) -> None:
        vars(self).update(
            radius=positive(self.radius, "BallProjection's radius"), centre=numbers(self.centre, "centre")
        )

    def check(self, theta0: Array) -> None:
        _require_like_theta(self.centre, "BallProjection's centre", theta0)
        distance = np.linalg.norm(theta0 - self.centre)
        if distance > self.radius:
            raise ValueError(
                f"theta0 must lie within the BallProjection of radius {self.radius:g}, "
                f"found it at {distance:g}"
            )

    def adjust(self, estimate: Array, update: Update) -> Any:
        offset = estimate - self.centre
        distance = np.linalg.norm(offset)
        return np.where(distance <= self.radius, estimate, self.centre + offset * (self.radius / distance))


@dataclass(frozen=True)
class DeadZone(Modification):
    """Learns only from the part of the prediction error that is too large to be noise.

        hold while ‖ε‖ ≤ width, and otherwise use ε·(1 − width / ‖ε‖)

    Args:
        width: A bound on the noise in ε, which `diagnose` estimates.
    """

    width: float
    formula = (
        r"\mathrm{held\ while}\ \|$eps[k+1]\| \leq ${width:\delta}",
        r"${error:\varepsilon_\delta}[k+1] = (1 - $width / \|$eps[k+1]\|)\,$eps[k+1]",
    )

    def __post_init__(self) -> None:
        vars(self).update(width=non_negative_scalar(self.width, "DeadZone's width"))

    def error(self, update: Update) -> Any:
        size = np.linalg.norm(update.eps)
        return update.eps * np.where(size > self.width, 1 - self.width / size, 0.0)

    def holds(self, update: Update) -> Any:
        return np.linalg.norm(update.eps) <= self.width


@dataclass(frozen=True)
class SigmaModification(Modification):
    """A steady leak toward the initial estimate.

        Θ ← Θ − σ (Θ − Θ_0)

    Args:
        sigma: The share that leaks at each step, from 0 to 1.
    """

    sigma: float
    formula = r"$theta[k+1] \leftarrow $theta[k+1] - $sigma($theta[k+1] - $theta[0])"

    def __post_init__(self) -> None:
        vars(self).update(sigma=non_negative_scalar(self.sigma, "SigmaModification's sigma"))
        if self.sigma > 1:
            raise ValueError(f"SigmaModification's sigma must be at most 1, found {self.sigma:g}")

    def adjust(self, estimate: Array, update: Update) -> Array:
        return estimate - self.sigma * (estimate - update.theta0)


@dataclass(frozen=True)
class EModification(Modification):
    """A leak toward the initial estimate that vanishes with the prediction error.

        Θ ← Θ − min(1, σ‖ε‖)·(Θ − Θ_0)

    Args:
        sigma: The share that leaks at each step, for each unit of ‖ε‖.
    """

    sigma: float
    formula = (
        r"$rho[k+1] = \min(1, ${sigma:\sigma_e} \|$eps[k+1]\|)",
        r"$theta[k+1] \leftarrow $theta[k+1] - $rho[k+1]($theta[k+1] - $theta[0])",
    )

    def __post_init__(self) -> None:
        vars(self).update(sigma=non_negative_scalar(self.sigma, "EModification's sigma"))

    def adjust(self, estimate: Array, update: Update) -> Any:
        leak = np.minimum(self.sigma * np.linalg.norm(update.eps), 1.0)
        return estimate - leak * (estimate - update.theta0)


@dataclass(frozen=True)
class Freeze(Modification):
    """Pauses adaptation for a time.

        hold while start ≤ t < stop

    Args:
        start: When the pause begins, in seconds. By default it begins with the run.
        stop: When the pause ends, in seconds. By default it never does.
    """

    start: float = 0.0
    stop: float | None = None
    formula = r"\mathrm{held\ while}\ ${start:t_a} \leq t_{k+1} < ${stop:t_b}"

    def __post_init__(self) -> None:
        vars(self).update(start=scalar(self.start, "Freeze's start"))
        if self.stop is not None:
            vars(self).update(stop=scalar(self.stop, "Freeze's stop"))
            if self.stop < self.start:
                raise ValueError(
                    f"Freeze's stop must not be before its start {self.start:g}, found {self.stop:g}"
                )

    def holds(self, update: Update) -> Any:
        begun = reached(update.t, self.start, update.dt)
        return begun if self.stop is None else begun & np.logical_not(reached(update.t, self.stop, update.dt))
