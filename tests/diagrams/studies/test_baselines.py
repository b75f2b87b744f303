"""`baselines`, against python-control and the SIMC rules."""

import control
import numpy as np
import pytest

from hotloop.blocks import PID, Actuator, Constant, ContinuousPlant, Sensor, Square, Step, TransferFunction
from hotloop.diagrams import (
    IAE,
    Model,
    adaptive_loop,
    baselines,
    catalog,
    compare,
    linearize,
    load_result,
    simulate,
)

s = control.tf("s")


def model_of(system, delay=None, **fields):
    A, B, C, _ = control.ssdata(system)
    return Model(A, B, 0, C, delay=None if delay is None else np.array([delay]), **fields)


def peak_sensitivity(gain):
    frequencies = np.geomspace(1e-3, np.pi / gain.dt, 2000)
    return np.abs(1 / (1 + gain(np.exp(1j * frequencies * gain.dt)))).max()


def loop_gain(pid, system, delay, dt):
    """Return the PID's loop gain, written out in python-control."""
    z = control.tf([1, 0], [1], dt)
    law = pid.P[0] + pid.I[0] * dt / (z - 1)
    if pid.D[0]:
        law += pid.D[0] * (z - 1) / ((1 / pid.N[0] + dt) * z - 1 / pid.N[0])
    return control.ss(law) * control.ss(z ** -round(delay / dt)) * control.c2d(control.ss(system), dt)


@pytest.mark.parametrize(
    ("system", "delay", "measure", "simc"),
    [
        (2 / (5 * s + 1), 2.0, "output", PID(5 / (2 * 4), 1 / (2 * 4))),
        (-0.5 / s, 1.0, "output", PID(-1, -1 / 8)),
        (1 / (s - 0.3), 0.4, "state", None),
    ],
    ids=["lag", "integrator", "unstable"],
)
def test_the_pid_is_as_robust_as_the_fixed_gains_and_no_worse_than_simc(system, delay, measure, simc):
    dt = 0.2
    loop = adaptive_loop(model_of(system, delay), Step(1), dt=dt, measure=measure, duration=80)
    found = baselines(loop)
    assert list(found) == ["adaptive", "fixed gains", "PID"]
    gain = loop_gain(found["PID"]["pid"], system, delay, dt)
    assert np.abs(control.feedback(gain).poles()).max() < 1
    fixed = linearize(found["fixed gains"], opened="plant.u")
    allowed = max(1.6, peak_sensitivity(control.ss(fixed.A, fixed.B, fixed.C, fixed.D, dt)))
    assert peak_sensitivity(gain) < 1.02 * allowed
    if simc is None:
        assert peak_sensitivity(gain) > 0.85 * allowed
    else:
        rival = simulate(baselines(loop, pid=simc)["PID"])[IAE()]
        assert simulate(found["PID"])[IAE()] < rival


def test_the_pid_knows_only_the_model():
    def pid_for(plant):
        loop = adaptive_loop(model_of(1 / (s + 1), 0.3), Step(1), dt=0.1, plant=plant, measure="output")
        return repr(baselines(loop)["PID"]["pid"])

    assert pid_for(ContinuousPlant(-1, 1, C=1, delay=0.3)) == pid_for(ContinuousPlant(-2, 5, C=1, delay=0.9))


@pytest.fixture(scope="module")
def heater():
    model = model_of(0.5 / (20 * s + 1), 4.5, u_trim=np.array([40.0]), y_trim=np.array([50.0]))
    options = {"measure": "output", "actuator": Actuator(lower=0, limit=100), "sensor": Sensor(bias=1e-9)}
    return adaptive_loop(model, Square(25, 400, offset=57), dt=1, duration=400, predictor=True, **options)


