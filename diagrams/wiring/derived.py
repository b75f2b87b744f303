"""Signals that no block gives: one element of another, and the deviation from the designed response."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hotloop.blocks import Block, Constant, Kind, Port, Role
from hotloop.blocks.core.names import UnknownName
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.symbolic import Array

from .network import Network, owner_of
from .parts import Parts, is_observer, loops_of
from .wires import ports_of_kind

DEVIATION = "deviation"
DESIGNED = "designed response of "  # before a deviation's name, what that is measured from


class Comparison(NamedTuple):
    """What a loop is judged by: `actual` against `C` times the state of the unhedged reference model."""

    plant: str
    actual: str
    reference: str
    C: Array
    every: int  # both are taken at the steps where the slower is new, and held between


class Derived(NamedTuple):
    """A network with further blocks, which only watch."""

    network: Network
    signals: dict[str, str]  # for each name that was asked for
    comparisons: dict[str, Comparison]  # by the deviation's name, with the signal of the unhedged model
    twins: dict[str, str]  # the unhedged copy of each hedged reference model


def deviation_name(plant: str | None) -> str:
    """A loop needs its plant's name only if the diagram has several."""
    return DEVIATION if plant is None else f"{DEVIATION}({plant})"


def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """The signal and the index of "tuner.theta[0,2]"."""
    if match := re.fullmatch(r"(.+)\[(\s*-?\d+\s*(?:,\s*-?\d+\s*)*)\]", name):
        return match[1], tuple(map(int, match[2].split(",")))
    return name, ()


def element_names(signal: str, shape: tuple[int, ...]) -> list[str]:
    """Such as "tuner.theta[0,2]", row by row. A signal with no axis keeps its name."""
    return [f"{signal}[{','.join(map(str, index))}]" if index else signal for index in np.ndindex(shape)]


