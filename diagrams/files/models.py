"""State-space models from files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hotloop.blocks.core.arguments import matrix, scalar, square
from hotloop.blocks.core.symbolic import Array

from ..support.reading import Refusal, read_npz, reading
from ..support.writing import PathLike
from .matlab import Deferred, Unreadable, read_mat

MAX_BYTES = 256 * 10**6
_LISTED = 30


@dataclass(frozen=True, eq=False)
class Model:
    """What `load_model` read, for `Plant.from_system` or `ReferenceModel.from_system`.

    Args:
        A: The state matrix.
        B: The input matrix.
        dt: As in python-control: 0 for continuous, the sample time, True for discrete with no sample
            time, or None if nobody has said.
        C: The output matrix, if the file has one.
        D: The feedthrough matrix, if the file has one.
    """

    A: Array
    B: Array
    dt: float | bool | None
    C: Array | None = None
    D: Array | None = None


def load_model(
    path: PathLike, *, A: str | None = None, B: str | None = None, dt: str | float | None = None
) -> Model:
    """Read A, B, C, D and the sample time from a .mat or .npz file of up to 256 MB, unpacked.

    Args:
        path: The file, with plain variables or a struct.
        A: The state matrix's name, such as "Ad" or "model.A". By default the one called A, in any case.
        B: The input matrix's name. By default the one that matches A's, such as Bd for Ad.
        dt: The sample time or its variable's name; 0 means continuous. By default the Ts or dt beside
            A, unless the file has another model that it may belong to.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".mat", ".npz"):
        raise ValueError(
            f"can't read a model from {path}: expected the suffix .mat or .npz, found {suffix!r}"
        )
    with reading(path, f"a {suffix} file"):
        if suffix == ".mat":
            variables = read_mat(Path(path), MAX_BYTES)
        else:
            arrays = read_npz(path, MAX_BYTES)
            variables = {
                name: Unreadable("pickle") if value is None else value for name, value in arrays.items()
            }
        return _model(variables, A, B, dt)


def _model(variables: dict[str, Any], A: str | None, B: str | None, dt: str | float | None) -> Model:
    A = A or _only(variables, r"(.*\.)?a", "A")
    scope = re.escape(A[: A.rfind(".") + 1])
    B = B or _partner(variables, A)
    sample_time = scope + "(ts|dt)"
    try:
        state = square(_value(variables, A), A)
        if "." in A:
            _require_explicit(variables, _matching(variables, scope + "e"))
        if (
            dt is None
            and _matching(variables, sample_time)
            and _is_the_only_model(variables, A, scope, state.shape)
        ):
            dt = _only(variables, sample_time, "dt")
        inputs = _value(variables, B)
        inputs = matrix(inputs.ravel() if inputs.shape == (1, len(state)) else inputs, B, len(state))
        time = None
        if dt is not None:
            time = scalar(_value(variables, dt), dt) if isinstance(dt, str) else scalar(dt, "dt")
    except (TypeError, ValueError) as error:
        raise Refusal(str(error)) from None
    if time is not None and time < 0 and time != -1:
        raise Refusal(f"the sample time must be positive, or 0 for a continuous model, found {time:g}")
    outputs = _output_matrices(variables, A, len(state))
    return Model(state, inputs, True if time == -1 else time, *outputs)  # MATLAB's Ts = −1


def _output_matrices(variables: dict[str, Any], A: str, n: int) -> list[Array]:
    """The C and D that are named as A is, if there is such a C and it fits."""
    scope, dot, name = A.rpartition(".")
    found = []
    for letter in {"a": "cd", "A": "CD"}.get(name[0], ""):
        if not isinstance(value := variables.get(f"{scope}{dot}{letter}{name[1:]}"), np.ndarray | Deferred):
            break
        found.append(np.atleast_2d(value.read() if isinstance(value, Deferred) else value))
    fits = found and found[0].ndim == 2 and found[0].shape[1] == n and found[0].size
    usable = all(each.dtype.kind in "biuf" and np.isfinite(each).all() for each in found)
    return [each.astype(float) for each in found] if fits and usable else []


def _partner(variables: dict[str, Any], A: str) -> str:
    """The input matrix that goes with a state matrix: Bd for Ad, and B_lat for A_lat."""
    scope, dot, name = A.rpartition(".")
    _value(variables, A)
    if name[:1] not in "Aa":
        raise Refusal(f"name the input matrix that goes with {A} too, with B='name'")
    return _only(variables, re.escape(f"{scope}{dot}b{name[1:]}"), "B", f"B{name[1:]}")


def _is_the_only_model(variables: dict[str, Any], A: str, scope: str, shape: tuple[int, ...]) -> bool:
    """Whether a Ts beside A must be A's. A workspace often has a continuous model and a discrete one."""
    if re.fullmatch(scope + "a_?[cd]", A, re.IGNORECASE):
        return A[-1] in "dD"
    others = [name for name in _matching(variables, scope + r"(?![bcdeqr]$|b_?\w$)\w+") if name != A]
    return not any(
        getattr(variables[name], "shape", None) == shape != (1, 1)
        or re.fullmatch(scope + "a_?d", name, re.IGNORECASE)
        for name in others
    )


def _require_explicit(variables: dict[str, Any], names: list[str]) -> None:
    for name in names:
        E = _value(variables, name)
        if E.size and not np.array_equal(E, np.eye(len(E))):
            raise Refusal(
                f"{name} makes it a descriptor model; in MATLAB, convert it with ss(sys, 'explicit')"
            )


def _matching(variables: dict[str, Any], pattern: str) -> list[str]:
    return [name for name in variables if re.fullmatch(pattern, name, re.IGNORECASE)]


def _only(variables: dict[str, Any], pattern: str, argument: str, usual: str = "") -> str:
    usual = usual or argument
    names = _matching(variables, pattern)
    exact = [name for name in names if name.rpartition(".")[2] == usual]
    if (
        len(names) > 1
        and len({name.rpartition(".")[0] for name in names}) == 1
        and len(exact) == 1
        and argument != "dt"
    ):
        return exact[0]
    if len(names) > 1:
        raise Refusal(f"{argument} could be {' or '.join(names)}; say which with {argument}={names[0]!r}")
    if not names:
        raise Refusal(_missing(variables, usual, f". To use one of them, pass {argument}='name'"))
    return names[0]


def _value(variables: dict[str, Any], name: str) -> Any:
    if name not in variables:
        raise Refusal(_missing(variables, name))
    value = variables[name]
    if isinstance(value, Unreadable):
        raise Refusal(f"{name} must hold numbers, found {value.kind}" + _advice({name: value}))
    return value.read() if isinstance(value, Deferred) else value


def _missing(variables: dict[str, Any], name: str, otherwise: str = "") -> str:
    listed = [
        f"{key} ({value.kind})" if isinstance(value, Unreadable) else key for key, value in variables.items()
    ]
    held = ", ".join(listed[:_LISTED] + ["..."] * (len(listed) > _LISTED)) or "nothing"
    return f"there is no variable {name!r}; the file holds {held}" + (_advice(variables) or otherwise)


def _advice(variables: dict[str, Any]) -> str:
    for name, value in variables.items():
        if isinstance(value, Unreadable) and value.kind in ("ss object", "idss object"):
            return (
                ". Only MATLAB can read its objects. There, run\n"
                f"    [A, B] = ssdata({name}); Ts = {name}.Ts; save('model.mat', 'A', 'B', 'Ts')\n"
                "and load model.mat instead"
            )
    return ""
