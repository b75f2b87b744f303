"""Records what a release offers and saves. Run it once, with that release installed.

cd tests && python -m released.record LABEL
"""

import contextlib
import inspect
import io
import json
import pickle
import runpy
import sys
import tempfile
from functools import partial
from pathlib import Path

import bdsim
import click
import numpy as np
from bdsim import blocks as stock
from loops import leaky

from hotloop import blocks as b
from hotloop import diagrams as d
from hotloop.diagrams.cli import main

HERE = Path(__file__).parent
SAVED = HERE.parent / "saved"
STEPS = 60


def parameters(function):
    """Each parameter as [name, kind, default]."""
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else _text(p.default)] for p in found]


def _text(default):
    return getattr(default, "__name__", None) or repr(default)


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hotloop")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def public_api():
    """The parameters of each public callable, with None for any other member."""
    api = {}
    for module in (b, d, d.catalog):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            has_parameters = callable(value) and name not in ("Kind", "Role", "TraceError", "WiringError")
            api[path] = parameters(value) if has_parameters else None
            for member in _members(value) if isinstance(value, type) else ():
                found = getattr(value, member)
                api[f"{path}.{member}"] = parameters(found) if inspect.isroutine(found) else None
    return api


def flags():
    """The options of each command, with their defaults and choices."""

    def described(option):
        default = option.to_info_dict()["default"]
        return {"default": default, "choices": list(getattr(option.type, "choices", []))}

    return {
        name: {flag: described(p) for p in command.params if isinstance(p, click.Option) for flag in p.opts}
        for name, command in main.commands.items()
    }


def printed_by(program):
    """What a program prints, run in an empty folder."""
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
    ):
        runpy.run_path(str(program), run_name="__main__")
    return output.getvalue()


def loops():
    """Between them they have every block, modification and basis function."""
    A, B = [[0, 1], [-0.3, 0.9]], [0, 1]
    reference, tuner = b.ReferenceModel([[0, 1], [-0.2, 0.9]], B), b.GradientTuner([0, 0], gamma=0.3)
    small = partial(d.mrac, reference=reference, tuner=tuner, B=B, dt=0.05)
    remedies = [b.DeadZone(1e-3), b.SigmaModification(0.01), b.EModification(0.01), b.Freeze(0.1, 0.2)]
    remedies += [b.BoxProjection(-9, 9), b.BallProjection(20)]
    basis = [b.Bias(), b.Polynomial(2, [0, 1]), b.RadialBasis([-1, -1], [1, 1], count=2)]
    continuous = b.ContinuousPlant([[0, 1], [-2, -1]], B, basis=np.tanh, weights=[0.1, 0.2])
    changing = b.ChangingPlant(b.Plant(A, B), b.Plant(A, [0, 0.5]), at=1)
    with_stock = small(b.Plant(A, B), command=stock.WaveForm("sine")).insert(
        "gain", stock.Gain(0.9), "plant.u"
    )
    with_stock["plant"] >> with_stock.add("sum", stock.Integrator_S(bdsim.Clock(0.05), x0=[0, 0]))
    return {name: getattr(d.catalog, name)() for name in d.catalog.__all__} | {
        "hardware": d.catalog.lateral(
            b.LeastSquaresTuner,
            actuator=b.Actuator(0.15, 1, 0.05),
            sensor=b.Sensor(1e-5, 1e-4, 1e-5),
            disturbance=b.WhiteNoise([0.01, 0.01]),
            feedforward=True,
        ),
        "remedies": d.catalog.wing_rock(partial(b.HighOrderTuner, modifications=remedies), basis=basis),
        "continuous": small(continuous, command=b.Step(0.1, delay=0.2)),
        "changing": small(changing, command=b.Sine(1, 2)).insert("delay", b.Delay(2), "command.r"),
        "function": small(b.NonlinearPlant(leaky, [0.1, 0]), command=b.Samples(np.cos(range(STEPS + 1)))),
        "ode": small(b.ODEPlant(leaky, [0.1, 0], substeps=2), command=b.Constant(0.01)),
        "stock": with_stock,
    }


def outcomes():
    """One of each thing that a function returns."""
    loop, rms = d.catalog.transport(), d.RMS("error.e", start=0.1)
    record = ["plant.x", rms, d.Peak("error.e"), d.Quantiles(d.Norm("error.e")), d.Mean("plant.x")]
    record += [d.TimeAverage("error.e"), d.SettlingTime("error.e", 0.1)]
    result = d.simulate(loop, 20)
    return {
        "result": result,
        "record": record,
        "ensemble": d.monte_carlo(loop, 20, vary={"tuner.gamma": [1, 2]}, record=record),
        "sweep": d.sweep(loop, 20, {"tuner.gamma": [1, 2, 3]}, metric=rms),
        "diagnosis": d.diagnose(loop, result),
        "error": d.DivergenceError(21, "plant.x", result),
        "model": d.Model(np.eye(2), np.ones((2, 1)), 0.1),
        "certificate": b.certify(2.8, 0.5),
        "block": b.Plant(0.5, 1, labels=["speed"]),
    }


if __name__ == "__main__":
    label = sys.argv[1]
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_api().items()]
    (SAVED / f"api-{label}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (SAVED / f"flags-{label}.json").write_text(json.dumps(flags(), indent=1) + "\n")
    runs = {name: (loop, d.simulate(loop, STEPS)) for name, loop in loops().items()}
    (SAVED / f"loops-{label}.pickle").write_bytes(pickle.dumps(runs, protocol=4))
    (SAVED / f"outcomes-{label}.pickle").write_bytes(pickle.dumps(outcomes(), protocol=4))
    for program in (HERE / "programs").glob("*.py"):
        if not (expected := program.with_suffix(".txt")).exists():
            expected.write_text(printed_by(program), encoding="utf-8")
