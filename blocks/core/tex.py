"""Numbers and polynomials in TeX, short enough for a block's face."""

from .symbolic import Array


def number_tex(number: float) -> str:
    """To four digits."""
    digits, _, exponent = f"{number + 0.0:.4g}".partition("e")
    if not exponent:
        return digits
    power = f"10^{{{int(exponent)}}}"
    return digits.removesuffix("1") + power if digits in ("1", "-1") else rf"{digits} \cdot {power}"


def polynomial_tex(coefficients: Array, variable: str) -> str:
    """From its coefficients, the highest power first."""
    terms = []
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        factor = number_tex(coefficient)
        if power and factor in ("1", "-1"):
            factor = factor.removesuffix("1")
        if coefficient:
            terms.append(factor + {0: "", 1: variable}.get(power, f"{variable}^{{{power}}}"))
    return " + ".join(terms).replace("+ -", "- ") or "0"
