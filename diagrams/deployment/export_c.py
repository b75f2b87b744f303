"""A loop's controller as C source."""

import re
from pathlib import Path

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.printing import verbatim

from ..compiler import PROBES, WIDE_PROBES, Graph, Trace, TraceError, Trial, trace, verify
from ..support.writing import PathLike, replacing
from ..wiring.diagram import Diagram
from ..wiring.network import label, takes_noise
from .c_parameters import Tunables
from .c_source import CSource
from .controller import Controller, controller_of, starting
from .cut import Names, cut, listed

_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long register restrict return short signed sizeof static struct switch typedef union unsigned void "
    "volatile while"
)


@verbatim()
def export_c(
    diagram: Diagram,
    directory: PathLike,
    name: str = "controller",
    *,
    precision: str = "double",
    plant: Names | None = None,
    command: Names | None = None,
    control: Names | None = None,
    keep: Names = (),
    rig: bool = False,
    tunable: Names = (),
    x_trim: ArrayLike | None = None,
    r_trim: ArrayLike | None = None,
    u_trim: ArrayLike | None = None,
) -> tuple[Path, Path]:
    """Write the loop without its plant and command as C99, and return the paths of name.h and name.c.

    Args:
        diagram: The loop.
        directory: The folder, which is made if need be.
        name: A C identifier, which begins the files' and functions' names.
        precision: "double" or "float".
        plant: The plant's name, by default the block from control to state. Given a subsystem or a list,
            x stacks those of their outputs that the controller needs, and u their controls, in that order.
        command: The command's name, or a list. By default the block where the command begins.
        control: The signal to give as u, or a list. By default the plant's input. With an `Actuator` that
            models a real one, pass "controller.u", or the lag would be applied twice.
        keep: Blocks that might be taken for physical, but that the controller is to compute.
        rig: Add what a `Stepper` has for a rig: a step that takes the applied control and a switch for
            adaptation, a bumpless start, estimates to read and restore, and the errors for a log.
        tunable: Arguments such as "tuner.gamma", to be kept in a struct that can be changed while it runs.
        x_trim: What is measured at the operating point. The loop sees x less this.
        r_trim: The command there. The loop sees r less this.
        u_trim: The control there, which is added to u.
    """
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
    if precision not in ("double", "float"):
        raise ValueError(f"precision must be 'double' or 'float', found {precision!r}")
    if Path(directory).suffix in (".c", ".h"):
        raise ValueError(f"directory must be a folder, found {directory}; name= sets the files' name")
    controller = controller_of(cut(diagram, plant, command, control, keep), x_trim, r_trim, u_trim, rig)
    if rig:
        controller.require_hedged("rig=True")
        controller.require_paused()
        controller.require_startable(from_a_control=True)
    graph = Graph()
    tunables = Tunables(controller, listed(tunable, "tunable", 0), graph)
    step = _checked_trace(tunables.controller, controller, tunables, graph)
    _require_no_noise(controller, step)
    start = (
        _checked_trace(starting(tunables.controller), starting(controller), tunables, graph) if rig else None
    )
    code = CSource(tunables, step, start, name, precision)
    texts = code.header(), code.source()
    Path(directory).mkdir(parents=True, exist_ok=True)
    header, source = (Path(directory, name + suffix) for suffix in (".h", ".c"))
    with replacing(header) as first, replacing(source) as second:
        for file, text in zip((first, second), texts, strict=True):
            file.write(text.encode())
            file.flush()  # so that a full disk shows before either file is replaced
    return header, source


def _checked_trace(symbolic: Controller, plain: Controller, tunables: Tunables, graph: Graph) -> Trace:
    graph.guards = {}  # they are this trace's alone
    traced = trace(symbolic, graph, inputs=plain.inputs)
    tunables.require_constant_layout(traced)
    # There is no run to check, so a user's code is tried far from rest too.
    verify(
        traced, [Trial(plain, parameters=tunables.values)], probes=WIDE_PROBES if traced.foreign else PROBES
    )
    return traced


def _require_no_noise(controller: Controller, traced: Trace) -> None:
    graph = traced.graph
    for name, block in controller.blocks.items():
        own = [node for port in block.outputs for node in traced.signals[f"{name}.{port}"]]
        own += [s.following for (owner, _), states in traced.states.items() if owner == name for s in states]
        if takes_noise(block) and any(graph.ops[n][0] == "scramble" for n in graph.needed(own, {})):
            raise TraceError(
                f"{label(name, block)} adds simulated noise, which has no place on hardware. Export "
                f"loop.remove({name!r})"
            )
