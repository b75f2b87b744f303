"""What a release offered still works, and what it saved still opens. record.py made the fixtures."""

import ast
import json
import pickle
import runpy
import sys
from functools import partial
from operator import attrgetter

import numpy as np
import pytest
from loops import assert_same_signals
from numpy.testing import assert_allclose
from programs import run
from released import first, second
from released.record import (
    HERE,
    SAVED,
    STEPS,
    c_names,
    facts,
    flags,
    last_values,
    members,
    parameters,
    printed_by,
    printed_by_firmware,
)

import hotloop
from hotloop.blocks import Block, Modification
from hotloop.diagrams import (
    Stepper,
    WiringError,
    describe,
    diagnose,
    load_result,
    monte_carlo,
    plot,
    simulate,
)

RELEASES = ("v1", "v2")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
PROGRAMS = sorted((HERE / "programs").glob("*.py"))


def recorded(name):
    return json.loads((SAVED / f"{name}.json").read_text(encoding="utf-8"))


def unpickled(name, release="v1"):
    return pickle.loads((SAVED / f"{name}-{release}.pickle").read_bytes())


def member(path):
    return attrgetter(path.removeprefix("hotloop."))(hotloop)


def assert_still_holds(released, today, where=""):
    """Check that all that was recorded is the same today, when a dict may have gained entries."""
    if isinstance(released, dict):
        assert [key for key in released if key not in today] == [], where
        for key, value in released.items():
            assert_still_holds(value, today[key], f"{where}/{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for index, value in enumerate(released):
            assert_still_holds(value, today[index], f"{where}/{index}")
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-8, abs=1e-10, nan_ok=True), where
    else:
        assert today == released, where


RUNS = recorded("runs-v2")
# The names in the `__all__` of the two packages and of the catalog.
PUBLIC = [path for path in recorded("api-v2") if path.replace(".catalog.", ".").count(".") == 2]


# Programs


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_call_is_still_accepted_with_the_same_defaults(release):
    for name, released in recorded(f"api-{release}").items():
        value = member(name)
        if released is None:
            continue
        today = parameters(value)
        by_position = [p for p in released if p[1] != "KEYWORD_ONLY" and p[1] not in VARIADIC]
        assert today[: len(by_position)] == by_position, name
        assert [p for p in released if p not in today] == [], name
        required = [p for p in today if p not in released and p[2] is None and p[1] not in VARIADIC]
        assert required == [], name


def test_a_class_that_users_extend_gains_no_public_member():
    """A subclass may have an attribute or a port of the same name, which would then be taken for ours."""
    api = recorded("api-v2")
    classes = {path: member(path) for path in PUBLIC if isinstance(member(path), type)}
    extended = {path: cls for path, cls in classes.items() if issubclass(cls, Block | Modification)}
    today = [f"{path}.{name}" for path, cls in extended.items() for name in members(cls)]
    assert "hotloop.blocks.TunerBlock.update" in today
    set_by_a_constructor = ["hotloop.blocks.Actuator.delay"]  # so the release had it, though not on the class
    assert [path for path in today if path not in api] == set_by_a_constructor


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_flag_keeps_its_default_and_choices(release):
    today = flags()
    for command, options in recorded(f"flags-{release}").items():
        for flag, released in options.items():
            assert set(today[command][flag]["choices"]) >= set(released.pop("choices")), (command, flag)
            assert_still_holds(released, today[command][flag], f"{command} {flag}")


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.stem)
def test_a_released_program_prints_what_it_did(program, blank_plots, monkeypatch):
    # The released margins passed loops that never settle. That is corrected, and settle=False repeats it.
    monkeypatch.setattr("hotloop.diagrams.margins", partial(member("hotloop.diagrams.margins"), settle=False))
    assert printed_by(program) == program.with_suffix(".txt").read_text(encoding="utf-8")


