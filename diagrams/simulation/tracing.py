"""Tracing a single run so that its machine code serves for other numbers too."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..compiler import (
    Graph,
    TooLarge,
    Trace,
    TraceError,
    Trial,
    as_parameters,
    data_of,
    settings_of,
    trace,
    verify,
    with_open_settings,
)
from ..wiring.network import Network
from ..wiring.structure import layout_of, split_of


class Run(NamedTuple):
    """One run. Its seed, its trial and our own blocks' numbers are settings, which a trace leaves open."""

    network: Network
    steps: int
    seed: int
    trial: int

    def settings(self) -> Array:
        """End to end, in the order of the trace's parameters."""
        splits = [each for each in map(split_of, self.network.blocks.values()) if each.ours]
        floats = [value for each in splits for value in settings_of(each)]
        return np.concatenate([[self.seed, self.trial], *floats], axis=None, dtype=float)

    def question(self) -> Hashable | None:
        """All else that its trace depends on, or None if some of the code isn't ours."""
        splits = list(map(split_of, self.network.blocks.values()))
        if not all(each.ours for each in splits):
            return None
        data = (numbers for each in splits for numbers in data_of(each))
        return layout_of(self.network), self.steps, *(each.structure for each in splits), *data

    def traced(self) -> tuple[Trace, Trial]:
        """A trace that has passed the checks before a run, and the plain run that it stands for."""
        graph = Graph(single=True)
        seed, trial = as_parameters(graph, np.array([[self.seed, self.trial]]))
        blocks = {
            name: with_open_settings(block, graph) if split_of(block).ours else block
            for name, block in self.network.blocks.items()
        }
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
