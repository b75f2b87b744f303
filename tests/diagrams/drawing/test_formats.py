"""Each format, read back by the program that it is meant for."""

import json
import os
import re
import sys
import unicodedata
import xml.etree.ElementTree as ET
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from bdsim.blocks import Gain
from loops import scalar_loop
from markdown_it import MarkdownIt
from matplotlib.textpath import TextPath
from PIL import Image
from programs import require, run

from hotloop.blocks import Constant, Function, Kind, TrackingError, TransferFunction
from hotloop.diagrams import Diagram, catalog, describe, draw
from hotloop.diagrams.drawing.text import outline

HERE = Path(__file__).parent
NAMES = [
    "a_b $x$ 5% R&D #1",
    '<b>"q"</b> {x}',
    r"\input{x} \N \\ ~^",
    "Θé ü ñ αβ",
    "end --> `c` *d* [e](f)",
    "&amp; |x|;",
]


@pytest.fixture
def awkward():
    loop = catalog.transport()
    for name in NAMES:
        loop = loop.insert(name, Gain(1), on="plant.u")
    loop.add("open", TrackingError())
    return loop


@pytest.fixture
def framed(tmp_path):
    """Frames within frames, with awkward names and labels."""
    loop = (
        catalog.transport()
        .group(NAMES[0], ["filter", "tuner"], every=2)
        .group(NAMES[1], [NAMES[0], "regressor"])
    )
    labels = {"plant": NAMES[2], "plant.x": NAMES[3], "controller.u": NAMES[4]}

    def file(suffix, **options):
        draw(loop, tmp_path / f"framed{suffix}", labels=labels, **options)
        return tmp_path / f"framed{suffix}"

    return file


@pytest.fixture
def drawn(awkward, tmp_path):
    def file(suffix):
        draw(awkward, tmp_path / f"loop{suffix}", equations=True, sizes=True, highlight="plant")
        return tmp_path / f"loop{suffix}"

    return file


def svg_texts(text):
    return [element.text for element in ET.fromstring(text).iterfind(".//{*}text")]


def pdf_text(path):
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", run("pdftotext", "-raw", path, "-")))


def test_svg(drawn):
    assert set(NAMES) <= set(svg_texts(drawn(".svg").read_bytes()))


def test_svg_leaves_only_what_our_fonts_lack_to_the_viewers(tmp_path):
    draw(scalar_loop().insert("増幅", Gain(1), on="plant.u"), tmp_path / "loop.svg")
    texts = ET.parse(tmp_path / "loop.svg").iterfind(".//{*}text")
    assert [each.text for each in texts if each.get("fill-opacity") != "0"] == ["増幅"]


def test_pdf(drawn):
    file = drawn(".pdf")
    text = pdf_text(file)
    assert [name for name in NAMES if name.replace(" ", "") not in text] == []
    (font,) = run("pdffonts", file).splitlines()[2:]
    assert re.search("TrueType +Identity-H +yes", font)  # embedded and not Type 3, as publishers ask


def test_the_pdf_the_png_and_the_figure_show_the_same(tmp_path):
    loop = scalar_loop()
    for suffix in ("pdf", "png"):
        draw(loop, tmp_path / f"loop.{suffix}", highlight="plant")
    run("pdftoppm", "-r", 300, "-png", "-singlefile", "loop.pdf", "poppler", cwd=tmp_path)
    draw(loop, highlight="plant").savefig(tmp_path / "figure.png", dpi=200)
    ours, *others = (
        np.asarray(Image.open(tmp_path / f"{name}.png").convert("RGB").resize((80, 50)), float)
        for name in ("loop", "poppler", "figure")
    )
    for other in others:
        assert np.corrcoef(ours.ravel(), other.ravel())[0, 1] > 0.95


def test_a_picture_warns_of_letters_that_it_cannot_draw(tmp_path):
    with pytest.warns(UserWarning, match=r"増幅.*\.svg"):
        draw(scalar_loop().insert("増幅", Gain(1), on="plant.u"), tmp_path / "loop.pdf")


