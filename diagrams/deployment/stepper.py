"""`Stepper`, which runs a loop's controller one step at a time.

A stepper has two engines for the same `Controller`. It always has a NumPy evaluator, and usually a
`CompiledStep` too, which then holds the state and takes the steps. If a compiled step fails, it changes
nothing and NumPy takes that step, since NumPy can say what went wrong.

It keeps three versions of the controller. `_designed` is as it was built. `_controller` has the arguments
that were set since. `_running` is a copy of that whose blocks the NumPy evaluator calls. Pickles name these
attributes, so they must keep their names.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hotloop.blocks import Block, Kind, TunerBlock
from hotloop.blocks.core.arguments import matrix, numbers, vector, whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.symbolic import Array

from ..compiler import TraceError, is_self_contained
from ..network import End, States, block_label, owner_of, proposals_in
from ..wiring import Diagram, rebuilt
from .changes import changeable, require_same_layout
from .compiled_step import CompiledStep
from .controller import Controller, U, controller_of, starting
from .cut import Names, cut
from .inputs import Inputs
from .learning import is_admissible, kept_as
from .migration import is_of_first_release, migrated

Engine = Literal["auto", "compiled", "numpy"]
_ENGINES = ("auto", "compiled", "numpy")
_MAX_AUTO_COMPILED_STATE = 600  # numbers in the state; compiling more takes seconds
_SETTING = "set "  # in a saved state, the prefix to the key of an argument that was set


class Stepper:
    """A loop without its plant and command, to drive a rig or another simulator.

    Every other block stays, so remove a `Sensor` first unless you want its noise added.

    Args:
        diagram: The loop.
        plant: The plant's name, by default the block from control to state. Given a subsystem or a list,
            x stacks those of their outputs that the controller needs, and u their controls, in that order.
        command: The command's name, or a list. By default the block where the command begins.
        control: The signal to give as u, or a list. By default the plant's input. With an `Actuator` that
            models a real one, pass "controller.u", or the lag would be applied twice.
        keep: Blocks that might be taken for physical, but that the controller is to compute.
        x_trim: What is measured at the operating point, for a loop in deviations. The loop sees x less this.
            A loop that has its own operating point is in absolute units, and takes none of these three.
        r_trim: The command there. The loop sees r less this.
        u_trim: The control there, which is added to u.
        engine: "compiled", "numpy", or "auto", which compiles if it can, unless the state is very large
            or code of yours reads a global or a closure that you might change meanwhile.
    """

    def __init__(
        self,
        diagram: Diagram,
        *,
        plant: Names | None = None,
        command: Names | None = None,
        control: Names | None = None,
        keep: Names = (),
        x_trim: ArrayLike | None = None,
        r_trim: ArrayLike | None = None,
        u_trim: ArrayLike | None = None,
        engine: Engine = "auto",
    ) -> None:
        if engine not in _ENGINES:
            raise ValueError(f"a Stepper has no engine {engine!r}; {suggestion(engine, _ENGINES)}")
        self._cut = cut(diagram, plant, command, control, keep)
        self._designed = self._controller = controller_of(self._cut, x_trim, r_trim, u_trim, for_a_rig=True)
        self._engine, self._inputs = engine, Inputs(self._controller)
        self._settings: dict[str, Array] = {}
        self._compiled: CompiledStep | None = None
        self._signals: Values | None = {}  # of the last step; None while only the compiled step has them
        self.reset()
        self._use(self._controller, self._compile(self._controller))

    def step(self, x: ArrayLike, r: ArrayLike, applied: ArrayLike | None = None, adapt: bool = True) -> Array:
        """Take one step and return the control u_k. Call it once every dt.

        If it raises, the state is as it was.

        Args:
            x: The measured state x_k, or with an observer the output y_k. Where it stacks several signals, it
                may be a list of them.
            r: The command r_k.
            applied: What the plant really got at the step before. Where that isn't what was asked for, the
                difference is hedged, so that neither the estimates nor an integral wind up.
            adapt: False holds the estimates, and nothing is learnt from this step.
        """
        self._inputs.fill(x, r, applied, adapt)
        if self._compiled is None or (u := self._compiled.take(self._k)) is None:
            u = self._plain_step()
        else:
            self._signals = None
        self._k += 1
        return u

    def reset(self) -> None:
        """Go back to step 0 and the initial estimates. Arguments that were set stay."""
        self._running = self._controller.started()
        self._evaluator = self._running.evaluator()
        self._go_to(0, self._evaluator.initial)

    def start(self, x: ArrayLike, r: ArrayLike, u: ArrayLike | None = None) -> None:
        """Go back to step 0 without a bump, keeping the estimates. Then call `step` with the same x and r.

        Args:
            x: As for `step`. The reference model starts there.
            r: As for `step`.
            u: The control that the plant has now. The first control is that, and glides to the law's at the
                pace of the reference model.
        """
        self._controller.require_startable(u is not None)
        self._inputs.fill(x, r, u, True, "u")
        evaluator = starting(self._controller).started().evaluator()
        with np.errstate(all="ignore"):
            signals, states = evaluator.step(self._states, 0, self._inputs.given("u"))
        _require_finite(signals, states, "at the start")
        self.reset()
        self._go_to(0, states)

    def set(self, key: str, value: ArrayLike) -> None:
        """Change an argument or an estimate from the next step on. If it raises, nothing has changed.

        Args:
            key: A block's argument, such as "tuner.gamma", or what it has learnt, such as "tuner.theta". The
                high-order tuner's Ξ is set with Θ. Without the columns of Λ̂, Θ keeps its own. In a
                supervised loop the gains can't be set: use `state` and `restore` to keep what was learnt.
            value: It is checked as the block's constructor would.
        """
        name, port = End.parse(self._controller.aliases.get(key, key))
        learner = self._controller.learners.get(name)
        if learner is None or port not in self._controller.blocks[name].outputs:
            self._change(self._settings | {key: numbers(value, key, bound=True)}, self._controller, [key])
            return
        block, states = self._controller.blocks[name], self._states
        if learner.supervision or learner.is_leaking(block, port):
            raise ValueError(
                f"{key} can't be set: in a supervised loop the gains are worked out at each step from what "
                "the supervisor has learnt, and the tuner's estimate leaks away. To go on from an earlier "
                "run, use state() and restore(). To start from other gains, build the loop with them as the "
                "tuner's theta0"
            )
        if port not in learner.memory:
            raise ValueError(
                f"{key} can't be set: {block_label(name, block)} has no state {port} or last_{port}"
            )
        last = self._last_signals
        present = last[f"{name}.{port}"] if last else states[name][learner.memory[port]]
        estimate = _checked_estimate(key, block, value, present)
        if not is_admissible(block, port, estimate):
            raise ValueError(f"{key} must end in a diagonal Λ̂ within input_gain, found {estimate.tolist()}")
        self._states = states | {name: learner.with_estimate(block, states[name], port, estimate)}
        if self._last_signals:
            changed = [f"{name}.{each}" for each in learner.companions(block, port)]
            self._signals = self._last_signals | dict.fromkeys(changed, estimate)

    def state(self) -> dict[str, Array]:
        """Return all that `restore` needs, as arrays by name: `np.savez(path, **stepper.state())`."""
        saved = {"k": np.array(self._k)} | _flat(self._states)
        saved |= {_SETTING + key: value for key, value in self._settings.items()}
        return {name: np.array(value) for name, value in saved.items()}

    def restore(self, state: Mapping[str, ArrayLike]) -> None:
        """Continue from the saved state of a stepper of the same loop. If it raises, nothing has changed.

        Args:
            state: What `state` gave, or `np.load` of that.
        """
        if not isinstance(state, Mapping):
            raise TypeError(f"state must be what Stepper.state gave, found {type(state).__name__}")
        present = self._states
        names = [name for name in state if not str(name).startswith(_SETTING)]
        if misfits := {"k", *_flat(present)}.symmetric_difference(names):
            first = min(misfits, key=str)
            raise ValueError(
                f"the state is of another loop: it {'has' if first in names else 'lacks'} {first!r}"
            )
        states = {
            block: {
                name: _shaped(state[f"{block}.{name}"], f"{block}.{name}", old) for name, old in each.items()
            }
            for block, each in present.items()
        }
        k = whole(np.asarray(state["k"])[()], "the state's k")
        settings = {
            name.removeprefix(_SETTING): numbers(state[name], name, bound=True)
            for name in state
            if name not in names
        }
        if settings or self._settings:
            self._change(settings, self._designed, list(settings))
        self._go_to(k, states)

    @property
    def engine(self) -> str:
        """What takes the steps: "compiled" or "numpy"."""
        return "numpy" if self._compiled is None else "compiled"

    @property
    def layout(self) -> dict[str, tuple[str, ...]]:
        """The signals that "x", "r" and "u" each stack, in order."""
        return {"x": self._cut.x, "r": self._cut.r, "u": self._cut.u}

    @property
    def dt(self) -> float:
        """The seconds from one step to the next."""
        return self._cut.network.dt

    @property
    def k(self) -> int:
        """How many steps have been taken."""
        return self._k

    @property
    def theta(self) -> Array:
        """The estimate that the last control used or that was set since, or Θ_0 before the first step.

        In a supervised loop it is the supervisor's, and not the tuner's proposal.
        """
        network = self._controller
        supervised = proposals_in(network)
        proposals = supervised.values()
        names = [
            s
            for s, port in network.signals.items()
            if port.kind is Kind.PARAMETERS and owner_of(s) in network.blocks and s not in proposals
        ]
        if not names:
            raise ValueError("the loop has no estimates")
        tuned = [
            s
            for s in names
            if owner_of(s) in supervised or isinstance(network.blocks[owner_of(s)], TunerBlock)
        ]
        if len(tuned) > 1 and len(self._cut.x) > 1:
            raise ValueError(
                f"there are several estimates; ask for stepper[{tuned[0]!r}] or another of {tuned}"
            )
        # Prefer a learner's own output to a copy that another block passes on.
        signal = min(names, key=lambda each: owner_of(each) not in network.learners)
        if self._last_signals:
            return self[signal]
        name, port = End.parse(signal)
        learner = network.learners.get(name)
        if learner is not None and port in learner.memory:
            return np.array(self._states[name][learner.memory[port]])
        if name in supervised:
            gains = self._states[name][kept_as(port)]
            return np.array(gains) if gains.any() else self[signal]  # a tuner may not tell its first estimate
        return np.array(network.blocks[name].theta0)

    def __getitem__(self, signal: str) -> Array:
        """Return any signal of the last step, such as "error.e", less any trim that the stepper got."""
        signals = self._last_signals
        if not signals:
            raise ValueError(f"{signal} has no value before the first step")
        signal = self._cut.network.aliases.get(signal, signal)
        if signal not in signals:
            raise UnknownName(f"there is no signal {signal!r}; {suggestion(signal, signals)}")
        return np.array(signals[signal])

    def __getstate__(self) -> dict[str, Any]:
        now = {"_plain_states": self._states, "_signals": self._last_signals}
        return vars(self) | now | {"_compiled": None, "_inputs": None, "_evaluator": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrated(state) if is_of_first_release(state) else state)
        self._inputs, self._evaluator = Inputs(self._controller), self._running.evaluator()
        self._use(self._controller, self._compile(self._controller))

    # The state is held by whichever engine takes the steps.

    @property
    def _states(self) -> States:
        return self._plain_states if self._compiled is None else self._compiled.states

    @_states.setter
    def _states(self, states: States) -> None:
        self._plain_states: States = states
        if self._compiled is not None:
            self._compiled.states = states

    @property
    def _last_signals(self) -> Values:
        """The last step's signals by name, or {} if there is none. They are unpacked on demand."""
        if self._signals is None:
            self._signals = self._controller.unstacked(
                self._signal_row().copy(), self._controller.own_signals
            )
        return self._signals

    def _signal_row(self) -> Array:
        """Return the last step's signals, end to end."""
        if self._signals is None and self._compiled is not None:
            return self._compiled.signals
        return np.concatenate([self._last_signals[name] for name in self._controller.own_signals], axis=None)

    def _go_to(self, k: int, states: States) -> None:
        self._k, self._states = k, states
        self._signals = {}

    def _plain_step(self) -> Array:
        """Take a step with NumPy, store its states and signals, and return the control.

        If a result isn't finite, raise and store nothing.
        """
        with np.errstate(all="ignore"):
            signals, states = self._evaluator.step(self._states, self._k, self._inputs.given())
        _require_finite(signals, states, f"at step {self._k}; the step was not taken")
        self._signals, self._states = _of_blocks(signals), states
        return np.array(signals[U]).reshape(self._cut.shape_of_u)

    def _compile(self, controller: Controller) -> CompiledStep | None:
        """Return a `CompiledStep`, or None if NumPy is to take the steps.

        With engine="auto" it is None if the state has over `_MAX_AUTO_COMPILED_STATE` numbers, if a block
        fails `is_self_contained`, or if compiling fails.
        """
        if self._engine == "compiled":
            return CompiledStep(controller, self._inputs.values)
        # A supervisor's states count once, without the copies for pausing and hedging. With those, even a
        # small supervised loop would be left to NumPy, where a step takes about a millisecond.
        own = {name: dict(controller.blocks[name].initial_state()) for name in proposals_in(controller)}
        size = sum(np.size(value) for value in _flat(self._evaluator.initial | own).values())
        if self._engine == "numpy" or size > _MAX_AUTO_COMPILED_STATE:
            return None
        try:
            if not all(map(is_self_contained, controller.blocks.values())):
                return None
            return CompiledStep(controller, self._inputs.values)
        except (TraceError, ArithmeticError, ValueError, LookupError):  # it is verified on made-up inputs
            return None

    def _change(self, settings: dict[str, Array], controller: Controller, keys: list[str]) -> None:
        """Switch to `controller`, with the arguments in `keys` set to their values in `settings`.

        The state is kept. The step is compiled again only if more than its parameters have changed.
        """
        changes: dict[str, dict[tuple[str, ...], Any]] = {}
        for key in keys:
            for name, path in changeable(controller, key):
                changes.setdefault(name, {})[path] = settings[key].tolist()
        blocks = dict(controller.blocks)
        for name, own in changes.items():
            blocks[name] = rebuilt(name, blocks[name], own)
            first_key = ".".join([name, *next(iter(own))])
            require_same_layout(first_key, name, controller.blocks[name], blocks[name])
        controller = replace(controller, blocks=blocks)
        new = {name: block for name, block in blocks.items() if block is not self._controller.blocks[name]}
        compiled = self._compiled
        if compiled is not None and not compiled.try_update_parameters(new):
            compiled = self._compile(controller)
        started = replace(controller, blocks=new).started().blocks
        self._running = self._running.with_blocks(started)
        self._evaluator = self._running.evaluator()
        self._settings = {key: value for key, value in settings.items() if key not in keys}
        self._settings |= {key: settings[key] for key in keys}  # in order, since one may lie within another
        self._use(controller, compiled)

    def _use(self, controller: Controller, compiled: CompiledStep | None) -> None:
        """Switch to another controller and engine, and carry over the state and the last signals."""
        self._signals, states = self._last_signals, self._states
        self._controller, self._compiled = controller, compiled
        self._states = states


