"""How badly a plant breaks the matching condition.

The condition holds if some gain K makes A + B K equal A_m. Otherwise part of the difference lies outside the
range of B, where no control can cancel it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core.symbolic import Array
from .linear import spectral_radius


class Unmatched(NamedTuple):
    """Two measures of the mismatch, each as a fraction.

    Every state is measured against its own peak in the reference model's frequency response, so that units
    don't matter.
    """

    # The part of the initial error A + B K_0 − A_m that no control can cancel.
    uncertainty: float
    # How far the best gains still miss the model's frequency response. It is infinite if they are unstable.
    response: float

    def __str__(self) -> str:
        rest = "are unstable"
        if np.isfinite(self.response):
            rest = f"leave the response {_percent(self.response)} off"
        return (
            f"no control can cancel {_percent(self.uncertainty)} of the uncertainty, and the best gains "
            f"{rest}"
        )


def unmatched(at_first: Array, B: Array, A_m: Array, filter_: Any = None) -> Unmatched:
    """Return an `Unmatched`, which measures the part of a loop's model error that no gains can cancel.

    `at_first` is the loop's state matrix with its initial gains, A + B K_0. The best gains are taken to be
    those that make the prediction error zero. They depend on the left inverse of B that the loop uses. That
    is read from the prediction-error filter `filter_` if it is given, and is otherwise the pseudo-inverse.
    """
    slowest = np.abs(np.linalg.eigvals(A_m) - 1).min()
    frequencies = np.r_[0, np.geomspace(min(slowest, 1) / 3, np.pi, 60)]  # in radians a step
    points = np.exp(1j * frequencies)[:, None, None] * np.eye(len(A_m))  # z I at each of them
    wanted = np.linalg.solve(points - A_m, B)
    sizes = np.abs(wanted).max(axis=(0, 2))
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)[:, None]
    error, reach = (at_first - A_m) / sizes * sizes.T, B / sizes
    residual = error - reach @ np.linalg.pinv(reach) @ error
    share = float(np.linalg.norm(residual) / (np.linalg.norm(error) or 1))
    B_inverse = np.linalg.pinv(B) if filter_ is None or filter_.B.shape != B.shape else filter_.B_inverse
    best = at_first - B @ np.linalg.pinv(B_inverse @ B) @ B_inverse @ (at_first - A_m)  # the loop when ε = 0
    if spectral_radius(best) >= 1:
        return Unmatched(share, np.inf)
    return Unmatched(share, float(np.abs((np.linalg.solve(points - best, B) - wanted) / sizes).max()))


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"
