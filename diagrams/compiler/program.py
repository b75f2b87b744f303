"""A straight-line program for one step. It knows nothing of its back end."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from .graph import Graph, Op
from .operations import LEAVES
from .tracing import State


class Code(NamedTuple):
    """A program's structure, without its numbers. Equal code compiles to the same machine code.

    A leaf's payload is its slot among the constants, states, parameters or inputs.
    """

    ops: tuple[Op, ...]
    following: tuple[int, ...]  # the next value of each state
    outputs: tuple[tuple[int, ...], ...]
    parameters: int
    inputs: int
    lines: int  # how many of the operations are "delayed"


@dataclass(frozen=True)
class Program:
    """Code, with its numbers and the graph's states that survive in it."""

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
    """What the outputs and the kept states need, given the values of the inputs and parameters."""
    by_node = {state.node: state for state in states}
    roots = [*kept, *(node for group in outputs for node in group)]
    following = {node: state.following for node, state in by_node.items()}
    ops: list[Op] = [("input", slot) for slot in range(len(inputs))]
    ops += [("parameter", slot) for slot in range(len(parameters))]
    position = {node: index for index, node in enumerate([*inputs, *parameters])}
    constants: list[float] = []
    live: list[State] = []
    for node in graph.needed(roots, following, position):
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
        tuple(position[state.following] for state in live),
        tuple(tuple(map(position.__getitem__, group)) for group in outputs),
        len(parameters),
        len(inputs),
        sum(op[0] == "delayed" for op in ops),
    )
    return Program(code, np.array(constants), graph.table, live)
