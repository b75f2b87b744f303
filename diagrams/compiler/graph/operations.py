"""The operations of a program, each with the NumPy function that defines it.

Every value is a double. A truth value is 0 or 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from hotloop.blocks.core.noise import scramble

# By their names in C's math.h.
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
# Also in math.h, but processors have instructions for them.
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
MEANING: dict[str, Callable[..., Any]] = {
    **UFUNCS,
    "muladd": lambda a, b, c: a * b + c,  # one term of a dot product; fused where the processor can
    "select": np.where,
    "scramble": scramble,
    # The next value of a state that is `lag` steps late, here as at step 0. Later it comes from a ring.
    "delayed": lambda value, lag, state: np.where(lag > 1, state, value),
}
# "lookup" reads the program's table at a position. The leaves hold a number or a slot, not operands.
LEAVES = frozenset({"constant", "step", "state", "parameter", "input"})
ROUNDED = frozenset({*LIBRARY, "mul", "div", "sqrt"})  # and the sums
COMMUTATIVE = frozenset({"add", "mul", "max", "min", "eq", "ne", "and", "or"})
# How many leading operands make the result NaN or infinite whenever they are.
SPREADS_NON_FINITE = {"muladd": 3, "add": 2, "sub": 2, "mul": 2, "div": 1, "neg": 1, "fabs": 1, "sqrt": 1}
