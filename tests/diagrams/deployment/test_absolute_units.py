"""The C of a loop with an operating point: its header, its limits, and a start from cold."""

import ctypes

import numpy as np
import pytest
from programs import run

from hotloop.blocks import Actuator, Square, Step
from hotloop.diagrams import Model, Stepper, adaptive_loop, export_c

UNITS = {"u": "%", "y": "°C"}
HEATER = Model(np.array([[-0.01]]), np.array([[0.007]]), 0, np.eye(1), delay=np.array([20.5]))
TANKS = Model(-0.02 * np.eye(2), 0.02 * np.eye(2), 0, np.eye(2), delay=np.array([8.0, 15.0]))


def heater_loop(**options):
    options = {"actuator": Actuator(lower=0, limit=100), "units": UNITS} | options
    return adaptive_loop(HEATER, Step(10, offset=50), dt=1, u_trim=40, y_trim=50, predictor=True, **options)


class Firmware:
    def __init__(self, loop, folder, precision):
        self.header, source = export_c(loop, folder, rig=True, precision=precision)
        run("gcc", "-std=c99", "-Wall", "-Werror", "-shared", "-fPIC", source, "-o", folder / "c.so", "-lm")
        self.library, self.state = ctypes.CDLL(str(folder / "c.so")), np.zeros(10**4)
        self.real = np.float32 if precision == "float" else float
        self.u = np.zeros(loop["plant"].shape_of("u"), self.real)
        self.library.controller_init(self.state.ctypes)

    def start(self, *values):
        arrays = [np.array(each, self.real, ndmin=1) for each in values]
        return self.library.controller_start(self.state.ctypes, *(each.ctypes for each in arrays))

    def step(self, x, r):
        x, r = np.array(x, self.real, ndmin=1), np.array(r, self.real, ndmin=1)
        return self.library.controller_step(self.state.ctypes, x.ctypes, r.ctypes, self.u.ctypes)


@pytest.mark.parametrize("precision", ["double", "float"])
def test_the_c_heats_a_radiating_heater_from_cold(tmp_path, precision):
    loop = heater_loop(measure="output", supervised=True)
    firmware, stepper = Firmware(loop, tmp_path, precision), Stepper(loop, engine="numpy")
    assert firmware.start(20, 60, 0) == 0
    stepper.start(20, 60, 0)
    T, on_the_way, history = 20.0, [0.0] * 20, []
    for k in range(3000):
        r = 60 if k < 1500 else 35
        assert firmware.step(T, r) == 0
        if k < 40 and precision == "double":
            assert firmware.u == pytest.approx(stepper.step(T, r), abs=1e-8)
        on_the_way.append(float(firmware.u[0]))
        T += 0.009 * on_the_way.pop(0) - 0.007 * (T - 20) - 3e-11 * ((T + 273) ** 4 - 293**4)
        history.append((T, on_the_way[-1]))
    temperature, power = np.transpose(history)
    assert temperature[[1499, -1]] == pytest.approx([60, 35], abs=0.1)
    assert temperature.max() < 62
    assert power[0] == pytest.approx(0, abs=1e-3)
    assert 0 <= power.min() <= power.max() <= 100


def test_the_control_stays_within_its_limits_whatever_it_is_fed(tmp_path):
    options = {"actuator": Actuator(lower=[10, -9], limit=[70, -2]), "predictor": True}
    loop = adaptive_loop(
        TANKS, Square([1, 1], 400, offset=[5, 5]), dt=1, u_trim=[40, -4], y_trim=[5, 5], **options
    )
    firmware, rng, taken = Firmware(loop, tmp_path, "double"), np.random.default_rng(0), 0
    assert "always from -9 to -2, -4 at the operating point" in firmware.header.read_text()
    for _ in range(20):
        firmware.library.controller_init(firmware.state.ctypes)
        assert firmware.start([5, 5], [5, 5], rng.normal(0, 500, 2)) == 0
        for _ in range(20):
            x, r = rng.choice(
                [0, 5, -1e3, 1e9, 1e300, np.inf, np.nan], (2, 2), p=[0.3, 0.3, 0.2, 0.1, 0.04, 0.03, 0.03]
            )
            taken += firmware.step(x, r) == 0
            assert not taken or (np.clip(firmware.u, [10, -9], [70, -2]) == firmware.u).all()
    assert taken > 100


def header_of(loop, folder, **options):
    return export_c(loop, folder, **options)[0].read_text()


def test_the_header_states_the_units_and_the_limits(tmp_path):
    loop = heater_loop()
    header = header_of(loop, tmp_path)
    assert "x[0]: plant.x, in deg C, 50 at the operating point */" in header
    assert "u[0]: actuator.u_a, in %, always from 0 to 100, 40 at the operating point */" in header
    assert "at first from 0 to 100" in header_of(loop, tmp_path, tunable="actuator.limit")
    unlimited = " ".join(header_of(loop, tmp_path, control="controller.u").split())
    assert "always" not in unlimited
    assert "actuator.u_a[0] is from 0 to 100." in unlimited


def test_units_stay_text_in_ascii_comments(tmp_path):
    header = header_of(heater_loop(units={"u": "*/ #error ??/", "y": "µΩ·m² ／度\\"}), tmp_path)
    run("gcc", "-std=c99", "-Wall", "-Werror", "-fsyntax-only", tmp_path / "controller.c")
    (line,) = (line for line in header.splitlines() if "x[0]:" in line)
    assert line.isascii()
    assert "uohm m^2 /<cjk unified ideograph-5ea6>" in line
