"""Compare a trace with the blocks, evaluated on plain numbers.

A trace can be wrong without any error. The user's code may test the type of a value, or catch an exception
that only numbers raise. So single steps are taken both ways from the same state, and all signals and next
states are compared.

The results must agree to a relative 1e-9. A larger difference is accepted only if rounding can explain it. To
decide that, the graph is evaluated many times with its last digits perturbed at random.

The states are a sample, so passing is evidence and not proof. `verify` chooses them before a run, and
`verify_visits` takes them from a run.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.symbolic import Array

from ...network import Network, Packing, StatePacking, States, block_label, owner_of
from ..errors import Mismatch
from ..graph.cache import LRUCache
from ..graph.graph import as_table
from ..tracing.parameters import ParameterValues
from ..tracing.reachable_state import restoring
from ..tracing.trace_network import Trace, with_copies_of, with_short_queues

_FIRST_STEPS = 3
# A loop at rest can hide an error by multiplying it by zero, so arbitrary states are tested too. Each probe
# has a distance from the initial state, and a step as a fraction of the run.
_PROBES = ((0.1, 0.0), (1.0, 0.5), (-1.0, 1.0), (3.0, 0.75))
_WIDE_PROBES = (*_PROBES, *((sign * 10.0**power, 0.1 * power) for power in range(1, 7) for sign in (1, -1)))
_CONTROLLER_STEPS = 10**5  # the length of run that is assumed in probing a controller
_ROUNDINGS = 64  # perturbed evaluations, to tell a real mismatch from magnified rounding
_NEAR_OVERFLOW = 1e150
# The traces with user code that have passed all checks. Our own blocks in them needn't be checked again.
_passed: LRUCache[bool] = LRUCache()


class Trial(NamedTuple):
    """One of the runs that a trace represents. Its network has plain numbers."""

    network: Network
    seed: int = 0
    number: int = 0
    column: int = 0  # the index of its value in each of the graph's parameters
    whole: bool = True  # if False, only the user's blocks are called, and the trace gives their inputs


class _Origin(Enum):
    """Where the state of a test point comes from. This decides how an error at that point is treated."""

    AT_THE_START = auto()
    ARBITRARY = auto()  # the run may never reach this state, so an exception there is ignored
    VISITED = auto()


class _Point(NamedTuple):
    """A trial, a step and a state at which the trace and the blocks are compared."""

    trial: int  # an index into the list of trials
    k: int
    before: Array  # the inputs and the state
    origin: _Origin


def parameters_in(trace: Trace, trials: Sequence[Trial]) -> ParameterValues:
    """Return the values that some trials give to the graph's parameters."""
    columns = np.array([trial.column for trial in trials])
    return {node: values[columns] for node, values in trace.graph.parameters.items()}


def verify(trace: Trace, trials: Sequence[Trial], steps: int | None) -> None:
    """Raise a Mismatch unless the trace agrees with the blocks at the start and at arbitrary states.

    The first trial is checked at its first few steps and at every probe. The others are checked at step 0,
    and also at one probe if the loop has user code.

    `steps` is the last step of the run, or None for a controller. No audit follows a controller's run, so
    its user blocks are also probed far from rest.
    """
    probes = _WIDE_PROBES if steps is None and trace.user_blocks else _PROBES
    if steps is None:
        steps = _CONTROLLER_STEPS
    arbitrary = [(by, min(steps, max(1, int(share * steps)))) for by, share in probes]
    # A user's constructor may treat symbols and numbers differently, which the first trial alone may hide.
    for_other_trials = arbitrary[1:2] if trace.user_blocks else []
    rng, at_rest = np.random.default_rng(0), np.zeros(sum(map(len, trace.inputs.values())))

    def perturbed(values: Array, by: float) -> Array:
        """Return a copy of `values`, each moved up or down at random by 0.2 to 1 times `by`."""
        signs = np.where(rng.random(len(values)) < 1 / 3, -1, 1)
        moved: Array = values + by * rng.uniform(0.2, 1, len(values)) * signs
        return moved

    with _comparing(trace, trials) as comparison:
        points = []
        for trial, initial in enumerate(comparison.initial_states()):
            points.append(_Point(trial, 0, np.append(perturbed(at_rest, 0.1), initial), _Origin.AT_THE_START))
            if trial == 0:
                for k in range(1, min(_FIRST_STEPS, steps + 1)):
                    before = np.append(perturbed(at_rest, 0.1), comparison.state_after(points[-1]))
                    points.append(_Point(trial, k, before, _Origin.AT_THE_START))
            for by, k in arbitrary if trial == 0 else for_other_trials:
                points.append(_Point(trial, k, perturbed(np.append(at_rest, initial), by), _Origin.ARBITRARY))
        comparison.require_agreement(points)


