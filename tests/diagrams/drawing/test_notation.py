"""Every symbol in a box is defined there or is on one of its wires, and means one thing."""

import re

import numpy as np
import pytest

from hotloop import blocks as b
from hotloop.blocks.core.formulas import plain_tex, symbols_of
from hotloop.diagrams import Diagram, catalog, draw
from hotloop.diagrams.drawing import Picture
from hotloop.diagrams.drawing.text import Text, plain

REMEDIES = [b.SigmaModification(0.1), b.DeadZone(1), b.EModification(0.1), b.Freeze(), b.DeadZone(2)]
OPTIONS = {"scale": 2, "smoothing": 0.1, "input_gain": (0.5, 2)}
PLANT = b.ContinuousPlant(1, 1, basis=abs, weights=1, B_r=1, B_d=1, C=1)
BLOCKS = [
    *(
        tuner(0, **options)
        for tuner in (b.GradientTuner, b.HighOrderTuner, b.LeastSquaresTuner)
        for options in ({}, OPTIONS)
    ),
    *(
        b.HighOrderTuner(0, modifications=each)
        for each in [*REMEDIES, b.BallProjection(1), b.BoxProjection(0, 1)]
    ),
    *(PLANT, b.Plant(1, 1), b.ODEPlant(lambda x, u, d, t: x, 0), b.NonlinearPlant(lambda x, u, r: x, 0)),
    *(b.Actuator(1, 1, 1, delay=1), b.Sensor(1, 1, 1), b.WhiteNoise(), b.Delay(), b.Observer(0.5, 1, 1, 1)),
    *(b.Controller(2), b.Controller(indirect=True), b.GainHedge(), b.HiddenLayer(2), b.TrackingError()),
    *(
        b.IntegralAction(1, anti_windup=1),
        b.Regressor(abs, feedforward=True),
        b.ReferenceModel(0.5, 1, B_h=1),
    ),
    *(b.PredictionErrorFilter(0.5, 1), b.Step(), b.Sine(), b.Square(), b.Constant(1), b.Samples([1])),
    *(b.Gain(2, offset=1), b.Sum("+-"), b.Select(0), b.Stack(), b.Function(np.add, 2), b.PID(1, limit=1)),
    *(b.TransferFunction([1], [1, 1]), b.Supervisor([1, 1], 1, 1)),
]
# Words, operators, the step, the time, the Laplace variable and a transpose.
UNIVERSAL = (
    r"\\(mathrm|mathcal)\{[^}]*\}|\^\{T\}|(?<![A-Za-z])[kts](?![A-Za-z])"
    r"|\\(max|min|tanh|sin|pi|dfrac|dot|left|right|leftarrow|leq|geq|pm|sim|Delta)\b"
)


def texts(diagram, **options):
    """The lines in each box, and the symbol on each wire."""
    nodes = Picture(diagram, equations=True, **options).graph.nodes
    wires = {
        f"{node.name}.{port.name}": port.symbol for node in nodes for port in node.outputs if port.symbol
    }
    lines = {node.name: [line.content for line in node.maths] for node in nodes}
    return lines, {name: symbol.content for name, symbol in wires.items()}


@pytest.mark.parametrize("block", BLOCKS, ids=lambda block: type(block).__name__)
def test_each_letter_is_a_port_a_parameter_or_defined_in_the_box(block):
    block = block.at_sample_time(0.1)
    lines = block._declared_formula
    names = symbols_of(lines, {})
    marked = [plain_tex(line, {name: f"<{index}>" for index, name in enumerate(names)}) for line in lines]
    assert re.findall("[A-Za-z]+", re.sub(UNIVERSAL, "", " ".join(marked))) == []

    parameters = {*block.arguments, *vars(block)}
    parameters |= {f"{name}_0" for each in getattr(block, "modifications", ()) for name in vars(each)}
    for index, name in enumerate(names):
        defined = any(re.match(rf"(\\dot\{{)?<{index}>\S* (=|\\sim)", line) for line in marked)
        assert defined or name.partition(".")[0] in {*block.inputs, *block.outputs, *parameters}, name
    assert set(block.inputs) <= {name.partition(".")[0] for name in names}, "an input plays no part"


def test_a_box_reads_what_is_on_its_wires():
    hardware = {"actuator": b.Actuator(5), "sensor": b.Sensor(1e-3), "disturbance": b.Step()}
    lines, wires = texts(catalog.wing_rock(**hardware))
    assert lines["plant"] == ["x_{k+1} = A x_k + B(u_{a,k} + W f(x_k)) + B_d d_k"]
    assert lines["regressor"] == [r"\phi_k = [y_k;\,{-}f(y_k)]"]
    assert lines["disturbance"][0].startswith("d_k =")
    assert (wires["actuator.u_a"], wires["sensor.y"]) == ("u_{a,k}", "y_k")


