"""`endurance`: its cases against plain NumPy, its verdicts on made-up scores, and its errors."""

import csv
import pickle

import control
import numpy as np
import pytest

from hotloop.blocks import (
    Actuator,
    Constant,
    ContinuousPlant,
    FixedGains,
    GradientTuner,
    Sensor,
    Square,
    Step,
)
from hotloop.diagrams import Deviation, Diagram, adaptive_loop, catalog, endurance, load_result, simulate
from hotloop.diagrams.studies.hardships.rig import Rig
from hotloop.diagrams.studies.hardships.scores import Expectations, Scores, verdicts
from hotloop.diagrams.studies.hardships.sizes import sizes_of

STEPS = 30_000


def heater(command=None, **options):
    return adaptive_loop(control.tf(2, [120, 1]), command or Step(10), dt=0.5, **options)


def motor(command, **options):
    return adaptive_loop(control.tf(10, [1, 5, 0]), command, dt=0.002, bandwidth=8, **options)


def sizes(loop, plant=None):
    return sizes_of(Rig(loop, plant), loop.duration, 0, "compiled")


@pytest.fixture(scope="module")
def heated():
    """A supervised heater in a subsystem, with damage that neither it nor fixed gains can stand."""
    loop = heater(supervised=True, actuator=Actuator(lower=0, limit=20), sensor=Sensor(0.01))
    loop = loop.group("oven", ["actuator", "plant", "sensor"])
    return loop, endurance(loop, steps=STEPS, seed=3, damage={"oven/plant.A": [[1.05]]})


def index_of(study, *name):
    return [case[:2] for case in study.cases].index(name)


def test_the_catalog_motor_fails_unsupervised_and_passes_supervised():
    unsupervised, supervised = endurance(catalog.motor()), endurance(catalog.motor(supervised=True))
    assert not unsupervised.passed
    assert "supervised=True" in str(unsupervised)
    assert supervised.passed, supervised
    # The hardships and the baseline are the same whatever adapts.
    assert np.allclose(unsupervised.fixed.rms, supervised.fixed.rms, rtol=0.05, atol=2e-3)
    assert supervised.rows["weak"].ratio == max(c.ratio for c in supervised.cases if c.hardship == "weak")


def test_fixed_gains_on_a_weak_plant_score_as_a_plain_transcription_does():
    loop = heater(Square(5, period=900), tuner=FixedGains)
    study = endurance(loop, steps=2000)
    K, K_r, model = loop["tuner"].theta0.item(), loop["controller"].K_r.item(), loop["reference"]
    A, B, C = (getattr(loop["plant"], name).item() for name in "ABC")
    x = designed = 0.0
    deviation = []
    for r in simulate(study.diagram("weak", "square"), engine="compiled")["test command.r"][:2000, 0]:
        deviation.append(C * (x - designed) / 5)
        x, designed = A * x + B * 0.3 * (K * x + K_r * r), model.A_m.item() * designed + model.B_m.item() * r
    expected = np.sqrt(np.mean(np.reshape(deviation, (10, -1)) ** 2, axis=1))
    assert study.fixed.rms[index_of(study, "weak", "square")] == pytest.approx(expected, rel=1e-3)
    assert [case.ratio for case in study.cases] == pytest.approx([1] * 98)
    assert not study.passed
    assert "too short" in str(study)


def test_a_loop_does_not_pass_because_fixed_gains_diverge_too(heated):
    _, study = heated
    assert study.rows["changed"].verdict == "both diverge"
    assert study.rows["noise"].passed
    assert not study.passed
    assert "Both the loop and fixed gains diverge under: changed" in str(study)


def test_a_case_comes_back_as_a_diagram_with_the_same_numbers(heated):
    _, study = heated
    for fixed, scores in ((False, study.adaptive), (True, study.fixed)):
        run = simulate(study.diagram("bench", "sine", fixed=fixed), engine="compiled", seed=study.seed)
        deviation = run[Deviation()][:STEPS] * heater()["plant"].C.item() / 5
        peaks = np.abs(deviation).reshape(10, -1).max(axis=1)
        assert scores.peak[index_of(study, "bench", "sine")] == pytest.approx(peaks, rel=1e-3)
        assert 0 <= run["test command.r"].min() < 0.01
        assert 9.99 < run["test command.r"].max() <= 10
    with pytest.raises(KeyError, match=r"no case has the hardship 'nois'.*'noise'"):
        study.diagram("nois")


