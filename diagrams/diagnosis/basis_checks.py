"""Checks of the paper's assumptions on the basis functions.

The functions must vanish at the origin, be globally Lipschitz, and span the plant's nonlinearity. The first
is tested directly. For the other two, samples can refute the assumption but can't prove it. So those hold
only if the traced formulas show it, and are "unknown" if the samples merely find no fault. The samples come
from a fixed seed, so a diagnosis is repeatable.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.numerics.basis import BasisFunction, evaluate_basis

from ..compiler import Graph, TraceError, as_table, lipschitz_bound, trace_function
from ..results import Check

Functions = tuple[BasisFunction, ...]
_RADII = 10.0 ** np.arange(-3, 7)
_SAMPLES = 60  # at each radius


class BasisChecks:
    """The checks of the basis functions that the controller knows, for a state of size n."""

    def __init__(self, known: Functions, n: int) -> None:
        self._known, self._n = known, n
        self._graph = Graph()
        self._inputs = [self._graph.leaf("input") for _ in range(n)]
        self._rng = np.random.default_rng(0)
        self.size = len(self._values(known, np.ones((1, n)))[0])
        self._nodes = self._traced(known)

    def zero_at_origin(self) -> Check:
        """Return the check that f(0) = 0, to rounding."""
        at_origin = np.abs(self._values(self._known, np.zeros((1, self._n))))[0]
        nearby = np.abs(self._values(self._known, np.eye(self._n) / 2))
        rounding = 1e-15 * np.max(nearby, axis=0, where=np.isfinite(nearby), initial=0)
        largest = float(at_origin.max(initial=0))
        return Check(
            "holds" if (at_origin <= rounding).all() else "fails",
            largest,
            f"the largest |f_i(0)| is {largest:.3g}",
        )

    def lipschitz(self) -> Check:
        """Return the check that each f_i is globally Lipschitz.

        It holds if the formulas bound the slope. It fails if the sampled slope isn't finite, or keeps growing
        with the radius.
        """
        if not self._known:
            return Check("holds", 0.0, "there are no basis functions")
        slopes = [self._steepest(radius) for radius in _RADII]
        near, far = float(np.max(slopes[:5])), float(np.max(slopes))
        bound = np.inf
        if self._nodes is not None:
            bound = max(lipschitz_bound(self._graph, node) for node in self._nodes)
        if np.isfinite(bound):
            far = max(filter(np.isfinite, slopes), default=bound)  # exp may overflow on the way to a sigmoid
            return Check("holds", far, f"sampled estimate {far:.3g}; the formulas bound it by {bound:.3g}")
        # A slope that rises once and then levels off, as past a dead band, doesn't count as growing.
        still_growing = slopes[-1] > 1.5 * slopes[-2] > 2.25 * slopes[-3] > 0
        if not np.isfinite(far) or (far > 100 * near and still_growing):
            return Check(
                "fails",
                far,
                f"the sampled estimate grows from {near:.3g} within ‖x‖ ≈ 10 to {far:.3g} within 1e6",
            )
        return Check("unknown", far, f"sampled estimate {far:.3g}, but samples prove no bound")

    def span(self, true: Functions, weights: Array | None, m: int) -> tuple[Check, Array | None]:
        """Return the check that the known functions span the plant's nonlinearity, and their weights.

        The plant's nonlinearity is `weights` times the functions `true`, and has m rows. The returned weights
        express it in the known functions. They are None if no fit was found.
        """
        if weights is None:
            return Check("holds", 0.0, "the plant is linear"), np.zeros((m, self.size))
        own = self._traced(true)
        if own is not None and self._nodes is not None:
            # Both sets are traced on one graph, where equal formulas get the same node.
            used = np.count_nonzero(weights, axis=0).tolist()
            if all(node in self._nodes for node, is_used in zip(own, used, strict=True) if is_used):
                places = [
                    [i == self._nodes.index(node) if node in self._nodes else 0 for i in range(self.size)]
                    for node in own
                ]
                check = Check("holds", 0.0, "the controller knows each of the plant's functions")
                return check, weights @ np.array(places, float)
        points = np.vstack([self._points(radius, _SAMPLES + self.size) for radius in _RADII[1:5]])
        wanted, offered = self._values(true, points) @ weights.T, self._values(self._known, points)
        if not (np.isfinite(wanted).all() and np.isfinite(offered).all()):
            return Check("unknown", None, "the functions aren't finite at the sampled states"), None
        fit = np.linalg.lstsq(offered, wanted)[0]
        residual = float(np.linalg.norm(offered @ fit - wanted) / (np.linalg.norm(wanted) or 1))
        if residual > 1e-8:
            detail = f"the known functions miss {100 * residual:.3g} % of the plant's on samples"
            return Check("fails", residual, detail), None
        detail = "the known functions fit the plant's on samples, which proves nothing"
        return Check("unknown", residual, detail), np.asarray(fit.T, float)

    def _points(self, radius: float, count: int) -> Array:
        """Return random states, one to a row, whose norms are about `radius`."""
        return np.asarray(radius * self._rng.normal(size=(count, self._n)) / np.sqrt(self._n))

    def _values(self, functions: Functions, points: Array) -> Array:
        """Return a row of the functions' values for each point.

        A row is NaN where a function raises ArithmeticError or ValueError.
        """
        if not functions:
            return np.zeros((len(points), 0))
        rows = [_or_none(lambda x=x: evaluate_basis(functions, as_signal(x))) for x in points]  # type: ignore[misc]
        size = next((len(row) for row in rows if row is not None), getattr(self, "size", 1))
        return np.array([np.full(size, np.nan) if row is None else row for row in rows])

    def _steepest(self, radius: float) -> float:
        """Return the largest slope of any known function, sampled at states of about this norm."""
        points, steps = self._points(radius, _SAMPLES), self._points(1e-4 * min(radius, 1), _SAMPLES)
        values = (
            partial(self._values, self._known)
            if self._nodes is None
            else partial(self._traced_values, self._nodes)
        )
        rises = np.abs(values(points + steps) - values(points)).max(axis=1)
        return float(np.max(np.where(np.isfinite(rises), rises, np.inf) / np.linalg.norm(steps, axis=1)))

    def _traced(self, functions: Functions) -> list[int] | None:
        """Return the functions' nodes, or None if they can't be traced or the trace disagrees with them."""
        if not functions:
            return []
        try:
            nodes = trace_function(partial(evaluate_basis, functions), self._graph, self._inputs)
        except TraceError:
            return None
        points = self._points(1, 5)
        agrees = np.allclose(
            self._traced_values(nodes, points), self._values(functions, points), 1e-12, 1e-14
        )
        return nodes if agrees else None

    def _traced_values(self, nodes: list[int], points: Array) -> Array:
        """Return the same table as `_values`, computed from traced nodes for all points together."""
        values = self._graph.evaluator(nodes)(dict(zip(self._inputs, points.T, strict=True)))
        return as_table(values, len(points)).T


def _or_none(evaluate: Callable[[], Array]) -> Array | None:
    try:
        return evaluate()
    except (ArithmeticError, ValueError):  # math.exp and math.sqrt raise these far from the states of a run.
        return None
