"""Plots of supervised loops."""

import numpy as np
import pytest
from supervised_servo import DT, run, servo, two_inputs, weakened

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Quantiles, Subsystem, load_result, monte_carlo, plot


def panel(figure, word):
    (axes,) = [axes for axes in figure.axes if word in axes.get_ylabel()]
    return axes


def curves(axes):
    return np.transpose([line.get_ydata() for line in axes.lines])


def spans_all_trust(axes):
    low, high = axes.get_ylim()
    return -0.1 < low < 0 and 1 < high < 1.1


@pytest.fixture(scope="module")
def result():
    return run(weakened(), 1000)


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_run_shows_the_trust_the_estimates_in_use_and_the_filters_error(is_saved, tmp_path):
    result = run(two_inputs().group("guard", ["supervisor"]), 1000)
    if is_saved:
        result.save(tmp_path / "run.npz")
        result = load_result(tmp_path / "run.npz")
    figure, supervisor = plot(result), result.of("guard/supervisor")
    assert np.array_equal(curves(panel(figure, "trust")), supervisor["trust"])
    assert np.array_equal(curves(panel(figure, "estimates")), supervisor["theta"].reshape(1001, -1))
    assert np.array_equal(curves(panel(figure, "prediction")), result["filter.eps"])
    figure.canvas.draw()


def test_the_trust_is_shown_from_0_to_1_even_if_it_stays_at_0():
    assert spans_all_trust(panel(plot(run(servo(), 100)), "trust"))


def test_a_proposal_is_not_passed_off_as_the_estimates_in_use():
    figure = plot(run(weakened(), 10, record=["tuner.theta", "supervisor.trust"]))
    assert [axes.get_ylabel() for axes in figure.axes] == ["the tuner's\nproposal", "trust"]


def test_an_unsupervised_loop_beside_a_supervised_one_keeps_its_estimates():
    both = Diagram(DT)
    both.add("plain", Subsystem(weakened(supervised=False, basis=b.Bias())))
    both.add("guarded", Subsystem(weakened()))
    result = run(both, 300)
    expected = np.hstack([result[name][:, 0] for name in ("plain/tuner.theta", "guarded/supervisor.theta")])
    assert np.array_equal(curves(panel(plot(result), "estimates")), expected)


@pytest.mark.parametrize("signals", [None, "supervisor.trust", "supervisor.trust[0]"])
def test_an_overlay_shows_the_trust_of_the_runs_that_have_one(result, signals):
    figure = plot({"plain": run(weakened(supervised=False), 1200), "guarded": result}, signals=signals)
    trust = panel(figure, "trust")
    assert np.array_equal(curves(trust), result["supervisor.trust"])
    assert trust.lines[0].get_color() == "C1"
    assert spans_all_trust(trust)
    assert "guarded" in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize("is_saved", [False, True])
def test_an_ensemble_shows_the_trust_and_the_estimates_in_use(is_saved, tmp_path):
    record = ["tuner.theta", "supervisor.theta", "supervisor.unexplained", "filter.eps", "supervisor.trust"]
    ensemble = monte_carlo(weakened(), steps=300, trials=3, record=record)
    if is_saved:
        ensemble.save(tmp_path / "study.npz")
        ensemble = load_result(tmp_path / "study.npz")
    figure = plot(ensemble)
    shown = np.hstack([curves(axes) for axes in figure.axes])
    expected = [ensemble[name][0].reshape(301, -1) for name in (record[1], *record[3:])]
    np.testing.assert_allclose(shown, np.hstack(expected))
    assert spans_all_trust(panel(figure, "trust"))
    assert len(plot(ensemble, signals="tuner.theta").axes) == 4


def test_all_of_an_ensemble_with_two_inputs_fits_and_quantiles_are_a_trust_too():
    figure = plot(monte_carlo(two_inputs(), steps=5, trials=2))
    assert sum("trust" in axes.get_ylabel() for axes in figure.axes) == 2
    ensemble = monte_carlo(servo(), steps=5, trials=2, record=Quantiles("supervisor.trust"))
    assert spans_all_trust(panel(plot(ensemble), "trust"))
