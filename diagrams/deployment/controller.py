"""A loop's controller as it runs on a rig. `Stepper` steps it, and `export_c` writes its trace as C.

A `Controller` is the network of a `Cut`, with five inputs: x, r, the applied control, a flag for whether that
is known, and the switch for adaptation. Its evaluator wraps the equations of some blocks:

- `Pausable` goes around each block that learns, and holds it while the switch is off.
- `Listener` goes around each block that reads the control or its shortfall. The applied control is known only
  a step late, so a listener takes its last step again with the true value.
- `Offset` goes around each control law, and adds a decaying offset that makes a start bumpless.

The wrappers keep what they need in extra states. So a step is still a function of the states and the inputs,
and it can be traced like any network's. A bumpless start is written as a step too, whose "next state" is the
state to start from.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.arguments import vector
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import limits_of
from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.placement import placed_like, placement_of
from hotloop.blocks.core.symbolic import Array, Symbolic, as_signal
from hotloop.blocks.core.trims import as_state, trims_of
from hotloop.blocks.delay_model import is_alignment, is_late_command

from ..network import End, Evaluator, Network, States, WiringError, block_label, loops_of, noise_key, owner_of
from .cut import Cut
from .hedging import ESTIMATE, EXPECTED, OFFSET, Listener, Offset
from .learning import ADAPT, Learner, Pausable, PausableSupervisor, learners_in, require_pausable
from .routes import Route, hedged_controller
from .wrapping import NO, either, is_set, signal

# The signals at the edge. Their names have no dot, so they can't clash with a block's outputs.
# TOLD is 1 if APPLIED holds a value, and 0 if the user gave none.
X, R, APPLIED, TOLD, U = "x", "r", "applied", "applied is known", "u"
MakeEquations = Callable[[str], Equations]


class Trim(NamedTuple):
    """The operating point, from which the loop's own signals are measured."""

    x: Array | None = None
    r: Array | None = None
    u: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Controller(Network):
    """A network that takes x, r, the applied control and the switch for adaptation, and gives u."""

    cut: Cut
    trim: Trim
    learners: Mapping[str, Learner] = field(default_factory=dict)
    routes: tuple[Route, ...] = ()
    # Why it can't be told the applied control, or be paused. If it can, None, or "" in a released pickle.
    why_not_hedged: str | None = None
    why_not_paused: str | None = None
    starting: bool = False  # if True, a step returns the state for a bumpless start

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the signals that come from outside."""
        return {name: self.shape(name) for name in (X, R, APPLIED, TOLD, ADAPT)}

    @property
    def own_signals(self) -> list[str]:
        """The loop's signals that the controller takes or computes: x, r and its blocks' outputs."""
        computed = (f"{name}.{port}" for name, block in self.blocks.items() for port in block.outputs)
        return [*self.cut.x, *self.cut.r, *computed]

    def size(self, signal: str) -> int:
        """Return the number of elements in a signal."""
        return math.prod(self.shape(signal))

    def evaluator(self, seed: int = 0, trial: int = 0, equations: MakeEquations | None = None) -> Evaluator:
        """Return an evaluator that takes the five inputs and wraps the blocks' equations."""

        def plain(name: str) -> Equations:
            return Equations(self.blocks[name], noise_key(name, self.blocks[name], seed, trial))

        return (_Starting if self.starting else _Running)(self, equations or plain)

    def require_hedged(self, what: str) -> None:
        """Raise if the controller can't be hedged. `what` names the feature that needs it."""
        if self.why_not_hedged:
            raise WiringError(f"{what} can't be used with this loop: {self.why_not_hedged}")

    def require_paused(self) -> None:
        """Raise if switching adaptation off wouldn't hold all the estimates."""
        if self.why_not_paused:
            raise WiringError(self.why_not_paused)

    def require_startable(self, from_a_control: bool) -> None:
        """Raise if a start can't be bumpless.

        Each reference model must have a state that can be set to x. To start from a given control, each
        actuator model with a state must also take `u0`.
        """
        for reference in _references(self):
            name, port = End.parse(reference)
            if port not in self.blocks[name].initial_state():
                raise WiringError(
                    f"{block_label(name, self.blocks[name])} has no state {port!r} to start from x"
                )
        if from_a_control:
            self.require_hedged("a start from a control")
            for route in self.routes:
                for name in _stateful_actuators(self, route):
                    if "u0" not in self.blocks[name].arguments:
                        raise WiringError(
                            f"{block_label(name, self.blocks[name])} has no argument u0, so it can't start "
                            "from a control. Model it with an Actuator, or list it in plant="
                        )

    def unstacked(self, values: Any, signals: Iterable[str]) -> Values:
        """Split a vector into the named signals, which it holds end to end."""
        values = signal(values)  # its slices are then read-only signals too
        parts, start = {}, 0
        for name in signals:
            shape = self.shape(name)
            end = start + math.prod(shape)
            parts[name] = values[start:end].reshape(shape)
            start = end
        return parts


