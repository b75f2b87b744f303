"""The test rig of `endurance`: a user's loop, with blocks around its plant that can apply any hardship.

    control → test actuator → test fault → plant → test sensor → the loop's own measurement

The controller knows of none of the three. A test command takes the place of the loop's own. As they are
built, the blocks pass their signals on unchanged. Each case is then only a set of values for their arguments,
so all the cases can run as one batch.

The fault stands for changes and forces within the plant, such as friction, which don't wait for the plant's
dead time. So the whole steps of a plant's `delay=` move to a block before the fault.

The rig is an ordinary diagram, so that a case can be handed back to the user. Subsystems are opened, and
their blocks keep their paths as names.
"""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from hotloop.blocks import Actuator, Block, Delay, Kind, Port, Sensor, with_operating_point
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.ports import trim_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.dead_time import DeadTime, input_delay_of

from ...network import (
    End,
    Evaluator,
    Network,
    comparisons_in,
    control_into,
    deviation_name,
    gives_estimates,
    loops_of,
    owner_of,
    ports_of_kind,
    which_deviation,
)
from ...wiring import Diagram, flat_view, network_of, whole_signal, wires_into

COMMAND, ACTUATOR, FAULT, SENSOR = "test command", "test actuator", "test fault", "test sensor"
DEAD_TIME = "test dead time"
Settings = dict[str, Any]  # values by "block.argument"

_CHANNEL_STRETCH = 1.37  # of each channel's period over that of the one before, so that the channels differ


class _Wave(Block):
    """A square wave, or a sine if `is_sine` is positive. Its period is in steps.

    r = offset ± amplitude    or    r = offset + amplitude·sin(2π k / period)
    """

    def __init__(self, offset: Array, amplitude: Array, period: Array, is_sine: float = 0.0) -> None:
        self.offset, self.amplitude, self.period, self.is_sine = offset, amplitude, period, is_sine
        self.outputs = {"r": Port(Kind.COMMAND, len(offset))}

    def output_equation(self, k: int) -> Array:
        periods = (k + 0.5) / self.period
        angle = 2 * np.pi * (periods - np.floor(periods))
        square = np.where(angle < np.pi, 1.0, -1.0)
        return self.offset + self.amplitude * np.where(self.is_sine > 0, np.sin(angle), square)


class _Fault(Block):
    """A dead band, a resonance, damage and forces at the plant's input, all about the operating point.

        v = resonance(dead band(u − u_rest))
        u_f = u_rest + gain·v + feedback·(y − y_rest) + load + hum·sin(hum_rate·k) − friction·b
        b = clip(b⁻ + grip·(y − y⁻), ±1)

    y is the plant's true state or output. The gain and the feedback act from the step `damaged_at` on.
    Friction is a stiff spring until it slips, and b is that spring's stretch. `resonance` is [A, B] of a
    second-order filter with v as its first state.
    """

    def __init__(
        self,
        u_rest: Array,
        y_rest: Array,
        resonance: Array,
        feedback: Array,
        grip: Array,
        dead_band: Array,
        friction: Array,
        load: Array,
        hum: Array,
        hum_rate: float = 0.0,
        gain: float = 1.0,
        damaged_at: float = 0.0,
    ) -> None:
        self.u_rest, self.y_rest, self.dead_band, self.resonance = u_rest, y_rest, dead_band, resonance
        self.gain, self.feedback, self.damaged_at = gain, feedback, damaged_at
        self.grip, self.friction, self.load, self.hum, self.hum_rate = grip, friction, load, hum, hum_rate
        self.inputs = {"u": Port(Kind.CONTROL, len(u_rest)), "y": Port(Kind.ANY, len(y_rest))}
        self.outputs = {"u_f": Port(Kind.CONTROL, len(u_rest), "u_f")}

    @classmethod
    def idle(cls, controls: int, outputs: int) -> "_Fault":
        """Return a fault that passes the control on unchanged."""
        zeros, no_gains = np.zeros(controls), np.zeros((controls, outputs))
        no_resonance = np.eye(2, 3, 2)
        return cls(zeros, np.zeros(outputs), no_resonance, no_gains, no_gains, zeros, zeros, zeros, zeros)

    def initial_state(self) -> dict[str, Array]:
        controls = len(self.u_rest)
        return {"ringing": np.zeros((2, controls)), "stretch": np.zeros(controls), "last_y": self.y_rest}

    def output_equation(
        self, k: int, u: Array, y: Array, ringing: Array, stretch: Array, last_y: Array
    ) -> Array:
        v = self._ringing(u, ringing)[0]
        v = np.where(k >= self.damaged_at, self.gain * v + self.feedback @ (y - self.y_rest), v)
        forces = self.load + self.hum * np.sin(self.hum_rate * k)
        u_f: Array = self.u_rest + v + forces - self.friction * self._stretch(y, stretch, last_y)
        return u_f

    def state_equation(
        self, u: Array, y: Array, ringing: Array, stretch: Array, last_y: Array
    ) -> dict[str, Array]:
        return {
            "ringing": self._ringing(u, ringing),
            "stretch": self._stretch(y, stretch, last_y),
            "last_y": y,
        }

    def _ringing(self, u: Array, ringing: Array) -> Array:
        v = u - self.u_rest
        v = v - np.clip(v, -self.dead_band, self.dead_band)
        following: Array = self.resonance @ np.vstack([ringing, v])
        return following

    def _stretch(self, y: Array, stretch: Array, last_y: Array) -> Array:
        stretched: Array = np.clip(stretch + self.grip @ (y - last_y), -1, 1)
        return stretched


