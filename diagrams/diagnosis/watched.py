"""Choosing the signals of a run that the findings look at, in any feedback loop.

A loop that is wired by hand has few typed ports, so its parts are found from the wires. A summing point that
subtracts a fed-back signal from a command marks a loop. The blocks that take its output are controllers.
"""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Kind
from hotloop.blocks.core.declarations import Imprecise, has_limits
from hotloop.blocks.core.symbolic import Array

from ..compiler import RunSettings, TraceError, compile_step
from ..network import AdaptiveLoop, Network, loops_of, owner_of, takes_estimates, takes_noise
from ..results import Result

_WHITE = 0.2  # A source is noise if it correlates less than this with each of its last two values.


class Comparison(NamedTuple):
    """A summing point that closes a loop, as the names of its signals."""

    command: str
    actual: str  # the fed-back signal, before any sensor
    measured: str
    error: str


class Watched:
    """A run, and the signals to look at among the blocks in `members`.

    `loop` is the adaptive loop among them, or None. Lists of signals include those that weren't recorded.
    """

    def __init__(
        self, network: Network, members: Collection[str], loop: AdaptiveLoop | None, result: Result
    ) -> None:
        self.network, self.members, self.loop, self.result = network, members, loop, result
        self._source_values: dict[str, Array | None] = {}

    def values(self, signal: str) -> Array:
        """Return a recorded signal with one column for each element."""
        return _columns(self.result[signal])

    def recorded(self, signals: Iterable[str]) -> list[str]:
        """Return those of the signals that the run recorded."""
        return [signal for signal in signals if signal in self.result]

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The summing points that subtract a fed-back signal from a command."""
        network, found = self.network, []
        error_blocks = {loop.error_block for loop in loops_of(network)}  # Their responses are judged instead.
        for name in self.members:
            block = network.blocks[name]
            if name in error_blocks or str(block.signs) not in ("+-", "-+") or len(block.inputs) != 2:
                continue
            inputs = dict(zip(block.signs, (network.sources[name][p] for p in block.inputs), strict=True))
            command, measured = inputs["+"], inputs["-"]
            if network.signals[measured].kind is Kind.REFERENCE_STATE:  # as in e = x − x_m
                command, measured = measured, command
            is_closed = self._feeds(name, measured) and not self._feeds(name, command)
            if is_closed and network.shape(command) == network.shape(measured):
                error = f"{name}.{next(iter(block.outputs))}"
                found.append(Comparison(command, self._before_sensors(measured), measured, error))
        return found

    @cached_property
    def controls(self) -> list[str]:
        """The controls within a feedback loop, with those of the control laws first.

        They are the signals that are declared as controls or enter a plant, and the outputs of blocks
        that have limits, or that take estimates or a summing point's error.
        """
        network, errors = self.network, {each.error for each in self.comparisons}
        plants = {owner_of(each.actual) for each in self.comparisons}
        taken = {
            source
            for name in self.members
            for port, source in network.sources[name].items()
            if network.blocks[name].inputs[port].kind is Kind.CONTROL
            or (name in plants and network.signals[source].kind is Kind.ANY)
        }
        laws = [
            name
            for name in self.fed_back_blocks
            if takes_estimates(network.blocks[name]) or not errors.isdisjoint(network.sources[name].values())
        ]
        found = []
        for name in dict.fromkeys([*laws, *self.fed_back_blocks]):
            block = network.blocks[name]
            acts = name in laws or has_limits(block)
            for port in block.outputs:
                signal = f"{name}.{port}"
                kind = network.signals[signal].kind
                if kind is Kind.CONTROL or signal in taken or (acts and kind in (Kind.ANY, Kind.COMMAND)):
                    found.append(signal)
        return found

    @cached_property
    def fed_back_blocks(self) -> list[str]:
        """The members whose outputs come back to their own inputs."""
        sources = self.network.sources
        return [n for n in self.members if n in self.network.upstream(map(owner_of, sources[n].values()))]

    @cached_property
    def outputs(self) -> dict[str, Array]:
        """The recorded values of what the loop controls, by signal.

        If nothing marks such a signal, they are those of every block in a feedback loop.
        """
        signals = [each.actual for each in self.comparisons]
        if self.loop is not None:
            signals.append(self.loop.measured[0])
        if not signals:
            blocks = self.network.blocks
            signals = [f"{name}.{port}" for name in self.fed_back_blocks for port in blocks[name].outputs]
        responses = {each.signal: each.actual for each in self.result.responses.values()}
        return responses | {signal: self.values(signal) for signal in self.recorded(signals)}

    @cached_property
    def sensor_error(self) -> dict[str, float]:
        """The largest standard deviation of a sensor's error, by the signal that it measures."""
        blocks = {name: self.network.blocks[name] for name in self.members}
        return {
            source: float(np.max(block.error_deviation))
            for name, block in blocks.items()
            if isinstance(block, Imprecise)
            for source in self.network.sources[name].values()
        }

    @cached_property
    def commands(self) -> list[Array]:
        """The values of the loops' commands, as far as they are known."""
        signals = {each.command for each in self.comparisons}
        if self.loop is not None:
            signals |= self.loop.commands.difference(self.loop.fed_back_commands)
        return [values for values in map(self.source_values, sorted(signals)) if values is not None]

    def forcing(self, signal: str) -> Array | None:
        """Return a column for each moving source behind a signal, scaled to a range of 1.

        Sources of white noise are left out. Return None if a source's values aren't known.
        """
        columns = [np.zeros((self.result.steps + 1, 0))]
        for source in self.sources_behind(signal):
            values = self.source_values(source)
            if values is None:
                return None
            moving = values[:, np.ptp(values, axis=0) > 0]
            scaled = (moving - moving.mean(axis=0)) / np.ptp(moving, axis=0)
            products = [np.abs(np.sum(scaled[lag:] * scaled[:-lag], axis=0)) for lag in (1, 2)]
            columns.append(scaled[:, np.maximum(*products) > _WHITE * np.sum(scaled**2, axis=0)])
        return np.hstack(columns)

    def sources_behind(self, signal: str) -> list[str]:
        """Return the outputs of the blocks behind a signal that have no input and draw no noise."""
        blocks = {name: self.network.blocks[name] for name in self.network.upstream([owner_of(signal)])}
        return [
            f"{name}.{port}"
            for name, block in blocks.items()
            if not block.inputs and not takes_noise(block)
            for port in block.outputs
        ]

    def source_values(self, signal: str) -> Array | None:
        """Return a signal as recorded. If it wasn't but is a source's, compute it. Otherwise return None."""
        if signal in self.result:
            return self.values(signal)
        if signal not in self._source_values:
            self._source_values[signal] = self._computed(signal)
        return self._source_values[signal]

    def _computed(self, signal: str) -> Array | None:
        """Run a source by itself, and return its values. Return None if that can't be done quickly."""
        network, name, steps = self.network, owner_of(signal), self.result.steps
        if network.blocks[name].inputs or takes_noise(network.blocks[name]):
            return None
        alone = network.without(network.blocks.keys() - {name})
        if steps > min(alone.last_steps(), default=steps):
            return None
        try:
            step = compile_step(alone, RunSettings(0, 0), steps)
            (values,), rows = step.run(steps, [signal], lambda _: None)
        except TraceError:
            return None
        return _columns(values[:rows]) if rows > steps else None

    def _feeds(self, name: str, signal: str) -> bool:
        return name in self.network.upstream([owner_of(signal)])

    def _before_sensors(self, signal: str) -> str:
        """Return the signal that a sensor measures, or `signal` itself if no sensor gives it."""
        name = owner_of(signal)
        sources = list(self.network.sources[name].values())
        if isinstance(self.network.blocks[name], Imprecise) and len(sources) == 1:
            return sources[0] if self.network.shape(sources[0]) == self.network.shape(signal) else signal
        return signal


def jumps_of(values: Array) -> Array:
    """Return the steps at which any column changes by over 5 % of its range, and then stays as it is."""
    changes = np.abs(np.diff(values, axis=0, append=values[-1:]))
    is_jump = (changes[:-1] > 0.05 * np.ptp(values, axis=0)) & (changes[1:] < 0.1 * changes[:-1])
    return np.asarray(np.flatnonzero(is_jump.any(axis=1)) + 1)


def element_name(signal: str, column: int, values: Array) -> str:
    """Return the name of one column of a signal's values, which is the signal's if it has no other."""
    return signal if values.shape[1] == 1 else f"{signal}[{column}]"


def percent(share: float) -> str:
    """Return a share as a percentage, with two significant digits."""
    return f"{float(f'{100 * share:.2g}'):g} %" if share >= 1e-4 else "under 0.01 %"


def _columns(values: Array) -> Array:
    return values.reshape(len(values), -1)
