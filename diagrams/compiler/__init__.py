"""Trace one step of a network into scalar operations, check the trace, and run it as machine code.

`compile_step` is the entry. Code outside this package imports only from here. Inside it, each floor imports
only from those below it:

- step.py has `compile_step`, which traces, verifies and caches a step, and `VerifiedStep`, which runs it.
- checks/ compares a trace with the blocks, before a run and after it.
- native/ compiles a trace with LLVM, and runs it for many trials.
- tracing/ runs the blocks' equations on symbols.
- graph/ holds the recorded operations, and the passes that work on them.
- errors.py has `TraceError`, and finds the user's line for its message.

docs/internals.md follows a run through them.
"""

from .checks.verification import Trial
from .errors import Mismatch, TooLarge, TraceError, Untraceable, as_trace_errors, catch_refusals
from .graph.cache import LRUCache
from .graph.derivatives import Jacobian
from .graph.graph import Graph, State, as_table
from .graph.lipschitz import lipschitz_bound
from .graph.rewrites import at_step_zero
from .native.batch import Batch
from .native.plan import Plan
from .step import Parameters, RunSettings, Settings, VerifiedStep, cache_key, compile_step
from .tracing.constructors import symbolic_constructors
from .tracing.parameters import Branches, Mask, as_parameters, parameter_columns
from .tracing.reachable_state import is_self_contained
from .tracing.symbols import from_nodes, to_nodes
from .tracing.trace_block import symbolic_signal, trace_function
from .tracing.trace_network import Trace

__all__ = [  # noqa: RUF022
    # Compiling a step, and running it.
    "compile_step",
    "Parameters",
    "RunSettings",
    "Settings",
    "VerifiedStep",
    "Trial",
    "is_self_contained",
    # Running many trials, and keeping their plan.
    "Batch",
    "LRUCache",
    "Plan",
    "cache_key",
    # Running a constructor on symbols.
    "Branches",
    "Mask",
    "as_parameters",
    "parameter_columns",
    "symbolic_constructors",
    # Reading and extending a graph, as the C export, the diagnosis and linearize do.
    "Graph",
    "Jacobian",
    "State",
    "Trace",
    "as_table",
    "at_step_zero",
    "from_nodes",
    "lipschitz_bound",
    "symbolic_signal",
    "to_nodes",
    "trace_function",
    # Errors.
    "Mismatch",
    "TooLarge",
    "TraceError",
    "Untraceable",
    "as_trace_errors",
    "catch_refusals",
]
