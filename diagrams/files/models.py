"""`load_model`, which reads a linear model from a file, and the `Model` that it returns.

The delicate part is the sample time. A saved workspace often holds a continuous A, its discretisation Ad, and
one Ts. To give that Ts to A would silently turn it into a different, discrete model. So Ts is used only if
the file has no other model that it could belong to. The code calls such a model a rival.

The first release recognised fewer rivals. Where it would have used a Ts that now has a rival, that time is
kept as the model's `_doubtful_dt`, so that old programs still run, with a warning.
"""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.linalg import expm

from hotloop.blocks.core.arguments import scalar, vector
from hotloop.blocks.core.printing import printable
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.timing import same_sample_time

from ..support.reading import FileContentError, errors_named_after, read_npz
from ..support.writing import PathLike
from .matlab import read_mat, read_object
from .model_parts import ModelParts, Name
from .naming import (
    find_beside,
    find_nested,
    find_system,
    input_matrix,
    is_model_object,
    is_obvious_rival,
    is_sampled,
    model_objects,
    needs_search,
    rivals,
    split_system_matrix,
)
from .objects import OFFSETS, READABLE, Index, has_dynamics, variables_of
from .search import UNOPENED, search
from .variables import Record, Unreadable, Variables, flattened, kind_of, value_of

MAX_BYTES = 256 * 10**6


@dataclass(frozen=True, eq=False)
class Model:
    """A linear model, for `adaptive_loop` or a block's `from_system`. Its time is in seconds.

    `load_model` returns one.

    Args:
        A: The state matrix.
        B: The input matrix.
        dt: As in python-control: 0 for continuous, the sample time, True for discrete with no sample
            time, or None if nobody has said.
        C: The output matrix, if the file has one.
        D: The feedthrough matrix, if the file has one.
        delay: Each input's dead time, if there is any. `adaptive_loop` allows for it, and a plant's
            `from_system` keeps it.
        u_trim: The inputs at the operating point, if there is one. The matrices describe deviations from it.
        y_trim: The outputs at the operating point.
        x_trim: The state at the operating point.
        units: The signals' units, if they are known, such as {"u": "%", "y": "°C"}.
    """

    A: Array
    B: Array
    dt: float | bool | None
    C: Array | None = None
    D: Array | None = None
    delay: Array | None = None
    u_trim: Array | None = field(default=None, kw_only=True)
    y_trim: Array | None = field(default=None, kw_only=True)
    x_trim: Array | None = field(default=None, kw_only=True)
    units: dict[str, str] | None = field(default=None, kw_only=True)
    # A sample time that may be another model's. `from_system` falls back on it with a warning.
    _doubtful_dt: float | bool | None = field(default=None, repr=False, kw_only=True)


