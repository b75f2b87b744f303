"""The operations that a graph can hold, each with the NumPy function that defines its result.

Every value is a double, and a Boolean is 0 or 1. Each back end must agree with these definitions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from hotloop.blocks.core.noise import scramble

# Functions of the C library, by their names in math.h.
LIBRARY: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "cbrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot", "fmod")},
    **{
        f"a{name}": getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
    },
    "pow": np.power,
    "erf": special.erf,
}
# These are in math.h too, but processors have instructions for them.
BUILT_IN: dict[str, np.ufunc] = {
    name: getattr(np, name) for name in ("fabs", "sqrt", "floor", "ceil", "trunc", "rint", "copysign")
}
ARITHMETIC: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "max": np.maximum,  # NaN if either is, unlike C's fmax
    "min": np.minimum,
}
# The operations whose result is a Boolean.
TRUTH: dict[str, np.ufunc] = {
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
UFUNCS = LIBRARY | BUILT_IN | ARITHMETIC | TRUTH
# How NumPy evaluates each operation. "lookup" is missing, because it needs the graph's table.
MEANING: dict[str, Callable[..., Any]] = {
    **UFUNCS,
    "muladd": lambda a, b, c: a * b + c,  # one term of a dot product; fused where the processor can
    "select": np.where,
    "scramble": scramble,
    # The next value of a state that receives `value` after `lag` steps. This definition holds only at
    # step 0. In later steps a kernel reads the value from a ring buffer.
    "delayed": lambda value, lag, state: np.where(lag > 1, state, value),
}
# A leaf has no operands. Its tuple holds an identifying number or a slot instead.
LEAVES = frozenset({"constant", "step", "state", "parameter", "input"})
# These round their results. Sums do too, but `Graph.evaluator` treats them separately.
ROUNDED = frozenset({*LIBRARY, "mul", "div", "sqrt"})
COMMUTATIVE = frozenset({"add", "mul", "max", "min", "eq", "ne", "and", "or"})
# If any of this many leading operands is NaN or infinite, then so is the result.
SPREADS_NON_FINITE = {"muladd": 3, "add": 2, "sub": 2, "mul": 2, "div": 1, "neg": 1, "fabs": 1, "sqrt": 1}
