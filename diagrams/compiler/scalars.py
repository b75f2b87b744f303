"""NumPy's elementwise functions of floats, in terms of a graph's operations. Each takes and returns nodes."""

import math
from collections.abc import Callable
from functools import partial

from .graph import Graph
from .operations import UFUNCS

Rule = Callable[..., int]
_LARGEST_UNROLLED_POWER = 16


def _primitive(name: str, g: Graph, *operands: int) -> int:
    return g.apply(name, *operands)


def _power(g: Graph, base: int, exponent: int) -> int:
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
    nought = g.constant(0)
    rest = g.apply("select", g.apply("eq", x, nought), zero, x)  # NaN stays NaN
    rest = g.apply("select", g.apply("lt", x, nought), negative, rest)
    return g.apply("select", g.apply("lt", nought, x), positive, rest)


def _remainder(g: Graph, a: int, b: int) -> int:
    zero, rest = g.constant(0), g.apply("fmod", a, b)
    wrong_sign = g.apply("ne", g.apply("lt", b, zero), g.apply("lt", rest, zero))
    adjusted = g.apply("select", wrong_sign, g.apply("add", rest, b), rest)
    return g.apply("select", g.apply("eq", rest, zero), g.apply("copysign", zero, b), adjusted)


def _floor_divide(g: Graph, a: int, b: int) -> int:
    zero, rest = g.constant(0), g.apply("fmod", a, b)
    wrong_sign = g.apply("ne", g.apply("lt", b, zero), g.apply("lt", rest, zero))
    whole = g.apply("rint", g.apply("div", g.apply("sub", a, rest), b))
    floored = g.apply("sub", whole, g.apply("and", wrong_sign, g.apply("ne", rest, zero)))
    quotient = g.apply("div", a, b)
    return g.apply("select", g.apply("eq", b, zero), quotient, g.apply("copysign", floored, quotient))


def _ignoring_nan(name: str, g: Graph, a: int, b: int) -> int:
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
