"""The operating point and the units of `adaptive_loop`.

The loop is designed and wired for deviations, as if it had no trim. `LoopPoint.applied` then gives each
signal its trim and units by its kind, and puts each block at the signals that it is wired to. The blocks and
wires stay the same, and every wire carries absolute values (see blocks/core/trims.py).

So the blocks "command", "plant", "actuator" and "sensor" are absolute at their ports, and can be wired as
they are around another controller. That controller must give an absolute control too:

    u_trim = trim_of(loop.signals["controller.u"])    # from blocks.core.ports; zeros if there is none
    pid = PID(P, I, z0=u_trim, lower=0, limit=100)    # on the error r − y, which has no trim

With `states=` or `wrap=`, the blocks "states" and "unwrap" come before and after the sensor.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.arguments import vector
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import limits_of, outputs_differ
from hotloop.blocks.core.names import suggestion
from hotloop.blocks.core.ports import trim_text
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.trims import operating_point_of, unit_names

from ..files import Model
from ..network import control_into, controls_behind, loops_of, owner_of
from ..wiring import (
    Diagram,
    choices_of,
    controller_at_signals,
    hardware_at_signals,
    network_of,
    plant_at_signals,
    state_for_output,
    with_blocks,
)

_MEASURING = ("plant", "states", "sensor", "unwrap")
_HARDWARE = ("command", "disturbance", "actuator", "dead time", "states", "sensor", "unwrap")
_SIGNALS = {"u": "input", "y": "output", "x": "state", "r": "tracked output"}


class Level(NamedTuple):
    """The trim and the unit of each element of a signal. A unit that isn't known is ""."""

    trim: Array
    units: tuple[str, ...]

    def port(self, size: int | None = None) -> Port:
        """Return a port with this trim and these units, padded to `size` for any integrals."""
        extra = 0 if size is None else size - len(self.trim)
        trim = [*self.trim, *[0.0] * extra] if self.trim.any() else []
        return Port(trim=trim, units=(*self.units, *[""] * extra))

    def placed(self, rows: list[int], size: int) -> "Level":
        """Return the level of a larger signal that has this one at `rows`, and no trim elsewhere."""
        trim, units = np.zeros(size), np.full(size, "", object)
        trim[rows], units[rows] = self.trim, self.units
        return Level(trim, tuple(units))


