import ctypes

import numpy as np
import pytest
from bdsim import blocks as stock
from bdsim.components import Clock
from loops import scalar_loop
from numpy.testing import assert_allclose
from programs import run
from systems import DT, cascade, cascade_by_hand, randomly_grouped, two_loops

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Stepper, WiringError, export_c, simulate

PHYSICAL = ["speed/plant", "position"]
SIGNALS = ["speed.x", "position.y", "guidance.y", "speed/controller.u"]


class Kinematics(b.Block):
    inputs, outputs = {"v": b.Port(b.Kind.STATE, 1)}, {"p": b.Port(b.Kind.STATE, 1)}

    def initial_state(self):
        return {"p": 0.0}

    def state_equation(self, p, v):
        return p + v * self.dt


class Filtered(Kinematics):
    """Its input has no kind, so it looks like a plant."""

    inputs = {"v": b.Port(shape=1)}


def in_c(loop, folder, real=float, **options):
    """The exported step, as a function."""
    _, source = export_c(loop, folder, precision="double" if real is float else "float", **options)
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    run("gcc", *strict, "-shared", "-fPIC", source, "-o", folder / "c.so", "-lm")
    library, state = ctypes.CDLL(str(folder / "c.so")), np.zeros(1000)
    library.controller_init(state.ctypes)

    def step(x, r):
        x, r, u = np.array(x, real), np.array(r, real, ndmin=1), np.zeros(np.size(r), real)
        assert library.controller_step(state.ctypes, x.ctypes, r.ctypes, u.ctypes) == 0
        return u.astype(float)

    return step


def test_a_cascade_matches_its_transcription_on_every_engine_and_in_c(tmp_path):
    loop = cascade()
    compiled = simulate(loop, 400, engine="compiled")
    commands = compiled["command.r"].ravel()
    expected = cascade_by_hand(commands)
    for result in (compiled, simulate(loop, 200)):
        found = np.hstack([result[signal] for signal in SIGNALS])
        assert_allclose(found, expected[: len(found)], atol=1e-10, rtol=0)
    for step, tolerance in [
        (Stepper(loop, plant=PHYSICAL).step, 1e-10),
        (in_c(loop, tmp_path / "double", plant=PHYSICAL), 1e-10),
        (in_c(loop, tmp_path / "float", np.float32, plant=PHYSICAL), 1e-3),
    ]:
        x, position, rows = 0.0, 0.0, []
        for r in commands:
            (u,) = step([x, position], r)
            rows.append([x, position, u])
            x, position = 0.99 * x + 0.02 * u, position + DT * x
        assert_allclose(rows, expected[:, [0, 1, 3]], atol=tolerance, rtol=0)
    header = (tmp_path / "double/controller.h").read_text()
    assert "the size of x: speed/plant.x [1], then position.y [1]" in header


@pytest.mark.parametrize("named", [None, "speed/plant", ["speed/plant"]])
@pytest.mark.parametrize(
    "position",
    [None, Kinematics(), b.Plant(1, DT), b.ContinuousPlant(0, 1), stock.Integrator_S(Clock(DT, "s"))],
)
def test_a_second_physical_block_is_never_built_in_unasked(position, named, tmp_path):
    loop = cascade(position)
    for deploy in (Stepper, lambda *args, **options: export_c(*args, tmp_path, **options)):
        with pytest.raises(
            WiringError, match=r"plant=\['speed/plant', 'position'\]|'position', 'speed/plant'"
        ):
            deploy(loop, plant=named)
    assert not list(tmp_path.iterdir())
    expected = simulate(loop, 12)
    both, kept = Stepper(loop, plant=PHYSICAL[::-1]), Stepper(loop, plant="speed/plant", keep="position")
    for k, (x, r) in enumerate(zip(expected["speed.x"], expected["command.r"], strict=True)):
        (p,) = expected.of("position").values()
        assert_allclose([both.step([p[k], x], r), kept.step(x, r)], [expected[SIGNALS[3]][k]] * 2)


def test_in_a_diagram_that_the_first_release_took_a_doubtful_block_is_built_in_with_a_warning(tmp_path):
    loop = scalar_loop().insert("second", Filtered(), on="error.x")
    expected = simulate(loop, 8)
    advice = r"'second' .* may be a part .* plant=\['plant', 'second'\].* keep=\['second'\]"
    with pytest.warns(UserWarning, match=advice):
        stepper = Stepper(loop, plant="plant")
    with pytest.warns(UserWarning, match=advice):
        exported = in_c(loop, tmp_path, plant="plant")
    for step in (stepper.step, exported, Stepper(loop, plant="plant", keep="second").step):
        controls = list(map(step, expected["plant.x"], expected["command.r"]))
        assert_allclose(controls, expected["controller.u"], atol=1e-12)
    with pytest.raises(WiringError, match=advice):
        Stepper(loop, plant=["plant"])


def test_naming_only_the_outer_plant_is_refused_too():
    with pytest.raises(WiringError, match=r"plant=\['position', 'speed/plant'\]"):
        Stepper(cascade(), plant="position")


