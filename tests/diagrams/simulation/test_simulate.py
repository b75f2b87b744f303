import math
import pickle

import numpy as np
import pytest
from loops import CATALOG, scalar_loop
from numpy.testing import assert_allclose

from hotloop.blocks import Constant, GradientTuner, Plant, ReferenceModel
from hotloop.diagrams import DivergenceError, catalog, mrac, plot, simulate

FROZEN = GradientTuner(0, gamma=0, unchecked=True)


def test_a_result_has_a_row_per_step_and_keeps_axes_of_one():
    result = simulate(scalar_loop(), 5, record=["tuner.theta", "plant.x"])
    assert {name: value.shape for name, value in result.items()} == {
        "tuner.theta": (6, 1, 1),
        "plant.x": (6, 1),
    }
    assert_allclose(result.t, [0, 0.1, 0.2, 0.3, 0.4, 0.5])
    assert "error.e" not in result
    with pytest.raises(ValueError, match=r"did you mean 'plant\.x'"):
        result["plant.y"]


@pytest.mark.parametrize("dt", [1e-8, 1 / 3, 1e4])
def test_any_sample_time_gives_every_row(dt):
    loop = mrac(Plant(0.5, 1), ReferenceModel(0.5, 1), GradientTuner(0), Constant(1), dt=dt)
    assert_allclose(simulate(loop, 300)["plant.x"][:, 0], 2 - 2 * 0.5 ** np.arange(301))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": -1}, "steps must be at least 0"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"steps": 10**12}, "steps must be at most"),
        ({"steps": 1, "record": ["eror.e"]}, "did you mean 'error.e'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(scalar_loop(), **arguments)


def test_a_blow_up_names_the_step_and_signal_and_carries_the_run(capsys):
    loop = scalar_loop(FROZEN).replace("plant", Plant(1e100, 2, x0=1))
    with pytest.raises(DivergenceError, match=r"step 4 .*plant\.x") as caught:
        simulate(loop, 10)
    error = pickle.loads(pickle.dumps(caught.value))
    assert_allclose(error.result["plant.x"][:, 0], [1, 1e100, 1e200, 1e300])
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("function", [math.exp, math.sin])
def test_a_blow_up_that_raises_inside_a_users_function_is_still_a_blow_up(function):
    plant = Plant(1e100, 2, basis=lambda x: function(x[0]), weights=1, x0=1)
    with pytest.raises(DivergenceError, match="plant"):
        simulate(scalar_loop(FROZEN).replace("plant", plant), 10)


@pytest.mark.parametrize("build", CATALOG)
def test_plot_labels_every_axis(build):
    result = simulate(build(), 50)
    figure = plot(result)
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    texts = [axes.yaxis.label for axes in figure.axes] + [text for each in legends for text in each.texts]
    assert all(text.get_window_extent().height for text in texts)  # so their TeX can be set
    assert len(figure.axes) == result["plant.x"].shape[1] + 5
    assert all(axes.get_ylabel() and axes.lines for axes in figure.axes)
    assert [axes.get_xlabel() for axes in figure.axes].count("time (s)") == 2
    assert_allclose(figure.axes[0].lines[1].get_ydata(), result["reference.x_m"][:, 0])


@pytest.mark.parametrize("record", ["plant.x", "error.e", "regressor.phi"])
def test_plot_shows_whatever_was_recorded(record):
    assert plot(simulate(catalog.transport(), 5, record=record)).axes[0].lines
