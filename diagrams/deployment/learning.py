"""The blocks that learn: pausing them, and giving them other estimates."""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Kind, TunerBlock
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations, Values, wants
from hotloop.blocks.core.symbolic import Array, as_signal
from hotloop.blocks.tuner import options_of

from ..wiring.network import Network, label, owner_of
from ..wiring.supervised import proposals_in
from ..wiring.wires import WiringError, ports_of_kind
from .hedging import remembered_as
from .wrapping import NO, YES, Wrapper, either, is_set

ADAPT = "adapt now"  # the switch, which a paused block is handed with its state
_CLEAN = "adapted since"  # whether it has been on since the block's last step
_RUNS, _LEARNS = "state runs", "estimates move"  # what a slower block decided at its last step


def kept_as(name: str) -> str:
    """Return the state in which a block that can be paused keeps what it last gave or used under a name."""
    return f"kept {name}"


class Supervision(NamedTuple):
    """What a supervisor holds. Its gains are no state: it makes them from what it has learnt."""

    port: str  # the output for the gains in use
    learnt: list[str]  # its states, but for those that only carry signals
    shown: list[str]  # those of them that its outputs depend on
    first: Array | None  # its tuner's first estimate, if the tuner's state tells


class Learner(NamedTuple):
    """A block with a state that gives parameters, or takes a prediction error."""

    memory: dict[str, str]  # for each output that it remembers, the state: one of its name, or last_<name>
    forgotten: list[str]  # its parameters that are in no such state
    errors: list[str]  # its inputs for a prediction error
    supervision: Supervision | None = None  # if it is a supervisor
    supervisor: str | None = None  # the block that its estimates go through, if it is a supervised tuner

    def is_leaking(self, block: Block, port: str) -> bool:
        """Return True for an estimate of a supervised tuner, which holds a value only for a moment."""
        is_estimate = isinstance(block, TunerBlock) and port in block.estimates
        return self.supervisor is not None and (is_estimate or block.outputs[port].kind is Kind.PARAMETERS)

    def companions(self, block: Block, port: str) -> list[str]:
        """The outputs that must be set with one, as Ξ is with Θ."""
        if isinstance(block, TunerBlock) and block.outputs[port].kind is Kind.PARAMETERS:
            return [name for name in self.memory if name == port or name in block.estimates]
        return [port]

    def with_estimate(self, block: Block, state: Values, port: str, value: Any) -> Values:
        """A state from which the next step gives this estimate. That step's ε is still of the old one."""
        changes = {self.memory[name]: value for name in self.companions(block, port)}
        return state | changes | {flag: NO for flag in (_CLEAN, _LEARNS) if flag in state}

    def with_learnt(self, state: Values, gains: Any, learnt: Values) -> Values:
        """Return a supervisor's state with what it had learnt at another time, and the gains of that time."""
        assert self.supervision is not None
        changes = learnt | {kept_as(name): learnt[name] for name in self.supervision.shown}
        changes[kept_as(self.supervision.port)] = gains
        # A step that is taken again for `applied=` must neither bring back what was replaced, nor learn.
        changes |= {remembered_as(name): value for name, value in learnt.items()}
        flags = (_CLEAN, _LEARNS, remembered_as(_CLEAN), remembered_as(_LEARNS))
        return state | changes | {flag: NO for flag in flags if flag in state}

    def settable_states(self) -> list[str]:
        """Return the states that may be set between steps, and that don't depend on the step's control."""
        kept = [self.supervision.port, *self.supervision.shown] if self.supervision else []
        return [*self.memory.values(), *map(kept_as, kept), _CLEAN, _LEARNS]

    def estimates_in(self, state: Values) -> Values:
        """What a new start keeps of a state."""
        if self.supervision:
            return {name: state[name] for name in (*self.supervision.learnt, kept_as(self.supervision.port))}
        kept = [name for name in state if " " not in name] if self.forgotten else self.memory.values()
        return {name: state[name] for name in kept}


def learners_in(network: Network) -> dict[str, Learner]:
    """By name."""
    found = {}
    for name, block in network.blocks.items():
        parameters = ports_of_kind(block, "output", Kind.PARAMETERS)
        errors = ports_of_kind(block, "input", Kind.PREDICTION_ERROR)
        passes_on = ports_of_kind(block, "input", Kind.PARAMETERS)
        if not (errors or (parameters and not passes_on)) or not (state := block.initial_state()):
            continue
        memory = {
            port: key
            for port in block.outputs
            for key in (f"last_{port}", port)
            if key in state and np.atleast_1d(state[key]).shape == network.shape(f"{name}.{port}")
        }
        found[name] = Learner(memory, [port for port in parameters if port not in memory], errors)
    for name, proposal in proposals_in(network).items():
        tuner, _, port = proposal.rpartition(".")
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
    learnt = {
        name: value for name, value in block.initial_state().items() if name not in block._signal_states
    }
    return Supervision(port, list(learnt), list(wants(type(block), "output_equation").pick(learnt)), first)


