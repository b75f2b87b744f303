"""Advice that follows from a loop's blocks, before any run."""

from collections.abc import Iterator

import numpy as np

from hotloop.blocks import Role
from hotloop.blocks.core.declarations import Imprecise, outputs_differ
from hotloop.blocks.numerics.linear import spectral_radius
from hotloop.blocks.numerics.matching import Unmatched
from hotloop.blocks.tuner import options_of

from ..wiring.parts import is_observer
from ..wiring.roles import Roles


def noise_notes(loop: Roles) -> Iterator[str]:
    """How much of a sensor's noise reaches ε."""
    filter_, blocks = loop.part(Role.FILTER), [loop.network.blocks[name] for name in loop.members]
    if filter_ is None or any(map(is_observer, blocks)):
        return
    for name, block in zip(loop.members, blocks, strict=True):
        if not isinstance(block, Imprecise) or not np.any(block.error_deviation):
            continue
        integral = loop.part(Role.INTEGRAL)
        n = len(filter_.A_m) if integral is None else integral.C.shape[1]
        if len(deviation := block.error_deviation) in (1, n):
            now, before = filter_.B_inverse[:, :n], (filter_.B_inverse @ filter_.A_m)[:, :n]
            noise = np.linalg.norm([now * deviation, before * deviation])
            note = (
                f"The filter multiplies the noise of {name} by up to "
                f"‖B⁺‖ = {np.linalg.norm(filter_.B_inverse, 2):.3g}, which puts noise of RMS {noise:.3g} in "
                "ε."
            )
            if options_of(loop.tuner).smoothing:
                yield f"{note} Smoothing removes most of that; more of it removes more."
            else:
                yield (
                    f"{note} Try smoothing={10 * loop.dt:.2g}, DeadZone({3.5 * noise:.2g}), a larger "
                    "mu, or a longer dt."
                )


def matching_notes(loop: Roles, left: Unmatched | None) -> Iterator[str]:
    """Why some uncertainty is out of reach. Sampling explains only a share of the order of dt."""
    dynamics, reference = loop.dynamics(), loop.part(Role.REFERENCE_MODEL)
    if left is None or dynamics is None:
        return
    per_step = max(np.abs(np.linalg.eigvals(A) - 1).max() for A in (dynamics.A, reference.A_m))
    if max(left) < 0.1 and left.uncertainty < per_step < 1:
        yield (
            "Uncertainty that is matched in continuous time is only nearly matched once sampled. If that is "
            "the cause, the residual shrinks with dt. However small, it fails: the proof needs an exact "
            "match."
        )
    else:
        yield (
            "Adaptation cancels only what enters with the control. The rest remains when the plant's states "
            "aren't the model's, when the plant has zeros, or when the uncertainty is behind an actuator's "
            "states."
        )


def transient_notes(loop: Roles) -> Iterator[str]:
    """The theorem speaks only of the end."""
    if (at_first := loop.with_first_gains()) is not None and (growth := spectral_radius(at_first)) > 1 + 1e-9:
        yield (
            f"With Θ_0 the loop is unstable, and grows {growth:.4g} times a step until the tuner has learnt. "
            "The theorem doesn't bound that transient, which with slow gains can overflow: simulate it."
        )


def output_notes(loop: Roles) -> Iterator[str]:
    """e → 0 is of the states."""
    observed = any(is_observer(loop.network.blocks[name]) for name in loop.members)
    if not observed and outputs_differ(loop.part(Role.PLANT), loop.part(Role.REFERENCE_MODEL)):
        yield "The plant's C differs from the reference model's, so their outputs differ even when e = 0."
