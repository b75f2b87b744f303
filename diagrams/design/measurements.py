"""What `adaptive_loop` measures: some of a larger plant's states, and angles that wrap."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hotloop.blocks import Block, Kind, Unwrap
from hotloop.blocks.core.arguments import non_negative, positive, whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.names import suggestion
from hotloop.blocks.core.symbolic import Array

from ..network import WiringError, ports_of_kind
from ..wiring import Diagram

States = int | str | Iterable[int | str]


def state_indices(states: States, plant: Block) -> list[int]:
    """Return the index of each of `states` in the plant's state. Raise unless each names another state."""
    ports = ports_of_kind(plant, "output", Kind.STATE)
    if len(ports) != 1:
        raise WiringError(f"states= needs a plant with one output of Kind.STATE, found {len(ports)}")
    if isinstance(states, set | frozenset):
        raise TypeError("states must be a list in the order of the model's states, found a set")
    size, labels = plant.shape_of(ports[0])[0], plant.outputs[ports[0]].labels
    indices = []
    for state in [states] if isinstance(states, str) or not isinstance(states, Iterable) else states:
        if not isinstance(state, str):
            indices.append(whole(state, "each of states", -size, size - 1) % size)
        elif labels.count(state) == 1:
            indices.append(labels.index(state))
        else:
            advice = suggestion(state, labels) if labels else "give it labels=, or pass indices"
            raise ValueError(f"states: the plant has no one state labelled {state!r}; {advice}")
    if len(set(indices)) < len(indices):
        raise ValueError(f"states must name each state once, found {states!r}")
    return indices


def described_states(states: States | None, plant: Block, n: int, dt: float) -> list[int] | None:
    """Return the indices of the plant's states that a model with n states describes, or None for all."""
    if states is None:
        return None
    indices = state_indices(states, Diagram(dt).add("plant", plant))
    if len(indices) != n:
        raise ValueError(
            f"states must name one of the plant's states for each of the model's {n}, found {len(indices)}. "
            "Pass the smaller model first, and the larger plant as plant="
        )
    return indices


def with_model_output(plant: Block, C: Array, rows: list[int]) -> Block:
    """Return the plant if it has an output, or else a copy whose output is C times its states at `rows`."""
    if ports_of_kind(plant, "output", Kind.OUTPUT) or "C" not in plant.arguments:
        return plant
    (size,) = plant.shape_of(ports_of_kind(plant, "output", Kind.STATE)[0])
    return plant.with_arguments(C=C @ np.eye(size)[rows])


def with_unwrapping(loop: Diagram, wrap: ArrayLike, track: Array, trim: Array) -> Diagram:
    """Return a copy of a loop from `mrac` with the block "unwrap" after its sensor.

    `trim` is that of the measurement. If an angle has one, its first reading is taken to be near that.
    """
    observer = loop.blocks.get("observer")
    measured = np.eye(len(trim)) if observer is None else getattr(observer, "C", track)
    periods = _periods(wrap, measured, track)
    feeders = {target: source for source, target in loop.wires}
    first_reader = next(loop[name] for name in ("observer", "integrator", "error") if name in loop.blocks)
    source = feeders[f"{first_reader.name}.{next(iter(first_reader.inputs))}"]
    unwrap = Unwrap(periods, near=trim) if trim[periods > 0].any() else Unwrap(periods)
    return loop.insert("unwrap", unwrap, on=source)


def _periods(wrap: Any, measured: Array, track: Array) -> Array:
    """Return the period of each measurement, or zero if it doesn't wrap. One number is for the tracked ones.

    `measured` and `track` are the matrices from the state to the measurements and to the tracked outputs.
    """
    if isinstance(wrap, bool | np.bool_):
        raise TypeError(f"wrap must be the angle's period, such as 2 * np.pi or 360, found {wrap}")
    if np.iterable(wrap):
        periods = non_negative([0.0 if each is None else each for each in wrap], "wrap")
        if len(periods) != len(measured):
            raise ValueError(
                f"wrap must be one period, or a list with a period or None for each of {len(measured)} "
                f"measurement(s), found a list of {len(periods)}"
            )
        return periods
    is_tracked = (measured[:, None] == track).all(axis=2)
    if len(measured) > 1 and not is_tracked.any(axis=0).all():
        example = [wrap, *[None] * (len(measured) - 1)]
        raise ValueError(
            "wrap can't tell which measurement is the angle, since a tracked output isn't one of them. Give "
            f"a period or None for each, as in wrap={example}"
        )
    return np.where(is_tracked.any(axis=1) | (len(measured) == 1), positive(wrap, "wrap"), 0.0)
