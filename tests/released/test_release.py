"""What a release offered still works, and what it saved still opens. record.py made the fixtures."""

import json
import pickle
import sys
from operator import attrgetter

import numpy as np
import pytest
from loops import assert_same_signals
from programs import run
from released.record import HERE, SAVED, STEPS, flags, outcomes, parameters, printed_by

import hotloop
from hotloop.diagrams import describe, diagnose, monte_carlo, plot, simulate

API = json.loads((SAVED / "api-v1.json").read_text())
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def unpickled(name):
    return pickle.loads((SAVED / f"{name}-v1.pickle").read_bytes())


def test_every_released_call_is_still_accepted_with_the_same_defaults():
    for name, released in API.items():
        value = attrgetter(name.removeprefix("hotloop."))(hotloop)
        if released is None:
            continue
        today = parameters(value)
        by_position = [p for p in released if p[1] != "KEYWORD_ONLY" and p[1] not in VARIADIC]
        assert today[: len(by_position)] == by_position, name
        assert [p for p in released if p not in today] == [], name
        required = [p for p in today if p not in released and p[2] is None and p[1] not in VARIADIC]
        assert required == [], name


def test_every_released_flag_keeps_its_default_and_choices():
    today = flags()
    for command, options in json.loads((SAVED / "flags-v1.json").read_text()).items():
        for flag, released in options.items():
            assert today[command][flag]["default"] == released["default"], (command, flag)
            assert set(today[command][flag]["choices"]) >= set(released["choices"]), (command, flag)


@pytest.mark.parametrize("program", sorted((HERE / "programs").glob("*.py")), ids=lambda path: path.stem)
def test_a_released_program_prints_what_it_did(program):
    assert printed_by(program) == program.with_suffix(".txt").read_text(encoding="utf-8")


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
    released, today = unpickled("outcomes"), outcomes()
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


def test_a_pickle_opens_before_hotloop_is_imported():
    script = """
import pickle, sys
for file in sys.argv[1:]:
    print(len(pickle.load(open(file, "rb"))))
    for name in [name for name in sys.modules if name.partition(".")[0] in ("hotloop", "loops", "released")]:
        del sys.modules[name]
"""
    names = ["loops", "outcomes"]
    printed = run(sys.executable, "-c", script, *(SAVED / f"{n}-v1.pickle" for n in names), cwd=HERE.parent)
    assert printed.split() == [str(len(unpickled(name))) for name in names]
