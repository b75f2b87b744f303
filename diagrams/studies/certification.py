"""Which points of a grid have gains that a proof covers, in every one of their trials."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified

from ..support.resources import progress_bar
from .variation import Trials


def certified_points(points: Trials, trials: Trials) -> NDArray[np.bool_]:
    """`points` has the first trial of each point, and `trials` the trials without the grid's values."""
    certified = np.ones(len(points), bool)
    for name, block in points.network.blocks.items():
        if not isinstance(block, Certified):
            continue
        if any(each.source == "grid" for each in points.by_block().get(name, [])):
            certified &= [bool(each) for each in _certificates(points, name)]
            # Away from every proof all gains look alike, so try a certified point too.
            for gains in (block, points.block_of(name, int(certified.argmax()))):
                _require_one_certificate(gains, name, trials)
        else:
            certified &= all(_certificates(trials, name))
    return certified


def _certificates(trials: Trials, name: str) -> list[Any]:
    """A block's certificate in each trial."""
    if name not in trials.by_block():
        return [trials.network.blocks[name].certificate] * len(trials)
    firsts, combination = trials.distinct(trials.by_block()[name])
    found = []
    with progress_bar(len(firsts), "certifying") as progress:
        for trial in firsts.tolist():
            found.append(trials.block_of(name, trial).certificate)
            progress()
    return [found[index] for index in combination]


def _require_one_certificate(block: Block, name: str, trials: Trials) -> None:
    """Certifying every trial of every point would take longer than the sweep."""
    at_point = replace(trials.network, blocks={**trials.network.blocks, name: block})
    for argument in trials.by_block().get(name, []):
        if len(set(_certificates(Trials(at_point, [argument], trials.numbers), name))) > 1:
            raise ValueError(
                f"{argument.key!r} changes the gain certificate, so it belongs in grid, not vary"
            )
