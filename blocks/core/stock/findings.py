"""What checking a diagram finds out about one of its stock blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Findings:
    """What is known about a stock block from its place in one diagram. block.py explains the twin."""

    name: str = ""
    # For each port, the type that the wire would carry in plain bdsim. For an array it is the type of the
    # elements.
    input_types: Mapping[str, type] = field(default_factory=dict)
    output_types: Mapping[str, type] = field(default_factory=dict)
    remembers: bool = False  # it keeps values in its attributes from one step to the next
    between_steps: bool = False  # it acts between steps, so bdsim runs its twin
    moving_input: bool = False  # an input changes between steps
    held_input: bool = False  # an input jumps at steps


Placement = Findings  # its name in the second release's pickles
