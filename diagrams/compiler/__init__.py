"""Trace one step of a network into scalar operations, check the trace, and run it as machine code.

Code outside this package imports only from here. Inside it, each floor imports only from those below it:

- checks/ compares a trace with the blocks, before a run and after it.
- native/ compiles a trace with LLVM, and runs it for many trials.
- tracing/ runs the blocks' equations on symbols.
- graph/ holds the recorded operations, and the passes that work on them.
- errors.py has `TraceError`, and finds the user's line for its message.

docs/internals.md follows a run through them.
"""

from .checks.audit import Watch, audit, extreme_folds, require_guards
from .checks.verification import PROBES, WIDE_PROBES, Trial, verify, verify_visits
from .errors import Mismatch, TooLarge, TraceError, Untraceable, as_trace_errors
from .errors import catch_refusals as refusing
from .graph.cache import LRUCache as Memory
from .graph.graph import Graph, State, as_table
from .graph.lipschitz import lipschitz_bound
from .graph.operations import LEAVES, TRUTH
from .graph.program import extract
from .graph.rewrites import at_step_zero
from .native.batch import Batch
from .native.divergence import nan_unless_finite as poisoned
from .native.divergence import signals_to_test as to_test
from .native.jit import Kernel
from .native.plan import Plan, plan_of
from .tracing.constructors import ArrayLevel as Reach
from .tracing.constructors import symbolic_constructors
from .tracing.parameters import (
    Branches,
    Mask,
    Parameters,
    as_parameters,
    data_of,
    parameter_columns,
    settings_of,
    whole_split,
    with_open_settings,
)
from .tracing.reachable_state import ReachableState as Holdings
from .tracing.reachable_state import is_users, names_in
from .tracing.symbols import Symbol, from_nodes, to_nodes
from .tracing.trace_block import symbolic_signal, trace_function
from .tracing.trace_network import Trace, trace

__all__ = [
    "LEAVES",
    "PROBES",
    "TRUTH",
    "WIDE_PROBES",
    "Batch",
    "Branches",
    "Graph",
    "Holdings",
    "Kernel",
    "Mask",
    "Memory",
    "Mismatch",
    "Parameters",
    "Plan",
    "Reach",
    "State",
    "Symbol",
    "TooLarge",
    "Trace",
    "TraceError",
    "Trial",
    "Untraceable",
    "Watch",
    "as_parameters",
    "as_table",
    "as_trace_errors",
    "at_step_zero",
    "audit",
    "data_of",
    "extract",
    "extreme_folds",
    "from_nodes",
    "is_users",
    "lipschitz_bound",
    "names_in",
    "parameter_columns",
    "plan_of",
    "poisoned",
    "refusing",
    "require_guards",
    "settings_of",
    "symbolic_constructors",
    "symbolic_signal",
    "to_nodes",
    "to_test",
    "trace",
    "trace_function",
    "verify",
    "verify_visits",
    "whole_split",
    "with_open_settings",
]
