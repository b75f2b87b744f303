"""The blocks that learn: finding them, pausing them, and giving them other estimates.

A `Learner` records where a block keeps its estimates, so that they can be read, set and held without knowing
the block's class. `Pausable` wraps the block's equations with the switch for adaptation.

The prediction error ε at one step tells of the step before. So after a pause, or after an estimate is set,
the first ε describes a step that mustn't be learnt from. The flag `_CLEAN` records this, and the estimates
are held for that one extra step.
"""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Kind, TunerBlock
from hotloop.blocks.core.declarations import declarations_of, signal_states
from hotloop.blocks.core.equations import Equations, Values, signature_of
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.tuner import options_of

from ..network import (
    End,
    Network,
    WiringError,
    block_label,
    owner_of,
    ports_of_kind,
    proposals_in,
    takes_estimates,
)
from .hedging import remembered_as
from .wrapping import NO, YES, Wrapper, either, is_set

ADAPT = "adapt now"  # the switch, which is passed to a `Pausable` along with its state
_CLEAN = "adapted since"  # whether the switch has been on ever since the block's last step
_RUNS, _LEARNS = "state runs", "estimates move"  # a slower block holds these two decisions for a period


def kept_as(name: str) -> str:
    """Return the name of the state in which a `Pausable` keeps the last value of an output or a state."""
    return f"kept {name}"


class Supervision(NamedTuple):
    """Where a supervisor keeps what it has learnt. Its gains aren't a state: it computes them from that."""

    port: str  # the output for the gains in use
    learnt: list[str]  # its states, except those that only filter or delay signals
    shown: list[str]  # those of them that its outputs depend on
    first: Array | None  # its tuner's first estimate, if the tuner's state tells


class Learner(NamedTuple):
    """Where a block that learns keeps its estimates.

    A block learns if it has a state, and either takes a prediction error or gives estimates without taking
    any.
    """

    memory: dict[str, str]  # for each output that a state holds, that state: <output> or last_<output>
    forgotten: list[str]  # its outputs of kind PARAMETERS that no such state holds
    errors: list[str]  # its inputs for a prediction error
    supervision: Supervision | None = None  # if it is a supervisor
    supervisor: str | None = None  # the block that its estimates go through, if it is a supervised tuner

    def is_leaking(self, block: Block, port: str) -> bool:
        """Return True if an output is a supervised tuner's estimate, which would leak away if it were set."""
        is_estimate = isinstance(block, TunerBlock) and port in block.estimates
        return self.supervisor is not None and (is_estimate or block.outputs[port].kind is Kind.PARAMETERS)

    def companions(self, block: Block, port: str) -> list[str]:
        """Return an output and those that must be set together with it, as Ξ is with Θ."""
        if isinstance(block, TunerBlock) and block.outputs[port].kind is Kind.PARAMETERS:
            return [name for name in self.memory if name == port or name in block.estimates]
        return [port]

    def with_estimate(self, block: Block, state: Values, port: str, value: Any) -> Values:
        """Return a copy of `state` from which the next step gives `value` at the output `port`.

        That step learns nothing, because its ε still comes from the old estimate.
        """
        changes = {self.memory[name]: value for name in self.companions(block, port)}
        return state | changes | {flag: NO for flag in (_CLEAN, _LEARNS) if flag in state}

    def with_learnt(self, state: Values, gains: Any, learnt: Values) -> Values:
        """Return a copy of a supervisor's `state` with its learnt states and its kept gains replaced.

        `learnt` has a value for each state in `Supervision.learnt`, and `gains` are the gains that those
        values gave.
        """
        assert self.supervision is not None
        changes = learnt | {kept_as(name): learnt[name] for name in self.supervision.shown}
        changes[kept_as(self.supervision.port)] = gains
        # A step that is taken again for `applied=` must neither bring back what was replaced, nor learn.
        changes |= {remembered_as(name): value for name, value in learnt.items()}
        flags = (_CLEAN, _LEARNS, remembered_as(_CLEAN), remembered_as(_LEARNS))
        return state | changes | {flag: NO for flag in flags if flag in state}

    def settable_states(self) -> list[str]:
        """Return the names of the states that change when the user sets an estimate between two steps."""
        kept = [self.supervision.port, *self.supervision.shown] if self.supervision else []
        return [*self.memory.values(), *map(kept_as, kept), _CLEAN, _LEARNS]

    def estimates_in(self, state: Values) -> Values:
        """Return the part of a state that holds what was learnt. A bumpless start keeps it."""
        if self.supervision:
            return {name: state[name] for name in (*self.supervision.learnt, kept_as(self.supervision.port))}
        # If it isn't known which states hold the estimates, keep all of the block's own, which have no space.
        kept = [name for name in state if " " not in name] if self.forgotten else self.memory.values()
        return {name: state[name] for name in kept}


