import numpy as np
import pytest

from hotloop.blocks import GradientTuner, HighOrderTuner, certify, max_gamma


def least_d_on_a_grid(gamma, beta):
    """The paper's own method."""
    s = gamma * np.linspace(0, 1, 20001)
    a = gamma * (2 * (1 - s) * (1 - beta * s) ** 2 + beta**2 * s)
    b = gamma * (2 * beta * (1 - s) * (1 - beta * s) - beta + 2 * (1 - beta) * (1 - beta * s))
    c = beta * (2 * gamma * beta * (1 - s) + 2 - beta + 4 * gamma * (1 - beta))
    return max((a - b**2 / c).min(), 0) if c.min() > 0 else 0


@pytest.mark.parametrize(
    ("beta", "basic", "extended"),
    [
        (0.2, 0.267096, 0.288025),
        (0.4, 0.642074, 3.255874),
        (0.5, 0.822876, 2.837944),
        (2 / 3, 1, 2.392647),
        (1, 0.573183, 1),
        (1.5, 0.178370, 0.422627),
    ],
)
def test_suprema(beta, basic, extended):
    assert max_gamma(beta, "basic") == pytest.approx(basic, abs=5e-7)
    assert max_gamma(beta) == pytest.approx(extended, abs=5e-7)


def test_the_jump_and_the_default_rate():
    assert (round(max_gamma(0.37), 2), round(max_gamma(0.38), 2)) == (1.14, 3.37)
    assert certify(2.8, 0.5).rate == pytest.approx(0.1005825, abs=5e-8)


def test_the_rate_agrees_with_a_grid():
    for gamma, beta in np.random.default_rng(0).uniform(0, [4, 2], size=(500, 2)):
        assert certify(gamma, beta, "extended").rate == pytest.approx(
            least_d_on_a_grid(gamma, beta), abs=1e-6
        )


@pytest.mark.parametrize("region", ["basic", "extended"])
def test_the_supremum_is_the_edge_of_what_is_certified(region):
    for beta in [1e-4, *np.linspace(0.01, 1.99, 45), 0.3745, 0.376, 1.9999]:
        edge = max_gamma(beta, region)
        assert certify(edge * (1 - 1e-6), beta, region), beta
        assert not any(certify(edge * factor, beta, region) for factor in (1 + 1e-6, 1.1, 2, 4)), beta


@pytest.mark.parametrize(
    ("gamma", "beta", "region"),
    [
        (0.8, 0.5, "basic"),
        (2.8, 0.5, "extended"),
        (3, 0.5, None),
        (0, 1, None),
        (1, 0, None),
        (1e200, 1, None),
    ],
)
def test_regions(gamma, beta, region):
    assert certify(gamma, beta).region == region


@pytest.mark.parametrize(
    ("tuner", "gains", "message"),
    [
        (GradientTuner, {"gamma": 2}, "0 < gamma < 2, found 2"),
        (HighOrderTuner, {"gamma": 3}, "0 < gamma < 2.83794, found 3"),
        (HighOrderTuner, {"beta": 2}, "0 < beta < 2, found 2"),
    ],
)
def test_tuners_refuse_unproven_gains_unless_told(tuner, gains, message):
    with pytest.raises(ValueError, match=message):
        tuner(0, **gains)
    assert not tuner(0, **gains, unchecked=True).certificate