def load_model(
    path: PathLike,
    *,
    system: str | None = None,
    index: int | tuple[int, ...] | None = None,
    A: str | None = None,
    B: str | None = None,
    C: str | Literal[False] | None = None,
    D: str | Literal[False] | None = None,
    E: str | Literal[False] | None = None,
    dt: str | float | None = None,
) -> Model:
    """Read a linear model from a .mat or .npz file of up to 256 MB, unpacked, and return it as a `Model`.

    For example::

        model = load_model("aircraft.mat", A="A_lat", dt=0)  # A_lat and B_lat, in continuous time

    Args:
        path: The file, with matrices, a struct, or an ss, tf, zpk, idss, idtf or idproc object. The model may
            be inside other structs and objects, at any depth.
        system: The name of the object, struct or state matrix, if there are several.
        index: Which of an array of models, from 0: A(:, :, 1) is index=0.
        A: The state matrix's name, such as "Ad" or "model.A". By default the one called A, in any case.
        B: The input matrix's name. By default the one that matches A's, such as Bd for Ad.
        C: The output matrix's name, likewise, or False for none.
        D: The feedthrough matrix's name, likewise, or False for none.
        E: The name of the E in E ẋ = A x + B u, likewise, or False for none. It is solved for.
        dt: The sample time in seconds, or its variable's name; 0 means continuous. By default an object's
            own, or the Ts or dt beside A unless the file has another model that it may belong to.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".mat", ".npz"):
        raise ValueError(
            f"can't read a model from {path}: expected the suffix .mat or .npz, found {suffix!r}"
        )
    if system is not None and A is not None:
        raise ValueError(f"pass system= or A=, found both {system!r} and {A!r}")
    with errors_named_after(path, f"a {suffix} file"):
        variables, name = _find_model(Path(path), system, A, B)
        doubts: list[str] = []
        if isinstance(variables.get(name), Record):
            if B or C or D or E:
                raise FileContentError(f"{name} is an object, which has its own B, C, D and E")
            given = _given_time(variables, dt)
            model = _model_of_object(Path(path), variables, name, index, given, doubts)
        else:
            model = _model_of_matrices(Path(path), variables, name, index, B, C, D, E, dt, doubts)
    for doubt in doubts:
        warnings.warn(printable(f"{path}: {doubt}"), stacklevel=2)
    return model


def _find_model(path: Path, system: str | None, A: str | None, B: str | None) -> tuple[Variables, str]:
    """Return the file's variables, and the name of the model's object or state matrix among them."""
    is_mat = path.suffix.lower() == ".mat"
    variables = read_mat(path, MAX_BYTES) if is_mat else _read_archive(path)
    parts = split_system_matrix(variables, A or system) if B is None else {}
    if parts:
        return parts, "A"
    if is_mat and needs_search(variables, system, A):
        nested = search(path, MAX_BYTES, is_model_object)
        name = A or find_nested(nested, system)
        if name in nested:
            return nested, str(name)
        # The error below then lists the models that were found, and the objects that couldn't be searched.
        variables |= {name: nested[name] for name in model_objects(nested)} if system else {}
        variables |= {name: value for name, value in nested.items() if UNOPENED in (kind_of(value) or "")}
    return variables, A or find_system(variables, system)


def _model_of_matrices(
    path: Path,
    variables: Variables,
    A: str,
    index: Index,
    B: str | None,
    C: Name,
    D: Name,
    E: Name,
    dt: str | float | None,
    doubts: list[str],
) -> Model:
    """Return the model whose state matrix is named `A`. Doubtful guesses add warnings to `doubts`."""
    value = value_of(variables, A)
    B = B or input_matrix(variables, A)
    if index is not None and max(np.ndim(value), np.ndim(value_of(variables, B))) < 3:
        raise FileContentError(f"index= is for an array of models, but {A} and {B} are one model")
    others = [] if dt is not None else rivals(variables, A)
    others = sorted(each for each in others if not _is_same_model(path, variables, A, each))
    if dt is None and not others:
        dt = find_beside(variables, A, "ts|dt", "dt")
    model = _assemble_model(variables, A, index, B, C, D, E, dt, doubts if index is None else None)
    if others and index is None:
        return _with_doubtful_time(path, model, variables, A, others, doubts)
    return model


def _with_doubtful_time(
    path: Path, model: Model, variables: Variables, A: str, others: list[str], doubts: list[str]
) -> Model:
    """Return a copy of the model whose `_doubtful_dt` is the file's Ts, and append a warning to `doubts`.

    `others` holds the names of A's rivals. Return `model` itself, with no warning, if one of them passes
    `is_obvious_rival` or is A's discretisation, or if A's struct has no valid Ts.
    """
    if any(is_obvious_rival(variables, A, other) for other in others):
        return model
    try:
        name = find_beside(variables, A, "ts|dt", "dt")
        time = _given_time(variables, name)
    except FileContentError:
        return model
    if time is None or (time < 0 and time != -1):
        return model
    if time > 0 and any(
        is_sampled(variables, A, o) or _is_zoh_of(path, variables, model.A * time, o) for o in others
    ):
        return model  # a rival is A's discretisation, so A is certainly continuous
    doubts.append(
        f"{name} may be the sample time of {others[0]} and not of {A}, so the model's dt is None. Pass "
        f"dt={name!r} if it is {A}'s, or dt=0 if {A} is continuous"
    )
    return replace(model, _doubtful_dt=True if time == -1 else time)


def _is_zoh_of(path: Path, variables: Variables, step: Array, other: str) -> bool:
    """Return True if another model's state matrix is the zero-order-hold discretisation of A.

    `other` is that model's name, and `step` is the matrix A·Ts.
    """
    try:
        is_object = isinstance(variables[other], Record)
        found = (
            _model_of_object(path, variables, other, None, None, []).A
            if is_object
            else value_of(variables, other)
        )
        with np.errstate(all="ignore"):
            return found.shape == step.shape and np.allclose(found, expm(step), rtol=1e-6, atol=1e-12)
    except Exception:  # what can't be read proves nothing
        return False


def _read_archive(path: PathLike) -> Variables:
    """Return the variables of an .npz file."""
    variables: Variables = {}
    for name, value in read_npz(path, MAX_BYTES).items():
        variables.update(flattened(name, Unreadable("pickle") if value is None else value, MAX_BYTES))
    return variables


def _given_time(variables: Variables, dt: str | float | None) -> float | None:
    """Return the sample time for `dt`, which is a number, a variable's name or None.

    As in MATLAB, 0 means continuous, and −1 means discrete with no sample time.
    """
    if dt is None:
        return None
    name, value = (dt, value_of(variables, dt)) if isinstance(dt, str) else ("dt", dt)
    try:
        time = scalar(value, name)
        # python-control's True is MATLAB's −1: discrete, with no sample time.
        return -1.0 if time and np.asarray(value).dtype == bool else time
    except (TypeError, ValueError) as error:
        raise FileContentError(str(error)) from None


def _model_of_object(
    path: Path, variables: Variables, name: str, index: Index, dt: float | None, doubts: list[str]
) -> Model:
    """Return the model in an object of one of the `READABLE` classes. Warnings are added to `doubts`.

    `dt` supplies the sample time of a discrete object that has none. Otherwise it must be None, or agree with
    the object's.
    """
    system = variables[name]
    if system.kind not in READABLE:
        raise FileContentError(
            f"{name} must be an {', '.join(READABLE[:-1])} or {READABLE[-1]} object, found {system.kind}. "
            f"If it is a linear model, in MATLAB save ss({name}) instead"
        )
    if system.fields is None:
        system = read_object(path, name, MAX_BYTES)
    if not has_dynamics(system):
        raise FileContentError(f"{name} must have at least one pole, found a plain gain or an improper model")
    try:
        own = variables_of(system, name, index, MAX_BYTES)
        needs_dt = dt is not None and dt > 0 and np.all(value_of(own, "Ts") == -1)
        E: Name = "E" if "E" in own else False
        model = _assemble_model(own, "A", None, "B", "C", "D", E, dt if needs_dt else "Ts", None)
        model = _with_operating_point(model, own, name, doubts)
    except (TypeError, ValueError) as error:
        raise FileContentError(str(error) if name in str(error).split() else f"in {name}, {error}") from None
    own_time = -1 if model.dt is True else model.dt or 0
    if dt is not None and dt != own_time and not (min(dt, own_time) > 0 and same_sample_time(dt, own_time)):
        raise FileContentError(
            f"{name} has its own sample time, Ts = {own_time:g}, found dt = {dt:g}; leave dt out"
        )
    return model


def _with_operating_point(model: Model, own: Variables, name: str, doubts: list[str]) -> Model:
    """Return a copy of an object's model, with its units, and with its offsets as trims unless all are zero.

    MATLAB's model is E ẋ = dx0 + A (x − x0) + B (u − u0), y = y0 + C (x − x0) + D (u − u0). If it isn't at
    rest at x0 and u0, a warning is added to `doubts`, because a `Model` can't hold the drift.
    """
    units = {key: own[side] for key, side in (("u", "InputUnit"), ("y", "OutputUnit")) if side in own}
    model = replace(model, units=units or None)
    numeric = {key for key in own if not kind_of(own[key])}
    saved = [np.ravel(value_of(own, key)) if key in numeric else np.zeros(0) for key in OFFSETS]
    if not any(map(np.any, saved)):
        return model
    sizes = len(model.A), *model.B.shape, 0 if model.C is None else len(model.C)
    dx0, x0, u0, y0 = (
        vector(values, f"the offset {key}", size) if values.size else np.zeros(size)
        for key, values, size in zip(OFFSETS, saved, sizes, strict=True)
    )
    E = value_of(own, "E") if "E" in own else np.zeros(0)
    at_rest = (E @ x0 if E.size else x0) if model.dt else 0  # a discrete model's dx0 is its next state
    drift = np.abs(dx0 - at_rest).max()
    if drift > 1e-6 * max(1, np.abs(x0).max()):
        doubts.append(
            f"the offsets of {name} are read as its trims, but it isn't at rest there: its dx is off by up "
            f"to {drift:.3g}, which is left out. In MATLAB, linearize it at a steady state"
        )
    return replace(model, u_trim=u0, y_trim=y0 if y0.size else None, x_trim=x0)


def _is_same_model(path: Path, variables: Variables, A: str, other: str) -> bool:
    """Return True if `other` is a discrete object with the same state matrix as A, and so isn't a rival."""
    if not isinstance(variables.get(other), Record) or not find_beside(variables, A, "ts|dt", "dt"):
        return False
    try:
        model = _model_of_object(path, variables, other, None, None, [])
    except Exception:  # an object that can't be read stays a rival
        return False
    return bool(model.dt) and np.array_equal(model.A, value_of(variables, A))