def controller_of(
    cut: Cut, x_trim: ArrayLike | None, r_trim: ArrayLike | None, u_trim: ArrayLike | None, for_a_rig: bool
) -> Controller:
    """Return the controller of a cut loop.

    The three trims are the operating point. If `for_a_rig` is False, the controller ignores the applied
    control and the switch for adaptation. A loop that can't be paused or hedged still gives a controller. The
    reason is stored, and raised only if that feature is used.
    """
    stacks = {X: cut.x, R: cut.r, U: cut.u, APPLIED: cut.into_plant}
    sizes = {name: sum(math.prod(cut.network.shape(s)) for s in each) for name, each in stacks.items()}
    given = {X: x_trim, R: r_trim, U: u_trim}
    trim = Trim(*(None if v is None else vector(v, f"{name}_trim", sizes[name]) for name, v in given.items()))
    for name, value in given.items():
        if value is not None and any(cut.whole.signals[each].trim for each in stacks[name]):
            raise ValueError(
                f"{name}_trim would count twice: the loop has its own operating point, so {name} is in "
                "absolute units already"
            )
    network, learners, why_not_hedged, why_not_paused = cut.network, {}, None, None
    routes: list[Route] = []
    if for_a_rig:
        learners = learners_in(network)
        try:
            require_pausable(network, learners)
        except WiringError as error:
            why_not_paused = str(error)
        try:
            if u_trim is not None and sizes[APPLIED] != sizes[U]:
                raise WiringError("u_trim is for u, which has another size than the plant's input")
            network, routes = hedged_controller(cut)
        except (TypeError, ValueError) as error:  # a user who never passes applied= isn't affected
            why_not_hedged = str(error)
    signals = {name: Port(shape=size) for name, size in (sizes | {TOLD: 1, ADAPT: 1}).items()}
    sources = dict(network.sources)
    for route in routes:
        signals[_offset_of(route)] = network.signals[route.signals[0]]
        further = {EXPECTED: route.signals[-1], OFFSET: _offset_of(route)}
        for name in {*route.takers, *route.hedged}:
            sources[name] = {**sources[name], **further}
            if route.estimate and name in route.hedged:
                sources[name] = {**sources[name], ESTIMATE: route.estimate}
    return Controller(
        network.dt,
        network.blocks,
        sources,
        {**network.signals, **signals},
        network.aliases,
        cut=cut,
        trim=trim,
        learners=learners,
        routes=tuple(routes),
        why_not_hedged=why_not_hedged,
        why_not_paused=why_not_paused,
    )


def starting(controller: Controller) -> Controller:
    """Return a copy of the controller whose step 0 gives the state of a bumpless start as its next state.

    Its input APPLIED is the control that the plant has at that moment.
    """
    return replace(controller, starting=True)


def _offset_of(route: Route) -> str:
    """Return the name of the signal that carries a route's start offset to its listeners."""
    return f"offset of {route.signals[0]}".replace(".", " ")


def _references(controller: Controller) -> dict[str, str]:
    """Return the measured signal that each reference model is compared with, by the model's state signal."""
    return {
        loop.reference: loop.measured[-1]
        for loop in loops_of(controller.cut.whole)
        if {loop.error_block, loop.reference_model} <= controller.blocks.keys()
    }


