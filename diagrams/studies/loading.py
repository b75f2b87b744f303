"""Reading back what `save` wrote."""

import json
from pathlib import Path
from typing import Any

from hotloop.blocks import Kind, Port

from ..results.ensemble import Ensemble
from ..results.result import Response, Result
from ..results.saving import FORMAT_VERSION, HEADER
from ..support.reading import Refusal, read_npz, reading
from ..support.resources import memory_limit
from ..support.writing import PathLike


def load_result(path: PathLike) -> Result | Ensemble:
    """Read a result or an ensemble that was saved as .npz. Nothing in the file is executed.

    Args:
        path: The file. Unpacked, it may take up to half of this machine's memory.
    """
    if (suffix := Path(path).suffix.lower()) != ".npz":
        raise ValueError(f"can't load {path}: expected the suffix .npz, found {suffix!r}")
    with reading(path, "a result that hotloop saved"):
        stored = read_npz(path, memory_limit())
        if stored.get(HEADER) is None:
            raise Refusal(f"it wasn't saved by hotloop; it holds {', '.join(list(stored)[:20]) or 'nothing'}")
        header = json.loads(str(stored[HEADER]))
        if header["version"] > FORMAT_VERSION:
            raise Refusal(
                f"it has format version {header['version']}, and this hotloop reads up to {FORMAT_VERSION}; "
                "upgrade hotloop"
            )
        arrays: dict[str, Any] = {name: stored[key] for name, key in header["arrays"].items()}
        if wrong := [name for name, array in arrays.items() if array is None or array.dtype.kind not in "fi"]:
            raise Refusal(f"{wrong[0]} must hold numbers")
        dt, steps = float(header["dt"]), len(arrays.pop("t")) - 1
        if header["type"] == "ensemble":
            diverged_at = arrays.pop("diverged_at")
            return Ensemble(arrays, diverged_at, dt, steps)
        ports = {
            name: Port(Kind[p["kind"]], p["shape"], p["symbol"], p["labels"])
            for name, p in header["ports"].items()
        }
        for name, array in arrays.items():
            if array.shape != (expected := (steps + 1, *(ports[name].shape or ()))):
                raise Refusal(f"{name} must have the shape {expected}, found {array.shape}")
        aliases = {str(name): str(signal) for name, signal in header.get("aliases", {}).items()}
        return Result(arrays, ports, dt, steps, _responses(header, stored, steps), aliases)


def _responses(header: dict[str, Any], stored: dict[str, Any], steps: int) -> dict[str, Response]:
    responses = {}
    for name, (plant, signal) in header.get("responses", {}).items():
        actual, ideal = (stored[header["further"][f"{part} of {name}"]] for part in ("actual", "ideal"))
        if actual.shape != ideal.shape or actual.shape[:-1] != (steps + 1,):
            raise Refusal(
                f"{name} must have {steps + 1} rows, found the shapes {actual.shape} and {ideal.shape}"
            )
        responses[name] = Response(plant, signal, actual, ideal)
    return responses
