"""The signals of a run on a rig: the commands before it, and the `Result` after."""

from collections.abc import Iterable, Mapping

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.symbolic import Array, as_signal

from ..results.result import Response, Result
from ..support.resources import progress_bar, require_memory
from ..wiring.derived import Comparison, with_derived
from ..wiring.network import Network, label, owner_of
from ..wiring.wires import WiringError
from .controller import Controller


class RigRecord:
    """Every signal that the controller takes or computes. `hedging` is whether the rig may add a hedge."""

    def __init__(self, controller: Controller, steps: int, hedging: bool) -> None:
        self._controller, self._cut, self._hedging = controller, controller.cut, hedging
        width = sum(map(controller.size, controller.own_signals))
        require_memory(8 * (steps + 1) * 2 * width, "Run fewer steps, or drive a Stepper yourself.")
        self._table, self.rows = np.empty((steps + 1, width)), 0
        self.commands = self._commands(steps)

    def add(self, row: Array) -> None:
        """One step's signals, end to end."""
        self._table[self.rows] = row
        self.rows += 1

    def result(self, overruns: Iterable[int]) -> Result:
        """Of the steps so far."""
        controller, whole, columns, start = self._controller, self._cut.whole, {}, 0
        for name in controller.own_signals:
            part = self._table[: self.rows, start : (start := start + controller.size(name))]
            columns[name] = part.reshape(self.rows, *controller.shape(name)).copy()
        signals = {name: columns[name] for name in whole.signals if name in columns}
        derived = with_derived(whole, [], judged=True)
        responses = {}
        for name, comparison in derived.comparisons.items():
            if (response := self._response(derived.network, derived.twins, comparison, signals)) is not None:
                responses[name] = response
        aliases = {alias: signal for alias, signal in whole.aliases.items() if signal in signals}
        result = Result(signals, whole.signals, whole.dt, self.rows - 1, responses, aliases)
        result.overruns = tuple(overruns)
        return result

    def _commands(self, steps: int) -> Array:
        whole = self._cut.whole
        sources = whole.upstream(map(owner_of, self._cut.r))
        if fed_back := [name for name in sources if name in map(owner_of, self._cut.x)]:
            raise WiringError(
                f"the command depends on {label(fed_back[0], whole.blocks[fed_back[0]])}, which the rig "
                "stands in for. Name the block where it begins with command="
            )
        network = _only(whole, sources)
        if obstacle := network.obstacle("why_not_stepped", "stepped"):
            raise WiringError(obstacle)
        evaluator = network.started().evaluator()
        states, commands = evaluator.initial, np.empty((steps + 1, self._controller.size("r")))
        with progress_bar(steps + 1, "preparing the command") as progress, np.errstate(all="ignore"):
            for k in range(steps + 1):
                signals, states = evaluator.step(states, k)
                commands[k] = np.concatenate([signals[name] for name in self._cut.r], axis=None)
                progress()
        for k in np.flatnonzero(~np.isfinite(commands).all(axis=1))[:1]:
            raise ValueError(f"the command isn't finite at step {k}")
        return commands

    def _response(
        self, network: Network, twins: Mapping[str, str], comparison: Comparison, signals: Values
    ) -> Response | None:
        """What was measured, beside the reference model as it would have run with no hedge."""
        twin, _, port = comparison.reference.rpartition(".")
        model = next((name for name, each in twins.items() if each == twin), twin)
        # Where a sensor is a part of the rig, its reading is the truest that there is.
        fitting = [
            s
            for s in (comparison.actual, *self._cut.x)
            if s in signals and signals[s].shape[1:] == (len(comparison.C),)
        ]
        if not fitting or model not in self._controller.blocks:
            return None
        ideal = signals[f"{model}.{port}"]
        if self._hedging or twin != model:
            ideal = _replayed(network, comparison.reference, ideal, signals)
        rows = np.arange(self.rows) // comparison.every * comparison.every
        return Response(comparison.plant, fitting[0], signals[fitting[0]][rows], ideal[rows] @ comparison.C.T)


def _replayed(network: Network, reference: str, hedged: Array, signals: Values) -> Array:
    """A reference model's state under the recorded commands, from where the hedged one started."""
    name, _, port = reference.rpartition(".")
    sources = network.sources[name].values()
    constants = network.upstream(map(owner_of, sources), stop_at=set(map(owner_of, signals)))
    evaluator = _only(network, [*constants, name]).started().evaluator()
    states, ideal = dict(evaluator.initial), np.empty_like(hedged)
    if len(hedged) and port in states.get(name, {}):
        states[name] = states[name] | {port: as_signal(hedged[0].copy())}
    for k in range(len(hedged)):
        step, states = evaluator.step(
            states, k, {each: signals[each][k] for each in sources if each in signals}
        )
        ideal[k] = step[reference]
    return ideal


def _only(network: Network, names: Iterable[str]) -> Network:
    return network.without(network.blocks.keys() - set(names))
