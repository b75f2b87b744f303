"""The global search that `tune` and `worst_case` share.

`Box` maps the unit cube onto the arguments' ranges, with one dimension for each element that is free to move.
A place is a position in the cube, and a point is the arguments' values there. The search first scores a
survey of places all over the cube. The best of them become the population of SciPy's differential evolution.
Each generation is scored in one call, so that it can run as one batch.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # SciPy loads scipy.stats, which is slow to import, on first use.
from numpy.typing import NDArray
from scipy.optimize import Bounds, differential_evolution

from hotloop.blocks import Block
from hotloop.blocks.core.arguments import numbers
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.symbolic import Array

from ..network import Network, Path, parse_key, value_at
from .trials import Argument, Points

MAX_DIMENSIONS = 1000
# This share of the cube on each side maps to the bound itself, which a search would otherwise only approach.
_RIM = 0.05
_WIDE = 10  # a range of positive numbers with at least this ratio is searched on a log scale

Ranges = Mapping[str, tuple[ArrayLike, ArrayLike]]

Score = Callable[[Array], Array]


@dataclass(frozen=True)
class _Range:
    """The bounds of one argument, which may be an array."""

    argument: Argument
    low: Array
    high: Array
    grain: float = 0  # if not zero, the values are its whole multiples

    @property
    def free(self) -> NDArray[np.bool_]:
        """A mask of the elements that can move, because their bounds differ."""
        return np.asarray(self.low < self.high)

    def at(self, shares: Array) -> Argument:
        """Return a copy of `self.argument` whose `values[i]` is row i of `shares`, mapped onto the range.

        `shares` has a column for each free element, in which 0 maps to `low` and 1 to `high`. The map is
        logarithmic if 0 < `_WIDE` * low <= high, and otherwise linear. The other elements equal `low`. If
        `grain` isn't zero, each value is rounded to the nearest multiple of it within the bounds.
        """
        low, high = self.low[self.free], self.high[self.free]
        with np.errstate(all="ignore"):
            inside = np.where(_is_wide(low, high), low * (high / low) ** shares, low + shares * (high - low))
        values = np.repeat(self.low[None], len(shares), axis=0)
        values[:, self.free] = np.where(shares == 1, high, np.clip(inside, low, high))
        if self.grain:
            least, most = np.ceil(self.low / self.grain - 1e-9), np.floor(self.high / self.grain + 1e-9)
            counts = np.clip(np.rint(values / self.grain), least, most)
            return replace(self.argument, values=counts.astype(np.int64) * self.grain)
        return replace(self.argument, values=values)

    def shares_of(self, value: Array) -> Array:
        """Return the share of each free element of `value`. This inverts `at`, except for its rounding."""
        low, high, value = self.low[self.free], self.high[self.free], value[self.free]
        with np.errstate(all="ignore"):
            logarithmic = np.log(value / low) / np.log(high / low)
        return np.where(_is_wide(low, high), logarithmic, (value - low) / (high - low))


class Box:
    """The ranges of some arguments, and the map from the unit cube onto them."""

    def __init__(self, network: Network, ranges: Ranges) -> None:
        if not isinstance(ranges, Mapping) or not ranges:
            raise ValueError(f"ranges must be a dict such as {{'tuner.gamma': (0.1, 3)}}, found {ranges!r}")
        self._ranges = [_checked_range(network, key, bounds) for key, bounds in ranges.items()]
        self._network = network
        self.keys = {each.argument.key: each.argument.block for each in self._ranges}
        self.bounds = {each.argument.key: np.stack([each.low, each.high]) for each in self._ranges}
        self.dimensions = sum(int(each.free.sum()) for each in self._ranges)
        if self.dimensions > MAX_DIMENSIONS:
            raise ValueError(f"a search covers at most {MAX_DIMENSIONS:,} numbers, found {self.dimensions:,}")

    def fit_to(self, network: Network) -> None:
        """Set each range's `grain` to 0, dt or 1, as its block requires. Raise if a block refuses a range."""
        self._ranges = [_with_grain(network, each) for each in self._ranges]

    def points(self, places: Array) -> Points:
        """Return the arguments' values at some places in the unit cube, given one place to a row."""
        shares = np.clip((places - _RIM) / (1 - 2 * _RIM), 0, 1)
        parts = np.split(shares, np.cumsum([each.free.sum() for each in self._ranges]), axis=1)
        return Points.of(each.at(part) for each, part in zip(self._ranges, parts, strict=False))

    def present(self) -> Array:
        """Return the place in the unit cube that is nearest to the loop's present values.

        An argument that has no value, or one of another size, counts as the middle of its bounds.
        """
        shares = []
        for each in self._ranges:
            value = _present(self._network.blocks[each.argument.block], each.argument.path)
            if value is None or np.size(value) not in (1, each.low.size):
                value = (each.low + each.high) / 2
            shares.append(each.shares_of(np.resize(np.asarray(value, float), each.low.shape)))
        return _RIM + (1 - 2 * _RIM) * np.clip(np.nan_to_num(np.concatenate(shares)), 0, 1)