def test_every_released_name_is_used_by_a_program():
    packages = {"b": "hotloop.blocks", "d": "hotloop.diagrams", "catalog": "hotloop.diagrams.catalog"}
    used = set()
    for program in PROGRAMS:
        for node in ast.walk(ast.parse(program.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):  # ruff refuses an import that is not used
                used |= {f"{node.module}.{each.name}" for each in node.names}
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in packages:
                used.add(f"{packages[ast.unparse(node.value)]}.{node.attr}")
    assert len(PUBLIC) == 103 + 5  # and the loops of the catalog
    assert [path for path in PUBLIC if path not in used] == []


def test_released_loops_built_today_have_the_same_signals_in_the_same_order():
    for name, loop in second.loops().items():
        today = last_values(simulate(loop, STEPS))
        assert list(today) == list(RUNS[name]), name
        assert_still_holds(RUNS[name], today, name)


# What the first release saved


@pytest.mark.parametrize("name", list(unpickled("loops")))
def test_a_pickled_loop_runs_as_it_did_and_can_be_studied_drawn_and_rebuilt(name):
    loop, released = unpickled("loops")[name]
    rebuilt = loop.replace("plant", loop["plant"].with_arguments(), tuner=loop["tuner"].with_arguments())
    for each in (loop, rebuilt, pickle.loads(pickle.dumps(loop))):
        assert_same_signals(released, simulate(each, STEPS), 1e-9)
    study = monte_carlo(loop, STEPS, vary={"tuner.theta0": [loop["tuner"].theta0] * 2}, engine="compiled")
    assert_same_signals(released, {signal: values[0] for signal, values in study.items()}, 1e-8)
    assert diagnose(loop).guaranteed == (name in ("lateral", "transport"))
    assert all(f"## {block} (" in describe(loop, equations=True) for block in loop)


def test_pickled_outcomes_open_whole(tmp_path):
    released, today = unpickled("outcomes"), first.outcomes()
    for name in ("result", "ensemble"):
        assert_same_signals(released[name], today[name], 1e-7)
        released[name].save(tmp_path / f"{name}.npz")
    assert released["result"].ports == {name: today["result"].ports[name] for name in released["result"]}
    assert released["record"] == today["record"]
    assert released["sweep"].best == today["sweep"].best
    assert released["sweep"].plot().axes
    assert released["diagnosis"].guaranteed
    assert "The theorem applies" in str(released["diagnosis"])
    assert plot(released["result"], released["diagnosis"]).axes
    assert "step 21" in str(released["error"])
    assert np.array_equal(released["block"].from_system(released["model"]).B, np.ones((2, 1)))
    assert released["certificate"].rate == pytest.approx(today["certificate"].rate)


def test_a_pickle_may_name_any_function_or_class_of_the_first_release():
    for value in unpickled("functions"):
        assert value is (vars(hotloop.blocks) | vars(hotloop.diagrams))[value.__name__]


@pytest.mark.parametrize("name", list(unpickled("steppers")))
def test_a_stepper_of_the_first_release_goes_on_with_the_same_numbers(name):
    released, (loop, _) = unpickled("steppers")[name], first.steppers()[name]
    stepper = pickle.loads(released["used"])
    assert (stepper.k, stepper.dt) == (5, loop.dt)
    assert np.array_equal(stepper.theta, released["last"]["theta"])
    assert np.array_equal(stepper["error.e"], released["last"]["error.e"])
    for each in (pickle.loads(pickle.dumps(stepper)), stepper):
        assert_allclose(first.drive(each, loop, 5), released["controls"][5:], rtol=1e-10)
    stepper.reset()
    assert_allclose(first.drive(stepper, loop, 10), released["controls"], rtol=1e-10)
    if released["new"]:
        assert_allclose(
            first.drive(pickle.loads(released["new"]), loop, 10), released["controls"], rtol=1e-10
        )


@pytest.mark.parametrize("name", ["transport", "hardware", "before the actuator"])
def test_a_stepper_of_the_first_release_can_do_all_that_one_made_today_can(name):
    loop, options = first.steppers()[name]
    old, new = pickle.loads(unpickled("steppers")[name]["used"]), Stepper(loop, engine="numpy", **options)
    u = first.drive(new, loop, 5)[-1]
    assert_still_holds(facts(new.state()), facts(old.state()))
    controls = []
    for stepper in (old, new):
        told = first.drive(stepper, loop, 2, applied=u / 2)
        stepper.set("tuner.theta", stepper.theta / 2)
        stepper.start(stepper["plant.x"], stepper["command.r"], u)
        controls.append(np.vstack([told, first.drive(stepper, loop, 3, adapt=False)]))
    assert_allclose(*controls, rtol=1e-9)


def test_an_old_stepper_refuses_the_applied_control_if_it_would_need_a_state_that_was_not_kept():
    stepper = pickle.loads(unpickled("steppers")["listening"]["used"])
    with pytest.raises(WiringError, match="pickled by hotloop's first release"):
        stepper.step([0, 0], 1, applied=0)


# What the second release saved


def test_every_released_class_is_in_a_pickle():
    found = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            value = super().find_class(module, name)
            found.update(value.__mro__ if isinstance(value, type) else ())
            return value

    for path in SAVED.glob("*-v2.pickle"):
        with path.open("rb") as file:
            found.update(map(type, Spy(file).load().values()))  # a Diagram is pickled as a call
    assert [path for path in PUBLIC if isinstance(member(path), type) and member(path) not in found] == []


@pytest.mark.parametrize("name", list(RUNS))
def test_a_pickled_loop_of_the_second_release_runs_as_it_did_on_both_engines(name):
    loop = unpickled("loops", "v2")[name]
    assert_still_holds(RUNS[name], last_values(simulate(loop, STEPS)))
    if name != "stock plant":  # which only bdsim's solver can run
        assert_still_holds(RUNS[name], last_values(simulate(loop, STEPS, engine="compiled")))
    rebuilt = pickle.loads(pickle.dumps(loop))
    for block in loop.blocks.values():
        rebuilt = rebuilt.replace(block.name, block.with_arguments())
    assert_still_holds(RUNS[name], last_values(simulate(rebuilt, STEPS)))
    page = describe(loop, equations=True)
    assert [block for block in loop if f"## {block} (" not in page] == []


@pytest.mark.parametrize("name", list(RUNS))
def test_a_released_script_builds_the_same_loop(name):
    script = SAVED / "scripts-v2" / f"{name.replace(' ', '_')}.py.txt"
    loop = runpy.run_path(str(script))["loop"]
    assert_still_holds(RUNS[name], last_values(simulate(loop, STEPS)))


def test_pickled_outcomes_of_the_second_release_open_whole(blank_plots):
    outcomes = unpickled("outcomes", "v2")
    assert_still_holds(recorded("outcomes-v2"), {name: facts(value) for name, value in outcomes.items()})
    assert plot(outcomes["rig"]).axes
    assert "No guarantee" in str(outcomes["diagnosis"])
    assert "step 5" in str(outcomes["divergence"])


@pytest.mark.parametrize("name", list(recorded("files-v2")))
def test_a_saved_file_opens_whole_and_is_saved_again_with_the_same_entries(name, tmp_path, blank_plots):
    path = SAVED / f"{name}-v2.npz"
    loaded = load_result(path)
    assert_still_holds(recorded("files-v2")[name], facts(loaded))
    loaded.save(tmp_path / "again.npz")
    with np.load(path) as released, np.load(tmp_path / "again.npz") as today:
        assert_still_holds(json.loads(str(released["hotloop"])), json.loads(str(today["hotloop"])))
        for entry in set(released) - {"hotloop"}:
            np.testing.assert_array_equal(today[entry], released[entry], entry)
    if hasattr(loaded, "plot"):
        assert loaded.plot().axes


def test_every_released_class_that_can_be_saved_has_a_file():
    saved = {type(load_result(path)) for path in SAVED.glob("*-v2.npz")}
    assert saved == {
        member(path.removesuffix(".save")) for path in recorded("api-v2") if path.endswith(".save")
    }


def test_a_saved_study_makes_its_trials_again():
    loop = second.servo()
    tuning, worst = (load_result(SAVED / f"{name}-v2.npz") for name in ("tuning", "worst-case"))
    trial = tuning.trial(1, loop=loop)
    assert (trial["tuner"].gamma, trial["plant"].x0.tolist()) == (tuning.best["tuner.gamma"], [0.1, 0])
    assert worst.trial(loop=loop)["plant"].x0.tolist() == worst.worst["plant.x0"]


@pytest.fixture(scope="module")
def steppers():
    return unpickled("steppers", "v2")


@pytest.mark.parametrize("name", list(second.STEPPERS))
def test_a_pickled_stepper_goes_on_with_the_same_numbers(name, steppers):
    with np.load(SAVED / "states-v2" / f"{name.replace(' ', '_')}.npz") as state:
        assert_still_holds(facts(dict(state)), facts(steppers[name].state()))
    assert_still_holds(recorded("steppers-v2")[name], second.sequel(steppers[name], name))


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize("name", list(second.STEPPERS))
def test_a_saved_state_is_restored_and_goes_on_with_the_same_numbers(name, engine):
    build, options, _ = second.STEPPERS[name]
    stepper = Stepper(build(), **options | {"engine": engine})
    with np.load(SAVED / "states-v2" / f"{name.replace(' ', '_')}.npz") as state:
        stepper.restore(state)
    assert_still_holds(recorded("steppers-v2")[name] | {"engine": engine}, second.sequel(stepper, name))


def test_a_pickle_opens_before_hotloop_is_imported():
    script = """
import pickle, sys
for file in sys.argv[1:]:
    print(len(pickle.load(open(file, "rb"))))
    for name in [name for name in sys.modules if name.partition(".")[0] in ("hotloop", "loops", "released")]:
        del sys.modules[name]
"""
    files = sorted(SAVED.glob("*.pickle"))
    printed = run(sys.executable, "-c", script, *files, cwd=HERE.parent)
    assert printed.split() == [str(len(pickle.loads(file.read_bytes()))) for file in files]


# Exported C


@pytest.mark.parametrize("name", list(second.EXPORTS))
def test_exported_c_keeps_its_names(name, tmp_path):
    today = c_names(second.exported(name, tmp_path))
    for group, released in recorded("c-names-v2")[name].items():
        assert [each for each in today[group] if each in released] == released, group


def test_released_firmware_builds_and_prints_what_it_did(tmp_path):
    assert printed_by_firmware(second.servo(), tmp_path) == (HERE / "firmware.txt").read_text(
        encoding="utf-8"
    )
