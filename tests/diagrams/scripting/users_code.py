"""A script with blocks of its own, in many styles. `BLOCKS` each take and give one number."""

import functools
import math
import operator
from collections import namedtuple
from dataclasses import dataclass, field
from enum import Enum
from typing import ClassVar, NamedTuple

import bdsim
import numpy as np
import scipy.special
from numpy import tanh as squash

from hotloop.blocks import Block, Function, Kind, Port, TransferFunction

K = np.array([0.5, 1 / 3])
TABLE = {"low": 0.1, "high": (2, np.float32(0.7))}
loop, Diagram, Gain, max = 1.5, 2.5, 3.5, 4.5  # names that a generated script wants too


def commented(u: np.ndarray, offset: float = 0.25) -> np.ndarray:
    """Two lines
    of docstring."""
    # a comment to keep
    return K[1] * u + offset + TABLE["high"][1]


def clashing(u):
    return loop * u + Diagram + Gain + max + min(1, 2)


def even(u, n=3):
    return u if n == 0 else odd(u, n - 1) + 1


def odd(u, n):
    return -u if n == 0 else 2 * even(u, n - 1)


def scaled(factor):
    def scale(u):
        text = """two
        lines"""
        return factor * u + len(text) + sum(factor * i for i in range(3))

    return scale


def doubled(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return 2 * function(*arguments)

    return wrapper


@doubled
def decorated(u):
    return u + math.pi


def with_attribute(u):
    return with_attribute.level * u


with_attribute.level = 0.3


def affine(a, u, *, b=K[0]):
    return a * u + b


class Mode(Enum):
    SOFT = 1
    HARD = 2


class Limits(NamedTuple):
    low: float
    high: float = 0.4

    def width(self):
        return self.high - self.low


Pair = namedtuple("Pair", "first second")
PAIR = Pair(1.0, 2.0)


@dataclass(frozen=True)
class Saturation:
    limits: Limits
    mode: Mode = Mode.SOFT
    extra: list = field(default_factory=list)
    unit: ClassVar[float] = 2.0

    def __call__(self, u):
        return np.clip(u, *self.limits) * self.mode.value * self.unit + self.limits.width() + PAIR.second


@dataclass
class Halving:
    gain: float

    def __post_init__(self):
        self.gain /= 2  # so that its attributes aren't its arguments

    def apply(self, u):
        return self.gain * u


class Lag(Block):
    """A "lag"."""

    inputs = {"u": Port(Kind.ANY, 1, r"\xi", ["in"])}
    outputs = {"x": Port(Kind.STATE, 1)}

    def __init__(self, pole, x0=0.0):
        self.pole, self.__first = pole, x0

    def initial_state(self):
        return {"x": self.__first * np.ones(1)}

    def state_equation(self, x, u):
        return self.pole.sum() * x + self.__shaped(u)

    @staticmethod
    def __shaped(u):
        return squash(u)

    def __repr__(self):
        return "Lag"


def lag_class(extra):
    class Local(Lag):
        bonus = 2 * extra

        @property
        def total(self):
            return self.bonus + extra

        @functools.cached_property
        def formula(self):
            return ["x"]

        def state_equation(self, x, u):
            return super().state_equation(x, u) + self.total + Local.bonus

    return Local


class Stock(bdsim.FunctionBlock):
    nin = nout = 1

    def __init__(self, slope=1.0, **options):
        super().__init__(**options)
        self.twice = 2 * slope

    def output(self, t, u, x):
        return [self.twice * u[0]]


def nested_subclass():
    class Bare(TransferFunction):
        pass

    return Bare


first, second, third = (lambda u: u + 1), (lambda u: u - 1), (lambda u: u + 2)
BLOCKS = {
    "commented": Function(commented),
    "clashing": Function(clashing),
    "recursive": Function(even),
    "closure": Function(scaled(2.0)),
    "same closure": Function(scaled(K[1])),
    "decorated": Function(decorated),
    "attribute": Function(with_attribute),
    "partial": Function(functools.partial(affine, 3.0, b=K[:1])),
    "default": Function(functools.partial(affine, 3.0)),
    "operator": Function(functools.partial(operator.mul, 3), 1),
    "ufunc": Function(np.sin),
    "scipy": Function(lambda u: scipy.special.erf(u)),
    "scipy's ufunc": Function(scipy.special.expit),
    "second": Function(second),
    "first": Function(first),
    "third": Function(third),
    "first again": Function(first),
    **{f"loop variable {k}": Function(lambda u, k=k / 3: k * u) for k in range(2)},
    "curried": Function((lambda a: lambda u: a * u)(0.7)),
    "two lines": Function(
        lambda u: (
            u  # a comment
            + 3
        )
    ),
    "instance": Function(Saturation(Limits(-0.2), Mode.HARD)),
    "method": Function(Halving(3.0).apply),
    "library object": Function(np.poly1d([1, 2, 3])),
    "block": Lag(K, x0=0.3),
    "local class": lag_class(0.1)(K),
    "local class again": lag_class(0.2)(K),
    "no methods": nested_subclass()([1], [1, 2]),
    "stock": Stock(3.0),
    "stock function": bdsim.blocks.Function(scaled(5)),
}
