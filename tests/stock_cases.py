"""A use of every block that bdsim ships, and the same small diagram in plain bdsim and in ours."""

import inspect
import warnings
from typing import NamedTuple

import bdsim
import numpy as np
from bdsim import blocks as stock
from spatialmath import SE3

from hotloop.diagrams import Diagram

DT, STEPS = 0.1, 5
SHIPPED = {
    name: cls
    for name, cls in vars(stock).items()
    if inspect.isclass(cls) and issubclass(cls, bdsim.Block) and cls.__module__.startswith("bdsim.blocks.")
}
_RNG = np.random.default_rng(0)
A, B, C = _RNG.uniform(-1, 1, (2, 2)), _RNG.uniform(0.5, 1, (2, 1)), _RNG.uniform(0.5, 1, (1, 2))
D = np.array([[0.5]])


def wave():
    """It starts at 0, where it makes no difference that bdsim has no tick at t = 0."""
    return stock.WaveForm("sine", freq=1.7, amplitude=2.0)


def ramp():
    return stock.Ramp(T=0, off=0.5, slope=3.0)


def vector():
    return stock.Ramp(T=0, off=np.array([1.0, -2, 3]), slope=np.array([2.0, 7, -9]))


def matrix():
    return stock.Ramp(T=0, off=np.eye(2), slope=A)


class Case(NamedTuple):
    """A block's arguments, the sources at its inputs, and whether it compiles."""

    arguments: dict
    sources: tuple = (wave,)
    compiles: bool = True


_NOISE = {"sigma": 0.5, "seed": 3, "x0": 0.25}
_SUMMED = {"x0": 0.2, "gain": 2.0, "min": -0.1, "max": 0.45}
_RATIO = {"num": [1.0, 2.0], "den": [2.0, 0.5, 0.3], "x0": [0.0, 0.0]}
CASES = {
    "Constant": Case({"value": 1.5}, ()),
    "Time": Case({}, ()),
    "WaveForm": Case(
        {"wave": "square", "freq": 2.3, "phase": 0.1, "amplitude": 2.0, "offset": 0.5, "duty": 0.4}, ()
    ),
    "Piecewise": Case({"seq": [(0.0, 1.0), (0.15, -2.0), (0.37, 3.0)]}, ()),
    "Step": Case({"T": 0.25, "off": -1.0, "on": 2.0}, ()),
    "Ramp": Case({"T": 0.15, "off": 1.0, "slope": 2.0}, ()),
    "Sum": Case({"signs": "-+"}, (wave, ramp)),
    "Prod": Case({"ops": "*/"}, (wave, ramp)),
    "Gain": Case({"K": A, "premul": True}, (matrix,)),
    "Pow": Case({"p": 1.5}, (ramp,)),
    "Sqrt": Case({}, (ramp,)),
    "Sign": Case({}, (vector,)),
    "Abs": Case({}, (vector,)),
    "Clip": Case({"min": -0.5, "max": 1.2}),
    "Deadband": Case({"d": 0.4}),
    "Switch": Case({"threshold": 1.0}, (wave, stock.Time, ramp), compiles=False),
    "Function": Case({"func": lambda u, a: np.tanh(a * u), "fargs": [0.7]}),
    "Interpolate": Case({"x": [0.1, 1.0, 9.0], "y": [1.0, -1.0, 4.0]}, (ramp,), compiles=False),
    "Mux": Case({"nin": 2}, (wave, vector)),
    "DeMux": Case({"nout": 3}, (vector,)),
    "Index": Case({"index": [1, 0]}, (vector,)),
    "Inverse": Case({}, (matrix,), compiles=False),
    "Transpose": Case({}, (matrix,)),
    "Norm": Case({"ord": 1, "axis": 0}, (matrix,)),
    "Flatten": Case({"order": "F"}, (matrix,)),
    "Slice1": Case({"index": [1, 0]}, (vector,)),
    "Slice2": Case({"rows": [0, 1], "cols": [1, 0]}, (matrix,)),
    "Det": Case({}, (matrix,)),
    "Cond": Case({}, (matrix,), compiles=False),
    "Pose_premul": Case({"pose": SE3.Rx(0.3)}, (vector,)),
    "Integrator": Case(_SUMMED, compiles=False),
    "LTI_SS": Case({"A": A, "B": B, "C": C, "D": D, "x0": [1.0, -1.0]}, compiles=False),
    "LTI_SISO": Case(_RATIO | {"x0": [1.0, 0.5]}, compiles=False),
    "Deriv2": Case({"wn": 3.0, "zeta": 0.7, "gain": 2.0, "x0": [0.1, 0.2]}, compiles=False),
    "ZOH": Case({"x0": 0.3}, compiles=False),
    "Hysteresis_S": Case(
        {"switch_on": 1.0, "switch_off": -0.5, "output_on": 2.0, "output_off": -1.0}, compiles=False
    ),
    "Integrator_S": Case(_SUMMED),
    "DIntegrator": Case(_SUMMED),
    "Deriv_S": Case({"x0": 0.0, "gain": 2.0}),
    "LTI_SS_S": Case({"A": A, "B": B, "C": C, "D": D, "x0": [0.0, 0.0]}),
    "LTI_SISO_S": Case(_RATIO),
    "Anoise_S": Case(_NOISE, compiles=False),
    "Mnoise_S": Case(_NOISE, compiles=False),
}


