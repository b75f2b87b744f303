r"""The notation of blocks' formulas, and TeX for their numbers.

A formula is TeX in which a symbol is mentioned by name, after a $. A picture can then replace each name by
the symbol of the wire that is connected there.

    $u            The port u. Any other name is a parameter or a variable of the block: $A_m, $gamma
    $u[k+1]       The same at a given step, which is printed as a subscript
    ${width:w}    A name with its TeX. One such mention sets the TeX for all mentions of that name
    ${theta.gain:\hat{\Lambda}}    A part of theta. It has the same symbol in every block on that wire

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
    """Return True if a line has a $, and each $ begins a mention such as $u. Plain TeX in $…$ gives False."""
    return "$" in line and "$" not in _MENTION.sub("", line)


def symbols_of(lines: Iterable[str], ports: Mapping[str, Port]) -> dict[str, str]:
    """Return the TeX of each name that the lines mention, for a block that isn't wired.

    TeX in a mention comes first, then the symbol of the port with that name, and then `name_tex`.
    """
    symbols: dict[str, str] = {}
    for line in filter(names_its_symbols, lines):
        for mention in _MENTION.finditer(line):
            name = _name(mention)
            declared = ports[name].symbol if name in ports else ""
            symbols[name] = mention["tex"] or symbols.get(name) or declared or name_tex(name)
    return symbols


def plain_tex(line: str, symbols: Mapping[str, str]) -> str:
    """Return a line as plain TeX, with each mention replaced by its entry in `symbols`."""

    def symbol(mention: re.Match[str]) -> str:
        tex = symbols[_name(mention)]
        if mention["step"]:
            tex = subscripted(tex, plain_tex(mention["step"], symbols))
        # A space keeps a command such as \phi from running into a neighbouring letter.
        before, after = line[: mention.start()][-1:], line[mention.end() :][:1]
        return "".join([" " if before.isalpha() else "", tex, " " if after.isalpha() else ""])

    return _AT_A_STEP.sub(symbol, line) if names_its_symbols(line) else line


def renamed(line: str, names: Mapping[str, str]) -> str:
    """Return a copy of a line in which each mention that is a key of `names` is replaced by its value."""

    def mention_of(mention: re.Match[str]) -> str:
        return f"${{{names[_name(mention)]}}}" if _name(mention) in names else mention[0]

    return _MENTION.sub(mention_of, line) if names_its_symbols(line) else line


def subscripted(symbol: str, index: str) -> str:
    """Return a symbol with one more subscript: x_m and k make x_{m,k}."""
    if parts := _SUBSCRIPTED.fullmatch(symbol):
        first = parts[2] or parts[3]
        joined = first[-1].isalpha() and index.isdigit()  # x_{m1}
        return f"{parts[1]}_{{{first}{'' if joined else ','}{index}}}"
    base = f"{{{symbol}}}" if "_" in symbol else symbol
    return f"{base}_{index}" if len(index) == 1 else f"{base}_{{{index}}}"


def name_tex(name: str) -> str:
    """Return the default TeX for a name: gamma is Greek, u0 has a subscript, and a word is upright."""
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
    """Return the name in a mention, whether it is written as $name or as ${name}."""
    return mention["bare"] or mention["name"]


def number_tex(number: float) -> str:
    """Return a number in TeX, to four significant digits."""
    digits, _, exponent = f"{number + 0.0:.4g}".partition("e")
    if not exponent:
        return digits
    power = f"10^{{{int(exponent)}}}"
    return digits.removesuffix("1") + power if digits in ("1", "-1") else rf"{digits} \cdot {power}"


def polynomial_tex(coefficients: Array, variable: str) -> str:
    """Return a polynomial in TeX. Its coefficients start with the highest power."""
    terms = []
    for power, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        factor = number_tex(coefficient)
        if power and factor in ("1", "-1"):
            factor = factor.removesuffix("1")
        if coefficient:
            terms.append(factor + {0: "", 1: variable}.get(power, f"{variable}^{{{power}}}"))
    return " + ".join(terms).replace("+ -", "- ") or "0"
