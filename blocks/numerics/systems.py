"""Reading the matrices of a system from python-control, SciPy or `load_model`.

Systems are recognised by their attributes, so neither library has to be imported.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ..core.arguments import positive
from ..core.construction import constructor_parameters
from ..core.timing import same_sample_time
from .linear import zoh
from .transfer_functions import state_space


class Realisation(NamedTuple):
    """A system's matrices and its sample time.

    `dt` is 0 for a continuous system, True for a discrete one with no stated sample time, and None if it
    isn't known which the system is.
    """

    A: Any
    B: Any
    C: Any
    D: Any
    dt: Any


def realisation(system: Any) -> Realisation:
    """Return the matrices of a state-space system, or of a strictly proper transfer function."""
    dt = getattr(system, "dt", None)
    # No sample time means continuous to SciPy, but "not specified" to python-control and in a file.
    if dt is None and any(base.__name__ == "lti" for base in type(system).__mro__):
        dt = 0
    if all(hasattr(system, name) for name in ("A", "B", "dt")):
        return Realisation(system.A, system.B, getattr(system, "C", None), getattr(system, "D", None), dt)
    if hasattr(system, "to_tf") and not hasattr(system, "den"):
        system = system.to_tf()
    if not all(hasattr(system, name) for name in ("num", "den", "dt")):
        raise TypeError(
            f"expected a state-space system with A, B and dt, or a transfer function, found "
            f"{type(system).__name__}"
        )
    if isinstance(system.den, np.ndarray) and system.den.ndim == 1 and system.den.dtype != object:
        rows = np.atleast_2d(system.num)  # SciPy's have one input
        return Realisation(*state_space([[row] for row in rows], [[system.den]] * len(rows)), None, dt)
    return Realisation(*state_space(system.num, system.den), None, dt)


def realisation_for_a_block(system: Any, continuous: bool | None) -> Realisation:
    """Return the matrices for a block's `from_system`, and warn its caller of what is assumed."""
    model = realisation(system)
    doubtful_dt = getattr(system, "_doubtful_dt", None)
    if model.dt is not None or continuous is not None or doubtful_dt is None:
        return model
    warnings.warn(
        f"the model is taken to be {'discrete' if doubtful_dt else 'continuous'}, by a sample time in its "
        "file that may be another model's. Pass continuous=True or continuous=False",
        stacklevel=3,
    )
    return model._replace(dt=doubtful_dt)


def system_delay(system: Any) -> Any:
    """Return a system's dead time for each input, or None if it has none."""
    delay = np.ravel(getattr(system, "delay", 0))
    return delay if delay.dtype.kind in "iuf" and delay.any() else None


def output_argument(cls: Any, base: Any, system: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return {"C": the system's C} for `cls.from_system` to pass on, or {} if it shouldn't.

    C is passed on only if C x is the system's whole output, and if `cls` has the same argument C and the same
    output equation as `base`. A subclass may mean something else by C.

    C adds a second output port. So it is also left out for a state-space system in a plain bdsim diagram,
    where `connect(plant, other)` needs both blocks to have equally many ports.
    """
    model = realisation(system)
    if model.C is None or not np.size(model.C) or np.any(model.D):
        return {}
    if hasattr(system, "A") and ("clock" in options or "bd" in options):
        return {}
    same_argument = constructor_parameters(cls).get("C") == constructor_parameters(base)["C"]
    return {"C": model.C} if same_argument and cls.output_equation is base.output_equation else {}


def discrete_arguments(
    system: Realisation,
    dt: float | None,
    continuous: bool | None,
    options: dict[str, Any],
    inputs: tuple[str, ...],
) -> tuple[Any, Any, dict[str, Any]]:
    """Return A, B and the keyword arguments for a discrete block, discretising the system if needed.

    `inputs` lists the options that are further input matrices, such as B_r. They are discretised with B.
    """
    own = system.dt
    if own is None and continuous is None:
        raise ValueError(
            "the system doesn't say whether it is continuous: pass continuous=True or continuous=False"
        )
    if own is not None and continuous is not None and continuous != (own == 0):
        raise ValueError(
            f"found continuous={continuous}, but the system has dt = {own}. If that came from a file "
            "and is wrong, pass the right one to load_model, as dt=0 for a continuous model"
        )
    if continuous or own == 0:
        if dt is None:
            raise ValueError("the system is continuous: pass dt=, the sample time to discretise it at")
        given = [name for name in inputs if options.get(name) is not None]
        A, B, *held = zoh(system.A, system.B, *(options[name] for name in given), dt=dt)
        return A, B, options | dict(zip(given, held, strict=True)) | {"dt": dt}
    if own is None or own is True:  # discrete, with no sample time of its own
        return system.A, system.B, options | {"dt": dt}
    if dt is not None and not same_sample_time(positive(dt, "dt"), own):
        raise ValueError(f"the system has a sample time of {own:g} s, found dt = {dt:g} s")
    return system.A, system.B, options | {"dt": own}
