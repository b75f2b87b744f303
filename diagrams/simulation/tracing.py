"""Tracing a single run so that its machine code serves for other numbers too."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.symbolic import Array

from ..compiler.branches import as_parameters
from ..compiler.graph import Graph
from ..compiler.refusals import TooLarge, TraceError
from ..compiler.tracing import Trace, trace
from ..compiler.verification import Trial, verify
from ..wiring.network import Network
from ..wiring.structure import join, layout_of, split_of

# A larger array is data, such as a recorded command, and stays in the trace.
_MOST_ROWS, _MOST_ELEMENTS = 64, 400


class Run(NamedTuple):
    """One run. Its seed, its trial and our own blocks' numbers are settings, which a trace leaves open."""

    network: Network
    steps: int
    seed: int
    trial: int

    def settings(self) -> Array:
        """End to end, in the order of the trace's parameters."""
        splits = [each for each in map(split_of, self.network.blocks.values()) if each.ours]
        floats = [value for each in splits for value in each.floats if _is_setting(value)]
        return np.concatenate([[self.seed, self.trial], *floats], axis=None, dtype=float)

    def question(self) -> Hashable | None:
        """All else that its trace depends on, or None if some of the code isn't ours."""
        splits = list(map(split_of, self.network.blocks.values()))
        if not all(each.ours for each in splits):
            return None
        data = (
            each.numbers[i]
            for each in splits
            for i, value in enumerate(each.floats)
            if not _is_setting(value)
        )
        return layout_of(self.network), self.steps, *(each.structure for each in splits), *data

    def traced(self) -> tuple[Trace, Trial]:
        """A trace that has passed the checks before a run, and the plain run that it stands for."""
        graph = Graph(single=True)
        seed, trial = as_parameters(graph, np.array([[self.seed, self.trial]]))
        blocks = {name: _with_symbols(block, graph) for name, block in self.network.blocks.items()}
        try:
            return self._verified(trace(replace(self.network, blocks=blocks), graph, seed, trial, self.steps))
        except TooLarge:
            raise
        except TraceError:  # an equation may need its block's numbers
            graph = Graph(single=True)
            graph.takes_other_values = False
        return self._verified(trace(self.network, graph, self.seed, self.trial, self.steps))

    def _verified(self, traced: Trace) -> tuple[Trace, Trial]:
        parameters = {node: values[0] for node, values in traced.graph.parameters.items()}
        plain = Trial(self.network, self.seed, self.trial, parameters)
        verify(traced, [plain], self.steps)
        return traced, plain


def _is_setting(value: Any) -> bool:
    return isinstance(value, float) or (value.size <= _MOST_ELEMENTS and value.shape[:1] <= (_MOST_ROWS,))


def _with_symbols(block: Block, graph: Graph) -> Block:
    if not (split := split_of(block)).ours:
        return block
    floats = (as_parameters(graph, np.array([each])) if _is_setting(each) else each for each in split.floats)
    symbolic: Block = join(block, floats)
    return symbolic
