"""Putting a block at the operating point of the signals that it is wired to.

Wires carry absolute values, so each block must know whether its equations are for deviations. A linear
plant's are, and so are those of the controller's blocks. A nonlinear plant, an actuator and a sensor are
absolute.
"""

from collections.abc import Mapping

import numpy as np

from hotloop.blocks import Block, Kind, Port, with_operating_point
from hotloop.blocks.core.construction import recorded_arguments
from hotloop.blocks.core.declarations import declarations_of, is_linear_model, nominal_of, outputs_differ
from hotloop.blocks.core.stock import class_name
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.trims import operating_point_of, takes_operating_point

from ..network import Network, Wires, WiringError, is_observer, is_plant


def _at_signals(block: Block, signals: Mapping[str, Port], absolute: bool) -> Block:
    """Return a copy of a prepared block whose ports have the trims and units of `signals`, by port name.

    An absolute actuator or delay starts at the trim, unless it was given its `u0` or `x0`. The block itself
    is returned if it has an operating point, can't take one, or would get nothing.
    """
    trim = {name: port.trim for name, port in signals.items() if port.trim}
    units = {name: port.units for name, port in signals.items() if port.units}
    if not (trim or units) or not takes_operating_point(block) or operating_point_of(block) is not None:
        return block
    start = "x0" if declarations_of(block).keeps_kind else "u0"
    is_unset = start in block.arguments and recorded_arguments(block).get(start) is None
    if absolute and is_unset and "u" in trim and "u" in block.inputs:
        block = block.with_arguments(**{start: list(trim["u"])}).at_sample_time(block.dt)
    return with_operating_point(block, trim, units=units, absolute=absolute)


def hardware_at_signals(block: Block, signals: Mapping[str, Port]) -> Block:
    """Return a copy of an actuator or the like at these signals. A linear filter acts about the trim."""
    return _at_signals(block, signals, absolute=not is_linear_model(block))


def controller_at_signals(block: Block, signals: Mapping[str, Port]) -> Block:
    """Return a copy of a part of the controller that works on deviations from these signals' trims.

    It loses any operating point that it had in another loop. Raise if it has a trim to subtract, and can't.
    """
    trim = {name: port.trim for name, port in signals.items() if port.trim}
    if trim and not takes_operating_point(block):
        raise WiringError(
            f"{block.name or 'a block'} must work on deviations from the trims of {', '.join(trim)}, but a "
            f"{class_name(block)} can't. Use one block of hotloop's, or a subclass"
        )
    if operating_point_of(block) is not None:
        units = {name: port.units for name, port in signals.items() if port.units}
        return with_operating_point(block, trim, units=units)
    if is_observer(block) and recorded_arguments(block).get("x0") is not None and "x" in trim:
        # Its state isn't an output, so `Equations` doesn't subtract the trim from its x0.
        block = block.with_arguments(x0=block.x0 - trim["x"]).at_sample_time(block.dt)
    return _at_signals(block, signals, absolute=False)


def signals_at(network: Network, name: str) -> dict[str, Port]:
    """Return the signal at each port of a block, by the port's name."""
    outputs = {port: f"{name}.{port}" for port in network.blocks[name].outputs}
    return {port: network.signals[signal] for port, signal in {**network.sources[name], **outputs}.items()}


def with_operating_point_of(old: Block, new: Block) -> Block:
    """Return a copy of `new` at the operating point of `old`, the block that it replaces.

    Return `new` itself if `old` has none. A plant, an actuator or a sensor keeps one of its own.
    """
    point = operating_point_of(old)
    if point is None:
        return new
    signals = _counterparts(old.inputs, new.inputs) | _counterparts(old.outputs, new.outputs)
    if not is_plant(old) and not is_linear_model(old):
        return hardware_at_signals(new, signals) if point.absolute else controller_at_signals(new, signals)
    if outputs_differ(old, new):  # its states aren't the old plant's
        signals = {name: port for name, port in signals.items() if port.kind is not Kind.STATE}
    return plant_at_signals(new, signals)


def inserted_at(block: Block, wires: Wires, path: str, signal: Port) -> Block:
    """Return a copy of the block at `path`, at the operating point of the signal that it was spliced into.

    A linear filter then acts about the trim. Any other block is absolute.
    """
    wired = {target.port: block.inputs[target.port] for target in wires if target.block == path}
    wired |= {source.port: block.outputs[source.port] for source in wires.values() if source.block == path}
    is_linear = is_linear_model(block)
    # Nothing is known of an absolute block's output, which takes the trim of the inputs that it feeds.
    ports = {name: port for name, port in wired.items() if is_linear or name in block.inputs}
    fitting = {name: signal for name, port in ports.items() if _may_hold(port, signal)}
    return hardware_at_signals(block, fitting)


def plant_at_signals(plant: Block, signals: Mapping[str, Port]) -> Block:
    """Return a copy of a plant at these signals. If only x or y has a trim, C gives the other's."""
    if not is_linear_model(plant):
        return _at_signals(plant, signals, absolute=True)
    C = getattr(nominal_of(plant), "C", None)
    if C is not None and {"x", "y"} <= plant.outputs.keys():
        x, y = signals.get("x", Port()), signals.get("y", Port())
        if y.trim and not x.trim:
            signals = {**signals, "x": Port(trim=state_for_output(C, np.array(y.trim)), units=x.units)}
        elif x.trim and not y.trim:
            signals = {**signals, "y": Port(trim=C @ x.trim, units=y.units)}
    return _at_signals(plant, signals, absolute=False)


def state_for_output(C: Array, y: Array) -> list[float]:
    """Return the least state x for which C x is y, or as near to y as it can be."""
    return list(np.linalg.lstsq(C, y)[0])


def _counterparts(old: Mapping[str, Port], new: Mapping[str, Port]) -> dict[str, Port]:
    """Return the old port that each new one stands for: that of its name, or else the only one of its kind.

    A lone untyped port stands for the old block's last. An old port of another size is left out.
    """
    found = {}
    for name, port in new.items():
        alike = [each for key, each in old.items() if key not in new and each.kind is port.kind]
        if name in old:
            alike = [old[name]]
        elif port.kind is Kind.ANY and len(new) == 1:
            alike = list(old.values())[-1:]
        if len(alike) == 1 and _may_hold(port, alike[0]):
            found[name] = alike[0]
    return found


def _may_hold(port: Port, signal: Port) -> bool:
    """Return False if a port has a fixed size that isn't that of a signal's trim or list of units."""
    size = len(signal.trim) or len(signal.units)
    is_fixed = port.shape is not None and all(isinstance(each, int) for each in port.shape)
    return not is_fixed or port.shape == (size,) or (size <= 1 and not signal.trim)
