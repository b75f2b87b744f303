"""Normalised gradient descent."""

from collections.abc import Iterable
from functools import cached_property

from .core.arguments import scalar
from .core.array_like import ArrayLike
from .core.declarations import Role, keeps_equations
from .core.symbolic import Array
from .modifications import DIRECTION, Modification
from .numerics.certificates import Certificate
from .tuner import TunerBlock


class GradientTuner(TunerBlock):
    """Normalised gradient descent: the first-order law of the paper's Section III.

        Θ⁺ = Θ − γ ε φᵀ / max(μ, ‖φ‖²)

    Args:
        theta0: The m×q initial estimate.
        gamma: The gain γ, between 0 and 2.
        mu: The floor μ of the normalisation.
        modifications: Remedies such as `DeadZone` or `BoxProjection`, applied in order.
        unchecked: Accept a gain that no proof covers.
        scale: The typical size of each element of φ, and of u with `input_gain`. The rule sees φ / scale.
        smoothing: Learn from φ and ε low-passed with this time constant, in seconds.
        input_gain: (low, high), to estimate the true gain Λ too: Θ becomes [Θ, Λ̂], and φ becomes [φ; −u].
    """

    role = Role.TUNER
    formula = (DIRECTION, r"$theta[k+1] = $theta[k] - $gamma\,$eps[k+1] $g[k]^{T}")

    def __init__(
        self,
        theta0: ArrayLike,
        *,
        gamma: float = 1.0,
        mu: float = 1.0,
        modifications: Modification | Iterable[Modification] = (),
        unchecked: bool = False,
        scale: ArrayLike | None = None,
        smoothing: float | None = None,
        input_gain: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            theta0,
            mu=mu,
            modifications=modifications,
            scale=scale,
            smoothing=smoothing,
            input_gain=input_gain,
        )
        self.gamma = scalar(gamma, "gamma")
        if not (unchecked or 0 < self.gamma < 2):
            raise ValueError(
                f"the proof covers 0 < gamma < 2, found {self.gamma:g}; pass unchecked=True to run it anyway"
            )

    def update(self, theta: Array, phi: Array, eps: Array) -> Array:
        return theta - self.gradient(phi, self.gamma * eps)

    @property
    def certificate(self) -> Certificate:
        """The proof of Proposition 2, that ΔV ≤ −γ(2 − γ)‖ε‖²/N, if it covers this tuner."""
        rate = self.gamma * (2 - self.gamma)
        same_law = keeps_equations(self, GradientTuner)
        return Certificate("gradient", rate) if same_law and rate > 0 else Certificate(None, 0.0)

    @cached_property
    def steps_vanish(self) -> bool:
        """True whenever the proof applies, because ‖Θ⁺ − Θ‖ ≤ γ‖ε‖/√N."""
        return bool(self.certificate)
