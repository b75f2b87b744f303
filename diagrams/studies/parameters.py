"""Blocks whose per-trial numbers are symbols, so that one trace serves many trials.

A constructor that only stores an argument, or does arithmetic on it, is simply handed symbols. One
that must look at the numbers (to validate them, or to invert a matrix) is run for each distinct
value, and whatever differs between the blocks that it built becomes a parameter.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block

from ..compiler.graph import Graph
from ..compiler.refusals import TraceError, refusing
from ..compiler.symbols import from_nodes
from ..support.resources import progress_bar
from ..wiring.arguments import Path
from ..wiring.network import Network, label
from . import structure
from .variation import Argument, Indices, Trials, distinct

MAX_STRUCTURES = 64  # each is compiled on its own


class Group(NamedTuple):
    """Trials whose blocks differ in numbers only."""

    network: Network
    members: Indices
    only_stored: bool  # no constructor looked at the numbers, so the network serves for any others


def symbolic_groups(trials: Trials, graph: Graph, numbers_only: bool) -> list[Group]:
    """The trials by structure, such as the length of a delay. Usually there is one group.

    With `numbers_only`, no constructor is handed symbols.
    """
    variants = {
        name: _built_one_by_one(trials, name, arguments, graph, {})
        if numbers_only
        else _variants(trials, name, arguments, graph)
        for name, arguments in trials.by_block().items()
    }
    choices = [choice for blocks, choice in variants.values() if choice is not None and len(blocks) > 1]
    memberships = [np.arange(len(trials))]
    if choices:
        firsts, group_of = distinct(choices)
        if len(firsts) > MAX_STRUCTURES:
            raise TraceError(
                f"the trials have {len(firsts)} structures, and at most {MAX_STRUCTURES} are compiled"
            )
        memberships = [np.flatnonzero(group_of == group) for group in range(len(firsts))]
    groups, only_stored = [], all(choice is None for _, choice in variants.values())
    for members in memberships:
        varied = {
            name: blocks[0 if choice is None else choice[members[0]]]
            for name, (blocks, choice) in variants.items()
        }
        groups.append(
            Group(replace(trials.network, blocks={**trials.network.blocks, **varied}), members, only_stored)
        )
    return groups


def parameter_columns(values: Any) -> Any:
    """An array with a row for each trial, as one vector for each of its elements."""
    return np.asarray(values, float).reshape(len(values), -1).T


def _parameters(graph: Graph, values: Any) -> Any:
    """Symbols for an array with a row for each trial."""
    return from_nodes(graph, map(graph.parameter, parameter_columns(values)), values.shape[1:])


def _variants(
    trials: Trials, name: str, arguments: list[Argument], graph: Graph
) -> tuple[list[Block], Indices | None]:
    """A block for each structure and which of them each trial takes, or one block that only stores."""
    symbols = {each.path: _parameters(graph, each.spread(each.values)) for each in arguments}

    def attempt(stand_ins: dict[Path, Any]) -> Block | None:
        try:
            with refusing():
                return trials.built(name, {each.path: each.at(0) for each in arguments} | stand_ins)
        except TraceError:  # it needs numbers, and reports any real fault when it gets them
            return None

    if (block := attempt(symbols)) is not None:
        return [block], None
    stored = {
        path: value
        for path, value in symbols.items()
        if len(symbols) > 1 and attempt({path: value}) is not None
    }
    if stored and len(stored) < len(symbols):
        try:
            with refusing():
                return _built_one_by_one(trials, name, arguments, graph, stored)
        except TraceError:
            pass  # what the constructor derives may mix both sorts of argument
    return _built_one_by_one(trials, name, arguments, graph, {})


def _built_one_by_one(
    trials: Trials, name: str, arguments: list[Argument], graph: Graph, stored: dict[Path, Any]
) -> tuple[list[Block], Indices]:
    inspected = [each for each in arguments if each.path not in stored]
    firsts, combination = trials.distinct(inspected)
    structures: dict[Hashable, tuple[Block, dict[int, list[Any]]]] = {}
    with progress_bar(len(firsts), f"building {name}") as progress:
        # In the order of the trials, so that the first fault is reported.
        for index in np.argsort(firsts).tolist():
            block, floats = trials.block_of(name, int(firsts[index]), stored), list[Any]()
            structures.setdefault(structure.split(block, floats), (block, {}))[1][index] = floats
            if len(structures) > (1 if stored else MAX_STRUCTURES):
                raise TraceError(
                    f"{label(name, block)} can't be compiled with {inspected[0].key} varied: "
                    "its trials differ in more than floats. Have its constructor keep what it derives "
                    "in float arrays, not in functions, integers or other objects"
                )
            progress()

    blocks, choice = [], np.zeros(len(firsts), int)
    for number, (template, members) in enumerate(structures.values()):
        choice[list(members)] = number
        place = np.zeros(len(firsts), int)  # trials of another structure get values that nothing reads
        place[list(members)] = np.arange(len(members))
        floats = []
        for versions in map(np.array, zip(*members.values(), strict=True)):
            same = (versions == versions[0]).all()
            floats.append(versions[0] if same else _parameters(graph, versions[place[combination]]))
        blocks.append(structure.join(template, iter(floats)))
    return blocks, choice[combination]
