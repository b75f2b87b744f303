"""Traced functions against NumPy itself, through the public API."""

import math
import warnings

import numpy as np
import pytest
import scipy.special
from loops import same_in_each_form
from numpy.testing import assert_allclose, assert_array_equal, assert_array_max_ulp

from hotloop.blocks import Block, Port
from hotloop.diagrams import Diagram, monte_carlo, simulate
from hotloop.diagrams.compiler import Graph, from_nodes, to_nodes

M = np.array([[1.0, 2, 0], [-1, 0.5, 3]])
NUMBERS = np.array([0, -0.0, 1, -1, 0.5, -2.5, 3, 1e-3, 40, -800, np.inf, -np.inf, np.nan])


class Apply(Block):
    """function(x), where x is three numbers that may be NaN or infinite, and the result comes out finite."""

    outputs = {"value": Port(), "kind": Port()}

    def __init__(self, function, top=(1, 2, 3), bottom=(1, 1, 1)):
        self.function, self.top, self.bottom = function, top * np.ones(3), bottom * np.ones(3)

    def output_equation(self, k):
        x = np.where(k >= 0, self.top / self.bottom, 0)  # by way of k, so that the kernel must do the work
        y = np.hstack([np.ravel(self.function(x))]) * 1.0
        return {
            "value": np.where(np.isfinite(y), y, 0),
            "kind": np.where(np.isnan(y), 2, np.isinf(y) * np.sign(y)),
        }


def compiled_and_plain(function, xs):
    top = np.where(np.isnan(xs), 0, np.where(np.isinf(xs), np.sign(xs), xs))
    bottom = np.isfinite(xs) * 1.0
    loop = Diagram(dt=1)
    loop.add("f", Apply(function))
    ensemble = monte_carlo(loop, 1, vary={"f.top": top, "f.bottom": bottom}, engine="compiled")
    with np.errstate(all="ignore"):
        plain = [Apply(function, a, b).output_equation(1) for a, b in zip(top, bottom, strict=True)]
    return [(ensemble[f"f.{name}"], np.array([row[name] for row in plain])) for name in Apply.outputs]


def assert_agrees(function, seed=0, trials=101):
    rng = np.random.default_rng(seed)
    xs = np.where(
        rng.random((trials, 3)) < 0.5, rng.choice(NUMBERS, (trials, 3)), rng.normal(size=(trials, 3))
    )
    for found, expected in compiled_and_plain(function, xs):
        for step in (0, 1):
            assert_allclose(found[:, step], expected, rtol=1e-9, atol=1e-9)


UNARY = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1 log "
    "log2 log10 log1p sqrt cbrt square reciprocal abs fabs sign negative positive floor ceil "
    "trunc rint radians degrees isnan isinf isfinite logical_not"
)
BINARY = (
    "add subtract multiply divide power maximum minimum fmax fmin arctan2 hypot fmod remainder floor_divide "
    "heaviside logaddexp less less_equal greater greater_equal equal not_equal "
    "logical_and logical_or logical_xor"
)


def batches(names, size):
    """Several ufuncs to a study, which takes far longer to set up than to run."""
    names = names.split()
    groups = [names[start : start + size] for start in range(0, len(names), size)]
    return [pytest.param([getattr(np, name) for name in group], id="-".join(group)) for group in groups]


@pytest.mark.parametrize("ufuncs", batches(UNARY, 8))
def test_unary_ufuncs(ufuncs):
    assert_agrees(lambda x: np.hstack([f(x) for f in ufuncs]))


@pytest.mark.parametrize("ufuncs", batches(BINARY, 5))
def test_binary_ufuncs(ufuncs):
    def each_way(x):
        return np.hstack([y for f in ufuncs for y in (f(x[0], x[1]), f(x, 1.5), f(-2.0, x[2]))])

    assert_agrees(each_way, trials=403)


def test_every_ufunc_gives_the_same_bits_in_each_form(monkeypatch):
    def everything(x):
        unary, binary = ([getattr(np, name) for name in names.split()] for names in (UNARY, BINARY))
        return np.hstack([f(x[0]) * 1.0 for f in unary] + [f(x[0], x[1]) * 1.0 for f in binary])

    pairs = np.array([(a, b, 0) for a in NUMBERS for b in NUMBERS])

    def results():
        return [found.tobytes() for found, _ in compiled_and_plain(everything, pairs)]

    same_in_each_form(results, monkeypatch)


def filled(x):
    y = np.zeros(3) + np.zeros_like(M[0])
    y[0], y[1:] = x[1] * 2, x[:2]
    y += x
    return y


