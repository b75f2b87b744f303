"""Escape the user's text, so that TeX and Markdown print it as it was typed."""

import re
import unicodedata

from hotloop.blocks.core.formulas import GREEK_NAMES

GREEK = {chr(ord("α") + index): name for index, name in enumerate(GREEK_NAMES)}
_SPECIAL = {char: "\\" + char for char in "_$%&#{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "-": "-{}",  # no ligatures
    ",": ",{}",
}
# TeX has no commands for the Greek letters that look like Latin ones.
_LATIN_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_MATHS = (
    {letter: "\\" + name for letter, name in GREEK.items()}
    | {letter.upper(): "\\" + name.capitalize() for letter, name in GREEK.items()}
    | {letter: rf"\mathrm{{{latin}}}" for letter, latin in _LATIN_LOOKALIKES.items()}
    | {"ε": r"\varepsilon", "φ": r"\varphi", "ϕ": r"\phi", "ϵ": r"\epsilon", "ϑ": r"\vartheta", "−": "-"}
    | {"∫": r"\smallint", "∑": r"\Sigma", "∞": r"\infty", "≤": r"\leq", "≥": r"\geq", "‖": r"\|", "′": "'"}
    | {"∂": r"\partial", "∇": r"\nabla", "≈": r"\approx", "≠": r"\neq", "⁺": "^+", "⁻": "^-"}
    | {chr(ord("₀") + digit): f"_{digit}" for digit in range(10)}
)
_MATHS_ACCENTS = {
    "\u0301": "acute",
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0307": "dot",
    "\u0308": "ddot",
}


def for_markdown(text: str) -> str:
    """Return text on one line, with Markdown's special characters escaped."""
    return re.sub(r"[\\`*_{}\[\]<>#|$&~!@:]", r"\\\g<0>", " ".join(text.splitlines()))


def formula_for_tex(tex: str) -> str:
    """Return a formula between $ signs. Its %, # and & are escaped, so that it can't end a line or a cell."""
    tex = re.sub(r"(?<!\\)([%#&])", r"\\\1", tex)
    return "$" + "".join(f"{{{_MATHS[char]}}}" if char in _MATHS else char for char in tex) + "$"


def for_tex(text: str) -> str:
    """Return LaTeX source that prints plain text as it was typed."""
    letters = re.findall(r".[\u0300-\u036f]*", unicodedata.normalize("NFC", text))
    return re.sub(r"(?<= ) ", r"\\ ", "".join(map(_escape_letter, letters)))  # TeX would merge spaces


def _escape_letter(letter: str) -> str:
    """Return LaTeX for one character and its combining accents.

    pdflatex accepts accented Latin letters in text, but it accepts Greek letters only in math mode.
    """
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if letter in _MATHS:
        return f"${_MATHS[letter]}$"
    if (base in _MATHS or len(letter) > 1) and all(accent in _MATHS_ACCENTS for accent in accents):
        tex = _MATHS.get(base) or rf"\mbox{{{_SPECIAL.get(base, base)}}}"
        for accent in accents:
            tex = rf"\{_MATHS_ACCENTS[accent]}{{{tex}}}"
        return f"${tex}$"
    return "".join(_SPECIAL.get(char, char) for char in letter)
