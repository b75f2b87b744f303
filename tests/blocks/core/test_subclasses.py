"""Subclasses of our blocks, tuners and modifications, and the mistakes made in them."""

import numpy as np
import pytest
from loops import assert_engines_agree, scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import Diagram, diagnose, simulate


def subclass(base, **members):
    return type("Own", (base,), members)


@pytest.mark.parametrize("base", [b.GradientTuner, b.HighOrderTuner])
@pytest.mark.parametrize("method", ["update", "gradient", "output_equation", "state_equation"])
def test_another_law_inherits_no_formula_and_no_proof(base, method):
    own = subclass(base, **{method: lambda self, **known: None})(0, modifications=b.DeadZone(1))
    assert own.formula == base(0, modifications=b.DeadZone(1)).formula[:2]
    assert not own.certificate
    renamed = subclass(base)(0)
    assert (renamed.formula, renamed.certificate) == (base(0).formula, base(0).certificate)


def test_a_plant_shows_the_formula_of_the_class_that_computes():
    def cubic(self, x, u):
        return x**3 + u

    assert subclass(b.Plant, state_equation=cubic)(1, 1).formula == []
    assert subclass(b.Plant, state_equation=cubic, formula="x^3 + u")(1, 1).formula == ["x^3 + u"]
    assert subclass(b.Plant)(1, 1).formula == b.Plant(1, 1).formula != []


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"adjust": lambda self, estimate, update: estimate.sum()}, r"adjust must return shape \(1, 1\)"),
        ({"error": lambda self, update: None}, "error must .* found None"),
        ({"holds": lambda self, update: np.array([True, False])}, r"holds must return shape \(\)"),
    ],
)
def test_what_a_modification_returns_is_checked(members, message):
    with pytest.raises(ValueError, match=rf"Own\.{message}"):
        scalar_loop(b.GradientTuner(0, modifications=subclass(b.Modification, **members)()))


def test_a_rule_can_name_the_step_and_the_time():
    loop = scalar_loop(
        subclass(b.TunerBlock, update=lambda self, theta, phi, eps, k, t: theta + 1 / k + t)(0)
    )
    assert simulate(loop, 2)["tuner.theta"].ravel() == pytest.approx([0, 1.1, 1.8])
    assert_engines_agree(loop, 3)


def test_a_rule_with_memory_must_return_a_dict():
    own = subclass(
        b.TunerBlock, memory=lambda self: {"n": 0}, update=lambda self, theta, n, phi, eps: (theta, n + 1)
    )
    with pytest.raises(TypeError, match=r"dict with the keys \['theta', 'n'\], found tuple"):
        scalar_loop(own(0))


def test_an_equation_may_list_numbers_beside_vectors_of_one():
    own = subclass(b.Plant, state_equation=lambda self, x, u: [x[1], u - x[0] / 2])
    A = [[0, 1], [-0.5, 0]]
    loop = scalar_loop().remove("plant").remove("regressor").remove("error").remove("filter")
    loop = loop.remove("tuner").remove("controller").remove("reference")
    for name, plant in (("own", own(A, [0, 1])), ("ours", b.Plant(A, [0, 1]))):
        loop.add(f"{name} lag", b.Delay()) >> loop.add(name, plant)
        loop.connect("command.r", f"{name} lag.u")
    result = simulate(loop, 3)
    assert result["own.x"].any()
    assert np.array_equal(result["own.x"], result["ours.x"])
    assert_engines_agree(loop, 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (subclass(b.Block, inputs=["u"]), "inputs must be a dict"),
        (subclass(b.Block, __init__=lambda self: setattr(self, "dt", 1)), "the diagram's sample time"),
        (
            lambda: scalar_loop().replace("plant", subclass(b.Plant, state_equation=lambda _, dt: dt)(1, 1)),
            "self.dt",
        ),
        (lambda: b.ODEPlant(lambda x, t: x, 0), r"f\(x, u, t\)"),
        (lambda: b.NonlinearPlant(lambda t, x: x, 0), r"f\(x, u, t\)"),
    ],
)
def test_common_slips_get_advice(build, message):
    with pytest.raises(TypeError, match=message):
        build()


@pytest.mark.parametrize(
    "gain", [lambda k: 1 / (1 + 2**k), lambda k: 2**-k, lambda k: (1 + k) ** -1, lambda k: (2 * k - 1) ** 12]
)
def test_powers_of_the_step_are_real(gain):
    loop = scalar_loop()
    loop.add("own", subclass(b.Constant, output_equation=lambda self, k: gain(k))(1))
    assert simulate(loop, 80)["own.r"].ravel() == pytest.approx([gain(k) for k in range(81)], rel=1e-12)
    assert_engines_agree(loop, 80)


def test_the_step_can_index():
    loop = scalar_loop()
    loop.add("own", subclass(b.Constant, output_equation=lambda self, k: [5, 6, 7][k - 1])(1))
    assert simulate(loop, 2)["own.r"].ravel().tolist() == [7, 5, 6]


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda self, theta, phi, eps, k=0.5: theta, "give a gain another name"),
        (lambda self, theta, phi, eps, dt: theta, "'dt', but can name only theta, phi, eps, k, t"),
    ],
)
def test_a_rule_that_names_the_wrong_thing_is_told(update, message):
    with pytest.raises(TypeError, match=message):
        subclass(b.TunerBlock, update=update)(0)


def test_a_modification_without_a_formula_still_shows():
    assert b.GradientTuner(0, modifications=b.Modification()).formula[2:] == [r"\mathrm{modified}"]


def test_a_role_counts_only_for_the_class_that_declares_it():
    def loop(**members):
        return scalar_loop(command=subclass(b.Sine, **members)()).replace(
            "plant", subclass(b.Plant, role=b.Role.PLANT)(1.5, 2)
        )

    assert diagnose(loop(role=b.Role.COMMAND)).guaranteed
    assert diagnose(loop())["bounded command"].status == "unknown"


def test_a_tuner_declares_the_symbols_of_its_memory_and_a_block_its_own_equations():
    own = subclass(b.TunerBlock, memory=lambda self: {"xi": 0, "v": 0}, memory_symbols={"v": "V"})(0)
    assert [port.symbol for port in own.outputs.values()] == [r"\Theta", "", "V"]
    base = subclass(b.Block, equation_methods=["force"], force=lambda self: 1, formula="f = 1")
    assert (subclass(base)().formula, subclass(base, force=lambda self: 2)().formula) == (["f = 1"], [])


@pytest.mark.parametrize("options", [{"scale": [10.0, 10.0]}, {"input_gain": (0.5, 2)}])
def test_a_projection_that_a_subclass_fixes_bounds_theta_and_not_its_scaled_form(options):
    box = b.BoxProjection([-1.0, -1.0], [1.0, 1.0])

    class Boxed(b.GradientTuner):
        def __init__(self, theta0):
            super().__init__(theta0, modifications=box)

    def estimates(tuner):
        loop = Diagram(0.1)
        loop.add("tuner", tuner)
        for port, value in {"phi": [1.0, 2.0], "eps": -3.0, "u": 1.0}.items():
            if port in tuner.inputs:
                loop.add(port, b.Function(lambda value=value: value))
                loop[port] >> getattr(loop["tuner"], port)
        return simulate(loop, 200)["tuner.theta"]

    found = estimates(Boxed([0.5, 0.5], **options))
    assert np.array_equal(found, estimates(b.GradientTuner([0.5, 0.5], modifications=box, **options)))
    assert found[..., :2].max() == 1
    with pytest.raises(ValueError, match="theta0 must lie within the BoxProjection, found 2"):
        Boxed([2.0, 0.5], **options)
