"""What checking a diagram finds out about one of its stock blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Placement:
    """A stock block's part in one diagram."""

    name: str = ""
    # By port, the type that plain bdsim has on the wire, or that of its elements.
    input_types: Mapping[str, type] = field(default_factory=dict)
    output_types: Mapping[str, type] = field(default_factory=dict)
    remembers: bool = False  # it keeps values in its attributes from one step to the next
    between_steps: bool = False  # bdsim also runs the block itself, in continuous time
    moving_input: bool = False  # an input changes between steps
    held_input: bool = False  # an input jumps at steps
