"""Elementary functions for vectors of trials.

LLVM would call the C library once for each lane. So exp, tanh, sin, cos and log are computed here for all
lanes at once, by argument reduction and a Taylor polynomial. They are accurate to a few units in the last
place. The C library still serves for other functions, for arguments beyond a polynomial's limits, and for
kernels with one lane.
"""

import math
from collections.abc import Callable
from fractions import Fraction

from .ir import BodyWriter

LIBRARY_PREFIX = "hotloop.libm."
_SHIFTER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the low bits
_PI = Fraction("3.14159265358979323846264338327950288419716939937510")
_LN2 = Fraction("0.69314718055994530941723212145817656807550013436026")


def library_call(w: BodyWriter, name: str, *operands: str) -> str:
    """Emit a function of math.h for every lane, and return the name of the result."""
    symbol = LIBRARY_PREFIX + name
    w.declarations[symbol] = f"declare double @{symbol}({', '.join(['double'] * len(operands))}) nounwind"
    if w.lanes == 1:
        return w.call(symbol, *operands)
    if f"each.{name}" not in w.declarations:
        w.declarations[f"each.{name}"] = _lane_by_lane(w, name, len(operands))
    if name in _EVERYWHERE:
        return _EVERYWHERE[name](w, *operands)
    if name in _WITHIN_LIMITS:
        if f"fast.{name}" not in w.declarations:
            w.declarations[f"fast.{name}"] = _fast_within_limits(BodyWriter(w.lanes, w.declarations), name)
        return w.call(f"fast.{name}", *operands)
    return w.call(f"each.{name}", *operands)


def _lane_by_lane(w: BodyWriter, name: str, arity: int) -> str:
    """Return the IR of a function that calls the C library once for each lane."""
    names = [f"%a{i}" for i in range(arity)]
    return "\n".join(
        [
            f"define internal {w.real} @each.{name}({', '.join(f'{w.real} {a}' for a in names)}) #0 {{",
            "entry:\nbr label %lane\nlane:\n%i = phi i32 [0, %entry], [%j, %lane]",
            f"%so_far = phi {w.real} [zeroinitializer, %entry], [%result, %lane]",
            *(f"{a}.i = extractelement {w.real} {a}, i32 %i" for a in names),
            f"%y = call double @{LIBRARY_PREFIX}{name}({', '.join(f'double {a}.i' for a in names)})",
            f"%result = insertelement {w.real} %so_far, double %y, i32 %i",
            f"%j = add i32 %i, 1\n%more = icmp ult i32 %j, {w.lanes}\nbr i1 %more, label %lane, label %done",
            f"done:\nret {w.real} %result\n}}",
        ]
    )


def _fast_within_limits(w: BodyWriter, name: str) -> str:
    """Return the IR of a function that uses the polynomial where its argument is within limits.

    Only the lanes outside the limits take the library's value, so no trial's result depends on another's.
    """
    compute, low, high = _WITHIN_LIMITS[name]
    fast = compute(w, "%x")
    inside = w.emit(
        f"and {w.truth} {w.compare('oge', '%x', w.literal(low))}, {w.compare('ole', '%x', w.literal(high))}"
    )
    all_inside = w.emit(f"icmp eq i{w.lanes} {w.cast('bitcast', inside, w.truth, f'i{w.lanes}')}, -1")
    w.lines += [f"br i1 {all_inside}, label %quick, label %slow", "quick:", f"ret {w.real} {fast}", "slow:"]
    mixed = w.select(inside, fast, w.call(f"each.{name}", "%x"))
    return "\n".join(
        [f"define internal {w.real} @fast.{name}({w.real} %x) #0 {{", *w.lines, f"ret {w.real} {mixed}", "}"]
    )


