"""The arguments that make an object again, read back from its attributes and confirmed by trial."""

import inspect
import io
import pickle
import warnings
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from bdsim.block import Block as BdsimBlock

from hotloop.blocks.core.stock import internals
from hotloop.blocks.core.stock.rebuilding import constructor_arguments

from .script import Unwritable

# What bdsim's base class takes, and a block's own signature may not show, in the order to try.
_GENERAL = (
    (),
    ("inames", "onames"),
    ("clock", "inames", "onames"),
    ("nin", "nout", "clock", "inames", "onames"),
)


class Recipe(NamedTuple):
    """A constructor's arguments, and the attributes that must be set afterwards."""

    arguments: dict[str, Any]
    attributes: dict[str, Any]


def arguments_of(value: Any) -> dict[str, Any] | None:
    """For an object that keeps each argument in an attribute of that name, as a dataclass does."""
    cls = type(value)
    if not isinstance(cls.__init__, FunctionType) or (wanted := _contents(value)) is None:
        return None
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    if not all(hasattr(value, each.name) for each in parameters):
        return None

    def gives_it(arguments: dict[str, Any]) -> bool:
        return _contents(_attempt(lambda: cls(**arguments))) == wanted

    arguments = {each.name: getattr(value, each.name) for each in parameters}
    if not gives_it(arguments):
        return None
    return _fewest(arguments, [each.name for each in parameters if each.default is not each.empty], gives_it)


def stock_recipe(block: BdsimBlock) -> Recipe:
    """For one of bdsim's blocks, or a user's subclass of them, which doesn't remember what it was given."""
    inames, onames = internals.port_names(block)
    general: dict[str, Any] = {"nin": block.nin, "nout": block.nout, "clock": internals.clock_of(block)}
    general |= {"inames": inames, "onames": onames}
    own = _attempt(lambda: constructor_arguments(block)) or {}
    for names in _GENERAL:
        arguments = own | {name: general[name] for name in names if general[name] is not None}
        if (attributes := _differences(block, arguments)) is not None:
            break
    else:
        raise Unwritable(
            f"{type(block).__name__}'s attributes don't give back what its constructor was given. Keep each "
            "argument in an attribute of the same name"
        )

    def as_good(fewer: dict[str, Any]) -> bool:
        return (found := _differences(block, fewer)) is not None and found.keys() <= attributes.keys()

    arguments = _fewest(arguments, list(arguments), as_good)
    return Recipe(arguments, _differences(block, arguments) or {})


def _differences(block: BdsimBlock, arguments: dict[str, Any]) -> dict[str, Any] | None:
    """The attributes that these arguments get wrong, or None if they make another sort of block."""
    if "clock" in arguments:
        arguments = arguments | {"clock": internals.empty_clock(arguments["clock"])}
    made = _attempt(lambda: type(block)(**arguments))
    if made is None or _outline(made) != _outline(block):
        return None
    found = internals.attributes(made)
    return {
        name: value
        for name, value in internals.attributes(block).items()
        if name not in found or not _alike(found[name], made, value, block)
    }


def _outline(block: BdsimBlock) -> tuple[Any, ...]:
    """What bdsim keeps of a block's arguments: its ports, its period and its first state."""
    clock = internals.clock_of(block)
    state = np.ravel(block.getstate0()).tolist() if block.hasstate else None
    return block.nin, block.nout, internals.port_names(block), clock and clock.T, state


def _fewest(
    arguments: dict[str, Any], optional: list[str], suffice: Callable[[dict[str, Any]], bool]
) -> dict[str, Any]:
    for name in reversed(optional):
        if suffice(fewer := {key: value for key, value in arguments.items() if key != name}):
            arguments = fewer
    return arguments


def _attempt(make: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return make()
    except Exception:  # the attributes weren't its arguments
        return None


def _alike(first: Any, its_owner: Any, second: Any, owner: Any) -> bool:
    found = _contents([first], its_owner)
    return first is second or (found is not None and found == _contents([second], owner))


def _contents(value: Any, owner: Any = None) -> bytes | None:
    """A value in a form that can be compared, if it has one."""

    class ByContent(pickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            if part is owner and part is not None:
                return "its owner"
            if isinstance(part, FunctionType):
                return id(part.__code__)
            return id(part) if isinstance(part, type | ModuleType) else None

    pickler = ByContent(file := io.BytesIO())
    pickler.fast = True  # or the bytes would also tell which values are the same object
    try:
        pickler.dump(value)
    except Exception:  # an object may refuse pickling with any error
        return None
    return file.getvalue()
