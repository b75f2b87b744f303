"""Finding supervisors, and keeping each of them and the blocks around it fitted to one another.

A supervisor needs its tuner to leak, and it holds copies of the tuner's bounds and of the observer. When one
of those blocks is changed, the others are changed to match, so that the loop stays supervised.
"""

import warnings
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from hotloop.blocks import (
    Block,
    FixedGains,
    Kind,
    Modification,
    Role,
    SigmaModification,
    Supervisor,
    TunerBlock,
)
from hotloop.blocks.core.declarations import role_of
from hotloop.blocks.observer import is_linear_observer
from hotloop.blocks.predictor import predicts
from hotloop.blocks.supervisor import Projection
from hotloop.blocks.tuner import options_of

from .arguments import Path, parse_key, value_at
from .loops import observer_before, unchecked_network
from .network import Network
from .predicted import predictor_changes, regressor_of
from .roles import LoopBlocks, is_supervisor
from .wires import Blocks, Wires, owner_of, ports_of_kind

T = TypeVar("T")


# Finding them.


def supervised_blocks(network: Network) -> set[str]:
    """Return the supervisors, their tuners and any blocks between the two. No proof covers any of them."""
    supervisors = [name for name, block in network.blocks.items() if is_supervisor(block)]
    found, waiting = set(), list(supervisors)
    while waiting:
        name = waiting.pop()
        if name in found:
            continue
        found.add(name)
        if not isinstance(network.blocks[name], TunerBlock):  # such as a delay on the way from the tuner
            sources = network.sources[name].values()
            waiting += [owner_of(each) for each in sources if network.signals[each].kind is Kind.PARAMETERS]
    return found


def proposals_in(network: Network) -> dict[str, str]:
    """Return the signal by which each supervisor gets its tuner's estimates, by the supervisor's name."""
    return {
        name: network.sources[name][port]
        for name, block in network.blocks.items()
        if is_supervisor(block)
        for port in ports_of_kind(block, "input", Kind.PARAMETERS)
    }


# When a block is replaced.


def supervision_changes(old: Blocks, blocks: Blocks, wires: Wires, changed: list[str]) -> Blocks:
    """Return new versions of the supervisors, tuners and predictors that must follow a replacement, by path.

    `old` and `blocks` are the flat blocks before and after the replacement, and `wires` are the wires after
    it. `changed` lists the paths of the blocks and subsystems that were replaced.
    """

    def is_new(path: str | None) -> bool:
        return path is not None and any(path == each or path.startswith(f"{each}/") for each in changed)

    supervisors = {name: block for name, block in blocks.items() if isinstance(block, Supervisor)}
    if not supervisors and not any(map(predicts, blocks.values())):
        return {}
    network = unchecked_network(blocks, wires)
    found = predictor_changes(network, is_new)
    for name, supervisor in supervisors.items():
        feeders = {port: owner_of(signal) for port, signal in network.sources[name].items()}
        tuner, filter_ = feeders.get("proposal"), feeders.get("eps")
        observer = _observer_of(network, name)
        copies: dict[str, Any] = {}
        if tuner is not None and (is_new(tuner) or is_new(name)):
            bare = _without_leak(blocks[tuner], old.get(name)) if is_new(name) else blocks[tuner]
            found[tuner] = fitted_tuner(bare, supervisor, old.get(tuner))
            if is_new(tuner):
                copies |= copies_of_tuner(found[tuner])
        if observer is not None and (is_new(observer) or is_new(filter_)):
            copies |= copies_of_observer(blocks[observer], None if filter_ is None else blocks[filter_])
        if copies:
            found[name] = supervisor.with_arguments(**copies)
    return {path: block.at_sample_time(blocks[path].dt) for path, block in found.items()}


def fitted_tuner(tuner: Block, supervisor: Supervisor, predecessor: Block | None = None) -> Block:
    """Return a copy of `tuner` with the `SigmaModification` that `supervisor` needs added to it.

    If the tuner has no scale, it takes that of `predecessor`, the tuner that it replaces. A block that isn't
    a `TunerBlock` is returned as it is, with a warning.

    A tuner that needs neither a larger σ nor a scale is returned as it is.
    """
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
    """Return a supervisor's arguments `input_gain` and `projections`, copied from its tuner.

    Return {} unless the tuner is a `TunerBlock` that has an `input_gain`.
    """
    bounds = options_of(tuner).input_gain
    if not isinstance(tuner, TunerBlock) or bounds is None:
        return {}
    return {"input_gain": tuple(bounds.squeeze().tolist()), "projections": _projections_of(tuner) or None}


