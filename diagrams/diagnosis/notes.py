"""Advice that follows from a loop's blocks, before any run."""

import math
from collections.abc import Iterator

import numpy as np

from hotloop.blocks import FixedGains, Role, Supervisor
from hotloop.blocks.core.declarations import Imprecise, outputs_differ
from hotloop.blocks.numerics.linear import spectral_radius
from hotloop.blocks.numerics.matching import Unmatched
from hotloop.blocks.tuner import options_of

from ..network import LoopBlocks, is_observer, lacks_leak, leak_of
from ..results import NO_PROOF, missing_leak_in_words, unstable_fallback_in_words


def supervisor_notes(loop: LoopBlocks) -> Iterator[str]:
    """Yield a note that no proof covers a supervised loop, and one if the tuner's leak is unsuitable."""
    if loop.is_supervised:
        yield _sentence(
            f"{NO_PROOF}, whichever checks hold, so judge it by simulate, margins and monte_carlo. The "
            "supervisor needs a Bias in the basis and a leak in the tuner, so keep both"
        )
        if lacks_leak(loop):
            yield _sentence(missing_leak_in_words(loop))
    elif _has_a_supervisors_leak(loop):
        yield (
            "The tuner has the strong leak that a supervisor needs, "
            f"SigmaModification({leak_of(loop.tuner):.3g}), but there is no supervisor, so it forgets at "
            "once what it learns. Remove the leak, or build the loop with supervised=True."
        )


def _has_a_supervisors_leak(loop: LoopBlocks) -> bool:
    """Return True if the tuner's leak is the one that a supervisor would need, within 1 %."""
    leak, smoothing = leak_of(loop.tuner), options_of(loop.tuner).smoothing
    if not leak or not smoothing or smoothing < loop.tuner.dt or isinstance(loop.tuner, FixedGains):
        return False
    needed = Supervisor([1], [1], smoothing).at_sample_time(loop.tuner.dt).tuner_leak
    return math.isclose(leak, needed, rel_tol=0.01)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def noise_notes(loop: LoopBlocks) -> Iterator[str]:
    """Yield a note for each noisy sensor, on how much of its noise reaches ε and what reduces that."""
    filter_, blocks = loop.block(Role.FILTER), [loop.network.blocks[name] for name in loop.members]
    if filter_ is None or any(map(is_observer, blocks)):
        return
    for name, block in zip(loop.members, blocks, strict=True):
        if not isinstance(block, Imprecise) or not np.any(block.error_deviation):
            continue
        integral = loop.block(Role.INTEGRAL)
        n = len(filter_.A_m) if integral is None else integral.C.shape[1]
        if len(deviation := block.error_deviation) in (1, n):
            now, before = filter_.B_inverse[:, :n], (filter_.B_inverse @ filter_.A_m)[:, :n]
            noise = np.linalg.norm([now * deviation, before * deviation])
            note = (
                f"The filter multiplies the noise of {name} by up to "
                f"‖B⁺‖ = {np.linalg.norm(filter_.B_inverse, 2):.3g}, which puts noise of RMS {noise:.3g} in "
                "ε."
            )
            if loop.is_supervised:
                yield f"{note} The supervisor filters that, and what remains lowers its trust."
            elif options_of(loop.tuner).smoothing:
                yield f"{note} Smoothing removes most of that; more of it removes more."
            else:
                yield (
                    f"{note} Try smoothing={10 * loop.dt:.2g}, DeadZone({3.5 * noise:.2g}), a larger "
                    "mu, or a longer dt."
                )


def matching_notes(loop: LoopBlocks, left: Unmatched | None) -> Iterator[str]:
    """Yield a note on why some uncertainty is unmatched, if any is.

    `left` is the mismatch that the best gains leave, or None if the plant is matched. Sampling is blamed only
    for a small mismatch, of the order of the poles' motion in one step.
    """
    dynamics, reference = loop.dynamics(), loop.block(Role.REFERENCE_MODEL)
    if left is None or dynamics is None:
        return
    per_step = max(np.abs(np.linalg.eigvals(A) - 1).max() for A in (dynamics.A, reference.A_m))
    if max(left) < 0.1 and left.uncertainty < per_step < 1:
        note = (
            "Uncertainty that is matched in continuous time is only nearly matched once sampled. If that is "
            "the cause, the residual shrinks with dt."
        )
        if not loop.is_supervised:
            note += " However small, it fails: the proof needs an exact match."
        yield note
    else:
        yield (
            "Adaptation cancels only what enters with the control. The rest remains when the plant's states "
            "aren't the model's, when the plant has zeros, or when the uncertainty is behind an actuator's "
            "states."
        )


def transient_notes(loop: LoopBlocks) -> Iterator[str]:
    """Yield a warning if the initial gains are unstable, since the theorem doesn't bound the transient."""
    A_initial = loop.initial_closed_loop()
    growth = 0.0 if A_initial is None else spectral_radius(A_initial)
    if growth <= 1 + 1e-9:
        return
    if loop.is_supervised:
        yield _sentence(unstable_fallback_in_words(growth))
    else:
        yield (
            f"With Θ_0 the loop is unstable, and grows {growth:.4g} times a step until the tuner has learnt. "
            "The theorem doesn't bound that transient, which with slow gains can overflow: simulate it."
        )


def output_notes(loop: LoopBlocks) -> Iterator[str]:
    """Yield a note if the plant's C differs from the reference model's. e → 0 concerns only the states."""
    observed = any(is_observer(loop.network.blocks[name]) for name in loop.members)
    if not observed and outputs_differ(loop.block(Role.PLANT), loop.block(Role.REFERENCE_MODEL)):
        yield "The plant's C differs from the reference model's, so their outputs differ even when e = 0."
