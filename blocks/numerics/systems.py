"""Discrete matrices from a python-control, SciPy or loaded state-space system."""

from typing import Any

from ..core.arguments import positive
from ..core.timing import same_sample_time
from .linear import zoh


def discrete_arguments(
    system: Any, dt: float | None, continuous: bool | None, options: dict[str, Any], inputs: tuple[str, ...]
) -> tuple[Any, Any, dict[str, Any]]:
    """A, B and the keyword arguments of a discrete block. `inputs` names the further input matrices."""
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise TypeError(
            f"expected a state-space system with A, B and dt, found {type(system).__name__}. "
            "A transfer function won't do, since the loop measures the physical states"
        )
    own = system.dt
    # No sample time means continuous to SciPy, but "not specified" to python-control and in a file.
    if own is None and any(base.__name__ == "lti" for base in type(system).__mro__):
        own = 0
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
