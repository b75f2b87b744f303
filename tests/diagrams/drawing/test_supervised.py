"""A supervised loop reads from the filter through the tuner and the supervisor to the controller."""

import json
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from geometry import assert_sound, crossings
from matplotlib.path import Path as Curve
from programs import require, run
from rigs import Leaky
from scipy.signal import lti

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Subsystem, adaptive_loop, describe, draw
from hotloop.diagrams.drawing import Picture
from hotloop.diagrams.drawing.layout import routing
from hotloop.diagrams.drawing.layout.pipeline import PAGE_WIDTH

HERE = Path(__file__).parent
PAGE_HEIGHT = PAGE_WIDTH * 23 / 17
CHAIN = ("filter", "tuner", "supervisor", "controller")
FEATURES = {
    "observer": {"measure": "output"},
    "integral": {"integral": True},
    "feedforward": {"feedforward": True},
    "actuator": {"actuator": b.Actuator(5, 50, 0.02)},
    "sensor": {"sensor": b.Sensor(1e-3)},
    "hidden": {"hidden": b.HiddenLayer(3)},
    "disturbance": {"disturbance": b.WhiteNoise(0.01)},
}
EVERYTHING = {key: value for feature in FEATURES.values() for key, value in feature.items()}
TWO_INPUTS = {
    "model": lti([[0, 1], [-1, -1]], np.eye(2), np.eye(2), np.zeros((2, 2))),
    "command": b.Step([1, 1]),
}
VARIANTS = {
    "plain": {},
    **FEATURES,
    "two inputs": TWO_INPUTS,
    "own tuner": {"tuner": Leaky},
    "the widest": FEATURES["observer"] | FEATURES["sensor"] | FEATURES["disturbance"],
    "everything": EVERYTHING,
    "everything with two inputs": EVERYTHING | TWO_INPUTS | {"disturbance": b.WhiteNoise([0.01, 0.01])},
}


def supervised(**options):
    defaults = {"model": lti([4], [1, 1, 0]), "command": b.Step(), "dt": 0.01, "bandwidth": 3}
    return adaptive_loop(**defaults | options, supervised=True)


def assert_reads_in_order(scene, names=CHAIN):
    assert crossings(scene) == 0
    centres = {shape.name.rpartition("/")[2]: shape.centre for shape in scene.shapes}
    (filter_x, filter_y), tuner, supervisor, controller = (centres[name] for name in names)
    assert supervisor[0] < tuner[0] <= filter_x
    assert controller[1] < filter_y <= tuner[1] == supervisor[1]
    assert controller[0] == supervisor[0]

    # The chain is drawn as wires, and the two between the tuner and the supervisor are straight.
    wires = {wire.target.rpartition("/")[2]: wire for wire in scene.wires if not wire.from_tag}
    assert {f"{names[2]}.eps", f"{names[3]}.theta"} <= set(wires)
    assert len(wires[f"{names[1]}.eps"].points) == len(wires[f"{names[2]}.proposal"].points) == 2