def learners_in(network: Network) -> dict[str, Learner]:
    """Return a description of each block that learns, by name."""
    found = {}
    for name, block in network.blocks.items():
        parameters = ports_of_kind(block, "output", Kind.PARAMETERS)
        errors = ports_of_kind(block, "input", Kind.PREDICTION_ERROR)
        learns = errors or (parameters and not takes_estimates(block))
        state = block.initial_state() if learns else None
        if not state:
            continue
        memory = {
            port: key
            for port in block.outputs
            for key in (f"last_{port}", port)
            if key in state and np.atleast_1d(state[key]).shape == network.shape(f"{name}.{port}")
        }
        found[name] = Learner(memory, [port for port in parameters if port not in memory], errors)
    for name, proposal in proposals_in(network).items():
        tuner, port = End.parse(proposal)
        first = None
        if tuner in found:
            found[tuner] = found[tuner]._replace(supervisor=name)
            if port in found[tuner].memory:
                first = as_signal(network.blocks[tuner].initial_state()[found[tuner].memory[port]])
        if name in found and found[name].forgotten:
            supervision = _supervision(network.blocks[name], found[name].forgotten[0], first)
            found[name] = found[name]._replace(memory={}, supervision=supervision)
    return found


def _supervision(block: Block, port: str, first: Array | None) -> Supervision:
    """Return the `Supervision` of a supervisor block. `port` and `first` become its fields."""
    learnt = {
        name: value for name, value in block.initial_state().items() if name not in signal_states(block)
    }
    return Supervision(
        port, list(learnt), list(signature_of(type(block), "output_equation").pick(learnt)), first
    )


def require_pausable(network: Network, learners: dict[str, Learner]) -> None:
    """Raise if estimates depend on the state of a block that isn't a learner.

    A pause wouldn't hold that state, so the estimates would go on changing. A block that only passes
    estimates on, such as a delay, is allowed.
    """
    for name, block in network.blocks.items():
        for port in ports_of_kind(block, "input", Kind.PARAMETERS):
            behind = network.upstream(
                [owner_of(network.sources[name][port])], _learners_and_outside(network, learners)
            )
            for each in behind:
                feeder = network.blocks[each]
                if feeder.initial_state() and not declarations_of(feeder).keeps_kind:
                    raise WiringError(
                        f"adaptation can't be switched off: {name}.{port} depends on the state of "
                        f"{block_label(each, feeder)}, which has no output of Kind.PARAMETERS. Make the "
                        "tuner one block with such an output"
                    )


def _learners_and_outside(network: Network, learners: dict[str, Learner]) -> set[str]:
    """Return the learners, and the blocks that were cut away from the controller."""
    return set(learners) | ({owner_of(signal) for signal in network.signals} - network.blocks.keys())


def is_admissible(block: Block, port: str, value: Any) -> Any:
    """Return whether an estimate's Λ̂, if it has one, is diagonal and within its bounds.

    The result is a symbol if the value holds symbols.
    """
    if (
        not isinstance(block, TunerBlock)
        or port not in block.estimates
        or options_of(block).input_gain is None
    ):
        return True
    m = len(value)
    return np.all(options_of(block).projected(value)[:, -m:] == value[:, -m:])