def test_a_cascade_with_no_kinds_is_told_by_its_two_feedbacks():
    loop, lag = Diagram(DT), b.TransferFunction([1], [1, 1])
    motor, load = loop.add("motor", lag), loop.add("load", lag)
    motor >> load
    outer = (loop.add("command", b.Constant(1)) - load) >> loop.add("outer", b.PID(1, 1), every=10)
    (outer - motor) >> loop.add("inner", b.PID(1, 1)) >> motor
    with pytest.raises(WiringError, match=r"plant=\['motor', 'load'\]"):
        Stepper(loop, plant="motor")
    layout = {"x": ("motor.y", "load.y"), "r": ("command.r",), "u": ("inner.y",)}
    assert Stepper(loop, plant=["motor", "load"]).layout == layout


def test_models_of_actuators_and_sensors_stay_in():
    lag = b.TransferFunction([50], [1, 50])
    loop = cascade(actuator=b.Actuator(20, lag=0.02)).insert("late", b.Delay(), on="position.y")
    loop = loop.insert("probe", lag, on="speed/error.x").insert("drive", lag, on="speed/plant.u")
    expected, stepper = simulate(loop, 25), Stepper(loop, plant=PHYSICAL)
    rows = zip(expected["speed.x"], expected["position.y"], expected["command.r"], strict=True)
    assert_allclose([stepper.step([x, p], r) for x, p, r in rows], expected["speed/drive.y"], atol=1e-12)
    assert stepper["speed.x"] == expected["speed.x"][-1]


def test_an_untyped_sensor_on_an_untyped_plant_stays_in():
    lag = b.TransferFunction([5], [1, 5])
    loop = scalar_loop().replace("plant", lag).insert("sensor", lag, on="plant.y")
    assert Stepper(loop, plant="plant").layout["x"] == ("plant.y",)


def test_a_block_that_the_control_drives_beside_the_plant_is_refused():
    loop = cascade().ungroup("speed")
    loop.disconnect("link.u")
    loop.connect("controller.u", "link.u")
    with pytest.raises(WiringError, match=r"plant=\['plant', 'position'\]"):
        Stepper(loop)
    assert Stepper(loop, plant=["plant", "link", "position"]).layout["u"] == ("controller.u",)


def test_the_plant_may_be_a_subsystem():
    loop = cascade().ungroup("speed").group("rig", ["plant", "link", "position"])
    layout = Stepper(loop, plant="rig").layout
    assert (layout["x"], layout["u"]) == (("rig/plant.x", "rig/position.y"), ("controller.u",))
    outer = Stepper(cascade(), plant=["speed", "position"]).layout
    assert (outer["x"], outer["u"]) == (("position.y",), ("guidance.y",))


def test_coupled_loops_deploy_as_one_controller(tmp_path):
    loop, names = two_loops(coupling=0.1), {"plant": ["b/plant", "a/plant"], "command": ["r_a", "r_b"]}
    result, stepper = simulate(loop, 10), Stepper(loop, **names)
    x, r, u = (np.hstack([result[each] for each in stepper.layout[name]]) for name in "xru")
    assert stepper.layout["u"] == ("b/controller.u", "a/controller.u")
    for step in (stepper.step, in_c(loop, tmp_path, **names)):
        assert_allclose(list(map(step, x, r)), u, atol=1e-12)
    with pytest.raises(ValueError, match="several estimates"):
        _ = stepper.theta
    with pytest.raises(ValueError, match=r"x, which is b/plant.x \[1\], then a/plant.x \[1\], must be"):
        stepper.step([1, 2, 3], [0, 0])


def test_grouping_changes_no_number_in_c(tmp_path):
    loop = scalar_loop(b.HighOrderTuner(0), actuator=b.Actuator(1, lag=0.1))
    flat, grouped = in_c(loop, tmp_path / "flat"), in_c(randomly_grouped(loop, 0), tmp_path / "grouped")
    for x, r in np.random.default_rng(0).normal(size=(20, 2, 1)):
        assert flat(x, r) == grouped(x, r)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"plant": []}, "plant must be a name or a list"),
        ({"plant": set(PHYSICAL)}, "must be a list"),
        ({"plant": ["plant"]}, "did you mean 'speed/plant'"),
        ({"plant": PHYSICAL, "keep": "position"}, "in both plant= and keep="),
    ],
)
def test_bad_names_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Stepper(cascade(), **options)


def test_the_command_line_takes_several_plants_and_a_nested_tuner(hotloop, tmp_path):
    (tmp_path / "rig.py").write_text("from systems import cascade\nloop = cascade()\n")
    refused = hotloop("export-c", "rig.py")
    assert refused.exit_code != 0
    assert "--plant A --plant B" in refused.output
    done = hotloop("export-c", "rig.py", "--plant", PHYSICAL[0], "--plant", PHYSICAL[1], "--tuner", "ht")
    assert done.exit_code == 0, done.output
    assert "speed_tuner_last_xi" in (tmp_path / "hotloop-out/controller.h").read_text()