def _assemble_model(
    variables: Variables,
    A: str,
    index: Index,
    B: str,
    C: Name,
    D: Name,
    E: Name,
    dt: str | float | None,
    doubts: list[str] | None,
) -> Model:
    """Return the model that the named variables make up, with its time converted to seconds.

    `doubts` collects warnings about variables that couldn't be used. If it is None, those are errors.
    """
    try:
        parts = ModelParts(variables, A, index, doubts)
        state, inputs = parts.explicit(parts.inputs(B), E)
        output, feedthrough = parts.outputs(C, D, inputs.shape[1])
        delay, unit = None, 1.0
        with parts.tolerating("The model is read without any delay"):
            delay = parts.delay(state, inputs, output, feedthrough)
        with parts.tolerating("Its time is taken to be in seconds"):
            unit = parts.time_unit()
        time = _given_time(variables, dt)
    except (TypeError, ValueError) as error:
        raise FileContentError(str(error)) from None
    if time is not None and time < 0 and time != -1:
        raise FileContentError(
            f"the sample time must be positive, or 0 for a continuous model, found {time:g}"
        )
    if time is None or time == -1:  # MATLAB's Ts = −1 is discrete, with no sample time
        if delay is not None or (time is None and unit != 1):
            with parts.tolerating("It is read without them"):
                raise FileContentError(
                    "the model's delay or time unit needs its sample time: pass dt=, 0 if continuous"
                )
        return Model(state, inputs, None if time is None else True, output, feedthrough)
    if unit != 1 and (time == 0 or isinstance(dt, str)):
        parts.doubt(f"the file's time unit is {unit:g} s, so the model is converted to seconds")
    if time == 0:
        return Model(
            state / unit, inputs / unit, 0.0, output, feedthrough, None if delay is None else delay * unit
        )
    if isinstance(dt, str):  # a variable is in the file's time unit, but the user's number is in seconds
        time *= unit
    return Model(state, inputs, time, output, feedthrough, None if delay is None else delay * time)