def _stateful_actuators(controller: Controller, route: Route) -> list[str]:
    """Return the blocks after the law on a route that have a state, such as a lag, and any `belief`."""
    stateful = [name for name in map(owner_of, route.signals[1:]) if controller.blocks[name].initial_state()]
    return stateful if route.belief is None else [*stateful, route.belief]


class _Running(Evaluator):
    """The evaluator for an ordinary step of a controller."""

    def __init__(self, controller: Controller, equations: MakeEquations) -> None:
        self._controller = controller
        # By block: its wrapper, and the plant's input whose applied value it is told.
        self._listeners: dict[str, tuple[Listener, str]] = {}
        super().__init__(controller, equations=lambda name: self._wrapped(name, equations(name)))
        self._zeros = {
            route.no_shortfall: as_signal(np.zeros(controller.shape(route.signals[0])))
            for route in controller.routes
        }

    def step(self, states: States, k: Any, given: Values | None = None) -> tuple[Values, States]:
        """Correct the last step for the applied control, then take step k. The signals include U."""
        assert given is not None
        controller, cut, trim = self._controller, self._controller.cut, self._controller.trim
        states = dict(states)
        told = is_set(given[TOLD]) & (k != 0)  # step 0 has no earlier step to correct
        if isinstance(told, Symbolic) or told:
            applied = self._applied(given)
            for name, (listener, control) in self._listeners.items():
                states[name] = listener.corrected(states[name], applied[control], told, k)
        for name in controller.learners:  # the switch has no wire, so it travels with the state
            states[name] = states[name] | {ADAPT: given[ADAPT]}
        inner = self._zeros | {_offset_of(each): states[each.law][OFFSET] for each in controller.routes}
        outside = controller.unstacked(_minus_trim(given[X], trim.x), cut.x)
        outside |= controller.unstacked(_minus_trim(given[R], trim.r), cut.r)
        signals, following = super().step(states, k, inner | outside)
        u = np.concatenate([signals[name].ravel() for name in cut.u])
        return given | signals | {U: signal(u if trim.u is None else u + trim.u)}, following

    def _applied(self, given: Values) -> Values:
        """Return the applied control, less the trim, split into the plant's inputs."""
        controller = self._controller
        return controller.unstacked(_minus_trim(given[APPLIED], controller.trim.u), controller.cut.into_plant)

    def _wrapped(self, name: str, equations: Equations) -> Equations:
        """Return a block's equations inside the wrappers that the block needs, if any.

        A new `Listener` is also added to `self._listeners`.
        """
        controller = self._controller
        block, learner = controller.blocks[name], controller.learners.get(name)
        if learner:
            pausable = PausableSupervisor if learner.supervision else Pausable
            equations = pausable(equations, block, learner)
        for route, control in zip(controller.routes, controller.cut.into_plant, strict=False):
            if name == route.law:
                equations = Offset(
                    equations, route, controller.shape(route.signals[0]), placement_of(block).every
                )
            elif name in route.takers or name in route.hedged:
                shapes = {port: controller.shape(f"{name}.{port}") for port in block.outputs}
                shapes |= {key: value.shape for key, value in equations.initial.items()}
                shapes |= {
                    port: controller.shape(source) for port, source in controller.sources[name].items()
                }
                # These keep their newest control in another state. In C, a queue holds only what is now due.
                fixed = ["queue"] if name in (route.belief, route.predictor) else []
                if learner:
                    shapes[ADAPT] = (1,)
                    # Repeating a step must leave the estimates alone, since the user may have set them.
                    # They need no correction: a control first affects them through the next step's ε.
                    fixed = learner.settable_states()
                equations = Listener(equations, name, route, shapes, fixed)
                self._listeners[name] = equations, control
        return equations


