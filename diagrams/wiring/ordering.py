"""The order in which a step computes the blocks' outputs."""

import copy
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.symbolic import as_signal

from .network import blaming
from .wires import Blocks, End, Wires, WiringError


def in_order(blocks: Blocks, wires: Wires) -> Blocks:
    """Copies of the blocks, each after those that its outputs depend on.

    A loop is broken at an output that has a state of its name, which is then read before its block runs.
    Every evaluation confirms that the output is that state.
    """
    read_early: set[End] = set()
    while True:
        needs = {name: needed_outputs(name, blocks, wires) - read_early for name in sorted(blocks, key=_rank)}
        try:
            sorter = TopologicalSorter(
                {name: sorted({end.block for end in ends}, key=_rank) for name, ends in needs.items()}
            )
            order = list(sorter.static_order())
            break
        except CycleError as error:
            read_early |= _way_out(error.args[1], needs, blocks)
    ordered = {name: copy.deepcopy(blocks[name]) for name in order}
    for name, block in ordered.items():
        block._read_early = frozenset(end.port for end in read_early if end.block == name)
    return ordered


def needed_outputs(name: str, blocks: Blocks, wires: Wires) -> set[End]:
    """The outputs that a block's own depend on within a step."""
    return {wires[End(name, port)] for port in declarations_of(blocks[name]).feedthrough_inputs()}


def _rank(path: str) -> list[str]:
    """By a block's own name first, so that grouping leaves the order alone, and with it the rounding."""
    return path.split("/")[::-1]


def _way_out(cycle: list[str], needs: dict[str, set[End]], blocks: Blocks) -> set[End]:
    """The outputs on one link of a cycle that are simply states."""
    for giver, taker in pairwise(cycle):
        ends = {end for end in needs[taker] if end.block == giver}
        with blaming(giver, blocks[giver]):
            if {end.port for end in ends} <= _plain_states(blocks[giver]):
                return ends
    raise WiringError(
        f"algebraic loop: {' -> '.join(cycle)}. Each of these blocks needs the one before it "
        "within the same step. Insert a Delay() on one of the wires, or make one block's output depend "
        "on its state alone"
    )


def _plain_states(block: Block) -> set[str]:
    """The outputs that have a state of their name, less those that a trial shows to be something else."""
    trial = copy.deepcopy(block)
    equations = Equations(trial, key=0)
    named = equations.initial.keys() & block.outputs.keys()
    if not named:
        return named
    inputs = {
        port: as_signal(np.ones(block.shape_of(port))) for port in declarations_of(block).feedthrough_inputs()
    }
    try:
        with np.errstate(all="ignore"):
            outputs = equations.outputs(equations.initial | inputs, 0)
    except Exception:  # the inputs' sizes aren't known yet, so step 0 will tell
        return named
    return {name for name in named if outputs[name] is equations.initial[name]}
