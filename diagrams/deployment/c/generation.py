"""Tracing a controller, and turning the traces into the text of its C files."""

import re

from ...compiler import Trace, TraceError, compile_step
from ...network import block_label, takes_noise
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
    tunables = Tunables(controller, tunable)
    step = compile_step(controller, tunables, inputs=controller.inputs).trace
    _require_no_noise(controller, step)
    start = None
    if rig:
        start = compile_step(starting(controller), tunables, inputs=controller.inputs).trace
    code = CSource(tunables, step, start, name, precision)
    return code.header(), code.source()


def _require_no_noise(controller: Controller, traced: Trace) -> None:
    """Raise if a block's outputs or next state depend on simulated noise."""
    graph = traced.graph
    for name, block in controller.blocks.items():
        own = [node for port in block.outputs for node in traced.signals[f"{name}.{port}"]]
        own += [s.next_value for (owner, _), states in traced.states.items() if owner == name for s in states]
        if takes_noise(block) and any(graph.ops[n][0] == "scramble" for n in graph.dependencies(own)):
            raise TraceError(
                f"{block_label(name, block)} adds simulated noise, which has no place on hardware. Export "
                f"loop.remove({name!r})"
            )