class _Starting(_Running):
    """The evaluator that works out the state for a bumpless start."""

    def step(self, states: States, k: Any, given: Values | None = None) -> tuple[Values, States]:
        """Return the signals, and the state from which step 0 gives no bump."""
        assert given is not None
        controller, told = self._controller, is_set(given[TOLD])
        # Begin from the initial state, but keep what has been learnt.
        fresh = dict(self.initial)
        for name, learner in controller.learners.items():
            fresh[name] = fresh[name] | learner.estimates_in(states[name])
        # Put each actuator model at rest at the control that the plant has now.
        in_force = list(zip(controller.routes, self._applied(given).values(), strict=False))
        for route, u in in_force:
            for name in _stateful_actuators(controller, route):
                block = controller.blocks[name]
                # What an alignment holds goes on to the plant, and has already passed the actuator's limits.
                held = np.clip(u, *limits_before(controller, name)) if is_alignment(block) else u
                at_rest = _at_rest(controller, name, _deviation(block, held)).items()
                fresh[name] = fresh[name] | {key: either(told, new, fresh[name][key]) for key, new in at_rest}
        # A trial step gives the measured state as the loop sees it. Each reference model starts there.
        without_applied = given | {TOLD: NO}
        signals, _ = super().step(fresh, k, without_applied)
        for reference, measured in _references(controller).items():
            name, port = End.parse(reference)
            fresh[name] = fresh[name] | {
                port: signal(as_state(controller.blocks[name], port, signals[measured]))
            }
        for route, u in in_force:
            if route.predictor is not None:
                fresh |= _predicting_from_rest(controller, route.predictor, fresh, signals, u, told)
        # A second one gives the law's control. The offset makes up the difference from the plant's.
        signals, _ = super().step(fresh, k, without_applied)
        for route, u in in_force:
            offset = either(told, signal(u - signals[route.signals[0]]), fresh[route.law][OFFSET])
            fresh[route.law] = fresh[route.law] | {OFFSET: offset}
        return signals | given, fresh


def _predicting_from_rest(
    controller: Controller, name: str, states: States, signals: Values, u: Any, told: Any
) -> States:
    """Return the states from which the predictor `name` and the late command start.

    The late command begins as the one that holds the measured state, so the designed response waits for one
    dead time, as the plant does. If `told`, the plant is taken to have had the control u for that long.
    """
    predictor = controller.blocks[name]
    phi, theta = (signals[controller.sources[name][port]] for port in ("phi", "theta"))
    at_rest = predictor.resting_state(phi, theta, _deviation(predictor, u)).items()
    started = {
        name: states[name] | {key: either(told, signal(new), states[name][key]) for key, new in at_rest}
    }
    for other, block in controller.blocks.items():
        if is_late_command(block) and controller.sources[other]["u"] == controller.sources[name]["r"]:
            started[other] = states[other] | _at_rest(controller, other, predictor.resting_command(phi))
    return started


def limits_before(network: Network, name: str) -> tuple[Array, Array]:
    """Return the limits of the block that feeds the input u of the block called `name`."""
    return limits_of(network.blocks[owner_of(network.sources[name]["u"])])


def _deviation(block: Block, u: Any) -> Any:
    """Return a block's input u as its equations get it, which is less any trim."""
    trims = trims_of(block)
    return u if trims is None else trims.subtracted({"u": u}, ["u"]).get("u", u)


def _at_rest(controller: Controller, name: str, u: Any) -> Values:
    """Return an actuator's initial state for `u0=u`, or {} if it has no such argument.

    u may hold symbols, so the block isn't built from it. The state is taken to be affine in u0, and is put
    together from the states for zero and for each unit vector.
    """
    designed = controller.cut.whole.blocks[name]
    if "u0" not in designed.arguments:
        return {}
    probes = []
    for u0 in [np.zeros(len(u)), *np.eye(len(u))]:
        block = placed_like(designed.with_arguments(u0=u0), designed)
        probes.append(Equations(block, 0).initial)
    zero, *units = probes
    state = {}
    for key, present in controller.blocks[name].initial_state().items():
        value = zero[key] + sum((unit[key] - zero[key]) * u[i] for i, unit in enumerate(units))
        state[key] = signal(value[: np.size(present) // zero[key][0].size])  # C keeps one row of a long queue
    return state


def _minus_trim(value: Any, trim: Array | None) -> Any:
    return value if trim is None else value - trim
