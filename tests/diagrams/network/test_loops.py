"""Finding the parts of adaptive loops, in finished and unfinished diagrams."""

import pytest
from loops import scalar_loop
from supervised_servo import servo
from systems import cascade, two_loops

from hotloop import blocks as b
from hotloop.diagrams.network.loops import adaptive_loops, loops_of, observer_before, unchecked_network
from hotloop.diagrams.wiring.diagram import flat_view, network_of


def unchecked(diagram):
    flat = flat_view(diagram)
    return unchecked_network(flat.blocks, flat.wires)


@pytest.mark.parametrize("network_from", [network_of, unchecked])
def test_each_part_is_found_through_the_blocks_between(network_from):
    diagram = servo(measure="output", integral=True, sensor=b.Sensor(0.01), actuator=b.Actuator(10))
    (loop,) = loops_of(network_from(diagram.insert("late", b.Delay(2), on="plant.u")))
    assert loop.measuring_blocks == ["plant", "sensor", "observer", *loop.integrators]
    assert (len(loop.integrators), loop.is_observed, loop.has_estimates) == (1, True, True)
    assert (loop.reference_model, loop.prediction_error) == ("reference", "filter.eps")
    assert (loop.tuners, loop.supervisors) == (["tuner"], ["supervisor"])
    assert (loop.control_path.believed.split(".")[0], loop.control_path.unknown) == ("actuator", ["late"])


@pytest.mark.parametrize("target", [target for _, target in scalar_loop().wires])
def test_any_wire_may_be_missing(target):
    diagram = scalar_loop()
    diagram.disconnect(target)
    loops = loops_of(unchecked(diagram))
    assert len(loops) == (0 if target.startswith("error.") else 1)
    for loop in loops:
        assert (loop.plant, loop.reference_model) == ("plant", "reference")
        assert (loop.control_path is None) == (target == "plant.u")
        assert loop.has_estimates == (target not in ("filter.e", "tuner.eps"))


def test_two_loops_keep_to_their_own_blocks():
    loops = adaptive_loops(network_of(two_loops(coupling=0.1)))
    assert [(name, loop.plant) for name, loop in loops.items()] == [("a", "a/plant"), ("b", "b/plant")]
    assert loops["b"].blocks_of_other_loops == loops["a"].own_blocks
    assert "coupling" in loops["b"].members
    assert "a/plant" not in loops["b"].members


def test_an_outer_loop_is_no_part_of_the_inner_one():
    (loop,) = adaptive_loops(network_of(cascade(b.Plant(1, 0.01)))).values()
    assert loop.by_role[b.Role.PLANT] == ["speed/plant"]
    assert loop.fed_back_commands == ["guidance.y"]


def test_a_state_that_passes_a_gain_is_no_longer_the_observers_estimate():
    diagram = servo(measure="output")
    (loop,) = loops_of(network_of(diagram))
    assert observer_before(loop.network, loop.error) == "observer"
    (loop,) = loops_of(network_of(diagram.insert("scaled", b.Gain(2), on="error.x")))
    assert loop.is_observed
    assert observer_before(loop.network, loop.error) is None
