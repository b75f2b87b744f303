"""Extract from a graph the straight-line programs that a back end compiles.

`extract` keeps only the operations that some outputs need, and renumbers them from zero. It separates the
structure (`Code`) from the numbers, so that programs that differ only in constants share machine code.

`partition` splits the step of a study by what each operation depends on. What is constant in time is computed
once for each trial. What is the same in all trials, such as a reference model, is computed once for each
step. Only the rest runs for every trial at every step.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from hotloop.blocks.core.symbolic import Array

from .graph import Graph, Op, State
from .operations import LEAVES


class Code(NamedTuple):
    """A program's structure, without its numbers. Equal code compiles to the same machine code.

    An operand is an index into `ops`. A leaf holds its slot among the constants, states, parameters or
    inputs.
    """

    ops: tuple[Op, ...]
    next_values: tuple[int, ...]  # one for each state
    outputs: tuple[tuple[int, ...], ...]
    parameters: int
    inputs: int
    delays: int  # how many of the operations are "delayed"


@dataclass(frozen=True)
class Program:
    """Code together with its numbers. `states` has the graph's state for each state slot."""

    code: Code
    constants: Array
    table: Array
    states: list[State]


def extract(
    graph: Graph,
    states: Iterable[State],
    outputs: Sequence[Sequence[int]],
    kept: Iterable[int] = (),
    inputs: Sequence[int] = (),
    parameters: Sequence[int] = (),
) -> Program:
    """Return the program that computes the `outputs` and advances the `kept` states.

    Any other state is included only if these depend on it. The nodes in `inputs` and `parameters` aren't
    computed: they become leaves, whose values are supplied when the program runs.
    """
    by_node = {state.node: state for state in states}
    roots = [*kept, *(node for group in outputs for node in group)]
    following = {node: state.next_value for node, state in by_node.items()}
    ops: list[Op] = [("input", slot) for slot in range(len(inputs))]
    ops += [("parameter", slot) for slot in range(len(parameters))]
    position = {node: index for index, node in enumerate([*inputs, *parameters])}
    constants: list[float] = []
    live: list[State] = []
    for node in graph.dependencies(roots, following, position):
        position[node] = len(ops)
        op = graph.ops[node]
        if op[0] not in LEAVES:
            ops.append((op[0], *map(position.__getitem__, op[1:])))
        elif op[0] == "constant":
            ops.append(("constant", len(constants)))
            constants.append(graph.constants[node])
        elif op[0] == "state":
            ops.append(("state", len(live)))
            live.append(by_node[node])
        else:
            ops.append(("step", 0))
    code = Code(
        tuple(ops),
        tuple(position[state.next_value] for state in live),
        tuple(tuple(map(position.__getitem__, group)) for group in outputs),
        len(parameters),
        len(inputs),
        sum(op[0] == "delayed" for op in ops),
    )
    return Program(code, np.array(constants), graph.table, live)


class Partition(NamedTuple):
    """A step, split into what is constant in time, what all trials share, and the rest."""

    fixed: list[int]  # nodes that vary between trials but not in time; the parameters of `each`
    handed_over: list[int]  # nodes that vary in time but not between trials; the inputs of `each`
    shared: Program | None  # computes `handed_over`, once for each step
    each: Program  # runs for each trial at each step


def partition(
    graph: Graph, first: list[State], states: list[State], outputs: Sequence[Sequence[int]], kept: list[int]
) -> Partition:
    """Return the partition of the operations that the outputs and the `kept` states need.

    `first` has the states as they are updated at step 0, and `states` as they are updated from step 1 on.
    """
    following = {state.node: state.next_value for state in states}
    roots = [*kept, *(node for group in outputs for node in group)]
    nodes = graph.dependencies([*roots, *(node for state in first for node in state)], following)
    operations = [node for node in nodes if graph.ops[node][0] not in LEAVES]
    sources = [operand for node in operations for operand in graph.ops[node][1:]]
    users = [node for node in operations for _ in graph.ops[node][1:]]
    for state in [*first, *states]:
        sources += state.initial, state.next_value
        users += state.node, state.node

    def reached(start: list[int]) -> set[int]:
        """Return these nodes and all that depend on them, at this step or a later one."""
        origin = len(graph.ops)  # an extra node with an edge to each start, so one search is enough
        ends = np.array([[origin] * len(start) + sources, start + users], np.int32)
        links = csr_array((np.ones(ends.shape[1]), tuple(ends)), (origin + 1, origin + 1))
        return set(breadth_first_order(links, origin, return_predecessors=False)[1:].tolist())

    # Kept states are read back for each trial, and only `each` has ring buffers, so both count as varying.
    own = (node for node in nodes if node in graph.parameters or graph.ops[node][0] == "delayed")
    by_trial = reached([*kept, *own])
    in_time = reached([node for node in nodes if graph.ops[node][0] in ("state", "step")])
    if graph.single:  # with one trial, a shared program would save nothing
        by_trial |= in_time
    inner = by_trial & in_time
    border = (by_trial | in_time) - inner
    wanted = set(roots)
    for node in graph.dependencies(roots, following, border):
        if node in following:
            wanted.add(following[node])
        elif graph.ops[node][0] not in LEAVES:
            wanted.update(graph.ops[node][1:])
    fixed, handed_over = sorted(wanted & border & by_trial), sorted(wanted & border & in_time)
    shared = extract(graph, states, [handed_over]) if handed_over else None
    return Partition(fixed, handed_over, shared, extract(graph, states, outputs, kept, handed_over, fixed))
