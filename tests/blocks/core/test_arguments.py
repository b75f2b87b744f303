import numpy as np
import pytest
from loops import scalar_loop, sine_of_first
from numpy.testing import assert_allclose, assert_array_equal

from hotloop import blocks as b
from hotloop.diagrams import Diagram, simulate

A = [[0.5, 0], [0, 0.5]]


def test_matrices_as_people_type_them():
    plant = b.Plant([[1, 0], [0, 1]], [0, 1], basis=sine_of_first, weights=2, x0=[[1], [2]])
    assert (plant.A.dtype, plant.B.shape, plant.weights.shape, plant.x0.shape) == (
        float,
        (2, 1),
        (1, 1),
        (2,),
    )
    assert b.GradientTuner([1, 2, 3]).theta0.shape == (1, 3)
    assert b.Plant(1, 2).B.shape == (1, 1)
    assert b.Plant(A, np.eye(2), basis=sine_of_first, weights=[1, 2]).weights.shape == (2, 1)


def test_blocks_copy_what_they_are_given():
    matrix, basis = np.eye(2), [sine_of_first]
    plant = b.Plant(matrix, [0, 1], basis=basis, weights=1)
    matrix[0, 0] = 7
    basis.append(abs)
    for block in (plant, plant.with_arguments(x0=[1, 1])):
        assert_array_equal(block.A, np.eye(2))
        assert len(block.basis) == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: b.ReferenceModel(1.2, 1), r"ReferenceModel: A_m must be Schur-stable.*1\.2$"),
        (lambda: b.ReferenceModel([[0, 1], [-4, -2]], [0, 1]), "looks continuous-time"),
        (lambda: b.PredictionErrorFilter(A, [[1, 2], [2, 4]]), "independent columns, found rank 1"),
        (lambda: b.Plant([[1, np.nan], [0, 1]], [0, 1]), r"Plant: A must be finite, found nan at \[0, 1\]"),
        (lambda: b.Plant(1j, 1), "A must be real"),
        (lambda: b.Plant("A", 1), "A must hold numbers"),
        (lambda: b.Plant([[1, 2], [3]], 1), "rows of equal length"),
        (lambda: b.Plant([1, 2], 1), "A must be square, found 2"),
        (lambda: b.Plant(A, [1, 2, 3]), "B must be a matrix with 2 rows, found 3"),
        (lambda: b.Plant(A, [0, 1], x0=1), "x0 must be a vector of size 2"),
        (lambda: b.Plant(A, [0, 1], weights=1), "basis and weights go together"),
        (lambda: b.Regressor([3]), r"basis\[0\] must be a function"),
        (lambda: b.GradientTuner(0, mu=0), "mu must be positive, found 0"),
        (lambda: b.GradientTuner([]), "theta0 must hold numbers"),
        (lambda: b.Square(1, 0), "period must be positive"),
        (lambda: b.Sine([1, 2], [1, 2, 3]), "2 for amplitude, 3 for period"),
        (lambda: b.Schedule([2, 1], [0, 1]), "times must increase"),
        (lambda: Diagram(dt=0), "dt must be positive"),
        (lambda: Diagram(0.1).add("r", b.Samples([1], dt=0.2)), "sample time of 0.2 s, found dt = 0.1"),
        (lambda: scalar_loop(basis=[lambda x: np.eye(2)]), r"'regressor'.*basis\[0\].*found shape \(2, 2\)"),
        (lambda: scalar_loop(basis=[lambda x: None]), r"basis\[0\].*found None"),
        (lambda: scalar_loop(basis=[lambda x: 1j]), r"basis\[0\].*found 1j"),
        (lambda: scalar_loop(basis=[lambda x: x]), "theta0 must be 1×2, .* found 1×1"),
        (lambda: scalar_loop().replace("plant", b.Plant(1, 1, basis=abs, weights=[1, 2])), "give 2 number"),
        (lambda: simulate(scalar_loop(command=b.Samples([1, 2])), 2), "'command'.* has 2 rows.*needs 3"),
        (lambda: b.GradientTuner(0).with_arguments(gama=1), "did you mean 'gamma'"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (b.Constant(2), [2] * 7),
        (b.Step(2, delay=0.9, offset=1), [1, 1, 1, 3, 3, 3, 3]),  # 3 * 0.3 < 0.9 in floating point
        (b.Square(1, 1.8), [1, 1, 1, -1, -1, -1, 1]),
        (b.Sine(2, 1.2, delay=0.3, offset=1), [-1, 1, 3, 1, -1, 1, 3]),
        (b.Schedule([0.3, 0.9], [5, 6]), [0, 5, 5, 6, 6, 6, 6]),
        (b.Samples(range(9)), range(7)),
    ],
)
def test_commands_are_on_step_time(command, expected):
    loop = Diagram(dt=0.3)
    loop.add("command", command)
    assert_allclose(simulate(loop, 6)["command.r"], np.c_[expected], atol=1e-12)
