"""Blocks whose per-trial numbers are symbols, so that one trace serves many trials.

A constructor is handed symbols, and run once for each way that the trials take through it. One that
needs plain numbers is run for each distinct value, and whatever differs between the blocks that it built
becomes a parameter.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hotloop.blocks import Block

from ..compiler import (
    Branches,
    Graph,
    Mask,
    Reach,
    TraceError,
    as_parameters,
    refusing,
    symbolic_constructors,
)
from ..support.resources import progress_bar
from ..wiring.arguments import Path
from ..wiring.network import Network, label
from ..wiring.structure import Split, join
from .variation import Argument, Indices, Trials, distinct

MAX_STRUCTURES = 64  # each is compiled on its own
_MOST_WAYS = 16
Found = TypeVar("Found")


class Group(NamedTuple):
    """Trials whose blocks differ in numbers only."""

    network: Network
    members: Indices


class _Variants(NamedTuple):
    blocks: list[Block]  # one for each structure
    choice: Indices  # which of them each trial takes


class Construction:
    """The varied blocks of some trials, on a graph."""

    def __init__(self, trials: Trials, graph: Graph) -> None:
        self.given: list[int] = []  # the parameters for the arguments' elements, block after block
        self.branches: list[Branches] = []
        self.one_by_one = False  # whether any block was built so
        self._trials, self._graph = trials, graph

    def groups(self, numbers_only: bool) -> list[Group]:
        """The trials by structure. Usually there is one. With `numbers_only`, no constructor gets symbols."""
        trials = self._trials
        variants = {
            name: self._built_one_by_one(name, {}) if numbers_only else self._variants(name)
            for name in trials.by_block()
        }
        memberships = [np.arange(len(trials))]
        if choices := [choice for blocks, choice in variants.values() if len(blocks) > 1]:
            firsts, group_of = distinct(choices)
            if len(firsts) > MAX_STRUCTURES:
                raise TraceError(
                    f"the trials have {len(firsts)} structures, and at most {MAX_STRUCTURES} are compiled"
                )
            memberships = [np.flatnonzero(group_of == group) for group in range(len(firsts))]
        groups = []
        for members in memberships:
            varied = {name: blocks[choice[members[0]]] for name, (blocks, choice) in variants.items()}
            groups.append(Group(replace(trials.network, blocks={**trials.network.blocks, **varied}), members))
        return groups

    def _variants(self, name: str) -> _Variants:
        trials, graph, first = self._trials, self._graph, len(self._graph.ops)
        symbols = symbols_for(trials, name, graph)
        self.given += range(first, len(graph.ops))
        self.branches.append(branches := Branches(graph, len(trials)))
        structures: dict[Hashable, tuple[int, Block]] = {}
        choice = np.full(len(trials), -1)
        for block, followers in each_way(trials, name, symbols, branches, lambda block: block):
            if followers.all():
                return _Variants([block], np.zeros(len(trials), int))
            split = Split(block)
            choice[followers] = structures.setdefault(
                (split.structure, split.numbers), (len(structures), block)
            )[0]
        if choice.min() >= 0:
            return _Variants([block for _, block in structures.values()], choice)
        trials.block_of(name, int(choice.argmin()))  # a real fault is told at once

        stored = {path: value for path, value in symbols.items() if self._is_stored(name, {path: value})}
        if 0 < len(stored) < len(symbols):
            try:
                with refusing():
                    return self._built_one_by_one(name, stored)
            except TraceError:
                pass  # what the constructor derives may mix both sorts of argument
        return self._built_one_by_one(name, {})

    def _is_stored(self, name: str, stand_ins: dict[Path, Any]) -> bool:
        try:
            with refusing():
                self._trials.block_of(name, 0, stand_ins)
        except TraceError:
            return False
        return True

    def _built_one_by_one(self, name: str, stored: dict[Path, Any]) -> _Variants:
        trials, self.one_by_one = self._trials, True
        inspected = [each for each in trials.by_block()[name] if each.path not in stored]
        firsts, combination = trials.distinct(inspected)
        structures: dict[Hashable, tuple[Block, dict[int, list[Any]]]] = {}
        with progress_bar(len(firsts), f"building {name}") as progress:
            # In the order of the trials, so that the first fault is reported.
            for index in np.argsort(firsts).tolist():
                split = Split(block := trials.block_of(name, int(firsts[index]), stored))
                structures.setdefault(split.structure, (block, {}))[1][index] = split.floats
                if len(structures) > (1 if stored else MAX_STRUCTURES):
                    raise _too_unlike(name, block, inspected[0])
                progress()

        blocks, choice = [], np.zeros(len(firsts), int)
        for number, (template, members) in enumerate(structures.values()):
            choice[list(members)] = number
            place = np.zeros(len(firsts), int)  # trials of another structure get values that nothing reads
            place[list(members)] = np.arange(len(members))
            floats = []
            for versions in map(np.array, zip(*members.values(), strict=True)):
                same = (versions == versions[0]).all()
                floats.append(
                    versions[0] if same else as_parameters(self._graph, versions[place[combination]])
                )
            blocks.append(join(template, iter(floats)))
        return _Variants(blocks, choice[combination])


def symbols_for(trials: Trials, name: str, graph: Graph) -> dict[Path, Any]:
    """New parameters for each of a block's varied arguments."""
    return {each.path: as_parameters(graph, each.spread(each.values)) for each in trials.by_block()[name]}


def each_way(
    trials: Trials, name: str, symbols: dict[Path, Any], branches: Branches, ask: Callable[[Block], Found]
) -> Iterator[tuple[Found, Mask]]:
    """What a block built from symbols answers, and the trials for which it stands.

    It ends early, with some trials left over, where the first of those is faulty or needs plain numbers.
    """
    waiting = np.ones(len(trials), bool)
    all_floats = all(each.values.dtype == float for each in trials.by_block()[name])
    for _ in range(_MOST_WAYS):
        leader = int(waiting.argmax())
        try:
            with refusing(), symbolic_constructors(Reach.FILLED), branches.led_by(leader, all_floats):
                found = ask(trials.built(name, symbols))
        except TraceError:
            return
        followers = branches.followers() & waiting
        if not followers[leader]:
            return
        yield found, followers
        waiting &= ~followers
        if not waiting.any():
            return


def _too_unlike(name: str, block: Block, argument: Argument) -> TraceError:
    return TraceError(
        f"{label(name, block)} can't be compiled with {argument.key} varied: "
        "its trials differ in more than floats. Have its constructor keep what it derives "
        "in float arrays, not in functions, integers or other objects"
    )
