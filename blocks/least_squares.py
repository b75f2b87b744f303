"""Recursive least squares."""

from collections.abc import Iterable

import numpy as np

from .core.arguments import positive, scalar
from .core.array_like import ArrayLike
from .core.symbolic import Array
from .modifications import Modification
from .tuner import TunerBlock


class LeastSquaresTuner(TunerBlock):
    """Recursive least squares with forgetting. The paper's proofs don't cover it.

        g = P φ / (λ + φᵀ P φ),    Θ⁺ = Θ − ε gᵀ,    P⁺ = (P − g φᵀ P) / λ

    Without excitation, forgetting would make P grow without limit. So it is reduced as far as is needed to
    keep the mean of P's eigenvalues within a bound. P is stored as Potter's square root S, with P = S Sᵀ,
    so that rounding can't make it indefinite. S is the output `root`.

    Args:
        theta0: The m×q initial estimate.
        covariance: P starts as this times the identity. A larger value adapts faster.
        forgetting: The factor λ, in (0, 1]. The tuner remembers about 1/(1 − λ) steps.
        max_covariance: The bound on the mean of P's eigenvalues, ten times `covariance` by default.
        modifications: Remedies such as `DeadZone` or `BoxProjection`, applied in order.
        scale: The typical size of each element of φ, and of u with `input_gain`. The rule sees φ / scale.
        smoothing: Learn from φ and ε low-passed with this time constant, in seconds.
        input_gain: (low, high), to estimate the true gain Λ too: Θ becomes [Θ, Λ̂], and φ becomes [φ; −u].
    """

    scaled_defaults = {"covariance": 1.0}
    memory_symbols = {"root": "S"}
    formula = (
        r"$g[k] = $P[k] $phi[k] / (${forgetting:\lambda} + $phi[k]^{T} $P[k] $phi[k])",
        "$theta[k+1] = $theta[k] - $eps[k+1] $g[k]^{T}",
        "$P[k+1] = ($P[k] - $g[k] $phi[k]^{T} $P[k]) / $forgetting",
    )

    def __init__(
        self,
        theta0: ArrayLike,
        *,
        covariance: float = 100.0,
        forgetting: float = 0.995,
        max_covariance: float | None = None,
        modifications: Modification | Iterable[Modification] = (),
        scale: ArrayLike | None = None,
        smoothing: float | None = None,
        input_gain: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            theta0, modifications=modifications, scale=scale, smoothing=smoothing, input_gain=input_gain
        )
        self.covariance = positive(covariance, "covariance")
        self.forgetting = scalar(forgetting, "forgetting")
        if not 0 < self.forgetting <= 1:
            raise ValueError(f"forgetting must be in (0, 1], found {self.forgetting:g}")
        self.max_covariance = (
            10 * self.covariance if max_covariance is None else scalar(max_covariance, "max_covariance")
        )
        if self.max_covariance < self.covariance:
            raise ValueError(
                f"max_covariance must be at least {self.covariance:g}, found {self.max_covariance:g}"
            )

    def memory(self) -> dict[str, Array]:
        return {"root": np.sqrt(self.covariance) * np.eye(self.theta0.shape[1])}

    def update(self, theta: Array, root: Array, phi: Array, eps: Array) -> dict[str, Array]:
        scaled = phi @ root
        variance = self.forgetting + scaled @ scaled
        gain = root @ scaled / variance
        root = root - np.outer(gain / (1 + np.sqrt(self.forgetting / variance)), scaled)
        # The sum of the squares of S is the trace of P.
        growth = np.minimum(1 / self.forgetting, len(phi) * self.max_covariance / np.sum(root * root))
        return {"theta": theta - np.outer(eps, gain), "root": root * np.sqrt(growth)}

    def _scaled_lyapunov(self, theta_star: Array, theta: Array, **memory: Array) -> Array:
        """Return V = trace(Θ̃ P⁻¹ Θ̃ᵀ)."""
        if "root" not in memory:
            raise TypeError("the least-squares tuner's V needs root= as well as theta")
        whitened = np.linalg.pinv(memory["root"]) @ (theta - theta_star).mT
        return np.asarray(np.sum(whitened**2, axis=(-2, -1)), float)

    @property
    def departure(self) -> str:
        return "the paper has no proof for least squares"