def checked_element(name: str, index: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """An index of one element."""
    if len(index) != len(shape) or not all(-size <= i < size for i, size in zip(index, shape, strict=True)):
        raise UnknownName(
            f"there is no element {name!r}: the signal has size {shape_text(shape)}, counted from 0"
        )
    return index


def which_deviation(name: str, plants: dict[str, str]) -> str:
    """The deviation that a name means, of those that `plants` has the plant of."""
    if name in plants:
        return name
    if not plants:
        raise UnknownName("Deviation needs a loop in which a block compares a state with a reference model's")
    asked = name.removeprefix(f"{DEVIATION}(").removesuffix(")")
    meant = [known for known, plant in plants.items() if plant == asked]
    meant = meant or [known for known, plant in plants.items() if plant.startswith(f"{asked}/")]
    if len(meant) == 1 and name != DEVIATION:
        return meant[0]
    names = [
        plant if known == DEVIATION else known[len(DEVIATION) + 1 : -1] for known, plant in plants.items()
    ]
    choices = " or ".join(f"Deviation(plant={each!r})" for each in names)
    raise UnknownName(f"{name} could not be told; write {choices}")


def is_deviation(name: str) -> bool:
    """Whether a name is that of a deviation."""
    return name == DEVIATION or (name.startswith(f"{DEVIATION}(") and name.endswith(")"))


# Building it takes longer than a short compiled study.
_remembered: WeakKeyDictionary[Network, tuple[tuple[Any, ...], Derived]] = WeakKeyDictionary()


def with_derived(network: Network, names: Iterable[str], judged: bool = False) -> Derived:
    """A network that has each named signal. If `judged`, it has every loop's unhedged reference too."""
    names = list(dict.fromkeys(names))
    if not judged and all(name in network.signals for name in names):
        return Derived(network, {name: name for name in names}, {}, {})
    question = (judged, *names)
    if (known := _remembered.get(network)) is None or known[0] != question:
        builder = _Builder(network)
        signals = {name: builder.signal(name) for name in names}
        for name in builder.comparisons if judged else ():
            builder.ideal(name)
        known = question, Derived(builder.network(), signals, builder.compared, builder.twins)
        _remembered[network] = known
    return known[1]


def comparisons_in(network: Network) -> dict[str, Comparison]:
    """Each loop's, by the name of its deviation. Loops that share a plant go by their tracking errors."""
    found = {
        owner_of(parts.error): each
        for parts in loops_of(network)
        if (each := _comparison(network, parts)) is not None
    }
    if len(found) == 1:
        return dict(zip([DEVIATION], found.values(), strict=True))
    loops = Counter(each.plant for each in found.values())
    return {
        deviation_name(each.plant if loops[each.plant] == 1 else error): each for error, each in found.items()
    }


def _comparison(network: Network, parts: Parts) -> Comparison | None:
    """The truest signal on the way from the plant that has the size of what the reference model describes."""
    shape, measured = network.shape(parts.reference), list(parts.measured)
    if len(shape) != 1:
        return None
    C = np.eye(shape[0])
    for place in range(len(measured) - 1, 0, -1):
        block = network.blocks[owner_of(measured[place])]
        if block.role is Role.INTEGRAL:
            C, measured = C[: network.shape(measured[place - 1])[0]], measured[:place]
        elif is_observer(block) and np.shape(getattr(block, "C", ()))[1:] == (len(C),):
            C, measured = block.C @ C, measured[:place]
    actual = next((signal for signal in measured if network.shape(signal) == (len(C),)), None)
    if actual is None:
        return None
    every = math.lcm(
        *(network.blocks[owner_of(signal)]._placed_every for signal in (actual, parts.reference))
    )
    return Comparison(parts.plant, actual, parts.reference, C, every)


class _Difference(Block):
    inputs, outputs = {"actual": Port(), "ideal": Port()}, {"y": Port()}

    def __init__(self, C: Array | None) -> None:
        self.C = C

    def output_equation(self, actual: Array, ideal: Array) -> Array:
        return actual - (ideal if self.C is None else self.C @ ideal)


class _Designed(Block):
    inputs, outputs = {"ideal": Port()}, {"y": Port()}

    def __init__(self, C: Array) -> None:
        self.C = C

    def output_equation(self, ideal: Array) -> Array:
        return self.C @ ideal


class _Element(Block):
    inputs, outputs = {"u": Port()}, {"y": Port()}

    def __init__(self, index: tuple[int, ...]) -> None:
        self.index = index

    def output_equation(self, u: Array) -> Any:
        return u[self.index]


class _Builder:
    """Adds blocks to a copy of a network."""

    def __init__(self, network: Network) -> None:
        self._original = network
        self._blocks, self._sources, self._signals = (
            dict(network.blocks),
            dict(network.sources),
            dict(network.signals),
        )
        self._made: dict[str, str] = {}
        self.comparisons = comparisons_in(network)
        self.compared: dict[str, Comparison] = {}
        self.twins: dict[str, str] = {}

    def network(self) -> Network:
        return replace(self._original, blocks=self._blocks, sources=self._sources, signals=self._signals)

    def signal(self, name: str) -> str:
        if name not in self._made:
            self._made[name] = self._new_signal(name)
        return self._made[name]

    def ideal(self, name: str) -> Comparison:
        """A comparison whose reference model isn't hedged."""
        if name not in self.compared:
            comparison = self.comparisons[name]
            model, _, port = comparison.reference.rpartition(".")
            self.compared[name] = comparison._replace(reference=f"{self._unhedged(model)}.{port}")
        return self.compared[name]

    def _new_signal(self, name: str) -> str:
        whole, index = split_element(name)
        if index:
            source = self.signal(whole)
            port = self._signals[source]
            element = _Element(checked_element(name, index, port.shape or ()))  # type: ignore[arg-type]
            return self._add_signal(name, element, {"u": source}, Port(shape=1))
        if not is_deviation(deviation := name.removeprefix(DESIGNED)):
            return self._original.checked_signals(name)[0]
        _, actual, ideal, C, every = self.ideal(
            which_deviation(deviation, {n: c.plant for n, c in self.comparisons.items()})
        )
        if deviation != name:
            return self._add_signal(name, _Designed(C), {"ideal": ideal}, Port(shape=len(C)))
        difference = _Difference(None if np.array_equal(C, np.eye(len(C))) else C)
        difference._placed_every, difference._shapes = every, {"actual": (len(C),), "ideal": (C.shape[1],)}
        port = Port(shape=len(C), labels=self._signals[actual].labels)
        return self._add_signal(name, difference, {"actual": actual, "ideal": ideal}, port)

    def _unhedged(self, model: str) -> str:
        block = self._blocks[model]
        if model not in self.twins and (shortfalls := ports_of_kind(block, "input", Kind.SHORTFALL)):
            sources = dict(self._sources[model])
            for port in shortfalls:
                nothing = Constant(np.zeros(block.shape_of(port)))
                sources[port] = self._add_signal(
                    "no shortfall", nothing, {}, Port(shape=block.shape_of(port))
                )
            twin = self.twins[model] = self._add(f"{model}, unhedged", block, sources)
            self._signals |= {f"{twin}.{port}": self._signals[f"{model}.{port}"] for port in block.outputs}
        return self.twins.get(model, model)

    def _add_signal(self, name: str, block: Block, sources: dict[str, str], port: Port) -> str:
        signal = f"{self._add(name, block, sources)}.{next(iter(block.outputs))}"
        self._signals[signal] = port
        return signal

    def _add(self, name: str, block: Block, sources: dict[str, str]) -> str:
        while name in self._blocks:
            name += "'"
        dt = self._original.dt * block._placed_every
        self._blocks[name], self._sources[name] = block.at_sample_time(dt), sources
        return name
