"""Which arguments of a running controller may be changed, by `Stepper.set` or in exported C."""

from hotloop.blocks import Block, Kind, SigmaModification

from ..network import (
    Path,
    block_label,
    copies_of,
    fits_while_running,
    naming_block,
    owner_of,
    parse_key,
    ports_of_kind,
    proposals_in,
    value_at,
)
from .controller import Controller


def changeable(controller: Controller, key: str) -> list[tuple[str, Path]]:
    """Return (block's name, path) for the argument at a key such as "tuner.gamma", and for its copies.

    A supervisor holds copies of some of its neighbours' arguments, and those must change with the original.
    Raise if the argument can't be changed without designing the loop again.
    """
    name, path = parse_key(controller.blocks, key)
    block = controller.blocks[name]
    _require_no_part_of_supervision(controller, key, name, path)
    if any(ports_of_kind(block, "output", kind) for kind in (Kind.REFERENCE_STATE, Kind.PREDICTION_ERROR)):
        raise ValueError(
            f"{key!r} can't be changed on its own: the reference model, the filter and the controller's "
            "gains are designed together. Build the loop again"
        )
    return [(name, path), *copies_of(controller.cut.whole, name, path)]


def _require_no_part_of_supervision(controller: Controller, key: str, name: str, path: Path) -> None:
    """Raise if changing this argument would invalidate what a supervisor has learnt."""
    block, proposals = controller.blocks[name], proposals_in(controller)
    if name in proposals:
        raise ValueError(
            f"{key!r} can't be changed while it runs: a supervisor is designed together with its tuner, and "
            "what it has learnt is measured in its scales. It follows the tuner's bounds and the observer, "
            "so change those there. For anything else, build the loop again"
        )
    if name not in map(owner_of, proposals.values()):
        return
    if path[0] == "theta0":
        raise ValueError(
            f"{key!r} can't be changed while it runs: in a supervised loop it is the nominal gains, and all "
            "that the supervisor has learnt is measured from them. Build the loop with it"
        )
    if path[0] == "modifications" and isinstance(value_at(block, path[:-1]), SigmaModification):
        raise ValueError(
            f"{key!r} can't be changed while it runs: it is the leak by which the tuner hands over to its "
            "supervisor"
        )


def require_same_layout(key: str, name: str, old: Block, new: Block) -> None:
    """Raise unless the new block can take over the old one's wires and state. The error blames `key`."""
    with naming_block(name, old):
        fits = fits_while_running(name, old, new)
    if not fits:
        raise ValueError(
            f"{key!r} can't take this value while it runs, since {block_label(name, old)} would have other "
            "ports or states. Build the loop with it"
        )
