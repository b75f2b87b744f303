"""The verdict on a run."""

import numpy as np
import pytest

from hotloop.blocks import Constant, Gain, Plant
from hotloop.diagrams import Diagram, simulate
from hotloop.diagrams.results.verdict import failure_of, strays


def open_loop_run(pole, steps):
    loop = Diagram(dt=1)
    loop.add("input", Constant(0))
    loop.add("gain", Gain(1))
    loop.add("plant", Plant(pole, 1, x0=1))
    loop.connect("input.r", "gain.u")
    loop.connect("gain.y", "plant.u")
    return simulate(loop, steps, engine="bdsim")


def test_growth_fails_only_in_a_signal_that_is_watched():
    growing = open_loop_run(1.1, 100)
    assert failure_of(growing) is None
    assert failure_of(growing, watched="plant.x").startswith("plant.x is still growing at the end")
    assert failure_of(open_loop_run(0.9, 100), watched="plant.x") is None


def test_a_huge_signal_fails_without_being_watched():
    assert failure_of(open_loop_run(2, 60)).startswith("plant.x reached")


@pytest.mark.parametrize(
    ("actual", "allowed_error", "expected"),
    [([1, 2.5, 1], 0, True), ([1, 1.5, 1], 0, False), ([0, 2.5, 1], 0, False), ([1, 2.5, 1], 1, False)],
)
def test_a_signal_strays_if_its_error_outgrows_its_reference(actual, allowed_error, expected):
    assert strays(np.array(actual)[:, None], np.ones((3, 1)), allowed_error) is expected
