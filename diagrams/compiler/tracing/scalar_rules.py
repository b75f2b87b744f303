"""Rules that record NumPy's elementwise functions as operations of a graph.

A rule takes a graph and the nodes of scalar operands, and returns the node of the result. `RULES` has those
for floats, by the name of the ufunc. They reproduce NumPy's results for NaN and infinity too.

Every value in a graph is a double, so integers and Booleans are emulated. `rule_for` asks NumPy for the dtype
of a result, and adds the wrap-around of that dtype. A double holds an integer exactly only below 2⁵³. Where
an integer can't be shown to stay below that, a guard tests it at every step.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..errors import Untraceable
from ..graph.graph import Graph
from ..graph.operations import UFUNCS

Rule = Callable[..., int]
_LARGEST_UNROLLED_POWER = 16


def _primitive(name: str, g: Graph, *operands: int) -> int:
    return g.apply(name, *operands)


def _power(g: Graph, base: int, exponent: int) -> int:
    """Record a power. A constant exponent of 0.5 becomes a square root.

    A constant integer exponent within ±`_LARGEST_UNROLLED_POWER` becomes multiplications, and a division if
    it is negative.
    """
    n = g.constants.get(exponent)
    if n == 0.5:
        return g.apply("sqrt", base)
    if n is None or not n.is_integer() or abs(n) > _LARGEST_UNROLLED_POWER:
        return g.apply("pow", base, exponent)
    if n <= 0:
        one = g.constant(1)
        return g.apply("div", one, _power(g, base, g.constant(-n))) if n else one
    if n == 1:
        return base
    half = _power(g, base, g.constant(n // 2))
    square = g.apply("mul", half, half)
    return g.apply("mul", square, base) if n % 2 else square


def _by_sign(g: Graph, x: int, negative: int, zero: int, positive: int) -> int:
    """Record a choice among three values by the sign of x. The result is NaN if x is."""
    nought = g.constant(0)
    rest = g.apply("select", g.apply("eq", x, nought), zero, x)  # NaN stays NaN
    rest = g.apply("select", g.apply("lt", x, nought), negative, rest)
    return g.apply("select", g.apply("lt", nought, x), positive, rest)


def _remainder(g: Graph, a: int, b: int) -> int:
    """Record a % b, which has the sign of b, unlike C's fmod."""
    zero, rest = g.constant(0), g.apply("fmod", a, b)
    wrong_sign = g.apply("ne", g.apply("lt", b, zero), g.apply("lt", rest, zero))
    adjusted = g.apply("select", wrong_sign, g.apply("add", rest, b), rest)
    return g.apply("select", g.apply("eq", rest, zero), g.apply("copysign", zero, b), adjusted)


def _floor_divide(g: Graph, a: int, b: int) -> int:
    """Record a // b. It is computed from the remainder, as in NumPy, so that the two are consistent."""
    zero, rest = g.constant(0), g.apply("fmod", a, b)
    wrong_sign = g.apply("ne", g.apply("lt", b, zero), g.apply("lt", rest, zero))
    whole = g.apply("rint", g.apply("div", g.apply("sub", a, rest), b))
    floored = g.apply("sub", whole, g.apply("and", wrong_sign, g.apply("ne", rest, zero)))
    quotient = g.apply("div", a, b)
    return g.apply("select", g.apply("eq", b, zero), quotient, g.apply("copysign", floored, quotient))


def _ignoring_nan(name: str, g: Graph, a: int, b: int) -> int:
    """Record fmax or fmin, which return the other operand if one is NaN."""
    either = g.apply("select", g.apply("ne", b, b), a, g.apply(name, a, b))
    return g.apply("select", g.apply("ne", a, a), b, either)


def _logaddexp(g: Graph, a: int, b: int) -> int:
    gap = g.apply("select", g.apply("eq", a, b), g.constant(0), g.apply("fabs", g.apply("sub", a, b)))
    return g.apply("add", g.apply("max", a, b), g.apply("log1p", g.apply("exp", g.apply("neg", gap))))


def _expit(g: Graph, x: int) -> int:
    return g.apply("div", g.constant(1), g.apply("add", g.constant(1), g.apply("exp", g.apply("neg", x))))


def _scaled(factor: float, g: Graph, x: int) -> int:
    return g.apply("mul", x, g.constant(factor))


