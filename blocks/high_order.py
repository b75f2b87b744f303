"""The high-order tuner."""

from collections.abc import Iterable
from functools import cached_property

from .core.arguments import scalar
from .core.array_like import ArrayLike
from .core.declarations import Role, keeps_equations
from .core.symbolic import Array
from .modifications import DIRECTION, Modification
from .numerics.certificates import Certificate, certify, gamma_ranges, is_certified
from .tuner import TunerBlock, squared_distance


class HighOrderTuner(TunerBlock):
    """Algorithm 2: Nesterov's acceleration, kept stable under a time-varying regressor.

        Θ̄  = Θ − γβ ∇f(Θ)
        Θ⁺ = Θ̄ − β (Θ̄ − Ξ)
        Ξ⁺ = Ξ − γ ∇f(Θ⁺),    with ∇f(Θ′) = ((Θ′ − Θ) φ + ε) φᵀ / max(μ, ‖φ‖²) and Ξ_0 = Θ_0

    Args:
        theta0: The m×q initial estimate.
        gamma: The gain γ, below `max_gamma(beta)`.
        beta: The gain β, between 0 and 2.
        mu: The floor μ of the normalisation.
        modifications: Remedies such as `DeadZone` or `BoxProjection`, applied in order to Θ and Ξ.
        unchecked: Accept gains that no proof covers.
        scale: The typical size of each element of φ, and of u with `input_gain`. The rule sees φ / scale.
        smoothing: Learn from φ and ε low-passed with this time constant, in seconds.
        input_gain: (low, high), to estimate the true gain Λ too: Θ becomes [Θ, Λ̂], and φ becomes [φ; −u].
    """

    role = Role.TUNER
    estimates = ("theta", "xi")
    memory_symbols = {"xi": r"\Xi"}
    formula = (
        DIRECTION,
        r"${ahead:\bar{\Theta}}[k] = $theta[k] - $gamma $beta\,$eps[k+1] $g[k]^{T}",
        "$theta[k+1] = $ahead[k] - $beta($ahead[k] - $xi[k])",
        r"${after:\tilde{\varepsilon}}[k+1] = $eps[k+1] + ($theta[k+1] - $theta[k]) $phi[k]",
        r"$xi[k+1] = $xi[k] - $gamma\,$after[k+1] $g[k]^{T}",
    )

    def __init__(
        self,
        theta0: ArrayLike,
        *,
        gamma: float = 2.8,
        beta: float = 0.5,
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
        self.beta = scalar(beta, "beta")
        if not (unchecked or is_certified(self.gamma, self.beta)):
            raise ValueError(f"{self._what_is_covered()}; pass unchecked=True to run it anyway")

    def memory(self) -> dict[str, Array]:
        return {"xi": self.theta0}

    def update(self, theta: Array, xi: Array, phi: Array, eps: Array) -> dict[str, Array]:
        theta_bar = theta - self.gradient(phi, self.gamma * self.beta * eps)
        theta_next = theta_bar - self.beta * (theta_bar - xi)
        eps_after = (theta_next - theta) @ phi + eps
        return {"theta": theta_next, "xi": xi - self.gradient(phi, self.gamma * eps_after)}

    @property
    def certificate(self) -> Certificate:
        """The proof that covers the gains: Proposition 3, or the larger region of the last appendix."""
        same_law = keeps_equations(self, HighOrderTuner)
        return certify(self.gamma, self.beta) if same_law else Certificate(None, 0.0)

    @cached_property
    def steps_vanish(self) -> bool:
        """Whether Θ − Ξ contracts once ε is small. Its factor is |1 − β − γβλ| for some λ in [0, 1]."""
        return bool(self.certificate) and self.beta * (1 + self.gamma) < 2

    def _scaled_lyapunov(self, theta_star: Array, theta: Array, **memory: Array) -> Array:
        """Return V = ‖Ξ − Θ_*‖² + ‖Θ − Ξ‖²."""
        if "xi" not in memory:
            raise TypeError("the high-order tuner's V needs xi= as well as theta")
        return squared_distance(memory["xi"], theta_star) + squared_distance(theta, memory["xi"])

    def _what_is_covered(self) -> str:
        """Return the start of an error message that says which gains the proofs cover."""
        if not 0 < self.beta < 2:
            return f"the proofs cover 0 < beta < 2, found {self.beta:g}"
        ranges = " or ".join(f"{a:.6g} < gamma < {b:.6g}" for a, b in gamma_ranges(self.beta, "extended"))
        return f"at beta = {self.beta:g} the proofs cover {ranges}, found {self.gamma:g}"
