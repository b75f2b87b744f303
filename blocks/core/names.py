"""Errors for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

from .printing import prints_anywhere


@prints_anywhere
class UnknownName(KeyError, ValueError):
    """Raised for a name that doesn't exist. It is also a KeyError, so that `get` and `in` work."""

    __str__ = ValueError.__str__


@prints_anywhere
class UnknownAttribute(AttributeError, ValueError):
    """Raised for `block.name` if the block has no such port or attribute."""

    __str__ = ValueError.__str__


def suggestion(name: object, known: Iterable[str]) -> str:
    """Return the end of an error message, which suggests the nearest known name or lists the known ones."""
    known = list(known)
    # The user may have left out the path of a block that is inside a subsystem.
    nested = [each for each in known if str(each).endswith(f"/{name}")]
    near = nested or get_close_matches(str(name), known, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    if not known:
        return "there are none"
    return f"expected one of {', '.join(map(repr, known[:20]))}{', ...' if len(known) > 20 else ''}"
