import io
import pickle

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages

from hotloop.blocks import Actuator, FixedGains, GradientTuner, Plant, ReferenceModel, Step
from hotloop.diagrams import (
    RMS,
    Deviation,
    Mean,
    Norm,
    Quantiles,
    catalog,
    compare,
    load_result,
    monte_carlo,
    mrac,
    plot,
    simulate,
)

LOOP = catalog.wing_rock(actuator=Actuator(limit=5))


@pytest.fixture(scope="module")
def runs():
    loops = {"HT": LOOP, "$fixed$": LOOP.replace("tuner", FixedGains(LOOP["tuner"].theta0))}
    return {name: simulate(loop, 40) for name, loop in loops.items()}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_several_runs_lie_over_each_other_and_the_design(runs):
    angle, rate, *controls = plot(runs).axes
    assert [angle.get_ylabel(), rate.get_ylabel()] == ["roll angle θ", "roll rate p"]
    assert [axes.get_ylabel() for axes in controls] == ["$u$", "$u_a$"]
    assert legend(angle) == ["HT", r"\$fixed\$", "designed"]
    for line, run in zip(rate.lines, runs.values(), strict=False):
        assert np.array_equal(line.get_ydata(), run["plant.x"][:, 1])
    assert legend(plot(list(runs.values())).axes[0])[:2] == ["run 1", "run 2"]


def test_signals_choose_the_panels(runs):
    run, signals = runs["HT"], ["plant.x[1]", Deviation(0), Norm("error.e"), "tuner.theta[0,2]"]
    figure = plot(run, signals=signals)
    labels = ["roll rate p", "deviation of\nroll angle θ", r"$\Vert e\Vert$", r"${\Theta}_{3}$"]
    assert [axes.get_ylabel() for axes in figure.axes] == labels
    for axes, signal in zip(figure.axes, signals, strict=True):
        assert np.array_equal(axes.lines[0].get_ydata(), run[signal].ravel())
    figure.canvas.draw()


def test_every_state_keeps_its_label():
    labels, identity = [f"state {n}" for n in range(11)], np.eye(11)
    plant, reference = Plant(identity / 2, identity, labels=labels), ReferenceModel(identity / 2, identity)
    figure = plot(simulate(mrac(plant, reference, GradientTuner(0 * identity), Step(np.ones(11)), dt=1), 3))
    assert [axes.get_ylabel() for axes in figure.axes[:11]] == labels


def test_legends_use_symbols_and_step_0_is_inside_the_frame(runs):
    figure = plot(runs["HT"])
    assert legend(figure.axes[0])[:2] == ["$x$ (plant)", "${x}_m$ (designed)"]
    assert legend(figure.axes[3]) == ["$u$", "$u_a$"]
    assert all(axes.get_xlim()[0] < 0 for axes in figure.axes)


def test_an_ensemble_is_bands_and_histograms():
    vary = {"plant.x0": np.random.default_rng(0).normal(0, 0.1, (30, 2))}
    record = ["plant.x", Quantiles(Norm(Deviation()), [0.1, 0.5, 0.9]), Mean("controller.u"), RMS("error.e")]
    ensemble = monte_carlo(LOOP, 40, vary=vary, record=record)
    angle, _, norm, control, histogram = plot(ensemble).axes
    assert angle.get_ylabel() == "roll angle θ"
    assert np.allclose(angle.lines[0].get_ydata(), np.median(ensemble["plant.x"][..., 0], axis=0))
    assert (legend(norm), legend(control)) == (["median", "80 % of trials"], ["mean"])
    assert sum(bar.get_height() for bar in histogram.patches) == 30
    assert [axes.get_ylabel() for axes in plot(ensemble, signals="plant.x[1]").axes] == ["roll rate p"]


def test_a_few_diverged_trials_leave_the_bands_standing():
    loop = mrac(Plant(0.5, 1), ReferenceModel(0.5, 1), FixedGains(0.0), Step(1.0), dt=1)
    figure = plot(monte_carlo(loop, 50, vary={"plant.A": [0.5] * 40 + [1e30]}, record="plant.x"))
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(2)
    assert figure.get_suptitle() == "1 of 41 trials diverged"


def test_a_pdf_has_no_type_3_font_and_the_settings_stay(runs):
    figure, before = plot(runs, signals="error.e[0]"), dict(matplotlib.rcParams)
    pickle.loads(pickle.dumps(figure)).savefig(file := io.BytesIO(), format="pdf")
    assert b"/Type3" not in file.getvalue()
    assert b"/CIDFontType2" in file.getvalue()
    assert dict(matplotlib.rcParams) == before
    with PdfPages(file := io.BytesIO()) as pages:
        pages.savefig(figure)
    assert b"/Type0" not in file.getvalue()  # text and fonts must be of one kind, which here is the user's


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ("plant.z", "did you mean 'plant.x'"),
        ([], "names nothing"),
        (RMS("error.e"), "no signal over time"),
        (3, "signals takes"),
    ],
)
def test_bad_signals(runs, signals, message):
    with pytest.raises((ValueError, LookupError, TypeError), match=message):
        plot(runs, signals=signals)