def build(name, clock=None, **changes):
    """A case's block, with some arguments changed."""
    cls, arguments = SHIPPED[name], CASES[name].arguments | changes
    if issubclass(cls, bdsim.SampledBlock):
        arguments["clock"] = clock or bdsim.Clock(DT)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return cls(**arguments)


def around(name, clock=None, **changes):
    """A case's block after its sources, in the form that `ours` and `plain` take."""
    sources = {f"source {i}": (source(),) for i, source in enumerate(CASES[name].sources)}
    return sources | {"it": (build(name, clock, **changes), *sources)}


def ours(parts, dt=DT):
    """A Diagram of name: (block, the names of the blocks at its inputs...)."""
    loop = Diagram(dt)
    for name, (block, *_) in parts.items():
        loop.add(name, block)
    for name, (_, *feeders) in parts.items():
        for port, feeder in zip(loop[name].inputs, feeders, strict=True):
            loop.connect(f"{feeder}.{next(iter(loop[feeder].outputs))}", f"{name}.{port}")
    return loop


class _Log(bdsim.SinkBlock):
    nin = -1

    def __init__(self, nin):
        super().__init__(nin=nin)
        self.rows = []

    def step(self, t, u):
        pass

    def record(self, t, u):
        self.rows.append((t, [np.atleast_1d(np.array(each, float)) for each in u]))


def plain(make_parts, watched, steps=STEPS, dt=DT, at=0.0):
    """What plain bdsim logs at the outputs of a block at each time k·dt + at, as an array for each.

    A log at a tick has the values from before the tick.
    """
    sim = bdsim.BDSim(load=False, sysargs=False, quiet=True, progress=False, graphics=False, hold=False)
    diagram = sim.blockdiagram()
    parts = make_parts(diagram.clock(dt))
    if at:
        diagram.clock(dt, offset=at - dt)
    for block, *feeders in parts.values():
        for index, feeder in enumerate(feeders):
            diagram.connect(parts[feeder][0][0], block[index])
    block = parts[watched][0]
    diagram.connect(block, log := _Log(block.nout))
    diagram.compile()
    sim.run(diagram, steps * dt + at, max_step=dt, solver_args={"rtol": 1e-10, "atol": 1e-12})
    rows = [min(log.rows, key=lambda row: abs(row[0] - k * dt - at))[1] for k in range(steps + 1)]
    return [np.array(port) for port in zip(*rows, strict=True)]
