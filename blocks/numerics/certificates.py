"""Which gains of the high-order tuner the paper's proofs cover.

Each proof shows that ΔV ≤ −rate·‖ε‖²/N within a region of the gains γ and β. The basic region, of Proposition
3, has a closed form. The extended region, of the last appendix, is defined by three polynomials a, b and c in
λ = ‖φ‖²/N, which lies in [0, 1]. The gains are in that region if c and d = a − b²/c are positive for every
such λ, and the rate is the least d.

λ is never sampled on a grid, which could miss a narrow dip. The least d lies at an end of the interval or at
a root of a cubic, and all those points are evaluated. The edges of the region in γ are likewise found as
roots of polynomials.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.polynomial import Polynomial

from ..core.arguments import scalar
from ..core.array_like import ArrayLike
from ..core.printing import prints_anywhere
from ..core.symbolic import Array, Symbolic, call_batched

Region = Literal["basic", "extended"]

# ac − b² is a cubic in y = γλ, so four values give its coefficients.
_NODES = np.arange(4.0)
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True))


@prints_anywhere
@dataclass(frozen=True)
class Certificate:
    """A proof that ΔV_k ≤ −rate·‖ε_{k+1}‖² / N_k. Its truth value is False if no proof covers the gains.

    Args:
        region: "basic" or "extended" for the high-order tuner, "gradient" for gradient descent, or None.
        rate: The guaranteed rate of decrease, zero without a proof.
    """

    region: str | None
    rate: float

    def __bool__(self) -> bool:
        return self.region is not None

    def __str__(self) -> str:
        if not self:
            return "no proof covers these gains"
        return f"gains in the {self.region} region: ΔV ≤ −{self.rate:.4g}·‖ε‖²/N"


def certify(gamma: float, beta: float, region: Region | None = None) -> Certificate:
    """Return a `Certificate` that says which proof covers the high-order tuner's gains, and at what rate.

    Args:
        gamma: The gain γ.
        beta: The gain β.
        region: Consult only this proof. By default the certificate names the basic region where that
            holds, and has the better of the two rates.
    """
    gamma, beta = scalar(gamma, "gamma"), scalar(beta, "beta")
    proofs = tuple(_RATES) if region is None else (_checked_region(region),)
    on_symbols = isinstance(gamma, Symbolic) or isinstance(beta, Symbolic)
    if on_symbols:  # which can't be keys of the cache
        return _best_proof(gamma, beta, proofs)
    return _cached_best_proof(gamma, beta, proofs)


def _best_proof(gamma: float, beta: float, proofs: tuple[Region, ...]) -> Certificate:
    """Return a certificate with the first of the proofs that applies, and the best rate of any."""
    found, best = None, 0.0
    for name in proofs:
        rate = call_batched(_RATES[name], gamma, beta).item()
        if found is None and rate > 0:
            found = name
        best = np.maximum(best, rate).item()
    return Certificate(found, best)


# The explorer asks about the same gains again whenever another slider moves.
_cached_best_proof = lru_cache(maxsize=256)(_best_proof)


def is_certified(gamma: float, beta: float) -> bool:
    """Return True if `certify` would find a proof. Well inside the region this is far quicker."""
    if isinstance(gamma, Symbolic) or isinstance(beta, Symbolic):
        return bool(call_batched(_are_certified, gamma, beta))
    return _is_pair_certified(gamma, beta)


@lru_cache(maxsize=64)  # a tuner with a scale is built twice
def _is_pair_certified(gamma: float, beta: float) -> bool:
    return bool(_are_certified(gamma, beta))


def max_gamma(beta: float, region: Region = "extended") -> float:
    """Return the supremum of the γ that a proof covers. The value itself is not covered.

    Args:
        beta: The gain β, between 0 and 2.
        region: "basic" (Proposition 3) or "extended" (the last appendix).
    """
    beta = scalar(beta, "beta")
    if not 0 < beta < 2:
        raise ValueError(f"beta must be between 0 and 2, found {beta:g}")
    return max((high for _, high in gamma_ranges(beta, _checked_region(region))), default=0.0)


def gamma_ranges(beta: float, region: Region) -> list[tuple[float, float]]:
    """Return the open intervals of γ that a proof covers at this β.

    The region can begin or end only at a root of one of its edge polynomials. So one γ is tested between each
    two neighbouring roots, and intervals that touch are joined.
    """
    gamma = Polynomial([0, 1])
    edges = [_alpha(gamma, beta)[0], _alpha(gamma, beta)[1]] if region == "basic" else _extended_edges(beta)
    roots = np.concatenate([edge.roots().real for edge in edges])
    ranges: list[tuple[float, float]] = []
    for low, high in pairwise([0.0, *np.unique(roots[roots > 0]).tolist()]):
        if high - low > 1e-12 * high and _RATES[region]((low + high) / 2, beta) > 0:
            if ranges and low - ranges[-1][1] <= 1e-12 * low:
                ranges[-1] = (ranges[-1][0], high)
            else:
                ranges.append((low, high))
    return ranges


def basic_rate(gamma: ArrayLike, beta: ArrayLike) -> Array:
    """Return γα(1 − γβ)²(1 − α/(2 + α)) in the region of Proposition 3, and 0 outside. It takes arrays."""
    g, b = np.asarray(gamma, float), np.asarray(beta, float)
    with np.errstate(all="ignore"):
        numerator, denominator = _alpha(g, b)
        inside = (
            (b > 0) & (b < 2) & (g > 0) & (g < np.sqrt((2 - b) / b)) & (numerator > 0) & (denominator > 0)
        )
        alpha = numerator / denominator
        return np.where(inside, g * alpha * (1 - g * b) ** 2 * (1 - alpha / (2 + alpha)), 0.0)


def extended_rate(gamma: ArrayLike, beta: ArrayLike) -> Array:
    """Return the least d = a − b²/c for λ in [0, 1], or 0 outside the extended region. It takes arrays."""
    gammas, betas = np.broadcast_arrays(np.asarray(gamma, float), np.asarray(beta, float))
    with np.errstate(all="ignore"):
        least_c = np.minimum(_abc(gammas, betas, 0.0)[2], _abc(gammas, betas, gammas)[2])
        possible = (gammas > 0) & (betas > 0) & (betas < 2) & (least_c > 0)
        g, b = gammas[possible][:, None], betas[possible][:, None]
        candidates = np.hstack([0 * g, g, np.clip(_stationary_points(g, b), 0, g)])
        a_y, b_y, c_y = _abc(g, b, candidates)
        rate = np.zeros(gammas.shape)
        rate[possible] = np.maximum((a_y - b_y**2 / c_y).min(axis=1), 0)
    return rate


def _are_certified(gamma: Any, beta: Any) -> Array:
    """Return 1 for each pair of gains that a proof covers, and 0 for the others.

    The rates are computed only for the pairs that fail the quick test.
    """
    with np.errstate(all="ignore"):
        certified = np.array(_well_inside(gamma, beta), float)
    doubtful = certified == 0
    if doubtful.any():
        g, b = np.asarray(gamma)[doubtful], np.asarray(beta)[doubtful]
        certified[doubtful] = (basic_rate(g, b) > 0) | (extended_rate(g, b) > 0)
    return certified


def _well_inside(gamma: Any, beta: Any) -> Any:
    """Return True where c and the cubic ac − b² exceed zero by far more than rounding, for λ in [0, 1]."""
    gamma, beta = np.asarray(gamma, float)[()], np.asarray(beta, float)[()]
    a, b, c = _abc(gamma, beta, np.multiply.outer(_NODES / 3, gamma))
    p0, p1, p2, p3 = _TO_COEFFICIENTS @ (a * c - b**2)  # in s = 3λ
    # The cubic's local minimum is a root of its slope. Use the form of the quadratic formula that avoids
    # cancellation.
    root = np.sqrt(np.maximum(p2**2 - 3 * p3 * p1, 0))
    s = np.fmin(np.fmax(np.where(p2 > 0, -p1 / (p2 + root), (root - p2) / (3 * p3)), 0), 3)
    least = np.minimum((a * c - b**2).min(axis=0), p0 + s * (p1 + s * (p2 + s * p3)))
    margin = 1e-6 * (np.abs(a * c) + b**2).max(axis=0) + 1e-9
    return (gamma > 0) & (beta > 0) & (beta < 2) & (c.min(axis=0) > 1e-6) & (least > margin)


def _alpha(gamma: Any, beta: Any) -> tuple[Any, Any]:
    """Return the numerator and the denominator of α = 2(1 − γ) − γ(2 − 3β)² / (β(2 − (1 + γ²)β))."""
    denominator = beta * (2 - (1 + gamma**2) * beta)
    return 2 * (1 - gamma) * denominator - gamma * (2 - 3 * beta) ** 2, denominator


def _abc(gamma: Any, beta: Any, y: Any) -> tuple[Any, Any, Any]:
    """Return the appendix's a, b and c at y = γλ."""
    a = gamma * (2 * (1 - y) * (1 - beta * y) ** 2 + beta**2 * y)
    b = gamma * (2 * beta * (1 - y) * (1 - beta * y) - beta + 2 * (1 - beta) * (1 - beta * y))
    c = beta * (2 * gamma * beta * (1 - y) + 2 - beta + 4 * gamma * (1 - beta))
    return a, b, c


