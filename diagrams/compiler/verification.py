"""Comparing a trace with plain evaluation, so that nothing is frozen into it or dropped unnoticed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.symbolic import Array, as_signal

from ..wiring.network import Evaluator, Network, States, label, owner_of
from .delays import with_short_queues
from .graph import as_table
from .holdings import left_as_found
from .refusals import Mismatch
from .tracing import Trace, with_copies_of

_FIRST_STEPS = 3
# A loop at rest multiplies a fault by zero, so steps from arbitrary states follow: how far each is
# from the initial state, and how far into the run.
PROBES = ((0.1, 0.0), (1.0, 0.5), (-1.0, 1.0), (3.0, 0.75))
WIDE_PROBES = (*PROBES, *((sign * 10.0**power, 0.1 * power) for power in range(1, 7) for sign in (1, -1)))
_ROUNDINGS = 64  # evaluations with other roundings, to tell a mismatch from a last digit that matters
_NEAR_OVERFLOW = 1e150


class Trial(NamedTuple):
    """One of the runs that a trace stands for."""

    network: Network  # with plain numbers
    seed: int = 0
    number: int = 0
    parameters: Mapping[int, float] = {}


class _Step(NamedTuple):
    k: int
    before: Array  # the inputs and the state
    after: Array  # the signals and the next state


def verify(
    trace: Trace, trials: Sequence[Trial], steps: int = 10**5, probes: Sequence[tuple[float, float]] = PROBES
) -> None:
    """Before a run: check the start and some arbitrary states, in full for the first trial."""
    arbitrary = [(by, min(steps, max(1, int(share * steps)))) for by, share in probes]
    # A user's constructor may have treated a symbol otherwise, which the first trial's numbers may hide.
    in_brief = arbitrary[1:2] if trace.foreign else []
    with _plain(trace, trials) as evaluators:
        for index, (trial, evaluator) in enumerate(zip(trials, evaluators, strict=True)):
            _compare_initial(trace, trial, evaluator.initial)
            count, states = (1, in_brief) if index else (min(_FIRST_STEPS, steps + 1), arbitrary)
            _compare(trace, trial, _first_steps(trace, trial, evaluator, count, states))


def verify_visits(trace: Trace, trials: Sequence[Trial], visits: Sequence[Mapping[int, Array]]) -> None:
    """After a run: check the steps from the states that each trial had at some k."""
    with _plain(trace, trials) as evaluators:
        for trial, evaluator, states in zip(trials, evaluators, visits, strict=True):
            finite = sorted(k for k, flat in states.items() if np.isfinite(flat).all())
            taken = [_visited_step(trace, evaluator, states[k], k) for k in finite]
            _compare(trace, trial, taken, visited=True)


@contextmanager
def _plain(trace: Trace, trials: Sequence[Trial]) -> Iterator[list[Evaluator]]:
    """The trials on numbers, in a way that leaves no mark on the user's blocks or what they share."""
    first = trials[0].network
    copies = with_copies_of(first, trace.foreign).blocks

    def evaluator(trial: Trial) -> Evaluator:
        own = trial.network.blocks  # one that differs from the first trial's was built for this trial
        blocks = {name: copies[name] if block is first.blocks[name] else block for name, block in own.items()}
        network = with_short_queues(replace(trial.network, blocks=blocks), trace.shortened)
        return network.evaluator(trial.seed, trial.number)

    with left_as_found(copies[name] for name in trace.foreign), np.errstate(all="ignore"):
        yield list(map(evaluator, trials))


def _first_steps(
    trace: Trace, trial: Trial, evaluator: Evaluator, count: int, arbitrary: list[tuple[float, int]]
) -> list[_Step]:
    rng = np.random.default_rng(0)

    def shaken(value: Any, by: float) -> Any:
        return as_signal(value + by * rng.uniform(0.2, 1, value.shape) * rng.choice([-1, 1, 1], value.shape))

    def given(by: float) -> Values:
        return {name: shaken(np.zeros(trial.network.shape(name)), by) for name in trace.inputs}

    taken, states = [], evaluator.initial
    for k in range(count):
        states, step = _plain_step(trace, evaluator, states, k, given(0.1))
        taken.append(step)
    for by, k in arbitrary:
        states = {
            block: {name: shaken(value, by) for name, value in each.items()}
            for block, each in evaluator.initial.items()
        }
        with suppress(Exception):  # the run may never come to such a state
            taken.append(_plain_step(trace, evaluator, states, k, given(by))[1])
    return taken


