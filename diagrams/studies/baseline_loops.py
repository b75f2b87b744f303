"""`baselines`, which puts fixed gains and a PID around the hardware of an adaptive loop.

The PID may know only what the adaptive controller knows. So its model is read from the controller's blocks,
and never from the plant. pid_tuning.py has the search.
"""

import warnings
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import PID, Actuator, Block, FixedGains, Gain, Role, Sum, with_operating_point
from hotloop.blocks.core.construction import recorded_arguments
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.ports import trim_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay_model import DelayModel
from hotloop.blocks.numerics.linear import pole_frequencies
from hotloop.blocks.tuner import options_of

from ..network import (
    AdaptiveLoop,
    Tracking,
    adaptive_loops,
    adaptive_tracking,
    controls_behind,
    is_observer,
    owner_of,
    takes_estimates,
)
from ..wiring import Diagram, choices_of, flat_view, network_of
from .linearize import linearize
from .pid_tuning import Contour, Gains, Response, Robustness, frequency_response, tuned_gains

# State feedback can have a peak sensitivity of 1, which no useful PID has. The SIMC rules give this peak.
_LEAST_PEAK = 1.6
_USUAL_DELAY = 0.1  # Without smoothing, the PID must stand this share of the lag of the designed response.
_HORIZON = 30  # The PID's errors are integrated for this many times the lag of the designed response.


class _Edges(NamedTuple):
    """Where an adaptive loop's controller meets its hardware."""

    loop: AdaptiveLoop
    tracking: Tracking
    law: str  # the signal of the control law
    actuators: list[str]  # the blocks between that signal and the plant
    measured: str  # the signal of the last sensor, or else the plant's


def baselines(loop: Diagram, *, pid: Block | None = None) -> dict[str, Diagram]:
    """Return the loop, its fixed gains and a PID, as a dict by name for `compare`.

        print(compare(baselines(loop), vary=fit.fleet(200)))

    The names are "adaptive", "fixed gains" and "PID". All three have the same plant, actuator, sensor,
    disturbance and command. The PID is tuned on the controller's model, with its dead time, for the least
    integrated error at the same robustness as the fixed gains. It has set-point weights and anti-windup, and
    starts at the trim. Its block is named "pid".

    A PID is tuned only for one control and one command. With several, or if no PID was found that stabilises
    the model, there is a warning, and the result has no "PID".

    Args:
        loop: A diagram with one adaptive loop, such as `adaptive_loop` returns.
        pid: Your own controller, such as `PID(6, 0.03)`, or any block from the error to the control. With
            several channels, each control acts on the error of the same index. A `PID` gets the actuator's
            limits and starts at the trim, unless it was given limits or `z0`.
    """
    if pid is not None and not isinstance(pid, Block):
        raise TypeError(f"pid must be a block such as PID(6, 0.03), found {pid!r}")
    edges = _edges_of(loop)
    fixed = loop.replace(edges.loop.tuners[0], FixedGains)
    loops = {"adaptive": loop, "fixed gains": fixed}
    how = ""
    if pid is None:
        try:
            pid, how = _tuned_pid(fixed, edges)
        except _NoPID as reason:
            warnings.warn(
                f"the PID is left out, since {reason}. To compare your own, pass pid=", stacklevel=2
            )
            return loops
    return loops | {"PID": _pid_loop(loop, edges, pid, how)}


class _NoPID(Exception):
    """No PID can be tuned. The message completes "since ..."."""


def _edges_of(diagram: Diagram) -> _Edges:
    """Return the edges of a diagram's one adaptive loop, or raise if they can't be found."""
    network = network_of(diagram)
    loops = adaptive_loops(network)
    if len(loops) != 1:
        raise ValueError(f"baselines needs a diagram with one adaptive loop, found {list(loops) or 'none'}")
    (loop,) = loops.values()
    if loop.fed_back_commands:
        raise ValueError("baselines needs a loop by itself, but this one is the inner loop of a cascade")
    if len(loop.tuners) != 1:
        raise ValueError(f"baselines needs a loop with one tuner, found {loop.tuners or 'none'}")
    tracking = adaptive_tracking(loop)
    if tracking is None:
        raise ValueError(
            "baselines needs an output that follows the command, but the reference model has unit gain to no "
            "single one. Give the ReferenceModel that output as C="
        )
    path = list(
        takewhile(lambda each: owner_of(each) != loop.plant, controls_behind(network, tracking.control))
    )
    laws = [each for each in path if takes_estimates(network.blocks[owner_of(each)])]
    if not laws:
        raise ValueError(f"baselines can't follow the control from {loop.plant!r} back to the control law")

    def is_hardware(signal: str) -> bool:
        block = network.blocks[owner_of(signal)]
        return not is_observer(block) and block.role is not Role.INTEGRAL

    *_, measured = takewhile(is_hardware, loop.measured)
    return _Edges(loop, tracking, laws[0], [owner_of(each) for each in path[: path.index(laws[0])]], measured)


