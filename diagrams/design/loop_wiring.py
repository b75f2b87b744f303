"""The wires of the standard loop, among whichever of its blocks are there."""

from hotloop.blocks import Kind

from ..wiring.diagram import Diagram
from ..wiring.wires import ports_of_kind


def wire_control(loop: Diagram, hedged: bool) -> None:
    """From the command to the plant, and the shortfall back to what it hedges."""
    for name in ("reference", "controller", "plant", "regressor", "integrator"):
        for port in ports_of_kind(loop.blocks.get(name), "input", Kind.COMMAND):
            loop["command"] >> loop[name][port]
    plant, applied = loop["plant"], loop["controller"]
    if "disturbance" in loop.blocks:
        loop["disturbance"] >> plant.d
    if "actuator" in loop.blocks:
        applied = applied >> loop["actuator"]
    applied >> plant[next(iter(ports_of_kind(plant, "input", Kind.CONTROL)), 0)]
    for name in ("observer", "tuner"):
        for port in ports_of_kind(loop.blocks.get(name), "input", Kind.CONTROL):
            applied >> loop[name][port]
    if hedged:
        shortfall = applied >> loop["hedge"] if "hedge" in loop.blocks else applied
        shortfall >> loop["reference"]
        if "integrator" in loop.blocks:
            shortfall >> loop["integrator"].shortfall


def wire_measurement(loop: Diagram) -> None:
    """From the plant to the regressor and the prediction error."""
    measured = loop["plant"]
    if "observer" in loop.blocks and (outputs := ports_of_kind(measured, "output", Kind.OUTPUT)):
        measured = measured[outputs[0]]
    if "sensor" in loop.blocks:
        measured = measured >> loop["sensor"]
    if "observer" in loop.blocks:
        measured = measured >> loop["observer"][0]
    if "hidden" in loop.blocks:
        measured >> loop["hidden"].x
    if "integrator" in loop.blocks:
        measured = measured >> loop["integrator"].x
    loop["reference"] >> loop["error"].x_m
    measured >> loop["error"].x >> loop["filter"]
    measured >> loop["regressor"].x


def wire_adaptation(loop: Diagram) -> None:
    """Through the tuner to the controller."""
    tuner, regressor = loop["tuner"], loop["regressor"]
    loop["filter"] >> tuner >> loop["controller"]
    if "hidden" in loop.blocks:
        regressor = regressor >> loop["hidden"]
        loop["filter"] >> regressor
        tuner >> regressor
    if "hedge" in loop.blocks:
        tuner >> loop["hedge"]
    regressor >> loop["controller"]
    regressor >> tuner
