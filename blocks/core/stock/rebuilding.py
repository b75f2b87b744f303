"""Changing the arguments of a stock block.

bdsim's `set_param` skips the constructor, and so skips its checks and whatever it derives from the arguments.
The block is therefore constructed again. A stock block doesn't record its arguments, so they are read back
from the attributes of the same names.

That is trusted for bdsim's own classes. A user's class is first rebuilt with no change, and must come out
equal to the original. `set_param` is still used for sinks, for parameters that the constructor doesn't take,
and for properties of a class that fails that test.
"""

import inspect
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from bdsim import blocks
from bdsim.block import Block as BdsimBlock
from bdsim.block import SinkBlock

from ..names import UnknownName, suggestion
from .internals import clock_of, contents, detached, empty_clock, take_names
from .kinds import comes_with_bdsim


def arguments_of(block: BdsimBlock) -> dict[str, Any]:
    """Return the arguments that can be changed, with their present values."""
    if comes_with_bdsim(type(block)):
        return dict(block.parameters())
    kept = {name: getattr(block, name) for name in _defaults(type(block)) if hasattr(block, name)}
    return kept | dict(block.parameters())


def rebuilt(block: BdsimBlock, changes: Mapping[str, Any]) -> Any:
    """Return a new block, as the constructor would have made it with these arguments changed."""
    present, kind = arguments_of(block), type(block).__name__
    for name in changes:
        if name not in present:
            raise UnknownName(f"{kind} has no argument {name!r} to change; {suggestion(name, present)}")
    changes = {name: _in_type_of(present[name], value) for name, value in changes.items()}
    constructed = {name: value for name, value in changes.items() if name in _defaults(type(block))}
    if isinstance(block, SinkBlock):
        constructed = {}
    elif constructed and not _can_be_constructed_again(block):
        for name in constructed:
            if not isinstance(getattr(type(block), name, None), property):
                raise TypeError(
                    f"{kind} can't be made again with another {name}, since its attributes don't give back "
                    "what its constructor was given. Keep each argument in an attribute of the same name"
                )
        constructed = {}
    new = _constructed(detached(block), constructed) if constructed else detached(block)
    for name, value in changes.items():
        if name not in constructed:
            new.set_param(name, value)
    return new


@lru_cache(maxsize=256)
def _defaults(cls: type) -> dict[str, Any]:
    """Return the default of each named parameter of a class. A required one has `Parameter.empty`."""
    parameters = inspect.signature(cls).parameters.values()
    if issubclass(cls, blocks.DIntegrator):  # a wrapper hides its signature
        parameters = inspect.signature(blocks.Integrator_S).parameters.values()
    return {p.name: p.default for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def _in_type_of(old: Any, new: Any) -> Any:
    """Return `new` as an array or a list if `old` is one, since many constructors take only one of those."""
    if isinstance(old, list) and type(new) is np.ndarray:
        return new.tolist()
    if not isinstance(old, np.ndarray):
        return new
    if isinstance(new, Real) and old.size == 1:
        new = np.full(old.shape, new)
    if isinstance(new, list | tuple):
        new = np.array(new)
    if type(new) is np.ndarray and new.dtype.kind == "i" and old.dtype.kind == "f":
        return new.astype(float)
    return new


def _can_be_constructed_again(block: Any) -> bool:
    """Return True if the arguments that are read from a block's attributes give an equal block."""
    if comes_with_bdsim(type(block)):
        return True
    try:
        again = contents(_constructed(block, {}))
    except Exception:  # the attributes aren't its arguments
        return False
    return again is not None and again == contents(block)


def _constructed(block: Any, changes: Mapping[str, Any]) -> Any:
    new = type(block)(**constructor_arguments(block, changes))
    take_names(new, block)
    return new


def constructor_arguments(block: Any, changes: Mapping[str, Any] = {}) -> dict[str, Any]:
    """Return the arguments to rebuild a block with: read from its attributes, then updated by `changes`."""
    cls: type = type(block)
    defaults = _defaults(cls)
    given = {name: getattr(block, name) for name in defaults if hasattr(block, name)}
    if "clock" in defaults and (clock := clock_of(block)) is not None:
        given["clock"] = empty_clock(clock)
    if isinstance(block, blocks.LTI_SISO | blocks.LTI_SISO_S) and "verbose" in given:
        given["verbose"] = False
    if isinstance(block, blocks.WaveForm) and not changes.keys() & {"min", "max"}:
        given = _without(given, "min", "max")  # they would override the amplitude and the offset
    if isinstance(block, blocks.Interpolate):
        given = _without(given, "xy")
    if "x0" in given and defaults["x0"] is None and np.array_equal(cls(**given | {"x0": None}).x0, block.x0):
        # x0 equals its default. Leave it out, so that its size follows the other arguments.
        given["x0"] = None
    return given | dict(changes)


def _without(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in names}
