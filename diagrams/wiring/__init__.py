"""Building and editing diagrams.

A block diagram takes four forms here. Each is made from the one before it.

1. `Diagram` (diagram.py) is what the user builds. It changes in place, may be unfinished, and may hold
   subsystems.
2. `Contents` (nesting.py) is one level of a diagram as plain data: blocks, wires and rates. An edit is a
   function from one `Contents` to another (editing.py, grouping.py).
3. `FlatDiagram` (nesting.py) is a flat view of all the levels. Each block is named by its path, such as
   "pitch/tuner", and wires go straight from block to block. Nothing has been checked yet.
4. `Network` is the checked result (flattening.py), which the folder `network` defines. Every engine works
   from this.
"""

from .diagram import (
    Diagram,
    Subsystem,
    checked_diagram,
    choices_of,
    contents_of,
    flat_view,
    network_of,
    recipes_of,
    with_blocks,
)
from .editing import find_place
from .horizon import MAX_STEPS, default_steps, steps_of
from .nesting import Contents, FlatDiagram, Nested
from .operating_points import (
    controller_at_signals,
    hardware_at_signals,
    plant_at_signals,
    signals_at,
    state_for_output,
)
from .taps import Tap, tap_at, whole_signal, wires_into
from .tuner_recipe import SupervisorScales, TunerRecipe, with_options
from .variants import rebuilt, snapshot, variant, with_options_on

__all__ = [
    "MAX_STEPS",
    "Contents",
    "Diagram",
    "FlatDiagram",
    "Nested",
    "Subsystem",
    "SupervisorScales",
    "Tap",
    "TunerRecipe",
    "checked_diagram",
    "choices_of",
    "contents_of",
    "controller_at_signals",
    "default_steps",
    "find_place",
    "flat_view",
    "hardware_at_signals",
    "network_of",
    "plant_at_signals",
    "rebuilt",
    "recipes_of",
    "signals_at",
    "snapshot",
    "state_for_output",
    "steps_of",
    "tap_at",
    "variant",
    "whole_signal",
    "wires_into",
    "with_blocks",
    "with_options",
    "with_options_on",
]
