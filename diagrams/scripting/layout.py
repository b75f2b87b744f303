"""Breaking expressions into lines.

An expression, `Code`, is a string or a tree of `Bracketed` items. It goes on one line if it fits. Otherwise
each item gets its own line, and is laid out by the same rule.
"""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 110
INDENT = "    "


class Bracketed(NamedTuple):
    """Comma-separated items between an opening, such as "Plant(", and a closing."""

    opening: str
    items: Sequence["Code"]
    closing: str
    packed: bool = False  # put as many items on a line as fit, as for a row of numbers


Code = str | Bracketed


def call(function: str, items: Sequence[Code]) -> Bracketed:
    """Return the expression that calls a function with these arguments."""
    return Bracketed(f"{function}(", items, ")")


def around(before: str, code: Code, after: str = "") -> Code:
    """Return a copy of `code` with `before` at the start of its first line and `after` ending its last."""
    if isinstance(code, str):
        return before + code + after
    return code._replace(opening=before + code.opening, closing=code.closing + after)


def flat(code: Code) -> str:
    """Return the expression on one line."""
    return code if isinstance(code, str) else code.opening + ", ".join(map(flat, code.items)) + code.closing


def laid_out(code: Code, indent: str = "") -> str:
    """Return the expression at this indentation, on as many lines as it needs."""
    line = indent + flat(code)
    if isinstance(code, str) or not code.items or len(line) <= WIDTH:
        return line
    inner = indent + INDENT
    if code.packed:
        lines = _packed([f"{flat(item)}," for item in code.items], inner)
    else:
        lines = [laid_out(around("", item, ","), inner) for item in code.items]
    return "\n".join([indent + code.opening, *lines, indent + code.closing])


def quoted(text: str) -> str:
    """Return a string literal for any text, in double quotes unless the text has some."""
    literal = repr(str.__str__(text))
    return literal if '"' in text else f'"{literal[1:-1]}"'


def comment(text: str) -> str:
    """Return any text as wrapped comment lines. Unprintable characters become spaces."""
    shown = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.fill(shown, WIDTH, initial_indent="# ", subsequent_indent="# ")


def _packed(words: list[str], indent: str) -> list[str]:
    """Return indented lines that each hold as many of the words as fit."""
    lines = [indent + words[0]]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines
