"""Text that prints on any stream. A pipe on Windows has no Greek, so there it reads "dV <= -0.1 |eps|^2/N".

A message with symbols goes through `printable`, and a class that prints them is `prints_anywhere`.
What writes a file does so within `verbatim()`, since a file must not depend on the terminal.
"""

import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TextIO, TypeVar

Class = TypeVar("Class", bound=type)

_SIGNS = {
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "←": "<-", "±": "+/-", "−": "-", "–": "-",
    "×": "x", "·": " ", "‖": "|", "′": "'", "’": "'", "‘": "'", "“": '"', "”": '"', "…": "...", "°": " deg",
    "—": "--", "∈": "in", "µ": "u",
}  # fmt: skip
_WORDS = {"ε": "eps", "λ": "lambda", "Λ": "Lambda", "∫": "integral", "∑": "sum", "√": "sqrt", "∞": "inf"}
_WORDS |= {"∇": "grad", "∂": "d"}
_ACCENTS = {"\u0302": "_hat", "\u0303": "_tilde", "\u0304": "_bar", "\u0307": "_dot", "\u0308": "_ddot"}
_SCRIPTS = {"^": "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵀ", "_": "₀₁₂₃₄₅₆₇₈₉₊₋ₖₘ"}
_verbatim = ContextVar("verbatim", default=False)


def printable(text: str, stream: TextIO | None = None) -> str:
    """The text itself if the stream, stdout by default, takes Unicode; or else with its symbols spelt out."""
    if text.isascii() or _verbatim.get():
        return text
    encoding = getattr(stream or sys.stdout, "encoding", None)
    if not isinstance(encoding, str) or encoding.lower().startswith("utf"):
        return text
    return _spelt_out(text, encoding)


def prints_anywhere(cls: Class) -> Class:
    """Make a class's `repr` and `str` printable."""
    for name in ("__repr__", "__str__"):
        if name in vars(cls):
            setattr(cls, name, _made_printable(vars(cls)[name]))
    return cls


@contextmanager
def verbatim() -> Iterator[None]:
    """Within this, and on this thread, nothing is spelt out. It also serves as a decorator."""
    token = _verbatim.set(True)
    try:
        yield
    finally:
        _verbatim.reset(token)


def _made_printable(method: Callable[[Any], str]) -> Callable[[Any], str]:
    return wraps(method)(lambda self: printable(method(self)))


def _spelt_out(text: str, encoding: str) -> str:
    text = re.sub(r"Δ(?=[A-Za-z])", "d", text)
    for mark, characters in _SCRIPTS.items():
        for run in sorted(set(re.findall(f"[{characters}]+", text)), key=len, reverse=True):
            text = text.replace(run, mark + unicodedata.normalize("NFKC", run))
    spelt, after_word = "", False
    for char in text:
        word = _word(char)
        if (word and spelt[-1:].isalnum()) or (after_word and char.isalpha() and spelt[-1].isalpha()):
            spelt += " "  # γβ is "gamma beta"
        spelt += word or _SIGNS.get(char) or _ACCENTS.get(char) or _letter(char, encoding)
        after_word = bool(word) or char in _ACCENTS
    return spelt


def _word(char: str) -> str:
    """The name of a Greek letter or an operator, and nothing for other characters."""
    if char in _WORDS:
        return _WORDS[char]
    greek = re.fullmatch(
        r"GREEK (?:(SMALL|CAPITAL) LETTER |LUNATE )?(\w+)(?: SYMBOL)?", unicodedata.name(char, "")
    )
    if greek is None:
        return ""
    return greek[2].capitalize() if greek[1] == "CAPITAL" else greek[2].lower()


def _letter(char: str, encoding: str) -> str:
    """The character if the encoding has it, or else without its accent, or else as an escape."""
    if char.encode(encoding, "ignore"):
        return char
    base, *accents = list(unicodedata.normalize("NFKD", char))
    if not base.isascii() or not all(map(unicodedata.combining, accents)):
        return char.encode("ascii", "backslashreplace").decode()
    return base + _ACCENTS["\u0307"] if accents == ["\u0307"] else base
