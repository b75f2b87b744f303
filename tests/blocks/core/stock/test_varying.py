"""A study of a stock block's argument equals building each trial by itself."""

import warnings

import bdsim
import numpy as np
import pytest
from bdsim import blocks as stock
from numpy.testing import assert_allclose
from stock_cases import CASES, DT, STEPS, around, build, ours, wave

from hotloop.blocks import Samples
from hotloop.diagrams import RMS, Diagram, monte_carlo, simulate, sweep

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

# Where scaling the case's own value won't do.
VALUES = {
    "WaveForm.phase": [0.1, 0.6],
    "WaveForm.min": [-3.0, -2.0],
    "WaveForm.max": [3.0, 4.0],
    "Interpolate.xy": [[[0, 1], [1, 2], [9, 0]], [[0, 3], [2, 2], [8, 1]]],
    "Index.index": [[0, 2], [2, 1]],
    "Slice1.index": [[0, 2], [2, 1]],
    "Slice2.rows": [[0, 0], [1, 0]],
    "Slice2.cols": [[0, 0], [0, 1]],
    "Norm.ord": [1, 2],
    "Norm.axis": [0, 1],
    "Hysteresis_S.switch_on": [1.0, 1.9],
    "Hysteresis_S.switch_off": [-0.1, -1.0],
    "Integrator_S.min": [-0.1, 0.15],
    "DIntegrator.min": [-0.1, 0.15],
    "Hysteresis_S.x0": [2.0, -1.0],
    "Anoise_S.seed": [1, 2],
    "Mnoise_S.seed": [1, 2],
}
BESIDE = {"WaveForm.min": {"max": 2.5}, "WaveForm.max": {"min": -1.5}}
# These compile as they are, but not with a symbol for the argument.
FALL_BACK = ("Step.", "Ramp.", "Piecewise.", "WaveForm.", "Deadband.", "Index.", "Norm.")


def numeric_arguments():
    for name in CASES:
        for argument, value in Diagram(DT).add("it", build(name)).arguments.items():
            if (
                isinstance(value, int | float | list | np.ndarray)
                and np.asarray(value).dtype.kind in "iuf"
                and np.size(value)
            ):
                yield f"{name}.{argument}"


def study(loop, **options):
    """An ensemble, and whether it was compiled."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ensemble = monte_carlo(loop, STEPS, **options)
    return ensemble, not any("running on bdsim" in str(each.message) for each in caught)


@pytest.mark.parametrize("key", list(numeric_arguments()))
def test_vary_equals_building_each_trial(key):
    name, argument = key.split(".")
    values = VALUES.get(key)
    if values is None:
        own = np.array(CASES[name].arguments[argument])
        values = [0.7 * own, 1.3 * own + 0.01]
    values = np.array(values)
    loop = ours(around(name))
    signal = next(signal for signal in loop.signals if signal.startswith("it."))
    ensemble, compiled = study(loop, vary={f"it.{argument}": values}, record=signal)
    alone = []
    for trial, value in enumerate(values):
        given = value if isinstance(CASES[name].arguments.get(argument), np.ndarray) else value.tolist()
        built = ours(around(name, **{argument: given}, **BESIDE.get(key, {})))
        alone.append(simulate(built, STEPS, trial=trial)[signal])
    assert_allclose(ensemble[signal], alone, rtol=1e-9, atol=1e-12)
    assert not np.allclose(*alone), "the argument must matter"
    assert compiled == (CASES[name].compiles and not key.startswith(FALL_BACK))


def test_one_level_of_a_piecewise():
    loop = ours({"r": (stock.Piecewise((0, 0), (0.2, 1), (0.4, 0)),)})
    ensemble, _ = study(loop, vary={"r.seq.1.1": [1, 2, 3]})
    assert ensemble["r.y"].max(axis=(1, 2)).tolist() == [1, 2, 3]


def test_one_element_of_an_integer_matrix():
    loop = ours({"r": (Samples(np.ones((9, 2))),), "it": (stock.Gain(np.array([[1, 2], [3, 4]])), "r")})
    ensemble, _ = study(loop, vary={"it.K.0.1": [0.5, 1.5]})
    assert ensemble["it.y"][:, 0].tolist() == [[4, 4.5], [4, 5.5]]


@pytest.mark.filterwarnings("ignore:running on bdsim")
def test_sweep_over_the_edge_of_a_step():
    found = sweep(ours({"r": (stock.Step(),)}), STEPS, {"r.T": [0.05, 0.45]}, metric=RMS("r.y"))
    assert_allclose(found.values, np.sqrt([5 / 6, 1 / 6]))


@pytest.mark.parametrize(("nominal", "values", "chosen"), [(1, [0.0, -1.0], [1, 2]), (0.5, [0, -1], [2, 1])])
def test_a_varied_signal_has_the_type_of_its_value(nominal, values, chosen):
    parts = {name: (stock.Constant(value),) for name, value in {"x": 1.0, "y": 2.0, "s": nominal}.items()}
    ensemble, _ = study(ours(parts | {"it": (stock.Switch(), *parts)}), vary={"s.value": values})
    assert ensemble["it.Z"][:, 0, 0].tolist() == chosen


def test_the_constructor_checks_each_value():
    with pytest.raises(ValueError, match=r"vary\['r.duty'\], trial 1: duty must be"):
        study(ours({"r": (stock.WaveForm(),)}), vary={"r.duty": [0.5, 1.5]})


def test_feedthrough_cannot_appear_in_a_trial():
    with pytest.raises(ValueError, match="LTI_SS_S would get direct feedthrough"):
        study(ours(around("LTI_SS_S", D=None)), vary={"it.D": [0.0, 1.0]})


class Cubed(bdsim.FunctionBlock):
    nin = nout = 1

    def __init__(self, side, **options):
        super().__init__(**options)
        self.side, self.volume = side, side**3
        self.add_param("side")

    def output(self, t, u, x):
        return [self.volume * u[0]]


class Doubled(Cubed):
    def __init__(self, side):
        super().__init__(2 * side)


def test_a_users_block_is_constructed_again_or_refused():
    def loop(block):
        return ours({"r": (wave(),), "it": (block, "r")})

    ensemble, compiled = study(loop(Cubed(1.0)), vary={"it.side": [2.0, 3.0]})
    assert compiled
    assert_allclose(ensemble["it.y"], np.array([8, 27])[:, None, None] * ensemble["r.y"])
    with pytest.raises(ValueError, match="Doubled can't be made again with another side"):
        study(loop(Doubled(1.0)), vary={"it.side": [2.0, 3.0]})
