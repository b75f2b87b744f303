"""Closing a loop around a rig or an outside simulator, and recording the run.

Everything that can be checked or computed beforehand is, including the whole command. So the loop itself only
measures, steps a `Stepper`, applies the control and stores one row. The `Result` is built afterwards.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypedDict, Unpack

import numpy as np

from hotloop.blocks.core.arguments import vector
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.ports import trim_of
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.core.trims import as_state

from ..network import DeviationSignals, End, Network, WiringError, block_label, owner_of, with_derived
from ..results import Response, Result
from ..support.memory import require_memory
from ..support.progress import progress_bar
from ..wiring import MAX_STEPS, Diagram, network_of, steps_of
from .controller import Controller
from .cut import Names
from .stepper import Engine, Stepper


class Rig(Protocol):
    """What `cosimulate` drives."""

    def measure(self) -> Any:
        """Return the measured state, or the output if the loop has an observer."""

    def apply(self, u: Array, /) -> Any:
        """Send the control. A simulator then advances by dt."""


class StepperArguments(TypedDict, total=False):
    """The arguments that `cosimulate` hands on."""

    plant: Names | None
    command: Names | None
    control: Names | None
    keep: Names
    x_trim: ArrayLike | None
    u_trim: ArrayLike | None
    engine: Engine


def cosimulate(
    loop: Diagram,
    rig: Rig,
    steps: int | None = None,
    *,
    realtime: bool = False,
    safe: ArrayLike | None = None,
    applied: bool = False,
    adapt: bool | Callable[[float], bool] = True,
    bumpless: bool = False,
    **arguments_of_stepper: Unpack[StepperArguments],
) -> Result:
    """Run a loop with a rig in place of its plant. Each step calls `measure()` and then `apply(u)`, once.

    Whatever ends a run early, Ctrl-C included, is raised again with the steps so far as its `.result`.

    Args:
        loop: The diagram. Its command is used, and its plant isn't.
        rig: Anything with `measure()` and `apply(u)`.
        steps: The last step, so that each signal has steps + 1 rows. By default the diagram's duration.
        realtime: Begin a step every dt seconds. Those that take longer are listed in the result's
            `overruns`, with a warning, and the time that they lost is not made up.
        safe: The control to apply if the run ends early. After a whole run, the last control stays.
        applied: Whether `apply` returns what the plant really gets, for `Stepper.step`.
        adapt: Whether to adapt, or a function of the time that says so.
        bumpless: Start from the first measurement and from the control's trim, as `Stepper.start` does.
        arguments_of_stepper: Such as `control=`, `x_trim=` or `u_trim=`. The result's signals are measured
            from those trims. A loop with its own operating point needs none, and its signals are absolute.
    """
    if unknown := sorted(set(arguments_of_stepper) - set(StepperArguments.__annotations__)):
        raise TypeError(f"cosimulate has no argument {unknown[0]!r}")
    for method in ("measure", "apply"):
        if not callable(getattr(rig, method, None)):
            raise TypeError(f"the rig needs measure() and apply(u), but {type(rig).__name__} has no {method}")
    if not (callable(adapt) or isinstance(adapt, bool | np.bool_)):
        raise TypeError(f"adapt must be True, False or a function of the time, found {adapt!r}")
    network = network_of(loop)
    steps = network.checked_steps(steps_of(loop, steps, "cosimulate"), MAX_STEPS)

    # Check every argument before the rig is touched.
    stepper = Stepper(loop, **arguments_of_stepper)
    controller = stepper._controller
    if applied:
        controller.require_hedged("applied=")
    if callable(adapt) or not adapt:
        controller.require_paused()
    if bumpless:
        controller.require_startable(from_a_control=True)
    at_trim = controller.trim.u
    if at_trim is None:
        at_trim = np.concatenate([trim_of(network.signals[s]) for s in controller.cut.into_plant], axis=None)
    safe = None if safe is None else vector(safe, "safe", controller.size("u"))
    record = RigRecord(controller, steps, hedging=applied or bumpless)
    clock, got = _Clock(loop.dt if realtime else None), None

    try:
        with progress_bar(steps + 1, "cosimulating") as progress:
            for k, r in enumerate(record.commands):
                clock.wait()
                x = rig.measure()
                if bumpless and k == 0:
                    stepper.start(x, r, at_trim)
                u = stepper.step(x, r, got, adapt(k * loop.dt) if callable(adapt) else adapt)
                record.add(stepper._signal_row())
                returned = rig.apply(u)
                got = returned if applied else None
                if applied and got is None:
                    raise TypeError("with applied=True, apply(u) must return what the plant gets, found None")
                progress()
                clock.end(k)
    except BaseException as error:
        _make_safe(rig, safe, error)
        error.result = record.result(clock.overruns)  # type: ignore[attr-defined]
        error.add_note(f"The {record.rows} step(s) so far are in this error's .result")
        raise
    if clock.overruns:
        warnings.warn(
            f"{len(clock.overruns)} of {steps + 1} steps overran dt = {loop.dt:g} s, the worst by "
            f"{clock.worst:.3g} s. They are in the result's .overruns",
            stacklevel=2,
        )
    return record.result(clock.overruns)


class _Clock:
    """Paces a run in real time, or not at all if dt is None.

    Each step is due one period after the last was due, so the time spent sleeping adds no drift.
    """

    def __init__(self, dt: float | None) -> None:
        self.overruns: list[int] = []
        self.worst = 0.0
        self._dt, self._due = dt, math.nan

    def wait(self) -> None:
        """Sleep until the next step is due. The first call starts the clock."""
        if self._dt is None:
            return
        if math.isnan(self._due):
            self._due = time.perf_counter()
        elif (left := self._due - time.perf_counter()) > 0:
            time.sleep(left)

    def end(self, k: int) -> None:
        """Schedule the next step, and record step k as an overrun if that time has passed."""
        if self._dt is None:
            return
        self._due += self._dt
        if (late := time.perf_counter() - self._due) > 0:
            self.overruns.append(k)
            self.worst = max(self.worst, late)
            self._due += late  # don't catch up: the steps would be shorter than the controller's dt


def _make_safe(rig: Rig, safe: Array | None, error: BaseException) -> None:
    """Apply the safe control, if there is one, and add a note on the outcome to the error."""
    if safe is None:
        error.add_note("The rig keeps its last control. To have another applied, pass safe=")
        return
    try:
        rig.apply(np.array(safe))
    except BaseException as second:  # the first error, and the data, matter more
        error.add_note(f"THE SAFE CONTROL WAS NOT APPLIED: apply raised {second!r}")
    else:
        error.add_note(f"The safe control {safe.tolist()} was applied")


class RigRecord:
    """Records every signal that the controller takes or computes, in a table with a row for each step.

    `hedging` is True if `applied=` or a bumpless start may hedge the reference model.
    """

    def __init__(self, controller: Controller, steps: int, hedging: bool) -> None:
        self._controller, self._cut, self._hedging = controller, controller.cut, hedging
        width = sum(map(controller.size, controller.own_signals))
        require_memory(8 * (steps + 1) * 2 * width, "Run fewer steps, or drive a Stepper yourself.")
        self._table, self.rows = np.empty((steps + 1, width)), 0
        self.commands = self._commands(steps)

    def add(self, row: Array) -> None:
        """Append one step's signals, given end to end."""
        self._table[self.rows] = row
        self.rows += 1

    def result(self, overruns: Iterable[int]) -> Result:
        """Return the `Result` of the steps so far."""
        controller, whole = self._controller, self._cut.whole
        columns, start = {}, 0
        for name in controller.own_signals:
            end = start + controller.size(name)
            part = self._table[: self.rows, start:end]
            columns[name] = part.reshape(self.rows, *controller.shape(name)).copy()
            start = end
        signals = {name: columns[name] for name in whole.signals if name in columns}
        derived = with_derived(whole, [], judged=True)
        responses = {}
        for name, comparison in derived.comparisons.items():
            response = self._response(derived.network, derived.twins, comparison, signals)
            if response is not None:
                responses[name] = response
        aliases = {alias: signal for alias, signal in whole.aliases.items() if signal in signals}
        result = Result(signals, whole.signals, whole.dt, self.rows - 1, responses, aliases)
        result.overruns = tuple(overruns)
        return result

    def _commands(self, steps: int) -> Array:
        """Return the command at every step, by running only the blocks that make it."""
        whole = self._cut.whole
        sources = whole.upstream(map(owner_of, self._cut.r))
        fed_back = [name for name in sources if name in map(owner_of, self._cut.x)]
        if fed_back:
            raise WiringError(
                f"the command depends on {block_label(fed_back[0], whole.blocks[fed_back[0]])}, which the "
                "rig stands in for. Name the block where it begins with command="
            )
        network = _only(whole, sources)
        if obstacle := network.stock_block_error(lambda block: block.why_not_stepped, "stepped"):
            raise WiringError(obstacle)
        run = network.started().evaluator().steps()
        commands = np.empty((steps + 1, self._controller.size("r")))
        with progress_bar(steps + 1, "preparing the command") as progress, np.errstate(all="ignore"):
            for k in range(steps + 1):
                signals = next(run).signals
                commands[k] = np.concatenate([signals[name] for name in self._cut.r], axis=None)
                progress()
        not_finite = np.flatnonzero(~np.isfinite(commands).all(axis=1))
        if not_finite.size:
            raise ValueError(f"the command isn't finite at step {not_finite[0]}")
        return commands

    def _response(
        self, network: Network, twins: Mapping[str, str], comparison: DeviationSignals, signals: Values
    ) -> Response | None:
        """Return a `Response` that holds the measured state and the unhedged reference model's.

        `network` and `twins` are from `with_derived`, and `signals` are the recorded ones. Return None if the
        record lacks the measurement or the reference model.
        """
        twin, port = End.parse(comparison.reference)
        model = next((name for name, each in twins.items() if each == twin), twin)
        # If a sensor is a part of the rig, the true state isn't recorded, so its reading is used.
        # An angle is taken with its whole turns.
        fitting = [
            s
            for s in (comparison.unwrapped, comparison.actual, *self._cut.x)
            if s in signals and signals[s].shape[1:] == (len(comparison.C),)
        ]
        if not fitting or model not in self._controller.blocks:
            return None
        ideal = signals[f"{model}.{port}"]
        if self._hedging or twin != model:
            ideal = _replayed(network, comparison.reference, ideal, signals)
        rows = np.arange(self.rows) // comparison.every * comparison.every
        actual, designed = signals[fitting[0]][rows], ideal[rows] @ comparison.C.T
        return Response(comparison.plant, fitting[0], actual, designed).at(network.signals[fitting[0]])


def _replayed(network: Network, reference: str, hedged: Array, signals: Values) -> Array:
    """Return the unhedged reference model's state, by running it on the recorded commands.

    `reference` is the signal of that state in `network`. The run starts from the first row of `hedged`, the
    recorded state of the hedged model. `signals` holds everything that was recorded.
    """
    name, port = End.parse(reference)
    sources = network.sources[name].values()
    constants = network.upstream(map(owner_of, sources), stop_at=set(map(owner_of, signals)))
    evaluator = _only(network, [*constants, name]).started().evaluator()
    states, ideal = dict(evaluator.initial), np.empty_like(hedged)
    if len(hedged) and port in states.get(name, {}):
        states[name] = states[name] | {
            port: as_signal(as_state(network.blocks[name], port, hedged[0].copy()))
        }
    recorded = [each for each in sources if each in signals]
    given = ({each: signals[each][k] for each in recorded} for k in range(len(hedged)))
    for k, step in enumerate(evaluator.steps(given, states=states)):
        ideal[k] = step.signals[reference]
    return ideal


def _only(network: Network, names: Iterable[str]) -> Network:
    """Return a copy of the network with only the blocks in `names`, or the network if that is all of them."""
    return network.without(network.blocks.keys() - set(names))
