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
from .errors import Mismatch, TooLarge, TraceError, Untraceable, as_trace_errors, catch_refusals
from .graph.cache import LRUCache
from .graph.graph import Graph, State, as_table
from .graph.lipschitz import lipschitz_bound
from .graph.operations import LEAVES, TRUTH
from .graph.program import extract
from .graph.rewrites import at_step_zero
from .native.batch import Batch
from .native.divergence import nan_unless_finite, signals_to_test
from .native.jit import Kernel
from .native.plan import Plan, plan_of
from .tracing.constructors import ArrayLevel, symbolic_constructors
from .tracing.parameters import (
    Branches,
    Mask,
    Parameters,
    as_parameters,
    large_arrays_of,
    parameter_columns,
    settings_of,
    whole_split,
    with_open_settings,
)
from .tracing.reachable_state import ReachableState, is_users, names_in
from .tracing.symbols import Symbol, from_nodes, to_nodes
from .tracing.trace_block import symbolic_signal, trace_function
from .tracing.trace_network import Trace, trace

__all__ = [
    "LEAVES",
    "PROBES",
    "TRUTH",
    "WIDE_PROBES",
    "ArrayLevel",
    "Batch",
    "Branches",
    "Graph",
    "Kernel",
    "LRUCache",
    "Mask",
    "Mismatch",
    "Parameters",
    "Plan",
    "ReachableState",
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
    "catch_refusals",
    "extract",
    "extreme_folds",
    "from_nodes",
    "is_users",
    "large_arrays_of",
    "lipschitz_bound",
    "names_in",
    "nan_unless_finite",
    "parameter_columns",
    "plan_of",
    "require_guards",
    "settings_of",
    "signals_to_test",
    "symbolic_constructors",
    "symbolic_signal",
    "to_nodes",
    "trace",
    "trace_function",
    "verify",
    "verify_visits",
    "whole_split",
    "with_open_settings",
]
