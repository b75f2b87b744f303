"""Recognising a supervisor's signals among those of a result, and the signals that they supersede.

A result holds no blocks and no wires, and may have come from a file. So a supervisor is recognised by the
names and kinds of its ports, whatever its own name in the diagram.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from hotloop.blocks import Kind, Port

from ..network import End, owner_of, split_element

TRUST_AXIS = (-0.05, 1.05)  # wider than 0 to 1, so that the frame doesn't hide a trust of 0 or 1


def is_trust(name: str, ports: Mapping[str, Port]) -> bool:
    """Return True if `name`, less any index, is in `ports`, its port is "trust", and its kind is `INTERNAL`.

    That is a supervisor's trust, or an element of it.
    """
    return _is_output(split_element(name)[0], "trust", Kind.INTERNAL, ports)


def is_unexplained(name: str, ports: Mapping[str, Port]) -> bool:
    """Return True if `name` is in `ports`, its port is "unexplained", and its kind is `PREDICTION_ERROR`.

    That is a supervisor's output: the part of the prediction error from which its tuner learns.
    """
    return _is_output(name, "unexplained", Kind.PREDICTION_ERROR, ports)


def proposals(ports: Mapping[str, Port]) -> dict[str, str]:
    """Return a map from each supervised tuner's estimates to the estimates that its supervisor passes on.

    Both are signal names. Without wires, a supervisor is paired with the nearest estimates of the right
    shape.
    """
    marks = [name for name in ports if is_trust(name, ports) or is_unexplained(name, ports)]
    supervisors = list(dict.fromkeys(map(owner_of, marks)))
    estimates = [
        name
        for name, port in ports.items()
        if port.kind is Kind.PARAMETERS and owner_of(name) not in supervisors
    ]
    found: dict[str, str] = {}
    for supervisor in supervisors:
        used = f"{supervisor}.theta"
        fitting = [
            name
            for name in estimates
            if name not in found and (used not in ports or ports[name].shape == ports[used].shape)
        ]
        if fitting:
            found[_nearest(fitting, supervisor, list(ports))] = used
    return found


def show_full_trust(axes: Axes) -> None:
    """Make a panel reach from no trust to full trust, however little the trust moved."""
    low, high = axes.dataLim.intervaly
    axes.set_ylim(np.fmin(low, TRUST_AXIS[0]), np.fmax(high, TRUST_AXIS[1]))
    if low >= 0 and high <= 1:
        axes.set_yticks([0, 0.5, 1])


def _is_output(name: str, port: str, kind: Kind, ports: Mapping[str, Port]) -> bool:
    return End.parse(name).port == port and name in ports and ports[name].kind is kind


def _nearest(signals: list[str], block: str, order: list[str]) -> str:
    """Return the signal that shares the most subsystems with a block. Ties go to the nearest in `order`."""
    place = next(index for index, name in enumerate(order) if owner_of(name) == block)

    def distance(signal: str) -> tuple[int, bool, int]:
        shared = sum(signal.startswith(block[: end + 1]) for end, mark in enumerate(block) if mark == "/")
        offset = order.index(signal) - place
        return -shared, offset > 0, abs(offset)  # a tuner is added before its supervisor

    return min(signals, key=distance)
