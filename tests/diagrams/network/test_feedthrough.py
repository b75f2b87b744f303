"""Only what an output really depends on can close an algebraic loop."""

import numpy as np
import pytest
from bdsim.blocks import Gain
from loops import assert_engines_agree
from numpy.testing import assert_allclose

from hotloop.blocks import Block, ChangingPlant, Port, Sine
from hotloop.diagrams import Diagram, WiringError, monte_carlo, simulate

VECTOR = Port(shape="n")


class Tracking(Block):
    """y = z + a, where z remembers the input b."""

    inputs, outputs = {"a": VECTOR, "b": VECTOR}, {"y": VECTOR}

    def initial_state(self):
        return {"z": np.ones(self.shape_of("a"))}

    def output_equation(self, z, a):
        return z + a

    def state_equation(self, z, b):
        return z / 2 + b


class Direct(Block):
    """x⁺ = pole·x + u and y = x + u, with x an output too."""

    inputs, outputs = {"u": Port()}, {"x": Port(), "y": Port()}

    def __init__(self, pole=0.5):
        self.pole = pole

    def initial_state(self):
        return {"x": [1.0, 2.0]}

    def output_equation(self, x, u):
        return {"x": x, "y": x + u}

    def state_equation(self, x, u):
        return self.pole * x + u


def variant(output_equation):
    return type("Own", (Direct,), {"output_equation": output_equation})()


def fed_back(block, output="x"):
    loop = Diagram(0.1)
    block = loop.add("block", block)
    block[output] >> loop.add("gain", Gain(-0.2)) >> block
    return loop


def test_an_input_that_only_the_state_needs_may_come_from_the_output():
    loop = Diagram(0.1)
    block = loop.add("block", Tracking())
    loop.add("source", Sine([1, 2], 1)) >> block.a
    block >> loop.add("gain", Gain(-0.2)) >> block.b
    result, z = simulate(loop, 10), np.ones(2)
    for a, y in zip(result["source.r"], result["block.y"], strict=True):
        assert_allclose(y, z + a)
        z = z / 2 - 0.2 * (z + a)
    assert_engines_agree(loop, 10)


@pytest.mark.parametrize(
    "block",
    [
        Direct(),
        variant(lambda self, x, u: {"y": x + u}),
        variant(lambda self, x, u: x + u),
        variant(lambda self, **known: {"x": known["x"], "y": known["x"] + known["u"]}),
        ChangingPlant(Direct(), Direct(), at=0.3),
    ],
)
def test_an_output_that_is_a_state_may_feed_the_input(block):
    loop = fed_back(block)
    result, x = simulate(loop, 6), np.outer(0.3 ** np.arange(7), [1, 2])
    assert_allclose(np.c_[result["block.x"], result["block.y"]], np.c_[x, 0.8 * x])
    assert_engines_agree(loop, 6)


def test_such_a_loop_can_be_varied_and_handed_to_bdsim():
    loop = fed_back(Direct())
    study = monte_carlo(loop, 3, vary={"block.pole": [0.5, 0.7]}, engine="compiled")
    assert_allclose(study["block.x"][:, 3, 0], [0.3**3, 0.5**3])
    diagram = loop.to_bdsim()
    assert_allclose(diagram.runtime.run(diagram, T=0.4, watch=["gain"]).y[-1], [-0.0054, -0.0108])


@pytest.mark.parametrize(
    ("block", "output"),
    [
        (Direct(), "y"),
        (variant(lambda self, x, u: {"x": x + u, "y": x}), "x"),
        (variant(lambda self, x, u: {"x": x + 0 * u[1], "y": x}), "x"),  # which needs its input's size
    ],
)
def test_an_output_that_depends_on_the_input_is_still_a_loop(block, output):
    with pytest.raises(WiringError, match=r"algebraic loop.*Delay"):
        fed_back(block, output).check()


def test_an_output_that_stops_being_its_state_is_caught_in_the_run():
    block = variant(lambda self, k, x, u: {"x": x + u if k == 3 else x, "y": x})
    with pytest.raises(ValueError, match="at step 3: algebraic loop through its output x"):
        simulate(fed_back(block), 5)
