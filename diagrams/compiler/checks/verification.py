"""Comparing a trace with plain evaluation, so that nothing is frozen into it or dropped unnoticed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum, auto
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.symbolic import Array, as_signal

from ...wiring.network import Network, States, label, owner_of
from ..errors import Mismatch
from ..graph.cache import Memory
from ..graph.graph import as_table
from ..tracing.reachable_state import left_as_found
from ..tracing.trace_network import Trace, with_copies_of, with_short_queues

_FIRST_STEPS = 3
# A loop at rest multiplies a fault by zero, so steps from arbitrary states follow: how far each is
# from the initial state, and how far into the run.
PROBES = ((0.1, 0.0), (1.0, 0.5), (-1.0, 1.0), (3.0, 0.75))
WIDE_PROBES = (*PROBES, *((sign * 10.0**power, 0.1 * power) for power in range(1, 7) for sign in (1, -1)))
_ROUNDINGS = 64  # evaluations with other roundings, to tell a mismatch from a last digit that matters
_NEAR_OVERFLOW = 1e150
# The records of loops with a user's code that have passed all checks. Our blocks in them needn't be again.
_passed: Memory[bool] = Memory()


class Trial(NamedTuple):
    """One of the runs that a trace stands for."""

    network: Network  # with plain numbers
    seed: int = 0
    number: int = 0
    parameters: Mapping[int, float] = {}
    whole: bool = True  # or else only the user's blocks are called, with the inputs that the trace gives


class _When(Enum):
    """What kind of state a step is taken from."""

    AT_THE_START = auto()
    ARBITRARY = auto()  # the run may never come to it
    VISITED = auto()


class _Point(NamedTuple):
    """A step to be taken both ways."""

    trial: int  # its place in the list
    k: int
    before: Array  # the inputs and the state
    when: _When


def verify(
    trace: Trace, trials: Sequence[Trial], steps: int = 10**5, probes: Sequence[tuple[float, float]] = PROBES
) -> None:
    """Before a run: check the start and some arbitrary states, in full for the first trial."""
    arbitrary = [(by, min(steps, max(1, int(share * steps)))) for by, share in probes]
    # A user's constructor may have treated a symbol otherwise, which the first trial's numbers may hide.
    in_brief = arbitrary[1:2] if trace.foreign else []
    rng, at_rest = np.random.default_rng(0), np.zeros(sum(map(len, trace.inputs.values())))

    def shaken(values: Array, by: float) -> Array:
        signs = np.where(rng.random(len(values)) < 1 / 3, -1, 1)
        moved: Array = values + by * rng.uniform(0.2, 1, len(values)) * signs
        return moved

    with _comparing(trace, trials) as comparison:
        points = []
        for trial, initial in enumerate(comparison.initial_states()):
            points.append(_Point(trial, 0, np.append(shaken(at_rest, 0.1), initial), _When.AT_THE_START))
            for k in range(1, 0 if trial else min(_FIRST_STEPS, steps + 1)):
                before = np.append(shaken(at_rest, 0.1), comparison.state_after(points[-1]))
                points.append(_Point(trial, k, before, _When.AT_THE_START))
            for by, k in in_brief if trial else arbitrary:
                points.append(_Point(trial, k, shaken(np.append(at_rest, initial), by), _When.ARBITRARY))
        comparison.require_agreement(points)


def verify_visits(trace: Trace, trials: Sequence[Trial], visits: Sequence[Mapping[int, Array]]) -> None:
    """After a run: check the steps from the states that each trial had at some k."""
    points = [
        _Point(trial, k, states[k], _When.VISITED)
        for trial, states in enumerate(visits)
        for k in sorted(states)
        if np.isfinite(states[k]).all()
    ]
    if points:
        with _comparing(trace, trials) as comparison:
            comparison.require_agreement(points)
    if trace.foreign:
        _passed.keep(trace.record, True, trace.graph)


@contextmanager
def _comparing(trace: Trace, trials: Sequence[Trial]) -> Iterator["_Comparison"]:
    """With the trials on numbers, in a way that leaves no mark on the user's blocks or what they share."""
    first, again = trials[0].network, bool(trace.foreign) and _passed.recall(trace.record)
    copies = with_copies_of(first, trace.foreign).blocks

    def plain(trial: Trial) -> Trial:
        own = trial.network.blocks  # one that differs from the first trial's was built for this trial
        blocks = {name: copies[name] if block is first.blocks[name] else block for name, block in own.items()}
        network = with_short_queues(replace(trial.network, blocks=blocks), trace.shortened)
        if trial.whole and not (again and type(network) is Network):
            return trial._replace(network=network)
        return trial._replace(network=network.without(own.keys() - trace.foreign), whole=False)

    with left_as_found(copies[name] for name in trace.foreign), np.errstate(all="ignore"):
        yield _Comparison(trace, list(map(plain, trials)))


