"""`IAE`, `Overshoot`, `RiseTime` and `Effort`, against python-control and plain NumPy."""

import control
import numpy as np
import pytest

from hotloop.blocks import (
    PID,
    Constant,
    ContinuousPlant,
    Gain,
    Kind,
    Samples,
    Sensor,
    Sine,
    Square,
    Step,
    TransferFunction,
)
from hotloop.diagrams import (
    IAE,
    Diagram,
    Effort,
    Overshoot,
    RiseTime,
    adaptive_loop,
    load_result,
    monte_carlo,
    simulate,
    sweep,
)

MEASURES = [IAE(), Overshoot(), RiseTime(), Effort()]
DT = 0.05
SERVO = control.ss([[0, 1], [-1, -1]], [[0], [1]], [[1, 0]], 0)


def pid_loop(command, plant=None, sensor=None, duration=30):
    loop = Diagram(DT, duration=duration)
    r = loop.add("command", command)
    plant = loop.add("plant", plant or TransferFunction([1], [1, 2, 1]))
    measured = plant if sensor is None else plant >> loop.add("sensor", sensor)
    if isinstance(plant, ContinuousPlant):
        measured = measured >> loop.add("output", Gain([[2, 0]]))
    (r - measured) >> loop.add("pid", PID(3, 2)) >> plant
    return loop


def test_one_step_agrees_with_python_control():
    run = simulate(pid_loop(Step(2)))
    y = run["plant.y"][:, 0]
    info = control.step_info(y, run.t, final_output=2)
    assert run[Overshoot()] == pytest.approx(info["Overshoot"])
    assert info["Overshoot"] > 10
    assert run[RiseTime()] == pytest.approx(info["RiseTime"])
    assert run[IAE()] == pytest.approx(np.abs(y - 2).sum() * DT)
    assert run[Effort()] == pytest.approx(np.abs(np.diff(run["pid.y"][:, 0])).sum())


def test_steps_of_any_size_and_direction_give_the_same_figures_in_a_linear_loop():
    one = simulate(pid_loop(Step(1)))
    levels = np.repeat([0.0, 50, 47, 47.5, -3], 800)
    # The last sample is a step too, which has no time to rise.
    several = simulate(pid_loop(Samples(np.append(levels, [9, 9])), duration=4001 * DT), engine="compiled")
    for start in (0, 75, 155):
        assert several[Overshoot(start=start)] == pytest.approx(one[Overshoot()], rel=1e-3)
        assert several[RiseTime(start=start)] == pytest.approx(one[RiseTime()])


def test_a_step_that_is_not_reached_has_no_rise_time_and_no_overshoot():
    for command in (Square(1, 1), Sine(1, 7.01), Constant(0)):
        run = simulate(pid_loop(command, duration=5))
        assert (run[RiseTime()], run[Overshoot()]) == (np.inf, 0)


@pytest.mark.parametrize("options", [{}, {"measure": "output"}, {"integral": True}, {"track": [1, 0.2]}])
def test_an_adaptive_loop_is_judged_by_its_true_output_on_every_engine(options, tmp_path):
    loop = adaptive_loop(
        SERVO, Square(1, 10, offset=3), dt=DT, sensor=Sensor(bias=0.02), duration=12, **options
    )
    run = simulate(loop)
    y = run["plant.x"] @ options.get("track", [1, 0])
    assert run[IAE()] == pytest.approx(np.abs(y - run["command.r"][:, 0]).sum() * DT)
    expected = [run[each] for each in MEASURES]
    assert np.isfinite(expected).all()
    for engine in ("compiled", "bdsim"):
        found = monte_carlo(loop, run.steps, trials=1, record=MEASURES, engine=engine)
        assert [found[each][0] for each in MEASURES] == pytest.approx(expected)
    run.save(tmp_path / "run.npz")
    assert [load_result(tmp_path / "run.npz")[each] for each in MEASURES] == expected


def test_a_plain_loop_is_judged_before_its_sensor_and_after_its_gain():
    plant = ContinuousPlant([[0, 1], [-1, -2]], [[0], [0.5]])
    loop = pid_loop(Step(1), plant, Sensor(bias=0.1), duration=10)
    run = simulate(loop)
    assert run[IAE()] == pytest.approx(np.abs(2 * run["plant.x"][:, 0] - 1).sum() * DT)
    assert run[IAE("plant.x[0]", "command.r")] == pytest.approx(np.abs(run["plant.x"][:, 0] - 1).sum() * DT)
    assert simulate(loop, record=IAE())[IAE()] == pytest.approx(run[IAE()])
    found = sweep(loop, run.steps, {"pid.P": [3.0, 1.0]}, metric=IAE())
    assert np.ravel(found.values)[0] == pytest.approx(run[IAE()])


def test_signals_that_cannot_be_told_or_compared_are_refused():
    loop = Diagram(DT, duration=1)
    control = loop.add("command", Step(1)) >> loop.add("gain", Gain(1, kind=Kind.CONTROL))
    control >> loop.add("plant", ContinuousPlant(-np.eye(2), [[1], [1]]))
    run = simulate(loop)
    with pytest.raises(LookupError, match="Name the signals"):
        run[IAE()]
    with pytest.raises(ValueError, match=r"one size.*plant.x\[0\]"):
        run[Overshoot("plant.x", "command.r")]
    with pytest.raises(TypeError, match="IAE takes no signal, or names"):
        IAE("plant.x")
