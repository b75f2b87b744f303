"""Building blocks whose varied numbers are symbols, so that one trace serves many trials.

A varied block's constructor is called with symbols in place of its varied arguments. Where it branches on a
symbol, it takes the branch of one trial, the leader. The block that results is valid for every trial that
takes the same branches, the followers. This is repeated with a new leader until each trial has a block.

Some constructors need plain numbers. Such a constructor is called once for each distinct value, and each
float that differs between the resulting blocks becomes a parameter of the graph.

Either way, the trials end up in groups. The blocks of one group have the same structure, and differ only in
the values of parameters. Each group is traced and compiled separately.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hotloop.blocks import Block

from ...compiler import (
    Branches,
    Graph,
    Mask,
    TraceError,
    as_parameters,
    catch_refusals,
    symbolic_constructors,
)
from ...network import FlattenedBlock, Network, Path, block_label, join
from ...support.progress import progress_bar
from .variation import Argument, Indices, Trials, distinct

MAX_STRUCTURES = 64  # each is compiled on its own
_MAX_PATHS = 16
Found = TypeVar("Found")


class Group(NamedTuple):
    """Trials whose blocks differ only in numbers, and the network on symbols that stands for them all."""

    network: Network
    members: Indices


class _Variants(NamedTuple):
    blocks: list[Block]  # one for each structure
    choice: Indices  # which of them each trial takes


class Construction:
    """Builds the varied blocks of some trials, with their numbers as parameters of a graph."""

    def __init__(self, trials: Trials, graph: Graph) -> None:
        # the graph's node for each element of each varied argument, block by block
        self.given: list[int] = []
        self.branches: list[Branches] = []
        self.one_by_one = False  # True once any block has been built separately for each value
        self._trials, self._graph = trials, graph

    def groups(self, numbers_only: bool) -> list[Group]:
        """Build the varied blocks, and return the trials grouped by structure, usually in one group.

        With `numbers_only`, no constructor is given symbols.

        This adds parameters to the graph, and updates `given`, `branches` and `one_by_one`.
        """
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
            groups.append(Group(trials.network.with_blocks(varied), members))
        return groups

    def _variants(self, name: str) -> _Variants:
        """Build block `name` in each structure that its trials need, and return the `_Variants`.

        The constructor is given symbols as far as it allows, and is otherwise called once for each value.

        This adds parameters to the graph, and extends `self.given` and `self.branches`.
        """
        trials, graph, first = self._trials, self._graph, len(self._graph.ops)
        symbols = symbols_for(trials, name, graph)
        self.given += range(first, len(graph.ops))
        branches = Branches(graph, len(trials))
        self.branches.append(branches)
        structures: dict[Hashable, tuple[int, Block]] = {}
        choice = np.full(len(trials), -1)
        for block, followers in trace_constructor_paths(trials, name, symbols, branches, lambda block: block):
            if followers.all():
                return _Variants([block], np.zeros(len(trials), int))
            split = FlattenedBlock(block)
            number, _ = structures.setdefault((split.structure, split.numbers), (len(structures), block))
            choice[followers] = number
        if choice.min() >= 0:
            return _Variants([block for _, block in structures.values()], choice)
        # If the first trial left over is faulty on plain numbers too, raise its error now.
        trials.block_of(name, int(choice.argmin()))

        stored = {path: value for path, value in symbols.items() if self._is_stored(name, {path: value})}
        if 0 < len(stored) < len(symbols):
            try:
                with catch_refusals():
                    return self._built_one_by_one(name, stored)
            except TraceError:
                pass  # The constructor may combine a symbolic argument with a plain one.
        return self._built_one_by_one(name, {})

    def _is_stored(self, name: str, stand_ins: dict[Path, Any]) -> bool:
        """Return True if a block's constructor accepts symbols for the arguments in `stand_ins`.

        It does if it only stores them, for example. The other varied arguments take the first trial's
        numbers.
        """
        try:
            with catch_refusals():
                self._trials.block_of(name, 0, stand_ins)
        except TraceError:
            return False
        return True

    def _built_one_by_one(self, name: str, stored: dict[Path, Any]) -> _Variants:
        """Build block `name` for each distinct combination of its varied values, and return the `_Variants`.

        `stored` holds symbols for the arguments that can stay symbolic. Those don't add to the combinations.

        This sets `self.one_by_one`. Each float that differs between the blocks is added to the graph as a
        parameter.
        """
        trials = self._trials
        self.one_by_one = True
        inspected = [each for each in trials.by_block()[name] if each.path not in stored]
        firsts, combination = trials.distinct(inspected)
        structures: dict[Hashable, tuple[Block, dict[int, list[Any]]]] = {}
        with progress_bar(len(firsts), f"building {name}") as progress:
            # In the order of the trials, so that the first fault is reported.
            for index in np.argsort(firsts).tolist():
                block = trials.block_of(name, int(firsts[index]), stored)
                split = FlattenedBlock(block)
                _, members = structures.setdefault(split.structure, (block, {}))
                members[index] = split.floats
                if len(structures) > (1 if stored else MAX_STRUCTURES):
                    raise _structure_error(name, block, inspected[0])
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
    """Add parameters to `graph` for each varied argument of block `name`, and return them by path."""
    return {each.path: as_parameters(graph, each.spread(each.values)) for each in trials.by_block()[name]}


def trace_constructor_paths(
    trials: Trials, name: str, symbols: dict[Path, Any], branches: Branches, ask: Callable[[Block], Found]
) -> Iterator[tuple[Found, Mask]]:
    """Yield `ask(block)` for each path through a block's constructor, with the mask of trials that take it.

    The block is built from `symbols`. Each pass follows the branches of the first trial that isn't covered
    yet. The generator ends early, and leaves some trials uncovered, if that trial is faulty or needs plain
    numbers, or if there are too many paths.
    """
    waiting = np.ones(len(trials), bool)
    all_floats = all(each.values.dtype == float for each in trials.by_block()[name])
    for _ in range(_MAX_PATHS):
        leader = int(waiting.argmax())
        try:
            with (
                catch_refusals(),
                symbolic_constructors(),
                branches.led_by(leader, all_floats),
            ):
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


def _structure_error(name: str, block: Block, argument: Argument) -> TraceError:
    return TraceError(
        f"{block_label(name, block)} can't be compiled with {argument.key} varied: "
        "its trials differ in more than floats. Have its constructor keep what it derives "
        "in float arrays, not in functions, integers or other objects"
    )
