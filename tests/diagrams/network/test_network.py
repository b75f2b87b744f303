"""Editing and stepping a checked network."""

from itertools import islice

import numpy as np
import pytest

from hotloop import blocks as b
from hotloop.diagrams import Diagram
from hotloop.diagrams.network.wires import End
from hotloop.diagrams.wiring.diagram import network_of


@pytest.fixture
def network():
    """A constant 1, doubled and then delayed."""
    diagram = Diagram(dt=0.1)
    diagram.add("one", b.Constant(1.0)) >> diagram.add("gain", b.Gain(2.0)) >> diagram.add("late", b.Delay())
    return network_of(diagram)


def first_values(network, signal):
    return [step.signals[signal].item() for step in islice(network.evaluator().steps(), 3)]


def test_other_values_leave_the_original_alone(network):
    assert first_values(network.with_values("gain", {("K",): 5.0}), "late.y") == [0, 5, 5]
    assert first_values(network, "late.y") == [0, 2, 2]


def test_other_values_must_fit_the_wires(network):
    with pytest.raises(ValueError, match="is wired with size 1, found 2"):
        network.with_values("gain", {("K",): np.eye(2)})


def test_other_values_fit_when_an_input_and_an_output_of_different_sizes_share_a_name():
    class Total(b.Block):
        inputs = {"x": b.Port(shape=2)}
        outputs = {"x": b.Port(shape=1)}

        def __init__(self, gain=1.0):
            self.gain = gain

        def output_equation(self, x):
            return self.gain * x.sum()

    diagram = Diagram(dt=0.1)
    diagram.add("pair", b.Constant([1.0, 2.0])) >> diagram.add("total", Total())
    assert first_values(network_of(diagram).with_values("total", {("gain",): 2.0}), "total.x") == [6, 6, 6]


@pytest.mark.parametrize(("target", "following"), [("gain", ["gain"]), ("late", [])])
def test_a_spliced_block_runs_before_the_block_that_needs_it_within_the_step(network, target, following):
    source = network.sources[target]["u"]
    spliced = network.splice(
        blocks={"new": b.Gain(3.0).at_sample_time(network.dt)},
        wires={End("new", "u"): source, End(target, "u"): "new.y"},
        signals={"new.y": network.signals[source]},
    )
    order = list(spliced.blocks)
    assert order[order.index("new") + 1 :][:1] == following
    assert first_values(spliced, "late.y") == [0, 6, 6]
    assert network.sources[target]["u"] == source


def test_steps_end_with_the_given_signals_and_hold_the_states_that_they_began_with(network):
    given = [{"gain.y": np.array([value])} for value in (7.0, 8.0)]
    steps = list(network.without(["one", "gain"]).evaluator().steps(given))
    assert [step.signals["late.y"].item() for step in steps] == [0, 7]
    assert [step.states["late"]["queue"].item() for step in steps] == [0, 7]
