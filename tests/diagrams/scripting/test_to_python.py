"""A diagram's script builds the same diagram."""

import difflib
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import stock_cases
from bdsim import blocks as stock
from loops import assert_same_signals
from released.record import SAVED

from hotloop import blocks as b
from hotloop.diagrams import Diagram, Subsystem, catalog, simulate, to_python
from hotloop.diagrams.drawing import Picture
from hotloop.diagrams.drawing.layout import routing
from hotloop.diagrams.targets import CATALOG

GALLERY = runpy.run_path(str(Path(__file__).parents[3] / "docs/make_gallery.py"))["PICTURES"]
RELEASED = pickle.loads((SAVED / "loops-v1.pickle").read_bytes())
LOOPS = {name: build() for name, build in CATALOG.items()}
LOOPS |= {f"gallery {name}": loop for name, (_, loop, _) in GALLERY.items() if name not in CATALOG}
LOOPS |= {f"released {name}": loop for name, (loop, _) in RELEASED.items()}
AWKWARD = [
    'say "hi"',
    "it's",
    "both \"'",
    "back\\slash\\",
    "a/b",
    "a.b",
    "class",
    "loop",
    "np",
    "Θ̂ 名",
    "# {x}",
    '")#',
]


def rebuilt(loop):
    exec(to_python(loop), namespace := {})
    return namespace["loop"]


def picture(loop):
    return Picture(loop).render(".svg")


def assert_same_run(loop, other, steps=6):
    expected, found = simulate(loop, steps, seed=3), simulate(other, steps, seed=3)
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], name)


def assert_round_trip(loop):
    other = rebuilt(loop)
    assert (other.dt, other.duration, other.wires, other.rates) == (
        loop.dt,
        loop.duration,
        loop.wires,
        loop.rates,
    )
    assert other.signals == loop.signals
    code = [[line for line in to_python(each).splitlines() if line[:1] != "#"] for each in (loop, other)]
    assert code[0] == code[1]
    return other


@pytest.mark.parametrize("name", LOOPS)
def test_a_ready_loop_comes_back_with_the_same_run_and_picture(name, monkeypatch):
    monkeypatch.setattr(routing, "_OTHER_ORDERS", 0)  # the pictures must be alike, and needn't be the best
    loop = LOOPS[name]
    other = assert_round_trip(loop)
    if name.startswith("released"):  # its pickle holds B⁺ as another build of LAPACK rounded it
        assert_same_signals(simulate(other, 6, seed=3), simulate(loop, 6, seed=3), 1e-14)
    elif name != "gallery unfinished":
        assert_same_run(loop, other)
    assert picture(other) == picture(loop)


def test_awkward_names_stay_text_at_any_depth():
    loop = Diagram(0.1)
    last = loop.add("plant", b.Sine(period=0.7))
    for name in AWKWARD:
        last = last >> loop.add(name, b.Gain(1.1))
    loop.add("labelled", b.Plant(0.5, 1, labels=['"\\\n\x00\u202e']))
    last >> loop["labelled"]
    loop._choices["plant"] = "one\nraise SystemExit\rraise SystemExit"
    for name in AWKWARD:
        loop = loop.group(f"{name} ", [name])
    assert_same_run(loop, assert_round_trip(loop))
    assert picture(rebuilt(loop)) == picture(loop)


def test_subsystems_rates_and_noise_come_back():
    inner = catalog.short_period(sensor=b.Sensor(0.01), disturbance=b.WhiteNoise(0.1)).remove("command")
    inner = inner.group("adaptation", ["filter", "tuner", "sensor"])
    takers = [f"{name}.r" for name, block in inner.blocks.items() if "r" in block.inputs]
    box = Subsystem(inner, inputs={"r": takers}, outputs={"x": "plant.x"})
    loop = Diagram(inner.dt, duration=2)
    outer = loop.add("noise", b.WhiteNoise(), stream="gusts") >> loop.add("outer", b.PID(2, 0.5), every=3)
    outer >> loop.add("left", box)
    outer >> loop.add("right", box)
    assert to_python(loop).count("HighOrderTuner(") == 1
    for each in (loop, loop.ungroup("left")):
        assert_same_run(each, assert_round_trip(each))


