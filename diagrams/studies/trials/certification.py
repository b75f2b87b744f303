"""Finding the points of a grid or search whose tuner gains are certified, that is, covered by a proof.

To build a block for every trial of every point would take longer than the study. So a block that the points
change is certified in the first trial of each point only. That is valid if `vary` doesn't change its
certificate, which is tested at two points. A block that the points leave alone is certified in every trial.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified

from ...compiler import Branches, Graph
from ...network import flatten_block
from ...support.progress import progress_bar
from .parameters import symbols_for, trace_constructor_paths
from .variation import Indices, Trials


def certified_points(points: Trials, trials: Trials) -> NDArray[np.bool_]:
    """Return a mask that is True for each point at which every block's gains are certified.

    `points` holds the first trial of each point. `trials` holds all the trials, without the points' values.
    """
    certified = np.ones(len(points), bool)
    for name, block in points.network.blocks.items():
        if not isinstance(block, Certified):
            continue
        if any(each.source != "vary" for each in points.by_block().get(name, [])):
            certified &= _certified(points, name)
            # Far from the certified region, `vary` changes no certificate. So test a certified point too.
            for gains in (block, points.block_of(name, int(certified.argmax()))):
                _require_one_certificate(gains, name, trials)
        else:
            certified &= _certified(trials, name).all()
    return certified


def _certified(trials: Trials, name: str) -> NDArray[np.bool_]:
    """Return a mask that is True for each trial in which the named block has a certificate."""
    if name not in trials.by_block():
        return np.full(len(trials), bool(trials.network.blocks[name].certificate))
    certified, waiting = np.zeros(len(trials), bool), np.ones(len(trials), bool)
    # A user's block isn't built from symbols here, because nothing would verify the result.
    if flatten_block(trials.network.blocks[name]).ours:
        graph = Graph()
        symbols = symbols_for(trials, name, graph)
        branches = Branches(graph, len(trials))
        paths = trace_constructor_paths(
            trials, name, symbols, branches, lambda block: bool(block.certificate)
        )
        for answer, followers in paths:
            certified[followers], waiting[followers] = answer, False
    certified[waiting] = [bool(each) for each in _certificates(trials, name, np.flatnonzero(waiting))]
    return certified


def _certificates(trials: Trials, name: str, chosen: Indices) -> list[Any]:
    """Return a varied block's certificate in the chosen trials. Each distinct block is built once."""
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
    """Raise if any one argument in `vary` makes a block's certificate differ between the trials.

    `block` has the gains of one point, and takes the place of the block called `name`.
    """
    at_point = trials.network.with_blocks({name: block})
    for argument in trials.by_block().get(name, []):
        alone = Trials(at_point, [argument], trials.numbers)
        if len(set(_certificates(alone, name, np.arange(len(alone))))) > 1:
            raise ValueError(
                f"{argument.key!r} changes the gain certificate, so it belongs in grid, not vary"
            )
