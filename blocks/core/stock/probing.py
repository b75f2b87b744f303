"""Trying out copies of a stock block at step 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bdsim import blocks

from ..symbolic import Array
from . import internals, kinds
from .values import as_in_bdsim, type_on_wire


def output_types(block: Any, inputs: list[Any]) -> list[type] | None:
    """The types that plain bdsim has at a block's outputs, or None if the block fails on these inputs."""
    block = internals.detached(block)
    try:
        outputs = block.output(0.0, inputs, np.array(block.getstate0()) if block.hasstate else None)
        return [type_on_wire(outputs[port]) for port in range(block.nout)]
    except Exception:  # it may still work on floats, and if not, the diagram's check reports it
        return None


def require_inputs_to_fit(block: Any, inputs: Mapping[str, Array]) -> None:
    """Raise now what bdsim would raise only once it runs, if at all."""
    if isinstance(block, blocks.Scope) and block.vector is None:
        for name, signal in inputs.items():
            if (size := signal.size) > 1:
                raise ValueError(f"it takes single numbers, found {size} at {name}; pass vector={size}")
    if kinds.own_hooks(block):  # it may count on them to come first, and only once
        return
    block = internals.detached(block)
    values = [as_in_bdsim(signal) for signal in inputs.values()]
    internals.show_inputs(block, values)
    block.configure()
    if isinstance(block, blocks.Integrator):
        require_size_of_state(block, values[0])
    elif block.nstates:
        require_size_of_state(block, block.deriv(0.0, values, np.array(block.getstate0())))


def require_size_of_state(block: Any, value: Any) -> None:
    """Refuse a next state or a derivative that bdsim would let run into the next block's."""
    size, found = np.size(block.getstate0()), np.size(value)
    if found != size:
        raise ValueError(f"its input makes a state of size {found}, but its x0 has size {size}")
