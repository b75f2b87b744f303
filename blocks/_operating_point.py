"""Giving a block an operating point and units. core/trims.py explains how engines apply them."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from .core.arguments import vector
from .core.array_like import ArrayLike
from .core.base import Block
from .core.names import UnknownName, suggestion
from .core.trims import OperatingPoint, copy_at, takes_operating_point, unit_names

AnyBlock = TypeVar("AnyBlock", bound=Block)


def with_operating_point(
    block: AnyBlock,
    trim: Mapping[str, ArrayLike] = {},
    *,
    units: Mapping[str, str | Sequence[str]] = {},
    absolute: bool = False,
) -> AnyBlock:
    """Return a copy of a block whose equations are for deviations from a trim, and whose ports are absolute.

    The copy subtracts the trim from each input, and adds it to each output. It starts at the trim, unless it
    was given `x0`, which is then in absolute units. `with_arguments` and `vary=` keep the operating point.

        heater = with_operating_point(ContinuousPlant(-0.01, 0.007), {"u": 40, "x": 50}, units={"x": "°C"})

    Args:
        block: The block. Any operating point that it has is replaced.
        trim: The value of each port at the operating point, by the port's name. The others have zero.
        units: The unit of each port, or a list with one for each element, for plots, tables and C.
        absolute: Whether the block's equations are in absolute units already, as a nonlinear plant's are.
            The trim then only tells studies and plots where the block works, and fills its dead time.
    """
    if not isinstance(block, Block) or not takes_operating_point(block):
        raise TypeError(
            f"with_operating_point takes one of hotloop's blocks or a subclass, found {block!r}. In a "
            "subsystem, give it to the blocks inside"
        )
    if not isinstance(absolute, bool):
        raise TypeError(f"absolute must be True or False, found {absolute!r}")
    ports = {**block.inputs, **block.outputs}
    for argument, given in (("trim", trim), ("units", units)):
        if not isinstance(given, Mapping):
            raise TypeError(f"{argument} must be a dict by the names of ports, found {given!r}")
        if unknown := [name for name in given if name not in ports]:
            what = f"{argument}: {type(block).__name__} has no port {unknown[0]!r}"
            raise UnknownName(f"{what}; {suggestion(unknown[0], ports)}")
    point = OperatingPoint(
        {name: tuple(vector(value, f"the trim of {name}").tolist()) for name, value in trim.items()},
        {name: unit_names(value, f"the units of {name}") for name, value in units.items()},
        absolute,
    )
    return copy_at(block, point)