# By the name of the ufunc.
RULES: dict[str, Rule] = {ufunc.__name__: partial(_primitive, name) for name, ufunc in UFUNCS.items()}
RULES |= {
    "power": _power,
    "float_power": _power,
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "logaddexp": _logaddexp,
    "expit": _expit,
    "absolute": partial(_primitive, "fabs"),
    "fmax": partial(_ignoring_nan, "max"),
    "fmin": partial(_ignoring_nan, "min"),
    **dict.fromkeys(("positive", "conjugate"), partial(_scaled, 1)),
    **dict.fromkeys(("radians", "deg2rad"), partial(_scaled, math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), partial(_scaled, 180 / math.pi)),
    "greater": lambda g, a, b: g.apply("lt", b, a),
    "greater_equal": lambda g, a, b: g.apply("le", b, a),
    "logical_xor": lambda g, a, b: g.apply("ne", g.apply("not", a), g.apply("not", b)),
    "square": lambda g, x: g.apply("mul", x, x),
    "reciprocal": lambda g, x: g.apply("div", g.constant(1), x),
    "clip": lambda g, x, low, high: g.apply("min", g.apply("max", x, low), high),
    "sign": lambda g, x: _by_sign(g, x, *map(g.constant, (-1, 0, 1))),
    "heaviside": lambda g, x, at_zero: _by_sign(g, x, g.constant(0), at_zero, g.constant(1)),
    "isnan": lambda g, x: g.apply("ne", x, x),
    "isinf": lambda g, x: g.apply("eq", g.apply("fabs", x), g.constant(math.inf)),
    "isfinite": lambda g, x: g.apply("lt", g.apply("fabs", x), g.constant(math.inf)),
}


DType = np.dtype[Any]
FLOAT, INT64, BOOL = np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool)
FLOAT32 = np.dtype(np.float32)  # supported only in operations that don't round
_EXACT = 2.0**53
_LAST_STEP = 2.0**40  # 35 years at 1 kHz


def supported_dtype(dtype: Any) -> DType:
    """Return the dtype if it is float64, an integer or bool. Raise `Untraceable` for any other.

    `object` counts as float64, because that is what `x.dtype` gives for an array of symbols.
    """
    found: DType = np.dtype(dtype)
    if found.kind == "O":
        return FLOAT
    if found != FLOAT and found.kind not in "biu":
        raise Untraceable(
            f"real numbers are traced as float64, found {found}. Leave the dtype out, or convert with "
            ".astype(float) first"
        )
    return found


def cast(g: Graph, node: int, source: DType, target: DType) -> int:
    """Record a conversion from the dtype `source` to `target`, as `astype` does it."""
    if source == target or target.kind == "f" or source.kind == "b":
        return node
    if target.kind == "b":
        return g.apply("ne", node, g.constant(0))
    if source.kind != "f":
        return _wrapped(g, node, target)
    whole = _without_minus_zero(g, g.apply("trunc", node))
    if target.kind == "u" and target.itemsize >= 4:
        fits = g.apply("lt", whole, g.constant(2.0 ** (8 * target.itemsize)))
        g.require(
            g.apply("and", fits, g.apply("le", g.constant(0), whole)),
            f"a number doesn't fit {target}, so NumPy's result is undefined. Use np.clip first",
        )
        return whole
    # Processors convert to 32 or 64 bits, each with its own answers for what doesn't fit.
    limit = 2.0 ** (63 if target.itemsize == 8 else 31)
    with np.errstate(invalid="ignore"):
        low, high, nan = (g.constant(np.array([each]).astype(target)[0]) for each in (-1e99, 1e99, np.nan))
    beyond = g.apply("select", g.apply("lt", node, g.constant(0)), low, high)
    beyond = g.apply("select", g.apply("ne", node, node), nan, beyond)
    fitted = whole if target.itemsize >= 4 else _wrapped(g, whole, target)
    result = g.apply("select", g.apply("lt", g.apply("fabs", whole), g.constant(limit)), fitted, beyond)
    g.magnitudes[result] = 2.0 ** (8 * target.itemsize - (target.kind == "i"))
    return result


