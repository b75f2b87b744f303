"""Ready-made basis functions, for when the true ones are unknown. `size` is how many numbers each gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..core.arguments import vector, whole
from ..core.symbolic import Array

MAX_FEATURES = 10_000


def _state_indices(states: Sequence[int] | int) -> tuple[int, ...]:
    """Return one index or several as a tuple, after checking that they are distinct."""
    indices = tuple(whole(each, "states") for each in np.atleast_1d(states).tolist())
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"states must list distinct indices of the state, found {states!r}")
    return indices


def _chosen(x: Array, states: Sequence[int]) -> Array:
    """Return the elements of x at these indices."""
    if max(states) >= len(x):
        raise ValueError(f"a feature reads the states {list(states)}, but the state has size {len(x)}")
    return x[list(states)]


@dataclass(frozen=True)
class Bias:
    """The constant 1, which lets the tuner cancel a steady disturbance."""

    size = 1

    def __call__(self, x: Array) -> float:
        return 1.0


@dataclass(frozen=True, eq=False)
class RadialBasis:
    """Gaussians on a regular grid. The last axis runs fastest.

        f_j(x) = exp(−Σ_i (x_i − centre_ji)² / (2 width_i²))

    Args:
        lower: The first centre along each axis.
        upper: The last centre along each axis.
        count: The number of centres along each axis: one for all, or one each.
        width: The standard deviation along each axis, by default the spacing of the centres.
        states: Which element of the state each axis is, by default the first ones.
    """

    lower: Any
    upper: Any
    count: Any = 5
    width: Any = None
    states: Any = None
    # `adaptive_loop` scales each feature by its typical value, but by no less than this. A Gaussian that the
    # run meets only in its far tail would otherwise get a tiny scale, and learn a huge weight.
    _least_scale = 0.3

    def __post_init__(self) -> None:
        lower = vector(self.lower, "lower")
        upper, axes = vector(self.upper, "upper", len(lower)), len(lower)
        if (lower >= upper).any():
            raise ValueError(f"upper must exceed lower, found {upper} and {lower}")
        counts = [whole(each, "count", 2) for each in np.atleast_1d(self.count).tolist()]
        if len(counts) == 1:
            counts *= axes
        states = _state_indices(range(axes) if self.states is None else self.states)
        widths = np.ones(1) if self.width is None else vector(self.width, "width")
        if not len(counts) == len(states) == axes or len(widths) not in (1, axes) or (widths <= 0).any():
            raise ValueError(f"count, states and a positive width must each suit the {axes} axes of lower")
        whole(math.prod(counts), "the number of centres", 1, MAX_FEATURES)
        widths = widths * ((upper - lower) / np.subtract(counts, 1) if self.width is None else np.ones(axes))
        centres = [np.linspace(*axis) for axis in zip(lower, upper, counts, strict=True)]
        vars(self).update(
            lower=lower, upper=upper, states=states, _centres=centres, _factors=-0.5 / widths**2
        )

    @property
    def size(self) -> int:
        """The number of centres."""
        return math.prod(map(len, vars(self)["_centres"]))

    def __call__(self, x: Array) -> Any:
        # A product over the axes needs far fewer exponentials than one for each centre.
        axes = zip(_chosen(x, self.states), vars(self)["_centres"], vars(self)["_factors"], strict=True)
        bumps = (np.exp(factor * (value - centres) ** 2) for value, centres, factor in axes)
        return reduce(lambda a, b: np.outer(a, b).ravel(), bumps)


@dataclass(frozen=True)
class Polynomial:
    """Every product of 2 up to `degree` of some states: x₀², x₀x₁, x₁², x₀³, …

    The regressor has the terms of degree 1 already, and `Bias` is that of degree 0.

    Args:
        degree: The highest degree.
        states: The indices of the states to use.
    """

    degree: int
    states: Sequence[int]

    def __post_init__(self) -> None:
        vars(self).update(degree=whole(self.degree, "degree", 2, 100), states=_state_indices(self.states))
        whole(self.size, "the number of terms", 1, MAX_FEATURES)

    @property
    def size(self) -> int:
        """The number of terms."""
        return math.comb(len(self.states) + self.degree, self.degree) - 1 - len(self.states)

    def __call__(self, x: Array) -> Any:
        values = list(_chosen(x, self.states))
        degrees = range(2, self.degree + 1)
        return np.hstack(
            [math.prod(term) for d in degrees for term in combinations_with_replacement(values, d)]
        )


def least_scale(function: object) -> float:
    """Return the smallest scale that a design may give to the features of a basis function, usually 0."""
    return getattr(function, "_least_scale", 0)
