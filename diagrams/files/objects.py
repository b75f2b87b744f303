"""Extracting plain variables from MATLAB's and Octave's model objects.

The two programs, and MATLAB's releases, store the same properties under different field names and at
different depths. All are mapped to MATLAB's public names, such as A, Ts and InputDelay. A transfer function,
a zero-pole-gain model or a process model is converted to state space.
"""

import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import vector
from hotloop.blocks.numerics.transfer_functions import proper, state_space

from ..support.reading import FileContentError
from .variables import Record, Variables, as_record, elements, flattened, text_of, value_of

READABLE = ("ss", "idss", "tf", "zpk", "idtf", "idproc")
CONTROLLERS = ("pid", "pidstd")
# These are linear models too, but the user must convert them with ss() in MATLAB.
CONVERTIBLE = ("idpoly", "idgrey", "uss", "genss", "sparss", "mechss", *CONTROLLERS)
Index = int | tuple[int, ...] | None
OFFSETS = ("dx0", "x0", "u0", "y0")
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
    """Return an object's A, B, C, D and Ts, and those of its other parts that it has.

    They are E, TimeUnit, the delays, the `OFFSETS`, and the texts InputUnit and OutputUnit.
    """
    fields = _fields(system, name, index)
    if delays := as_record(fields.get("delay")):
        fields |= {f"{where.lower()}delay": value for where, value in (delays.fields or {}).items()}
    variables: Variables = {}
    for field in fields.keys() & _PROPERTIES.keys():
        variables.update(flattened(_PROPERTIES[field], _unwrapped(fields[field]), limit))
    if system.kind == "ss":  # the x0 of an identified model is only its initial state
        grouped = getattr(as_record(fields.get("offsets")), "fields", None) or {}
        for offset in OFFSETS:
            variables.update(
                flattened(offset, fields.get(offset, grouped.get(offset[:-1], np.zeros(0))), limit)
            )
    for side in ("Input", "Output"):
        units = {text_of(unit) for unit in np.ravel(fields.get(f"{side.lower()}unit_", ()))}
        if len(units) == 1 and any(units):
            variables[f"{side}Unit"] = units.pop()
    if system.kind in ("idtf", "idproc") and "Ts" in variables:
        variables |= _identified(system.kind, fields, bool(np.any(value_of(variables, "Ts"))), limit)
    if system.kind in ("tf", "zpk"):
        variables |= _realisation(*_polynomials(system.kind, fields, limit))
    if absent := [key for key in ("A", "B", "C", "D", "Ts") if key not in variables]:
        raise FileContentError(
            f"{name} has no {absent[0]} that can be read. In MATLAB, load it and save it again"
        )
    return variables


def has_dynamics(system: object) -> bool:
    """Return False for an object that is known to be a plain gain, and True for anything else."""
    try:
        fields = _fields(system, "", None) if isinstance(system, Record) else {}
        if "den" in fields:
            return any(np.trim_zeros(np.ravel(_unwrapped(den)), "f").size > 1 for den in fields["den"].flat)
        if "p" in fields:
            return any(np.size(poles) for poles in fields["p"].flat)
        return bool(np.size(fields.get("a", 1)))
    except (AttributeError, TypeError, ValueError):  # reading it will report what is wrong
        return True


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


def _numbers(name: str, value: Any, limit: int) -> Any:
    """Return the numbers in an object's field. `name` is for error messages."""
    return value_of(dict(flattened(name, _unwrapped(value), limit)), name)


def _identified(kind: str, fields: dict[str, Any], is_discrete: bool, limit: int) -> Variables:
    """Return A, B, C, D and IODelay of an idtf or an idproc, which has a structure for each channel."""
    structures = fields.get("structure")
    if not isinstance(structures, np.ndarray):
        structures = np.fromiter([structures], object).reshape(1, 1)
    channels = np.atleast_2d(elements(structures))
    numerators, denominators = np.empty((2, *channels.shape), object)
    delays = np.zeros(channels.shape)
    for place, channel in np.ndenumerate(channels):
        parts = getattr(as_record(channel), "fields", None) or {}
        own = {field.lower(): value for field, value in parts.items()}
        fraction = _process(own, limit) if kind == "idproc" else _fraction(own, is_discrete, limit)
        numerators[place], denominators[place], delays[place] = fraction
    return _realisation(numerators.tolist(), denominators.tolist()) | {"IODelay": delays}


def _parameter(fields: Mapping[str, Any], limit: int, *names: str) -> Any:
    """Return the values of an identified parameter, which has one of these names, as a flat array."""
    for name in names:
        if name.lower() in fields:
            return vector(_numbers(name, fields[name.lower()], limit).ravel(), name)
    raise FileContentError(f"found no {names[0]}. In MATLAB, convert the model with ss() and save that")


def _fraction(fields: Mapping[str, Any], is_discrete: bool, limit: int) -> tuple[Any, Any, float]:
    """Return the numerator, the denominator and the delay of one channel of an idtf."""
    top, bottom = (
        _parameter(fields, limit, "num", "Numerator"),
        _parameter(fields, limit, "den", "Denominator"),
    )
    if is_discrete:  # its coefficients are those of 1, 1/z, 1/z² and so on
        top, bottom = (np.pad(each, (0, max(len(top), len(bottom)) - len(each))) for each in (top, bottom))
    return top, bottom, _parameter(fields, limit, "ioDelay").item() if "iodelay" in fields else 0.0


def _process(fields: Mapping[str, Any], limit: int) -> tuple[Any, Any, float]:
    """Return the numerator, the denominator and the delay of one channel of an idproc.

        G = Kp (1 + Tz s) exp(−Td s) / (s (1 + Tp1 s) (1 + Tp2 s) (1 + Tp3 s))

    Its type, such as P2DZ, has the number of poles, and D, Z or I if it has the delay, the zero or the
    integrator. With U, the first two poles are those of 1 + 2 Zeta Tw s + (Tw s)².
    """

    def value(name: str) -> float:
        return float(_parameter(fields, limit, name).item())

    form = text_of(fields.get("type")).upper()
    if not re.fullmatch(r"P[0-3][DIZU]*", form):
        raise FileContentError(f"the process model's Type must be like P1D, found {form!r}")
    factors = [[value(f"Tp{i}"), 1] for i in range(3 if "U" in form else 1, int(form[1]) + 1)]
    if "U" in form:
        factors.append([value("Tw") ** 2, 2 * value("Zeta") * value("Tw"), 1])
    if "I" in form or (
        "integration" in fields and _numbers("Integration", fields["integration"], limit).any()
    ):
        factors.append([1, 0])
    top = value("Kp") * np.array([value("Tz") if "Z" in form else 0, 1])
    return top, reduce(np.convolve, factors, np.ones(1)), value("Td") if "D" in form else 0.0


def _polynomials(kind: str, fields: dict[str, Any], limit: int) -> tuple[list[list[Any]], list[list[Any]]]:
    """Return the numerators and the denominators of a tf or zpk object, each indexed by output and input."""

    def table(name: str) -> list[list[Any]]:
        return [[_numbers(name, cell, limit).ravel() for cell in row] for row in fields[name]]

    if kind == "tf":
        return table("num"), table("den")
    gains = _numbers("k", fields["k"], limit)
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
