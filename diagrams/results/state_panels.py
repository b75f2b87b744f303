"""What the left half of a run's plot shows: the truth first, against what was designed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Kind
from hotloop.blocks.core.symbolic import Array

from ..support.figures import plain
from ..wiring.network import owner_of
from .panels import DESIGNED, MOST_PANELS
from .result import Response, Result

_HEDGED = {"color": "0.55", "ls": ":", "lw": 1}


class Curve(NamedTuple):
    """A signal, or some of its elements."""

    legend: str
    values: Array
    style: dict[str, Any]


class Panel(NamedTuple):
    """One pair of axes."""

    label: str
    curves: list[Curve]


def state_panels(result: Result) -> list[Panel]:
    """A panel for each element of each loop's response, or without one of whatever states were recorded."""
    if result.responses:
        return [panel for response in result.responses.values() for panel in _of_response(result, response)]
    states, references = (_recorded(result, kind) for kind in (Kind.STATE, Kind.REFERENCE_STATE))
    curves = [_curve(result, name, _style(order)) for order, name in enumerate(states)]
    curves += [_curve(result, name, DESIGNED) for name in references]
    labels = next((result.ports[name].labels for name in states if result.ports[name].labels), ())
    return _by_element(curves, "x", labels)


def _of_response(result: Result, response: Response) -> list[Panel]:
    port = result.ports.get(response.signal)
    kind, size = Kind.STATE if port is None else port.kind, response.actual.shape[1]
    alone = len(result.responses) == 1  # or else other signals can't be told to belong to this loop
    references = _recorded(result, Kind.REFERENCE_STATE) if kind is Kind.STATE else []
    unhedged = [name for name in references if np.array_equal(result[name][:, :size], response.ideal)]
    symbol = port.symbol if port is not None and port.symbol else "x"
    curves = [
        Curve(f"${symbol}$ ({plain(owner_of(response.signal))})", response.actual, _style(0)),
        Curve(f"${{{symbol}}}_m$ (designed)", response.ideal, DESIGNED),
    ]
    if alone:
        measured = [
            n for n in _recorded(result, kind) if n != response.signal and result[n].shape[1:] == (size,)
        ]
        curves += [_curve(result, name, _style(order)) for order, name in enumerate(measured, 1)]
        curves += [
            Curve("$x_m$ (hedged)", result[n][:, :size], _HEDGED) for n in references if n not in unhedged
        ]
    if kind is not Kind.OUTPUT:
        return _by_element(curves, "x", () if port is None else port.labels)
    outputs, states = _by_element(curves, "y", ()), []
    for name in _recorded(result, Kind.STATE):
        if name.rpartition(".")[0] == response.plant:
            states += _by_element([_curve(result, name, _style(0))], "x", result.ports[name].labels)
    for place, output in enumerate(outputs):  # an output that is simply a state takes its place
        for state in [
            each for each in states if np.array_equal(each.curves[0].values, output.curves[0].values)
        ][:1]:
            is_named = not state.label.startswith("$x")
            outputs[place] = output._replace(
                label=state.label if is_named else f"{output.label} = {state.label}"
            )
            states = [each for each in states if each is not state]
    return outputs + states


def _curve(result: Result, name: str, style: dict[str, Any]) -> Curve:
    symbol = result.ports[name].symbol
    return Curve(f"${symbol}$ ({plain(owner_of(name))})" if symbol else plain(name), result[name], style)


def _recorded(result: Result, kind: Kind) -> list[str]:
    return [name for name, port in result.ports.items() if port.kind is kind]


def _style(order: int) -> dict[str, Any]:
    return {"color": f"C{order}", "zorder": 2 - order / 99}


def _by_element(curves: list[Curve], symbol: str, labels: Sequence[str]) -> list[Panel]:
    flat = [curve._replace(values=curve.values.reshape(len(curve.values), -1)) for curve in curves]
    size = max((curve.values.shape[1] for curve in flat), default=0)
    panels = []
    for index in range(min(size, MOST_PANELS)):
        end = size if index == MOST_PANELS - 1 else index + 1  # the last panel takes the rest
        label = f"${symbol}_{{{index + 1}}}$"
        if end > index + 1:
            label += f" … ${symbol}_{{{end}}}$"
        elif index < len(labels):
            label = plain(labels[index])
        panels.append(Panel(label, [curve._replace(values=curve.values[:, index:end]) for curve in flat]))
    return panels
