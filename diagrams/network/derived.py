"""Signals that no block gives: one element of another, and the deviation from the designed response.

`with_derived` adds blocks that compute these to a copy of the network. The new blocks feed nothing in the
loop, so they can't change a run.

The designed response is the reference model's. A hedged reference model yields when the actuator falls short,
which would hide that part of the error. So the deviation is measured from a twin of the model, which gets the
same command and a shortfall of zero.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hotloop.blocks import Block, Constant, Gain, Kind, Port, Role
from hotloop.blocks.core.declarations import rearranges, unwraps
from hotloop.blocks.core.names import UnknownName
from hotloop.blocks.core.placement import placement_of, update_placement
from hotloop.blocks.core.ports import element_port, shape_text, trim_of
from hotloop.blocks.core.symbolic import Array

from .loops import AdaptiveLoop, loops_of
from .network import Network
from .roles import is_observer
from .tracking import tracking_in
from .watches import is_watch, watch_for
from .wires import End, owner_of, ports_of_kind

DEVIATION = "deviation"
DESIGNED = "designed response of "  # this prefix to a deviation's name gives the ideal response instead
FROM_TRIM = "distance from the trim of "  # this prefix to any signal's name subtracts its trim


class DeviationSignals(NamedTuple):
    """The two signals whose difference is a loop's deviation: `actual` − `C` @ `reference`."""

    plant: str
    actual: str
    reference: str  # the reference model's state
    C: Array
    every: int  # both signals are sampled with this period, at which both are new, and held between
    unwrapped: str | None = None  # the measurement with whole turns added, if the loop has such a block
    wrapped: str | None = None  # the plant's own signal, once `actual` is that signal unwrapped


class Derived(NamedTuple):
    """A network with extra blocks that compute derived signals."""

    network: Network
    signals: dict[str, str]  # the network's signal for each name that was asked for
    comparisons: dict[str, DeviationSignals]  # by the deviation's name, with the signal of the unhedged model
    twins: dict[str, str]  # the unhedged copy of each hedged reference model


def deviation_name(plant: str | None) -> str:
    """Return the name of a plant's deviation. Pass None if the diagram has only one loop."""
    return DEVIATION if plant is None else f"{DEVIATION}({plant})"


def split_element(name: str) -> tuple[str, tuple[int, ...]]:
    """Split "tuner.theta[0,2]" into ("tuner.theta", (0, 2)). A whole signal has the index ()."""
    if match := re.fullmatch(r"(.+)\[(\s*-?\d+\s*(?:,\s*-?\d+\s*)*)\]", name):
        return match[1], tuple(map(int, match[2].split(",")))
    return name, ()


def element_names(signal: str, shape: tuple[int, ...]) -> list[str]:
    """Return names such as "tuner.theta[0,2]", row by row. A signal with no axis keeps its name."""
    return [f"{signal}[{','.join(map(str, index))}]" if index else signal for index in np.ndindex(shape)]


