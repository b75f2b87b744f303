"""Warnings about arguments of `mrac` that are valid, but probably not what the user meant."""

import warnings
from collections.abc import Iterator

import numpy as np

from hotloop.blocks import Block, Kind
from hotloop.blocks.actuator import dead_time_of
from hotloop.blocks.core.declarations import nominal_of, outputs_differ
from hotloop.blocks.core.stock import class_name
from hotloop.blocks.dead_time import input_delay_of
from hotloop.blocks.numerics.linear import pole_frequencies

from ..network import loops_of, ports_of_kind, response_to_control
from ..wiring import Diagram, network_of


def warn_of_likely_mistakes(loop: Diagram, B_was_given: bool, hedging: bool) -> None:
    """Warn the caller of `mrac` of each likely mistake in the loop."""
    messages = [*_continuous_reference(loop), *_other_output(loop), *_delay_in_steps(loop)]
    if B_was_given and "observer" not in loop.blocks:
        messages += _continuous_B(loop)
    if hedging and "actuator" in loop.blocks:
        messages += _unhedged(loop["actuator"])
    for message in messages:
        warnings.warn(message, stacklevel=3)


def _continuous_reference(loop: Diagram) -> Iterator[str]:
    """Yield a warning if the reference model's A_m looks continuous-time.

    It does if the model states no sample time and every pole has a negative real part. The warning also needs
    fast sampling: dt under 0.05 s, or all of the plant's poles within 0.3 of 1.
    """
    poles = np.linalg.eigvals(np.atleast_2d(loop["reference"].A_m))
    if loop["reference"].sample_time is not None or not (poles.real < -1e-6).all():
        return
    A = getattr(nominal_of(loop["plant"]), "A", None)
    finely_sampled = A is not None and np.abs(np.linalg.eigvals(np.atleast_2d(A)) - 1).max() < 0.3
    if loop.dt < 0.05 or finely_sampled:
        yield (
            "the reference model looks continuous-time: every pole of A_m has a negative real part, so as a "
            "discrete model it rings at half the sample rate. Discretise it with zoh(A_m, B_m, "
            f"dt={loop.dt:g}), or give ReferenceModel dt={loop.dt:g} if it is discrete"
        )


def _continuous_B(loop: Diagram) -> Iterator[str]:
    """Yield a warning if B= looks continuous-time, because the plant responds with about dt times it."""
    if input_delay_of(loop["plant"]) is not None:
        return  # A delay of most of a step weakens the first response just as much.
    for found in loops_of(network_of(loop)):
        response = response_to_control(found)
        if response is not None and not response.dead_time:
            ratio = np.linalg.norm(response.gain, 2)
            if loop.dt / 4 < ratio < min(4 * loop.dt, 0.08):
                yield (
                    f"B= looks continuous-time: it is {1 / ratio:.3g} times what the plant does in one step "
                    f"of {loop.dt:g} s. Pass the discrete one, from zoh(A, B, dt={loop.dt:g})"
                )


def _delay_in_steps(loop: Diagram) -> Iterator[str]:
    """Yield a warning if the actuator's delay is a whole number of seconds and implausibly long.

    That means over five time constants of the reference model's slowest pole, while dt is under 1 s. `Delay`
    counts steps, so the user may have meant steps here too.
    """
    delays = dead_time_of(loop.blocks.get("actuator"))
    if delays is not None:
        delay = delays.max()
        slowest = pole_frequencies(np.atleast_2d(loop["reference"].A_m), loop.dt).min()
        if delay == round(delay) and loop.dt < 1 and delay * slowest > 5:
            yield (
                f"the actuator's delay is in seconds, and {delay:g} s is far longer than the reference model "
                f"takes to answer. For {delay:g} step(s), pass delay={delay * loop.dt:g}"
            )


def _other_output(loop: Diagram) -> Iterator[str]:
    """Yield a warning if the plant's or the observer's C differs from the reference model's."""
    name = "observer" if "observer" in loop.blocks else "plant"
    if outputs_differ(loop[name], loop["reference"]):
        own, wanted = nominal_of(loop[name]).C, loop["reference"].C
        yield (
            f"the {name}'s C, {np.asarray(own).tolist()}, differs from the reference model's, "
            f"{np.asarray(wanted).tolist()}. The loop makes their states equal, so their outputs won't be. "
            "Give both the same states, as from_system does for two transfer functions, or use adaptive_loop"
        )


def _unhedged(actuator: Block) -> Iterator[str]:
    """Yield a warning if the actuator can't be hedged, because it has no shortfall output."""
    if not ports_of_kind(actuator, "output", Kind.SHORTFALL):
        yield (
            f"the actuator, a {class_name(actuator)}, has no output of the kind shortfall, so it isn't "
            "hedged. Use Actuator(limit, rate, lag, delay=seconds), or pass hedging=False"
        )
