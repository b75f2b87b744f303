import numpy as np
import pytest

from hotloop.diagrams import Norm, Quantiles


@pytest.mark.parametrize("trials", [11, 21, 101, 1001])
def test_a_quantile_that_falls_on_a_trial_ignores_the_diverged_ones_above_it(trials):
    for rank in range(trials):
        norms = np.where(np.arange(trials) <= rank, np.arange(trials), np.inf)
        assert Quantiles(Norm("x.x"), [rank / (trials - 1)]).over_trials(norms[::-1]) == rank
