"""Comparing a trace with plain evaluation, so that nothing is frozen into it unnoticed."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hotloop.blocks.core.symbolic import Array, as_signal

from ..wiring.network import Evaluator, Network, States, label, owner_of
from .tracing import Trace, TraceError

_FIRST_STEPS = 3
# A loop at rest multiplies a fault by zero, so steps from arbitrary states follow: how far each is
# from the initial state, and how far into the run.
_PROBES = ((0.1, 0.0), (1.0, 0.5), (-1.0, 1.0), (3.0, 0.75))


class Mismatch(TraceError):
    """A trace that doesn't give what the block gives."""


def verify(
    trace: Trace, network: Network, seed: int = 0, trial: int = 0, column: int = 0, steps: int = 10**5
) -> None:
    """Check one trial of a run of `steps`, given its plain network and its column of parameters."""
    with np.errstate(all="ignore"):
        times, before, after = zip(
            *_plain_steps(trace, network, Evaluator(network, seed, trial), steps), strict=True
        )
    scalars = [state for each in trace.states.values() for state in each]
    leaves = [node for each in trace.inputs.values() for node in each] + [state.node for state in scalars]
    known = dict(zip(leaves, np.transpose(before), strict=True)) | {trace.step: np.array(times, float)}
    known |= {node: values[column] for node, values in trace.graph.parameters.items()}
    roots = [node for each in trace.signals.values() for node in each] + [
        state.following for state in scalars
    ]
    expected = np.transpose(after)
    found = np.empty_like(expected)
    for index, value in enumerate(trace.graph.evaluator(roots)(known)):
        found[index] = value
    largest = np.max(np.abs(expected), axis=0, where=np.isfinite(expected), initial=0)
    wrong = ~np.isclose(found, expected, rtol=1e-9, atol=np.maximum(1e-9, 1e-12 * largest))
    wrong &= np.isfinite(found) | np.isfinite(expected)
    if wrong.any():
        owners = [owner_of(name) for name, nodes in trace.signals.items() for _ in nodes]
        owners += [block for (block, _), each in trace.states.items() for _ in each]
        probe, index = np.argwhere(wrong.T)[0]
        raise Mismatch(
            f"{label(owners[index], network.blocks[owners[index]])} can't be compiled: it gave "
            f"{found[index, probe]:.9g} when traced but {expected[index, probe]:.9g} when called. It has "
            "hidden state or randomness, or looks at the type of its values. Keep what changes in the "
            "block's state, and draw noise from the argument rng"
        )


def _plain_steps(
    trace: Trace, network: Network, evaluator: Evaluator, steps: int
) -> Iterator[tuple[int, Array, Array]]:
    """For some steps: k, the inputs and state, and the signals and next state."""
    rng = np.random.default_rng(0)

    def shaken(value: Any, by: float) -> Any:
        return as_signal(value + by * rng.uniform(0.2, 1, value.shape) * rng.choice([-1, 1, 1], value.shape))

    def step(states: States, k: int, by: float) -> tuple[States, tuple[int, Array, Array]]:
        given = {name: shaken(np.zeros(network.shape(name)), by) for name in trace.inputs}
        signals, following = evaluator.step(states, k, given)
        return following, (
            k,
            _flat(trace, given, states, trace.inputs),
            _flat(trace, signals, following, trace.signals),
        )

    states = evaluator.initial
    for k in range(min(_FIRST_STEPS, steps + 1)):
        states, row = step(states, k, 0.1)
        yield row
    for by, share in _PROBES:
        states = {
            b: {name: shaken(value, by) for name, value in each.items()}
            for b, each in evaluator.initial.items()
        }
        with suppress(ArithmeticError, ValueError):  # the run may never come to such a state
            yield step(states, min(steps, max(1, int(share * steps))), by)[1]


def _flat(trace: Trace, signals: Mapping[str, Array], states: States, names: Mapping[str, object]) -> Array:
    return np.concatenate(
        [[], *map(signals.__getitem__, names), *(states[b][n] for b, n in trace.states)], axis=None
    )
