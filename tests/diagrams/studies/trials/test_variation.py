"""A study equals building each trial by itself, for every numeric argument of every block of ours."""

import dataclasses
import inspect

import numpy as np
import pytest
from loops import assert_same_signals

from hotloop import blocks as b
from hotloop.diagrams import Diagram, monte_carlo, simulate

A, B, STEPS = [[0.2, 0.7], [-0.3, 0.6]], [[0.3], [1.0]], 14
WAVE = {"amplitude": 0.7, "period": 0.53, "delay": 0.23, "offset": 0.2}
LINEAR = {
    "A": A,
    "B": B,
    "basis": np.sin,
    "weights": [0.1, 0.2],
    "B_r": B,
    "B_d": B,
    "x0": [0.3, 0.4],
    "C": [1.0, 0.5],
    "delay": 0.25,
}
TUNER = {"theta0": [[0.4, -0.3]], "mu": 1.7}
OPTIONS = {"scale": [0.5, 2.0, 1.5], "smoothing": 0.07, "input_gain": [0.98, 1.3]}


def decay(x, u, rate):
    return u - rate * x


FUNCTION = {"f": decay, "x0": [0.3], "parameters": {"rate": 0.6}, "C": 2.0}
# Arguments that set every number.
EXAMPLES = {
    b.Actuator: {"limit": 0.3, "rate": 1.5, "lag": 0.3, "lower": -0.02, "u0": 0.1, "delay": 0.5},
    b.ChangingPlant: {"before": b.Plant(A, B), "after": b.ContinuousPlant(A, B), "at": 0.42, "delay": 0.25},
    b.Constant: {"value": [1.0, 2.0]},
    b.ContinuousPlant: LINEAR | {"substeps": 2},
    b.Controller: {"K_r": [[0.5]]},
    b.Delay: {"steps": 2, "x0": 0.3},
    b.GradientTuner: TUNER | OPTIONS | {"gamma": 0.8},
    b.HighOrderTuner: TUNER | OPTIONS | {"gamma": 0.8, "beta": 0.6},
    b.LeastSquaresTuner: OPTIONS
    | {"theta0": [[0.4, -0.3]], "covariance": 2.0, "forgetting": 0.7, "max_covariance": 3.0},
    b.HiddenLayer: {"units": 2, "rate": 0.7, "scale": 0.6, "limit": 0.5, "seed": 1},
    b.IntegralAction: {"C": [1.0, 0.5], "anti_windup": 0.3, "z0": 0.2},
    b.Observer: {"A": A, "B": B, "C": [1.0, 0.5], "bandwidth": 3.0, "x0": [0.3, 0.4]},
    b.NonlinearPlant: FUNCTION | {"delay": 0.5},
    b.ODEPlant: FUNCTION | {"substeps": 2, "delay": 0.25},
    b.Plant: LINEAR,
    b.PredictionErrorFilter: {"A_m": A, "B": B, "weighting": [[1.0, 0.2], [0.4, 2.0]]},
    b.ReferenceModel: {"A_m": A, "B_m": B, "x0": [0.3, 0.4], "B_h": B},
    b.Samples: {"values": np.sin(np.arange(1.0, STEPS + 2))},
    b.Schedule: {"times": [0.21, 0.52], "values": [1.0, -1.0]},
    b.Sensor: {"noise": 0.1, "bias": 0.2, "quantum": 0.03},
    b.Sine: WAVE,
    b.Square: WAVE,
    b.Step: {"amplitude": 0.7, "delay": 0.42, "offset": 0.2},
    b.Supervisor: {"scale": [0.5, 2.0, 1.5], "effort": [0.8], "time_scale": 0.3, "bias": 1}
    | {"input_gain": [0.98, 1.3], "observer": b.Observer(A, B, [1.0, 0.5], bandwidth=3.0)}
    | {"B_inverse": [[0.3, 0.9]], "projections": [b.BoxProjection(-0.4, 0.6)]},
    b.Unwrap: {"period": [0.3, 0.45], "near": [0.5, 0.9]},
    b.WhiteNoise: {"deviation": 0.3},
    b.Gain: {"K": [[0.5, -2.0]], "offset": 0.3},
    b.Function: {"f": decay, "parameters": {"rate": 0.6}},
    b.PID: {
        "P": 0.4,
        "I": 2.0,
        "D": 0.05,
        "N": 8.0,
        "limit": 0.5,
        "lower": -0.2,
        "z0": 0.1,
        "weights": [0.7, 0.3],
    },
    b.Select: {"indices": [1, 0]},
    b.TransferFunction: {"num": [0.5, 1.0, 3.0], "den": [1.0, 2.0, 4.0], "delay": 0.25},
    b.BallProjection: {"radius": 0.3, "centre": [0.4, -0.3]},
    b.BoxProjection: {"lower": -0.4, "upper": 0.6},
    b.DeadZone: {"width": 0.3},
    b.EModification: {"sigma": 0.3},
    b.Freeze: {"start": 0.22, "stop": 0.63},
    b.SigmaModification: {"sigma": 0.3},
    b.Polynomial: {"degree": 3, "states": [0]},
    b.RadialBasis: {"lower": [-1.0], "upper": [1.0], "count": 3, "width": 0.7},
}
NO_NUMBERS = {b.Block, b.TunerBlock, b.Modification, b.Bias, b.GainHedge, b.TrackingError, b.Sum}
NO_NUMBERS |= {b.Stack}  # its count is its ports
NO_NUMBERS |= {b.Regressor, b.FixedGains}  # none that change a signal of this rig
NOT_BLOCKS = {b.Certificate, b.Kind, b.Port, b.Role, b.Update}
CHANGES_PORTS = {(b.HiddenLayer, "units"), (b.Polynomial, "degree"), (b.RadialBasis, "count")}


