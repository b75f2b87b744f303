"""A stock block with other arguments.

bdsim's `set_param` skips the constructor, and with it its checks and whatever it derives. So the block
is constructed anew, from arguments that are read back from its attributes.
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
    """The arguments that can be changed, with their present values."""
    if comes_with_bdsim(type(block)):
        return dict(block.parameters())
    kept = {name: getattr(block, name) for name in _defaults(type(block)) if hasattr(block, name)}
    return kept | dict(block.parameters())


def rebuilt(block: BdsimBlock, changes: Mapping[str, Any]) -> Any:
    """A new block, as the constructor would have made it with these arguments changed."""
    present, kind = arguments_of(block), type(block).__name__
    for name in changes:
        if name not in present:
            raise UnknownName(f"{kind} has no argument {name!r} to change; {suggestion(name, present)}")
    changes = {name: _like(present[name], value) for name, value in changes.items()}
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
    parameters = inspect.signature(cls).parameters.values()
    if issubclass(cls, blocks.DIntegrator):  # a wrapper hides its signature
        parameters = inspect.signature(blocks.Integrator_S).parameters.values()
    return {p.name: p.default for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def _like(old: Any, new: Any) -> Any:
    """An array for an array and a list for a list, since many constructors take only one of them."""
    if isinstance(old, list) and type(new) is np.ndarray:
        return new.tolist()
    if not isinstance(old, np.ndarray):
        return new
    if isinstance(new, Real) and old.size == 1:
        new = np.full(old.shape, new)
    if isinstance(new, list | tuple):
        new = np.array(new)
    return new.astype(float) if type(new) is np.ndarray and new.dtype.kind + old.dtype.kind == "if" else new


def _can_be_constructed_again(block: Any) -> bool:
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
    """What should make the block again, with some changes, as its attributes tell."""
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
        given["x0"] = None  # so that it follows the other arguments
    return given | dict(changes)


def _without(arguments: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if name not in names}
