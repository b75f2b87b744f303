"""The blocks that can be put on a wire."""

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from hotloop.blocks import Actuator, Block, Delay, Gain, Sensor

from ..wiring.diagram import Diagram, opened


class Insert(NamedTuple):
    """A block, with the one number that is asked for."""

    title: str
    asked: str
    unit: str
    usual: Callable[[float], float]  # for a sample time
    build: Callable[[float, float], Block]  # from the number and the sample time


def _delay(milliseconds: float, dt: float) -> Delay:
    steps = milliseconds / (1000 * dt)
    if not math.isclose(steps, round(steps), rel_tol=1e-5):
        raise ValueError(
            f"a delay must be a whole number of steps of {1000 * dt:g} ms, found {milliseconds:g} ms"
        )
    return Delay(round(steps))


INSERTS = {
    "delay": Insert("Delay", "dead time", "ms", lambda dt: 2000 * dt, _delay),
    "actuator": Insert("Actuator", "lag", "ms", lambda dt: 2000 * dt, lambda ms, _: Actuator(lag=ms / 1000)),
    "sensor": Insert("Sensor", "noise", "RMS", lambda _: 0.001, lambda noise, _: Sensor(noise=noise)),
    "gain": Insert("Gain", "factor", "×", lambda _: 0.5, lambda factor, _: Gain(factor)),
}


def sample_time_at(loop: Diagram, port: str) -> float:
    """Of a block that is inserted at a port."""
    places = opened(loop).places
    if (place := places.get(port.rpartition(".")[0])) is None:
        raise ValueError(f"there is no wire at {port!r}")
    return loop.dt * (places[place.holders[-1]].every if place.holders else 1)


def inserted(loop: Diagram, kind: str, on: str, number: float) -> tuple[Diagram, str]:
    """The loop with a block on a wire, and that block's path."""
    if kind not in INSERTS:
        raise ValueError(f"expected one of {', '.join(INSERTS)} to insert, found {kind!r}")
    block = INSERTS[kind].build(number, sample_time_at(loop, on))
    places = opened(loop).places
    prefix = "".join(f"{holder}/" for holder in places[on.rpartition(".")[0]].holders[-1:])
    paths = (f"{prefix}{kind}{index if index > 1 else ''}" for index in count(1))
    path = next(each for each in paths if each not in places)
    return loop.insert(path, block, on=on), path
