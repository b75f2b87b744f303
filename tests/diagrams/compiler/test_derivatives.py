import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hotloop.diagrams.compiler import Graph, Jacobian, State, trace_function
from hotloop.diagrams.compiler.graph.derivatives import _PARTIALS
from hotloop.diagrams.compiler.graph.operations import MEANING, UFUNCS


def jacobian_of(function, size):
    graph = Graph()
    inputs = [graph.leaf("input") for _ in range(size)]
    return Jacobian(graph, graph.leaf("step"), [], inputs, trace_function(function, graph, inputs)), inputs


def slopes_of(function, *point):
    jacobian, inputs = jacobian_of(function, len(point))
    return jacobian.at(dict(zip(inputs, point, strict=True)), range(1)).toarray()


def test_every_operation_of_a_trace_has_a_rule():
    assert _PARTIALS.keys() == MEANING.keys() - {"delayed"} | {"lookup"}


@pytest.mark.parametrize("name", UFUNCS)
def test_each_rule_agrees_with_differences(name):
    function, graph = UFUNCS[name], Graph()
    inputs = [graph.leaf("input") for _ in range(function.nin)]
    jacobian = Jacobian(graph, graph.leaf("step"), [], inputs, [graph.apply(name, *inputs)])
    checked = 0
    for point in np.array([[0.3, 0.7], [-0.6, 0.25], [1.7, -0.4], [-2.2, -3.1]])[:, : function.nin]:
        with np.errstate(all="ignore"):
            nudges = 1e-6 * np.eye(function.nin)
            expected = [(1.0 * function(*point + h) - function(*point - h)) / 2e-6 for h in nudges]
        if np.isfinite(expected).all():
            found = jacobian.at(dict(zip(inputs, point, strict=True)), range(1)).toarray()
            assert_allclose(found, [expected], rtol=1e-7, atol=1e-9)
            checked += 1
    assert checked


@pytest.mark.parametrize(
    "kinked",
    [
        abs,
        np.sign,
        np.floor,
        np.cbrt,
        lambda x: np.maximum(x, 0),
        lambda x: x * (x >= 0),
        lambda x: np.sqrt(x * x),
        lambda x: np.where(x * x > 0, x, 0),
        lambda x: np.interp(x, np.arange(-9, 9), np.arange(-9, 9) ** 3),
    ],
)
def test_a_kink_marks_only_the_slopes_that_it_affects(kinked):
    found = slopes_of(lambda x: np.array([kinked(x[0]) + 2 * x[1], 3 * x[0]]), 0.0, 0.0)
    assert not np.isfinite(found[0, 0])
    assert_array_equal(found.ravel()[1:], [2, 3, 0])


def test_a_kink_with_no_weight_and_a_branch_not_taken_leave_the_slope_exact():
    assert slopes_of(lambda x: x * abs(x) + x, 0.0) == 1
    assert slopes_of(lambda x: np.where(x > 1, np.sqrt(x), 5 * x), 0.0) == 5


@pytest.mark.parametrize(
    ("function", "is_constant", "has_jumps"),
    [
        (lambda x: 2 * x[0] - x[1] / 3, True, False),
        (lambda x: np.clip(x[0], x[1] - np.inf, np.inf) + 0 * np.sin(x[1]), True, False),
        (lambda x: x[0] * x[1], False, False),
        (lambda x: 1 / x[0], False, False),
        (lambda x: np.clip(x[0], -1, 1), False, False),
        (lambda x: np.sign(x[0]) * np.maximum(abs(x[0]) - 1, 0), False, False),
        (lambda x: np.interp(x[0], np.arange(20), np.arange(20) ** 2), False, False),
        (lambda x: np.interp(x[0], [0, 1, 2], [0, 1, 4]), False, False),
        (lambda x: (x[0] + np.pi) % (2 * np.pi), False, False),
        (lambda x: np.round(x[0]), False, True),
        (lambda x: x[1] + 2 * np.sign(x[0]), False, True),
        (lambda x: x[1] + np.where(x[0] > 1, 1.0, -1.0), False, True),
        (lambda x: np.copysign(2, x[0]), False, True),
    ],
)
def test_linear_functions_and_staircases_are_recognised(function, is_constant, has_jumps):
    jacobian, _ = jacobian_of(function, 2)
    assert (jacobian.is_constant, jacobian.has_jumps) == (is_constant, has_jumps)


def test_several_steps_follow_the_state_and_the_step_number():
    graph = Graph()
    k, x, u = graph.leaf("step"), graph.leaf("state"), graph.leaf("input")
    following = graph.apply("muladd", k, u, graph.apply("mul", x, x))  # x⁺ = x² + k·u
    jacobian = Jacobian(graph, k, [State(x, x, following)], [u], [following])
    # From x = 3 and u = 1 at k = 2, x⁺ = 11.
    assert_array_equal(jacobian.at({x: 3, u: 1}, range(2, 4)).toarray(), [[22 * 6, 22 * 2 + 3], [6, 2]])