def test_png_in_both_themes(tmp_path):
    for theme, brightness in (("light", 1), ("dark", 0.05)):
        draw(scalar_loop(), tmp_path / "LOOP.PNG", theme=theme)
        pixels = plt.imread(tmp_path / "LOOP.PNG")[..., 0]
        assert pixels[0, 0] == pytest.approx(brightness, abs=0.01)
        assert pixels.std() > 0.1


def test_pdflatex(drawn):
    source = drawn(".tex")
    run("pdflatex", "-halt-on-error", "-interaction=nonstopmode", source, cwd=source.parent)
    text = pdf_text(source.with_suffix(".pdf"))
    assert [name for name in NAMES if name.replace(" ", "") not in text] == []
    found = re.search(r"Page size: +([\d.]+) x ([\d.]+)", run("pdfinfo", source.with_suffix(".pdf"))).groups()
    expected = ET.parse(drawn(".svg")).getroot().get("viewBox").split()[2:]
    assert list(map(float, found)) == pytest.approx(list(map(float, expected)), abs=0.1)


def test_a_report_takes_the_picture_with_the_preamble_that_the_manual_gives(tmp_path):
    loop = scalar_loop().insert("lag", TransferFunction([7], [1, 3]), on="plant.u")
    draw(loop, tmp_path / "loop.tex", equations=True)
    (preamble,) = re.findall(r"`(\\usepackage.*?)`", (HERE.parents[2] / "docs/drawing.md").read_text("utf-8"))
    assert preamble in (tmp_path / "loop.tex").read_text("utf-8")
    body = r"\begin{document}\resizebox{\linewidth}{!}{\input{loop}}\end{document}"
    (tmp_path / "report.tex").write_text(r"\documentclass{article}" + preamble + body)
    log = run("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report", cwd=tmp_path)
    assert "(1 page" in log


def test_pdflatex_takes_every_greek_letter_and_ascii_sign(tmp_path):
    loop = Diagram(dt=1)
    ranges = [(0x21, 0x7F), (0xC0, 0x100), (0x391, 0x3A2), (0x3A3, 0x3CF)]
    for low, high in ranges:
        loop.add("".join(map(chr, range(low, high))), Constant(1))
    draw(loop, tmp_path / "all.tex")
    assert "Output written" in run(
        "pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all", cwd=tmp_path
    )


def test_graphviz(drawn):
    texts = svg_texts(run("dot", "-Tsvg", drawn(".dot")))
    assert {*NAMES, "u[k] = Θ[k] φ[k]"} <= set(texts)


def test_mermaid(drawn, awkward, framed):
    require((HERE.parents[1] / "node_modules/mermaid").exists(), "`npm install --prefix tests`")
    printed = run("node", HERE / "read_mermaid.mjs", drawn(".mmd"), framed(".mmd"))
    parsed, nested = map(json.loads, printed.splitlines())
    assert set(NAMES) <= {line for label in parsed["labels"] for line in label.split("\n")}
    assert parsed["edges"] == len(awkward.wires) + 2
    assert [len(members) for members in nested["frames"]] == [2, 2]
    assert nested["edges"] == len(catalog.transport().wires)


def test_the_markdown_page(drawn, awkward):
    page = drawn(".md")
    tokens = MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text", "image"}
    texts = ["".join(child.content for child in children) for children in inline]
    assert {f"{name} (Gain)" for name in NAMES} | {f"{NAMES[0]}.y", "not wired", "2.8"} <= set(texts)
    assert any("extended region" in text for text in texts)
    assert r"u_k = \Theta_k \phi_k" + "\n" in [token.content for token in tokens if token.info == "math"]
    assert (page.parent / "loop-diagram.svg").exists()
    assert "```mermaid" in describe(awkward)


def test_a_description_has_the_parameters_of_a_function():
    loop = Diagram(1)
    loop.add("f", Function(lambda u, m: m * u, parameters={"m": 2.5}, kind=Kind.CONTROL))
    assert "| parameters | m=2.5 |" in describe(loop)
    assert "| kind | control |" in describe(loop)


