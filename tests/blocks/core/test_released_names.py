"""A subclass written against the release may use names that its base has since had a use for."""

import bdsim
import control
import numpy as np
import pytest
from loops import assert_same_signals

from hotloop import blocks as b
from hotloop.diagrams import mrac, simulate

A, B = [[0, 1], [0.3, 0.9]], [[0], [1]]
SYSTEM = control.ss(A, B, [1, 0], 0, 0.05)
NAMES = ["scale", "smoothing", "options", "_options", "_rule", "_smoothing", "_scaled", "_prepare", "_stream"]


def loop_with(tuner):
    return mrac(b.Plant(A, B), b.ReferenceModel([[0, 1], [-0.2, 0.9]], B), tuner, b.Square(0.3, 1), dt=0.05)


@pytest.mark.parametrize("name", NAMES)
def test_a_tuner_may_keep_its_gain_under_any_everyday_name(name):
    class Own(b.TunerBlock):
        def __init__(self, theta0):
            super().__init__(theta0)
            setattr(self, name, 0.5)

        def update(self, theta, phi, eps):
            return theta - getattr(self, name) * self.gradient(phi, eps)

    expected = simulate(loop_with(b.GradientTuner([0, 0], gamma=0.5)), 8)
    assert_same_signals(expected, simulate(loop_with(Own([0, 0])), 8), 1e-12)


@pytest.mark.parametrize("own", [{"smoothing": 0.9}, {"input_gain": 2.0}], ids=str)
def test_a_replacement_does_not_take_a_tuners_own_argument_for_the_option(own):
    class Own(b.FixedGains):
        def __init__(self, theta0, smoothing=None, input_gain=None):
            super().__init__(theta0)

    replaced = loop_with(Own([0, 0], **own)).replace("tuner", b.GradientTuner([0, 0]))
    assert replaced["tuner"].arguments == b.GradientTuner([0, 0]).arguments


def test_from_system_gives_its_c_only_to_the_argument_that_means_it():
    class Circuit(b.Plant):
        def __init__(self, A, B, C=2e-6, **options):
            super().__init__(A, B, **options)
            self.capacitance = C

    class Named(b.Plant):
        def __init__(self, A, B, **options):
            super().__init__(A, B, labels=["up", "down"], **options)

    assert Circuit.from_system(SYSTEM).capacitance == 2e-6
    assert Named.from_system(SYSTEM).C.tolist() == [[1, 0]]


def test_a_plant_from_a_system_still_joins_a_block_of_one_input_in_plain_bdsim():
    bd = bdsim.BDSim(banner=False, sysargs=False, graphics=False, quiet=True).blockdiagram()
    clock = bd.clock(0.05)
    plant = b.Plant.from_system(SYSTEM, clock=clock, bd=bd)
    bd.connect(bd.CONSTANT(np.ones(1)), plant)
    bd.connect(plant, bd.NULL(1))
    assert list(plant.outputs) == ["x"]
    assert "y" in b.Plant.from_system(control.tf(1, [1, 1]), 0.05, clock=clock, bd=bd).outputs