def test_in_the_fullest_loop_each_wire_is_read_by_its_symbol_and_nothing_is_defined_twice(gallery):
    tuner = lambda theta0: b.HighOrderTuner(theta0, modifications=REMEDIES)  # noqa: E731
    loop = gallery.fullest(hidden=b.HiddenLayer(2), tuner=tuner).insert("late", b.Delay(), on="plant.u")
    lines, wires = texts(loop)
    assert len(set(wires.values())) == len(wires) == len({source for source, _ in loop.wires})
    for source, target in loop.wires:
        if box := " ".join(lines[target.rpartition(".")[0]]):
            assert re.search(re.escape(wires[source].removesuffix("}")).replace("_k", r"_\{?k"), box), target
    definitions = {line for box in lines.values() for line in box if re.match(r"\S+ (=|\\sim)", line)}
    defined = [re.sub(r",?k([+-]1)?|[{}_]", "", line.split()[0]) for line in definitions]
    assert [symbol for symbol in set(defined) if defined.count(symbol) > 1] == [r"\Theta"]  # and its columns
    held = [line for line in lines["tuner"] if r"\leq" in line and "held" in line]
    assert len(set(held)) == 3


def test_parameters_share_a_symbol_only_if_they_are_equal():
    loop = catalog.wing_rock()
    assert texts(loop)[0]["filter"] == [r"\varepsilon_k = B^{+}(e_k - A_m e_{k-1})"]
    weaker = loop.replace(
        "plant", loop["plant"].with_arguments(B=loop["plant"].B / 2, basis=abs, weights=[1, 1])
    )
    lines, _ = texts(weaker)
    assert "B_f^{+}" in lines["filter"][0]
    assert "f_r(" in lines["regressor"][0]


def test_options_and_modifications_appear_in_the_order_in_which_they_act():
    lines = [
        plain(Text(line, True)) for line in b.GradientTuner(0, modifications=REMEDIES[:3], **OPTIONS).formula
    ]
    starts = [
        "ψ[k] =",
        "ψ̄[k] =",
        "ε̄[k+1] =",
        "ε_δ[k+1] =",
        "g[k] =",
        "Θ[k+1] =",
        "Θ[k+1] ←",
        "ρ[k+1] =",
        "Λ̂[k+1] ←",
    ]
    order = [next(i for i, line in enumerate(lines) if line.startswith(start)) for start in starts]
    assert order == sorted(order)
    assert "ε_δ[k+1]" in lines[order[5]]  # the rule learns from what the dead zone leaves
    assert "ε̄[k+1]" in lines[order[7]]  # and the leak doesn't


def test_a_users_lines_stay_as_typed_or_follow_the_wires():
    class Lag(b.Block):
        inputs, outputs = {"u": b.Port()}, {"y": b.Port()}
        formula = ("y = <u> / (1 + s)", r"$y[k+1] = ${pole:\lambda} $y[k] + $u[k]")

    assert Lag().formula == ["y = <u> / (1 + s)", r"y_{k+1} = \lambda y_k + u_k"]
    loop = Diagram(dt=1)
    loop.add("r", b.Step()) >> loop.add("lag", Lag())
    lines, _ = texts(loop, symbols={"lag.y": r"\alpha_f"})
    assert lines["lag"] == ["y = <u> / (1 + s)", r"\alpha_{f,k+1} = \lambda \alpha_{f,k} + r_k"]


def test_a_chosen_symbol_displaces_what_had_it():
    lines, wires = texts(catalog.transport(), symbols={"plant.x": "u"})
    assert (wires["plant.x"], wires["controller.u"]) == ("u_k", "u_{c,k}")
    assert lines["plant"][0].startswith("u_{k+1} = A u_k + B u_{c,k}")


@pytest.mark.parametrize(
    ("tex", "expected"),
    [
        (r"\hat\mathbf{x}", "x\u0302"),
        (r"\dot\boldsymbol{x}", "x\u0307"),
        (r"\dot\theta", "θ\u0307"),
        (r"\hat x", "x\u0302"),
        (r"\ddot{x}", "x\u0308"),
        (r"\mathbf{x}", "x"),
    ],
)
def test_everyday_tex_has_a_plain_form(tex, expected, tmp_path):
    draw(catalog.transport(), tmp_path / "loop.dot", symbols={"controller.u": tex})
    assert f"{expected}[k]" in (tmp_path / "loop.dot").read_text(encoding="utf-8")
