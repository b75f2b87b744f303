"""Linearising a loop with its estimates frozen.

The loop is first run up to the chosen time, which gives the operating point. frozen_loop.py finds the slopes
there, and they are then reduced to a minimal realisation.
"""

from collections.abc import Iterable
from typing import Any

# SciPy loads scipy.signal on first use. Importing it here would take a quarter of the start-up time.
import scipy

from hotloop.blocks import Kind
from hotloop.blocks.core.arguments import scalar
from hotloop.blocks.core.noise import checked_seed
from hotloop.blocks.numerics.minimal import minimal

from ..network import Network, comparisons_in, owner_of
from ..wiring import Diagram, network_of, snapshot, tap_at, whole_signal
from .frozen_loop import FrozenLoop, operating_point

MAX_STATES = 2000
_MAX_STEPS = 10**7


def linearize(
    loop: Diagram,
    *,
    at: float = 0.0,
    opened: str | None = None,
    inputs: str | Iterable[str] | None = None,
    outputs: str | Iterable[str] | None = None,
    seed: int = 0,
) -> "scipy.signal.StateSpace":
    """Return the loop with its estimates frozen, as a minimal discrete state-space system.

    Limits, rounding and noise are left out. The system says nothing about the adaptation, which is usually
    what a delay breaks first. For that, see `margins`.

    The slopes are exact derivatives, so the poles don't depend on the units of the states. Code that can't be
    compiled is differentiated numerically. At a kink, the slope is the mean of the two sides.

    With several rates, one step of the system is the period in which the rates repeat, and the inputs are
    held through it. The period that contains `at` is used, except that the first period is replaced by the
    second.

    With an observer, a supervisor compensates for the observer's error. That is feedback and not learning, so
    it isn't frozen.

    Args:
        loop: The diagram.
        at: The time in seconds, up to which the loop runs and adapts.
        opened: An input or an output, as "block.port", at which to cut the loop. The system is then the
            loop's gain L, with the sign that closes as 1 + L, as python-control's `margin` expects.
        inputs: The signals that drive the closed loop. By default its commands.
        outputs: The closed loop's outputs. By default the plant's signal that `Deviation` compares.
        seed: Picks the noise until `at`.
    """
    network = network_of(loop)
    network = network.without(network.sinks())
    if obstacle := network.stock_block_error(lambda block: block.why_not_pure, "linearized"):
        raise ValueError(obstacle)
    if not 0 <= (time := scalar(at, "at")) <= _MAX_STEPS * network.dt:
        raise ValueError(f"at must be a time in seconds from 0 to {_MAX_STEPS * network.dt:g}, found {at}")
    step = network.checked_steps(round(time / network.dt), _MAX_STEPS)
    if opened is None:
        driven, watched = _ends_of_closed_loop(network, inputs, outputs)
        cuts = [whole_signal(network, signal) for signal in driven]
    elif inputs is not None or outputs is not None:
        raise TypeError("inputs= and outputs= are for the closed loop, so they can't go with opened=")
    else:
        cuts = [tap_at(snapshot(loop), network, opened, "opened")]
        watched = [cuts[0].signal]
    seed = checked_seed(seed)
    frozen = FrozenLoop(network, cuts, watched, step)
    if opened is not None:
        frozen.require_a_slow_wire(opened, cuts[0])
    if frozen.size > MAX_STATES:
        raise ValueError(f"linearize takes at most {MAX_STATES:,} states, found {frozen.size:,}")
    slopes = frozen.slopes(operating_point(network, step, seed))
    sign = 1 if opened is None else -1
    A, B, C = minimal(slopes.A, slopes.B, sign * slopes.C)
    if not len(A) and not slopes.D.any():
        start = ", ".join(each.signal for each in cuts)
        raise ValueError(
            f"with the estimates frozen at t = {time:g} s, nothing leads from {start} to "
            + ", ".join(watched)
        )
    return scipy.signal.StateSpace(A, B, C, sign * slopes.D, dt=network.dt * frozen.period)


def _ends_of_closed_loop(network: Network, inputs: Any, outputs: Any) -> tuple[list[str], list[str]]:
    """Return the names of the closed loop's input and output signals, with the defaults filled in."""
    if inputs is None:
        commands = [name for name, port in network.signals.items() if port.kind is Kind.COMMAND]
        inputs = [name for name in commands if not network.sources[owner_of(name)]]
        inputs = inputs or sorted(network.commands_into(network.blocks))
    if outputs is None:
        outputs = [each.actual for each in comparisons_in(network).values()]
    driven, watched = network.checked_signals(inputs), network.checked_signals(outputs)
    if not driven:
        raise ValueError(
            "the loop has no command; name the signal that drives it in inputs=, or pass opened="
        )
    if not watched:
        raise ValueError("the loop's output could not be told; name it, as in outputs='plant.x'")
    return driven, watched