def checked_element(name: str, index: tuple[int, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return `index`, or raise unless it picks one element of a signal of this shape."""
    if len(index) != len(shape) or not all(-size <= i < size for i, size in zip(index, shape, strict=True)):
        raise UnknownName(
            f"there is no element {name!r}: the signal has size {shape_text(shape)}, counted from 0"
        )
    return index


def which_deviation(name: str, plants: dict[str, str]) -> str:
    """Return the full name of the deviation that `name` means, or raise unless there is just one.

    `plants` maps each deviation's name to its plant. `name` may mention the plant, or a subsystem around it.
    """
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
    """Return True for a name such as "deviation" or "deviation(plant)"."""
    return name == DEVIATION or (name.startswith(f"{DEVIATION}(") and name.endswith(")"))


# The last result for each network is cached, since building one takes longer than a short compiled study.
_last_derived: WeakKeyDictionary[Network, tuple[tuple[Any, ...], Derived]] = WeakKeyDictionary()


def with_derived(network: Network, names: Iterable[str], judged: bool = False) -> Derived:
    """Return a `Derived` whose network has a signal for each of `names`. `network` isn't changed.

    Pass `judged=True` if every loop's response will be compared with its design. The network then also has
    each loop's unhedged reference model, and the result's `comparisons` has an entry for every loop.
    """
    names = list(dict.fromkeys(names))
    if not judged and all(name in network.signals for name in names):
        return Derived(network, {name: name for name in names}, {}, {})
    key = (judged, *names)
    known = _last_derived.get(network)
    if known is None or known[0] != key:
        builder = _Builder(network)
        signals = {name: builder.signal(name) for name in names}
        if judged:
            for name in builder.comparisons:
                builder.ideal(name)
        known = key, Derived(builder.network, signals, builder.compared, builder.twins)
        _last_derived[network] = known
    return known[1]


def comparisons_in(network: Network) -> dict[str, DeviationSignals]:
    """Return the signals that each loop's deviation compares, by the deviation's name.

    With several loops, a deviation is named after its plant. If loops share a plant, it is named after the
    block that computes the tracking error. The reference models here are the diagram's own, hedged or not.
    """
    found = {loop.error_block: each for loop in loops_of(network) if (each := _comparison(loop)) is not None}
    if len(found) == 1:
        return dict(zip([DEVIATION], found.values(), strict=True))
    loops = Counter(each.plant for each in found.values())
    return {
        deviation_name(each.plant if loops[each.plant] == 1 else error): each for error, each in found.items()
    }


def _comparison(loop: AdaptiveLoop) -> DeviationSignals | None:
    """Return a loop's `DeviationSignals`, or None if no measured signal has a fitting size.

    The measurement is followed back towards the plant. Passing an integrator drops the integrals from `C`,
    and passing an observer multiplies `C` by its output matrix. Of the signals that remain, the one nearest
    the plant that has the right size is used, since sensors have distorted it least.
    """
    network = loop.network
    shape, measured = network.shape(loop.reference), list(loop.measured)
    if len(shape) != 1:
        return None
    C = np.eye(shape[0])
    unwrapped = next((signal for signal in measured if unwraps(network.blocks[owner_of(signal)])), None)
    for place in range(len(measured) - 1, 0, -1):
        block = network.blocks[owner_of(measured[place])]
        if block.role is Role.INTEGRAL:
            C, measured = C[: network.shape(measured[place - 1])[0]], measured[:place]
        elif is_observer(block) and np.shape(getattr(block, "C", ()))[1:] == (len(C),):
            C, measured = block.C @ C, measured[:place]
        elif rearranges(block) and network.shape(measured[place - 1]) == (len(C),):
            measured = measured[place:]  # The earlier signals have the right size, but another order.
            break
    actual = next((signal for signal in measured if network.shape(signal) == (len(C),)), None)
    if actual is None:
        return None
    every = math.lcm(
        *(placement_of(network.blocks[owner_of(signal)]).every for signal in (actual, loop.reference))
    )
    return DeviationSignals(loop.plant, actual, loop.reference, C, every, unwrapped)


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
    """Adds blocks to a network. `network` is the result so far."""

    def __init__(self, network: Network) -> None:
        self._original = network
        # A new object, since a result that held its own key would never leave `_last_derived`.
        self.network = replace(network)
        self._made: dict[str, str] = {}
        self.comparisons = comparisons_in(network)
        self.compared: dict[str, DeviationSignals] = {}
        self.twins: dict[str, str] = {}

    def signal(self, name: str) -> str:
        """Return the network's signal for a name, adding the blocks that compute it if need be."""
        if name not in self._made:
            self._made[name] = self._new_signal(name)
        return self._made[name]

    def ideal(self, name: str) -> DeviationSignals:
        """Return the signals that the named deviation compares, adding an unhedged model if need be."""
        if name not in self.compared:
            comparison = self.comparisons[name]
            model, port = End.parse(comparison.reference)
            comparison = comparison._replace(reference=f"{self._unhedged(model)}.{port}")
            self.compared[name] = self._with_true_turns(comparison)
        return self.compared[name]

    def _with_true_turns(self, comparison: DeviationSignals) -> DeviationSignals:
        """Return the comparison, with its `actual` through a twin of any block that unwraps the measurement.

        The plant's own angle may wrap, and its jumps are no deviation.
        """
        actual, unwrapped = comparison.actual, comparison.unwrapped
        if unwrapped in (None, actual) or self.network.shape(unwrapped) != self.network.shape(actual):
            return comparison
        block = self.network.blocks[owner_of(unwrapped)]
        sources = dict.fromkeys(block.inputs, actual)
        twin = self._add_signal(
            f"{comparison.plant}, unwrapped", block, sources, self.network.signals[actual]
        )
        return comparison._replace(actual=twin, wrapped=actual)

    def _new_signal(self, name: str) -> str:
        """Add the blocks for an element, a deviation or a designed response, and return their signal."""
        if name.startswith(FROM_TRIM):
            source = self.signal(name.removeprefix(FROM_TRIM))
            port = self.network.signals[source]
            if not port.trim:
                return source
            return self._add_signal(
                name, Gain(1, offset=-trim_of(port)), {"u": source}, replace(port, trim=())
            )
        whole, index = split_element(name)
        if index:
            source = self.signal(whole)
            port = self.network.signals[source]
            element = _Element(checked_element(name, index, port.shape or ()))  # type: ignore[arg-type]
            return self._add_signal(name, element, {"u": source}, element_port(port, index))
        if is_watch(name):
            watch, u, r = watch_for(name, tracking_in(self._original), self._shape_of)
            return self._add_signal(
                name, watch, {"u": self.signal(u), "r": self.signal(r)}, Port(shape=watch.size)
            )
        deviation = name.removeprefix(DESIGNED)
        if not is_deviation(deviation):
            return self._original.checked_signals(name)[0]
        plants = {each: comparison.plant for each, comparison in self.comparisons.items()}
        _, actual, ideal, C, every, *_ = self.ideal(which_deviation(deviation, plants))
        if deviation != name:
            return self._add_signal(name, _Designed(C), {"ideal": ideal}, self.network.signals[actual])
        true = self.network.signals[actual]
        difference = _Difference(None if np.array_equal(C, np.eye(len(C))) else C)
        update_placement(difference, every=every, shapes={"actual": (len(C),), "ideal": (C.shape[1],)})
        port = Port(shape=len(C), labels=true.labels, units=true.units)
        return self._add_signal(name, difference, {"actual": actual, "ideal": ideal}, port)

    def _shape_of(self, name: str) -> tuple[int, ...]:
        signal = self.signal(name)  # which may replace `self.network`
        return self.network.shape(signal)

    def _unhedged(self, model: str) -> str:
        """Add an unhedged copy of the block called `model` to `self.network`, and return the copy's name.

        The copy's `Kind.SHORTFALL` inputs are wired to zero. It is added only once, and is recorded in
        `self.twins`. If the block has no such input, add nothing and return `model`.
        """
        block = self.network.blocks[model]
        shortfalls = ports_of_kind(block, "input", Kind.SHORTFALL)
        if shortfalls and model not in self.twins:
            sources = dict(self.network.sources[model])
            for port in shortfalls:
                nothing = Constant(np.zeros(block.shape_of(port)))
                sources[port] = self._add_signal(
                    "no shortfall", nothing, {}, Port(shape=block.shape_of(port))
                )
            outputs = {port: self.network.signals[f"{model}.{port}"] for port in block.outputs}
            self.twins[model] = self._add(f"{model}, unhedged", block, sources, outputs)
        return self.twins.get(model, model)

    def _add_signal(self, name: str, block: Block, sources: dict[str, str], port: Port) -> str:
        """Add a block that has one output, and return that signal."""
        (output,) = block.outputs
        return f"{self._add(name, block, sources, {output: port})}.{output}"

    def _add(self, name: str, block: Block, sources: dict[str, str], outputs: dict[str, Port]) -> str:
        """Add a block and return its name, which has primes appended if it was taken."""
        while name in self.network.blocks:
            name += "'"
        dt = self._original.dt * placement_of(block).every
        self.network = self.network.splice(
            blocks={name: block.at_sample_time(dt)},
            wires={End(name, port): signal for port, signal in sources.items()},
            signals={f"{name}.{output}": port for output, port in outputs.items()},
        )
        return name