IDIOMS = [
    lambda x: [x[0] ** n for n in (0, 1, 2, 3, 7, -2, 1.5)],
    lambda x: 2 ** x[0] + abs(x[1]) ** 0.5 - x[2] % 2 + x[0] // 3,
    lambda x: np.concatenate([M @ x, x[:2] @ M, [x @ x], np.dot(M, x), M.dot(x)]),
    lambda x: np.outer(x, x[::-1]) @ M.T,
    lambda x: np.clip(x, -1, [1, 2, 3]) + x.clip(min=0) + np.clip(x[0], x[1], x[2]),
    lambda x: np.where((x > 0) & ~(x > 1) | (x == -1), x, -x),
    lambda x: [
        np.sum(x > 0),
        1.0 * (x[0] > 0) + (x[1] > 0),
        np.any(x > 1),
        np.all(x),
        (x > 0).astype(float)[0],
    ],
    lambda x: [x.sum(), np.mean(x), x.max(), np.min(x), np.prod(x), sum(x), *np.cumsum(x), *np.diff(x)],
    lambda x: np.hstack([(M * x).sum(axis=0), (M * x).max(axis=1), np.trace(np.outer(x, x))]),
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 2, np.inf)] + [np.linalg.norm(M * x)],
    lambda x: np.sin(np.array([x[0], 1, x[1] * x[2]])),
    lambda x: np.maximum(np.array([x[0], x[1]]), 0) + np.sign(np.array([[x[2], 1.0]])),
    lambda x: np.clip(np.asarray(x, dtype=float), 0, 1) + np.max([x[0], x[1]]),
    lambda x: np.stack([np.roll(x, 1), np.zeros_like(x), np.ones(3), x[[2, 0, 0]]]).T,
    lambda x: np.r_[x[0], 2, x[1:]] + np.append(x, 1),
    lambda x: [np.polyval([1, 2, 3], x[0]), np.interp(x[1], [0, 1, 3], [5, 2, 4]), np.round(x[2], 1)],
    lambda x: np.einsum("ij,j->i", M, x) + np.cross(x, M[0])[:2],
    lambda x: (
        scipy.special.erf(x) + scipy.special.expit(x) + np.copysign(2, np.nan_to_num(1.0) * np.fmax(x, -1))
    ),
    lambda x: x * 0 + x / np.inf + 1 / (x + 0.0),
    lambda x: [
        np.sum([x[0] > 0.2, x[1] > 0.3]),
        np.mean([x[0] > 0, x[1] > 0]),
        np.array([x[0] > 0, x[2] > 0]).sum(),
    ],
    lambda x: (
        np.tanh(np.nan_to_num(np.sqrt(x), nan=2)) + np.interp(x, [0, 1, 1, 2], [0, 1, 3, 4], left=-1, right=9)
    ),
    lambda x: np.hstack(
        [np.kron(x[:2], [1, 2]), np.tile(x, 2), np.diag(x).ravel(), np.triu(M * x).ravel(), np.ptp(x)]
    ),
    lambda x: np.hstack(
        [np.insert(x, 1, 5), np.delete(x, 0), np.flip(x), np.cumprod(x), np.inner(x, x), np.take(x, [2])]
    ),
    filled,
]


@pytest.mark.parametrize("index", range(len(IDIOMS)))
def test_what_people_write(index):
    assert_agrees(IDIOMS[index], index)


def random_expression(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        index, number = rng.integers(5), float(rng.choice([0, 1, -1, 2, 0.3]))
        return (lambda x: x[index]) if index < 3 else (lambda x: np.float64(number))
    unary = [
        np.sin,
        np.cos,
        np.tanh,
        np.exp,
        np.abs,
        np.sqrt,
        np.log,
        np.sign,
        np.negative,
        np.square,
        np.arctan,
    ]
    binary = [np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum] * 2
    ternary = [np.clip, lambda a, b, c: np.where(a > b, c, a), lambda a, b, c: a * b - c]
    choices = [(f, arity) for arity, group in enumerate([unary, binary, ternary], 1) for f in group]
    function, arity = choices[rng.integers(len(choices))]
    operands = [random_expression(rng, depth - 1) for _ in range(arity)]
    # Bounded arguments, or sin(exp(40)) would turn a last digit into any value at all.
    wrap = (
        (lambda v: np.where(np.isfinite(v), np.clip(v, -1e3, 1e3), v))
        if function in unary[:2]
        else np.positive
    )
    return lambda x: function(*(wrap(operand(x)) for operand in operands))


@pytest.mark.parametrize("seed", range(14))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    expressions = [random_expression(rng, 4) for _ in range(5)]
    assert_agrees(
        lambda x: np.hstack([each(x) for each in expressions]), seed, trials=int(rng.choice([1, 7, 17, 61]))
    )


@pytest.mark.parametrize("name", ["exp", "tanh", "sin", "cos", "log"])
@pytest.mark.usefixtures("best_code")
def test_our_own_vector_functions_are_within_4_ulp(name):
    rng = np.random.default_rng(0)
    xs = np.concatenate(
        [
            rng.normal(size=3000) * 10 ** rng.uniform(-8, 8, 3000),
            rng.uniform(-760, 720, 1500),
            np.pi / 2 * np.arange(300),
        ]
    )
    xs = np.r_[xs, 1 + rng.normal(size=297) * 1e-6, 5e-324, 1e-310, 1e308].reshape(-1, 3)
    (values, expected), (kinds, expected_kinds) = compiled_and_plain(getattr(np, name), xs)
    assert_array_equal(kinds[:, 1], expected_kinds)
    assert_array_max_ulp(values[:, 1], expected, 4)


def test_a_product_is_not_fused_where_its_last_digit_decides():
    class Edge(Block):
        outputs = {"y": Port()}

        def output_equation(self, t):
            return np.hstack([np.sign(t - 5), np.sqrt(t * t - t * (t + 0.0)), t >= 5])

    loop = Diagram(dt=0.01)
    loop.add("edge", Edge())
    assert simulate(loop, 600, engine="compiled") == simulate(loop, 600)


def test_constants_fold_repeats_are_shared_and_dead_code_is_dropped():
    graph = Graph()
    x = from_nodes(graph, [graph.leaf("input")], ())
    np.exp(x)
    result = np.sin(x * np.where(True, 1.0, x)) * math.sqrt(4) + 2 * np.sin(x)
    needed = graph.dependencies(to_nodes(graph, result))
    assert [graph.ops[node][0] for node in needed] == ["input", "sin", "constant", "mul", "add"]


def test_numpy_is_left_as_it_was():
    before = dict(vars(np))
    with warnings.catch_warnings(action="error"):
        assert_agrees(filled, trials=3)
    assert all(vars(np)[name] is value for name, value in before.items())
