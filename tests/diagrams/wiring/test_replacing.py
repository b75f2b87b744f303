"""Edits that must not leave a loop quietly wrong."""

import numpy as np
import pytest
from bdsim.blocks import Clip, Gain, Scope
from loops import assert_engines_agree, assert_same_signals, scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import DivergenceError, WiringError, mrac, plot, simulate

A, B, A_M = np.array([[0, 1], [0.3, 0.9]]), np.array([[0], [1.0]]), np.array([[0, 1], [-0.2, 0.9]])


def loop(**changes):
    parts = {"plant": b.Plant(A, B), "reference": b.ReferenceModel(A_M, B), "tuner": b.GradientTuner([0, 0])}
    return mrac(**parts | {"command": b.Square(0.3, 4), "dt": 0.05} | changes)


@pytest.mark.parametrize("block", [Clip(-1, 1), Gain(1), b.Delay(1)])
def test_an_untyped_output_never_becomes_the_shortfall(block):
    with pytest.raises(WiringError, match=r"actuator\.shortfall -> reference\.shortfall"):
        loop(actuator=b.Actuator(1)).replace("actuator", block)


def test_two_outputs_never_become_one():
    class Two(b.Block):
        outputs = {"first": b.Port(b.Kind.COMMAND, 1), "second": b.Port(b.Kind.COMMAND, 1)}

        def output_equation(self):
            return {"first": 1, "second": 2}

    two = loop().remove("command")
    two.add("command", Two())
    two.connect("command.first", "reference.r")
    two.connect("command.second", "controller.r")
    with pytest.raises(WiringError, match=r"one output for both command\.first and command\.second"):
        two.replace("command", b.Constant(1))


def test_a_new_reference_model_gives_the_loop_that_mrac_would():
    model = b.ReferenceModel([[0, 1], [-0.9, 1.8]], B)
    assert_same_signals(
        simulate(loop().replace("reference", model), 200), simulate(loop(reference=model), 200)
    )
    own = loop().replace("reference", model, filter=b.PredictionErrorFilter(A_M / 2, B))
    assert np.array_equal(own["filter"].A_m, A_M / 2)


def test_another_command_gain_brings_a_warning_unless_the_controller_changes_too():
    model = b.ReferenceModel(A_M, B / 2)
    with pytest.warns(UserWarning, match="'controller' keeps its K_r"):
        loop().replace("reference", model)
    both = loop().replace("reference", model, controller=b.Controller(0.5))
    assert_same_signals(simulate(both, 50), simulate(loop(reference=model), 50))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tuner": b.GradientTuner(0)}, r"1×2, for 1 control\(s\) and 2 state\(s\), found 1×1"),
        ({"tuner": b.HighOrderTuner(np.eye(2))}, "1×2, .* found 2×2"),
        ({"basis": np.sin}, r"1×4, .* 2 basis value"),
        ({"feedforward": True}, r"1×3, .* 1 command"),
    ],
)
def test_a_wrong_initial_estimate_is_named(options, message):
    with pytest.raises(WiringError, match=f"theta0 must be {message}"):
        loop(**options)


def test_a_changing_plant_takes_a_disturbance():
    unchanged = b.ChangingPlant(b.Plant(A, B), b.Plant(A, B), at=1)
    found, expected = (loop(plant=plant, disturbance=b.Constant(1)) for plant in (unchanged, b.Plant(A, B)))
    assert_same_signals(simulate(found, 50), simulate(expected, 50))


def test_bounds_may_be_one_sided():
    tuner = b.GradientTuner([0, 0], modifications=b.BoxProjection([-0.2, -np.inf], np.inf))
    limited = loop(tuner=tuner, actuator=b.Actuator(np.inf, np.inf, lower=-0.3))
    result = simulate(limited, 60)
    assert result["tuner.theta"][:, 0, 0].min() == -0.2
    assert result["actuator.u_a"].min() == -0.3
    assert_engines_agree(limited, 60)
    with pytest.raises(ValueError, match="found nan"):
        b.BoxProjection(np.nan, 1)


def test_the_duration_is_the_default_length():
    assert simulate(loop(duration=3)).steps == 60
    with pytest.raises(TypeError, match="needs steps="):
        simulate(loop())


def test_a_scope_on_a_vector_is_told_its_size():
    watched = loop()
    watched["plant"] >> watched.add("scope", Scope())
    with pytest.raises(ValueError, match=r"'scope'.*pass vector=2"):
        watched.check()


def test_the_plot_of_a_blown_up_run_shows_its_growth():
    with pytest.raises(DivergenceError) as blown:
        simulate(loop().replace("plant", b.Plant(A, 3 * B)), 400)
    scales = {axes.get_ylabel(): axes.get_yscale() for axes in plot(blown.value.result).axes}
    assert (scales["$x_{1}$"], scales["command $r$"]) == ("symlog", "linear")


@pytest.mark.parametrize("on", ["reference.x_m", "error.e", "filter.e"])
def test_a_new_reference_model_reaches_the_filter_past_other_blocks_and_stays_hedged(on):
    model, actuator = b.ReferenceModel(A_M / 2, B), b.Actuator(0.35, lag=0.02)
    found = loop(actuator=actuator).insert("gain", Gain(1), on=on).replace("reference", model)
    expected = simulate(loop(actuator=actuator, reference=model), 100)
    assert np.array_equal(simulate(found, 100)["plant.x"], expected["plant.x"])


def test_a_block_of_ones_own_declares_what_follows_the_reference_model():
    class OwnFilter(b.PredictionErrorFilter):
        copied_arguments = {"dynamics": "A_m"}
        derived_arguments = {"inputs_of_model": "B_m"}

        def __init__(self, dynamics, inputs_of_model):
            super().__init__(dynamics, inputs_of_model)

    own = loop().replace("filter", OwnFilter(A_M, B))
    assert np.array_equal(own.replace("reference", b.ReferenceModel(A_M / 2, B))["filter"].A_m, A_M / 2)
    with pytest.warns(UserWarning, match="'filter' keeps its inputs_of_model"):
        own.replace("reference", b.ReferenceModel(A_M, B / 2), controller=b.Controller(0.5))


def test_a_filter_given_as_a_number_follows_too():
    scalar = scalar_loop().replace("filter", b.PredictionErrorFilter(0.5, 2))
    assert scalar.replace("reference", b.ReferenceModel(0.25, 2))["filter"].A_m == 0.25


@pytest.mark.parametrize(
    ("options", "plant"),
    [
        ({"plant": b.Plant(A, B, B_r=B)}, b.Plant(A, B, B_d=B)),
        ({"plant": b.Plant(A, B, B_r=B)}, b.NonlinearPlant(lambda x, u, d: x, [0, 0])),
        ({"disturbance": b.Constant(1)}, b.Plant(A, B, B_r=B)),
        ({"disturbance": b.WhiteNoise()}, b.ODEPlant(lambda x, u, r: x, [0, 0])),
    ],
)
def test_a_command_and_a_disturbance_never_change_places(options, plant):
    with pytest.raises(WiringError, match=r"has no input for plant\.[rd]"):
        loop(**options).replace("plant", plant)
