"""What we know of bdsim's blocks by their class."""

import numpy as np
from bdsim import blocks
from bdsim.block import Block as BdsimBlock
from bdsim.block import SinkBlock, SubsystemBlock

HOLDS = (blocks.ZOH, blocks.Hysteresis_S)  # the output follows the input of the same tick
NOISES = (blocks.Anoise_S, blocks.Mnoise_S)

_HOOKS = ("reset", "configure", "start", "validate_start", "done")
_ONLY_NUMBERS = "but the wires of a Diagram carry only real numbers"
_REFUSED: list[tuple[tuple[type, ...], str]] = [
    (
        (SubsystemBlock,),
        "is a bdsim subsystem, which a Diagram can't hold. Add its parts one by one, or write it as a Block",
    ),
    (
        (blocks.InPort, blocks.OutPort),
        "is the edge of a bdsim subsystem, and a Diagram is none. Wire the blocks on its two sides directly",
    ),
    (
        (blocks.State, blocks.State_S),
        "reads other blocks' states without a wire, which only plain bdsim allows. Wire their outputs to a "
        "Mux instead",
    ),
    (
        (blocks.Dict, blocks.Item),
        f"works on dicts, {_ONLY_NUMBERS}. Use Mux and DeMux, or separate wires",
    ),
    (
        (
            blocks.Pose_postmul,
            blocks.Pose_inverse,
            blocks.Transform_vector,
            blocks.PoseIntegrator,
            blocks.PoseIntegrator_S,
        ),
        f"works on poses, {_ONLY_NUMBERS}. Pass a vector or a matrix, and make the pose inside a Function",
    ),
]


def why_refused(block: BdsimBlock) -> str | None:
    """Return the reason why a Diagram can't hold this block, with an alternative, or None if it can."""
    return next((reason for classes, reason in _REFUSED if isinstance(block, classes)), None)


def comes_with_bdsim(code: object) -> bool:
    """Return True if a class or a method is defined in bdsim."""
    return getattr(code, "__module__", "").startswith("bdsim.")


def runs_users_code(block: BdsimBlock) -> bool:
    """Return True for bdsim's `Function` block, and for a block whose class isn't defined in bdsim."""
    return isinstance(block, blocks.Function) or not comes_with_bdsim(type(block))


def tells_apart(block: BdsimBlock, kind: type) -> bool:
    """Return True if a block may treat an input of type `kind` differently from an equal float.

    A `Switch`, a sink and a user's code may do so for any type, and a `Sum` for booleans.
    """
    if isinstance(block, blocks.Switch | SinkBlock) or runs_users_code(block):
        return True
    return isinstance(block, blocks.Sum) and kind in (bool, np.bool_)  # NumPy adds truth values with "or"


def own_hooks(block: BdsimBlock) -> list[str]:
    """Return the names in `_HOOKS` of the methods that a user's class has overridden."""
    return [name for name in _HOOKS if not comes_with_bdsim(getattr(type(block), name))]


def waits_for_crossings(block: BdsimBlock) -> bool:
    """Return True for a sink with an `event_handler` for zero crossings, except a `Stop`."""
    handles = hasattr(block, "event_handler") and not isinstance(block, blocks.Stop)
    return isinstance(block, SinkBlock) and handles