@lru_cache(maxsize=4096)
def rule_for(ufunc: np.ufunc, operands: tuple[Any, ...], of_step: bool = False) -> tuple[Rule, DType]:
    """Return the rule that records a ufunc on operands of these dtypes, and the dtype of its result.

    The types `int` and `float` stand for Python's numbers, which NumPy promotes weakly. `of_step` marks
    arithmetic on the step k, which never wraps around.
    """
    name = ufunc.__name__
    if name not in RULES and name not in _INTEGER_RULES:
        raise Untraceable(
            f"{name} can't be traced. Write it with arithmetic and NumPy's elementary functions"
        )
    result = ufunc.resolve_dtypes((*operands, None))[-1]
    if result == FLOAT32 and name == "multiply":
        by_truth = any(isinstance(each, np.dtype) and each == BOOL for each in operands)
        return RULES[name] if by_truth else _times_one, result
    result = supported_dtype(result)
    if result.kind == "b":
        if name == "add":  # NumPy takes it for "or" in some places, and counts in others
            raise Untraceable(
                "adding two comparisons is ambiguous. Write a | b for either, or 1.0 * a + b to count"
            )
        return _BOOLEAN_RULES.get(name) or RULES[name], result
    if result.kind == "f":
        return RULES[name], result
    if name not in _INTEGER_RULES:
        raise Untraceable(f"{name} of whole numbers can't be traced. Convert them with .astype(float) first")
    rule = _INTEGER_RULES[name]
    if of_step or name in ("maximum", "minimum", "fmax", "fmin", "clip", "sign", "positive"):
        return rule, result
    return lambda g, *nodes: _wrapped(g, _require_exact(g, rule(g, *nodes)), result), result


def _times_one(g: Graph, a: int, b: int) -> int:
    """Record a float32 product with the constant 1, which doesn't round. Refuse any other."""
    if 1 not in (g.constants.get(a), g.constants.get(b)) or not all(map(partial(_fits_float32, g), (a, b))):
        supported_dtype(FLOAT32)  # raises
    return g.apply("mul", a, b)


def _fits_float32(g: Graph, node: int) -> bool:
    """Return False if the node is a constant that float32 can't hold exactly."""
    return node not in g.constants or float(np.float32(g.constants[node])) == g.constants[node]


def _magnitude(g: Graph, node: int) -> float:
    """Return an upper bound on an integer node's absolute value, and cache it in `g.magnitudes`.

    A node whose bound is below 2⁵³ is exact as a double, and so needs no check during the run.
    """
    if node not in g.magnitudes:
        name, *operands = g.ops[node]
        bound = math.inf
        if g.is_truth(node):
            bound = 1.0
        elif name == "step":
            bound = _LAST_STEP
        elif name == "constant":
            bound = abs(g.constants[node])
        elif name in ("add", "sub", "neg", "fabs"):
            bound = sum(_magnitude(g, each) for each in operands)
        elif name == "mul":
            bound = math.prod(max(1.0, _magnitude(g, each)) for each in operands)
        elif name in ("select", "max", "min"):
            bound = max(_magnitude(g, each) for each in operands[-2:])
        g.magnitudes[node] = bound
    return g.magnitudes[node]


def _require_exact(g: Graph, node: int) -> int:
    """Return the node, after adding a guard that it stays below 2⁵³ unless that is already known."""
    if _magnitude(g, node) >= _EXACT:
        g.require(
            g.apply("lt", g.apply("fabs", node), g.constant(_EXACT)),
            "a whole number passes 2⁵³, beyond which compiled code can't hold it. Use floats, or np.clip",
        )
    return node


def _wrapped(g: Graph, node: int, dtype: DType) -> int:
    """Record the wrap-around of an integer to the range of a dtype.

    A 64-bit integer isn't wrapped, since the guard at 2⁵³ fails first. A uint64 gets a guard that it isn't
    negative.
    """
    if dtype.itemsize == 8:
        if dtype.kind == "u":
            g.require(g.apply("le", g.constant(0), node), "a uint64 wraps around. Use int or float")
        return node
    span = 2.0 ** (8 * dtype.itemsize)
    if dtype.kind == "i" and _magnitude(g, node) < span / 2:
        return node
    rest = _low_bits(g, node, 8 * dtype.itemsize)
    if dtype.kind == "i":
        below = g.apply("lt", rest, g.constant(span / 2))
        rest = g.apply("select", below, rest, g.apply("sub", rest, g.constant(span)))
    g.magnitudes[rest] = span
    return rest


def _low_bits(g: Graph, node: int, count: int) -> int:
    """Record an integer modulo 2 ** count."""
    span = g.constant(2.0**count)
    rest = g.apply("sub", node, g.apply("mul", g.apply("floor", g.apply("div", node, span)), span))
    g.magnitudes[rest] = 2.0**count
    return rest


