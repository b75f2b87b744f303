"""Other arguments for a block of a controller that is running."""

from collections.abc import Mapping
from typing import Any

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.equations import Equations

from ..wiring.arguments import Path, parse_key, with_values
from ..wiring.network import Network, blaming, label
from ..wiring.wires import ports_of_kind


def changeable(network: Network, key: str) -> tuple[str, Path]:
    """The block that a key such as "tuner.gamma" names, and the path to its argument."""
    name, path = parse_key(network.blocks, key)
    block = network.blocks[name]
    if any(ports_of_kind(block, "output", kind) for kind in (Kind.REFERENCE_STATE, Kind.PREDICTION_ERROR)):
        raise ValueError(
            f"{key!r} can't be changed on its own: the reference model, the filter and the controller's "
            "gains are designed together. Build the loop again"
        )
    return name, path


def rebuilt(name: str, old: Block, changes: Mapping[Path, Any]) -> Block:
    """A block with other arguments, which may hold symbols, in the old one's place."""
    with blaming(name, old):
        block: Block = with_values(old, changes)
        block._take_place_of(old)
    return block


def require_same_layout(key: str, name: str, old: Block, new: Block) -> None:
    """Refuse a block that couldn't take over another's wires and state."""
    with blaming(name, old):
        before, after = map(_layout, (old, new))
    if before != after:
        raise ValueError(
            f"{key!r} can't take this value while it runs, since {label(name, old)} would have other ports "
            "or states. Build the loop with it"
        )


def _layout(block: Block) -> tuple[dict[str, bool], dict[str, tuple[int, ...]]]:
    """Whether each port fits its wire, and the shape of each state."""
    fits = {}
    for name, port in {**block.inputs, **block.outputs}.items():
        sizes = zip(port.shape or (), block.shape_of(name), strict=False)
        fits[name] = all(isinstance(size, str) or size == wired for size, wired in sizes)
    return fits, {name: value.shape for name, value in Equations(block, 0).initial.items()}