def require_pausable(network: Network, learners: dict[str, Learner]) -> None:
    """Refuse estimates that come from blocks which don't say so, since they would go on changing."""
    for name, block in network.blocks.items():
        for port in ports_of_kind(block, "input", Kind.PARAMETERS):
            behind = network.upstream([owner_of(network.sources[name][port])], _beyond(network, learners))
            for each in behind:
                if (giver := network.blocks[each]).initial_state() and not declarations_of(giver).keeps_kind:
                    raise WiringError(
                        f"adaptation can't be switched off: {name}.{port} depends on the state of "
                        f"{label(each, giver)}, which has no output of Kind.PARAMETERS. Make the tuner one "
                        "block with such an output"
                    )


def _beyond(network: Network, learners: dict[str, Learner]) -> set[str]:
    return set(learners) | ({owner_of(signal) for signal in network.signals} - network.blocks.keys())


def is_admissible(block: Block, port: str, value: Any) -> Any:
    """Whether an estimate's Λ̂, if it has one, is diagonal and within its bounds."""
    if (
        not isinstance(block, TunerBlock)
        or port not in block.estimates
        or options_of(block).input_gain is None
    ):
        return True
    m = len(value)
    return np.all(options_of(block).projected(value)[:, -m:] == value[:, -m:])


class Pausable(Wrapper):
    """While the switch is off, a learner's state stands still and its estimates are held.

    They are held for one step more, with ε = 0, since that ε tells of the last step of the pause.
    """

    def __init__(self, inner: Equations, block: Block, learner: Learner) -> None:
        self._learner, self._every = learner, block._placed_every
        self._kept = {port: kept_as(port) for port in learner.forgotten}
        further = {_CLEAN: YES}
        further |= {key: as_signal(np.zeros(block.shape_of(port))) for port, key in self._kept.items()}
        if self._every > 1:
            further |= {_RUNS: YES, _LEARNS: YES}
        super().__init__(inner, further)
        self.hidden.add(ADAPT)
        self._no_errors = {port: as_signal(np.zeros(block.shape_of(port))) for port in learner.errors}
        # A slower block's sampled inputs go on.
        self._paused = [name for name in inner.initial if name in block.initial_state()]

    def outputs(self, known: Values, k: Any) -> Values:
        _, learns = self._decided(known, k)
        if learns is np.True_:  # as it usually does
            return super().outputs(known, k)
        outputs = super().outputs(self._gated(known, learns), k)
        for port, key in self._learner.memory.items():
            outputs[port] = either(learns, outputs[port], known[key])
        for port, key in self._kept.items():
            outputs[port] = either(learns | (k == 0), outputs[port], known[key])
        return outputs

    def next_state(self, known: Values, k: Any) -> Values:
        runs, learns = self._decided(known, k)
        state = super().next_state(self._gated(known, learns), k)
        state |= self._held(state, known, runs, learns, k)
        state |= {key: known[port] for port, key in self._kept.items()}
        if self._every == 1:
            return state | {_CLEAN: known[ADAPT]}
        clean = is_set(known[ADAPT]) & ((k % self._every == 0) | is_set(known[_CLEAN]))
        flags = {_CLEAN: clean, _RUNS: runs, _LEARNS: learns}
        return state | {name: either(flag, YES, NO) for name, flag in flags.items()}

    def _held(self, state: Values, known: Values, runs: Any, learns: Any, k: Any) -> Values:
        """Return the next value of each state that a pause holds. `state` has those without a pause."""
        return {name: either(runs, state[name], known[name]) for name in self._paused}

    def _decided(self, known: Values, k: Any) -> tuple[Any, Any]:
        """Whether the state moves at this step, and whether the estimates do."""
        runs, learns = known[ADAPT], either(is_set(known[_CLEAN]), known[ADAPT], NO)
        if self._every > 1:
            begins = k % self._every == 0
            runs, learns = either(begins, runs, known[_RUNS]), either(begins, learns, known[_LEARNS])
        return is_set(runs), is_set(learns)

    def _gated(self, known: Values, learns: Any) -> Values:
        errors = self._no_errors.items()
        return known | {port: either(learns, known[port], zero) for port, zero in errors if port in known}


class PausableSupervisor(Pausable):
    """While the switch is off, what a supervisor has learnt stands still, and so do its trust and gains.

    The states that only carry signals go on, with ε = 0. If they stood still, they would be out of date when
    learning resumes, and the control would get a kick. With an observer, one of them gives a term in the
    bias that makes up for the observer's error. That is feedback and not learning, so it goes on too.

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
        _, learns = self._decided(known, k)
        return Wrapper.outputs(self, self._gated(known, learns) | self._in_use(known, learns, k), k)

    def _held(self, state: Values, known: Values, runs: Any, learns: Any, k: Any) -> Values:
        held = {name: either(learns, state[name], known[name]) for name in self._paused}
        return held | {kept_as(name): value for name, value in self._in_use(known, learns, k).items()}

    def _in_use(self, known: Values, learns: Any, k: Any) -> Values:
        """Return the learnt states that this step's outputs come from."""
        is_current = learns | (k < self._every)  # a start leaves no earlier outputs to hold
        return {name: either(is_current, known[name], known[kept_as(name)]) for name in self._shown}
