"""Tracing a controller, and turning the traces into the text of its C files."""

import re

from ...compiler import PROBES, WIDE_PROBES, Graph, Trace, TraceError, Trial, trace, verify
from ...wiring.network import label, takes_noise
from ..controller import Controller, starting
from .source import CSource
from .tunables import Tunables

_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long register restrict return short signed sizeof static struct switch typedef union unsigned void "
    "volatile while"
)


def require_valid_name(name: str) -> None:
    """Raise unless `name` can begin the names of the C files and functions."""
    if (
        not isinstance(name, str)
        or not re.fullmatch(r"[A-Za-z]\w{0,47}", name, re.ASCII)
        or name in _KEYWORDS.split()
    ):
        raise ValueError(
            f"name must be a C identifier of up to 48 characters that begins with a letter, found {name!r}"
        )
    if name.lower() == "math":
        raise ValueError("name can't be 'math', since math.h would hide C's own")


def header_and_source(
    controller: Controller, tunable: list[str], name: str, precision: str, rig: bool
) -> tuple[str, str]:
    """Return the text of name.h and of name.c. The arguments are those of `export_c`."""
    graph = Graph()
    tunables = Tunables(controller, tunable, graph)
    step = _checked_trace(tunables.controller, controller, tunables, graph)
    _require_no_noise(controller, step)
    start = None
    if rig:
        start = _checked_trace(starting(tunables.controller), starting(controller), tunables, graph)
    code = CSource(tunables, step, start, name, precision)
    return code.header(), code.source()


def _checked_trace(symbolic: Controller, plain: Controller, tunables: Tunables, graph: Graph) -> Trace:
    """Return the trace of `symbolic`, after verifying it against `plain`, which runs on numbers."""
    graph.guards = {}  # the graph is shared, so drop the guards of an earlier trace
    traced = trace(symbolic, graph, inputs=plain.inputs)
    tunables.require_constant_layout(traced)
    # No run will check the exported code, so a user's blocks are also probed far from rest.
    verify(
        traced,
        [Trial(plain, parameters=tunables.values)],
        probes=WIDE_PROBES if traced.user_blocks else PROBES,
    )
    return traced


def _require_no_noise(controller: Controller, traced: Trace) -> None:
    """Raise if a block's outputs or next state depend on simulated noise."""
    graph = traced.graph
    for name, block in controller.blocks.items():
        own = [node for port in block.outputs for node in traced.signals[f"{name}.{port}"]]
        own += [s.next_value for (owner, _), states in traced.states.items() if owner == name for s in states]
        if takes_noise(block) and any(graph.ops[n][0] == "scramble" for n in graph.dependencies(own)):
            raise TraceError(
                f"{label(name, block)} adds simulated noise, which has no place on hardware. Export "
                f"loop.remove({name!r})"
            )
