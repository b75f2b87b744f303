"""The signals of one run."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Kind, Port
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.trims import from_trim

from ..network import (
    End,
    Tracking,
    checked_element,
    is_deviation,
    is_watch,
    owner_of,
    split_element,
    watch_for,
    which_deviation,
)
from ..support.writing import PathLike
from .measures import Measure, Metric, Norm, Statistic, signal_behind
from .saving import SavedFile, checked_shape, save


class _ResponseFields(NamedTuple):
    plant: str
    signal: str  # the name of the plant's state or output
    actual: Array
    ideal: Array


class Response(_ResponseFields):
    """A plant's actual response, and the ideal one of its unhedged reference model."""

    # The signal's trim and units. It isn't a field, since programs unpack a response into four names.
    port = Port()

    def at(self, port: Port) -> "Response":
        """Return a copy that has the trim and the units of a port."""
        response = Response(*self)
        response.port = Port(trim=port.trim, units=port.units)
        return response

    def from_trim(self) -> "Response":
        """Return the response measured from its trim, so that its size is that of its moves."""
        moves = (less_trim(each, self.port) for each in (self.actual, self.ideal))
        return Response(self.plant, self.signal, *moves).at(Port(units=self.port.units))


def less_trim(values: Array, port: Port) -> Array:
    """Return a recorded signal less its port's trim. A difference that is only rounding becomes zero."""
    return from_trim(values, np.reshape(port.trim, values.shape[1:])) if port.trim else values


@prints_anywhere
class Result(Mapping[str, Array]):
    """Signals by "block.port". Row k of each is the signal at step k.

    It takes measures too: `result[Deviation()]`, `result["plant.x[0]"]`, `result[RMS("error.e")]`.

    Args:
        signals: The recorded arrays.
        ports: The kind, shape and symbol of each.
        dt: The sample time in seconds.
        steps: The last step.
        responses: Each loop's actual and ideal response, by the name of its `Deviation`.
        aliases: Other names for recorded signals, such as a subsystem's outputs.
    """

    responses: Mapping[str, Response] = {}
    aliases: Mapping[str, str] = {}
    overruns: tuple[int, ...] = ()  # the steps of a real-time run that took longer than dt
    _tracking: Tracking | None = None  # the signals that `IAE` and its like compare by default

    def __init__(
        self,
        signals: Mapping[str, Array],
        ports: Mapping[str, Port],
        dt: float,
        steps: int,
        responses: Mapping[str, Response] = {},
        aliases: Mapping[str, str] = {},
    ) -> None:
        self._signals = dict(signals)
        self.ports = {name: ports[name] for name in signals}
        self.dt = dt
        self.steps = steps
        self.responses = dict(responses)
        self.aliases = dict(aliases)

    @property
    def t(self) -> Array:
        """The time of each row, k·dt."""
        return np.arange(self.steps + 1.0) * self.dt

    def of(self, block: str) -> dict[str, Array]:
        """Return one block's recorded outputs, by port.

        Args:
            block: The name or path of a block or a subsystem.
        """
        ends = [End.parse(name) for name in [*self, *self.aliases]]
        if found := {end.port: self[str(end)] for end in ends if end.block == block}:
            return found
        raise UnknownName(
            f"nothing of block {block!r} was recorded; {suggestion(block, {end.block for end in ends})}"
        )

    def save(self, path: PathLike) -> None:
        """Write every signal at full precision. A failed save leaves an older file as it was.

        Args:
            path: A .npz file, which `load_result` reads, or a .mat or .csv file.
        """
        ports = {name: vars(port) | {"kind": port.kind.name} for name, port in self.ports.items()}
        for port in ports.values():
            # The first release would refuse a file with labels on a matrix, so they get their own key.
            if port["labels"] and len(port["shape"]) > 1:
                port["matrix labels"], port["labels"] = port["labels"], ()
        arrays = {"t": self.t, **self._signals}
        header: dict[str, Any] = {"type": "result", "dt": self.dt, "ports": ports, "aliases": self.aliases}
        header["responses"] = {name: [each.plant, each.signal] for name, each in self.responses.items()}
        header["response ports"] = {n: [r.port.trim, r.port.units] for n, r in self.responses.items()}
        if (found := self._tracking) is not None:
            header["tracking"] = found._replace(C=found.C.tolist(), offset=found.offset.tolist())
        further: dict[str, Array] = {}
        for name, each in self.responses.items():
            further |= {f"actual of {name}": each.actual, f"ideal of {name}": each.ideal}
        save(path, header, arrays, lambda: arrays, further)

    def __getitem__(self, measure: Measure) -> Array:
        if isinstance(measure, Statistic):
            raise TypeError(f"{measure} is taken over trials, so it needs monte_carlo, not one run")
        if not isinstance(measure, Norm | Metric):
            return self._signal(str(measure))
        signal = self._signal(signal_behind(measure))
        with np.errstate(over="ignore"):
            squares = np.sum(signal**2, axis=tuple(range(1, signal.ndim)))
            if isinstance(measure, Norm):
                return np.asarray(np.sqrt(squares))
            covered = measure.steps_covered(self.steps, self.dt)
            value: Array = np.asarray(measure.finish(measure.total(squares, covered), covered, self.dt))[()]
            return value

    def _signal(self, name: str) -> Array:
        """Return a signal by its name or an alias, one element such as "plant.x[0]", or a deviation."""
        if (recorded := self.aliases.get(name, name)) in self._signals:
            return self._signals[recorded]
        whole, index = split_element(name)
        if index:
            signal = self._signal(whole)
            return signal[:, *checked_element(name, index, signal.shape[1:]), None]
        if is_watch(name):
            watch, u, r = watch_for(name, self._tracking, lambda each: self._signal(each).shape[1:])
            return watch.over(self._signal(u), self._signal(r), self.dt)
        if not is_deviation(name):
            advice = suggestion(name, [*self, *self.aliases])
            if any(owner_of(each) == owner_of(name) for each in self):
                advice += " (for an input, name the output that feeds it; for an output, check record=)"
            raise UnknownName(f"no signal {name!r} was recorded; {advice}")
        if not self.responses:
            raise UnknownName(
                "no deviation was recorded: it needs an adaptive loop, and Deviation() in record="
            )
        response = self.responses[
            which_deviation(name, {n: each.plant for n, each in self.responses.items()})
        ]
        return response.actual - response.ideal

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Result)
            and (self.dt, self.steps, self.ports) == (other.dt, other.steps, other.ports)
            and all(np.array_equal(self[name], other[name], equal_nan=True) for name in self)
        )

    def __repr__(self) -> str:
        signals = ", ".join(f"{name} [{shape_text(port.shape)}]" for name, port in self.ports.items())
        return f"<Result of {self.steps} steps, dt = {self.dt:g} s: {signals}>"


