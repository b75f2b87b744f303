"""Giving a plant the ports that an option of `mrac` needs."""

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.declarations import declarations_of

from ..wiring.wires import WiringError, ports_of_kind


def with_disturbance(plant: Block) -> Block:
    """A plant with the input d."""
    if isinstance(plant, Block):
        if "d" in plant.inputs:
            return plant
        if inner := _inner_plants(plant):
            return plant.with_arguments(**{name: with_disturbance(each) for name, each in inner.items()})
        if "B_d" in plant.arguments:
            return declarations_of(plant).with_tied_arguments(B_d="B")
    raise WiringError("disturbance= needs a plant with an input d, such as one with B_d=")


def with_output(plant: Block, observer: Block) -> Block:
    """A plant that has a state but no output gives the observer's C x."""
    states = ports_of_kind(plant, "output", Kind.STATE)
    if not states or ports_of_kind(plant, "output", Kind.OUTPUT):
        return plant
    if inner := _inner_plants(plant):
        return plant.with_arguments(**{name: with_output(each, observer) for name, each in inner.items()})
    if "C" not in plant.arguments or plant.shape_of(states[0]) != observer.C.shape[1:]:
        raise WiringError(
            f"an observer needs a plant with an output: give {type(plant).__name__} a C=, or a port of "
            "Kind.OUTPUT"
        )
    return plant.with_arguments(C=observer.C)


def _inner_plants(plant: Block) -> dict[str, Block]:
    return {name: value for name, value in plant.arguments.items() if isinstance(value, Block)}
