"""The filter that turns the tracking error, which has dynamics, into a prediction error, which has none."""

import numpy as np

from .core.arguments import matrix
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array, call_batched
from .numerics.linear import full_column_rank, schur_stable


class PredictionErrorFilter(Block):
    """Recovers ε_k = Θ̃_{k−1} φ_{k−1} from two successive tracking errors.

        ε_k = B⁺ (e_k − A_m e_{k−1}),    ε_0 = 0

    Args:
        A_m: The reference model's state matrix.
        B: The input matrix that the controller knows, with independent columns.
        weighting: A matrix W, for B⁺ = (W B)⁺ W. That is a left inverse of B too, so it changes only which
            noise and which unmatched errors reach ε.
    """

    role = Role.FILTER
    formula = ("$eps[k] = $B^{+}($e[k] - $A_m $e[k-1])",)

    def __init__(self, A_m: ArrayLike, B: ArrayLike, *, weighting: ArrayLike | None = None) -> None:
        self.A_m = schur_stable(A_m, "A_m")
        self.B = full_column_rank(B, "B", len(self.A_m))
        if weighting is None:
            self.B_inverse = call_batched(np.linalg.pinv, self.B)
        else:
            W = matrix(weighting, "weighting", None, len(self.B))
            weighted = full_column_rank(W @ self.B, "weighting times B", len(W))
            self.B_inverse = call_batched(np.linalg.pinv, weighted) @ W
        self.inputs = {"e": Port(Kind.TRACKING_ERROR, len(self.A_m))}
        self.outputs = {"eps": Port(Kind.PREDICTION_ERROR, self.B.shape[1])}

    def _whole_formula(self, stated: list[str]) -> list[str]:
        if self._given.get("weighting") is None:
            return stated
        return [line.replace("$B^{+}", "(${weighting:W_e} $B)^{+} $weighting") for line in stated]

    def initial_state(self) -> dict[str, Array]:
        return {"last_e": np.zeros(len(self.A_m))}

    def output_equation(self, k: int, e: Array, last_e: Array) -> Array:
        return np.where(k == 0, 0.0, self.B_inverse @ (e - self.A_m @ last_e))

    def state_equation(self, e: Array) -> Array:
        return e
