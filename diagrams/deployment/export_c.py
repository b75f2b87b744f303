"""A loop's controller as C source."""

from pathlib import Path

from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.printing import verbatim

from ..support.writing import PathLike, atomic_write
from ..wiring import Diagram
from .c import header_and_source, require_valid_name
from .controller import controller_of
from .cut import Names, cut, listed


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
        x_trim: What is measured at the operating point, for a loop in deviations. The loop sees x less this.
            A loop that has its own operating point is in absolute units, and takes none of these three.
        r_trim: The command there. The loop sees r less this.
        u_trim: The control there, which is added to u.
    """
    require_valid_name(name)
    if precision not in ("double", "float"):
        raise ValueError(f"precision must be 'double' or 'float', found {precision!r}")
    if Path(directory).suffix in (".c", ".h"):
        raise ValueError(f"directory must be a folder, found {directory}; name= sets the files' name")
    controller = controller_of(cut(diagram, plant, command, control, keep), x_trim, r_trim, u_trim, rig)
    if rig:
        controller.require_hedged("rig=True")
        controller.require_paused()
        controller.require_startable(from_a_control=True)
    texts = header_and_source(controller, listed(tunable, "tunable", 0), name, precision, rig)
    Path(directory).mkdir(parents=True, exist_ok=True)
    header, source = (Path(directory, name + suffix) for suffix in (".h", ".c"))
    with atomic_write(header) as first, atomic_write(source) as second:
        for file, text in zip((first, second), texts, strict=True):
            file.write(text.encode())
            file.flush()  # so that a full disk shows before either file is replaced
    return header, source
