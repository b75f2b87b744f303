"""Describing what `adaptive_loop` chose, for `print(loop)`."""

import numpy as np

from hotloop.blocks import FixedGains, TunerBlock
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import pole_frequencies, transmission_zeros
from hotloop.blocks.numerics.systems import Realisation
from hotloop.blocks.tuner import options_of

from ..wiring import Diagram


def choices(loop: Diagram, how: str, model: Realisation, track: Array) -> dict[str, str]:
    """Return a description of each choice, by the name of the block that it concerns.

    `how` says how the reference model was designed.
    """
    poles = _listed(np.sort(pole_frequencies(loop["reference"].A_m, loop.dt)))
    found = {"reference": f"{how}; poles at {poles} rad/s, and unit gain to the tracked output"}
    A, B = np.atleast_2d(model.A), np.reshape(model.B, (track.shape[1], -1))
    zeros = _zeros(A, B, track)
    if zeros and model.dt:
        zeros -= _sampling_zeros(A, B, track)
    if zeros > 0:
        found["reference"] += (
            f". The model has {zeros} zero(s), so some of its uncertainty may be unmatched: no control can "
            "cancel an error in a zero, and diagnose says how much that leaves"
        )
    if isinstance(tuner := loop["tuner"], TunerBlock):
        found["tuner"] = tuner_choices(tuner)
    if not isinstance(tuner, FixedGains):
        found["controller"] = "unsupervised, so adaptation may drift in a long run; pass supervised=True"
    if "observer" in loop.blocks and "bandwidth" in (arguments := loop["observer"].arguments):
        found["observer"] = f"bandwidth={arguments['bandwidth']:.3g} rad/s, and a bias in the basis"
    return found


def tuner_choices(tuner: TunerBlock) -> str:
    """Return a tuner's options and modifications, as they would be typed."""
    options, settings = options_of(tuner), []
    if options.smoothing is not None:
        settings.append(f"smoothing={options.smoothing:g} s")
    if options.input_gain is not None:
        settings.append(f"input_gain=({options.input_gain.min():g}, {options.input_gain.max():g})")
    if options.scale is not None:
        settings.append(f"scale=[{_listed(options.scale)}]")
    settings += map(repr, tuner.modifications)
    return ", ".join(settings) or "the rule alone"


def _listed(values: Array) -> str:
    return ", ".join(f"{value:.3g}" for value in values)


def _sampling_zeros(A: Array, B: Array, C: Array) -> int:
    """Return how many of a discrete model's zeros come from sampling: those with a negative real part."""
    rate = max(float(pole_frequencies(A, 1.0).max()), 1e-3)
    return int(np.sum(transmission_zeros(A, B, C, rate).real < 0))


def _zeros(A: Array, B: Array, C: Array) -> int:
    """Return the number of zeros of a square system: its order less the relative degrees of its outputs.

    A system that isn't square counts as having none.
    """
    degrees = 0
    for row in C:
        sizes = np.abs(row)
        for _ in range(len(A)):
            degrees += 1
            if (np.abs(row @ B) > 1e-9 * sizes @ np.abs(B)).any():
                break
            row, sizes = row @ A, sizes @ np.abs(A)
    return max(len(A) - degrees, 0) if len(C) == B.shape[1] else 0