def _visited_step(trace: Trace, evaluator: Evaluator, flat: Array, k: int) -> _Step:
    states: States = {}
    start = 0
    for (block, name), each in trace.states.items():
        part = flat[start : (start := start + len(each))]
        states.setdefault(block, {})[name] = as_signal(part.reshape(trace.state_shapes[block, name]))
    try:
        return _plain_step(trace, evaluator, states, k, {})[1]
    except Exception as error:
        raise Mismatch(
            f"the loop can't be compiled: at step {k}, which compiled code passed over, plain evaluation "
            f"raises {type(error).__name__}: {error}"
        ) from error


def _plain_step(
    trace: Trace, evaluator: Evaluator, states: States, k: int, given: Values
) -> tuple[States, _Step]:
    before = _flat(trace, [given[name] for name in trace.inputs], states)
    signals, following = evaluator.step(states, k, given)
    return following, _Step(k, before, _flat(trace, [signals[name] for name in trace.signals], following))


def _flat(trace: Trace, signals: list[Array], states: States) -> Array:
    return np.concatenate([[], *signals, *(states[block][name] for block, name in trace.states)], axis=None)


def _compare_initial(trace: Trace, trial: Trial, initial: States) -> None:
    expected = _flat(trace, [], initial)
    found = np.array(trace.graph.evaluator([state.initial for state in trace.scalars])(trial.parameters))
    if found.shape != expected.shape:
        raise Mismatch("the trials can't be compiled together, since their states differ in size")
    for index in np.flatnonzero(_differ(found, expected))[:1]:
        owners = [block for (block, _), each in trace.states.items() for _ in each]
        raise _mismatch(trial, owners[index], "its initial state was", found[index], expected[index])


def _compare(trace: Trace, trial: Trial, taken: list[_Step], visited: bool = False) -> None:
    if not taken:
        return
    times, before, after = (np.array(each, float).T for each in zip(*taken, strict=True))
    leaves = [node for each in trace.inputs.values() for node in each] + [s.node for s in trace.scalars]
    known = {**trial.parameters, trace.step: times, **dict(zip(leaves, before, strict=True))}
    roots, values = trace.results, as_table(trace.evaluate(known), len(taken))
    found, sound = values[: len(roots)], values[len(roots) :].all(axis=0)
    wrong = _differ(found, after) & (sound | visited)  # a run tests its own guards
    for column in np.flatnonzero(wrong.any(axis=0)):
        at_step = {node: value[column] if np.ndim(value) else value for node, value in known.items()}
        excused = _within_rounding(trace, roots, at_step, found[:, column], after[:, column])
        for index in np.flatnonzero(wrong[:, column] & ~excused)[:1]:
            owners = [owner_of(name) for name, nodes in trace.signals.items() for _ in nodes]
            owners += [block for (block, _), each in trace.states.items() for _ in each]
            when = f"at step {taken[column].k} it gave" if visited else "it gave"
            raise _mismatch(trial, owners[index], when, found[index, column], after[index, column])


def _differ(found: Array, expected: Array) -> Any:
    with np.errstate(all="ignore"):
        close = np.abs(found - expected) <= 1e-9 * np.abs(expected) + 1e-12
    return np.where(np.isfinite(expected), ~close, np.isfinite(found))


def _within_rounding(
    trace: Trace, roots: list[int], known: dict[int, Any], found: Array, expected: Array
) -> Any:
    """Whether other roundings move each result as far, as they do after a cancellation or at a tie."""
    rng, largest = np.random.default_rng(0), 0.0

    def rounded(value: Any) -> Any:
        nonlocal largest
        largest = max(largest, np.max(np.abs(value), where=np.isfinite(value), initial=0))
        exact = (value == np.rint(value)) & (np.abs(value) < 2**31)
        return np.where(exact, value, value * (1 + 2.0**-50 * rng.integers(-2, 3, _ROUNDINGS)))

    with np.errstate(all="ignore"):
        others = as_table(trace.graph.evaluator(roots, rounded)(known), _ROUNDINGS)
        spread = np.fmax.reduce(np.abs(others - found[:, None]), axis=1)
        near = np.isfinite(spread) & (np.abs(expected - found) <= 4 * spread)
        near |= ~_differ(others, expected[:, None]).all(axis=1)
    overflows = ~(np.isfinite(found) & np.isfinite(expected)) & (largest > _NEAR_OVERFLOW)
    return near | overflows


def _mismatch(trial: Trial, block: str, what: str, found: float, expected: float) -> Mismatch:
    return Mismatch(
        f"{label(block, trial.network.blocks[block])} can't be compiled: {what} {found:.12g} when traced "
        f"but {expected:.12g} when called. It has hidden state or randomness, looks at the type of its "
        "values, or catches an error that only numbers raise. Keep what changes in the block's state, draw "
        "noise from the argument rng, and choose with np.where"
    )
