"""A subclass written for the first release may use names that the second release gave a meaning."""

import copy

import numpy as np
import pytest
from loops import assert_same_signals
from numpy.testing import assert_allclose
from released.own import Cart, Gentle, Momentum

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Stepper, describe, diagnose, monte_carlo, mrac, simulate

OF_EVERY_BLOCK = [
    *("role", "keeps_kind", "may_become", "drawn_as", "inscription", "equation_methods"),
    *("kept_arguments", "copied_arguments", "derived_arguments", "small_signal_attributes"),
    *("equation_data", "feedthrough_inputs", "with_equation_data", "with_tied_arguments"),
]
# By the name of its place in the loop: a base class, its arguments, and the names that it gained.
BASES = {
    "plant": (b.Plant, (0.9, 1), ["C", "delay", "_dead_time", "_delay"]),
    "own plant": (Cart, (1,), OF_EVERY_BLOCK),
    "changing plant": (b.ChangingPlant, (b.Plant(0.9, 1), b.Plant(0.8, 1), 0.2), ["_at", "_both", "delay"]),
    "reference": (b.ReferenceModel, (0.5, 1), ["C", "role", "kept_arguments"]),
    "actuator": (b.Actuator, (0.5, 9, 0.1), ["delay", "_dead_time", "_delays", "_delayed", "_dead_steps"]),
    "tuner": (Momentum, (0,), ["steps_vanish", "memory_symbols", "scaled_defaults"]),
    "late": (b.Delay, (2,), ["inscription", "keeps_kind", "may_become", "role"]),
    "modification": (Gentle, (), ["adjusts_input_gain", "equation_methods"]),
}
VALUE = np.array([3.0, 4.0])  # as an array, it also upsets any test of its truth


def subclass(base, arguments, names, how):
    """Return an instance of a subclass that holds VALUE under each of the names."""

    def __init__(self):
        for name in names if how == "set first" else ():
            setattr(self, name, VALUE)
        base.__init__(self, *arguments)
        for name in names if how == "set last" else ():
            setattr(self, name, VALUE)

    on_the_class = {"class attribute": VALUE, "property": property(lambda _: VALUE)}
    members = dict.fromkeys(names, on_the_class[how]) if how in on_the_class else {}
    return type(base)("Mine", (base,), {"__init__": __init__, **members})()


def loop_with(place, block):
    parts = {"plant": b.Plant(0.9, 1), "reference": b.ReferenceModel(0.5, 1), "tuner": b.GradientTuner(0)}
    if place == "modification":
        parts["tuner"] = b.GradientTuner(0, modifications=block)
    elif place != "late":
        parts[place.split()[-1]] = block
    loop = mrac(**parts, command=b.Step(), B=1, dt=0.1)
    return loop.insert("late", block, on="plant.u") if place == "late" else loop


@pytest.mark.parametrize("how", ["set first", "set last", "class attribute", "property"])
@pytest.mark.parametrize("place", list(BASES))
def test_an_attribute_of_ones_own_is_kept_and_changes_nothing(place, how):
    base, arguments, names = BASES[place]
    loop = loop_with(place, subclass(base, arguments, names, how))
    plain = loop_with(place, subclass(base, arguments, [], how))
    mine = loop["tuner"].modifications[0] if place == "modification" else loop[place.split()[-1]]
    assert [getattr(mine, name).tolist() for name in names] == [VALUE.tolist()] * len(names)

    result = simulate(loop, 8)
    assert_same_signals(result, simulate(plain, 8))
    assert diagnose(loop, result).checks == diagnose(plain, result).checks
    assert describe(loop) == describe(plain)
    slower = [each.replace("reference", b.ReferenceModel(0.6, 1)) for each in (loop, plain)]
    assert_same_signals(*(simulate(each, 8) for each in slower))
    study = monte_carlo(loop, 8, vary={"command.amplitude": [1.0, 2.0]}, engine="compiled")
    assert_allclose(study["controller.u"][0], result["controller.u"], atol=1e-12)
    assert_allclose(*(Stepper(each, engine="numpy").step(0.1, 1) for each in (loop, plain)))


def test_a_plant_and_a_reference_model_may_each_have_a_c_that_is_no_output_matrix():
    class Circuit(b.Plant):
        C = 1e-6

    class Wanted(b.ReferenceModel):
        C = "critical"

    loop = mrac(Circuit(0.9, 1), Wanted(0.5, 1), b.GradientTuner(0), b.Step(), dt=0.1)
    assert "plant.y" not in loop.signals


def test_an_actuator_may_have_a_state_called_queue():
    class Logging(b.Actuator):
        def initial_state(self):
            return {"queue": np.zeros(3)}

        def state_equation(self, queue, u_a):
            return np.concatenate([queue[1:], u_a])

    expected = simulate(loop_with("actuator", b.Actuator(0.5)), 8)
    assert_same_signals(simulate(loop_with("actuator", Logging(0.5)), 8), expected)


@pytest.mark.parametrize(("base", "name"), [(b.Actuator, "delay"), *((b.Block, n) for n in OF_EVERY_BLOCK)])
def test_a_port_of_any_of_those_names_is_wired_as_an_attribute(base, name):
    class Double(base):
        def __init__(self):
            super().__init__()
            self.inputs, self.outputs = {"u": b.Port()}, {name: b.Port(), "u_a": b.Port()}

        def output_equation(self, u):
            return {name: 2 * u, "u_a": u}

    loop = Diagram(dt=0.1)
    loop.add("one", b.Constant(1)) >> loop.add("double", Double())
    loop = copy.deepcopy(loop)
    getattr(loop["double"], name) >> loop.add("late", b.Delay())
    for engine in ("bdsim", "compiled"):
        assert simulate(loop, 1, engine=engine)["late.y"].tolist() == [[0], [2]]
    assert "## double (" in describe(loop)
