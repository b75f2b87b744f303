"""A layer of features whose inner weights adapt.

As in a tuner, ε_k belongs to the step before. So the update of V happens in `output_equation`, from the
states `last_V`, `last_x` (the last x̃) and `slopes` (the last G).
"""

import numpy as np

from .core.arguments import non_negative_scalar, positive, whole
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .numerics.features import MAX_FEATURES
from .numerics.tuner_options import checked_scale


class HiddenLayer(Block):
    """Appends a layer of tanh units to the regressor. The tuner adapts their outer weights W, a part of Θ.

        φ ← [φ; −σ],    σ = tanh(V x̃),    x̃ = [x / scale; 1]
        V⁺ = clip(V + rate·Gᵀ ε x̃ᵀ / (1 + ‖G‖² ‖x̃‖²), ±limit),    G = W diag(1 − σ²)

    That is normalised gradient descent on ‖ε‖². No proof covers it.

    Args:
        units: The number of units. Θ needs that many more columns, after those for φ.
        rate: How fast the inner weights V adapt. With zero they stay fixed.
        scale: The typical size of the state: one number, or one for each element. It is 1 by default.
        limit: The largest magnitude of an inner weight.
        seed: Picks the initial V, uniform on (−1, 1).
    """

    inputs = {
        "phi": Port(Kind.REGRESSOR, "q"),
        "x": Port(Kind.STATE, "n"),
        "eps": Port(Kind.PREDICTION_ERROR, "m"),
        "theta": Port(Kind.PARAMETERS, ("m", "columns")),
    }
    outputs = {
        "extended": Port(Kind.REGRESSOR, "q + units"),
        "V": Port(Kind.INTERNAL, ("units", "n + 1"), "V"),
    }
    formula = (
        r"${inputs:\tilde{x}}[k] = [$x[k] / \mathrm{scale};\,1]",
        r"${units:\chi}[k] = \tanh($V[k] $inputs[k])",
        r"$extended[k] = [$phi[k];\,{-}$units[k]]",
        r"${theta.outer:\hat{W}}[k] = \mathrm{columns\ of}\ $theta[k]\ \mathrm{for}\ $units[k]",
        r"$G[k] = ${theta.outer}[k]\,\mathrm{diag}(1 - $units[k]^2)",
        r"$N[k] = 1 + \|$G[k]\|^2 \|$inputs[k]\|^2",
        r"$V[k+1] = \mathrm{clip}($V[k] + ${rate:\eta}\,$G[k]^{T} $eps[k+1] $inputs[k]^{T} / $N[k])",
    )

    def __init__(
        self,
        units: int,
        *,
        rate: float = 1.0,
        scale: ArrayLike | None = None,
        limit: float = 20.0,
        seed: int = 0,
    ) -> None:
        self.units = whole(units, "units", 1, MAX_FEATURES)
        self.rate = non_negative_scalar(rate, "rate")
        self.scale = checked_scale(1.0 if scale is None else scale)
        self.limit = positive(limit, "limit")
        self.seed = whole(seed, "seed")

    def initial_state(self) -> dict[str, Array]:
        (n,), (m,) = self.shape_of("x"), self.shape_of("eps")
        if len(self.scale) not in (1, n):
            raise ValueError(
                f"scale must be one number, or one for each of {n} states, found {len(self.scale)}"
            )
        V = np.random.default_rng(self.seed).uniform(-1, 1, (self.units, n + 1))
        return {"last_V": V, "slopes": np.zeros((m, self.units)), "last_x": np.zeros(n + 1)}

    def output_equation(
        self, phi: Array, x: Array, eps: Array, last_V: Array, slopes: Array, last_x: Array
    ) -> dict[str, Array]:
        size = 1 + np.sum(slopes * slopes) * (last_x @ last_x)
        V = np.clip(last_V + np.outer(self.rate / size * (eps @ slopes), last_x), -self.limit, self.limit)
        return {"extended": np.concatenate([phi, -np.tanh(V @ self._with_one(x))]), "V": V}

    def state_equation(
        self, V: Array, phi: Array, extended: Array, theta: Array, x: Array
    ) -> dict[str, Array]:
        own = slice(len(phi), len(extended))
        return {"last_V": V, "slopes": theta[:, own] * (1 - extended[own] ** 2), "last_x": self._with_one(x)}

    def _with_one(self, x: Array) -> Array:
        """Return x̃: the scaled state, followed by a 1 for the units' biases."""
        return np.concatenate([x / self.scale, [1.0]])

    @property
    def departure(self) -> str:
        return "its features adapt, and no proof covers that"
