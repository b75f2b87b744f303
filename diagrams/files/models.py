"""Linear models from files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from hotloop.blocks.core.arguments import scalar
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.timing import same_sample_time

from ..support.reading import Refusal, read_npz, reading
from ..support.writing import PathLike
from .assembly import Name, Parts
from .matlab import read_mat, read_object
from .naming import beside, find_system, input_matrix, rivals
from .objects import READABLE, Index, variables_of
from .variables import Record, Unreadable, Variables, flattened, value_of

MAX_BYTES = 256 * 10**6


@dataclass(frozen=True, eq=False)
class Model:
    """What `load_model` read, for `adaptive_loop` or a block's `from_system`. Its time is in seconds.

    Args:
        A: The state matrix.
        B: The input matrix.
        dt: As in python-control: 0 for continuous, the sample time, True for discrete with no sample
            time, or None if nobody has said.
        C: The output matrix, if the file has one.
        D: The feedthrough matrix, if the file has one.
        delay: Each input's dead time, if there is any. `adaptive_loop` gives it to the actuator, and
            `from_system` refuses it.
    """

    A: Array
    B: Array
    dt: float | bool | None
    C: Array | None = None
    D: Array | None = None
    delay: Array | None = None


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
    """Read a linear model from a .mat or .npz file of up to 256 MB, unpacked.

    Args:
        path: The file, with matrices, a struct, or an ss, idss, tf or zpk object.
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
    with reading(path, f"a {suffix} file"):
        variables = read_mat(Path(path), MAX_BYTES) if suffix == ".mat" else _read_archive(path)
        name = A or find_system(variables, system)
        if isinstance(variables.get(name), Record):
            if B or C or D or E:
                raise Refusal(f"{name} is an object, which has its own B, C, D and E")
            given = _given_time(variables, dt)
            return _of_object(Path(path), variables, name, index, given)
        value = value_of(variables, name)
        B = B or input_matrix(variables, name)
        if index is not None and max(np.ndim(value), np.ndim(value_of(variables, B))) < 3:
            raise Refusal(f"index= is for an array of models, but {name} and {B} are one model")
        if dt is None and all(
            _is_twin(Path(path), variables, name, each) for each in rivals(variables, name)
        ):
            dt = beside(variables, name, "ts|dt", "dt")
        return _assembled(variables, name, index, B, C, D, E, dt)


def _read_archive(path: PathLike) -> Variables:
    variables: Variables = {}
    for name, value in read_npz(path, MAX_BYTES).items():
        variables.update(flattened(name, Unreadable("pickle") if value is None else value, MAX_BYTES))
    return variables


def _given_time(variables: Variables, dt: str | float | None) -> float | None:
    if dt is None:
        return None
    name, value = (dt, value_of(variables, dt)) if isinstance(dt, str) else ("dt", dt)
    try:
        time = scalar(value, name)
        # python-control's True is MATLAB's −1: discrete, with no sample time.
        return -1.0 if time and np.asarray(value).dtype == bool else time
    except (TypeError, ValueError) as error:
        raise Refusal(str(error)) from None


def _of_object(path: Path, variables: Variables, name: str, index: Index, dt: float | None) -> Model:
    system = variables[name]
    if system.kind not in READABLE:
        raise Refusal(
            f"{name} must be an {', '.join(READABLE[:-1])} or {READABLE[-1]} object, found {system.kind}. "
            f"If it is a linear model, in MATLAB save ss({name}) instead"
        )
    if system.fields is None:
        system = read_object(path, name, MAX_BYTES)
    try:
        own = variables_of(system, name, index, MAX_BYTES)
        unsaid = dt is not None and dt > 0 and np.all(value_of(own, "Ts") == -1)
        model = _assembled(
            own, "A", None, "B", "C", "D", "E" if "E" in own else False, dt if unsaid else "Ts"
        )
    except (TypeError, ValueError) as error:
        raise Refusal(str(error) if name in str(error).split() else f"in {name}, {error}") from None
    own_time = -1 if model.dt is True else model.dt or 0
    if dt is not None and dt != own_time and not (min(dt, own_time) > 0 and same_sample_time(dt, own_time)):
        raise Refusal(f"{name} has its own sample time, Ts = {own_time:g}, found dt = {dt:g}; leave dt out")
    return model


def _is_twin(path: Path, variables: Variables, A: str, other: str) -> bool:
    """Whether another model is only A again, as a discrete object."""
    if not isinstance(variables.get(other), Record) or not beside(variables, A, "ts|dt", "dt"):
        return False
    try:
        model = _of_object(path, variables, other, None, None)
    except Exception:  # whatever keeps it from being read keeps it a rival
        return False
    return bool(model.dt) and np.array_equal(model.A, value_of(variables, A))


def _assembled(
    variables: Variables, A: str, index: Index, B: str, C: Name, D: Name, E: Name, dt: str | float | None
) -> Model:
    try:
        parts = Parts(variables, A, index)
        state, inputs = parts.explicit(parts.inputs(B), E)
        output, through = parts.outputs(C, D, inputs.shape[1])
        delay, unit = parts.delay(state, inputs, output, through), parts.time_unit()
        time = _given_time(variables, dt)
    except (TypeError, ValueError) as error:
        raise Refusal(str(error)) from None
    if time is not None and time < 0 and time != -1:
        raise Refusal(f"the sample time must be positive, or 0 for a continuous model, found {time:g}")
    if time is None or time == -1:  # MATLAB's Ts = −1 is discrete, with no sample time
        if delay is not None or (time is None and unit != 1):
            raise Refusal("the model's delay or time unit needs its sample time: pass dt=, 0 if continuous")
        return Model(state, inputs, None if time is None else True, output, through)
    if time == 0:
        return Model(
            state / unit, inputs / unit, 0.0, output, through, None if delay is None else delay * unit
        )
    time *= unit if isinstance(dt, str) else 1
    return Model(state, inputs, time, output, through, None if delay is None else delay * time)
