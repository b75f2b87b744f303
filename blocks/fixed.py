"""A tuner that doesn't adapt."""

from .core.symbolic import Array
from .tuner import TunerBlock


class FixedGains(TunerBlock):
    """Gains that never change: the baseline that any tuner should beat.

        Θ⁺ = Θ

    Args:
        theta0: The m×q gains.
        mu: Not used. Like the arguments below, it lets this block stand in for any tuner.
        modifications: As for any tuner.
        scale: As for any tuner.
        smoothing: As for any tuner.
        input_gain: As for any tuner. The estimate of the gain stays at 1.
    """

    formula = ("$theta[k] = $theta[0]",)

    def update(self, theta: Array, phi: Array, eps: Array) -> Array:
        return theta

    def _whole_formula(self, stated: list[str]) -> list[str]:
        """Return the formula without lines for the options and the modifications."""
        return stated

    @property
    def departure(self) -> str:
        return "it doesn't adapt"
