import pickle

import control
import numpy as np
import pytest
from bdsim.blocks import LTI_SS, Gain, Step
from loops import each_loop_with_one_of, scalar_loop
from numpy.testing import assert_allclose, assert_array_equal

from hotloop import blocks as b
from hotloop.diagrams import Stepper, catalog, simulate, to_control

TUNERS = [b.GradientTuner, b.HighOrderTuner, b.LeastSquaresTuner]


@pytest.mark.parametrize(("build", "tuner"), each_loop_with_one_of(TUNERS))
def test_the_stepper_closed_around_the_plant_is_the_simulation(build, tuner):
    loop = build(tuner)
    expected, stepper, plant = simulate(loop, 1200, engine="compiled"), Stepper(loop), loop["plant"]
    x, rows = plant.x0, []
    for r in expected["command.r"]:
        u = stepper.step(x=plant.C @ x if "observer" in loop.blocks else x, r=r)
        rows.append(np.r_[x, u, stepper.theta.ravel()])
        x = plant.state_equation(x, u, r if "r" in plant.inputs else None)
    columns = [expected[name].reshape(1201, -1) for name in ("plant.x", "controller.u", "tuner.theta")]
    assert_allclose(rows, np.hstack(columns), atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    "loop",
    [
        catalog.lateral(
            actuator=b.Actuator(0.1, lag=0.05), sensor=b.Sensor(1e-4), disturbance=b.Sine([0.1, 0.1])
        ),
        scalar_loop(command=Step(T=0.5)).insert("prefilter", Gain(2), on="command.y"),
        scalar_loop().replace("plant", LTI_SS(*np.ones((3, 1, 1)))),
    ],
)
def test_every_other_block_stays_in_the_controller(loop):
    expected, stepper = simulate(loop, 30), Stepper(loop)
    (x,), (r,) = expected.of("plant").values(), expected.of("command").values()
    found = [stepper.step(*row) for row in zip(x, r, strict=True)]
    assert_allclose(found, expected.get("actuator.u_a", expected["controller.u"]), atol=1e-12)


def test_a_real_actuator_can_be_sent_the_control_from_before_its_model():
    loop = catalog.lateral(actuator=b.Actuator(0.1, lag=0.05))
    expected, stepper = simulate(loop, 30), Stepper(loop, control="controller.u")
    found = [stepper.step(*row) for row in zip(expected["plant.x"], expected["command.r"], strict=True)]
    assert_allclose(found, expected["controller.u"], atol=1e-12)


def test_a_step_that_raises_changes_nothing_and_reset_starts_again():
    stepper, twin = Stepper(scalar_loop()), Stepper(scalar_loop())
    assert stepper.theta.tolist() == [[0]]
    first = [each.step(2, 1) for each in (stepper, twin)]
    for x, r, message in [
        (np.nan, 0, "x must be finite"),
        (1, np.inf, "r must be finite"),
        ([1, 2], 0, "size 1"),
        (1e308, 0, "would not be finite"),
    ]:
        with pytest.raises((ValueError, FloatingPointError), match=message):
            stepper.step(x, r)
    assert_array_equal(pickle.loads(pickle.dumps(stepper)).step(5, 0), stepper.step(5, 0))
    assert (twin.step(5, 0), twin.k, twin["filter.eps"]) == (stepper["controller.u"], stepper.k, 1)
    stepper.reset()
    assert (stepper.k, stepper.step(2, 1)) == (0, first[0])


def test_a_plant_that_cannot_be_found_can_be_named():
    loop = scalar_loop()
    loop["controller"] >> loop.add("shadow", b.Plant(0, 1))
    with pytest.raises(ValueError, match="name it with plant="):
        Stepper(loop)
    assert Stepper(loop, plant="plant").step(2, 1) == 1


@pytest.mark.parametrize(("build", "options"), each_loop_with_one_of([{}, {"inputs": []}]))
def test_python_control_gives_the_same_response(build, options):
    loop = build(actuator=b.Actuator(50, lag=0.02))
    expected, system = simulate(loop, 100), to_control(loop, **options)
    response = control.input_output_response(
        system, expected.t, expected["command.r"].T if system.ninputs else 0
    )
    assert system.dt == loop.dt
    assert "delta_plant_x[1]" in system.state_labels
    assert system.input_labels[:1] == ["command_r[0]"] * (not options)
    assert_allclose(
        response.outputs.T, np.hstack([each.reshape(101, -1) for each in expected.values()]), atol=1e-9
    )
    assert_allclose(response.outputs[system.find_output("error_e[1]")], expected["error.e"][:, 1], atol=1e-9)
