"""Reading a result back from the .npz file that its `save` method wrote.

The header's "type" picks a reader. The file may be damaged or come from someone else, so nothing in it is
unpickled, and every array must hold numbers.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Kind, Port

from ..results.conditions import UNKNOWN, Conditions
from ..results.ensemble import Ensemble
from ..results.measures import Norm, Quantiles
from ..results.result import Response, Result
from ..results.saving import FORMAT_VERSION, HEADER
from ..support.reading import FileContentError, read_npz, reading
from ..support.resources import memory_limit
from ..support.writing import PathLike
from .comparison import Comparison
from .margins_result import Margins, Region
from .search_results import Found, Tuning, WorstCase
from .sweep_result import Sweep


class _File(NamedTuple):
    """The parsed header of a saved file, and its arrays by name."""

    header: dict[str, Any]
    arrays: dict[str, Any]
    further: dict[str, Any]  # the arrays that a reader from the first release ignores


def load_result(path: PathLike) -> Any:
    """Read a run or a study that was saved as .npz. Nothing in the file is executed.

    Return what was saved: a `Result`, `Ensemble`, `Sweep`, `Margins`, `Tuning`, `WorstCase` or `Comparison`.

    Args:
        path: The file. Unpacked, it may take up to half of this machine's memory.
    """
    if (suffix := Path(path).suffix.lower()) != ".npz":
        raise ValueError(f"can't load {path}: expected the suffix .npz, found {suffix!r}")
    with reading(path, "a result that hotloop saved"):
        stored = read_npz(path, memory_limit())
        if stored.get(HEADER) is None:
            raise FileContentError(
                f"it wasn't saved by hotloop; it holds {', '.join(list(stored)[:20]) or 'nothing'}"
            )
        header = json.loads(str(stored[HEADER]))
        if header["version"] > FORMAT_VERSION:
            raise FileContentError(
                f"it has format version {header['version']}, and this hotloop reads up to {FORMAT_VERSION}; "
                "upgrade hotloop"
            )
        if header["type"] not in _READERS:
            raise FileContentError(
                f"it holds a {header['type']!r}, which this hotloop doesn't know; upgrade hotloop"
            )
        arrays, further = _numbers(stored, header["arrays"]), _numbers(stored, header.get("further", {}))
        return _READERS[header["type"]](_File(header, arrays, further))


def _numbers(stored: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    """Return the stored arrays by name, given each name's key. Refuse any that doesn't hold numbers."""
    arrays = {name: stored[key] for name, key in keys.items()}
    if wrong := [name for name, array in arrays.items() if array is None or array.dtype.kind not in "fi"]:
        raise FileContentError(f"{wrong[0]} must hold numbers")
    return arrays


def _shaped(name: str, array: Any, shape: tuple[Any, ...]) -> Any:
    """Return the array, or refuse the file if the array has another shape."""
    if array.shape != shape:
        raise FileContentError(f"{name} must have the shape {shape}, found {array.shape}")
    return array


def _conditions(file: _File) -> Conditions:
    entry = file.header.get("conditions")
    if entry is None or entry["seed"] is None:
        return UNKNOWN
    vary = {key: file.further[f"vary {key}"] for key in entry["vary"]}
    for key, values in vary.items():
        _shaped(key, values, (entry["trials"], *values.shape[1:]))
    return Conditions(int(entry["steps"]), int(entry["seed"]), int(entry["trials"]), vary)


def _result(file: _File) -> Result:
    header, arrays, _ = file
    steps = len(arrays.pop("t")) - 1
    ports = {
        name: Port(Kind[p["kind"]], p["shape"], p["symbol"], p.get("matrix labels", p["labels"]))
        for name, p in header["ports"].items()
    }
    for name, array in arrays.items():
        _shaped(name, array, (steps + 1, *(ports[name].shape or ())))
    responses = {}
    for name, (plant, signal) in header.get("responses", {}).items():
        actual, ideal = file.further[f"actual of {name}"], file.further[f"ideal of {name}"]
        shape = (steps + 1, actual.shape[-1])
        responses[name] = Response(plant, signal, _shaped(name, actual, shape), _shaped(name, ideal, shape))
    aliases = {str(name): str(signal) for name, signal in header.get("aliases", {}).items()}
    return Result(arrays, ports, float(header["dt"]), steps, responses, aliases)


def _ensemble(file: _File) -> Ensemble:
    header, arrays, _ = file
    steps, diverged_at = len(arrays.pop("t")) - 1, arrays.pop("diverged_at")
    return Ensemble(arrays, diverged_at, float(header["dt"]), steps, _conditions(file))


def _sweep(file: _File) -> Sweep:
    found = {name: file.arrays.pop(name) for name in ("values", "certified", "diverged")}
    shape = tuple(len(axis) for axis in file.arrays.values())
    values, certified, diverged = (_shaped(name, array, shape) for name, array in found.items())
    return Sweep(file.arrays, str(file.header["metric"]), values, certified > 0, diverged, _conditions(file))


def _margins(file: _File) -> Margins:
    header, arrays, _ = file
    delay, lag, limit = (float(_shaped(name, arrays[name], (1,))[0]) for name in ("delay", "lag", "limit"))
    low, high = _shaped("gain", arrays["gain"], (1, 2))[0].tolist()
    delays, gains = arrays["delays"], arrays["gains"]
    region = Region(delays, gains, _shaped("excess", arrays["excess"], (*delays.shape, *gains.shape)))
    about = str(header["signal"]), str(header["on"]), float(header["dt"])
    return Margins(
        delay,
        lag,
        (low, high),
        limit,
        *about,
        _conditions=_conditions(file),
        _region=lambda: region,
        _may_ring=bool(header.get("may ring")),
    )


def _found(kind: type[Found], file: _File) -> Found:
    header, arrays, further = file
    value = float(_shaped("value", arrays.pop("value"), (1,))[0])
    point = {key: values[0] for key, values in arrays.items()}
    ranges = {key: _shaped(key, further[f"range {key}"], (2, *point[key].shape)) for key in point}
    return kind(point, value, str(header["metric"]), ranges, bool(header["certified"]), _conditions(file))


def _comparison(file: _File) -> Comparison:
    header, arrays, _ = file
    conditions, ensembles = _conditions(file), {}
    metrics = {str(heading): str(metric) for heading, metric in header["metrics"].items()}
    for index, (name, dt, steps) in enumerate(header["loops"]):
        own = {measure: arrays[f"{index} {measure}"] for measure in metrics.values()}
        diverged_at = arrays[f"{index} diverged_at"]
        for measure, values in (own | {"diverged_at": diverged_at}).items():
            _shaped(measure, values, (conditions.trials,))
        bands = Quantiles(Norm(header["signal"]))
        own[str(bands)] = _shaped(name, arrays[f"{index} {bands}"], (len(bands.levels), steps + 1))
        ensembles[str(name)] = Ensemble(own, diverged_at, float(dt), steps, replace(conditions, steps=steps))
    margins = {}
    for index, name in enumerate(ensembles if header["margins"] else ()):
        found = arrays[f"{index} margins"]
        # A file may lack the last of the five numbers, which is the limit.
        margins[name] = np.append(found, np.nan) if found.shape == (4,) else _shaped(name, found, (5,))
    return Comparison(ensembles, metrics, str(header["signal"]), margins)


_READERS: dict[str, Callable[[_File], Any]] = {
    "result": _result,
    "ensemble": _ensemble,
    "sweep": _sweep,
    "margins": _margins,
    "tuning": partial(_found, Tuning),
    "worst case": partial(_found, WorstCase),
    "comparison": _comparison,
}