class Pausable(Wrapper):
    """Wraps a learner so that, while the switch is off, its state stands still and its estimates are held.

    When the switch comes back on, the state moves at once. The estimates are held for one step more, with ε =
    0, since that step's ε tells of the last step of the pause.
    """

    def __init__(self, inner: Equations, block: Block, learner: Learner) -> None:
        self._learner, self._every = learner, placement_of(block).every
        self._kept = {port: kept_as(port) for port in learner.forgotten}
        further = {_CLEAN: YES}
        further |= {key: as_signal(np.zeros(block.shape_of(port))) for port, key in self._kept.items()}
        if self._every > 1:
            further |= {_RUNS: YES, _LEARNS: YES}
        super().__init__(inner, further)
        self.hidden.add(ADAPT)
        self._no_errors = {port: as_signal(np.zeros(block.shape_of(port))) for port in learner.errors}
        # Only the block's own states are held. A slower block keeps sampling its inputs.
        self._paused = [name for name in inner.initial if name in block.initial_state()]

    def outputs(self, known: Values, k: Any) -> Values:
        _, learns = self._runs_and_learns(known, k)
        if learns is np.True_:  # the usual case on numbers, in which nothing needs holding
            return super().outputs(known, k)
        outputs = super().outputs(self._with_gated_errors(known, learns), k)
        for port, key in self._learner.memory.items():
            outputs[port] = either(learns, outputs[port], known[key])
        for port, key in self._kept.items():
            outputs[port] = either(learns | (k == 0), outputs[port], known[key])
        return outputs

    def next_state(self, known: Values, k: Any) -> Values:
        runs, learns = self._runs_and_learns(known, k)
        state = super().next_state(self._with_gated_errors(known, learns), k)
        state |= self._held(state, known, runs, learns, k)
        state |= {key: known[port] for port, key in self._kept.items()}
        if self._every == 1:
            return state | {_CLEAN: known[ADAPT]}
        clean = is_set(known[ADAPT]) & ((k % self._every == 0) | is_set(known[_CLEAN]))
        flags = {_CLEAN: clean, _RUNS: runs, _LEARNS: learns}
        return state | {name: either(flag, YES, NO) for name, flag in flags.items()}

    def _held(self, state: Values, known: Values, runs: Any, learns: Any, k: Any) -> Values:
        """Return the next value of each state that a pause can freeze.

        The value comes from `state`, the normal update, if `runs` is true. Otherwise it stays as it is in
        `known`.
        """
        return {name: either(runs, state[name], known[name]) for name in self._paused}

    def _runs_and_learns(self, known: Values, k: Any) -> tuple[Any, Any]:
        """Return whether the state moves at this step, and whether the estimates do.

        A slower block decides both at the start of its period.
        """
        runs, learns = known[ADAPT], either(is_set(known[_CLEAN]), known[ADAPT], NO)
        if self._every > 1:
            begins = k % self._every == 0
            runs, learns = either(begins, runs, known[_RUNS]), either(begins, learns, known[_LEARNS])
        return is_set(runs), is_set(learns)

    def _with_gated_errors(self, known: Values, learns: Any) -> Values:
        """Return a copy of `known` in which the prediction errors are zero unless `learns` is true."""
        errors = self._no_errors.items()
        return known | {port: either(learns, known[port], zero) for port, zero in errors if port in known}


class PausableSupervisor(Pausable):
    """Wraps a supervisor so that a pause holds what it has learnt, and with that its trust and gains.

    The states that only carry signals go on, with ε = 0. If they stood still, they would be out of date when
    learning resumes, and the control would get a kick. With an observer, one of them gives a term in the bias
    that makes up for the observer's error. That is feedback and not learning, so it goes on too.

    The states are one step ahead of the outputs. So a copy is kept of those that the last outputs came from.
    """

    def __init__(self, inner: Equations, block: Block, learner: Learner) -> None:
        super().__init__(inner, block, learner)
        assert learner.supervision is not None
        port, self._paused, self._shown, first = learner.supervision
        copies = {kept_as(name): inner.initial[name] for name in self._shown}
        self.initial |= copies if first is None else copies | {kept_as(port): first}
        self.hidden |= copies.keys()

    def outputs(self, known: Values, k: Any) -> Values:
        _, learns = self._runs_and_learns(known, k)
        return Wrapper.outputs(
            self, self._with_gated_errors(known, learns) | self._in_use(known, learns, k), k
        )

    def _held(self, state: Values, known: Values, runs: Any, learns: Any, k: Any) -> Values:
        held = {name: either(learns, state[name], known[name]) for name in self._paused}
        return held | {kept_as(name): value for name, value in self._in_use(known, learns, k).items()}

    def _in_use(self, known: Values, learns: Any, k: Any) -> Values:
        """Return the learnt states for this step's outputs: the present ones, or in a pause the copies."""
        is_current = learns | (k < self._every)  # a start leaves no earlier outputs to hold
        return {name: either(is_current, known[name], known[kept_as(name)]) for name in self._shown}