def test_numbers_keep_every_digit():
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(size=300) * 10.0 ** rng.integers(-300, 300, 300), -0.0, 5e-324]
    loop = Diagram(1 / 3)
    loop.add("table", b.Samples(values))
    loop.add("limits", b.Actuator(limit=[np.inf, 1], lower=[-np.inf, 0]))
    loop.add("eye", b.Gain(np.eye(3), offset=-np.zeros(3)))
    loop.add("zeros", b.Gain(np.zeros((2, 4))))
    other = rebuilt(loop)
    assert other.dt == 1 / 3
    for name, attribute in [
        ("table", "values"),
        ("limits", "lower"),
        ("eye", "K"),
        ("eye", "offset"),
        ("zeros", "K"),
    ]:
        assert getattr(other[name], attribute).tobytes() == getattr(loop[name], attribute).tobytes()
    assert max(map(len, to_python(loop).splitlines())) <= 110


def test_a_change_of_one_argument_changes_one_line():
    loop = catalog.wing_rock()
    edited = loop.replace("tuner", loop["tuner"].with_arguments(gamma=0.25))
    changes = difflib.ndiff(to_python(loop).splitlines(), to_python(edited).splitlines())
    assert [line[0] for line in changes if line[0] in "+-"] == ["-", "+"]
    assert "gamma=0.25" in to_python(edited)
    assert "gamma" not in to_python(loop)


def test_options_modifications_and_bases_come_back():
    remedies = [b.DeadZone(0.01), b.BoxProjection(-np.inf, 50), b.Freeze(0.02, 0.03), b.BallProjection(99)]
    basis = [b.Bias(), b.Polynomial(2, [0, 1]), b.RadialBasis([-1], [1], 3, width=0.4), np.tanh]
    loop = Diagram(0.01)
    phi = loop.add("x", b.Sine([1, 2], period=0.1)) * 1 >> loop.add("as state", b.Gain(1, kind=b.Kind.STATE))
    tuner = b.GradientTuner(
        np.zeros(11), modifications=remedies, scale=2.0, smoothing=0.03, input_gain=(0.5, 2)
    )
    phi >> loop.add("regressor", b.Regressor(basis)) >> loop.add("tuner", tuner)
    loop.add("noise", b.WhiteNoise())
    loop.connect("noise.d", "tuner.eps", "tuner.u")
    assert_same_run(loop, assert_round_trip(loop))
    assert "DeadZone(width=0.01)" in to_python(loop)


def test_a_disturbance_still_enters_as_the_control_does():
    plant = rebuilt(catalog.wing_rock(disturbance=b.WhiteNoise()))["plant"].with_arguments(B=[1, 2])
    assert plant.B_d.tolist() == [[1], [2]]


def test_what_adaptive_loop_chose_is_a_comment():
    assert "\n# reference: Butterworth poles at 8 rad/s" in to_python(catalog.motor())


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", stock_cases.CASES)
def test_every_stock_block_comes_back(name):
    loop = stock_cases.ours(stock_cases.around(name))
    assert_same_run(loop, rebuilt(loop), 3)


def test_a_stock_block_has_only_the_arguments_that_matter():
    loop = Diagram(0.1)
    loop.add("scope", stock.Scope(vector=3, title="x"))
    loop.add("gain", stock.Gain(2, inames=["a"]))
    assert 'bdsim.blocks.Scope(vector=3, title="x"))\n' in to_python(loop)
    assert list(rebuilt(loop)["gain"].inputs) == ["a"]


def test_the_file_is_written_whole_or_not_at_all(tmp_path):
    path, loop = tmp_path / "kept.py", catalog.wing_rock()
    assert to_python(loop, path) == path.read_text(encoding="utf-8")
    loop.add("bad", b.Function(eval("lambda u: u")))
    with pytest.raises(ValueError, match="'bad'"):
        to_python(loop, path)
    assert list(runpy.run_path(str(path))["loop"]) == list(catalog.wing_rock())
    with pytest.raises(TypeError, match="expected a Diagram"):
        to_python(catalog.wing_rock)