def _of_blocks(signals: Values) -> Values:
    """Return the blocks' outputs, without the signals at the controller's edge."""
    return {name: value for name, value in signals.items() if owner_of(name)}


def _flat(states: States) -> Values:
    """Return the states by "block.state"."""
    return {f"{block}.{name}": value for block, each in states.items() for name, value in each.items()}


def _require_finite(signals: Values, states: States, when: str) -> None:
    kept = [value for each in states.values() for value in each.values()]
    if not np.isfinite(np.concatenate([*signals.values(), *kept], axis=None)).all():
        values = _of_blocks(signals) | {U: signals[U]}
        for name, each in states.items():
            values[f"the state of {name}"] = np.concatenate([*each.values()], axis=None)
        name = next(name for name, value in values.items() if not np.isfinite(value).all())
        raise FloatingPointError(f"{name} would not be finite {when}")


def _shaped(value: ArrayLike, name: str, like: Array) -> Any:
    """Return a value as an array, or raise unless it has the shape of `like`."""
    array = numbers(value, name)
    if array.shape != like.shape:
        raise ValueError(f"{name} must have size {shape_text(like.shape)}, found {shape_text(array.shape)}")
    return array


def _checked_estimate(key: str, block: Block, value: ArrayLike, present: Array) -> Any:
    """Return a value in the shape of the present estimate. A Θ without Λ̂ keeps the present Λ̂."""
    if present.ndim != 2:
        return _shaped(vector(value, key) if present.ndim == 1 else value, key, present)
    estimate = matrix(value, key, len(present))
    is_theta = isinstance(block, TunerBlock) and End.parse(key).port in block.estimates
    if is_theta and estimate.shape == block.theta0.shape:
        estimate = np.hstack([estimate, present[:, estimate.shape[1] :]])
    return _shaped(estimate, key, present)
