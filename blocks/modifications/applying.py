"""One update of a tuner, with its modifications around it.

First each modification's `error` changes ε in turn, so that each sees the result of the one before. Then the
rule runs. Then each modification's `adjust` changes the new estimates in turn. `holds` and `adjust` always
see the ε from before any modification changed it.

The update is computed even if a modification holds it, and the tuner chooses between old and new afterwards.
So there is no branch on a signal, and the code can be traced.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.symbolic import Array
from .base import Modification, Update

Memory = dict[str, Array]


def checked_modifications(given: Any, theta0: Array | None) -> tuple[Modification, ...]:
    """Return one modification or several as a tuple. Each must accept the initial estimate, if any."""
    modifications = tuple(given) if isinstance(given, Iterable) else (given,)
    for modification in modifications:
        if not isinstance(modification, Modification):
            raise TypeError(f"modifications must be such as DeadZone(0.1), found {modification!r}")
        if theta0 is not None:
            modification.check(theta0)
    return modifications


def modified(
    modifications: Sequence[Modification],
    rule: Callable[[Array], Memory],
    update: Update,
    estimates: Sequence[str],
    first: Mapping[str, Any],
    columns: int,
) -> tuple[Memory, Any]:
    """Return the tuner's new estimates and memory, and whether a modification holds this update.

    `rule` returns the unmodified update for a prediction error. `first` is the memory to restart from.
    `columns` is the width of Θ without the columns of Λ̂.
    """
    eps, held = update.eps, False
    for modification in modifications:
        eps = _call(modification, "error", eps.shape, update._replace(eps=eps))
        held = np.logical_or(held, _call(modification, "holds", (), update))
    new = rule(eps)
    for modification in modifications:
        adjusted = {name: _adjusted(modification, new[name], update, columns) for name in estimates}
        if modification.restarts:
            # Ignore a change as small as rounding, or an estimate on the edge of its set would restart by
            # chance.
            acted = np.any(np.abs(adjusted["theta"] - new["theta"]) > 1e-12 * np.abs(new["theta"]))
            new |= {name: np.where(acted, first[name], new[name]) for name in first}
        new |= adjusted
    return new, held


def _adjusted(modification: Modification, estimate: Any, update: Update, columns: int) -> Any:
    """Return an estimate after `adjust`. The modification sees Λ̂ only if its `adjusts_input_gain` is True."""
    if columns == len(update.phi) or modification.adjusts_input_gain:
        return _call(modification, "adjust", np.shape(estimate), estimate, update)
    own, gain = estimate[:, :columns], estimate[:, columns:]
    update = update._replace(theta0=update.theta0[:, :columns], phi=update.phi[:columns])
    return np.hstack([_call(modification, "adjust", own.shape, own, update), gain])


def _call(modification: Modification, method: str, shape: tuple[int, ...], *arguments: Any) -> Any:
    """Call a method of a modification, and return its result after checking that it has this shape."""
    value = getattr(modification, method)(*arguments)
    one_number = not shape and np.size(value) == 1
    if value is None or not (np.shape(value) == shape or one_number):
        found = "None" if value is None else f"shape {np.shape(value)}"
        raise ValueError(f"{type(modification).__name__}.{method} must return shape {shape}, found {found}")
    return np.asanyarray(value) if isinstance(value, list | tuple) else value
