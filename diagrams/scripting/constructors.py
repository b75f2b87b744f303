"""Recovering the constructor arguments of an object that doesn't record them.

The arguments are guessed from the attributes of the same names. A guess is confirmed by calling the
constructor and comparing the new object with the original, through their pickled contents. Optional arguments
are then dropped one at a time, as long as the object comes out the same. This calls the user's constructor
several times, so it assumes that doing so is harmless.
"""

import inspect
import io
import pickle
import warnings
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from bdsim.block import Block as BdsimBlock

from hotloop.blocks.core.stock import constructor_arguments, internals

from .script import Unwritable

# Arguments of bdsim's base class, which a block's own signature may not show. The sets are tried in order.
_BASE_ARGUMENTS = (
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
    """Return the keyword arguments that rebuild an object, or None if they can't be recovered.

    This works for an object that keeps each argument in an attribute of that name, as a dataclass does.
    """
    cls = type(value)
    if not isinstance(cls.__init__, FunctionType):
        return None
    wanted = _fingerprint(value)
    if wanted is None:
        return None
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    if not all(hasattr(value, each.name) for each in parameters):
        return None

    def rebuilds_value(arguments: dict[str, Any]) -> bool:
        return _fingerprint(_attempt(lambda: cls(**arguments))) == wanted

    arguments = {each.name: getattr(value, each.name) for each in parameters}
    if not rebuilds_value(arguments):
        return None
    return _drop_unneeded(
        arguments, [each.name for each in parameters if each.default is not each.empty], rebuilds_value
    )


def stock_recipe(block: BdsimBlock) -> Recipe:
    """Return the `Recipe` that rebuilds one of bdsim's blocks, or a user's subclass of one.

    The constructor is called to test each guess at the arguments. Raise `Unwritable` if none works.
    """
    inames, onames = internals.port_names(block)
    general: dict[str, Any] = {"nin": block.nin, "nout": block.nout, "clock": internals.clock_of(block)}
    general |= {"inames": inames, "onames": onames}
    own = _attempt(lambda: constructor_arguments(block)) or {}
    for names in _BASE_ARGUMENTS:
        arguments = own | {name: general[name] for name in names if general[name] is not None}
        attributes = _differences(block, arguments)
        if attributes is not None:
            break
    else:
        raise Unwritable(
            f"{type(block).__name__}'s attributes don't give back what its constructor was given. Keep each "
            "argument in an attribute of the same name"
        )

    def as_good(fewer: dict[str, Any]) -> bool:
        found = _differences(block, fewer)
        return found is not None and found.keys() <= attributes.keys()

    arguments = _drop_unneeded(arguments, list(arguments), as_good)
    return Recipe(arguments, _differences(block, arguments) or {})


def _differences(block: BdsimBlock, arguments: dict[str, Any]) -> dict[str, Any] | None:
    """Return the attributes of `block` that differ in a new block built from these arguments.

    Return None if the constructor fails, or if the new block has other ports, another period or another
    initial state.
    """
    if "clock" in arguments:  # a block registers with its clock, so the trial gets a clock of its own
        arguments = arguments | {"clock": internals.empty_clock(arguments["clock"])}
    made = _attempt(lambda: type(block)(**arguments))
    if made is None or _structure(made) != _structure(block):
        return None
    found = internals.attributes(made)
    return {
        name: value
        for name, value in internals.attributes(block).items()
        if name not in found or not _same_contents(found[name], made, value, block)
    }


def _structure(block: BdsimBlock) -> tuple[Any, ...]:
    """Return a block's numbers of inputs and outputs, port names, clock period and initial state."""
    clock = internals.clock_of(block)
    state = np.ravel(block.getstate0()).tolist() if block.hasstate else None
    return block.nin, block.nout, internals.port_names(block), clock and clock.T, state


def _drop_unneeded(
    arguments: dict[str, Any], optional: list[str], suffice: Callable[[dict[str, Any]], bool]
) -> dict[str, Any]:
    """Return `arguments`, or a copy without those in `optional` that aren't needed.

    `suffice(arguments)` says whether some arguments still rebuild the object.
    """
    for name in reversed(optional):
        fewer = {key: value for key, value in arguments.items() if key != name}
        if suffice(fewer):
            arguments = fewer
    return arguments


def _attempt(make: Callable[[], Any]) -> Any:
    """Return the result of `make`, or None if it raises. Its warnings are ignored."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return make()
    except Exception:  # a wrong guess at the arguments may cause any error
        return None


def _same_contents(first: Any, first_owner: Any, second: Any, second_owner: Any) -> bool:
    """Return True if two attributes have equal contents. Each may refer to the block that owns it."""
    found = _fingerprint([first], first_owner)
    return first is second or (found is not None and found == _fingerprint([second], second_owner))


def _fingerprint(value: Any, owner: Any = None) -> bytes | None:
    """Return a value as bytes that can be compared, or None if it can't be pickled.

    Classes and modules compare by identity, and functions by the identity of their code. A reference to
    `owner` becomes a placeholder, so that the attributes of two different owners can be equal.
    """

    class ByContent(pickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            if part is owner and part is not None:
                return "its owner"
            if isinstance(part, FunctionType):
                return id(part.__code__)
            return id(part) if isinstance(part, type | ModuleType) else None

    file = io.BytesIO()
    pickler = ByContent(file)
    pickler.fast = True  # no memo, or the bytes would depend on which values are the same object
    try:
        pickler.dump(value)
    except Exception:  # an object may refuse pickling with any error
        return None
    return file.getvalue()