@pytest.mark.parametrize(
    ("m", "symbols"), [(1, "Θ₁ Λ"), (2, "Θ₁,₁ Θ₁,₂ Λ₁,₁ Λ₁,₂ Θ₂,₁ Θ₂,₂ Λ₂,₁ Λ₂,₂")], ids=["one", "two"]
)
def test_an_estimated_input_gain_has_its_own_name(m, symbols, tmp_path):
    eye, expected = np.eye(m), [each.replace("Λ", "gain Λ") for each in symbols.split()]
    tuner = GradientTuner(0 * eye)
    loop = mrac(
        Plant(eye, eye), ReferenceModel(eye / 2, eye), tuner, Step([1] * m), dt=1, input_gain=(0.5, 2)
    )
    simulate(loop, 3).save(tmp_path / "run.npz")
    run = load_result(tmp_path / "run.npz")
    assert [text.get_text() for text in plot(run).axes[-1].get_legend().texts] == expected
    assert [axes.get_ylabel() for axes in plot(run, signals="tuner.theta").axes] == expected


@pytest.mark.parametrize("order", [1, -1])
def test_runs_that_were_designed_differently_each_show_their_own_design(order):
    sizes = {"small": 1, "large": 2}
    loops = {name: LOOP.replace("command", Step(sizes[name])) for name in list(sizes)[::order]}
    runs = {name: simulate(loop, 20) for name, loop in loops.items()}
    (axes,) = plot(runs, signals="plant.x[1]").axes
    assert legend(axes) == [*runs, "designed"]
    for run, actual, designed in zip(runs.values(), axes.lines[:2], axes.lines[2:], strict=True):
        assert designed.get_color() == actual.get_color()
        assert np.allclose(actual.get_ydata() - designed.get_ydata(), run[Deviation()][:, 1])


@pytest.mark.parametrize("kind", ["runs", "comparison"])
def test_long_names_wrap_the_legend_and_leave_the_axes_their_width(kind, runs):
    names = ["gradient descent", "high-order", "high-order, in the basic region", "least squares"]
    if kind == "runs":
        figure = plot(dict.fromkeys(names, runs["HT"]), signals="plant.x[0]")
    else:
        figure = compare(dict.fromkeys(names, LOOP), 20, trials=2).plot()
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_legend().get_window_extent().x1 <= figure.bbox.x1
    assert axes.bbox.width > 0.8 * figure.bbox.width


def test_a_subsystems_signal_is_told_from_one_outside_it():
    run = simulate(LOOP.group("law", ["controller", "tuner"]), 3)
    inner = "law/controller.u"
    assert [axes.get_ylabel() for axes in plot(run, signals=["command.r", inner]).axes] == ["$r$", "law\n$u$"]
    assert plot(run, signals=inner).axes[0].get_ylabel() == "$u$"


def test_what_cannot_be_plotted_is_told_the_way(runs):
    study = compare({"a": LOOP, "b": LOOP}, 3)
    with pytest.raises(TypeError, match=r"found Ensemble in a dict.*compare\(loops"):
        plot(study.ensembles)
    with pytest.raises(TypeError, match=r"found Comparison. It has a \.plot\(\)"):
        plot(study)
    with pytest.raises(LookupError, match="the output that feeds it"):
        plot(runs, signals="plant.u")


@pytest.mark.parametrize("order", [1, -1])
def test_runs_at_other_sample_times_share_the_finest_design_in_any_order(order):
    runs = {}
    for dt in (0.1, 0.01)[::order]:
        pole = np.exp(-5 * dt)
        loop = mrac(Plant(1, dt), ReferenceModel(pole, 1 - pole), FixedGains(0), Step(1), dt=dt)
        runs[str(dt)] = simulate(loop, round(1 / dt))
    (axes,) = plot(runs, signals="plant.x").axes
    assert [len(line.get_xdata()) for line in axes.lines[2:]] == [101]


def test_an_output_that_is_a_nameless_state_is_labelled_as_both():
    plant = Plant([[1, 0.002], [0, 0.99]], [0, 0.02], C=[1, 0])
    figure = plot(simulate(catalog.motor(plant=plant), 3))
    assert [axes.get_ylabel() for axes in figure.axes[:2]] == ["$y_{1}$ = $x_{1}$", "$x_{2}$"]
