import numpy as np
import pytest

from hotloop.blocks import Port
from hotloop.diagrams import RMS, Norm, Quantiles, Result


@pytest.mark.parametrize("trials", [11, 21, 101, 1001])
def test_a_quantile_that_falls_on_a_trial_ignores_the_diverged_ones_above_it(trials):
    for rank in range(trials):
        norms = np.where(np.arange(trials) <= rank, np.arange(trials), np.inf)
        assert Quantiles(Norm("x.x"), [rank / (trials - 1)]).over_trials(norms[::-1]) == rank


@pytest.mark.parametrize(
    ("window", "mean_square"),
    [({}, (25 + 0 + 100 + 1) / 4), ({"start": 1, "stop": 3}, (0 + 100) / 2), ({"start": 3}, 1)],
)
def test_rms_divides_by_the_number_of_steps_that_it_covers(window, mean_square):
    x = np.array([[3.0, 4.0], [0.0, 0.0], [-6.0, 8.0], [0.0, 1.0]])
    result = Result({"plant.x": x}, {"plant.x": Port()}, dt=1, steps=3)
    assert result[RMS("plant.x", **window)] == pytest.approx(np.sqrt(mean_square), rel=1e-14)