def test_frames_and_labels_are_text_in_every_format(framed):
    said = [f"{NAMES[0]}, 50 Hz", f"{NAMES[1]}, 100 Hz", *NAMES[2:5]]
    assert set(said) <= set(svg_texts(framed(".svg").read_bytes()))
    graphviz = run("dot", "-Tsvg", framed(".dot"))
    assert set(said) <= set(svg_texts(graphviz))
    assert graphviz.count('class="cluster"') == 2
    source = framed(".tex", equations=True, adaptation_arrow=True, highlight=NAMES[1])
    run("pdflatex", "-halt-on-error", "-interaction=nonstopmode", source, cwd=source.parent)
    typeset = pdf_text(source.with_suffix(".pdf"))
    for text in (typeset, pdf_text(framed(".pdf"))):
        assert [name for name in said if name.replace(" ", "") not in text] == []


def test_the_svg_groups_what_belongs_to_a_block_or_a_signal(framed):
    root = ET.parse(framed(".svg", depth=1)).getroot()
    (everything,) = root.iterfind("{*}g")
    blocks, signals = (
        {group.get(key): group for group in everything if group.get(key)}
        for key in ("data-block", "data-signal")
    )
    assert len(blocks) + len(signals) == len(everything)
    inside = {f"{NAMES[1]}/{name}" for name in (NAMES[0], "regressor")}
    assert set(blocks) == {"command", "plant", "reference", "controller", "error", NAMES[1], *inside}
    assert [text.text for text in blocks["plant"].iterfind("{*}text")] == [NAMES[2]]
    assert [text.text for text in signals["plant.x"].iterfind("{*}text")] == [NAMES[3]]
    assert len(signals["plant.x"].findall("{*}polyline")) == 2


def test_each_subsystem_has_a_section(gallery):
    loop = gallery.cascade().group("aircraft", ["roll", "turn"])
    for depth, last in (
        (None, "#### aircraft/roll/tuner (HighOrderTuner)"),
        (1, "### aircraft/roll (Subsystem)"),
    ):
        lines = describe(loop, depth=depth).splitlines()
        headings = [line for line in lines if line.startswith("#")]
        assert {"## aircraft (Subsystem)", "### aircraft/roll (Subsystem)", last} <= set(headings)
        assert any("####" in line for line in headings) == (depth is None)
        assert lines.count("Runs every 10 steps, at 10 Hz.") == 1


def test_the_bytes_are_the_same_in_any_process(tmp_path, monkeypatch):
    settings = """
import matplotlib
for key, value in matplotlib.rcParams.items():
    if isinstance(value, bool) and key != "interactive":
        matplotlib.rcParams[key] = not value
    elif isinstance(value, float):
        matplotlib.rcParams[key] = value / 2
matplotlib.rcParams.update({
    "mathtext.fontset": "cm", "mathtext.default": "bf", "font.family": "monospace", "font.weight": "bold",
    "font.style": "italic", "font.stretch": "condensed", "font.variant": "small-caps",
    "text.hinting": "no_hinting", "text.kerning_factor": 6, "text.color": "red", "path.sketch": (2, 9, 2),
    "pdf.fonttype": 3, "pdf.compression": 0, "savefig.bbox": "tight", "agg.path.chunksize": 101,
})
"""
    drawing = """
from hotloop.diagrams import catalog, draw
for suffix in ("svg", "tex", "dot", "mmd", "md", "pdf", "png"):
    draw(catalog.lateral(), f"loop.{suffix}", equations=True)
"""
    here, there = tmp_path / "here", tmp_path / "there"
    for folder in (here, there):
        folder.mkdir()
    monkeypatch.chdir(here)
    exec(drawing, {})
    seed = "1" if os.environ.get("PYTHONHASHSEED") == "2" else "2"
    run(sys.executable, "-c", settings + drawing, cwd=there, env=os.environ | {"PYTHONHASHSEED": seed})
    contents = [{path.name: path.read_bytes() for path in folder.iterdir()} for folder in (here, there)]
    assert len(contents[0]) == 8
    assert contents[0] == contents[1]