def verify_visits(trace: Trace, trials: Sequence[Trial], visits: Sequence[Mapping[int, Array]]) -> None:
    """Raise a Mismatch unless the trace agrees with the blocks at states that a run visited.

    `visits` has a dict for each trial, from k to the whole state. States that aren't finite are skipped. If
    the trace passes and has user blocks, its fingerprint is cached in `_passed`.
    """
    points = [
        _Point(trial, k, states[k], _Origin.VISITED)
        for trial, states in enumerate(visits)
        for k in sorted(states)
        if np.isfinite(states[k]).all()
    ]
    if points:
        with _comparing(trace, trials) as comparison:
            comparison.require_agreement(points)
    if trace.user_blocks:
        _passed.put(trace.fingerprint, True, trace.graph)


@contextmanager
def _comparing(trace: Trace, trials: Sequence[Trial]) -> Iterator["_StepComparison"]:
    """Yield a comparison with the trials, and then undo any changes that the user's code made.

    If an equal trace has passed before, only the blocks with user code are called again.
    """
    first = trials[0].network
    passed_before = bool(trace.user_blocks) and _passed.get(trace.fingerprint)
    copies = with_copies_of(first, trace.user_blocks).blocks

    def plain(trial: Trial) -> Trial:
        own = trial.network.blocks  # one that differs from the first trial's was built for this trial
        blocks = {name: copies[name] if block is first.blocks[name] else block for name, block in own.items()}
        network = with_short_queues(replace(trial.network, blocks=blocks), trace.shortened)
        if trial.whole and not (passed_before and type(network) is Network):
            return trial._replace(network=network)
        return trial._replace(network=network.without(own.keys() - trace.user_blocks), whole=False)

    with restoring(copies[name] for name in trace.user_blocks), np.errstate(all="ignore"):
        yield _StepComparison(trace, list(map(plain, trials)))


