"""The everyday blocks against python-control and NumPy, on every engine and in C."""

import ctypes
from functools import partial

import control
import numpy as np
import pytest
from loops import assert_engines_agree
from numpy.testing import assert_allclose
from programs import run

from hotloop import blocks as b
from hotloop.diagrams import Diagram, WiringError, export_c, monte_carlo, plot, simulate

DT = 0.05
U = np.random.default_rng(0).normal(size=(30, 2))
Z = control.tf([1, 0], [1], DT)


def response(block, *inputs):
    loop = Diagram(DT)
    block = loop.add("it", block)
    for port, values in zip(block.inputs, inputs, strict=True):
        loop.add(port, b.Samples(values)) >> block[port]
    return simulate(loop, len(inputs[0]) - 1)["it.y"]


def by_python_control(system):
    return np.column_stack([control.forced_response(system, U=u).outputs for u in U.T])


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([3], [2, 1]),
        ([1], [1, 0, 0]),
        ([2, -1, 3], [0.5, 1, 4]),
        ([0, 0, 1, 2], [0, 1, 0.2, 9]),
        ([1, 0], [1, -0.5]),
        ([40, 1e3], np.poly([-1, -10, -30, -100, -300])),
    ],
)
def test_a_transfer_function_is_held_exactly(num, den):
    expected = by_python_control(control.c2d(control.ss(control.tf(num, den)), DT))
    assert_allclose(response(b.TransferFunction(num, den), U), expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(("num", "den"), [([1], [1, 0, 0]), ([2, 1], [4, -1]), ([1, 0.5], [1, -1.2, 0.5])])
def test_with_dt_it_is_in_z(num, den):
    expected = by_python_control(control.tf(num, den, DT))
    assert_allclose(response(b.TransferFunction(num, den, dt=DT), U), expected, atol=1e-12)


def test_a_fraction_of_numbers_is_a_gain_and_a_zero_numerator_gives_zero():
    assert_allclose(response(b.TransferFunction(3, 2), U), 1.5 * U)
    assert not response(b.TransferFunction(0, [1, 1]), U).any()


def test_only_a_biproper_one_closes_an_algebraic_loop():
    def closed(num):
        loop = Diagram(DT)
        plant = loop.add("plant", b.TransferFunction(num, [1, 1]))
        loop.add("r", b.Step([1, 2])) - plant >> plant
        return simulate(loop, 100)["plant.y"][-1]

    assert_allclose(closed([0, 1]), [0.5, 1], 1e-3)
    with pytest.raises(WiringError, match="algebraic loop"):
        closed([1, 2])


def classical_loop():
    loop = Diagram(DT)
    r, plant = loop.add("r", b.Step()), loop.add("plant", b.TransferFunction([0, 1], [1, 1]))
    r - plant >> loop.add("pid", b.PID(2, 1)) >> plant
    return loop


def test_a_study_cant_give_it_feedthrough():
    with pytest.raises(ValueError, match=r"plant.num.*direct feedthrough"):
        monte_carlo(classical_loop(), 3, vary={"plant.num": [[0, 1], [1, 1]]})


def test_the_plot_of_a_classical_loop_has_every_signal():
    labels = [axes.get_ylabel() for axes in plot(simulate(classical_loop(), 3)).axes]
    assert sorted(labels) == ["command $r$", "pid.y", "plant.y", "sum.y"]


@pytest.mark.parametrize("N", [5.0, 100.0])
def test_a_pid_is_its_transfer_function_by_euler(N):
    integral = control.c2d(control.tf([0.7], [1, 0]), DT, "euler")
    derivative = control.c2d(control.tf([0.3 * N, 0], [1, N]), DT, "backward_diff")
    assert_allclose(
        response(b.PID(2, 0.7, 0.3, N=N), U), by_python_control(2 + integral + derivative), atol=1e-11
    )


def test_without_a_filter_the_derivative_is_a_difference():
    assert_allclose(response(b.PID(0, 0, 1, N=np.inf), U), by_python_control((Z - 1) / (DT * Z)), atol=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_anti_windup_leaves_the_limit_as_soon_as_the_error_turns(sign):
    error = np.repeat([[1.0, -1.0], [-0.2, 0.2]], [40, 5], axis=0)
    pid = partial(b.PID, sign * 0.5, sign * 2, limit=[1, 2], lower=-1)
    guarded, wound = response(pid(), error), response(pid(anti_windup=False), error)
    limits = [1, -1] if sign > 0 else [-1, 2]
    assert_allclose([guarded[39], wound[39], wound[44]], [limits] * 3)
    assert (np.abs(guarded[40]) < np.abs(limits) - 0.4).all()


def test_the_static_blocks_are_numpys():
    K, V = np.array([[1.0, 2], [3, 4], [5, 6]]), U[::-1]
    for block, inputs, expected in [
        (b.Gain(K, offset=[1, 2, 3]), [U], U @ K.T + [1, 2, 3]),
        (b.Gain(K[0], elementwise=True), [U], U * K[0]),
        (b.Sum("-+-"), [U, V, U**2], -U + V - U**2),
        (b.Select([-1, 0, 0]), [U], U[:, [1, 0, 0]]),
        (b.Stack(2), [U, V[:, 0]], np.c_[U, V[:, 0]]),
        (b.Function(np.hypot), [U, V], np.hypot(U, V)),
        (b.Function(lambda a, c, k=2: [k * a[1], c]), [U, V[:, 0]], np.c_[2 * U[:, 1], V[:, 0]]),
        (b.Function(lambda *u: sum(u), 3), [U, U, V], 2 * U + V),
    ]:
        assert_allclose(response(block, *inputs), expected, atol=1e-14, err_msg=repr(block))


@pytest.mark.parametrize("f", [lambda t, u: t * u, lambda u, t: t * u, lambda u, *, t: t * u])
def test_a_function_may_take_the_time(f):
    assert_allclose(response(b.Function(f), U[:4]), DT * np.arange(4)[:, None] * U[:4])


def test_a_matrix_passes_through_gains_and_sums():
    loop = Diagram(DT)
    theta = loop.add("theta", b.Function(lambda t: t * np.ones((2, 3))))
    total, delay = loop.add("total", b.Sum("++")), loop.add("delay", b.Delay())
    2 * theta >> total.u0 >> delay >> total.u1
    assert_allclose(simulate(loop, 3)["total.y"][-1], np.full((2, 3), 12 * DT))


def test_all_of_them_compile_and_run_in_c(tmp_path):
    loop = Diagram(DT)
    r, plant = (
        loop.add("command", b.Square(period=1.0)),
        loop.add("plant", b.Plant([[1, DT], [0, 0.9]], [0, DT])),
    )
    error = r - (plant >> loop.add("angle", b.Select(0)))
    both = loop.add("both", b.Stack(2))
    error >> loop.add("pid", b.PID(3, 2, 0.5, N=20, limit=2)) >> both.u0
    error >> loop.add("lead", b.TransferFunction([1, 1], [0.1, 1])) >> both.u1
    [1, 0.1] @ both + 0.1 >> loop.add("soft", b.Function(np.tanh)) >> plant
    assert_engines_agree(loop, 30)
    expected = simulate(loop, 30)
    _, source = export_c(loop, tmp_path)
    run("gcc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", source, "-o", tmp_path / "c.so", "-lm")
    library, state, u = ctypes.CDLL(str(tmp_path / "c.so")), np.zeros(100), np.zeros(1)
    library.controller_init(state.ctypes)
    for x, command, wanted in zip(
        expected["plant.x"], expected["command.r"], expected["soft.y"], strict=True
    ):
        assert (
            library.controller_step(state.ctypes, np.array(x).ctypes, np.array(command).ctypes, u.ctypes) == 0
        )
        assert_allclose(u, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: b.TransferFunction([1, 0, 0], [0, 1, 1]),
            "improper one: num has degree 2 and den has degree 1",
        ),
        (lambda: b.TransferFunction([1], [0, 0]), "den must have a coefficient"),
        (lambda: response(b.TransferFunction(1, [1, 0], dt=0.07), U), "'it'.*sample time of 0.07"),
        (lambda: b.Gain([1, 2]), "elementwise=True"),
        (lambda: b.Gain(np.eye(2), offset=[1, 2, 3]), "offset must be a number or have size 2"),
        (lambda: b.Sum("+*"), "signs must be"),
        (lambda: b.Select([]), "at least one"),
        (lambda: b.Select([0.5]), "whole number"),
        (lambda: response(b.Select(2), U), "'it'.*from 0 to 1, found 2"),
        (lambda: b.Stack(10**9), "at most 1,000"),
        (lambda: b.Function(3), "f must be a function"),
        (lambda: b.Function(lambda *u: 0), "count="),
        (lambda: b.Function(lambda u: u, parameters={"k": 1}), "unexpected keyword argument 'k'"),
        (lambda: response(b.Function(lambda u: None), U), "'it'.*returned None"),
        (lambda: b.PID(1, N=0), "N must be positive"),
        (lambda: b.PID(1, limit=1, lower=2), "lower must not exceed limit"),
        (lambda: b.PID([1, 2], [1, 2, 3]), "P and I must have the same size"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_fraction_is_inscribed_as_it_is_written():
    block = b.TransferFunction([-1, 0, 2.5e-7], [1, -3, 1])
    assert block.inscription == [r"-s^{2} + 2.5 \cdot 10^{-7}", "s^{2} - 3s + 1"]


@pytest.mark.parametrize("limit", [(-5, 5), -5])
@pytest.mark.parametrize("limited", [b.Actuator, lambda limit: b.PID(1, limit=limit)])
def test_a_range_given_as_the_limit_is_pointed_to_lower(limited, limit):
    with pytest.raises(ValueError, match="limit must not be negative, found -5; for a range, add lower="):
        limited(limit)