def _present(block: Block, path: Path) -> Any:
    """Return an argument's value. If it is None, as x0 may be, return the block's attribute of that name."""
    value = value_at(block, path)
    return declarations_of(block).equation_data().get(path[0]) if value is None and len(path) == 1 else value


def _is_wide(low: Array, high: Array) -> Any:
    return (low > 0) & (high >= _WIDE * low)


def _checked_range(network: Network, key: str, bounds: Any) -> _Range:
    """Return the range for one key of `ranges`, with its bounds in the argument's shape."""
    block, path = parse_key(network.blocks, key)
    if isinstance(bounds, str) or not np.iterable(bounds) or len(bounds := list(bounds)) != 2:
        raise ValueError(f"the range of {key!r} must be a pair (low, high), found {bounds!r}")
    low, high = (np.asarray(numbers(each, f"the bounds of {key!r}")) for each in bounds)
    own = np.shape(_present(network.blocks[block], path))
    shape = low.shape or high.shape or own
    if {low.shape, high.shape} - {(), shape} or (own and np.prod(own) != np.prod(shape)):
        raise ValueError(
            f"the bounds of {key!r} must be numbers, or arrays of its shape {own or shape}, found the shapes "
            f"{low.shape} and {high.shape}"
        )
    low, high = np.full(shape, low), np.full(shape, high)
    if (low > high).any() or not (low < high).any():
        index = np.unravel_index(np.argmax(low > high), shape)
        where = f" at {list(map(int, index))}; np.minimum and np.maximum order arrays" if low.size > 1 else ""
        raise ValueError(
            f"the range of {key!r} is empty: low must be below high, found {low[index]:g} and "
            f"{high[index]:g}{where}"
        )
    return _Range(Argument(key, block, path, low[None], source="ranges"), low, high)


def _with_grain(network: Network, given: _Range) -> _Range:
    """Return a copy of `given` with the first grain that its block accepts: 0, the sample time, or 1.

    The grain is the spacing of the values that the argument may take. Raise if the block accepts no grain.
    The block is built at both bounds, and at a value between them that is unlikely to be round.
    """
    shares = np.tile([[0], [1], [1 / np.pi]], given.free.sum())
    step, faults = network.blocks[given.argument.block].dt, []
    for grain in (0, step, 1):
        tried = replace(given, grain=grain)
        argument = tried.at(shares)
        try:
            for index in range(len(shares)):
                network.with_values(argument.block, {argument.path: argument.at(index)})
        except (TypeError, ValueError) as error:
            faults.append(error)
            continue
        # Rounding must not hide a bound that the block refuses.
        if np.allclose(argument.values[:2], [given.low, given.high], rtol=1e-9, atol=0):
            return tried
    raise ValueError(f"the range of {given.argument.key!r} has values that its block refuses: {faults[0]}")


class Effort(NamedTuple):
    """How many places a search tries."""

    survey: int  # the number of places that are spread over the cube; a power of two
    population: int  # how many of the best of those then evolve
    generations: int

    @property
    def total(self) -> int:
        """The most places that are tried. A search ends sooner once its population's scores agree."""
        return self.survey + self.population * self.generations


def sobol_places(dimensions: int, count: int, rng: np.random.Generator) -> Array:
    """Return `count` places that fill the cube evenly, from a Sobol sequence."""
    return np.asarray(scipy.stats.qmc.Sobol(dimensions, seed=rng).random(count))


def minimise(score: Score, survey: Array, effort: Effort, rng: np.random.Generator, enough: float) -> Array:
    """Return the place with the least score that was found.

    `score` takes places in the unit cube, one to a row, and `survey` holds the places to start from. A score
    of at most `enough` ends the search.
    """
    scores = score(survey)
    order = np.argsort(scores, kind="stable")[: effort.population]
    if scores[order[0]] <= enough or not effort.generations:
        return np.asarray(survey[order[0]])
    known = [scores[order]]

    def of_columns(places: Array) -> Array:
        # SciPy's first call is for the initial population, whose scores are known already.
        return known.pop() if known else score(places.T)

    found = differential_evolution(
        of_columns,  # type: ignore[arg-type]
        Bounds(np.zeros(survey.shape[1]), np.ones(survey.shape[1])),
        init=survey[order],
        maxiter=effort.generations,
        callback=lambda intermediate_result: intermediate_result.fun <= enough,
        recombination=0.9,
        tol=0,
        atol=1e-5,
        seed=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return np.asarray(found.x)


def logarithm(values: Array) -> Array:
    """Return the logarithm, clipped to ±750. As a score, it makes the search's tolerance a relative one."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(values), -750, 750)