@pytest.mark.parametrize("pid", [None, PID(4, 0.2), PID(4, 0.2, 1, weights=(0.5, 0))], ids=repr)
def test_a_pid_starts_at_the_trim_and_does_not_wind_up(heater, pid):
    loop = baselines(heater, pid=pid)["PID"]
    resting = simulate(loop.replace("command", Constant(50)), 50)
    assert resting["actuator.u_a"] == pytest.approx(40)
    # 82 is out of reach, so the heater is at its limit until the command falls at t = 200.
    control = simulate(loop)["actuator.u_a"][:, 0]
    assert control[199] == pytest.approx(100, abs=1)
    assert control[200] < 50


def test_any_block_can_stand_in_for_the_pid(heater):
    loop = baselines(heater, pid=TransferFunction([4, 0.2], [1, 0]))["PID"]
    assert simulate(loop.replace("command", Constant(50)), 20)["actuator.u_a"] == pytest.approx(40)


def test_every_row_is_judged_by_the_same_command_and_limit(heater, tmp_path):
    loop = heater.replace("command", Square(5, 400, offset=50)).group("rig", ["actuator", "plant"])
    loops = baselines(loop, pid=PID(0.5, 0.02))
    found = compare(
        loops,
        vary={"rig/plant.B": [loop["rig/plant"].B, 1.02 * loop["rig/plant"].B]},
        margins={"settle": False},
    )
    for name, each in loops.items():
        run = simulate(each)
        assert found[name][IAE()][0] == pytest.approx(np.abs(run["rig/plant.y"] - run["command.r"]).sum())
    assert np.ptp([each[-1] for each in found.margins.values()]) == 0
    assert "Best by IAE: adaptive and fixed gains, within 5 % of each other (PID: " in str(found)
    found.save(tmp_path / "found.npz")
    assert str(load_result(tmp_path / "found.npz")) == str(found)


def test_the_table_says_when_the_pid_wins():
    loop = adaptive_loop(1 / (s + 1) ** 2, Step(1), dt=0.1, bandwidth=1, duration=15)
    loops = baselines(loop)
    assert "Best by IAE: PID (" in str(compare(loops))
    gain_margin = control.margin(loop_gain(loops["PID"]["pid"], 1 / (s + 1) ** 2, 0, 0.1))[0]
    found = compare({"PID": loops["PID"]}, margins=True)
    assert 0.5 * gain_margin < found.margins["PID"][3] <= gain_margin


def test_several_inputs_get_no_pid_unless_one_is_given():
    model = control.ss(-np.eye(2), [[1, 0.2], [0.1, 1]], np.eye(2), 0)
    loop = adaptive_loop(model, Step([1, -1]), dt=0.1, duration=20)
    with pytest.warns(UserWarning, match="only for one control and one command, found 2 and 2"):
        assert list(baselines(loop)) == ["adaptive", "fixed gains"]
    run = simulate(baselines(loop, pid=PID([2, 3], 2))["PID"])
    assert run["plant.x"][-1] == pytest.approx([1, -1], abs=1e-3)


def test_what_has_no_baselines_is_refused():
    loop = catalog.motor()
    with pytest.raises(TypeError, match="pid must be a block"):
        baselines(loop, pid=(6, 0.03))
    with pytest.raises(ValueError, match="one adaptive loop, found none"):
        baselines(baselines(loop, pid=PID(1))["PID"])


def test_set_point_weights_follow_their_equations():
    loop = adaptive_loop(1 / (s + 1), Step(1), dt=0.1, duration=2)
    run = simulate(baselines(loop, pid=PID(2, 3, 0.4, N=5, weights=(0.6, 0.3)))["PID"], engine="compiled")
    integral = filtered = 0.0
    for y, u in zip(run["plant.x"][:, 0], run["pid.u"][:, 0], strict=True):
        slope = (0.3 - y - filtered) / (1 / 5 + 0.1)
        assert u == pytest.approx(2 * (0.6 - y) + integral + 0.4 * slope)
        integral, filtered = integral + 3 * (1 - y) * 0.1, filtered + slope * 0.1
