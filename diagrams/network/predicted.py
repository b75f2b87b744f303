"""Keeping a predictor's copies of the reference model and of the regressor up to date."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hotloop.blocks import Block, Regressor
from hotloop.blocks.hedge import Detour
from hotloop.blocks.predictor import predicts

from .loops import loops_of
from .network import Network
from .wires import owner_of


def predictor_changes(network: Network, is_new: Callable[[str], bool]) -> dict[str, Block]:
    """Return a new version of each block whose copy of a reference model or regressor is stale, by name.

    Those are a predictor and a `Detour`. `is_new` tells whether the block of a name was replaced. The network
    may be unchecked.
    """
    found: dict[str, Block] = {}
    for loop in loops_of(network):
        predictors = [name for name in loop.learning_blocks if predicts(network.blocks[name])]
        for name, block in network.blocks.items():
            feeders = map(owner_of, network.sources[name].values())
            is_detour = isinstance(block, Detour) and any(each in predictors for each in feeders)
            copies: dict[str, Any] = {}
            if (name in predictors or is_detour) and is_new(loop.reference_model):
                copies |= _matrices_of(network.blocks[loop.reference_model], block)
            source = regressor_of(network, name) if name in predictors else None
            if source is not None and is_new(source):
                regressor = network.blocks[source]
                copies["regressor"] = regressor.with_arguments() if type(regressor) is Regressor else None
            if copies:
                found[name] = block.with_arguments(**copies)
    return found


def _matrices_of(reference: Block, holder: Block) -> dict[str, Any]:
    """Return those matrices of a reference model that `holder` takes as arguments, if their shapes fit."""
    matrices: dict[str, Any] = {
        name: getattr(reference, name, None) for name in ("A_m", "B_m", "B_h") if name in holder.arguments
    }
    return {name: value for name, value in matrices.items() if np.shape(value) == getattr(holder, name).shape}


def regressor_of(network: Network, predictor: str) -> str | None:
    """Return the block where a predictor's φ begins, before any hidden layer, or None if it has no wire."""
    seen, name = set(), predictor
    while name not in seen and "phi" in network.sources[name]:
        seen.add(name)
        name = owner_of(network.sources[name]["phi"])
    return None if name == predictor else name