@pytest.mark.parametrize("equations", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_reads_in_order_and_fits_a_page(variant, equations):
    scene = assert_sound(supervised(**VARIANTS[variant]), equations=equations)
    assert_reads_in_order(scene)
    assert scene.width <= PAGE_WIDTH
    assert scene.height <= PAGE_HEIGHT


@pytest.mark.parametrize("options", [{}, EVERYTHING], ids=["plain", "everything"])
def test_on_a_screen_and_with_other_options(options):
    loop = supervised(**options)
    assert_reads_in_order(Picture(loop).scene(on_a_page=False))
    assert_reads_in_order(assert_sound(loop, adaptation_arrow=True, sizes=True))


@pytest.mark.parametrize("equations", [False, True])
@pytest.mark.parametrize("options", [{}, EVERYTHING], ids=["plain", "everything"])
def test_in_a_subsystem(options, equations):
    loop = supervised(**options)
    assert_reads_in_order(assert_sound(loop.group("law", CHAIN[:3]), equations=equations))

    commanded = [target for source, target in loop.wires if source == "command.r"]
    inner = Subsystem(loop.remove("command"), inputs={"r": commanded}, outputs={"x": "plant.x"})
    outer = Diagram(loop.dt)
    outer.add("command", b.Step()) >> outer.add("inner", inner)
    assert_reads_in_order(assert_sound(outer, equations=equations))


@pytest.mark.parametrize("options", [{}, EVERYTHING], ids=["plain", "everything"])
@pytest.mark.parametrize("members", [CHAIN[:3], CHAIN[1:3], ["tuner"], ["supervisor"]], ids=" ".join)
def test_a_closed_subsystem_in_the_chain_makes_no_crossing(members, options):
    assert crossings(assert_sound(supervised(**options).group("law", members), depth=0)) == 0


@pytest.mark.parametrize("equations", [False, True])
def test_neither_names_nor_the_order_of_adding_matter(equations):
    loop = supervised(**EVERYTHING)
    names = dict(zip(loop, np.roll(list(loop), 1).tolist(), strict=True))  # each takes another's name
    renamed = Diagram(loop.dt)
    for name in reversed(list(loop)):
        renamed.add(names[name], loop[name])
    for wire in loop.wires:
        renamed.connect(*(f"{names[block]}.{port}" for block, port in (end.split(".") for end in wire)))
    assert_reads_in_order(assert_sound(renamed, equations=equations), [names[name] for name in CHAIN])


@pytest.mark.parametrize(
    "signal", ["filter.eps", "supervisor.unexplained", "tuner.theta", "supervisor.theta"]
)
def test_a_block_on_a_wire_of_the_chain_makes_no_crossing(signal):
    assert crossings(assert_sound(supervised().insert("gain", b.Gain(1), on=signal))) == 0


@pytest.mark.parametrize("missing", ["filter", "tuner", "controller", "regressor", "error"])
def test_an_unfinished_loop_can_be_drawn(missing, monkeypatch):
    monkeypatch.setattr(routing, "_OTHER_ORDERS", 0)
    loop = supervised().remove(missing)
    assert assert_sound(loop, equations=True).open_inputs
    assert b"open0" in Picture(loop).render(".dot")


def test_the_supervisors_symbols_are_its_own_and_its_readers_use_them():
    leaking = b.HighOrderTuner(0, modifications=[b.EModification(0.1), b.DeadZone(0.1)])
    loop = supervised(**EVERYTHING, tuner=lambda theta0: leaking.with_arguments(theta0=theta0))
    nodes = {node.name: node for node in Picture(loop, equations=True).graph.nodes}
    symbols = {name: [port.symbol.content for port in nodes[name].outputs] for name in CHAIN[:3]}
    assert symbols == {
        "filter": [r"\varepsilon_k"],
        "tuner": [r"\Theta_k"],
        "supervisor": [r"\Theta_{s,k}", r"\varepsilon_{s,k}"],
    }
    lines = {name: [line.content for line in node.maths] for name, node in nodes.items()}
    assert r"\Theta_k = [\hat{K}_k,\,\hat{\Lambda}_k]" in lines["tuner"]
    for name in ("supervisor", "controller", "hedge"):
        assert r"\Theta_{s,k} = [\hat{K}_{s,k},\,\hat{\Lambda}_{s,k}]" in lines[name]
    assert any(line.startswith(r"\rho_{k+1} =") for line in lines["tuner"])  # the leak keeps its letter
    assert "| trust | output | internal | 1 |  | α |" in describe(loop)


def test_tikz_compiles(tmp_path):
    draw(supervised(), tmp_path / "loop.tex", equations=True)
    run("pdflatex", "-halt-on-error", "loop.tex", cwd=tmp_path)
    assert "Kalman" in run("pdftotext", tmp_path / "loop.pdf", "-")


def curve_of(edge):
    """Return the path of an edge that Graphviz has laid out."""
    points = next(step["points"] for step in edge["_draw_"] if step["op"] == "b")
    return Curve(points, [Curve.MOVETO] + [Curve.CURVE4] * (len(points) - 1))


@pytest.mark.parametrize("variant", ["plain", *FEATURES, "everything"])
def test_graphviz_keeps_the_order(variant, tmp_path):
    loop = supervised(**VARIANTS[variant])
    draw(loop, tmp_path / "loop.dot")
    graph = json.loads(run("dot", "-Tjson", tmp_path / "loop.dot"))
    x = {node["label"]: float(node["pos"].split(",")[0]) for node in graph["objects"]}
    assert x["filter"] < x["tuner"] < x["supervisor"] < x["controller"]
    curves = [curve_of(edge) for edge in graph["edges"] if edge.get("style") != "invis"]
    assert len(curves) == len(loop.wires)
    crossed = sum(first.intersects_path(second, filled=False) for first, second in combinations(curves, 2))
    assert crossed <= ("hedge" in loop.blocks)  # with the blocks in one line, the hedge's wire must cross one


def test_mermaid_reads_the_tags(tmp_path):
    require((HERE.parents[1] / "node_modules/mermaid").exists(), "`npm install --prefix tests`")
    loop = supervised()
    draw(loop, tmp_path / "loop.mmd")
    parsed = json.loads(run("node", HERE / "read_mermaid.mjs", tmp_path / "loop.mmd"))
    assert sorted(set(parsed["labels"]) - {*loop}) == ["e[k]", "u[k]", "φ[k]"]
    assert parsed["edges"] == len(loop.wires) + 1
    invisible = re.findall(r"b(\d+) ~~~ b(\d+)", (tmp_path / "loop.mmd").read_text(encoding="utf-8"))
    assert [[list(loop)[int(i)] for i in edge] for edge in invisible] == [["filter", "tuner"]]
