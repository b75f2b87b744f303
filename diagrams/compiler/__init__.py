"""Trace a step into a straight-line scalar program, then turn that into machine code or C."""

from .attempts import symbolic_signal
from .audit import Watch, audit, extreme_folds, require_guards
from .batch import Batch
from .branches import Branches, Mask, Parameters, as_parameters, parameter_columns
from .constructors import Reach, symbolic_constructors
from .divergence import poisoned, to_test
from .graph import Graph, as_table
from .holdings import Holdings, is_users, names_in
from .jit import Kernel
from .lipschitz import lipschitz_bound
from .memory import Memory
from .operations import LEAVES, TRUTH
from .plan import Plan, plan_of
from .program import extract
from .refusals import Mismatch, TooLarge, TraceError, Untraceable, as_trace_errors, refusing
from .rewrites import at_step_zero
from .settings import data_of, settings_of, whole_split, with_open_settings
from .symbols import Symbol, from_nodes, to_nodes
from .tracing import State, Trace, trace, trace_function
from .verification import PROBES, WIDE_PROBES, Trial, verify, verify_visits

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
