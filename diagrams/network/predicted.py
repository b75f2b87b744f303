"""Keeping a predictor's copies of the reference model and of the regressor up to date."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hotloop.blocks import Block, Regressor
from hotloop.blocks.predictor import predicts

from .loops import loops_of
from .network import Network
from .wires import owner_of


def predictor_changes(network: Network, is_new: Callable[[str], bool]) -> dict[str, Block]:
    """Return a new version of each predictor whose reference model or regressor was replaced, by name.

    `is_new` tells whether the block of a name was. The network may be unchecked.
    """
    found: dict[str, Block] = {}
    for loop in loops_of(network):
        for name in loop.learning_blocks:
            predictor = network.blocks[name]
            if not predicts(predictor):
                continue
            copies: dict[str, Any] = {}
            if is_new(loop.reference_model):
                for matrix in ("A_m", "B_m"):
                    value = getattr(network.blocks[loop.reference_model], matrix, None)
                    if np.shape(value) == np.shape(getattr(predictor, matrix)):
                        copies[matrix] = value
            regressor = regressor_of(network, name)
            if regressor is not None and is_new(regressor):
                block = network.blocks[regressor]
                copies["regressor"] = block.with_arguments() if type(block) is Regressor else None
            if copies:
                found[name] = predictor.with_arguments(**copies)
    return found


def regressor_of(network: Network, predictor: str) -> str | None:
    """Return the block where a predictor's φ begins, before any hidden layer, or None if it has no wire."""
    seen, name = set(), predictor
    while name not in seen and "phi" in network.sources[name]:
        seen.add(name)
        name = owner_of(network.sources[name]["phi"])
    return None if name == predictor else name
