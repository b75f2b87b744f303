"""The warning for a study that varies the truth and the controller's belief together.

A hedged actuator is both the hardware and the controller's model of it. A study that varies its delay or lag
therefore tells the controller each trial's true value, and finds the loop more robust than it is.
"""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import takewhile

from hotloop.blocks import Kind

from ...network import (
    Network,
    control_into,
    controls_behind,
    loops_of,
    owner_of,
    parse_key,
    plants_in,
    ports_of_kind,
)

# Inside `as_one_study`, the warnings that have been given so far.
_given: ContextVar[list[str] | None] = ContextVar("given", default=None)


@contextmanager
def as_one_study() -> Iterator[None]:
    """Let all the studies in a `with` block, or in a function that this decorates, warn only once."""
    outer = _given.get()
    token = _given.set([] if outer is None else outer)
    try:
        yield
    finally:
        _given.reset(token)


def warn_of_varied_beliefs(network: Network, keys: Iterable[str]) -> None:
    """Warn the caller of a study if any of `keys` is a delay or a lag that the controller also reads."""
    plants = {}
    for key in keys:
        with suppress(LookupError, TypeError, ValueError):  # the study reports a faulty key
            name, path = parse_key(network.blocks, key)
            if path[0] in ("delay", "lag") and (plant := _plant_modelled_by(network, name)) is not None:
                plants[key] = plant
    given = _given.get()
    if not plants or given:
        return
    plant = next(iter(plants.values()))
    message = (
        f"varying {' and '.join(map(repr, plants))} also tells the controller each trial's true value, since "
        "it reads that actuator as its model. The study will flatter the loop. To change the truth alone, "
        f"vary '{plant}.delay', which adds to the actuator's delay. For a lag, or a plant that takes no "
        f"delay=, insert an Actuator on='{plant}.{_control_port(network, plant)}' and vary that"
    )
    if given is not None:
        given.append(message)
    warnings.warn(message, stacklevel=_level_of_caller())


def _level_of_caller() -> int:
    """Return the `stacklevel` that blames the user's call, through however many studies it has passed."""
    frames = traceback.walk_stack(sys._getframe(1))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames)
    return 1 + len(list(takewhile(lambda package: package in ("hotloop", "contextlib"), packages)))


def _plant_modelled_by(network: Network, name: str) -> str | None:
    """Return the plant that an actuator drives, if the controller reads that actuator too, or else None.

    It does if an output of the actuator comes back to its input without passing through a plant.
    """
    if not ports_of_kind(network.blocks[name], "output", Kind.SHORTFALL):
        return None
    plants = dict.fromkeys([*(loop.plant for loop in loops_of(network)), *plants_in(network)])
    if name not in network.upstream(map(owner_of, network.sources[name].values()), stop_at=plants):
        return None
    for plant in plants:
        behind = map(owner_of, controls_behind(network, control_into(network, plant)))
        if name in takewhile(lambda each: each not in plants, behind):
            return plant
    return None


def _control_port(network: Network, plant: str) -> str:
    control = control_into(network, plant)
    return next(port for port, source in network.sources[plant].items() if source == control)
