"""Printing to a stream that has no Greek, as a pipe on Windows has none."""

import contextlib
import io
import os
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from loops import scalar_loop

from hotloop.blocks import Constant, Plant, certify
from hotloop.blocks.core.printing import printable
from hotloop.diagrams import RMS, catalog, diagnose, draw, export_c, monte_carlo, simulate
from hotloop.diagrams.cli import main

ENCODINGS = ["ascii", "cp1252"]


def stdout_in(encoding):
    return contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))


def printed(encoding, make):
    with stdout_in(encoding) as stream:
        print(*make(), sep="\n")
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("ΔV ≤ −0.1·‖ε‖²/N", "dV <= -0.1 |eps|^2/N"),
        ("φφᵀ/N, ‖B⁺‖, Θ_*", "phi phi^T/N, |B^+|, Theta_*"),
        ("γβx, 2λ, Θ̃ψ, Λ̂⁻¹, x₀, ẋ", "gamma beta x, 2 lambda, Theta_tilde psi, Lambda_hat^-1, x_0, x_dot"),
        ("2×3, 5°, 10 µs, e → 0", "2x3, 5 deg, 10 us, e -> 0"),
        ("増", r"\u5897"),
    ],
)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_symbols_are_spelt_out_only_where_they_must_be(text, spelt, encoding):
    assert printed(encoding, lambda: [printable(text)]).strip() == spelt
    assert printed("utf-8", lambda: [printable(text)]).strip() == text


def test_a_letter_keeps_its_accent_if_it_can():
    assert [printed(each, lambda: [printable("débit")]).strip() for each in ENCODINGS] == ["debit", "débit"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_our_objects_print(encoding):
    def objects():
        loop = catalog.transport()
        loop.add("θ", Constant(1))
        result = simulate(loop, 5)
        diagnosis = diagnose(loop, result)
        study = monte_carlo(loop, 2, trials=2, record=RMS("θ.r"), engine="bdsim")
        yield from (loop, [loop], *loop.signals.values(), result, study, certify(1, 0.5))
        yield from (diagnosis, diagnosis.checks, *diagnosis.notes, Plant(1, 1, labels=["α"]))

    text = printed(encoding, objects)
    assert "?" not in text
    assert "\\u" not in text
    assert "Theta_* = [[" in text
    assert "dV <= -" in text


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_errors_of_our_own_classes_print(encoding):
    loop = scalar_loop()
    faults = [
        lambda: Plant(np.ones((2, 3)), 1),
        lambda: loop["θ"],
        lambda: loop["plant"].θ,
        lambda: loop.replace("plant", Plant(np.eye(2), np.eye(2))).check(),
    ]

    def errors():
        for fault in faults:
            with pytest.raises((ValueError, TypeError)) as caught:
                fault()
            yield caught.value

    assert "2x3" in printed(encoding, errors)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("fault", "spelt"),
    [
        ("Plant('α', 1)", b"alpha"),
        ("Samples.from_csv('θ.csv', 1)", b"theta.csv"),
        ("load_model('θ.mat')", b"theta.mat"),
        ("draw(catalog.transport(), 'θ/loop.dot')", b"theta"),
        ("tune(catalog.transport(), {'tuner.gamma': (1, 2)}, require={'gain': (2, 3)})", b"0 <= low <= 1"),
    ],
)
def test_the_command_line_spells_out_any_error(fault, spelt, encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "θ.csv").write_text("time (°),r\n0,0\n1,α\n", encoding="utf-8")
    imports = "from hotloop.blocks import *\nfrom hotloop.diagrams import *\n"
    (tmp_path / "mine.py").write_text(imports + fault, encoding="utf-8")
    run = CliRunner(charset=encoding).invoke(main, ["check", "mine.py"], catch_exceptions=False)
    assert run.exit_code == 1
    assert spelt in run.stderr_bytes


def test_a_traceback_reaches_a_pipe_without_greek():
    command = [sys.executable, "-c", r"from hotloop.blocks import Plant; Plant('\u03b1', 1)"]
    run = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    last = run.stderr.splitlines()[-1]
    assert b"Error: Plant: " in last
    assert rb"\u03b1" in last


def test_files_dont_depend_on_the_terminal(tmp_path):
    contents = []
    for encoding in ("utf-8", "ascii"):
        (folder := tmp_path / encoding).mkdir()
        with stdout_in(encoding):
            draw(catalog.transport(), folder / "loop.md", sizes=True)
            export_c(catalog.transport(), folder)
        contents.append({file.name: file.read_bytes() for file in folder.iterdir()})
    assert contents[0] == contents[1]
    assert "ΔV ≤" in contents[1]["loop.md"].decode()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_command_line(encoding):
    def output(*arguments):
        return CliRunner(charset=encoding).invoke(main, arguments, catch_exceptions=False).stdout_bytes

    assert b"dV <= -" in output("check", "transport")
    assert b"?" not in output("check", "transport")
    assert output("list").isascii()
    assert all(output(command, "--help").isascii() for command in main.commands)