@dataclass(frozen=True, eq=False)
class LoopPoint:
    """The operating point of a model whose output matrix is C, and of the command for its tracked outputs."""

    C: Array
    u: Level
    x: Level
    y: Level
    r: Level

    @classmethod
    def of(cls, model: Any, given: Mapping[str, Any], C: Array, track: Array, inputs: int) -> Self:
        """Return the point from `given`, the user's trims and `units`, or else from the model as passed.

        A given x_trim or y_trim replaces both of the model's. If only one is known, C gives the other.
        """
        own = _point_of(model)
        if given["x_trim"] is not None or given["y_trim"] is not None:
            own |= {"x_trim": None, "y_trim": None}
        sizes = {"u": inputs, "y": len(C), "x": C.shape[1], "r": len(track)}
        u, y, x = (_trim(f"{name}_trim", given, own, sizes[name]) for name in "uyx")
        if x is None:
            x = np.zeros(sizes["x"]) if y is None else np.array(state_for_output(C, y))
        units = _units(own["units"], sizes) | _units(given["units"], sizes)
        unknown = {name: ("",) * size for name, size in sizes.items()}
        x_units = units.get("x") or _picked(np.eye(sizes["x"]), C, units.get("y", unknown["y"]))
        y_units = units.get("y") or _picked(C, np.eye(sizes["x"]), x_units)
        states, outputs = Level(x, x_units), Level(C @ x if y is None else y, y_units)
        commands = _level_of(track, C, states, outputs)
        controls = Level(np.zeros(inputs) if u is None else u, units.get("u", unknown["u"]))
        return cls(C, controls, states, outputs, commands._replace(units=units.get("r", commands.units)))

    @property
    def has_trim(self) -> bool:
        """True unless every trim is zero."""
        return any(level.trim.any() for level in (self.u, self.x, self.y))

    def measured(self, observer: Block | None) -> Level:
        """Return the level of what the controller measures: the state, or the observer's input."""
        C = getattr(observer, "C", self.C)
        return self.x if observer is None else _level_of(C, self.C, self.x, self.y)

    def applied(self, loop: Diagram, nominal: Block, rows: list[int] | None) -> Diagram:
        """Return a copy of the loop at this operating point, or the loop itself if there is none.

        `nominal` is the model's block. `rows` are the plant's states that it describes, or None for all.
        """
        has_units = any(any(each.units) for each in (self.u, self.x, self.y, self.r))
        if not (self.has_trim or has_units or any(map(operating_point_of, loop.blocks.values()))):
            return loop
        aliases, signals = network_of(loop).aliases, self._signals(loop, nominal, rows)
        feeders = {target: source for source, target in loop.wires}
        blocks = {}
        for name, block in loop.blocks.items():
            ends = {port: feeders[f"{name}.{port}"] for port in block.inputs}
            ends |= {port: f"{name}.{port}" for port in block.outputs}
            own = {port: signals.get(aliases.get(end, end), Port()) for port, end in ends.items()}
            if name == "plant":
                blocks[name] = plant_at_signals(block, own)
            elif name in _HARDWARE:
                blocks[name] = hardware_at_signals(block, own)
            else:
                blocks[name] = controller_at_signals(block, own)
        loop = with_blocks(loop, blocks)
        loop.check()
        if self.has_trim:
            choices_of(loop)["plant"] = self._description(is_observed="observer" in loop.blocks)
            self._warn_of_limits(loop.blocks.get("actuator"))
        return loop

    def _signals(self, loop: Diagram, nominal: Block, rows: list[int] | None) -> dict[str, Port]:
        """Return a port with the trim and the units of each of the loop's signals that has any."""
        network, observer = network_of(loop), loop.blocks.get("observer")
        measured, state = self.measured(observer), self.x
        if observer is not None:
            state = self._estimated_state(getattr(observer, "C", self.C), measured)
        (adaptive,) = (each for each in loops_of(network) if each.error_block == "error")
        by_kind = {Kind.COMMAND: self.r, Kind.CONTROL: self.u, Kind.STATE: state, Kind.REFERENCE_STATE: state}
        found = {
            signal: by_kind[port.kind].port(network.shape(signal)[0])
            for signal, port in network.signals.items()
            if port.kind in by_kind and _top_block(signal) not in ("disturbance", *_MEASURING)
        }
        # The hardware's ports may be untyped, so its signals are told by where they are.
        for signal in controls_behind(network, control_into(network, adaptive.plant)):
            if owner_of(signal) == "controller":
                break
            found[signal] = self.u.port()
        for signal in adaptive.measured:
            if _top_block(signal) in _MEASURING and network.shape(signal) == measured.trim.shape:
                found[signal] = measured.port()
        return found | self._of_plant(loop["plant"], nominal, rows, found)

    def _of_plant(
        self, plant: Block, nominal: Block, rows: list[int] | None, known: Mapping[str, Port]
    ) -> dict[str, Port]:
        """Return ports for the plant's state and output, where they are the model's and aren't `known`."""
        found, is_the_model = {}, not outputs_differ(plant, nominal)
        for name, port in plant.outputs.items():
            signal, (size, *_) = f"plant.{name}", plant.shape_of(name)
            level = {Kind.STATE: self.x, Kind.OUTPUT: self.y}.get(port.kind)
            if port.kind is Kind.STATE and rows is not None:
                found[signal] = self.x.placed(rows, size).port()
            elif is_the_model and signal not in known and level is not None and size == len(level.trim):
                found[signal] = level.port()
        return found

    def _estimated_state(self, C: Array, measured: Level) -> Level:
        """Return the level of an observer's state. C times its trim is the measurement's trim."""
        trim = self.x.trim + state_for_output(C, measured.trim - C @ self.x.trim)
        if not np.allclose(C @ trim, measured.trim, rtol=1e-9, atol=1e-9 * np.abs(measured.trim).max()):
            raise ValueError(
                f"y_trim must be C times some state, found {measured.trim.tolist()} for C = {C.tolist()}. "
                "Measure only outputs that are independent"
            )
        return Level(trim, self.x.units)

    def _description(self, is_observed: bool) -> str:
        levels = {"u": self.u, "y": self.y} | ({} if is_observed else {"x": self.x})
        parts = [
            f"{name} = {trim_text(Port(trim=list(each.trim), units=each.units))}"
            for name, each in levels.items()
        ]
        return f"the operating point is {', '.join(parts)}; every signal is in absolute units"

    def _warn_of_limits(self, actuator: Block | None) -> None:
        lower, upper = limits_of(actuator)
        if ((self.u.trim < lower) | (self.u.trim > upper)).any():
            warnings.warn(
                f"u_trim, {self.u.trim.tolist()}, is outside the actuator's limits, {lower.tolist()} to "
                f"{upper.tolist()}. With an operating point, the limits are in absolute units",
                stacklevel=4,
            )


