"""`wrap=` and `states=`, each compared with a loop that needs neither."""

import numpy as np
import pytest

from hotloop.blocks import Constant, ContinuousPlant, Function, NonlinearPlant, Square, Step
from hotloop.diagrams import (
    IAE,
    Deviation,
    Model,
    Stepper,
    adaptive_loop,
    baselines,
    cosimulate,
    diagnose,
    simulate,
    zoh,
)

TURN, DT = 2 * np.pi, 0.01
MOTOR = Model(np.array([[0, 1], [0, -5.0]]), np.array([[0], [10.0]]), 0, np.eye(1, 2))
A, B = zoh(MOTOR.A, MOTOR.B, dt=DT)
# The motor's speed and angle, after a temperature that they drive.
LARGER = ContinuousPlant([[-1, 1, 0], [0, -5, 0], [0, 1, 0]], [0, 10, 0], labels=["heat", "speed", "angle"])


def wrapped(angle):
    return angle - TURN * np.rint(angle / TURN)


def wrapping_motor(x, u):
    x = A @ x + B @ u
    return [wrapped(x[0]), x[1]]


def motor_loop(command=None, **options):
    return adaptive_loop(MOTOR, command or Square(8, period=4), dt=DT, bandwidth=6, duration=4, **options)


@pytest.mark.parametrize("options", [{}, {"measure": "output"}, {"integral": True}])
def test_a_plant_that_wraps_is_controlled_as_one_that_does_not(options):
    expected = simulate(motor_loop(**options), 120, engine="bdsim")
    loop = motor_loop(plant=NonlinearPlant(wrapping_motor, [0, 0]), wrap=TURN, **options)
    found = simulate(loop, 120, engine="bdsim" if options else "compiled")
    assert np.abs(found["plant.x"][:, 0]).max() <= np.pi < 7 < expected["plant.x"][:, 0].max()
    np.testing.assert_allclose(found["controller.u"], expected["controller.u"], atol=1e-6)
    np.testing.assert_allclose(found[Deviation()], expected[Deviation()], atol=1e-6)
    assert found.responses["deviation"].signal == expected.responses["deviation"].signal


def test_the_sensor_may_be_what_wraps():
    loop = motor_loop(sensor=Function(wrapped), measure="output", wrap=TURN)
    np.testing.assert_allclose(
        simulate(loop, engine="bdsim", steps=99)["plant.x"], simulate(motor_loop(), 99)["plant.x"], atol=1e-6
    )


def test_a_rig_that_wraps_has_no_deviation():
    class Motor:
        x = np.zeros(2)

        def measure(self):
            return self.x

        def apply(self, u):
            self.x = np.array(wrapping_motor(self.x, u))

    assert np.abs(cosimulate(motor_loop(wrap=[TURN, None]), Motor())[Deviation()]).max() < 1e-6


def test_the_first_reading_is_near_the_trim_or_else_as_it_is():
    upright = Stepper(motor_loop(Constant(np.pi), y_trim=np.pi, wrap=TURN), engine="numpy")
    upright.step([-3.1, 0], np.pi)
    assert upright["unwrap.y"][0] == pytest.approx(TURN - 3.1)
    compass = Stepper(motor_loop(wrap=360), engine="numpy")
    for reading, angle in ((350, 350), (5, 365), (359, 359)):
        compass.step([reading, 500], 350)
        assert compass["unwrap.y"].tolist() == [angle, 500]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrap": True}, "the angle's period"),
        ({"wrap": -1}, "wrap must be .*positive"),
        ({"wrap": [TURN]}, "each of 2 measurement"),
        ({"wrap": TURN, "track": [1, 1]}, r"as in wrap=\[6.28\d+, None\]"),
        ({"plant": LARGER}, "with states="),
        ({"plant": LARGER, "states": ["angle", "sped"]}, "'speed'"),
        ({"plant": LARGER, "states": [2]}, "each of the model's 2, found 1"),
        ({"plant": LARGER, "states": [2, -1]}, "each state once"),
        ({"plant": LARGER, "states": [3, 1]}, "each of states"),
        ({"plant": LARGER, "states": {2, 1}}, "found a set"),
        ({"states": ["angle", "speed"]}, "give it labels="),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        motor_loop(**options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"supervised": True, "integral": True, "wrap": TURN},
        {"measure": "output"},
        {"y_trim": 2, "u_trim": 1},
    ],
)
def test_part_of_a_larger_plant_is_controlled_as_the_model(options):
    expected = simulate(motor_loop(**options), 70, engine="bdsim")
    loop = motor_loop(plant=LARGER, states=["angle", 1], **options)
    found = simulate(loop, 70, engine="bdsim")
    np.testing.assert_allclose(found["plant.x"][:, [2, 1]], expected["plant.x"], atol=1e-6)
    np.testing.assert_allclose(found[Deviation()], expected[Deviation()], atol=1e-6)
    assert found[IAE()] == pytest.approx(expected[IAE()])
    assert not diagnose(loop, found).failure


def test_states_may_only_change_the_order():
    swapped = ContinuousPlant([[-5, 0], [1, 0]], [10, 0], C=[0, 1], labels=["speed", "angle"])
    result = simulate(motor_loop(Step(1), plant=swapped, states=["angle", "speed"]))
    assert np.abs(result[Deviation()]).max() < 1e-9
    assert result.ports["states.y"].labels == ("angle", "speed")


def test_a_stepper_takes_the_whole_state_or_only_the_part():
    loop = motor_loop(plant=LARGER, states=[2, 1])
    whole, part = Stepper(loop, engine="numpy"), Stepper(loop, plant=["plant", "states"], engine="numpy")
    assert whole.step([9, 0.2, 0.1], 1) == part.step([0.1, 0.2], 1)


def test_baselines_control_the_same_angle():
    found = baselines(
        motor_loop(
            Step(5),
            plant=LARGER,
            states=[2, 1],
            wrap=TURN,
            sensor=Function(lambda x: np.hstack([wrapped(x[0]), x[1]])),
        )
    )
    assert simulate(found["PID"], 400, engine="bdsim")["plant.x"][-1, 2] == pytest.approx(5, abs=0.1)
