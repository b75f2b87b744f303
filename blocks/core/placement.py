"""A block's placement: what the network that holds the block has told it.

A block that a user builds has the default `Placement`. Checking a diagram copies each block, and gives the
copy its own. A placement is immutable, so later copies of that block share it.

These are functions, and not methods of `Block`, because a user's subclass may already use any public name.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar

AnyBlock = TypeVar("AnyBlock", bound="Placed")

# The attributes in which released pickles hold a placement, and the field that each one is now.
_RELEASED_ATTRIBUTES = {
    "_shapes": "shapes",
    "_placed_every": "every",
    "_noise_name": "noise_name",
    "_read_early": "read_early",
}


@dataclass(frozen=True)
class Placement:
    """How a block is wired and scheduled in one network."""

    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # the shape of each port, as wired
    every: int = 1  # the block runs once in this many steps of the network
    noise_name: str = ""  # the name that seeds the block's noise, if that isn't its path in the diagram
    # Outputs that the network reads from the state before it calls the block, to break an algebraic loop.
    read_early: frozenset[str] = frozenset()
    # After this step of its own, the block is at rest: see `Equations`. Only a test of settling sets it.
    rests_after: int | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Sharing is safe, and saves time, since every check of a diagram copies every block.
        return self


class Placed(Protocol):
    """What these functions need of a block."""

    _dt: float | None
    _network_placement: Placement

    @property
    def dt(self) -> float: ...
    def _set_sample_time(self, dt: float) -> None: ...


def placement_of(block: Placed) -> Placement:
    """Return a block's placement."""
    return block._network_placement


def update_placement(block: Placed, **fields: Any) -> None:
    """Set some fields of a block's placement, in place. The block must be the caller's own copy."""
    block._network_placement = replace(block._network_placement, **fields)


def placed_like(block: AnyBlock, other: Placed) -> AnyBlock:
    """Give `block` the sample time and the placement of `other`, in place, and return it.

    The block can then stand in for `other` in its network. It must be the caller's own copy.
    """
    block._set_sample_time(other.dt)
    block._network_placement = other._network_placement
    return block


def named_like(block: Any, other: Any) -> None:
    """Give `block` the name of `other`, in place. It must be the caller's own copy."""
    block._name = other._name


def placement_key(block: Placed) -> Hashable:
    """Return a block's sample time and placement in a hashable form, to compare two blocks by."""
    placement = placement_of(block)
    schedule = placement.every, placement.read_early, placement.rests_after
    return block._dt, tuple(placement.shapes.items()), placement.noise_name, *schedule


def with_placement_migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a block's pickled state in today's form.

    Earlier releases kept the fields of a `Placement` in separate attributes, which are gathered here.
    """
    if state.keys().isdisjoint(_RELEASED_ATTRIBUTES):
        return state
    # A name in `_own` was set by the block's constructor, so it is the user's and means something else.
    old_names = [name for name in _RELEASED_ATTRIBUTES if name in state and name not in state["_own"]]
    if not old_names:
        return state
    placement = Placement(**{_RELEASED_ATTRIBUTES[name]: state[name] for name in old_names})
    rest = {name: value for name, value in state.items() if name not in old_names}
    return rest | {"_network_placement": placement}