def _top_block(signal: str) -> str:
    """Return the top-level block or subsystem that gives a signal."""
    return owner_of(signal).partition("/")[0]


def _point_of(model: Any) -> dict[str, Any]:
    """Return the trims and units that a `Model` or a plant block has, under the names of the arguments."""
    if isinstance(model, Model):
        return {"u_trim": model.u_trim, "y_trim": model.y_trim, "x_trim": model.x_trim, "units": model.units}
    ports = {**model.inputs, **model.outputs} if isinstance(model, Block) else {}
    own = {name: ports.get(name, Port()) for name in "uyx"}
    trims: dict[str, Any] = {f"{name}_trim": port.trim or None for name, port in own.items()}
    return trims | {"units": {name: port.units for name, port in own.items() if port.units}}


def _trim(name: str, given: Mapping[str, Any], own: Mapping[str, Any], size: int) -> Array | None:
    """Return the user's trim of this name, or else the model's, or None. Raise unless it has this size."""
    value: ArrayLike | None = own[name] if given[name] is None else given[name]
    return None if value is None else vector(value, name, size)


def _units(units: Any, sizes: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
    """Return the argument `units` with a unit for each element of each signal that it names, or raise."""
    if not isinstance(units, Mapping | None):
        raise TypeError(f"units must be a dict such as {{'y': '°C', 'u': '%'}}, found {units!r}")
    found = {}
    for name, value in (units or {}).items():
        if name not in _SIGNALS:
            raise ValueError(f"units has no key {name!r}; {suggestion(str(name), list(_SIGNALS))}")
        names = unit_names(value, f"units[{name!r}]")
        if len(names) not in (1, sizes[name]):
            raise ValueError(
                f"units[{name!r}] must be one unit, or one for each of {sizes[name]} {_SIGNALS[name]}(s), "
                f"found {len(names)}"
            )
        found[name] = names * (sizes[name] // len(names))
    return found


def _level_of(rows: Array, C: Array, x: Level, y: Level) -> Level:
    """Return the level of `rows` times the state. A row that is also one of C's has that output's."""
    known = np.vstack([C, np.eye(C.shape[1])])
    trim = rows @ x.trim
    for place, row in enumerate(rows):
        same = np.flatnonzero((row == C).all(axis=1))
        if len(same):
            trim[place] = y.trim[same[0]]
    return Level(trim, _picked(rows, known, (*y.units, *x.units)))


def _picked(rows: Array, known: Array, units: tuple[str, ...]) -> tuple[str, ...]:
    """Return the unit of each row: that of the first equal row of `known` that has one, or else ""."""
    return tuple(
        next((unit for other, unit in zip(known, units, strict=True) if unit and (other == row).all()), "")
        for row in rows
    )


def plant_of_own_point(system: Any, plant: Block, dt: float) -> Block:
    """Return the block for `plant=system`, at the operating point of that `Model` if it has one."""
    if not isinstance(system, Model) or all(value is None for value in _point_of(system).values()):
        return plant
    C = np.eye(len(system.A)) if system.C is None else np.atleast_2d(system.C)
    nothing = dict.fromkeys(_point_of(system))
    point = LoopPoint.of(system, nothing, C, C, plant.shape_of("u")[0])
    if not point.has_trim:
        return plant
    levels = {"u": point.u, "x": point.x, "y": point.y}
    ports = {name: level.port() for name, level in levels.items() if name == "u" or name in plant.outputs}
    return plant_at_signals(plant.at_sample_time(dt), ports)
