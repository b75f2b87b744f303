"""The contents of a file as one flat dictionary, whatever its format.

Structs and cell arrays are flattened, so the keys are MATLAB expressions such as "A", "model.A" or
"models{2}". A value is a numeric array, a string, a `Deferred` array, an object's `Record`, or `Unreadable`.
A variable that can't be read is no error until it is asked for, because a saved workspace holds much besides
the model.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..support.reading import FileContentError, require_size

MAX_DEPTH = 3  # levels of nested structs that are flattened
MAX_ELEMENTS = 1000  # a larger cell or struct array isn't flattened
SEARCH_DEPTH = 20  # levels that `search` enters
MAX_MEMBERS = 50_000  # the most members that `search` visits
_LISTED = 30  # the most variables that an error message lists


class Unreadable(NamedTuple):
    """A placeholder for a variable that can't hold a model. `kind` describes it in error messages."""

    kind: str


class Deferred(NamedTuple):
    """An array that is read only if it is wanted."""

    shape: tuple[int, ...]
    read: Callable[[], Any]


class Record(NamedTuple):
    """A struct, or an object of the class `kind`. Its fields are None where only mat-io can read them."""

    kind: str
    fields: Mapping[str, Any] | None


Variables = dict[str, Any]  # each an array, text, a `Deferred`, an `Unreadable` or an object's `Record`


def as_record(value: Any) -> Record | None:
    """Return a single struct or object as a `Record`, whichever library read it.

    Return None for other values.
    """
    if isinstance(value, Record):
        return value
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        fields = {name: value.flat[0][name] for name in value.dtype.names}
        return Record(getattr(value, "classname", None) or "struct", fields)
    if isinstance(getattr(value, "properties", None), dict):
        return Record(value.classname, value.properties)
    return None


def elements(value: Any) -> Any:
    """Return a struct array split into an array of single structs. Any other array is returned as it is."""
    if not value.dtype.names:
        return value
    split = np.empty(value.shape, object)
    for index in np.ndindex(value.shape):
        split[index] = value[tuple(slice(i, i + 1) for i in index)]
    return split


def flattened(name: str, value: Any, limit: int, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield (name, value) for a variable. For a struct or a cell array, yield its members instead.

    `depth` is the nesting level of `value`. A container that is nested too deeply, or has more than
    `MAX_ELEMENTS` elements, is yielded as `Unreadable`. `limit` is the most bytes that a sparse matrix may
    take once it is dense.
    """
    found = as_record(value)
    if found and found.kind != "struct":
        yield name, found
    elif found and depth < MAX_DEPTH:
        for field, member in (found.fields or {}).items():
            yield from flattened(f"{name}.{field}", member, limit, depth + 1)
    elif isinstance(value, Deferred | Unreadable | str):
        yield name, value
    elif hasattr(value, "toarray"):  # sparse
        yield name, Deferred(value.shape, partial(dense, value, limit))
    elif found or not isinstance(value, np.ndarray):
        yield name, Unreadable("struct" if found else "object")
    elif value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.kind in "UST":
        yield name, str(value.flat[0]) if value.size else ""
    elif name.endswith((")", "}")) or depth > 1 or value.size > MAX_ELEMENTS or not value.size:
        yield name, Unreadable("struct array" if value.dtype.names else "cell array")
    else:
        for number, element in enumerate(elements(value).ravel("F"), 1):
            place = f"({number})" if value.dtype.names else f"{{{number}}}"
            yield from flattened(name + place, element, limit, max(depth + 1, 2))


def dense(sparse: Any, limit: int) -> Any:
    """Return a sparse matrix as a dense array, or refuse it if that would exceed the limit."""
    require_size(8 * sparse.shape[0] * sparse.shape[1], limit)
    if sparse.format == "csc":
        sparse.check_format()  # toarray trusts the indices
    return sparse.toarray()


def require_few(members: int) -> None:
    """Raise if a search has visited more than `MAX_MEMBERS`. References can make a small file endless."""
    if members > MAX_MEMBERS:
        raise FileContentError(
            f"its structs and objects have more than the limit of {MAX_MEMBERS:,} members; save what you "
            "need in a file of its own"
        )


def split_name(name: str) -> tuple[str, str]:
    """Split a name into its struct's prefix and its last part: "lat.A" gives ("lat.", "A")."""
    at = name.rfind(".") + 1
    return name[:at], name[at:]


def text_of(value: Any) -> str:
    """Return a text as a string without outer spaces, whichever library read it. Else return ""."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "UT" and value.size:
        value = value.flat[0]
    return str(value).strip() if isinstance(value, str) else ""


def kind_of(value: Any) -> str | None:
    """Return a description of a variable that isn't numeric, such as "text". Return None if it is numeric."""
    if isinstance(value, Record):
        return f"{value.kind} object"
    if isinstance(value, Unreadable):
        return value.kind
    return "text" if isinstance(value, str) else None


def value_of(variables: Variables, name: str) -> Any:
    """Return a variable's numbers, reading them if they were deferred.

    Raise if it is missing or not numeric.
    """
    if name not in variables:
        raise FileContentError(missing_message(variables, name))
    value = variables[name]
    kind = kind_of(value)
    if kind:
        advice = f". To read a model from it, pass system={name!r}" if isinstance(value, Record) else ""
        raise FileContentError(f"{name} must hold numbers, found {kind}{advice}")
    return value.read() if isinstance(value, Deferred) else value


def missing_message(variables: Variables, name: str) -> str:
    """Return the error message for a missing variable, which lists the variables that the file has."""
    return f"there is no variable {name!r}; the file holds {listing(variables)}"


def listing(variables: Variables) -> str:
    """Return the names of the variables for an error message, with the kind of each that isn't numeric."""
    listed = []
    for key, value in variables.items():
        kind = kind_of(value)
        listed.append(f"{key} ({kind})" if kind else key)
    if len(listed) > _LISTED:
        listed[_LISTED:] = ["..."]
    return ", ".join(listed) or "nothing"
