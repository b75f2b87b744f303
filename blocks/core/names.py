"""Errors for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

from .printing import prints_anywhere


@prints_anywhere
class UnknownName(KeyError, ValueError):
    """A name that isn't there. It is a KeyError too, so that mappings behave."""

    __str__ = ValueError.__str__


@prints_anywhere
class UnknownAttribute(AttributeError, ValueError):
    """A port that isn't there, asked for as an attribute."""

    __str__ = ValueError.__str__


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known name, or else the known names."""
    known = list(known)
    inside = [each for each in known if str(each).endswith(f"/{name}")]  # a path that was left out
    if near := inside or get_close_matches(str(name), known, n=1):
        return f"did you mean {near[0]!r}?"
    if not known:
        return "there are none"
    return f"expected one of {', '.join(map(repr, known[:20]))}{', ...' if len(known) > 20 else ''}"
