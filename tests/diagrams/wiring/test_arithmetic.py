"""Arithmetic on ports equals NumPy's on the signals."""

import bdsim
import numpy as np
import pytest
from bdsim import blocks as stock
from loops import scalar_loop

from hotloop import blocks as b
from hotloop.diagrams import Diagram, WiringError, simulate

K = np.array([[1.0, -2.0], [0.5, 3.0], [4.0, 0.25]])
EXPRESSIONS = [
    "x - y", "x + y - x", "-x", "2 * x", "x * 2", "np.float64(2) * x", "x / 4", "x + 1", "1 + x",
    "x - 1", "1 - x", "K[0] - x", "x + [1, 2]",
    "K @ x", "K[0] @ x", "x @ K.T", "x @ K[0]", "K[0] * x", "x / K[1]", "K[:, 0] * s",
    "x * y", "s * x", "x / y", "x @ y", "3 / y", "x ** 2", "y ** x", "-K @ (x - 2 * y) + 1", "sum([x, y])",
]  # fmt: skip


def sources():
    loop = Diagram(0.1)
    return loop, {
        "x": loop.add("x", b.Sine([1.0, -2.0], period=0.7)),
        "y": loop.add("y", b.Sine([0.5, 1.0], period=0.9, offset=[2.0, 3.0])).r,
        "s": loop.add("s", b.Step(2.0, delay=0.2)),
    }


@pytest.mark.parametrize("engine", ["bdsim", "compiled"])
def test_each_expression_gives_what_numpy_does(engine):
    loop, ports = sources()
    names = {text: eval(text, globals(), ports).name for text in EXPRESSIONS}
    result = simulate(loop, 4, engine=engine)
    for text, name in names.items():
        for k in range(5):
            expected = eval(text, globals(), {port: result[f"{port}.r"][k] for port in ports})
            np.testing.assert_allclose(
                result[f"{name}.y"][k], np.atleast_1d(expected), 1e-13, 1e-15, err_msg=text
            )


def test_a_feedback_loop_reads_as_it_is_written():
    loop = Diagram(0.1)
    r, plant = loop.add("r", b.Step()), loop.add("plant", b.Plant(0.9, 0.1))
    2 * (r - plant.x) - 0.5 * plant >> plant
    assert list(loop) == ["r", "plant", "sum", "gain", "gain2", "sum2"]
    assert (loop["sum"].signs, loop["gain"].K) == ("+-", 2)
    x = 0.0
    for found in simulate(loop, 6)["plant.x"]:
        assert found == pytest.approx(x)
        x = 0.9 * x + 0.1 * (2 * (1 - x) - 0.5 * x)


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("x + s", WiringError, "takes size 2, but s.r has size 1"),
        ("K.T @ x", WiringError, "takes size 3, but x.r has size 2"),
        ("x + [1, 2, 3]", WiringError, "takes size 3"),
        ("K * x", ValueError, "write K @ x.r"),
        ("2 @ x", ValueError, r"write \* instead"),
        ("x / 0", ZeroDivisionError, "x.r can't be divided by zero"),
        ("x + 'one'", TypeError, "must hold numbers, found 'one'"),
        ("x * np.nan", ValueError, "must be finite"),
        ("x - plant", WiringError, "write plant.x or plant.y"),
        ("x - plant.u", LookupError, "plant.u is not an output"),
        ("x + sources()[1]['x']", WiringError, "another diagram"),
        ("x + b.Step()", ValueError, "Step is in no diagram"),
        ("2 * b.Step()", ValueError, "Step is in no diagram"),
    ],
)
def test_a_refused_operation_leaves_the_diagram_as_it_was(text, error, message):
    loop, ports = sources()
    ports["plant"] = loop.add("plant", b.Plant(np.eye(2), [0, 1], C=[1, 0]))
    before = str(loop)
    with pytest.raises(error, match=message):
        eval(text, globals(), ports)
    assert str(loop) == before
    assert (ports["s"] + ports["s"]).name == "sum"


def test_plain_bdsim_keeps_its_own_rules_and_its_own_blocks():
    sim = bdsim.BDSim(packages="hotloop", sysargs=False, quiet=True, graphics=False)
    diagram = sim.blockdiagram()
    ours = b.Constant(3.0, bd=diagram)
    made = [2 * ours, ours - ours, -ours, 1 + ours, diagram.GAIN(2), diagram.SUM("+-"), diagram.FUNCTION(abs)]
    kinds = [stock.Gain, stock.Sum, stock.Gain, stock.Sum, stock.Gain, stock.Sum, stock.Function]
    assert list(map(type, made)) == kinds
    assert type(diagram.PID(P=1)).__module__.startswith("bdsim.")


@pytest.mark.parametrize("index", [0, [0, 1]])
def test_indexing_a_port_names_the_block_for_that(index):
    with pytest.raises(TypeError, match=r"wire it to Select\(\[?0"):
        scalar_loop()["plant"].x[index]
