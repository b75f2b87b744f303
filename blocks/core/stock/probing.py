"""Trial calls of a stock block at step 0. They are made on copies, so the block itself doesn't change."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bdsim import blocks

from ..symbolic import Array
from . import internals, kinds
from .values import as_in_bdsim, type_on_wire


def output_types(block: Any, inputs: list[Any]) -> list[type] | None:
    """Return the types of a block's outputs in plain bdsim, or None if the block fails on these inputs."""
    block = internals.detached(block)
    try:
        outputs = block.output(0.0, inputs, np.array(block.getstate0()) if block.hasstate else None)
        return [type_on_wire(outputs[port]) for port in range(block.nout)]
    except Exception:  # it may still work on floats, and if not, the diagram's check reports it
        return None


def require_inputs_to_fit(block: Any, inputs: Mapping[str, Array]) -> None:
    """Raise if the inputs don't suit the block. bdsim would raise only during the run, or not at all."""
    if isinstance(block, blocks.Scope) and block.vector is None:
        for name, signal in inputs.items():
            if (size := signal.size) > 1:
                raise ValueError(f"it takes single numbers, found {size} at {name}; pass vector={size}")
    # A user's hooks may rely on being called first and only once, so such a block isn't tried.
    if kinds.own_hooks(block):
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
    """Raise if a next state or a derivative has another size than the state.

    bdsim keeps all states in one vector, where the extra elements would spill into the next block's.
    """
    size, found = np.size(block.getstate0()), np.size(value)
    if found != size:
        raise ValueError(f"its input makes a state of size {found}, but its x0 has size {size}")