class _Held(Block):
    """A constant of any kind and shape, such as the estimates that a loop starts with.

    y = value
    """

    def __init__(self, value: Array, kind: Kind) -> None:
        self.value = value
        self.outputs = {"y": Port(kind, value.shape)}

    def output_equation(self) -> Array:
        return self.value


class Rig:
    """One adaptive loop of a diagram, and the diagrams that `endurance` makes of it.

    `plant` picks the loop, as it does for `Deviation`. Raise if there is no such loop, or if it can't be told
    where its control and its command enter. `damaged` has the keys of the arguments that the cases will set.
    """

    def __init__(self, diagram: Diagram, plant: str | None, damaged: Container[str] = ()) -> None:
        self._damaged = damaged
        self.network = network = network_of(diagram)
        self._flat = flat_view(diagram)
        if taken := {COMMAND, ACTUATOR, DEAD_TIME, FAULT, SENSOR}.intersection(network.blocks):
            raise ValueError(f"endurance adds a block called {min(taken)!r}, but the loop has one already")
        comparisons = comparisons_in(network)
        self.comparison = comparisons[_chosen({n: each.plant for n, each in comparisons.items()}, plant)]
        self.plant = self.comparison.plant
        compared = (self.plant, self.comparison.reference)
        self.loop = next(each for each in loops_of(network) if (each.plant, each.reference) == compared)
        if not self.loop.has_estimates:
            raise ValueError(
                f"endurance compares a tuner with fixed gains, but the loop of {self.plant!r} has no tuner. "
                "For a loop that doesn't learn, use margins(loop)"
            )
        control = control_into(network, self.plant)
        if control is None:
            raise ValueError(
                f"endurance can't tell which input of {self.plant!r} is its control. Give that port "
                "Kind.CONTROL"
            )
        self.control = control
        self.reference_input = _command_into(network, self.loop.reference_model)
        self.command = _origin_of_command(network, self.reference_input, self.plant)

    @property
    def is_disturbed(self) -> bool:
        """True if a source other than the command acts on the plant, so that it may never come to rest."""
        network = self.network
        others = network.upstream([self.plant], stop_at=[owner_of(self.command)])
        return any(not network.sources[name] and not gives_estimates(network.blocks[name]) for name in others)

    def periods(self, first: float) -> Array:
        """Return the period of each channel of the test command, given that of the first."""
        return first * _CHANNEL_STRETCH ** np.arange(self.network.shape(self.command)[0])

    def adaptive(self) -> Diagram:
        """Return the loop on the rig, with every hardship off and a command of zero."""
        return self._on_the_rig({}, {})

    def fixed(self) -> Diagram:
        """Return the same as `adaptive`, with every estimate held at its first value."""
        return self._on_the_rig(*self._nominal_gains())

    def design(self) -> Diagram:
        """Return the test command and the reference model alone, without hedging."""
        blocks, wires = self._test_command()
        model = self.loop.reference_model
        for port in ports_of_kind(self.network.blocks[model], "input", Kind.SHORTFALL):
            name = f"no {port}"
            blocks[name] = _Held(
                np.zeros(self.network.shape(self.network.sources[model][port])), Kind.SHORTFALL
            )
            wires[End(model, port)] = f"{name}.y"
        return self._rewired(blocks, wires, [model])

    def own_command(self) -> Diagram:
        """Return the blocks that make the loop's own command. In a cascade, that is the whole loop."""
        return self._rewired({}, {}, [owner_of(self.command)])

    def on_the_rig(self, signal: str) -> str:
        """Return the name that one of the loop's signals has on the rig."""
        return f"{COMMAND}.r" if signal == self.command else signal

    def _on_the_rig(self, blocks: dict[str, Block], wires: dict[End, str]) -> Diagram:
        """Return the loop with the rig's blocks, and with these further blocks and wires."""
        network, measured, actual = self.network, self.loop.described, self.comparison.actual
        command_blocks, command_wires = self._test_command()
        blocks, wires = blocks | command_blocks, wires | command_wires
        zeros, exact = np.zeros(network.shape(self.control)), np.zeros(network.shape(measured))
        blocks[ACTUATOR] = Actuator(limit=zeros + 1e300, lower=zeros - 1e300, lag=0.0, delay=0.0, u0=zeros)
        blocks[FAULT] = _Fault.idle(len(zeros), network.shape(actual)[0])
        blocks[SENSOR] = Sensor(noise=exact, quantum=exact)
        if trim := network.signals[measured].trim:  # An encoder then counts from the trim.
            blocks[SENSOR] = with_operating_point(blocks[SENSOR], {"x": trim, "y": trim})
        if network.blocks[self.plant].feedthrough:  # Feedback within the step would be an algebraic loop.
            blocks["test delay"] = Delay(x0=np.zeros(network.shape(actual)))
            wires[End("test delay", "u")], actual = actual, "test delay.y"
        for port, source in network.sources[self.plant].items():
            if source == self.control:
                wires[End(self.plant, port)] = f"{FAULT}.u_f"
        wires |= wires_into({f"{SENSOR}.y": whole_signal(network, measured)})
        wires |= {End(ACTUATOR, "u"): self.control, End(FAULT, "u"): f"{ACTUATOR}.u_a"}
        wires |= {End(FAULT, "y"): actual, End(SENSOR, "x"): measured}
        blocks |= self._with_dead_time_moved()
        if DEAD_TIME in blocks:
            wires |= {End(DEAD_TIME, "u"): f"{ACTUATOR}.u_a", End(FAULT, "u"): f"{DEAD_TIME}.u_a"}
        return self._rewired(blocks, wires, [self.plant, self.loop.error_block])

    def _with_dead_time_moved(self) -> dict[str, Block]:
        """Return a block with the whole steps of the plant's dead time, and the plant with the rest.

        Return {} if there is no whole step, if the plant has a rate of its own, or if a case sets its delay.
        """
        plant, dt = self._flat.blocks[self.plant], self.network.dt
        delay, every = input_delay_of(plant), placement_of(self.network.blocks[self.plant]).every
        if (
            delay is None
            or every > 1
            or "delay" not in plant.arguments
            or f"{self.plant}.delay" in self._damaged
        ):
            return {}
        dead_time = DeadTime.of(delay, dt)
        if not any(dead_time.lags[0]):
            return {}
        rest = np.zeros(len(delay)) if dead_time.fractions is None else dead_time.fractions * dt
        whole = Actuator(
            delay=np.array(dead_time.lags[0]) * dt, u0=trim_of(self.network.signals[self.control])
        )
        return {DEAD_TIME: whole, self.plant: plant.with_arguments(delay=rest)}

    def _test_command(self) -> tuple[dict[str, Block], dict[End, str]]:
        """Return the block and the wires that replace the loop's command."""
        zeros = np.zeros(self.network.shape(self.command))
        wires = wires_into({f"{COMMAND}.r": whole_signal(self.network, self.command)})
        return {COMMAND: _Wave(zeros, zeros, zeros + 1)}, wires

    def _nominal_gains(self) -> tuple[dict[str, Block], dict[End, str]]:
        """Return the blocks and the wires that replace each signal of estimates with its value at step 0."""
        network = self.network.without(self.network.sinks())
        first = next(Evaluator(network.started()).steps()).signals
        blocks: dict[str, Block] = {}
        wires: dict[End, str] = {}
        for name, block in network.blocks.items():
            for port in ports_of_kind(block, "output", Kind.PARAMETERS):
                nominal = f"nominal {name} {port}"
                blocks[nominal] = _Held(np.array(first[f"{name}.{port}"]), Kind.PARAMETERS)
                wires |= wires_into({f"{nominal}.y": whole_signal(network, f"{name}.{port}")})
        return blocks, wires

    def _rewired(self, added: Mapping[str, Block], wires: Mapping[End, str], ends: Iterable[str]) -> Diagram:
        """Return a flat diagram of the loop with blocks added and wires changed.

        It has only the blocks in `ends` and those that feed them.
        """
        spliced = self.network.splice(blocks=added, wires=wires)
        kept = spliced.upstream(ends)
        diagram = Diagram(self.network.dt)
        for name in kept:
            if name in added:
                diagram.add(name, added[name])
            else:
                placement = placement_of(self.network.blocks[name])
                stream = placement.noise_name or None
                diagram.add(name, self._flat.blocks[name], every=placement.every, stream=stream)
        for name in kept:
            for port, source in spliced.sources[name].items():
                diagram.connect(source, f"{name}.{port}")
        return diagram


