"""Names, comments and layout in C."""

import re
import textwrap
from collections.abc import Iterable

from ..results.saving import identifiers

WIDTH = 110
# Macros of C's headers that a block's and a state's names could spell together.
_MACROS = {"math_errhandling", "static_assert", "thread_local", "not_eq", "and_eq", "or_eq", "xor_eq"}


def names(texts: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """In lower case and with an underscore, which keeps them clear of macros and keywords."""
    plain = (re.sub(r"[^a-z0-9]+", " ", text.lower()).strip() for text in texts)
    return identifiers(
        (text if " " in text else f"{text} state" if text else "a state" for text in plain),
        {*_MACROS, *taken},
    )


def comment(text: str) -> str:
    """Without what could end a comment, open one, or form a trigraph or a line continuation."""
    return re.sub(r"[*?\\\x00-\x1f]", "_", text)


def indented(lines: list[str]) -> str:
    """The statements of a function."""
    wrapper = textwrap.TextWrapper(WIDTH, " " * 4, " " * 8, break_long_words=False, break_on_hyphens=False)
    # Held together, so that a line breaks before a term and never within one.
    tied = (
        re.sub(r" ([*/]) |(?<= [-+?:]) ", lambda match: match[0].replace(" ", "\0"), line) for line in lines
    )
    return "\n".join(map(wrapper.fill, tied)).replace("\0", " ")