def _without_minus_zero(g: Graph, node: int) -> int:
    """Record node + 0, which turns −0 into 0. Integers have no negative zero."""
    return g.apply("add", node, g.constant(0))


def _integer_multiply(g: Graph, a: int, b: int) -> int:
    product = g.apply("mul", a, b)
    by_positive = any(g.constants.get(each, 0) > 0 for each in (a, b))
    return product if by_positive else _without_minus_zero(g, product)


def _integer_division(name: str, g: Graph, a: int, b: int) -> int:
    """Record an integer quotient or remainder. As in NumPy, it is zero if the divisor is."""
    zero, found = g.constant(0), RULES[name](g, _require_exact(g, a), _require_exact(g, b))
    result = g.apply("select", g.apply("eq", b, zero), zero, _without_minus_zero(g, found))
    g.magnitudes[result] = _magnitude(g, a if name == "floor_divide" else b)
    return result


def _integer_power(g: Graph, base: int, exponent: int) -> int:
    g.require(g.apply("le", g.constant(0), exponent), "a whole number has a negative power. Use a float base")
    return _without_minus_zero(g, RULES["power"](g, base, exponent))


def _shift(direction: str, g: Graph, a: int, count: int) -> int:
    g.require(g.apply("le", g.constant(0), count), "a shift is negative. Multiply by 2.0 ** n instead")
    factor = g.apply("exp2", g.apply("min", count, g.constant(1023)))
    if direction == "left":
        return g.apply("mul", a, factor)
    result = g.apply("floor", g.apply("div", _require_exact(g, a), factor))
    g.magnitudes[result] = _magnitude(g, a)
    return result


def _bitwise_and(g: Graph, a: int, b: int) -> int:
    """Record a & b with arithmetic. One operand must be a constant or a Boolean."""
    a, b = (b, a) if a in g.constants else (a, b)
    if b not in g.constants:
        if g.is_truth(a) or g.is_truth(b):
            return g.apply(
                "mul", _low_bits(g, _require_exact(g, a), 1), _low_bits(g, _require_exact(g, b), 1)
            )
        raise Untraceable("&, | and ^ are traced on comparisons, or on a whole number and a constant")
    a, mask = _require_exact(g, a), int(g.constants[_require_exact(g, b)])
    if mask < 0:
        return g.apply("sub", a, _bitwise_and(g, a, g.constant(~mask)))
    total = g.constant(0)
    for bit in range(mask.bit_length(), 0, -1):  # each run of ones is a difference of two remainders
        below = mask >> (bit - 1) & 1
        if (mask >> bit & 1) != below:
            total = g.apply("add" if below else "sub", total, _low_bits(g, a, bit))
    return total


def _or_or_xor(overlaps: int, g: Graph, a: int, b: int) -> int:
    """Record a + b − overlaps·(a & b). That is a | b if `overlaps` is 1, and a ^ b if it is 2."""
    return g.apply("sub", g.apply("add", a, b), g.apply("mul", _bitwise_and(g, a, b), g.constant(overlaps)))


_BOOLEAN_RULES: dict[str, Rule] = {
    **dict.fromkeys(("multiply", "bitwise_and"), RULES["logical_and"]),
    **dict.fromkeys(("absolute", "floor", "ceil", "trunc"), lambda g, a: a),
    "bitwise_or": RULES["logical_or"],
    "bitwise_xor": RULES["not_equal"],
    "invert": RULES["logical_not"],
}
_AS_FOR_FLOATS = "add subtract absolute square positive conjugate sign maximum minimum fmax fmin clip"
_INTEGER_RULES: dict[str, Callable[..., int]] = {
    **{name: RULES[name] for name in _AS_FOR_FLOATS.split()},
    **{name: partial(_integer_division, name) for name in ("floor_divide", "remainder", "fmod")},
    **dict.fromkeys(("floor", "ceil", "trunc"), lambda g, a: a),
    "negative": lambda g, a: g.apply("select", a, g.apply("neg", a), g.constant(0)),
    "invert": lambda g, a: g.apply("sub", g.constant(-1), a),
    "multiply": _integer_multiply,
    "power": _integer_power,
    "left_shift": partial(_shift, "left"),
    "right_shift": partial(_shift, "right"),
    "bitwise_and": _bitwise_and,
    "bitwise_or": partial(_or_or_xor, 1),
    "bitwise_xor": partial(_or_or_xor, 2),
}