def _chosen(plants: dict[str, str], plant: str | None) -> str:
    """Return the name of the deviation of the loop that `plant` picks. `plants` has each one's plant."""
    if not plants:
        raise ValueError(
            "endurance needs an adaptive loop, but this diagram has no reference model that a plant is "
            "compared with. For a loop that doesn't learn, use margins(loop)"
        )
    try:
        return which_deviation(deviation_name(plant), plants)
    except LookupError:
        choices = " or ".join(f"plant={each!r}" for each in plants.values())
        found = "the diagram has several loops" if plant is None else f"no loop has the plant {plant!r}"
        raise ValueError(f"{found}; pass {choices}") from None


def _command_into(network: Network, model: str) -> str:
    """Return the signal that a reference model takes as its command, or raise if that is ambiguous."""
    signals = network.commands_into([model]) or set(network.sources[model].values())
    if len(signals) != 1:
        raise ValueError(
            f"endurance moves the command, so the reference model {model!r} must have one input of "
            f"Kind.COMMAND, found {len(network.commands_into([model]))}"
        )
    return signals.pop()


def _origin_of_command(network: Network, signal: str, plant: str) -> str:
    """Return the source of a command, before any prefilter.

    Return `signal` itself if it has several sources, or if it depends on the plant, as in a cascade.
    """
    before = network.upstream([owner_of(signal)])
    outputs = [f"{n}.{port}" for n in before if not network.sources[n] for port in network.blocks[n].outputs]
    if plant in before or len(outputs) != 1 or network.signals[outputs[0]].kind is not Kind.COMMAND:
        return signal
    return outputs[0]
