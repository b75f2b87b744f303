"""A tuner's class is built as the loop's designer would have built it."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from loops import CATALOG, assert_same_signals
from rigs import Bare, Leaky, motor

from hotloop import blocks as b
from hotloop.diagrams import catalog, mrac, simulate

TUNERS = [
    b.GradientTuner,
    b.LeastSquaresTuner,
    b.FixedGains,
    Leaky,
    partial(b.HighOrderTuner, gamma=0.5),
    lambda theta0: b.GradientTuner(
        theta0, mu=2, scale=0.7, smoothing=0.2, modifications=b.BoxProjection(-99, 99)
    ),
]
DESIGNS = {
    "state": {},
    "observer": {"measure": "output", "integral": True, "actuator": b.Actuator(3)},
    "supervised": {"measure": "output", "supervised": True},
    "given options": {"smoothing": 0.3, "input_gain": None, "scale": [1, 4]},
}


def assert_same_run(first, second):
    assert_same_signals(simulate(first, 12), simulate(second, 12), 1e-12)


@pytest.mark.parametrize("design", DESIGNS)
def test_each_swap_in_turn_gives_the_designed_loop(design):
    loop = motor(**DESIGNS[design])
    for tuner in (*TUNERS, b.HighOrderTuner):
        loop = loop.replace("tuner", tuner)
        assert_same_run(loop, motor(tuner=tuner, **DESIGNS[design]))


@pytest.mark.parametrize("build", CATALOG)
def test_the_catalog(build):
    loop = build(TUNERS[-1], input_gain=(0.5, 2)).replace("tuner", b.LeastSquaresTuner)
    assert_same_run(loop, build(b.LeastSquaresTuner, input_gain=(0.5, 2)))


def test_the_recipe_survives_copies_and_edits():
    loop = motor(measure="output", supervised=True)
    designed = motor(measure="output", supervised=True, tuner=b.LeastSquaresTuner)
    nested = loop.group("law", ["tuner", "filter"]).group("all", ["law", "supervisor"])
    swap = {"name": "tuner", "block": b.LeastSquaresTuner}
    for swapped in (
        pickle.loads(pickle.dumps(nested))
        .replace("all/law/tuner", b.LeastSquaresTuner)
        .ungroup("all")
        .ungroup("law"),
        nested.ungroup("all").ungroup("law").replace(**swap),
        copy.deepcopy(loop).insert("gain", b.Gain(2), on="plant.u").remove("gain").replace(**swap),
        loop.replace("tuner", loop["tuner"].with_arguments(gamma=0.3)).replace(**swap),
        loop.replace("tuner", b.GradientTuner(2 * loop["tuner"].theta0, scale=3)).replace(**swap),
    ):
        assert_same_run(swapped, designed)


def test_a_setting_that_the_user_changed_is_kept():
    loop = motor()
    edited = loop.replace("tuner", loop["tuner"].with_arguments(smoothing=0.3))
    twice = edited.replace("tuner", b.FixedGains).replace("tuner", b.GradientTuner)
    assert_same_run(twice, motor(tuner=b.GradientTuner, smoothing=0.3))


def test_without_a_recipe_the_old_tuner_is_the_pattern():
    def loop(tuner):
        built = tuner([[0.1]], mu=0.5, scale=2, modifications=b.DeadZone(0.01))
        return mrac(b.Plant(0.9, 1), b.ReferenceModel(0.5, 1), built, b.Step(), dt=0.1, smoothing=0.2)

    swapped = loop(b.HighOrderTuner).replace("tuner", b.LeastSquaresTuner).replace("tuner", b.GradientTuner)
    assert_same_run(swapped, loop(b.GradientTuner))


def test_a_tuner_that_is_no_tuner_block():
    plain = {"smoothing": None, "input_gain": None}
    swapped = motor(**plain).replace("tuner", Bare)
    assert_same_run(swapped, motor(tuner=Bare, **plain))
    assert_same_run(swapped.replace("tuner", b.GradientTuner), motor(tuner=b.GradientTuner, **plain))


def test_a_built_tuner_gets_no_scale():
    loop = motor()
    assert loop.replace("tuner", b.GradientTuner(loop["tuner"].theta0))["tuner"].arguments["scale"] is None


def test_what_builds_no_tuner_is_refused():
    for name, block, message in (
        ("plant", b.Plant, "call it"),
        ("tuner", b.Plant, "'tuner' can't be built by calling Plant"),
        ("tuner", np.negative, "must be a block"),
    ):
        with pytest.raises(TypeError, match=message):
            catalog.transport().replace(name, block)
