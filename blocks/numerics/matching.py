"""How much of a plant's difference from its reference model is out of the control's reach."""

from typing import Any, NamedTuple

import numpy as np

from ..core.symbolic import Array
from .linear import spectral_radius


class Unmatched(NamedTuple):
    """Each as a share, with every state measured against its own size in the reference model's response."""

    uncertainty: float  # of what the first gains leave wrong
    response: float  # by which the best gains still miss the model's response; infinite if they are unstable

    def __str__(self) -> str:
        rest = (
            f"leave the response {_percent(self.response)} off"
            if np.isfinite(self.response)
            else "are unstable"
        )
        return (
            f"no control can cancel {_percent(self.uncertainty)} of the uncertainty, and the best gains "
            f"{rest}"
        )


def unmatched(at_first: Array, B: Array, A_m: Array, filter_: Any = None) -> Unmatched:
    """Of a loop whose state matrix is A + B K_0 `at_first`, with its prediction-error filter if known."""
    slowest = np.abs(np.linalg.eigvals(A_m) - 1).min()
    points = np.exp(1j * np.r_[0, np.geomspace(min(slowest, 1) / 3, np.pi, 60)])[:, None, None] * np.eye(
        len(A_m)
    )
    wanted = np.linalg.solve(points - A_m, B)
    sizes = np.abs(wanted).max(axis=(0, 2))
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)[:, None]
    error, reach = (at_first - A_m) / sizes * sizes.T, B / sizes
    left = error - reach @ np.linalg.pinv(reach) @ error
    share = float(np.linalg.norm(left) / (np.linalg.norm(error) or 1))
    seen = np.linalg.pinv(B) if filter_ is None or filter_.B.shape != B.shape else filter_.B_inverse
    best = at_first - B @ np.linalg.pinv(seen @ B) @ seen @ (at_first - A_m)  # which is where ε = 0
    if spectral_radius(best) >= 1:
        return Unmatched(share, np.inf)
    return Unmatched(share, float(np.abs((np.linalg.solve(points - best, B) - wanted) / sizes).max()))


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
