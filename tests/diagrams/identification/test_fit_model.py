"""`fit_model` recovers plants whose logs are simulated here, on a finer grid, with SciPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hotloop.blocks import Step
from hotloop.diagrams import adaptive_loop, fit_model, load_log, monte_carlo, simulate, to_python

FINE = 10
ROWS = 300
STEPS = np.repeat([0.0, 1, 1, -0.5, 0.5, 0, 1, -1, 0.5, 0], ROWS // 10)
LAG = ([2], [12, 1])


def noise(size, rows=ROWS, seed=1):
    return size * np.random.default_rng(seed).standard_normal(rows)


def binary(rows, hold, seed=2):
    return np.repeat(np.random.default_rng(seed).choice([-1.0, 1], rows // hold + 1), hold)[:rows]


def response(plant, delay, u):
    """The output from rest, with a sample time of 1."""
    (numerator,), denominator, _ = signal.cont2discrete(plant, 1 / FINE)
    late = np.append(np.zeros(round(delay * FINE)), np.repeat(u, FINE))
    return signal.lfilter(numerator, denominator, late)[: FINE * len(u) : FINE]


def assert_is_lag(fit, delay, dt=1.0, gain=2.0):
    assert fit.A.shape == (1, 1)
    assert fit.gain[0, 0] == pytest.approx(gain, rel=0.03)
    assert -1 / fit.A[0, 0] == pytest.approx(12 * dt, rel=0.05)
    assert fit.delay[0] == pytest.approx(delay * dt, abs=0.4 * dt)


def has_note(fit, words):
    return any(words in note for note in fit.notes)


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "heater.csv"
    columns = [0.5 * np.arange(ROWS), 40 + 10 * STEPS, 50 + 10 * response(LAG, 3.4, STEPS) + noise(0.2)]
    header = "time (s),Q (%),T (°C)"
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="", encoding="utf-8")
    log = load_log(path)
    return log, fit_model(log, u="Q", y="T")


def test_a_log_gives_its_plant_operating_point_and_units(heater):
    _, fit = heater
    assert_is_lag(fit, 3.4, dt=0.5)
    assert (fit.dt, fit.sample_time, fit.units, fit.notes) == (0, 0.5, {"u": "%", "y": "°C"}, ())
    assert (fit.u_trim[0], fit.y_trim[0]) == pytest.approx((40, 50), abs=0.1)
    assert fit.held_out
    assert fit.intervals["gain"][0, 0, 0] < 2 < fit.intervals["gain"][0, 0, 1]
    assert "°C per %" in str(fit)
    assert [axes.get_ylabel() for axes in fit.plot().axes] == ["T (°C)", "Q (%)"]


@pytest.mark.parametrize(
    ("plant", "gain"),
    [
        (([2], [60, 19, 1]), 2),
        (([2], [9, 0.6, 1]), 2),
        (([-16, 2], [60, 19, 1]), 2),
        (([0.1], [5, 1, 0]), 0.1),
    ],
    ids=["two lags", "resonance", "inverse response", "integrator"],
)
def test_the_order_is_found_and_the_matrices_are_that_plant(plant, gain):
    y = response(plant, 2.5, STEPS)
    fit = fit_model(u=STEPS, y=y + noise(0.005), dt=1)
    assert np.poly(fit.A) == pytest.approx(np.divide(plant[1], plant[1][0]), rel=0.03, abs=1e-12)
    assert fit.gain[0, 0] == pytest.approx(gain, rel=0.01)
    numerator, denominator = signal.ss2tf(fit.A, fit.B, fit.C, fit.D)
    fitted = (np.trim_zeros(numerator[0].round(12), "f"), denominator)
    assert response(fitted, fit.delay[0], STEPS) == pytest.approx(y, abs=0.04)
    assert fit.predict(STEPS) == pytest.approx(y, abs=0.02)


def test_the_score_is_from_rows_that_were_not_fitted():
    y = response(LAG, 2, STEPS) + noise(0.01)
    y[200:] *= 0.5
    with pytest.warns(UserWarning, match="is poor"):
        fit = fit_model(u=STEPS, y=y, dt=1, poles=1)
    assert fit.held_out
    assert fit.score[0] < 15  # a model of the first rows is off by as much as the later ones vary


def test_one_step_in_the_second_row_is_enough_but_leaves_nothing_to_hold_out():
    u = 50.0 * (np.arange(80) >= 1)
    fit = fit_model(u=u, y=np.round(21 + response(LAG, 4, u)), dt=1)
    assert_is_lag(fit, 4)
    assert (fit.u_trim[0], fit.y_trim[0]) == pytest.approx((0, 21), abs=0.5)
    assert not fit.held_out
    assert has_note(fit, "Nothing could be held out")


def test_a_log_that_begins_as_the_plant_is_switched_on_rests_at_zero():
    u = 60 + 30 * STEPS
    fit = fit_model(u=u, y=21 + response(LAG, 4, u) + noise(0.3), dt=1)
    assert (fit.u_trim[0], fit.y_trim[0]) == pytest.approx((0, 21), abs=0.5)


def test_feedback_around_a_coloured_disturbance_leaves_no_bias():
    rows, pole = 800, np.exp(-1 / 12)
    disturbance = signal.lfilter([1], [1, -1.3, 0.35], noise(0.03, rows))
    u, y, x, integral = np.zeros(rows + 3), np.zeros(rows), 0.0, 0.0
    for k, wanted in enumerate(np.repeat([0, 3, -3, 3, 0, -3, 3, 0], 100)):
        y[k] = x + disturbance[k]
        integral += wanted - y[k]
        u[k + 3] = wanted - y[k] + integral / 15
        x = pole * x + 2 * (1 - pole) * u[k]
    fit = fit_model(u=u[3:], y=y, dt=1)
    assert_is_lag(fit, 3)
    assert has_note(fit, "closed loop")


def spoilt(name):
    u = binary(500, 12)
    t, y = np.arange(500.0), response(LAG, 6, u) + noise(0.01, 500)
    keep = np.arange(500)
    if name == "gaps":
        keep = np.r_[:100, 160:400, 430:500]
    elif name == "NaN":
        y[noise(1, 500, seed=3) > 0.5] = np.nan
    elif name == "spikes":
        y[[40, 222, 450]] = -127
    elif name == "drift":
        y += t / 400
    elif name == "mid-run":
        keep = np.r_[101:500]
    elif name == "uneven":
        t += noise(0.08, 500, seed=3) + 1.7e9
    return {"u": 5 + u[keep], "y": y[keep], "t": t[keep]}


@pytest.mark.parametrize("name", ["gaps", "NaN", "spikes", "drift", "mid-run", "uneven"])
def test_a_spoilt_log_gives_the_same_plant(name):
    fit = fit_model(**spoilt(name))
    assert_is_lag(fit, 6)
    assert has_note(fit, "drifts") == (name == "drift")


def test_units_do_not_matter():
    y = response(LAG, 2, STEPS) + noise(0.01)
    assert_is_lag(fit_model(u=1e9 + 1e6 * STEPS, y=-1e-12 * y, dt=1e-7), 2, dt=1e-7, gain=-2e-18)


def test_a_response_in_the_same_row_as_its_input_is_shifted():
    u = binary(ROWS, 2)
    y = response(LAG, 0, u)[1:] + noise(0.005, ROWS - 1)
    fit = fit_model(u=u[:-1], y=y, dt=1)
    assert_is_lag(fit, 0)
    assert has_note(fit, "same row")
    assert fit.predict(u[:-1], y=y)[:-1] == pytest.approx(y[:-1], abs=0.03)


def test_two_inputs_and_two_outputs():
    u = np.transpose([STEPS, np.append(np.zeros(20), binary(ROWS - 20, 25))])
    first = response(LAG, 2, u[:, 0]) + response(([0.5], [12, 1]), 5, u[:, 1])
    y = np.transpose([first + noise(0.01), response(([-300], [20, 1]), 5, u[:, 1]) + noise(1, seed=4)])
    fit = fit_model(u=u, y=y, dt=1)
    assert fit.gain / [[1], [100]] == pytest.approx(np.array([[2, 0.5], [0, -3]]), abs=0.03)
    assert fit.delay == pytest.approx([2, 5], abs=0.2)
    assert -fit.C @ np.linalg.solve(fit.A, fit.B) == pytest.approx(fit.gain)
    assert fit.A.shape == (2, 2)


def test_outputs_that_share_a_mode_get_it_once():
    position, speed = response(([0.1], [8, 1, 0]), 0, STEPS), response(([0.1], [8, 1]), 0, STEPS)
    fit = fit_model(u=STEPS, y=np.transpose([position + noise(0.01), speed + noise(0.001, seed=4)]), dt=1)
    assert fit.poles == pytest.approx([0, -1 / 8], rel=0.02, abs=1e-12)
    assert fit.predict(STEPS)[:, 0] == pytest.approx(position, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_the_fleet_of_outputs_that_share_a_mode_is_stable_and_keeps_its_gains(seed):
    slow, slower = response(([2], [30, 1]), 0, STEPS), response(([1], [300, 40, 1]), 0, STEPS)
    y = np.transpose([slow + noise(0.05, seed=seed), slower + noise(0.03, seed=9 + seed)])
    fit = fit_model(u=STEPS, y=y, dt=1)
    fleet = fit.fleet(100)
    assert np.linalg.eigvals(fleet["plant.A"]).real.max() < 0
    gains = -fit.C @ np.linalg.solve(fleet["plant.A"], fleet["plant.B"])
    assert gains[..., 0] == pytest.approx(np.tile([2, 1], (100, 1)), rel=0.2)


def test_columns_can_be_given_by_index(heater):
    log, fit = heater
    assert np.array_equal(fit_model(log, u=log.names.index("Q"), y=[log.names.index("T")]).A, fit.A)
    with pytest.raises(ValueError, match="u must be an index from 0 to"):
        fit_model(log, u=9, y="T")


def test_the_structure_can_be_fixed(heater):
    log, _ = heater
    fit = fit_model(log, u="Q", y="T", poles=2, zeros=1, delay=1.0, integrating=False)
    assert (len(fit.A), fit.delay[0]) == (2, 1)
    assert "2 poles and 1 zero" in str(fit)


def test_predict_takes_uneven_times_and_finds_the_initial_state(heater):
    log, fit = heater
    rows = np.r_[50:100, 101:ROWS:2]
    predicted = fit.predict(log["Q"][rows], log.t[rows], y=log["T"][rows])
    assert np.std((predicted - log["T"][rows])[10:45]) < 0.5
    assert fit.predict(np.full(5, fit.u_trim[0])) == pytest.approx(np.full(5, fit.y_trim[0]))


def test_a_fit_is_a_value_and_its_fleet_follows_an_edit(heater):
    _, fit = heater
    fleet = pickle.loads(pickle.dumps(fit)).fleet(400)
    gains = -fleet["plant.B"][:, 0, 0] / fleet["plant.A"][:, 0, 0]
    lower, upper = fit.intervals["gain"][0, 0]
    assert 0.91 < np.mean((lower < gains) & (gains < upper)) < 0.99
    edited = replace(fit, delay=np.array([5.0]))
    assert edited.fleet(400)["plant.delay"].mean() == pytest.approx(5, abs=0.02)
    assert "edited" in str(edited)
    assert "plant.delay" not in replace(fit, delay=None).fleet(2)


def test_a_loop_is_designed_on_a_fit(heater):
    _, fit = heater
    loop = adaptive_loop(fit, Step(5, offset=50), dt=0.5, measure="output")
    assert simulate(loop)["plant.y"][-1] == pytest.approx(55, abs=0.05)
    assert monte_carlo(loop, vary=fit.fleet(3), steps=20).trials == 3
    compile(to_python(loop), "loop.py", "exec")


Y = response(LAG, 2, STEPS)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"u": np.full(ROWS, 40)}, ValueError, "never moves from 40.*step u"),
        ({"y": np.zeros(ROWS)}, ValueError, "output y never moves"),
        ({"u": np.transpose([STEPS, 2 * STEPS])}, ValueError, "u0 and u1 always move together"),
        ({"u": STEPS[:-1]}, ValueError, "same number of rows, found 299 and 300"),
        ({"u": [STEPS, Y]}, ValueError, r"a row for each sample.*\(2, 300\)"),
        ({"y": np.append(Y[1:], np.inf)}, ValueError, "infinite in row 299"),
        ({"y": Y + 1j}, TypeError, "real numbers"),
        ({"u": STEPS[25:35], "y": Y[25:35]}, ValueError, "at least 20 samples"),
        ({"dt": None}, TypeError, "either dt="),
        ({"dt": None, "t": -np.arange(ROWS)}, ValueError, "t must increase"),
        ({"dt": None, "t": np.append(np.arange(ROWS - 1), 1e9)}, ValueError, "with a gap"),
        ({"u": "Q"}, TypeError, "need a log"),
        ({"log": "step.csv"}, TypeError, "load_log"),
        ({"poles": 2, "zeros": 2}, ValueError, "fewer zeros than poles"),
        ({"delay": [1, 2]}, ValueError, "one for each of 1"),
        ({"delay": 200}, ValueError, "at most half"),
    ],
)
def test_bad_input_is_refused(changes, error, message):
    with pytest.raises(error, match=message):
        fit_model(**{"u": STEPS, "y": Y, "dt": 1} | changes)
