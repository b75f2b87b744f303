"""Expressions on lines of a readable length: whole if they fit, and else an item to a line."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

WIDTH = 110
INDENT = "    "


class Bracketed(NamedTuple):
    """Items between an opening, such as "Plant(", and a closing."""

    opening: str
    items: Sequence["Code"]
    closing: str
    packed: bool = False  # as many to a line as fit, for a row of numbers


Code = str | Bracketed


def call(function: str, items: Sequence[Code]) -> Bracketed:
    """A call of a function."""
    return Bracketed(f"{function}(", items, ")")


def around(before: str, code: Code, after: str = "") -> Code:
    """An expression with text on both sides, which stays on its first and last lines."""
    if isinstance(code, str):
        return before + code + after
    return code._replace(opening=before + code.opening, closing=code.closing + after)


def flat(code: Code) -> str:
    """On one line."""
    return code if isinstance(code, str) else code.opening + ", ".join(map(flat, code.items)) + code.closing


def laid_out(code: Code, indent: str = "") -> str:
    """On as many lines as it needs."""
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
    """A literal for any text."""
    literal = repr(str.__str__(text))
    return literal if '"' in text else f'"{literal[1:-1]}"'


def comment(text: str) -> str:
    """Any text as lines of comment."""
    shown = "".join(char if char.isprintable() else " " for char in text)
    return textwrap.fill(shown, WIDTH, initial_indent="# ", subsequent_indent="# ")


def _packed(words: list[str], indent: str) -> list[str]:
    lines = [indent + words[0]]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(indent + word)
    return lines