class _Comparison:
    """A trace beside some trials. Its values are in rows: the signals, and then the state."""

    def __init__(self, trace: Trace, trials: list[Trial]) -> None:
        self._trace, self._trials = trace, trials
        self._evaluators = [trial.network.evaluator(trial.seed, trial.number) for trial in trials]
        self._parameters = np.array([list(trial.parameters.values()) for trial in trials], float)
        self._inputs, self._signals = _rows_of(trace.inputs), _rows_of(trace.signals)
        self._states = _rows_of(trace.states)
        self._state_size = len(trace.scalars)
        self._first_state = sum(map(len, trace.signals.values()))

    def initial_states(self) -> Array:
        """A row for each trial, once it is known to be the blocks' own."""
        trace, count = self._trace, len(self._trials)
        evaluate = trace.graph.evaluator([state.initial for state in trace.scalars])
        found = as_table(evaluate(self._parameters_of(list(range(count)))), count).T
        for trial, evaluator, row in zip(self._trials, self._evaluators, found, strict=True):
            shapes = {(b, name): v.shape for b, each in evaluator.initial.items() for name, v in each.items()}
            if shapes != {key: s for key, s in trace.state_shapes.items() if key[0] in trial.network.blocks}:
                raise Mismatch("the trials can't be compiled together, since their states differ in size")
            expected = self._with_states(row, evaluator.initial)
            for index in np.flatnonzero(_differ(row, expected))[:1]:
                owner = self._owner(self._first_state + index)
                raise _mismatch(trial, owner, "its initial state was", row[index], expected[index])
        return found

    def state_after(self, point: _Point) -> Array:
        """By the blocks, if they are all there."""
        if not self._trials[point.trial].whole:
            results = as_table(self._trace.evaluate(self._leaves_at([point])), 1)
            return results[self._first_state : self._first_state + self._state_size, 0]
        given = self._signals_in(point.before, self._inputs, point)
        return self._with_states(np.zeros(self._state_size), self._plain_step(point, given)[1])

    def require_agreement(self, points: list[_Point]) -> None:
        """Raise a Mismatch unless the trace gives what the blocks give."""
        trace, roots, known = self._trace, self._trace.results, self._leaves_at(points)
        values = as_table(trace.evaluate(known), len(points)).T
        found, guards = np.hsplit(values, [len(roots)])
        expected = np.array(list(map(self._expected, points, found)))
        wrong = _differ(found, expected)
        for column in np.flatnonzero(wrong.any(axis=1)):
            point, ours, theirs = points[column], found[column], expected[column]
            if guards[column].all() or point.when is _When.VISITED:  # a run tests its own guards
                at_step = {node: value[column] for node, value in known.items()}
                excused = _within_rounding(trace, roots, at_step, ours, theirs)
                what = f"at step {point.k} it gave" if point.when is _When.VISITED else "it gave"
                for row in np.flatnonzero(wrong[column] & ~excused).tolist():
                    raise _mismatch(self._trials[point.trial], self._owner(row), what, ours[row], theirs[row])

    def _leaves_at(self, points: list[_Point]) -> dict[int, Array]:
        trace = self._trace
        leaves = [node for each in trace.inputs.values() for node in each] + [s.node for s in trace.scalars]
        known = self._parameters_of([point.trial for point in points])
        known[trace.step] = np.array([point.k for point in points], float)
        known.update(zip(leaves, np.array([point.before for point in points]).T, strict=True))
        return known

    def _expected(self, point: _Point, found: Array) -> Array:
        """What the trace found, with the blocks' values in the place of its own."""
        network, given = (
            self._trials[point.trial].network,
            self._signals_in(point.before, self._inputs, point),
        )
        if not self._trials[point.trial].whole:
            taken = {source for name in network.blocks for source in network.sources[name].values()}
            outside = {name: self._signals[name] for name in taken if owner_of(name) not in network.blocks}
            given |= self._signals_in(found, outside, point)
        try:
            signals, following = self._plain_step(point, given)
        except Exception as error:
            if point.when is _When.ARBITRARY:
                return found
            if point.when is _When.AT_THE_START:
                raise
            raise Mismatch(
                f"the loop can't be compiled: at step {point.k}, which compiled code passed over, plain "
                f"evaluation raises {type(error).__name__}: {error}"
            ) from error
        expected = found.copy()
        expected[self._first_state :] = self._with_states(found[self._first_state :], following)
        for name, value in signals.items():
            if value.size != len(self._trace.signals[name]):
                raise Mismatch(f"{name} can't be compiled: it changes to the shape {value.shape} on numbers")
            expected[self._signals[name]] = value.ravel()
        return expected

    def _plain_step(self, point: _Point, given: Values) -> tuple[Values, States]:
        evaluator, flat = self._evaluators[point.trial], point.before[len(point.before) - self._state_size :]
        states = {
            block: {
                name: as_signal(flat[self._states[block, name]].reshape(v.shape)) for name, v in each.items()
            }
            for block, each in evaluator.initial.items()
        }
        return evaluator.step(states, point.k, given)

    def _signals_in(self, flat: Array, rows: Mapping[str, slice], point: _Point) -> Values:
        network = self._trials[point.trial].network
        return {name: as_signal(flat[each].reshape(network.shape(name))) for name, each in rows.items()}

    def _with_states(self, flat: Array, states: States) -> Array:
        flat = flat.copy()
        for block, each in states.items():
            for name, value in each.items():
                flat[self._states[block, name]] = value.ravel()
        return flat

    def _parameters_of(self, trials: list[int]) -> dict[int, Array]:
        return dict(zip(self._trials[0].parameters, self._parameters[trials].T, strict=True))

    def _owner(self, row: int) -> str:
        owners = [owner_of(name) for name, nodes in self._trace.signals.items() for _ in nodes]
        owners += [block for (block, _), each in self._trace.states.items() for _ in each]
        return owners[row]


def _rows_of(parts: Mapping[Any, Sequence[Any]]) -> dict[Any, slice]:
    ends = accumulate(map(len, parts.values()))
    return {key: slice(end - len(each), end) for (key, each), end in zip(parts.items(), ends, strict=True)}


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