class _StepComparison:
    """Evaluates a trace and the blocks of some trials at the same points.

    The results of a step are laid out as one flat vector: all signals, and then the next state.
    """

    def __init__(self, trace: Trace, trials: list[Trial]) -> None:
        self._trace, self._trials = trace, trials
        self._evaluators = [trial.network.evaluator(trial.seed, trial.number) for trial in trials]
        self._inputs = Packing({name: trace.signal_shapes[name] for name in trace.inputs})
        self._signals, self._states = Packing(trace.signal_shapes), StatePacking(trace.state_shapes)

    def initial_states(self) -> Array:
        """Return the traced initial state of each trial as a row. Raise a Mismatch if the blocks' differs."""
        trace, count = self._trace, len(self._trials)
        evaluate = trace.graph.evaluator([state.initial for state in trace.scalars])
        found = as_table(evaluate(parameters_in(trace, self._trials)), count).T
        for trial, evaluator, row in zip(self._trials, self._evaluators, found, strict=True):
            shapes = StatePacking.of(evaluator.initial).shapes
            if shapes != {key: s for key, s in trace.state_shapes.items() if key[0] in trial.network.blocks}:
                raise Mismatch("the trials can't be compiled together, since their states differ in size")
            expected = row.copy()
            self._states.write(expected, evaluator.initial)
            wrong = np.flatnonzero(_differ(row, expected))
            if len(wrong):
                index = wrong[0]
                owner = self._owner(self._signals.end + index)
                raise _mismatch(trial, owner, "its initial state was", row[index], expected[index])
        return found

    def state_after(self, point: _Point) -> Array:
        """Return the state after a point: from the blocks if its trial is `whole`, else from the trace."""
        if not self._trials[point.trial].whole:
            results = as_table(self._trace.evaluate(self._leaves_at([point])), 1)
            return results[self._signals.end : self._signals.end + self._states.size, 0]
        return self._states.pack(self._plain_step(point, self._inputs.unpack(point.before))[1])

    def require_agreement(self, points: list[_Point]) -> None:
        """Raise a Mismatch unless the trace and the blocks agree at every point."""
        trace, roots, known = self._trace, self._trace.results, self._leaves_at(points)
        values = as_table(trace.evaluate(known), len(points)).T
        found, guards = np.hsplit(values, [len(roots)])
        expected = np.array(list(map(self._expected, points, found)))
        wrong = _differ(found, expected)
        for column in np.flatnonzero(wrong.any(axis=1)):
            point, ours, theirs = points[column], found[column], expected[column]
            # Where a guard fails, the trace needn't agree. The run reports it if it gets to such a state.
            if guards[column].all() or point.origin is _Origin.VISITED:
                at_step = {node: value[column] for node, value in known.items()}
                excused = _within_rounding(trace, roots, at_step, ours, theirs)
                what = f"at step {point.k} it gave" if point.origin is _Origin.VISITED else "it gave"
                unexplained = np.flatnonzero(wrong[column] & ~excused)
                if len(unexplained):
                    row = int(unexplained[0])
                    raise _mismatch(self._trials[point.trial], self._owner(row), what, ours[row], theirs[row])

    def _leaves_at(self, points: list[_Point]) -> dict[int, Array]:
        """Return the values of the graph's leaves, with an element for each point."""
        trace = self._trace
        leaves = [node for each in trace.inputs.values() for node in each] + [s.node for s in trace.scalars]
        known = parameters_in(trace, [self._trials[point.trial] for point in points])
        known[trace.step] = np.array([point.k for point in points], float)
        known.update(zip(leaves, np.array([point.before for point in points]).T, strict=True))
        return known

    def _expected(self, point: _Point, found: Array) -> Array:
        """Return the results that the blocks compute at a point.

        `found` has the trace's results. It supplies those of any block that isn't called.
        """
        network = self._trials[point.trial].network
        given = self._inputs.unpack(point.before)
        if not self._trials[point.trial].whole:
            taken = {source for name in network.blocks for source in network.sources[name].values()}
            given |= self._signals.unpack(found, (s for s in taken if owner_of(s) not in network.blocks))
        try:
            signals, following = self._plain_step(point, given)
        except Exception as error:
            if point.origin is _Origin.ARBITRARY:
                return found
            if point.origin is _Origin.AT_THE_START:
                raise
            raise Mismatch(
                f"the loop can't be compiled: at step {point.k}, which compiled code passed over, plain "
                f"evaluation raises {type(error).__name__}: {error}"
            ) from error
        expected = found.copy()
        self._states.write(expected[self._signals.end :], following)
        for name, value in signals.items():
            if value.size != len(self._trace.signals[name]):
                raise Mismatch(f"{name} can't be compiled: it changes to the shape {value.shape} on numbers")
        self._signals.write(expected, signals)
        return expected

    def _plain_step(self, point: _Point, given: Values) -> tuple[Values, States]:
        """Return the signals and the next states that the blocks compute at a point."""
        evaluator = self._evaluators[point.trial]
        states = self._states.unpack(point.before[self._inputs.end :], evaluator.initial)
        return evaluator.step(states, point.k, given)

    def _owner(self, row: int) -> str:
        """Return the name of the block that computes a row of the results."""
        owners = [owner_of(name) for name, nodes in self._trace.signals.items() for _ in nodes]
        owners += [block for (block, _), each in self._trace.states.items() for _ in each]
        return owners[row]


def _differ(found: Array, expected: Array) -> Any:
    """Return a mask of the elements that disagree. All values that aren't finite count as equal."""
    with np.errstate(all="ignore"):
        close = np.abs(found - expected) <= 1e-9 * np.abs(expected) + 1e-12
    return np.where(np.isfinite(expected), ~close, np.isfinite(found))


def _within_rounding(
    trace: Trace, roots: list[int], known: dict[int, Any], found: Array, expected: Array
) -> Any:
    """Return a mask of the results whose disagreement can be explained by rounding.

    The graph is evaluated `_ROUNDINGS` times with its last digits perturbed. A result is excused if one of
    those evaluations matches `expected`, or if its error is within 4 times the largest change that they
    cause. One that isn't finite is also excused if an intermediate value exceeds `_NEAR_OVERFLOW`.
    """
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
        f"{block_label(block, trial.network.blocks[block])} can't be compiled: {what} {found:.12g} when "
        f"traced but {expected:.12g} when called. It has hidden state or randomness, looks at the type of "
        "its values, or catches an error that only numbers raise. Keep what changes in the block's state, "
        "draw noise from the argument rng, and choose with np.where"
    )