def read_result(file: SavedFile) -> Result:
    """Return the run that `Result.save` wrote."""
    header, arrays, _ = file
    steps = len(arrays.pop("t")) - 1
    ports = {
        name: Port(
            Kind[p["kind"]],
            p["shape"],
            p["symbol"],
            p.get("matrix labels", p["labels"]),
            trim=p.get("trim", ()),
            units=p.get("units", ()),
        )
        for name, p in header["ports"].items()
    }
    for name, array in arrays.items():
        checked_shape(name, array, (steps + 1, *(ports[name].shape or ())))
    responses = {}
    for name, (plant, signal) in header.get("responses", {}).items():
        actual, ideal = file.further[f"actual of {name}"], file.further[f"ideal of {name}"]
        shape = (steps + 1, actual.shape[-1])
        trim, units = header.get("response ports", {}).get(name, ((), ()))
        response = Response(
            plant, signal, checked_shape(name, actual, shape), checked_shape(name, ideal, shape)
        )
        responses[name] = response.at(Port(shape=shape[1], trim=trim, units=units))
    aliases = {str(name): str(signal) for name, signal in header.get("aliases", {}).items()}
    result = Result(arrays, ports, float(header["dt"]), steps, responses, aliases)
    if "tracking" not in header:
        return result
    output, C, offset, command, control = header["tracking"]
    return with_tracking(
        result, Tracking(output, np.array(C, float), np.array(offset, float), command, control)
    )


def with_tracking(result: Result, tracking: Tracking | None) -> Result:
    """Tell a result, in place, which of its signals `IAE` and its like compare by default, and return it."""
    result._tracking = tracking  # noqa: SLF001
    return result


@prints_anywhere
class DivergenceError(ValueError, ArithmeticError):
    """A run blew up.

    Args:
        step: The first step with a signal that isn't finite.
        signal: The first such signal, in the order of evaluation.
        result: The run up to the step before.
        cause: The likely cause, and what treats it.
    """

    cause = ""

    def __init__(self, step: int, signal: str, result: Result, cause: str = "") -> None:
        super().__init__(step, signal, result)
        self.step, self.signal, self.result, self.cause = step, signal, result, cause

    @property
    def what_happened(self) -> str:
        """A phrase that says at which step and in which signal the run blew up."""
        time = self.step * self.result.dt
        return f"the run blew up at step {self.step} (t = {time:g} s): {self.signal} is not finite"

    def __str__(self) -> str:
        text = f"{self.what_happened}. The steps before it are in this error's .result"
        return f"{text}.\n{self.cause}" if self.cause else text
