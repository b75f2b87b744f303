"""Edits to a loop's structure: inserting a block on a wire, and swapping a block for another.

The swaps that the page offers are found by trial. Each candidate, from hotloop or from the user's namespace,
is built and put in the block's place. It is offered if it does the same job and the loop still passes its
checks.
"""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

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
    Port,
    Samples,
    Sensor,
    TunerBlock,
    with_operating_point,
)
from hotloop.blocks.core.construction import constructor_parameters
from hotloop.blocks.core.declarations import HasNominal, declarations_of
from hotloop.blocks.dead_time import input_delay_of
from hotloop.blocks.numerics.linear import continuous_form

from ..network import owner_of
from ..wiring import Diagram, default_steps, flat_view
from .background import Checkpoint

Namespace = Mapping[str, object]
Replacement = Block | type[TunerBlock]  # `Diagram.replace` builds a tuner from its class
_OUR_CLASSES = [each for name in blocks.__all__ if isinstance(each := getattr(blocks, name), type)]
# Block and TunerBlock are base classes, a Delay is inserted instead, and Samples needs its own data.
_NEVER_OFFERED = (Block, TunerBlock, Delay, Samples)


class Insert(NamedTuple):
    """A kind of block that can be inserted on a wire. The page asks the user for one number to build it."""

    title: str
    asked: str  # what the number means
    unit: str
    usual: Callable[[float], float]  # gives the default number for a sample time
    build: Callable[[float, float], Block]  # takes the number and the sample time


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
    """Return the sample time of a block inserted at this port, which is that of the enclosing subsystem."""
    places = flat_view(loop).places
    place = places.get(owner_of(port))
    if place is None:
        raise ValueError(f"there is no wire at {port!r}")
    return loop.dt * (places[place.parents[-1]].every if place.parents else 1)


def insert_block(loop: Diagram, kind: str, on: str, number: float) -> tuple[Diagram, str]:
    """Return a copy of the loop with a new block on the wire at port `on`, and the path of that block."""
    if kind not in INSERTS:
        raise ValueError(f"expected one of {', '.join(INSERTS)} to insert, found {kind!r}")
    block = INSERTS[kind].build(number, sample_time_at(loop, on))
    if kind == "gain" and (trim := loop.signals.get(on, Port()).trim):  # as in `margins`
        block = with_operating_point(block, {"u": trim, "y": trim})
    places = flat_view(loop).places
    prefix = "".join(f"{parent}/" for parent in places[owner_of(on)].parents[-1:])
    paths = (f"{prefix}{kind}{index if index > 1 else ''}" for index in count(1))
    path = next(each for each in paths if each not in places)
    return loop.insert(path, block, on=on), path


def swap_options(loop: Diagram, name: str, namespace: Namespace, checkpoint: Checkpoint) -> list[str]:
    """Return the names of the blocks, ours and the user's, that can replace the named block."""
    found = []
    for choice, make in _candidates(loop, name, namespace).items():
        checkpoint()
        try:
            _replace_checked(loop, name, make())
        except Exception:  # it can't be built from this block's arguments, or it doesn't fit
            continue
        found.append(choice)
    return found


def swap_block(loop: Diagram, name: str, choice: str, namespace: Namespace) -> Diagram:
    """Return a copy of the loop with the named block replaced by `choice`, a name from `swap_options`."""
    make = _candidates(loop, name, namespace).get(choice)
    if make is None:
        raise ValueError(f"there is no block {choice!r} to take the place of {name!r}")
    return _replace_checked(loop, name, make())


def _replace_checked(loop: Diagram, name: str, block: Replacement) -> Diagram:
    """Return a copy of the loop in which `block` replaces the block at `name`.

    Raise if `_does_the_job` is False for the two blocks, or if the copy fails `Diagram.check`.
    """
    if isinstance(block, Block) and not _does_the_job(block, loop[name]):
        raise ValueError(f"{type(block).__name__} doesn't do the job of {name!r}")
    new = loop.replace(name, block)
    new.check()
    return new


def _output_kinds(block: Block) -> set[Kind]:
    """Return the kinds of signal that a block outputs, leaving out untyped and internal ones."""
    return {port.kind for port in block.outputs.values()} - {Kind.ANY, Kind.INTERNAL}


