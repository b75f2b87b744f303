"""Finding a loop's supervisors, and the arguments of other blocks that they hold copies of."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from hotloop.blocks import BallProjection, BoxProjection, Kind, Role, TunerBlock
from hotloop.blocks.core.declarations import role_of

from ..wiring.arguments import Path, parse_key, value_at
from ..wiring.network import Network, owner_of
from ..wiring.parts import is_observer, loops_of
from ..wiring.wires import ports_of_kind

T = TypeVar("T")


def proposals_in(network: Network) -> dict[str, str]:
    """Return the signal by which each supervisor gets its tuner's estimates, by the supervisor's name."""
    return {
        name: network.sources[name][port]
        for name, block in network.blocks.items()
        if role_of(block) is Role.SUPERVISOR
        for port in ports_of_kind(block, "input", Kind.PARAMETERS)
    }


def copies_of(network: Network, name: str, path: Path) -> list[tuple[str, Path]]:
    """Return each supervisor that holds a copy of a block's argument, and the path to that copy.

    A supervisor copies its tuner's bounds and the loop's observer. Whatever changes one of those must change
    the copy too, or the bounds wouldn't reach the controller, and the supervisor would misread the observer.
    """
    found = []
    for supervisor, proposal in proposals_in(network).items():
        if name == owner_of(proposal):
            copy = _path_of_bounds(network, supervisor, name, path)
        else:
            copy = ("observer", *path) if name in _observers_of(network, supervisor) else None
        if copy is not None and network.blocks[supervisor].arguments.get(copy[0]) is not None:
            found.append((supervisor, copy))
    return found


def with_copies(network: Network, values: Mapping[str, T]) -> dict[str, T]:
    """Return values by "block.argument", with the same for each supervisor's copy that isn't among them."""
    found = dict(values)
    for key, value in values.items():
        for supervisor, path in copies_of(network, *parse_key(network.blocks, key)):
            found.setdefault(".".join([supervisor, *path]), value)
    return found


def _path_of_bounds(network: Network, supervisor: str, name: str, path: Path) -> Path | None:
    """Return where a supervisor keeps an argument of its tuner, or None if that isn't one of the bounds."""
    tuner = network.blocks[name]
    if path[0] == "input_gain":
        return path
    if path[0] != "modifications" or not isinstance(tuner, TunerBlock):
        return None
    projections = [each for each in tuner.modifications if isinstance(each, BoxProjection | BallProjection)]
    copies = network.blocks[supervisor].arguments.get("projections")
    if not isinstance(copies, list | tuple) or len(copies) != len(projections):
        return None
    changed = value_at(tuner, path[:2])
    for index, projection in enumerate(projections):
        if projection is changed:
            return ("projections", str(index), *path[2:])
    return None


def _observers_of(network: Network, supervisor: str) -> Iterable[str]:
    """Return the observers on the way from the plant to a supervisor's tracking error."""
    taken = network.sources[supervisor].values()
    measuring = [
        owner_of(each) for parts in loops_of(network) if parts.error in taken for each in parts.measured
    ]
    return [name for name in measuring if name in network.blocks and is_observer(network.blocks[name])]
