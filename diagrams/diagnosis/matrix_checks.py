"""The paper's assumptions on the matrices."""

import numpy as np

from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import reachable, spectral_radius

from ..results.diagnosis import Check

_ROUNDING = 1e-13  # relative to each element


def schur_stability(A_m: Array) -> Check:
    """A_m's eigenvalues are inside the unit circle."""
    radius = spectral_radius(A_m)
    return Check("holds" if radius < 1 else "fails", radius, f"A_m has spectral radius {radius:.9g}")


def controllability(A: Array, B: Array) -> Check:
    """The control reaches every state."""
    rank, n = reachable(A, B).shape[1], len(A)
    return Check("holds" if rank == n else "fails", rank, f"the control reaches {rank} of {n} directions")


def column_rank(B: Array) -> Check:
    """B's columns are independent."""
    rank, m = int(np.linalg.matrix_rank(B)), B.shape[1]
    return Check("holds" if rank == m else "fails", rank, f"rank {rank} with {m} column(s)")


def matching(
    fixed: Array, B: Array, gain: Array, wanted: Array, what: str, gap: Array | None = None
) -> Check:
    """wanted = fixed + B·gain, where the gain was fitted by least squares, which spreads rounding."""
    sizes = np.abs(fixed) + np.abs(B) @ np.abs(gain) + np.abs(wanted)
    sizes += np.abs(B) @ np.abs(np.linalg.pinv(B)) @ sizes
    return equality(fixed + B @ gain, wanted, what, gap, sizes)


def equality(
    found: Array, wanted: Array, what: str, gap: Array | None = None, sizes: Array | None = None
) -> Check:
    """Each element agrees to the rounding of its size. The figure is relative to `gap`, or to `wanted`."""
    if found.shape != wanted.shape:
        return Check("fails", None, f"not {what}: the shapes are {found.shape} and {wanted.shape}")
    residual = np.linalg.norm(found - wanted)
    if (np.abs(found - wanted) <= _ROUNDING * (np.abs(wanted) if sizes is None else sizes)).all():
        return Check("holds", 0.0, f"{what}, to rounding")
    relative = float(residual / (np.linalg.norm(wanted if gap is None else gap) or residual))
    if residual <= _ROUNDING * np.linalg.norm(wanted):  # which matters if the states' units differ widely
        return Check("unknown", relative, f"{what}, to the rounding of the largest elements but not of each")
    return Check("fails", relative, f"not {what}: the relative residual is {relative:.2g}")
