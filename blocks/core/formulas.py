r"""Formulas that name their symbols, so that a picture can print what is on the wires.

    $u            the port u, or else a parameter or variable of the block: $A_m, $gamma
    $u[k+1]       the same at a step
    ${width:w}    with its TeX, which one mention gives for all
    ${theta.gain:\hat{\Lambda}}    a part of theta, which is the same in every block that reads that wire

Anything else is TeX, and is printed as typed.
"""

import re
from collections.abc import Iterable, Mapping

from .ports import Port
from .symbolic import Array

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
GREEK_NAMES = _GREEK.split()
_NAME = r"[^\W\d_]\w*"
_BRACED = r"(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})+"
_MENTION = re.compile(rf"\$(?:(?P<bare>{_NAME})|\{{(?P<name>{_NAME}(?:\.\w+)?)(?::(?P<tex>{_BRACED}))?\}})")
_AT_A_STEP = re.compile(_MENTION.pattern + r"(?:\[(?P<step>[^\[\]]+)\])?")
_SUBSCRIPTED = re.compile(r"([^_]+)_(?:\{((?:[^{}]|\{[^{}]*\})+)\}|(\w|\\[A-Za-z]+))")


def names_its_symbols(line: str) -> bool:
    """Whether a line is in this notation. One between TeX's own $ signs is not."""
    return "$" in line and "$" not in _MENTION.sub("", line)


def symbols_of(lines: Iterable[str], ports: Mapping[str, Port]) -> dict[str, str]:
    """Each name that the lines mention, with its TeX when the block stands alone."""
    symbols: dict[str, str] = {}
    for line in filter(names_its_symbols, lines):
        for mention in _MENTION.finditer(line):
            name = _name(mention)
            declared = ports[name].symbol if name in ports else ""
            symbols[name] = mention["tex"] or symbols.get(name) or declared or name_tex(name)
    return symbols


def written(line: str, symbols: Mapping[str, str]) -> str:
    """A line as plain TeX."""

    def symbol(mention: re.Match[str]) -> str:
        tex = symbols[_name(mention)]
        if mention["step"]:
            tex = subscripted(tex, written(mention["step"], symbols))
        before, after = line[: mention.start()][-1:], line[mention.end() :][:1]
        return "".join([" " if before.isalpha() else "", tex, " " if after.isalpha() else ""])

    return _AT_A_STEP.sub(symbol, line) if names_its_symbols(line) else line


def renamed(line: str, names: Mapping[str, str]) -> str:
    """A line that mentions other names in place of some."""

    def mention_of(mention: re.Match[str]) -> str:
        return f"${{{names[_name(mention)]}}}" if _name(mention) in names else mention[0]

    return _MENTION.sub(mention_of, line) if names_its_symbols(line) else line


def subscripted(symbol: str, index: str) -> str:
    """A symbol with one more subscript: x_m and k make x_{m,k}."""
    if parts := _SUBSCRIPTED.fullmatch(symbol):
        first = parts[2] or parts[3]
        joined = first[-1].isalpha() and index.isdigit()  # x_{m1}
        return f"{parts[1]}_{{{first}{'' if joined else ','}{index}}}"
    base = f"{{{symbol}}}" if "_" in symbol else symbol
    return f"{base}_{index}" if len(index) == 1 else f"{base}_{{{index}}}"


def name_tex(name: str) -> str:
    """How a name is printed when nothing says: gamma in Greek, u0 with a subscript, a word upright."""
    base: str
    base, *subscripts = re.findall(r"[A-Za-z]+|\d+", name) or ["v"]
    if base in GREEK_NAMES and base != "omicron":
        base = "\\" + base
    elif len(base) > 1:
        base = rf"\mathrm{{{base}}}"
    for subscript in subscripts:
        base = subscripted(base, subscript)
    return base


def _name(mention: re.Match[str]) -> str:
    return mention["bare"] or mention["name"]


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