def numbers_in(value, path=()):
    """The path and value of each number or array, however deep."""
    if isinstance(value, b.Block):
        value = value.arguments
    if isinstance(value, dict):
        for name, each in value.items():
            yield from numbers_in(each, (*path, name))
    elif np.asarray(value).dtype.kind in "fi" and np.size(value) and path[-1] != "states":
        yield path, np.asarray(value)


def changed(owner, path, value):
    if not path:
        return value.item() if value.ndim == 0 else value
    if isinstance(owner, b.Block):
        return type(owner)(**changed(owner.arguments, path, value))
    return owner | {path[0]: changed(owner[path[0]], path[1:], value)}


def rig(cls, arguments):
    """The block, fed by waves, and how `vary` names its arguments."""
    block, prefix = cls(**arguments), "block"
    if isinstance(block, b.Modification):
        block, prefix = b.HighOrderTuner(**TUNER, modifications=[block]), "block.modifications.0"
    elif dataclasses.is_dataclass(block):
        block, prefix = b.Regressor([block]), "block.basis.0"
    loop = Diagram(0.1)
    block = loop.add("block", block)
    for index, port in enumerate(block.inputs):
        shape = (1, 3) if cls is b.HiddenLayer and port == "theta" else block.shape_of(port)
        source = loop.add(port, Waves((3,) if cls is b.Select else shape, index))
        source >> block[port]
    return loop, prefix


class Waves(b.Block):
    outputs = {"y": b.Port()}

    def __init__(self, shape, phase):
        self.phases = phase + np.arange(np.prod(shape), dtype=float).reshape(shape)

    def output_equation(self, t):
        return np.sin(7 * t + self.phases)


def test_every_block_has_an_example_that_sets_each_of_its_numbers():
    classes = {value for name in b.__all__ if inspect.isclass(value := getattr(b, name))}
    assert classes - NO_NUMBERS - NOT_BLOCKS == set(EXAMPLES)
    not_numbers = {"labels", "dt", "modifications", "unchecked", "states", "basis", "predicted", "indirect"}
    not_numbers |= {"elementwise", "kind", "anti_windup", "count"}
    for cls, arguments in EXAMPLES.items():
        unread = {"C"} if cls is b.ReferenceModel else set()
        assert set(inspect.signature(cls).parameters) - set(arguments) <= not_numbers | unread, cls


@pytest.mark.parametrize("cls", EXAMPLES, ids=lambda cls: cls.__name__)
def test_each_trial_is_the_block_built_with_its_value(cls):
    loop, prefix = rig(cls, EXAMPLES[cls])
    for path, value in numbers_in(EXAMPLES[cls]):
        values = np.array([value, value + 1 if value.dtype.kind == "i" else 0.8 * value])
        vary = {".".join([prefix, *path]): values}
        if (cls, path[0]) in CHANGES_PORTS:
            with pytest.raises(ValueError, match=r"wired with|broadcast"):
                monte_carlo(loop, STEPS, vary=vary, engine="bdsim")
            continue
        study = monte_carlo(loop, STEPS, vary=vary, engine="compiled")
        alone = simulate(rig(cls, changed(EXAMPLES[cls], path, values[1]))[0], STEPS, trial=1)
        assert_same_signals({name: each[1] for name, each in study.items()}, alone, 1e-9)
        assert any(np.any(each[0] != each[1]) for each in study.values()), f"{path} had no effect"


def test_modifications_given_by_an_iterator_stay():
    def loop(modifications):
        return rig(b.GradientTuner, TUNER | {"modifications": modifications})[0]

    study = monte_carlo(loop(filter(None, [b.DeadZone(0.5), None])), STEPS, vary={"block.gamma": [1.0, 0.5]})
    assert_same_signals(
        {name: each[0] for name, each in study.items()}, simulate(loop([b.DeadZone(0.5)]), STEPS)
    )
