"""From MATLAB's and Octave's model objects to plain variables, named as MATLAB names the properties."""

from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import vector
from hotloop.blocks.core.printing import printable
from hotloop.blocks.numerics.transfer_functions import proper, state_space

from ..support.reading import Refusal
from .variables import Record, Variables, elements, flattened, record, value_of

READABLE = ("ss", "idss", "tf", "zpk")
CONVERTIBLE = ("idtf", "idpoly", "idproc", "idgrey", "uss", "genss", "sparss", "mechss", "pid", "pidstd")
Index = int | tuple[int, ...] | None
_PARTS = ("data_", "structure", "lti")  # which hold further properties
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
    """A, B, C, D, E, Ts, TimeUnit and the delays, as far as the object has them."""
    fields = _fields(system, name, index)
    if delays := record(fields.get("delay")):
        fields |= {f"{where.lower()}delay": value for where, value in (delays.fields or {}).items()}
    offsets = dict(flattened("offsets", fields.get("offsets", np.zeros(0)), limit))
    if any(np.any(value_of(offsets, key)) for key in offsets):
        raise Refusal(f"{name} has offsets, so it isn't linear. In MATLAB, set {name}.Offsets = []")
    variables: Variables = {}
    for field in fields.keys() & _PROPERTIES.keys():
        variables.update(flattened(_PROPERTIES[field], _bare(fields[field]), limit))
    if system.kind in ("tf", "zpk"):
        variables |= _realised(*_fractions(system.kind, fields, limit))
    if absent := [key for key in ("A", "B", "C", "D", "Ts") if key not in variables]:
        raise Refusal(f"{name} has no {absent[0]} that can be read. In MATLAB, load it and save it again")
    return variables


def chosen(array: Any, name: str, index: Index, axes: int = 0) -> Any:
    """One of an array of models, each of which has `axes` axes of its own."""
    shape = array.shape[axes:]
    if index is None:
        raise Refusal(
            printable(
                f"{name} holds an array of {'×'.join(map(str, shape))} models; say which with index=, from 0"
            )
        )
    try:
        place: Any = np.unravel_index(index, shape, order="F") if np.ndim(index) == 0 else index
        np.ravel_multi_index(place, shape)
    except (TypeError, ValueError):
        raise Refusal(f"index must count from 0 within {name}'s {shape} models, found {index!r}") from None
    return array[(slice(None),) * axes + tuple(place)]


def _fields(system: Record, name: str, index: Index) -> dict[str, Any]:
    """By lower-case name, with those of its parts."""
    fields = {field.lower(): value for field, value in (system.fields or {}).items()}
    if isinstance(data := fields.get("data_"), np.ndarray) and data.size > 1:
        fields["data_"] = chosen(elements(data), name, index)
    elif index is not None:
        raise Refusal(f"index= is for an array of models, but {name} is one model")
    for part in _PARTS:
        if found := record(_bare(fields.get(part))):
            fields |= {field.lower(): value for field, value in (found.fields or {}).items()}
    return fields


def _bare(value: Any) -> Any:
    """Without the cell, the identified parameter or the polynomial object around it."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
        value = value.flat[0]
    fields = (found.fields or {}) if (found := record(value)) else {}
    return fields.get("Value_", fields.get("poly", value))


def _fractions(kind: str, fields: dict[str, Any], limit: int) -> tuple[list[list[Any]], list[list[Any]]]:
    """Numerators and denominators, by output and input."""

    def numbers(name: str, value: Any) -> Any:
        return value_of(dict(flattened(name, _bare(value), limit)), name)

    def table(name: str) -> list[list[Any]]:
        return [[numbers(name, cell).ravel() for cell in row] for row in fields[name]]

    if kind == "tf":
        return table("num"), table("den")
    gains = numbers("k", fields["k"])
    tops = [[gains[i, j] * np.poly(z) for j, z in enumerate(row)] for i, row in enumerate(table("z"))]
    return tops, [[np.poly(poles) for poles in row] for row in table("p")]


def _realised(numerators: list[list[Any]], denominators: list[list[Any]]) -> Variables:
    D = np.zeros((len(numerators), len(numerators[0])))
    for i, j in np.ndindex(D.shape):
        top, bottom = proper(vector(numerators[i][j], "num"), denominators[i][j])
        if len(top) == len(bottom):
            D[i, j] = top[0] / bottom[0]
            top = np.r_[0, top[1:] - D[i, j] * bottom[1:]]
        numerators[i][j] = top
    return dict(zip("ABCD", (*state_space(numerators, denominators), D), strict=True))
