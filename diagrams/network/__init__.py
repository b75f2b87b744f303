"""A checked loop: its blocks in order, the shapes of its signals, and how to edit it and step it.

A `Network` (network.py) is what every engine, study and writer works from. It is flat, every input is wired,
and it never changes: an edit returns a new one.

- Checking: checking.py orders the blocks, and uses shapes.py, kinds.py and stock_blocks.py for their ports.
- Editing: arguments.py builds a block again with other arguments, and supervised.py keeps a supervisor's
  copies of them up to date. derived.py adds signals such as the deviation.
- Finding its parts: loops.py returns each `AdaptiveLoop`, from the roles that blocks declare (roles.py).
  probing.py measures how those parts respond. tracking.py finds the output that follows the command in any
  loop, and watches.py derives from it the signals behind measures such as the overshoot.
- Handing it on: bridge.py makes a bdsim diagram, packing.py a flat state, and structure.py a key for caches.
"""

from .arguments import (
    Path,
    fits_while_running,
    parse_key,
    stand_in,
    unchecked_override,
    value_at,
    with_values_at,
)
from .bridge import Bridge
from .checking import check_again, checked_network, not_wired, open_inputs, signal_ports, wired_shapes
from .derived import (
    DESIGNED,
    FROM_TRIM,
    Derived,
    DeviationSignals,
    checked_element,
    comparisons_in,
    deviation_name,
    element_names,
    is_deviation,
    split_element,
    which_deviation,
    with_derived,
)
from .kinds import Kinds, require_fitting_wire
from .loops import (
    AdaptiveLoop,
    adaptive_loops,
    control_into,
    controls_behind,
    controls_into,
    loops_of,
    measurements_of,
    outputs_of_kind,
    plants_in,
)
from .network import (
    Evaluator,
    Network,
    States,
    add_block_to_error,
    block_label,
    naming_block,
    noise_key,
    takes_noise,
)
from .packing import Packing, StatePacking
from .probing import response_to_control, tuner_gain_margin
from .roles import (
    REQUIRED_ROLES,
    Dynamics,
    LoopBlocks,
    gives_estimates,
    is_observer,
    is_plant,
    is_supervisor,
    takes_estimates,
)
from .shapes import Shapes
from .stock_blocks import feeds_stock_block
from .structure import FlattenedBlock, flatten_block, given_arguments, join, layout_of
from .supervised import (
    copies_of,
    copies_of_observer,
    copies_of_tuner,
    fitted_tuner,
    lacks_leak,
    leak_of,
    proposals_in,
    supervised_blocks,
    supervision_changes,
    with_copies,
)
from .tracking import Tracking, adaptive_tracking, required_tracking, tracking_in
from .watches import NEVER, OUTPUT_ERROR, is_watch, watch_for, watch_name
from .wires import (
    Blocks,
    End,
    Side,
    Wires,
    WiringError,
    checked_name,
    choose_ports,
    find_block,
    find_end,
    offered,
    owner_of,
    ports,
    ports_of_kind,
)

__all__ = [
    "DESIGNED",
    "FROM_TRIM",
    "NEVER",
    "OUTPUT_ERROR",
    "REQUIRED_ROLES",
    "AdaptiveLoop",
    "Blocks",
    "Bridge",
    "Derived",
    "DeviationSignals",
    "Dynamics",
    "End",
    "Evaluator",
    "FlattenedBlock",
    "Kinds",
    "LoopBlocks",
    "Network",
    "Packing",
    "Path",
    "Shapes",
    "Side",
    "StatePacking",
    "States",
    "Tracking",
    "Wires",
    "WiringError",
    "adaptive_loops",
    "adaptive_tracking",
    "add_block_to_error",
    "block_label",
    "check_again",
    "checked_element",
    "checked_name",
    "checked_network",
    "choose_ports",
    "comparisons_in",
    "control_into",
    "controls_behind",
    "controls_into",
    "copies_of",
    "copies_of_observer",
    "copies_of_tuner",
    "deviation_name",
    "element_names",
    "feeds_stock_block",
    "find_block",
    "find_end",
    "fits_while_running",
    "fitted_tuner",
    "flatten_block",
    "given_arguments",
    "gives_estimates",
    "is_deviation",
    "is_observer",
    "is_plant",
    "is_supervisor",
    "is_watch",
    "join",
    "lacks_leak",
    "layout_of",
    "leak_of",
    "loops_of",
    "measurements_of",
    "naming_block",
    "noise_key",
    "not_wired",
    "offered",
    "open_inputs",
    "outputs_of_kind",
    "owner_of",
    "parse_key",
    "plants_in",
    "ports",
    "ports_of_kind",
    "proposals_in",
    "require_fitting_wire",
    "required_tracking",
    "response_to_control",
    "signal_ports",
    "split_element",
    "stand_in",
    "supervised_blocks",
    "supervision_changes",
    "takes_estimates",
    "takes_noise",
    "tracking_in",
    "tuner_gain_margin",
    "unchecked_override",
    "value_at",
    "watch_for",
    "watch_name",
    "which_deviation",
    "wired_shapes",
    "with_copies",
    "with_derived",
    "with_values_at",
]
