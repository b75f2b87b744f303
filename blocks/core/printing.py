"""Text that can be printed on any stream.

A pipe on Windows can't encode Greek letters. There, symbols are spelt out, as in "dV <= -0.1 |eps|^2/N". Pass
a report that has symbols through `printable`, and decorate a class that prints them with `prints_anywhere`.
Write files inside `verbatim()`, since a file must not depend on the terminal.

Raise an error with its symbols as they are. Python writes a traceback to stderr, which escapes what it can't
encode, and the command line spells out every error that it reports.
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
    """Return the text unchanged if the stream takes Unicode, and otherwise with its symbols spelt out.

    The stream is stdout by default.
    """
    if text.isascii() or _verbatim.get():
        return text
    encoding = getattr(stream or sys.stdout, "encoding", None)
    if not isinstance(encoding, str) or encoding.lower().startswith("utf"):
        return text
    return _spelt_out(text, encoding)


def prints_anywhere(cls: Class) -> Class:
    """Decorate a class so that its own `__repr__` and `__str__` go through `printable`."""
    for name in ("__repr__", "__str__"):
        if name in vars(cls):
            setattr(cls, name, _made_printable(vars(cls)[name]))
    return cls


@contextmanager
def verbatim() -> Iterator[None]:
    """Make `printable` change nothing within this context, on this thread. It also works as a decorator."""
    token = _verbatim.set(True)
    try:
        yield
    finally:
        _verbatim.reset(token)


def _made_printable(method: Callable[[Any], str]) -> Callable[[Any], str]:
    return wraps(method)(lambda self: printable(method(self)))


def _spelt_out(text: str, encoding: str) -> str:
    """Return the text with Greek letters as words, and with signs, accents and scripts in ASCII."""
    text = re.sub(r"Δ(?=[A-Za-z])", "d", text)
    for mark, characters in _SCRIPTS.items():
        for run in sorted(set(re.findall(f"[{characters}]+", text)), key=len, reverse=True):
            text = text.replace(run, mark + unicodedata.normalize("NFKC", run))
    spelt, after_word = "", False
    for char in text:
        word = _symbol_name(char)
        word_follows_text = word and spelt[-1:].isalnum()
        letter_follows_word = after_word and char.isalpha() and spelt[-1].isalpha()
        if word_follows_text or letter_follows_word:
            spelt += " "  # γβ is "gamma beta"
        spelt += word or _SIGNS.get(char) or _ACCENTS.get(char) or _encodable(char, encoding)
        after_word = word is not None or char in _ACCENTS
    return spelt


def _symbol_name(char: str) -> str | None:
    """Return the name of a Greek letter or an operator, or None for any other character."""
    if char in _WORDS:
        return _WORDS[char]
    greek = re.fullmatch(
        r"GREEK (?:(SMALL|CAPITAL) LETTER |LUNATE )?(\w+)(?: SYMBOL)?", unicodedata.name(char, "")
    )
    if greek is None:
        return None
    return greek[2].capitalize() if greek[1] == "CAPITAL" else greek[2].lower()


def _encodable(char: str, encoding: str) -> str:
    """Return the character if the encoding has it. Otherwise drop its accent, or else escape it.

    A single dot above isn't dropped, but becomes "_dot".
    """
    if char.encode(encoding, "ignore"):
        return char
    base, *accents = list(unicodedata.normalize("NFKD", char))
    if not base.isascii() or not all(map(unicodedata.combining, accents)):
        return char.encode("ascii", "backslashreplace").decode()
    return base + _ACCENTS["\u0307"] if accents == ["\u0307"] else base