def _tuned_pid(fixed: Diagram, edges: _Edges) -> tuple[PID, str]:
    """Return the PID that is tuned on the controller's model, and a sentence on how robust it is."""
    loop, tracking = edges.loop, edges.tracking
    (controls,), commands = loop.network.shape(edges.law), len(tracking.C)
    if (controls, commands) != (1, 1):
        raise _NoPID(f"one is tuned only for one control and one command, found {controls} and {commands}")
    A, B, C = _model(fixed, loop)
    beliefs = [block for block in loop.network.blocks.values() if isinstance(block, DelayModel)]
    whole, fraction = divmod(sum(float(each.delay[0]) for each in beliefs) / loop.dt, 1)
    assert tracking.control is not None
    actuator, actuator_order = _response_between(fixed, edges.law, tracking.control)
    controller, _ = _response_between(fixed, tracking.output, tracking.control)

    def to_measurement(z: Any) -> Any:
        dead_time = z**-whole * (1 - fraction + fraction / z)
        return dead_time[:, None, None] * frequency_response(A, B, C, z)

    def plant(z: Any) -> Any:
        return (tracking.C @ to_measurement(z) @ actuator(z))[:, 0, 0]

    lag = np.sum(1 / pole_frequencies(loop.network.blocks[loop.reference_model].A_m, 1.0))
    contour = Contour(np.linalg.eigvals(A), _HORIZON * (lag + whole + actuator_order + 1))
    nominal = contour.robustness(-(controller(contour.z) @ to_measurement(contour.z))[:, 0, 0])
    # A loop that learns stands a delay of about its smoothing, even if its nominal gains stand more.
    smoothing = options_of(loop.tuner).smoothing
    delay = min(nominal.delay, smoothing / loop.dt if smoothing else _USUAL_DELAY * lag)
    Ms = max(nominal.Ms, _LEAST_PEAK)
    gains = tuned_gains(plant, contour, Robustness(Ms, max(nominal.Mt, Ms), delay))
    if gains is None:
        raise _NoPID("none was found that stabilises the model")
    found = contour.robustness(gains.feedback(contour.z) * plant(contour.z))
    how = f"tuned on the model, for {_in_words(found, loop.dt)}. "
    how += f"The fixed gains have {_in_words(nominal, loop.dt)}"
    if found.Ms > 1.02 * Ms or found.delay < 0.9 * delay:
        how += ". No PID was found that is as robust"
    return _as_block(gains, loop.dt), how


def _in_words(robustness: Robustness, dt: float) -> str:
    delay = f"a delay margin of {robustness.delay * dt:.3g} s"
    if robustness.delay == np.inf:
        delay = "no limit on the delay"
    return f"a peak sensitivity of {robustness.Ms:.2f} and {delay}"


def _as_block(gains: Gains, dt: float) -> PID:
    """Return the block for a sample time, with its settings rounded to four digits."""

    def rounded(value: float) -> float:
        return float(f"{value:.4g}")

    derivative: dict[str, Any] = {"D": rounded(gains.D * dt), "N": rounded(gains.N / dt)} if gains.D else {}
    return PID(rounded(gains.P), rounded(gains.I / dt), weights=(round(gains.b, 2), 0), **derivative)