def test_threads_draw_at_once_and_no_setting_changes_for_a_moment(tmp_path, monkeypatch):
    def drawn(job):
        index, suffix = job
        loop = Diagram(dt=1)
        formula = [rf"\frac{{\alpha_{{{index}}}}}{{\sqrt{{x^{line} + \Theta}}}}" for line in range(3)]
        loop.add(f"block {index}", type("Odd", (Constant,), {"formula": formula})(1))
        draw(loop, tmp_path / f"{index}.{suffix}", equations=True)
        return (tmp_path / f"{index}.{suffix}").read_bytes()

    def users_own(index):
        return TextPath((0, 0), rf"$\frac{{{index}}}{{\beta^2}}$", size=10)

    jobs = list(enumerate(["svg", "png", "pdf", "tex"] * 2))
    for method in ("__setitem__", "_set"):
        monkeypatch.setattr(matplotlib.RcParams, method, lambda *args: pytest.fail(f"set {args[1:]}"))
    with ThreadPoolExecutor(4) as threads:
        together = threads.map(drawn, jobs)
        assert all(map(users_own, range(8)))
        together = list(together)
    outline.cache_clear()
    assert together == list(map(drawn, jobs))


def test_figures_axes_and_notebooks(awkward, tmp_path):
    settings = dict(matplotlib.rcParams)
    draw(awkward).draw_without_rendering()
    figure, (left, right) = plt.subplots(1, 2)
    assert draw(awkward, ax=right) is figure
    assert right.patches
    assert not left.patches
    assert set(NAMES) <= set(svg_texts(awkward._repr_svg_()))
    draw(awkward, tmp_path / "loop.pdf")
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        ("loop.jpg", {}, r"\.svg, \.png, \.pdf, \.tex, \.dot, \.mmd or \.md, found '\.jpg'"),
        ("loop.svg", {"highlight": ["plnt"]}, "did you mean 'plant'"),
        ("loop.svg", {"theme": "drak"}, "did you mean 'dark'"),
        ("loop.svg", {"positions": {"plant": (0.5, 1)}}, "whole numbers"),
        ("loop.svg", {"positions": {"plant": (0, 1), "tuner": (0, 1)}}, "both pinned"),
        ("absent/loop.svg", {}, "its folder doesn't exist"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, path, options, message):
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        draw(scalar_loop(), tmp_path / path, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("tex", [r"\input{x}", r"x$ \input{x} $y", r"\frac{"])
def test_a_formula_can_only_typeset(tmp_path, tex):
    loop = Diagram(dt=1)
    loop.add("odd", type("Odd", (Constant,), {"formula": [tex]})(1))
    with pytest.raises(ValueError, match=r"'odd'.*formula must be TeX"):
        draw(loop, tmp_path / "loop.tex", equations=True)


def test_too_large_a_diagram_is_refused():
    loop = Diagram(dt=1)
    for index in range(251):
        loop.add(str(index), Constant(1))
    with pytest.raises(ValueError, match="250 blocks"):
        draw(loop)
    assert loop._repr_svg_() is None


@pytest.mark.usefixtures("blank_plots")
def test_the_command_line(hotloop):
    assert hotloop("draw", "lateral", "-o", "page.md", "--equations").output.split()[1::2] == [
        "page.md",
        "page-diagram.svg",
    ]
    Path("boxed.py").write_text(
        "from hotloop.diagrams import catalog\nloop = catalog.transport().group('law', ['filter', 'tuner'])"
    )
    options = ["--label", "law=a=b", "--symbol", r"plant.x=\xi", "--adaptation-arrow"]
    hotloop("draw", "boxed.py", "-o", "boxed.svg", "--depth", 0, *options)
    assert {"a=b", "ξ[k]", "tuner"}.intersection(svg_texts(Path("boxed.svg").read_bytes())) == {"a=b", "ξ[k]"}
    assert "NAME=TEXT" in hotloop("draw", "boxed.py", "-o", "boxed.svg", "--label", "law").stderr
    assert ".mmd" in hotloop("draw", "lateral", "-o", "loop.gif").stderr
    hotloop("run", "transport", "--steps", 3)
    assert "tuner" in svg_texts(Path("hotloop-out/transport-diagram.svg").read_bytes())
