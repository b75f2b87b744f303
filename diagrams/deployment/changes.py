"""Changing a block's arguments while its controller is running."""

from collections.abc import Mapping
from typing import Any

from hotloop.blocks import Block, Kind, SigmaModification
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.placement import placed_like

from ..wiring.arguments import Path, parse_key, value_at, with_values_at
from ..wiring.network import label, naming_block
from ..wiring.supervised import copies_of, proposals_in
from ..wiring.wires import owner_of, ports_of_kind
from .controller import Controller


def changeable(controller: Controller, key: str) -> list[tuple[str, Path]]:
    """Return the block and the path that a key such as "tuner.gamma" names, and those of its copies.

    Raise if the argument can't be changed on its own.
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
    """Refuse an argument that a supervisor's states are built on."""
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


def rebuilt(name: str, old: Block, changes: Mapping[Path, Any]) -> Block:
    """Return a block with other arguments, sized and timed as the old one. The values may hold symbols."""
    with naming_block(name, old):
        block: Block = placed_like(with_values_at(old, changes), old)
    return block


def require_same_layout(key: str, name: str, old: Block, new: Block) -> None:
    """Raise if the new block couldn't take over the old one's wires and state."""
    with naming_block(name, old):
        before, after = map(_layout, (old, new))
    if before != after:
        raise ValueError(
            f"{key!r} can't take this value while it runs, since {label(name, old)} would have other ports "
            "or states. Build the loop with it"
        )


def _layout(block: Block) -> tuple[dict[str, bool], dict[str, tuple[int, ...]]]:
    """Return whether each port fits its wire, and the shape of each state."""
    fits = {}
    for name, port in {**block.inputs, **block.outputs}.items():
        sizes = zip(port.shape or (), block.shape_of(name), strict=False)
        fits[name] = all(isinstance(size, str) or size == wired for size, wired in sizes)
    return fits, {name: value.shape for name, value in Equations(block, 0).initial.items()}
