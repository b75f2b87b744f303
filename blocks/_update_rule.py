"""Calling a tuner's `update`, which knows nothing of the options, and holding it to its contract."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .core.construction import constructor_parameters, options_for_base
from .core.equations import wants
from .core.symbolic import Array
from .modifications.applying import Memory
from .numerics.tuner_options import OPTIONS

if TYPE_CHECKING:
    from .tuner import TunerBlock


def require_known_names(tuner: "TunerBlock") -> None:
    """Refuse an `update` that asks for what it can't be given."""
    wanted = wants(type(tuner), "update")
    known = [*tuner.outputs, "phi", "eps", "k", "t"]
    if unknown := [name for name in wanted.required if name not in known]:
        raise TypeError(f"update asks for {unknown[0]!r}, but can name only {', '.join(known)}")
    if wanted.clocked.difference(wanted.required):
        raise TypeError("in update, k is the step and t the time; give a gain another name")


def updated(rule: "TunerBlock", old: Memory, k: int, phi: Array, eps: Array) -> Memory:
    """What the rule remembers after one update."""
    clock = {name: k if name == "k" else k * rule.dt for name in wants(type(rule), "update").clocked}
    new = rule.update(phi=phi, eps=eps, **old, **clock)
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


def arguments_of_rule(cls: type, given: dict[str, Any], theta0: Array) -> dict[str, Any]:
    """What a tuner's own `__init__` was given, with another Θ_0 and no modifications."""
    names = list(constructor_parameters(cls))
    first = "theta0" if "theta0" in names else names[0]
    if first in OPTIONS:
        raise TypeError("scale and input_gain need a constructor that takes theta0")
    arguments = {name: value for name, value in given.items() if name not in options_for_base(cls)}
    if "modifications" in given:
        arguments["modifications"] = ()
    return arguments | {first: theta0}