def _polynomial(w: BodyWriter, x: str, coefficients: list[float]) -> str:
    """Emit a polynomial by Horner's rule. The coefficients start with the constant term."""
    total = w.literal(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = w.intrinsic("fmuladd", total, x, w.literal(coefficient))
    return total


def _reduced(w: BodyWriter, x: str, n: str, period: Fraction) -> str:
    """Emit x − n·period by Cody–Waite reduction.

    The period is split into pieces that are short enough for each product with n to be exact.
    """
    for _ in range(4):
        mantissa, exponent = math.frexp(period)
        piece = math.ldexp(round(mantissa * 2**30), exponent - 30)
        x = w.intrinsic("fmuladd", n, w.literal(-piece), x)
        if abs(period := period - Fraction(piece)) < 1e-28:
            break
    return x


def _rounded(w: BodyWriter, x: str) -> tuple[str, str]:
    """Emit x rounded to an integer. Return it as a double, and in the low bits of a 64-bit integer."""
    shifted = w.arithmetic("add", x, w.literal(_SHIFTER))
    return w.arithmetic("sub", shifted, w.literal(_SHIFTER)), w.cast("bitcast", shifted, w.real, w.whole)


def _power_of_two(w: BodyWriter, n: str) -> str:
    """Emit 2ⁿ, by shifting the integer n into the exponent field of a double."""
    return w.cast("bitcast", w.bits("shl", w.bits("add", n, w.integer(1023)), w.integer(52)), w.whole, w.real)


def _exponential_parts(w: BodyWriter, x: str, limit: float) -> tuple[str, str]:
    """Emit and return n and p such that exp(x) = 2ⁿ(1 + p), after clamping x to ±limit.

    n is in the low bits of a 64-bit integer, as `_power_of_two` takes it.
    """
    x = w.select(w.compare("ogt", x, w.literal(limit)), w.literal(limit), x)
    x = w.select(w.compare("olt", x, w.literal(-limit)), w.literal(-limit), x)
    n, low_bits = _rounded(w, w.arithmetic("mul", x, w.literal(float(1 / _LN2))))
    r = _reduced(w, x, n, _LN2)
    return low_bits, w.arithmetic("mul", r, _polynomial(w, r, [1 / math.factorial(i) for i in range(1, 14)]))


def _exp(w: BodyWriter, x: str) -> str:
    n, p = _exponential_parts(w, x, 750)
    half = w.bits("lshr", n, w.integer(1))  # two factors, so that overflow and underflow come by themselves
    first = _power_of_two(w, half)
    return w.arithmetic(
        "mul", w.intrinsic("fmuladd", p, first, first), _power_of_two(w, w.bits("sub", n, half))
    )


def _tanh(w: BodyWriter, x: str) -> str:
    """Emit tanh from m = exp(−2|x|) − 1, as |m / (m + 2)| with the sign of x."""
    n, p = _exponential_parts(w, w.arithmetic("mul", w.intrinsic("fabs", x), w.literal(-2)), 50)
    scale = _power_of_two(w, n)
    expm1 = w.intrinsic("fmuladd", p, scale, w.arithmetic("sub", scale, w.literal(1)))
    return w.intrinsic("copysign", w.arithmetic("div", expm1, w.arithmetic("add", expm1, w.literal(2))), x)


def _sine(w: BodyWriter, x: str, phase: float) -> str:
    """Emit sin(x + phase·π), as (−1)ⁿ sin(x − (n − phase)π) with n chosen to make the argument small."""
    n, low_bits = _rounded(w, w.intrinsic("fmuladd", x, w.literal(float(1 / _PI)), w.literal(phase)))
    r = _reduced(w, x, w.arithmetic("sub", n, w.literal(phase)), _PI)
    series = _polynomial(
        w, w.arithmetic("mul", r, r), [(-1) ** i / math.factorial(2 * i + 1) for i in range(11)]
    )
    value = w.select(
        w.compare("oeq", x, w.literal(0)), w.literal(1) if phase else x, w.arithmetic("mul", r, series)
    )
    sign = w.bits("shl", low_bits, w.integer(63))
    return w.cast("bitcast", w.bits("xor", w.cast("bitcast", value, w.real, w.whole), sign), w.whole, w.real)


def _log(w: BodyWriter, x: str) -> str:
    """Emit log x = n log 2 + 2 artanh((m − 1)/(m + 1)), where x = 2ⁿm and m is within a factor √2 of 1."""
    bits = w.cast("bitcast", x, w.real, w.whole)
    n = w.bits(
        "ashr", w.bits("sub", bits, w.cast("bitcast", w.literal(0.5**0.5), w.real, w.whole)), w.integer(52)
    )
    m = w.cast("bitcast", w.bits("sub", bits, w.bits("shl", n, w.integer(52))), w.whole, w.real)
    s = w.arithmetic("div", w.arithmetic("sub", m, w.literal(1)), w.arithmetic("add", m, w.literal(1)))
    series = w.arithmetic(
        "mul", s, _polynomial(w, w.arithmetic("mul", s, s), [2 / (2 * i + 1) for i in range(11)])
    )
    return w.intrinsic("fmuladd", w.cast("sitofp", n, w.whole, w.real), w.literal(float(_LN2)), series)


_EVERYWHERE: dict[str, Callable[[BodyWriter, str], str]] = {"exp": _exp, "tanh": _tanh}
_WITHIN_LIMITS: dict[str, tuple[Callable[[BodyWriter, str], str], float, float]] = {
    "sin": (lambda w, x: _sine(w, x, 0.0), -1e6, 1e6),
    "cos": (lambda w, x: _sine(w, x, 0.5), -1e6, 1e6),
    "log": (_log, 1e-300, 1e300),
}
