"""What each scope shows. They open on the true state against the reference, the control and any trust."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Kind
from hotloop.blocks.core.symbolic import Array

from ..results.result import Result
from ..results.supervision import is_trust
from ..wiring.derived import element_names
from ..wiring.diagram import network_of
from ..wiring.network import owner_of
from .runs import Run

MAX_SCOPES = 24
_MOST_APART = 4  # scopes for the elements of one response; the last takes the rest
_MOST_CURVES = 24


class Curve(NamedTuple):
    """One element of a signal, or of the reference that it should follow."""

    label: str
    values: Array
    element: int
    is_reference: bool = False


class Scope(NamedTuple):
    """One pair of axes."""

    key: str
    signal: str
    title: str
    curves: list[Curve]


class Comparison(NamedTuple):
    """A signal beside what it should have been."""

    actual: Array
    wanted: Array
    wanted_name: str
    excused: float = 0.0  # how far behind it may be: no signal keeps up with a command


def comparisons(run: Run) -> dict[str, Comparison]:
    """Each adaptive loop's response, and whatever a summing point takes from a command, by signal."""
    result, network = run.result, network_of(run.loop)
    found = {}
    for name, block in network.blocks.items():
        if sorted(block.signs) == ["+", "-"]:
            fed = dict(zip(block.signs, (network.sources[name][port] for port in block.inputs), strict=True))
            is_command = name not in network.upstream([owner_of(fed["+"])]) and (
                not network.sources[owner_of(fed["+"])] or name in network.upstream([owner_of(fed["-"])])
            )
            if is_command and result[fed["+"]].shape == result[fed["-"]].shape:
                actual, command = _rows(result[fed["-"]]), _rows(result[fed["+"]])
                travel = float(np.ptp(command)) if command.size else 0.0
                found[fed["-"]] = Comparison(actual, command, fed["+"], travel)
    for response in result.responses.values():
        found[response.signal] = Comparison(response.actual, response.ideal, "reference")
    return found


def first_signals(run: Run) -> list[str]:
    """What the scopes show unasked."""
    network = network_of(run.loop)
    controls = [
        f"{name}.{port}"
        for name, block in network.blocks.items()
        for port in block.outputs
        if network.signals[f"{name}.{port}"].kind is Kind.CONTROL
        and all(network.signals[source].kind is not Kind.CONTROL for source in network.sources[name].values())
    ]
    trusts = [name for name in run.result if is_trust(name, run.result.ports)]
    if compared := comparisons(run):
        return [*compared, *controls, *trusts]
    states = [name for name, port in run.result.ports.items() if port.kind in (Kind.STATE, Kind.OUTPUT)]
    return [*states, *controls] or list(run.result)[-3:]


def scopes_of(run: Run, signals: Sequence[str]) -> list[Scope]:
    """For those of some signals that the run has."""
    result, compared = run.result, comparisons(run)
    scopes = []
    for signal in dict.fromkeys(result.aliases.get(name, name) for name in signals):
        if signal in compared:
            scopes += _apart(signal, compared[signal], _labels(result, signal))
        elif signal in result:
            scopes.append(_together(signal, result))
    return scopes


def _apart(signal: str, comparison: Comparison, labels: list[str]) -> list[Scope]:
    size = comparison.actual.shape[1]
    scopes = []
    for first in range(min(size, _MOST_APART)):
        elements = range(first, size if first == _MOST_APART - 1 else first + 1)[: _MOST_CURVES // 2]
        curves = []
        for index in elements:
            label = signal if len(elements) == 1 and labels[index] != signal else labels[index]
            curves.append(Curve(label, comparison.actual[:, index], index - first))
            curves.append(Curve(comparison.wanted_name, comparison.wanted[:, index], index - first, True))
        title = labels[first] if len(elements) == 1 else f"{labels[first]} … {labels[elements[-1]]}"
        scopes.append(Scope(f"{signal}[{first}]", signal, title, curves))
    return scopes


def _together(signal: str, result: Result) -> Scope:
    values, labels, kind = _rows(result[signal]), _labels(result, signal), result.ports[signal].kind
    meaning = "" if kind in (Kind.ANY, Kind.INTERNAL) else kind.value
    if is_trust(signal, result.ports):
        meaning = "trust"
    if len(labels) == 1:
        title = labels[0] if labels[0] != signal else meaning or signal
        return Scope(signal, signal, title, [Curve(signal, values[:, 0], 0)])
    title = f"{meaning}: {signal}" if meaning else signal
    if len(labels) > _MOST_CURVES:
        title += f", first {_MOST_CURVES} of {len(labels)}"
    curves = [Curve(label.removeprefix(signal), values[:, i], i) for i, label in enumerate(labels)]
    return Scope(signal, signal, title, curves[:_MOST_CURVES])


def _labels(result: Result, signal: str) -> list[str]:
    port, shape = result.ports[signal], result[signal].shape[1:]
    if port.labels:
        return list(port.labels)
    return [signal] if np.prod(shape) == 1 else element_names(signal, shape)


def _rows(values: Array) -> Array:
    return values.reshape(len(values), int(np.prod(values.shape[1:])))
