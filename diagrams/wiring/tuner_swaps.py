"""The steps of `replace` that concern tuners: building one from a class, and updating its recipe."""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import TypeGuard

import numpy as np
from bdsim.block import Block as BdsimBlock

from hotloop.blocks import Block, Supervisor, TunerBlock
from hotloop.blocks.tuner import options_of

from ..network import Blocks, End
from .boundary import within
from .nesting import Contents, FlatDiagram, Place
from .tuner_recipe import MakeTuner, TunerRecipe, with_options


def is_tuner_maker(replacement: object, place: Place) -> TypeGuard[MakeTuner]:
    """Return True if a tuner is to be replaced by a class or a function, and not by a built block."""
    return callable(replacement) and not isinstance(replacement, BdsimBlock) and _recipe_at(place) is not None


def made_tuner(path: str, place: Place, make: MakeTuner) -> Block:
    """Return the tuner that `make` gives by the recipe of the tuner at `path`."""
    recipe = _recipe_at(place)
    assert recipe is not None
    try:
        tuner = recipe.built(make)
    except TypeError as error:
        raise TypeError(f"{path!r} can't be built by calling {_name_of(make)} with Θ_0: {error}") from error
    if options_of(tuner).input_gain is not None or not isinstance(tuner, TunerBlock):
        return tuner
    # The old tuner may have brought its own `input_gain`, and the loop is then wired for one.
    return with_options(tuner, input_gain=options_of(place.block).input_gain)


def supervisors_for(flat: FlatDiagram, path: str, tuner: Block) -> dict[str, Block]:
    """Return a new version of the supervisor of the tuner at `path`, by its own path, to suit `tuner`.

    Return {} if there is no supervisor that was designed with the old tuner, or if both tuners have the same
    scale and smoothing.
    """
    place = flat.places[path]
    if place.recipe is None or place.recipe.supervisor is None:
        return {}
    old, new = map(place.recipe.supervisor.arguments, (place.block, tuner))
    changes = {name: value for name, value in new.items() if not np.array_equal(value, old.get(name, ()))}
    return {
        name: block.with_arguments(**changes).at_sample_time(block.dt)
        for name, block in flat.blocks.items()
        if changes
        and isinstance(block, Supervisor)
        and flat.wires.get(End(name, "proposal")) == (path, "theta")
    }


def with_recipes(contents: Contents, before: FlatDiagram, new: Blocks, made: Container[str] = ()) -> Contents:
    """Return `contents`, or a copy with the recipes that follow from putting in the blocks `new`.

    `before` is the flat view without them. `made` has the paths of those that were built by a recipe. Each of
    them keeps that recipe, so that one tuner's own settings aren't handed on to the next.
    """
    for path, block in new.items():
        place = before.places[path]
        if path in made:
            recipe = _recipe_at(place)
        else:
            recipe = None if place.recipe is None else place.recipe.after_edit(place.block, block)
        if recipe is not place.recipe:
            contents = within(contents, place.parents, partial(_with_recipe, path, recipe))
    return contents


def _with_recipe(path: str, recipe: TunerRecipe | None, level: Contents) -> Contents:
    others = {name: each for name, each in level.recipes.items() if name != path}
    return replace(level, recipes=others if recipe is None else others | {path: recipe})


def _recipe_at(place: Place) -> TunerRecipe | None:
    """Return a block's recipe, or else one that is read off the block. Return None if it is no tuner."""
    if place.recipe is None and isinstance(place.block, TunerBlock):
        return TunerRecipe.like(place.block)
    return place.recipe


def _name_of(make: MakeTuner) -> str:
    return getattr(make, "__name__", repr(make))