def _does_the_job(new: Block, old: Block) -> bool:
    """Return True if `new` is a plausible replacement for `old`.

    The wiring checks aren't enough. An untyped block, such as a delay, passes them even in a plant's place.
    So the two blocks must share a kind of output. Failing that, they must have equally many inputs, and `old`
    must be a source or have no typed output.
    """
    if _output_kinds(new) & _output_kinds(old):
        return True
    return len(new.inputs) == len(old.inputs) and (not old.inputs or not _output_kinds(old))


def _candidates(loop: Diagram, name: str, namespace: Namespace) -> dict[str, Callable[[], Replacement]]:
    """Return a function that builds each possible replacement, by the name that the page shows.

    A user's block hides a class of ours that has the same name.
    """
    old = loop[name]
    found: dict[str, Callable[[], Replacement]] = {}
    for key, value in [*_users_blocks(namespace), *((cls.__name__, cls) for cls in _OUR_CLASSES)]:
        if isinstance(value, Block):
            found.setdefault(key, partial(_itself, value))
        elif (
            isinstance(value, type) and issubclass(value, Block) and value not in (type(old), *_NEVER_OFFERED)
        ):
            are_tuners = isinstance(old, TunerBlock) and issubclass(value, TunerBlock)
            found.setdefault(key, partial(_itself, value) if are_tuners else partial(_build_like, old, value))
    if isinstance(old, HasNominal) and isinstance(old.nominal, Block):
        found[type(old.nominal).__name__] = partial(_discrete_equivalent, old)
    if type(old) is Plant:
        found["ContinuousPlant"] = partial(_continuous_equivalent, old)
    if (
        Kind.STATE in _output_kinds(old)
        and not declarations_of(old).keeps_kind
        and not isinstance(old, ChangingPlant)
    ):
        found["ChangingPlant"] = partial(ChangingPlant, old, old, at=default_steps(loop) * loop.dt / 2)
    return found


def _users_blocks(namespace: Namespace) -> Iterator[tuple[str, object]]:
    """Yield (name, value) for the user's blocks and block classes, and for classes in imported modules."""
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


def _itself(replacement: Any) -> Any:
    return replacement


def _build_like(old: Block, cls: type[Block]) -> Block:
    """Return an instance of `cls`, built with some of the arguments of `old`.

    It gets the arguments of the two classes' nearest common base, and those that `cls` requires. It gets none
    if just one of the two is a `ContinuousPlant`. One of hotloop's own classes also gets none, unless `old`
    is a source.
    """
    parameters = constructor_parameters(cls)
    shared: set[str] = set()
    # Our own plants share no arguments by name, because A or f is continuous in one and discrete in another.
    if not old.inputs or not _is_ours(cls):
        base = next(each for each in type(old).__mro__ if issubclass(cls, each))
        shared = set(constructor_parameters(base))
        if isinstance(old, ContinuousPlant) == issubclass(cls, ContinuousPlant):
            shared |= {name for name, each in parameters.items() if each.default is inspect.Parameter.empty}
        else:
            shared = set()
    arguments = {key: value for key, value in old.arguments.items() if key in shared and key in parameters}
    return cls(**arguments)


def _discrete_equivalent(plant: HasNominal) -> Block:
    """Return a plant's `nominal` plant, with the plant's dead time."""
    nominal: Block = plant.nominal
    delay = input_delay_of(plant)
    return nominal if delay is None else nominal.with_arguments(delay=delay)


def _continuous_equivalent(plant: Plant) -> ContinuousPlant:
    """Return the continuous plant whose zero-order hold has this plant's matrices.

    In the new plant the basis acts between samples too. Raise ValueError if A has a real eigenvalue that is
    zero or negative, because the matrix logarithm may then not be real.
    """
    inputs = {"B": plant.B, "B_r": plant.B_r, "B_d": plant.B_d}
    given = {name: matrix for name, matrix in inputs.items() if matrix is not None}
    A, held = continuous_form(plant.A, np.hstack(list(given.values())), plant.dt)
    ends = np.cumsum([matrix.shape[1] for matrix in given.values()])
    arguments: dict[str, Any] = {name: value for name, value in plant.arguments.items() if name != "dt"}
    arguments.update(zip(given, np.hsplit(held, ends[:-1]), strict=True), A=A)
    return ContinuousPlant(**arguments)
