"""Calling a tuner's `update`, which knows nothing of the options, and holding it to its contract."""

from typing import Any

import numpy as np

from .core.base import Block
from .core.construction import constructor_parameters, options_for_base
from .core.equations import wants
from .core.printing import printable
from .core.symbolic import Array
from .modifications.applying import Memory


def require_known_names(tuner: Block) -> None:
    """Refuse an `update` that asks for what it can't be given."""
    wanted = wants(type(tuner), "update")
    known = [*tuner.outputs, "phi", "eps", "k", "t"]
    if unknown := [name for name in wanted.required if name not in known]:
        raise TypeError(f"update asks for {unknown[0]!r}, but can name only {', '.join(known)}")
    if wanted.clocked.difference(wanted.required):
        raise TypeError("in update, k is the step and t the time; give a gain another name")


def updated(rule: Block, old: Memory, k: int, phi: Array, eps: Array, columns: int) -> Memory:
    """What the rule remembers after one update. The user gave a Θ_0 with so many `columns`."""
    clock = {name: k if name == "k" else k * rule.dt for name in wants(type(rule), "update").clocked}
    try:
        new = rule.update(phi=phi, eps=eps, **old, **clock)
    except ValueError as error:
        if len(phi) > columns and len(error.args) == 1:
            error.args = (
                f"{error}. With input_gain=, phi has {len(phi)} elements and not {columns}: size the rule's "
                "own arrays by theta0, or pass input_gain=None",
            )
        raise
    if not isinstance(new, dict):
        if len(old) > 1:
            raise TypeError(
                f"update must return a dict with the keys {list(old)}, found {type(new).__name__}"
            )
        new = {"theta": new}
    wanted = {name: value.shape for name, value in old.items()}
    found = {name: np.shape(value) for name, value in new.items()}
    if found != wanted:
        raise ValueError(f"update must return the shapes {wanted}, found {found}")
    return dict(new)


def arguments_of_rule(tuner: Block, given: dict[str, Any], theta0: Array) -> dict[str, Any]:
    """What a tuner's own `__init__` was given, with another Θ_0 and no modifications."""
    arguments = {name: value for name, value in given.items() if name not in options_for_base(type(tuner))}
    if "modifications" in arguments:
        arguments["modifications"] = ()
    parameters = constructor_parameters(type(tuner))
    name = "theta0" if "theta0" in parameters else next(iter(parameters))
    if name != "theta0" and not np.array_equal(np.ravel(given.get(name, ())), tuner.theta0.ravel()):
        raise TypeError(
            printable(
                "scale= and input_gain= build the rule for another Θ_0, so the constructor must take theta0, "
                "and hand it on to super().__init__"
            )
        )
    return arguments | {name: theta0}