def copies_of_observer(observer: Block | None, filter_: Block | None) -> dict[str, Any]:
    """Return the arguments that give a supervisor its copies of the observer and of the filter's B⁺.

    Both are None unless the observer is hotloop's linear one.
    """
    if not is_linear_observer(observer):
        return {"observer": None, "B_inverse": None}
    is_ours = filter_ is not None and role_of(filter_) is Role.FILTER
    return {"observer": observer, "B_inverse": filter_.B_inverse if filter_ and is_ours else None}


def leak_of(tuner: TunerBlock | None) -> float:
    """Return the largest σ of a tuner's `SigmaModification`s. Return 0 if it has none, or is None."""
    modifications = () if tuner is None else tuner.modifications
    return max((each.sigma for each in modifications if isinstance(each, SigmaModification)), default=0)


def lacks_leak(loop: LoopBlocks) -> bool:
    """Return True if a supervised loop's tuner adapts, and its σ is below 90 % of `tuner_leak`."""
    if loop.supervisor is None or loop.tuner is None or isinstance(loop.tuner, FixedGains):
        return False
    return bool(leak_of(loop.tuner) < 0.9 * loop.supervisor.tuner_leak)


def _leak_for(supervisor: Supervisor) -> SigmaModification:
    return SigmaModification(float(f"{supervisor.tuner_leak:.3g}"))  # rounded, since it is printed


def _without_leak(tuner: Block, supervisor: Block | None) -> Block:
    """Return a copy of `tuner` without the modification `_leak_for(supervisor)`.

    Return `tuner` itself unless it is a `TunerBlock` and `supervisor` is a `Supervisor`.
    """
    if not isinstance(tuner, TunerBlock) or not isinstance(supervisor, Supervisor):
        return tuner
    others = [each for each in _given_modifications(tuner) if each != _leak_for(supervisor)]
    return tuner.with_arguments(modifications=others)


def _given_modifications(tuner: TunerBlock) -> list[Modification]:
    """Return the modifications in a tuner's arguments. Its constructor may add others."""
    given = tuner.arguments["modifications"] or ()
    return list(given) if np.iterable(given) else [given]


# When one argument is changed, by a study or on a rig.


def copies_of(network: Network, name: str, path: Path) -> list[tuple[str, Path]]:
    """Return each supervisor or predictor that holds a copy of a block's argument, and the path to that copy.

    A supervisor copies its tuner's bounds and the loop's observer. Whatever changes one of those must change
    the copy too, or the bounds wouldn't reach the controller, and the supervisor would misread the observer.
    A predictor copies the regressor.
    """
    found = [
        (other, ("regressor", *path))
        for other, block in network.blocks.items()
        if predicts(block) and block.regressor is not None and regressor_of(network, other) == name
    ]
    for supervisor, proposal in proposals_in(network).items():
        if name == owner_of(proposal):
            copy = _path_of_bounds(network, supervisor, name, path)
        elif name == _observer_of(network, supervisor):
            copy = ("observer", *path)
        else:
            copy = None
        if copy is not None and network.blocks[supervisor].arguments.get(copy[0]) is not None:
            found.append((supervisor, copy))
    return found


def with_copies(network: Network, values: Mapping[str, T]) -> dict[str, T]:
    """Return a copy of `values`, keyed by "block.argument", plus a key for each supervisor's copy.

    A new key gets the value of the argument that it copies. A key that is in `values` keeps its own.
    """
    found = dict(values)
    for key, value in values.items():
        for supervisor, path in copies_of(network, *parse_key(network.blocks, key)):
            found.setdefault(".".join([supervisor, *path]), value)
    return found


def _path_of_bounds(network: Network, supervisor: str, name: str, path: Path) -> Path | None:
    """Return the path to a supervisor's copy of the argument at `path` in the tuner called `name`.

    Return None unless that argument is one of the bounds: `input_gain`, or a part of a projection.
    """
    tuner = network.blocks[name]
    if path[0] == "input_gain":
        return path
    if path[0] != "modifications" or not isinstance(tuner, TunerBlock):
        return None
    projections = _projections_of(tuner)
    copies = network.blocks[supervisor].arguments.get("projections")
    if not isinstance(copies, list | tuple) or len(copies) != len(projections):
        return None
    changed = value_at(tuner, path[:2])
    for index, projection in enumerate(projections):
        if projection is changed:
            return ("projections", str(index), *path[2:])
    return None


def _projections_of(tuner: TunerBlock) -> list[Projection]:
    return [each for each in tuner.modifications if isinstance(each, Projection)]


def _observer_of(network: Network, supervisor: str) -> str | None:
    """Return the observer on the way from the plant to a supervisor's tracking error, or None."""
    return observer_before(network, network.sources[supervisor].get("e"))
