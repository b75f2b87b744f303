"""Records what a release offers and saves, as the fixtures in tests/saved and the .txt files in programs.

Install the release apart from the checkout, so that the fixtures come from the released code:

    pip install --no-deps --target SITE RELEASE
    cd tests && PYTHONPATH=SITE python -m released.record LABEL

v1 is commit ff8f1c5, whose subjects are in first.py. v2 is commit 7f4514d, with second.py. A fixture that
exists is never written again.
"""

import contextlib
import enum
import inspect
import io
import json
import pickle
import re
import runpy
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import click
import numpy as np
from programs import run
from released import first

from hotloop import blocks as b
from hotloop import diagrams as d
from hotloop.diagrams.cli import main

HERE = Path(__file__).parent
SAVED = HERE.parent / "saved"
STEPS = first.STEPS


def parameters(function):
    """Return each public parameter as [name, kind, default]."""
    found = [p for p in inspect.signature(function).parameters.values() if not p.name.startswith("_")]
    return [[p.name, p.kind.name, None if p.default is p.empty else _text(p.default)] for p in found]


def _text(default):
    return getattr(default, "__name__", None) or repr(default)


def members(cls):
    """Return the public names that our classes give a class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hotloop")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def public_api():
    """Return the parameters of each public callable, with None for any other member."""
    api = {}
    for module in (b, d, d.catalog):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            has_parameters = callable(value) and name not in ("Kind", "Role", "TraceError", "WiringError")
            api[path] = parameters(value) if has_parameters else None
            for member in members(value) if isinstance(value, type) else ():
                found = getattr(value, member)
                is_method = inspect.isroutine(found) and callable(found)  # a cached_property is a routine too
                api[f"{path}.{member}"] = parameters(found) if is_method else None
    return api


def flags():
    """Return the options of each command, with their defaults, their choices and the values they take."""

    def described(option):
        return {
            "default": option.to_info_dict()["default"],
            "choices": list(getattr(option.type, "choices", [])),
            "values": 0 if option.is_flag else option.nargs,
            "repeats": option.multiple,
        }

    found = {}
    for name, command in main.commands.items():
        options = [each for each in command.params if isinstance(each, click.Option)]
        found[name] = {flag: described(each) for each in options for flag in each.opts + each.secondary_opts}
    return found


def printed_by(program):
    """Return what a program prints, run in an empty folder."""
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
    ):
        runpy.run_path(str(program), run_name="__main__")
    return output.getvalue()


def last_values(result):
    """Return each signal's value at the last step of a run, which depends on all the steps before."""
    return {name: values[-1].tolist() for name, values in result.items()}


def facts(value):
    """Return all that a user can read from a value through public names, in a form that JSON can hold."""
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, b.Block):
        return facts(value.arguments)
    found = {}
    if isinstance(value, Mapping):
        found = {f"[{key}]": facts(item) for key, item in value.items()}
    elif isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        return [facts(item) for item in value]
    # A study's `loop` is not saved, since a file holds no code.
    for name in sorted(set(dir(value)) - {"loop"}):
        if not name.startswith("_") and not callable(getattr(value, name)):
            found[name] = facts(getattr(value, name))
    return found


def c_names(header):
    """Return the macros, types, struct fields and functions that a C header declares, less its comments."""
    text = re.sub(r"/\*.*?\*/", "", header.read_text(encoding="utf-8"), flags=re.DOTALL)

    def tidy(pattern, within):
        return [" ".join(each.split()) for each in re.findall(pattern, within, re.MULTILINE)]

    structs = re.findall(r"typedef struct \{(.*?)\} (\w+);", text, re.DOTALL)
    return {
        "macros": tidy(r"^#define (.*)", text),
        "types": tidy(r"^typedef (\w+ \w+);", text),
        "functions": tidy(r"^(\w+ \w+\([^)]*\));", text),
    } | {name: tidy(r"([^;]+);", fields) for fields, name in structs}


def printed_by_firmware(loop, folder):
    """Return what firmware.c prints, built with a loop's controller."""
    _, source = d.export_c(loop, folder, "servo", rig=True, tunable="tuner.gamma")
    program = Path(folder, "firmware")
    run(
        "gcc", "-std=c99", "-Wall", "-Werror", "-I", folder, HERE / "firmware.c", source, "-lm", "-o", program
    )
    return run(program)


def _write(path, content):
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def _write_json(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    _write(SAVED / f"{name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def _write_pickle(name, value):
    _write(SAVED / f"{name}.pickle", pickle.dumps(value, protocol=4))


def record_v1():
    """Record the first release's pickles."""
    _write_pickle("loops-v1", {name: (loop, d.simulate(loop, STEPS)) for name, loop in first.loops().items()})
    _write_pickle("outcomes-v1", first.outcomes())
    _write_pickle(
        "functions-v1", [getattr(m, name) for m in (b, d) for name in m.__all__ if name != "catalog"]
    )
    steppers = {}
    for name, (loop, options) in first.steppers().items():
        stepper = d.Stepper(loop, **options)
        new = pickle.dumps(stepper, protocol=4) if name in ("transport", "stock") else None
        controls = first.drive(stepper, loop, 5)
        used = pickle.dumps(stepper, protocol=4)
        last = {"theta": stepper.theta, "error.e": stepper["error.e"]}
        controls = np.vstack([controls, first.drive(stepper, loop, 5)])
        steppers[name] = {"new": new, "used": used, "last": last, "controls": controls}
    _write_pickle("steppers-v1", steppers)


def record_v2():
    """Record the second release's pickles, files, scripts and C."""
    from released import second  # the first release can't import it

    loops = second.loops()
    _write_pickle("loops-v2", loops)
    _write_json("runs-v2", {name: last_values(d.simulate(loop, STEPS)) for name, loop in loops.items()})
    for name, loop in loops.items():
        _write(SAVED / "scripts-v2" / f"{name.replace(' ', '_')}.py.txt", d.to_python(loop))

    outcomes = second.outcomes()
    _write_pickle("outcomes-v2", outcomes)
    _write_json("outcomes-v2", {name: facts(pickle.loads(pickle.dumps(v))) for name, v in outcomes.items()})
    files = {name: SAVED / f"{name}-v2.npz" for name, value in outcomes.items() if hasattr(value, "save")}
    for name, path in files.items():
        if not path.exists():
            outcomes[name].save(path)
    _write_json("files-v2", {name: facts(d.load_result(path)) for name, path in files.items()})

    steppers = {name: second.used_stepper(name) for name in second.STEPPERS}
    _write_pickle("steppers-v2", steppers)
    for name, stepper in steppers.items():
        state = io.BytesIO()
        np.savez(state, **stepper.state())
        _write(SAVED / "states-v2" / f"{name.replace(' ', '_')}.npz", state.getvalue())
    _write_json("steppers-v2", {name: second.sequel(each, name) for name, each in steppers.items()})

    with tempfile.TemporaryDirectory() as folder:
        headers = {name: second.exported(name, folder) for name in second.EXPORTS}
        _write_json("c-names-v2", {name: c_names(header) for name, header in headers.items()})
        _write(HERE / "firmware.txt", printed_by_firmware(second.servo(), folder))
    for program in (HERE / "programs").glob("*.py"):
        _write(program.with_suffix(".txt"), printed_by(program))


if __name__ == "__main__":
    label = sys.argv[1]
    print(f"Recording {Path(b.__file__).parents[1]} as {label}")
    _write_json(f"api-{label}", public_api())
    _write_json(f"flags-{label}", flags())
    {"v1": record_v1, "v2": record_v2}[label]()
