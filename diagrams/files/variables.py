"""What a file holds, by names such as "A", "model.A" or "models{2}", whatever its format."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..support.reading import Refusal, require_size

DEEPEST = 3  # structs within structs
MOST_ELEMENTS = 1000  # of a cell or struct array that is looked into
_LISTED = 30


class Unreadable(NamedTuple):
    """A variable of a kind that holds no model."""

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


def record(value: Any) -> Record | None:
    """One struct or object, whether we, SciPy or mat-io read it."""
    if isinstance(value, Record):
        return value
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        fields = {name: value.flat[0][name] for name in value.dtype.names}
        return Record(getattr(value, "classname", None) or "struct", fields)
    if isinstance(getattr(value, "properties", None), dict):
        return Record(value.classname, value.properties)
    return None


def elements(value: Any) -> Any:
    """An array of cells, structs or objects, with each struct as an array of one."""
    if not value.dtype.names:
        return value
    split = np.empty(value.shape, object)
    for index in np.ndindex(value.shape):
        split[index] = value[tuple(slice(i, i + 1) for i in index)]
    return split


def flattened(name: str, value: Any, limit: int, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A variable, or else the members of a struct or of a cell or struct array."""
    if (found := record(value)) and found.kind != "struct":
        yield name, found
    elif found and depth < DEEPEST:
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
    elif name.endswith((")", "}")) or depth > 1 or value.size > MOST_ELEMENTS or not value.size:
        yield name, Unreadable("struct array" if value.dtype.names else "cell array")
    else:
        for number, element in enumerate(elements(value).ravel("F"), 1):
            place = f"({number})" if value.dtype.names else f"{{{number}}}"
            yield from flattened(name + place, element, limit, max(depth + 1, 2))


def dense(sparse: Any, limit: int) -> Any:
    """A sparse matrix in full."""
    require_size(8 * sparse.shape[0] * sparse.shape[1], limit)
    if sparse.format == "csc":
        sparse.check_format()  # toarray trusts the indices
    return sparse.toarray()


def kind_of(value: Any) -> str | None:
    """What a variable is, unless it is numbers."""
    if isinstance(value, Record):
        return f"{value.kind} object"
    if isinstance(value, Unreadable):
        return value.kind
    return "text" if isinstance(value, str) else None


def value_of(variables: Variables, name: str) -> Any:
    """A variable's numbers."""
    if name not in variables:
        raise Refusal(missing(variables, name))
    if kind := kind_of(value := variables[name]):
        advice = f". To read a model from it, pass system={name!r}" if isinstance(value, Record) else ""
        raise Refusal(f"{name} must hold numbers, found {kind}{advice}")
    return value.read() if isinstance(value, Deferred) else value


def missing(variables: Variables, name: str) -> str:
    """The message for a name that isn't there."""
    listed = [f"{key} ({kind})" if (kind := kind_of(value)) else key for key, value in variables.items()]
    if len(listed) > _LISTED:
        listed[_LISTED:] = ["..."]
    return f"there is no variable {name!r}; the file holds {', '.join(listed) or 'nothing'}"