def _model(fixed: Diagram, loop: AdaptiveLoop) -> tuple[Array, Array, Array]:
    """Return the discrete A, B and C, to the measured signal, of the model that the controller knows."""
    blocks = loop.network.blocks
    for name in loop.measuring_blocks:
        if is_observer(blocks[name]) and all(hasattr(blocks[name], each) for each in "ABC"):
            return blocks[name].A, blocks[name].B, blocks[name].C
    known = loop.block(Role.FILTER)
    if known is None or loop.is_observed:
        raise _NoPID("the controller's model can't be read from its filter or its observer")
    # The nominal gains turn the model into the reference model. Any integrals come after the model's states.
    (n,), theta0 = loop.network.shape(loop.described), fixed[loop.tuners[0]].theta0
    return known.A_m[:n, :n] - known.B[:n] @ theta0[:, :n], known.B[:n], np.eye(n)


def _response_between(fixed: Diagram, start: str, end: str) -> tuple[Response, int]:
    """Return the linear response from one signal to another with the loop cut at the first, and its order."""
    if start == end:
        return lambda z: np.ones((len(z), 1, 1)), 0
    try:
        system: Any = linearize(fixed, inputs=start, outputs=end)
    except ValueError as error:
        raise _NoPID(f"the fixed gains can't be linearised: {error}") from None
    return lambda z: frequency_response(system.A, system.B, system.C, z) + system.D, len(system.A)


def _pid_loop(diagram: Diagram, edges: _Edges, pid: Block, how: str) -> Diagram:
    """Return a new diagram of the loop's hardware and command, with `pid` in place of its controller.

    A block within a subsystem keeps its path as its name, so the same `vary=` fits every loop.
    """
    network, tracking, flat = edges.loop.network, edges.tracking, flat_view(diagram)
    kept = network.upstream(map(owner_of, (edges.measured, tracking.command)), stop_at=[owner_of(edges.law)])
    loop = Diagram(diagram.dt, duration=diagram.duration)
    for name in kept:
        place = flat.places[name]
        loop.add(name, place.block, every=place.every, stream=None if place.stream == name else place.stream)

    def added(name: str, block: Block, *sources: str) -> str:
        """Add a block of the controller with its inputs wired in order, and return its first output."""
        while name in loop.blocks:
            name += "'"
        block = loop.add(name, block, every=placement_of(network.blocks[owner_of(edges.law)]).every)
        if len(block.inputs) != len(sources):
            raise ValueError(
                f"pid must take the error alone, or r and y, found the inputs {list(block.inputs)}"
            )
        for source, port in zip(sources, block.inputs, strict=True):
            loop.connect(source, f"{name}.{port}")
        return f"{name}.{next(iter(block.outputs))}"

    output = edges.measured
    if not np.array_equal(tracking.C, np.eye(len(tracking.C))) or tracking.offset.any():
        offset = tracking.offset if tracking.offset.any() else None
        output = added("output", Gain(tracking.C, offset=offset), output)
    pid = _at_the_trim(pid, edges)
    if list(pid.inputs) == ["r", "y"]:
        control = added("pid", pid, tracking.command, output)
    else:
        control = added("pid", pid, added("error", Sum("+-"), tracking.command, output))
    for name in kept:
        for port, source in network.sources[name].items():
            loop.connect(control if source == edges.law else source, f"{name}.{port}")
    if how:
        choices_of(loop)[owner_of(control)] = how
    loop.check()
    return loop


def _at_the_trim(pid: Block, edges: _Edges) -> Block:
    """Return a copy of a controller that starts at the trim. A `PID` also gets the actuator's limits."""
    network, tracking = edges.loop.network, edges.tracking
    u_trim = trim_of(network.signals[edges.law])
    if len(u_trim) != len(tracking.C):
        raise ValueError(
            f"pid= needs a control for each of {len(tracking.C)} command(s), found {len(u_trim)}"
        )
    if type(pid) is not PID:
        return with_operating_point(pid, {next(iter(pid.outputs)): u_trim}) if u_trim.any() else pid
    given = recorded_arguments(pid)
    settings: dict[str, Any] = {"z0": u_trim} if u_trim.any() and "z0" not in given else {}
    actuators = [network.blocks[name] for name in edges.actuators]
    limited = [each for each in actuators if isinstance(each, Actuator) and each.lower is not None]
    if limited and pid.lower is None:
        settings |= {"limit": limited[-1].limit, "lower": limited[-1].lower}
    pid = pid.with_arguments(**settings)
    y_trim = tracking.C @ trim_of(network.signals[tracking.output]) + tracking.offset
    if "r" in pid.inputs and y_trim.any():
        return with_operating_point(pid, {"r": y_trim, "y": y_trim})
    return pid
