import pickle
import shutil
import subprocess

import numpy as np
import pytest
from markdown_it import MarkdownIt

from hotloop.blocks import FixedGains, GradientTuner, Plant, ReferenceModel, Sensor, Square
from hotloop.diagrams import (
    RMS,
    Deviation,
    Peak,
    compare,
    load_result,
    margins,
    monte_carlo,
    mrac,
    simulate,
    sweep,
)

METRIC = RMS(Deviation())
VARY = {"plant.A": np.linspace(0.9, 1.05, 21)}
ODD = r"[a] & b_1 | $x$ \input{c} <b>*γ* 5%"


def loop_with(tuner):
    plant = Plant(1.0, 0.1, basis=[lambda x: np.sin(x[0])], weights=0.1)
    return mrac(plant, ReferenceModel(0.9, 0.1), tuner, Square(1, 8), dt=0.1, sensor=Sensor(noise=0.001))


LOOPS = {
    "GD": loop_with(GradientTuner(-1.0)),
    ODD: loop_with(FixedGains(-1.0)),
    "wild": loop_with(FixedGains(900.0)),
}


@pytest.fixture(scope="module")
def found():
    return compare(LOOPS, 200, vary=VARY, seed=2)


def test_each_row_is_a_study_of_the_same_trials(found):
    lines = str(found).splitlines()
    for line, name in zip(lines[2:4], LOOPS, strict=False):
        values = monte_carlo(LOOPS[name], 200, vary=VARY, record=METRIC, seed=2)[METRIC]
        assert line.removeprefix(name).split()[:3] == [
            f"{f(values):.3g}" for f in (np.median, np.mean, np.max)
        ]
    assert lines[4].split() == ["wild", *["inf"] * 6, "21"]
    assert simulate(found.trial("GD", 7), 200, seed=2, trial=7)[METRIC] == pytest.approx(
        found["GD"][METRIC][7]
    )


def test_names_stay_text_in_markdown(found):
    tokens = MarkdownIt().enable("table").parse(found.to_markdown())
    cells = ["".join(part.content for part in token.children) for token in tokens if token.type == "inline"]
    assert cells[::8] == ["", *LOOPS, "The same 21 trials of 20 s."]


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler"
)
def test_the_latex_table_compiles_and_its_names_stay_text(found, tmp_path):
    found.to_latex(tmp_path / "table.tex")
    start = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs}\begin{document}\tiny"
    (tmp_path / "a.tex").write_text(start + r"\input{table}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "a"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.run(
        ["pdftotext", "a.pdf", "-"], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert "[a] & b_1 | $x$" in text


def test_the_figure_has_bands_and_a_runaway_doesnt_flatten_it(found):
    figure = found.plot()
    (axes,) = figure.axes
    assert len(axes.collections) == 2 * len(LOOPS)
    assert axes.get_ylim()[0] < np.median(axes.lines[0].get_ydata()) < axes.get_ylim()[1] < 1e6
    figure.canvas.draw()


def test_margins_are_columns_too(tmp_path):
    found = compare(
        {name: LOOPS[name] for name in ("GD", "wild")},
        200,
        metrics={"peak": Peak("error.e")},
        margins={"limit": 0.5},
    )
    own = margins(LOOPS["GD"], 200, limit=0.5)
    assert str(found).split()[0] == "peak"
    assert str(found).splitlines()[2].split()[-4:] == [f"{each:.3g}" for each in (own.delay, *own.gain, 0.5)]
    assert str(found).splitlines()[3].split()[-4:] == ["none"] * 4
    found.save(tmp_path / "c.npz")
    assert str(load_result(tmp_path / "c.npz")) == str(found)


def test_a_comparison_is_saved(found, tmp_path):
    found.save(tmp_path / "c.npz")
    for again in load_result(tmp_path / "c.npz"), pickle.loads(pickle.dumps(found)):
        assert (str(again), again.seed, again.ensembles) == (str(found), 2, found.ensembles)
        assert again.trial("GD", 20, loop=LOOPS["GD"])["plant"].A == 1.05


def test_an_ensemble_and_a_sweep_are_saved_with_what_was_varied(tmp_path):
    loop, values = LOOPS["GD"], VARY["plant.A"].copy()
    ensemble = monte_carlo(loop, 50, vary={"plant.A": values}, record=METRIC, seed=5)
    values[:] = 0
    swept = sweep(loop, 50, {"tuner.gamma": [1, 2.5]}, metric=METRIC, vary=VARY, seed=5)
    for study in ensemble, swept:
        study.save(tmp_path / "s.npz")
        again = load_result(tmp_path / "s.npz")
        assert again.seed == 5
        assert np.array_equal(again.vary["plant.A"], VARY["plant.A"])
    assert (again.best, again.certified.tolist()) == (swept.best, [True, False])
    assert again.trial({"tuner.gamma": 2.5}, 20, loop=loop)["tuner"].gamma == 2.5
    assert simulate(ensemble.trial(3), 50, seed=5, trial=3)[METRIC] == pytest.approx(ensemble[METRIC][3])
    with pytest.raises(ValueError, match="the trial's number must be"):
        ensemble.trial(21)


def test_a_trial_changes_only_what_its_study_did():
    loop = LOOPS["GD"].group("inner", ["reference", "error"])
    ensemble = monte_carlo(loop, 50, vary={"inner/reference.A_m": [0.5]}, record=METRIC)
    assert ensemble.trial(0)["filter"].A_m == 0.9
    assert simulate(ensemble.trial(0), 50)[METRIC] == pytest.approx(ensemble[METRIC][0])


def test_bad_input():
    with pytest.raises(TypeError, match="loops by name"):
        compare(list(LOOPS.values()), 10)
    with pytest.raises(LookupError, match=r"tuner\.gamma") as error:
        compare(LOOPS, 10, vary={"tuner.gamma": [1]})
    assert error.value.__notes__ == [f"in the loop {ODD!r}"]
    slow = mrac(Plant(1.0, 0.1), ReferenceModel(0.9, 0.1), FixedGains(-1.0), Square(1, 8), dt=0.2)
    with pytest.raises(ValueError, match="the same time, found 'GD' for 1 s, 'slow' for 2 s"):
        compare({"GD": LOOPS["GD"], "slow": slow}, 10)


@pytest.mark.parametrize("signal", ["plant.x", "controller.u"])
def test_the_margins_watch_the_signal_that_is_compared(signal):
    loop = loop_with(GradientTuner(0))
    report, alone = compare({"it": loop}, 99, signal=signal, margins=True), margins(loop, 99, signal=signal)
    assert alone.limit != margins(loop, 99).limit
    assert {f"{alone.gain[1]:.3g}", f"{alone.limit:.3g}"} <= set(str(report).split())


def test_margins_that_were_saved_without_their_limit_open(tmp_path):
    found = compare({"GD": LOOPS["GD"]}, 50, margins=True)
    whole = str(found).splitlines()[2].split()
    found.margins["GD"] = found.margins["GD"][:4]
    found.save(tmp_path / "c.npz")
    assert str(load_result(tmp_path / "c.npz")).splitlines()[2].split() == [*whole[:-1], "none"]
