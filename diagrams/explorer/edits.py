"""The blocks that can be put on a wire."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import logm

from hotloop import blocks
from hotloop.blocks import (
    Actuator,
    Block,
    ChangingPlant,
    ContinuousPlant,
    Delay,
    Gain,
    Kind,
    Plant,
    Samples,
    Sensor,
    TunerBlock,
)
from hotloop.blocks.core.construction import constructor_parameters
from hotloop.blocks.core.declarations import HasNominal, declarations_of

from ..wiring.diagram import Diagram, opened
from ..wiring.horizon import usual_steps
from .background import Checkpoint

Namespace = Mapping[str, object]
_OURS = [each for name in blocks.__all__ if isinstance(each := getattr(blocks, name), type)]
_NEVER = (Block, TunerBlock, Delay, Samples)  # two do nothing, one is inserted, and one needs its own data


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


def fitting(loop: Diagram, name: str, namespace: Namespace, checkpoint: Checkpoint) -> list[str]:
    """The names of our blocks and the user's that leave a loop ready to run."""
    found = []
    for choice, make in _candidates(loop, name, namespace).items():
        checkpoint()
        try:
            _with(loop, name, make())
        except Exception:  # it can't be built from this block's arguments, or it doesn't fit
            continue
        found.append(choice)
    return found


def swapped(loop: Diagram, name: str, choice: str, namespace: Namespace) -> Diagram:
    """The loop with one of those in the block's place."""
    if (make := _candidates(loop, name, namespace).get(choice)) is None:
        raise ValueError(f"there is no block {choice!r} to take the place of {name!r}")
    return _with(loop, name, make())


def _with(loop: Diagram, name: str, block: Block) -> Diagram:
    if not _does_the_job(block, loop[name]):
        raise ValueError(f"{type(block).__name__} doesn't do the job of {name!r}")
    new = loop.replace(name, block)
    new.check()
    return new


def _gives(block: Block) -> set[Kind]:
    return {port.kind for port in block.outputs.values()} - {Kind.ANY, Kind.INTERNAL}


def _does_the_job(new: Block, old: Block) -> bool:
    """An untyped block fits almost anywhere, but a delay is no plant."""
    if _gives(new) & _gives(old):
        return True
    return len(new.inputs) == len(old.inputs) and (not old.inputs or not _gives(old))


def _candidates(loop: Diagram, name: str, namespace: Namespace) -> dict[str, Callable[[], Block]]:
    old = loop[name]
    found: dict[str, Callable[[], Block]] = {}
    for key, value in [*_users(namespace), *((cls.__name__, cls) for cls in _OURS)]:
        if isinstance(value, Block):
            found.setdefault(key, partial(_itself, value))
        elif isinstance(value, type) and issubclass(value, Block) and value not in (type(old), *_NEVER):
            found.setdefault(key, partial(_in_place_of, old, value))
    if isinstance(old, HasNominal) and isinstance(old.nominal, Block):
        found[type(old.nominal).__name__] = partial(_itself, old.nominal)
    if type(old) is Plant:
        found["ContinuousPlant"] = partial(_continuous, old)
    if (
        Kind.STATE in _gives(old)
        and not declarations_of(old).keeps_kind
        and not isinstance(old, ChangingPlant)
    ):
        found["ChangingPlant"] = partial(ChangingPlant, old, old, at=usual_steps(loop) * loop.dt / 2)
    return found


def _users(namespace: Namespace) -> Iterator[tuple[str, object]]:
    """What the user has named, and the classes of the modules among that."""
    for key, value in list(namespace.items()):
        if isinstance(value, ModuleType):
            defined = list(vars(value).items())
            yield from ((f"{key}.{name}", each) for name, each in defined if _is_users_class(each))
        elif not key.startswith("_") and (isinstance(value, Block) or _is_users_class(value)):
            yield key, value


def _is_users_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Block) and not _is_ours(value)


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("hotloop.")


def _itself(block: Block) -> Block:
    return block


def _in_place_of(old: Block, cls: type[Block]) -> Block:
    """Built with those of a block's arguments that mean the same to another class."""
    parameters = constructor_parameters(cls)
    shared: set[str] = set()
    # One plant's A and f may be continuous and another's discrete, so ours don't share by name.
    if isinstance(old, TunerBlock) or not old.inputs or not _is_ours(cls):
        base = next(each for each in type(old).__mro__ if issubclass(cls, each))
        shared = set(constructor_parameters(base))
        if isinstance(old, ContinuousPlant) == issubclass(cls, ContinuousPlant):
            shared |= {name for name, each in parameters.items() if each.default is inspect.Parameter.empty}
        else:
            shared = set()
    arguments = {key: value for key, value in old.arguments.items() if key in shared and key in parameters}
    if isinstance(old, TunerBlock) and "modifications" in arguments:
        arguments["modifications"] = old.modifications  # as an argument, it may be None or only some of them
    return cls(**arguments)


def _continuous(plant: Plant) -> ContinuousPlant:
    """The plant whose zero-order hold has these matrices, so that its basis acts between steps too."""
    inputs = {"B": plant.B, "B_r": plant.B_r, "B_d": plant.B_d}
    given = {name: matrix for name, matrix in inputs.items() if matrix is not None}
    top = np.hstack([plant.A, *given.values()])
    n, width = top.shape
    if any(value.real <= 0 and value.imag == 0 for value in np.linalg.eigvals(plant.A)):
        raise ValueError("no continuous plant has these samples")
    rates = np.real(logm(np.vstack([top, np.eye(width)[n:]])))[:n] / plant.dt
    ends = np.cumsum([n, *(matrix.shape[1] for matrix in given.values())])
    arguments: dict[str, Any] = {name: value for name, value in plant.arguments.items() if name != "dt"}
    arguments.update(zip(["A", *given], np.hsplit(rates, ends[:-1]), strict=True))
    return ContinuousPlant(**arguments)
