"""Which points of a grid have gains that a proof covers, in every one of their trials."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified

from ..compiler import Branches, Graph
from ..support.resources import progress_bar
from ..wiring.structure import split_of
from .parameters import each_way, symbols_for
from .variation import Indices, Trials


def certified_points(points: Trials, trials: Trials) -> NDArray[np.bool_]:
    """`points` has the first trial of each point, and `trials` the trials without the grid's values."""
    certified = np.ones(len(points), bool)
    for name, block in points.network.blocks.items():
        if not isinstance(block, Certified):
            continue
        if any(each.source != "vary" for each in points.by_block().get(name, [])):
            certified &= _certified(points, name)
            # Away from every proof all gains look alike, so try a certified point too.
            for gains in (block, points.block_of(name, int(certified.argmax()))):
                _require_one_certificate(gains, name, trials)
        else:
            certified &= _certified(trials, name).all()
    return certified


def _certified(trials: Trials, name: str) -> NDArray[np.bool_]:
    """Whether a block has a certificate in each trial."""
    if name not in trials.by_block():
        return np.full(len(trials), bool(trials.network.blocks[name].certificate))
    certified, waiting = np.zeros(len(trials), bool), np.ones(len(trials), bool)
    if split_of(trials.network.blocks[name]).ours:  # nothing would check what a user's makes of symbols
        symbols = symbols_for(trials, name, graph := Graph())
        ways = each_way(trials, name, symbols, Branches(graph, len(trials)), lambda b: bool(b.certificate))
        for answer, followers in ways:
            certified[followers], waiting[followers] = answer, False
    certified[waiting] = [bool(each) for each in _certificates(trials, name, np.flatnonzero(waiting))]
    return certified


def _certificates(trials: Trials, name: str, chosen: Indices) -> list[Any]:
    """A varied block's certificate in some trials, built one by one."""
    if not len(chosen):
        return []
    firsts, combination = trials.distinct(trials.by_block()[name])
    wanted, found = np.unique(combination[chosen]).tolist(), {}
    with progress_bar(len(wanted), "certifying") as progress:
        for index in wanted:
            found[index] = trials.block_of(name, int(firsts[index])).certificate
            progress()
    return [found[index] for index in combination[chosen]]


def _require_one_certificate(block: Block, name: str, trials: Trials) -> None:
    """Certifying every trial of every point would take longer than the sweep."""
    at_point = replace(trials.network, blocks={**trials.network.blocks, name: block})
    for argument in trials.by_block().get(name, []):
        alone = Trials(at_point, [argument], trials.numbers)
        if len(set(_certificates(alone, name, np.arange(len(alone))))) > 1:
            raise ValueError(
                f"{argument.key!r} changes the gain certificate, so it belongs in grid, not vary"
            )