def test_it_is_saved_exported_and_plotted(heated, tmp_path):
    loop, study = heated
    for suffix in ("npz", "mat", "csv"):
        study.save(tmp_path / f"found.{suffix}")
    loaded = load_result(tmp_path / "found.npz")
    for again in (loaded, pickle.loads(pickle.dumps(study))):
        assert (again.cases, str(again)) == (study.cases, str(study))
    with pytest.raises(ValueError, match="loop="):
        loaded.diagram()
    assert loaded.diagram("changed", loop=loop)["oven/plant"].A == 1.05
    rows = list(csv.DictReader((tmp_path / "found.csv").read_text().splitlines()))
    assert [(row["hardship"], row["verdict"]) for row in rows] == [
        (c.hardship, c.verdict) for c in study.cases
    ]
    for text in (study.to_markdown(), study.to_latex()):
        assert "98 runs of 15000 s" in text
        assert "FAILED" in text
    assert len(loaded.plot().axes) == 2


def test_sizes_come_from_the_design_and_not_from_the_tuner():
    loop = motor(Square(2, period=4, offset=5))
    found = sizes(loop)
    assert (found.centre, found.amplitude) == (5, 2)
    assert found.effort == pytest.approx(2 * loop["controller"].K_r[0])
    assert found.rate / loop.dt == pytest.approx(8, rel=0.1)
    other = sizes(motor(Square(2, period=4, offset=5), tuner=GradientTuner, supervised=True))
    for name in ("effort", "rate", "compliance", "measured"):
        assert getattr(other, name) == pytest.approx(getattr(found, name))


def test_a_regulator_is_moved_as_far_as_it_starts_from_its_set_point():
    plant = ContinuousPlant([[0, 1], [0, -5]], [0, 10], C=[1, 0], x0=[0.5, 0])
    model = control.ss([[0, 1], [0, -5]], [[0], [10]], [1, 0], 0)
    found = sizes(adaptive_loop(model, Constant(0), dt=0.002, plant=plant))
    assert found.is_regulator
    assert found.amplitude == pytest.approx(0.5, rel=1e-3)


def scores(rms=0.1, peak=0.2, swing=0.0, roughness=0.0):
    tenths = np.ones((1, 10))
    return Scores(rms * tenths, peak * tenths, *np.array([[swing], [roughness], [0.0], [1.0]]))


FLARE = np.where(np.arange(10) == 6, 1.5, 0.2)


@pytest.mark.parametrize(
    ("own", "fixed", "verdict"),
    [
        (scores(), scores(), "passes"),
        (scores(rms=0.2), scores(), "worse"),
        (scores(rms=0.025, peak=0.025), scores(rms=1e-6, peak=1e-6), "passes"),
        (scores(peak=0.9), scores(), "bursts"),
        (scores(peak=FLARE), scores(peak=2), "bursts"),
        (scores(peak=1e9), scores(), "diverges"),
        (scores(peak=30), scores(peak=1e9), "both diverge"),
        (scores(), scores(peak=1e9), "passes; fixed gains diverge"),
        (scores(swing=0.2), scores(swing=0.3), "oscillates"),
        (scores(0.012, 0.017, swing=0.012), scores(0, 0), "oscillates"),
        (scores(0.001, 0.001, roughness=0.1), scores(0, 0), "chatters"),
        (scores(roughness=0.9), scores(roughness=1), "chatters"),
        (scores(rms=0.1 * 1.3 ** np.arange(-9, 1)), scores(), "drifts"),
    ],
)
def test_verdicts(own, fixed, verdict):
    assert verdicts(own, fixed, Expectations(np.array([True]), np.array([True]), 0.1)) == [verdict]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 5}, "steps"),
        ({"plant": "pant"}, "no loop has the plant 'pant'; pass plant='plant'"),
        ({"damage": [1]}, "damage must be a dict"),
        ({"damage": {"plant.AA": 1}}, "no argument 'plant.AA'"),
        ({"damage": {"plant.A": [[[0.9]], [[0.8]]]}}, "plant.*A must be a matrix"),
        ({"damage": {"plant.A": np.nan}}, "finite"),
        ({"damage": {"tuner.gamma": 0.1}}, "must change the plant"),
        ({"engine": "fast"}, "no engine"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        endurance(heater(), **arguments)


def test_a_loop_that_cannot_be_tested_is_refused():
    plain = Diagram(0.1)
    plain.add("command", Step(1))
    with pytest.raises(ValueError, match="no reference model"):
        endurance(plain)
    with pytest.raises(ValueError, match="nothing moves"):
        endurance(heater(Constant(0)))


def test_the_command_line_exits_with_1_if_the_verdict_fails(hotloop):
    run = hotloop("check", "motor", "--endurance")
    assert run.exit_code == 1
    assert "FAILED under" in run.output
