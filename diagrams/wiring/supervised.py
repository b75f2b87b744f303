"""Keeping a supervisor and the blocks around it fitted to one another.

A supervisor needs its tuner to leak, and it holds copies of the tuner's bounds and of the observer. When one
of those blocks is replaced, the others are changed to match, so that the loop stays supervised.
"""

import warnings
from typing import Any

import numpy as np

from hotloop.blocks import (
    BallProjection,
    Block,
    BoxProjection,
    Kind,
    Modification,
    Role,
    SigmaModification,
    Supervisor,
    TunerBlock,
)
from hotloop.blocks.core.declarations import role_of
from hotloop.blocks.observer import is_linear_observer
from hotloop.blocks.tuner import options_of

from .wires import Blocks, End, Wires, ports_of_kind


def supervision_changes(old: Blocks, blocks: Blocks, wires: Wires, changed: list[str]) -> Blocks:
    """Return the supervisors and tuners that must change, now that the blocks at some paths have."""

    def is_new(path: str | None) -> bool:
        return path is not None and any(path == each or path.startswith(f"{each}/") for each in changed)

    found: dict[str, Block] = {}
    for name, supervisor in blocks.items():
        if not isinstance(supervisor, Supervisor):
            continue
        copies: dict[str, Any] = {}
        tuner = _feeding(wires, name, "proposal")
        if tuner is not None and (is_new(tuner) or is_new(name)):
            bare = _without_leak(blocks[tuner], old.get(name)) if is_new(name) else blocks[tuner]
            found[tuner] = fitted_tuner(bare, supervisor, old.get(tuner))
            if is_new(tuner):
                copies |= copies_of_tuner(found[tuner])
        filter_ = _feeding(wires, name, "eps")
        observer = _observer_before(name, blocks, wires)
        if observer is not None and (is_new(observer) or is_new(filter_)):
            copies |= copies_of_observer(blocks[observer], blocks.get(filter_ or ""))
        if copies:
            found[name] = supervisor.with_arguments(**copies)
    return {path: block.at_sample_time(blocks[path].dt) for path, block in found.items()}


def fitted_tuner(tuner: Block, supervisor: Supervisor, predecessor: Block | None = None) -> Block:
    """Return a tuner with the leak that a supervisor needs, and its predecessor's scale if it has none."""
    if not isinstance(tuner, TunerBlock):
        warnings.warn(
            f"a supervised tuner must leak towards its initial estimate, by {supervisor.tuner_leak:.3g} of "
            f"the difference at each step. That can be added only to a TunerBlock, so see that "
            f"{type(tuner).__name__} does it",
            stacklevel=2,
        )
        return tuner
    scale = options_of(predecessor).scale
    if options_of(tuner).scale is None and scale is not None and "scale" in tuner.arguments:
        tuner = tuner.with_arguments(scale=scale)
    leak = _leak_for(supervisor)
    if leak_of(tuner) < leak.sigma:
        tuner = tuner.with_arguments(modifications=[*_given_modifications(tuner), leak])
    if leak_of(tuner) < leak.sigma:
        raise TypeError(
            f"a supervised tuner must take a SigmaModification, but {type(tuner).__name__} drops its "
            "argument 'modifications'. Hand that on to super().__init__"
        )
    return tuner


def copies_of_tuner(tuner: Block) -> dict[str, Any]:
    """Return the arguments of a supervisor that keep the estimates within its tuner's bounds."""
    bounds = options_of(tuner).input_gain
    if not isinstance(tuner, TunerBlock) or bounds is None:
        return {}
    projections = [each for each in tuner.modifications if isinstance(each, BoxProjection | BallProjection)]
    return {"input_gain": tuple(bounds.squeeze().tolist()), "projections": projections or None}


def copies_of_observer(observer: Block | None, filter_: Block | None) -> dict[str, Any]:
    """Return the arguments that tell a supervisor of an observer. Another kind of observer is ignored."""
    if not is_linear_observer(observer):
        return {"observer": None, "B_inverse": None}
    is_ours = filter_ is not None and role_of(filter_) is Role.FILTER
    return {"observer": observer, "B_inverse": filter_.B_inverse if filter_ and is_ours else None}


def leak_of(tuner: TunerBlock) -> float:
    """Return the largest σ of a tuner's `SigmaModification`s, or 0."""
    return max((each.sigma for each in tuner.modifications if isinstance(each, SigmaModification)), default=0)


def _leak_for(supervisor: Supervisor) -> SigmaModification:
    return SigmaModification(float(f"{supervisor.tuner_leak:.3g}"))  # rounded, since it is printed


def _without_leak(tuner: Block, supervisor: Block | None) -> Block:
    """Return a tuner without the leak that it was given for a supervisor."""
    if not isinstance(tuner, TunerBlock) or not isinstance(supervisor, Supervisor):
        return tuner
    others = [each for each in _given_modifications(tuner) if each != _leak_for(supervisor)]
    return tuner.with_arguments(modifications=others)


def _given_modifications(tuner: TunerBlock) -> list[Modification]:
    """Return the modifications in a tuner's arguments. Its constructor may add others."""
    given = tuner.arguments["modifications"] or ()
    return list(given) if np.iterable(given) else [given]


def _feeding(wires: Wires, name: str, port: str) -> str | None:
    source = wires.get(End(name, port))
    return None if source is None else source.block


def _observer_before(supervisor: str, blocks: Blocks, wires: Wires) -> str | None:
    """Return the block that makes the state in a supervisor's tracking error from a measured output."""
    name, visited = _feeding(wires, supervisor, "e"), set()
    while name is not None and name not in visited:
        if ports_of_kind(blocks[name], "input", Kind.OUTPUT):
            return name
        visited.add(name)
        states = ports_of_kind(blocks[name], "input", Kind.STATE)
        name = _feeding(wires, name, states[0]) if states else None
    return None
