"""Extracting plain variables from MATLAB's and Octave's model objects.

The two programs, and MATLAB's releases, store the same properties under different field names and at
different depths. All are mapped to MATLAB's public names, such as A, Ts and InputDelay. A transfer function
or a zero-pole-gain model is converted to state space.
"""

from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import vector
from hotloop.blocks.numerics.transfer_functions import proper, state_space

from ..support.reading import FileContentError
from .variables import Record, Variables, as_record, elements, flattened, value_of

READABLE = ("ss", "idss", "tf", "zpk")
# These are linear models too, but the user must convert them with ss() in MATLAB.
CONVERTIBLE = ("idtf", "idpoly", "idproc", "idgrey", "uss", "genss", "sparss", "mechss", "pid", "pidstd")
Index = int | tuple[int, ...] | None
_PARTS = ("data_", "structure", "lti")  # the fields that hold further properties
_PROPERTIES = {
    **{letter.lower(): letter for letter in "ABCDE"},
    "ts": "Ts",
    "tsam": "Ts",
    "timeunit_": "TimeUnit",
    "timeunit": "TimeUnit",
    "inputdelay": "InputDelay",
    "outputdelay": "OutputDelay",
    "iodelay": "IODelay",
    "internaldelay": "InternalDelay",
}


def variables_of(system: Record, name: str, index: Index, limit: int) -> Variables:
    """Return an object's A, B, C, D and Ts, and its E, TimeUnit and delays if it has them."""
    fields = _fields(system, name, index)
    if delays := as_record(fields.get("delay")):
        fields |= {f"{where.lower()}delay": value for where, value in (delays.fields or {}).items()}
    offsets = dict(flattened("offsets", fields.get("offsets", np.zeros(0)), limit))
    if any(np.any(value_of(offsets, key)) for key in offsets):
        raise FileContentError(f"{name} has offsets, so it isn't linear. In MATLAB, set {name}.Offsets = []")
    variables: Variables = {}
    for field in fields.keys() & _PROPERTIES.keys():
        variables.update(flattened(_PROPERTIES[field], _unwrapped(fields[field]), limit))
    if system.kind in ("tf", "zpk"):
        variables |= _realisation(*_polynomials(system.kind, fields, limit))
    if absent := [key for key in ("A", "B", "C", "D", "Ts") if key not in variables]:
        raise FileContentError(
            f"{name} has no {absent[0]} that can be read. In MATLAB, load it and save it again"
        )
    return variables


def select_model(array: Any, name: str, index: Index, axes: int = 0) -> Any:
    """Return the model at `index` in an array of models. The first `axes` axes belong to each model.

    A single integer counts in column-major order, as in MATLAB, but from 0.
    """
    shape = array.shape[axes:]
    if index is None:
        raise FileContentError(
            f"{name} holds an array of {'×'.join(map(str, shape))} models; say which with index=, from 0"
        )
    try:
        place: Any = np.unravel_index(index, shape, order="F") if np.ndim(index) == 0 else index
        np.ravel_multi_index(place, shape)
    except (TypeError, ValueError):
        raise FileContentError(
            f"index must count from 0 within {name}'s {shape} models, found {index!r}"
        ) from None
    return array[(slice(None),) * axes + tuple(place)]


def _fields(system: Record, name: str, index: Index) -> dict[str, Any]:
    """Return an object's fields by lower-case name, merged with the fields of its members in `_PARTS`.

    `index` picks one of an array of models, and `name` is for error messages.
    """
    fields = {field.lower(): value for field, value in (system.fields or {}).items()}
    data = fields.get("data_")
    if isinstance(data, np.ndarray) and data.size > 1:
        fields["data_"] = select_model(elements(data), name, index)
    elif index is not None:
        raise FileContentError(f"index= is for an array of models, but {name} is one model")
    for part in _PARTS:
        if found := as_record(_unwrapped(fields.get(part))):
            fields |= {field.lower(): value for field, value in (found.fields or {}).items()}
    return fields


def _unwrapped(value: Any) -> Any:
    """Return a value without its wrapper: a single cell, an identified parameter or Octave's polynomial."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
        value = value.flat[0]
    found = as_record(value)
    if found is None or not found.fields:
        return value
    return found.fields.get("Value_", found.fields.get("poly", value))


def _polynomials(kind: str, fields: dict[str, Any], limit: int) -> tuple[list[list[Any]], list[list[Any]]]:
    """Return the numerators and the denominators of a tf or zpk object, each indexed by output and input."""

    def numbers(name: str, value: Any) -> Any:
        return value_of(dict(flattened(name, _unwrapped(value), limit)), name)

    def table(name: str) -> list[list[Any]]:
        return [[numbers(name, cell).ravel() for cell in row] for row in fields[name]]

    if kind == "tf":
        return table("num"), table("den")
    gains = numbers("k", fields["k"])
    tops = [[gains[i, j] * np.poly(z) for j, z in enumerate(row)] for i, row in enumerate(table("z"))]
    return tops, [[np.poly(poles) for poles in row] for row in table("p")]


def _realisation(numerators: list[list[Any]], denominators: list[list[Any]]) -> Variables:
    """Return A, B, C and D for a matrix of transfer functions. `numerators` is changed in place."""
    D = np.zeros((len(numerators), len(numerators[0])))
    for i, j in np.ndindex(D.shape):
        top, bottom = proper(vector(numerators[i][j], "num"), denominators[i][j])
        if len(top) == len(bottom):  # split off the feedthrough, which leaves a strictly proper part
            D[i, j] = top[0] / bottom[0]
            top = np.r_[0, top[1:] - D[i, j] * bottom[1:]]
        numerators[i][j] = top
    return dict(zip("ABCD", (*state_space(numerators, denominators), D), strict=True))