def _stationary_points(gamma: Array, beta: Array) -> Array:
    """Return the y at which d = p/c may have zero slope, where p = ac − b².

    They are the real parts of the roots of the cubic p′c − pc′. A complex root only adds a harmless
    candidate.
    """
    a, b, c = _abc(gamma, beta, _NODES)
    p0, p1, p2, p3 = _TO_COEFFICIENTS @ (a * c - b**2).T
    c0, c1 = c[:, 0], c[:, 1] - c[:, 0]
    lower = np.stack([p1 * c0 - p0 * c1, 2 * p2 * c0, 3 * p3 * c0 + p2 * c1], axis=1)
    # Rounding can wipe out the leading term; a tiny one only adds a root far away.
    tiny = 1e-14 * np.abs(lower).max(axis=1, initial=1e-280)
    leading = np.where(np.abs(2 * p3 * c1) > tiny, 2 * p3 * c1, tiny)
    companion = np.zeros((len(gamma), 3, 3)) + np.eye(3, k=-1)
    companion[:, :, 2] = -lower / leading[:, None]
    return np.linalg.eigvals(np.nan_to_num(companion)).real.astype(float)


def _extended_edges(beta: float) -> list[Polynomial]:
    """Return polynomials in γ whose roots include every edge of the extended region.

    Membership can change only where c or ac − b² is zero at an end of [0, 1], or where ac − b² has
    a double root.
    """
    gamma = Polynomial([0, 1])
    ends = [_abc(gamma, beta, y) for y in (0.0, gamma)]
    at_nodes = [(a * c - b**2) // gamma for a, b, c in (_abc(gamma, beta, y) for y in _NODES.tolist())]
    p0, p1, p2, p3 = (sum(p * w for p, w in zip(at_nodes, row, strict=True)) for row in _TO_COEFFICIENTS)
    discriminant = (
        18 * p3 * p2 * p1 * p0 - 4 * p2**3 * p0 + p2**2 * p1**2 - 4 * p3 * p1**3 - 27 * p3**2 * p0**2
    )
    edges: list[Any] = [
        discriminant,
        *(c for _, _, c in ends),
        *((a * c - b**2) // gamma for a, b, c in ends),
    ]
    return [edge.trim(1e-13 * np.abs(edge.coef).max()) for edge in edges]


_RATES: dict[Region, Any] = {"basic": basic_rate, "extended": extended_rate}


def _checked_region(region: Region) -> Region:
    if region not in _RATES:
        raise ValueError(f"region must be 'basic' or 'extended', found {region!r}")
    return region
