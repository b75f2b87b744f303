import importlib

import numpy as np
import pytest
from loops import assert_same_signals
from numpy.testing import assert_allclose
from rigs import BUILDS, DT, Bench, first_order, motor
from systems import cascade

from hotloop import blocks as b
from hotloop.diagrams import RMS, Deviation, WiringError, cosimulate, diagnose, load_result, plot, simulate


class Logged(Bench):
    """It notes each call, and raises `error` from one."""

    def __init__(self, loop, error=None, at=None):
        super().__init__(loop)
        self.calls, self.error, self.at = [], error, at

    def _note(self, call):
        self.calls.append(call)
        if len(self.calls) == self.at:
            raise self.error

    def measure(self):
        self._note("measure")
        return super().measure()

    def apply(self, u):
        self._note("apply")
        return super().apply(u)


@pytest.mark.parametrize("name", ["fullest", "slow", "grouped"])
@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_around_the_loops_own_plant_it_is_the_simulation(name, engine):
    loop = BUILDS[name](actuator=b.Actuator(1, delay=0.02))
    rig = Logged(loop)
    found, expected = cosimulate(loop, rig, 60, engine=engine), simulate(loop, 60, engine="compiled")
    assert rig.calls == ["measure", "apply"] * 61
    assert_same_signals(found, expected)
    assert_allclose(found[Deviation()], expected[Deviation()], atol=1e-10)


def test_the_result_is_one_like_any_other(tmp_path):
    loop = motor()
    result = cosimulate(loop, Bench(loop, lambda k, u: -u if k > 20 else u))
    assert result.steps == 200
    assert result[RMS(Deviation())] > 1
    assert "THE RUN FAILED" in str(diagnose(loop, result))
    assert plot(result, diagnose(loop, result)).axes
    result.save(tmp_path / "run.npz")
    assert load_result(tmp_path / "run.npz")[RMS(Deviation())] == result[RMS(Deviation())]


def test_what_the_rig_reports_is_hedged_but_the_designed_response_is_not():
    loop, expected = motor(), simulate(motor(actuator=b.Actuator(1)), 60, engine="compiled")
    found = cosimulate(loop, Bench(loop, lambda k, u: np.clip(u, -1, 1)), 60, applied=True)
    assert_same_signals(found, expected)
    assert_allclose(found[Deviation()], expected[Deviation()], atol=1e-10)


def test_a_trim_a_bumpless_start_and_a_switch():
    loop, sent = first_order(), []

    class Trimmed(Bench):
        def measure(self):
            return super().measure() + 20

        def apply(self, u):
            sent.append(u)
            super().apply(u - 3)

    rig = Trimmed(loop)
    rig.x = np.array([0.5])
    result = cosimulate(loop, rig, 30, x_trim=20, u_trim=3, bumpless=True, adapt=lambda t: t > 0.1)
    assert (sent[0], result["plant.x"][0], result[Deviation()][0]) == pytest.approx((3, 0.5, 0))
    assert not result["tuner.theta"][:12].any()
    assert result["tuner.theta"][12:].all()


@pytest.mark.parametrize(
    ("error", "at", "rows"), [(KeyboardInterrupt, 7, 3), (OSError, 8, 4), (RuntimeError, 1, 0)]
)
def test_whatever_ends_a_run_the_rig_is_made_safe_and_the_data_kept(error, at, rows):
    loop = first_order()
    rig = Logged(loop, error(), at)
    with pytest.raises(error) as raised:
        cosimulate(loop, rig, 30, safe=-1, engine="numpy")
    assert (rig.got, len(rig.calls)) == (-1, at + 1)
    assert_allclose(raised.value.result["plant.x"], simulate(loop, 4)["plant.x"][:rows])
    assert len(raised.value.result[Deviation()]) == rows


def test_a_bad_measurement_and_a_safe_control_that_fails():
    loop = first_order()
    rig = Logged(loop, OSError("unplugged"), 6)
    rig.drive = lambda k, u: u * (np.nan if k == 1 else 1)
    with pytest.raises(ValueError, match="x must be finite") as raised:
        cosimulate(loop, rig, 30, safe=0)
    assert "NOT APPLIED: apply raised OSError('unplugged')" in raised.value.__notes__[0]
    assert raised.value.result.steps == 1


def test_real_time_keeps_the_clock_and_reports_overruns(monkeypatch):
    class Time:
        now = 100.0

        def perf_counter(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds + 1e-4  # as it does, a little too long

    clock, times, loop = Time(), [], first_order()
    monkeypatch.setattr(importlib.import_module(cosimulate.__module__), "time", clock)

    def slow_at_step_3(k, u):
        times.append(clock.now - 100)
        clock.now += 0.025 if k == 3 else 0.002
        return u

    with pytest.warns(UserWarning, match=r"1 of 7 steps overran dt = 0.01 s, the worst by 0.0151 s"):
        result = cosimulate(loop, Bench(loop, slow_at_step_3), 6, realtime=True, engine="numpy")
    assert result.overruns == (3,)
    assert_allclose(times, DT * np.array([0, 1.01, 2.01, 3.01, 5.51, 6.52, 7.52]), atol=1e-9)


def test_what_can_be_refused_is_before_the_rig_is_touched():
    loop = first_order()
    rig = Logged(loop)
    for call, message in [
        (lambda: cosimulate(loop, object(), 3), "has no measure"),
        (lambda: cosimulate(loop, rig), "needs steps="),
        (lambda: cosimulate(loop, rig, 3, safe=[0, 0]), "safe must be a vector of size 1"),
        (lambda: cosimulate(loop, rig, 3, trim=0), "no argument 'trim'"),
        (lambda: cosimulate(loop, rig, 3, adapt="no"), "adapt must be"),
        (lambda: cosimulate(loop.replace("command", b.Samples([1, 2])), rig, 3), "has 2 rows"),
        (lambda: cosimulate(loop.insert("k", b.Gain(2), on="plant.u"), rig, 3, applied=True), "block 'k'"),
        (lambda: cosimulate(cascade(), rig, 3, plant="speed/plant", command="guidance"), "command depends"),
    ]:
        with pytest.raises((TypeError, ValueError, WiringError), match=message):
            call()
    assert rig.calls == []
