"""Targets of the command line and of Sphinx, each with its own modules."""

import importlib
import re
import sys
import xml.etree.ElementTree as ET

import pytest
from sphinx.cmd.build import build_main

from hotloop.diagrams.targets import open_target

LOOP = """
from hotloop.blocks import Constant
from hotloop.diagrams import Diagram
def loop():
    {}
    diagram = Diagram(dt=1)
    diagram.add(NAME, Constant(1))
    return diagram
"""
LAYOUTS = {
    "a neighbour": ("from params import NAME", {"params.py": "NAME = {!r}"}),
    "a neighbour's neighbour": ("from a import NAME", {"a.py": "from b import *", "b.py": "NAME = {!r}"}),
    "a package": ("from data.params import NAME", {"data/__init__.py": "", "data/params.py": "NAME = {!r}"}),
    "a bare folder": ("from data.params import NAME", {"data/params.py": "NAME = {!r}"}),
    "its own sys.path": (
        "import sys; sys.path.append(__file__ + '-common'); from params import NAME",
        {"loop.py-common/params.py": "NAME = {!r}"},
    ),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_target_sees_its_own_modules_as_they_are_now(tmp_path, layout):
    statement, files = LAYOUTS[layout]
    path = list(sys.path)
    for folder, name in (("first", "one"), ("second", "two"), ("first", "six")):
        sources = {"loop.py": LOOP.format(statement)} | {k: text.format(name) for k, text in files.items()}
        write(tmp_path / folder, sources)
        with open_target(f"{folder}/loop.py:loop", tmp_path) as target:
            assert list(target.diagram) == [name]
            assert set(target.files) == {tmp_path / folder / file for file in sources}
    assert sys.path == path
    assert not {"params", "data", "a", "b"} & set(sys.modules)


def test_what_was_imported_before_neither_reaches_a_target_nor_is_lost(tmp_path, monkeypatch):
    write(tmp_path, {"params.py": "NAME = 'outer'", "inner/params.py": "NAME = 'inner'"})
    write(tmp_path, {"inner/loop.py": LOOP.format("from params import NAME")})
    monkeypatch.syspath_prepend(tmp_path)
    outer = importlib.import_module("params")
    with open_target("inner/loop.py:loop", tmp_path) as target:
        assert list(target.diagram) == ["inner"]
    assert sys.modules.pop("params") is outer


def test_an_installed_library_stays_loaded_even_within_the_targets_folder(tmp_path, monkeypatch):
    write(tmp_path, {".venv/site-packages/a_library.py": "NAME = 'x'"})
    write(tmp_path, {"loop.py": LOOP.format("from a_library import NAME")})
    monkeypatch.syspath_prepend(tmp_path / ".venv/site-packages")
    with open_target("loop.py:loop", tmp_path) as target:
        assert target.files == [tmp_path / "loop.py"]
    assert sys.modules.pop("a_library")


def test_a_plant_may_import_a_neighbour_while_the_command_runs(hotloop, tmp_path):
    source = """
from hotloop.blocks import NonlinearPlant
from hotloop.diagrams import catalog
def step(x, u):
    import params
    return params.DECAY * x
loop = catalog.lateral()
loop = loop.replace("plant", NonlinearPlant(step, loop["plant"].x0))
"""
    write(tmp_path, {"rig/loop.py": source, "rig/params.py": "DECAY = 0.5"})
    assert hotloop("check", "rig/loop.py", "--steps", 2).exit_code == 0
    assert "params" not in sys.modules


def test_sphinx_builds_strictly_and_redraws_when_any_source_changes(tmp_path, monkeypatch):
    loop = LOOP.format("from params import NAME")
    options = "   :equations:\n   :highlight: plant, tuner\n   :caption: The *loop*\n"
    options += (
        "   :depth: 0\n   :adaptation-arrow:\n   :labels:\n      plant = aircraft\n      plant.x = α, q\n"
    )
    write(
        tmp_path,
        {
            "conf.py": "project = 'p'\nextensions = ['hotloop.diagrams.sphinx']\n",
            "index.rst": "Top\n===\n\n.. hotloop:: rig.pitch:loop\n\n.. toctree::\n\n   a/page\n   b/page\n",
            "a/page.rst": "A\n=\n\n.. hotloop:: file.py:loop\n",
            "b/page.rst": f"B\n=\n\n.. hotloop:: file.py:loop\n\n.. hotloop:: transport\n{options}",
            "src/rig/__init__.py": "",
        },
    )
    monkeypatch.syspath_prepend(tmp_path / "src")

    def build(builder):
        assert build_main(["-qW", "-b", builder, str(tmp_path), str(tmp_path / "_out" / builder)]) == 0
        return tmp_path / "_out" / builder

    def names():
        html = build("html")
        for page in (html / "index.html", html / "a/page.html", html / "b/page.html"):
            image = re.findall(r'src="([^"]+\.svg)"', page.read_text(encoding="utf-8"))[0]
            yield ET.parse(page.parent / image).find(".//*[@data-block]").get("data-block")

    def set_names(*names):
        for folder, name in zip(("src", "a", "b"), names, strict=True):
            write(tmp_path, {f"{folder}/params.py": f"NAME = {name!r}"})
        return list(names)

    targets = ("src/rig/pitch.py", "a/file.py", "b/file.py")
    write(tmp_path, dict.fromkeys(targets, loop))
    assert set_names("a_b $x$ 5% R&D #1", '<b>"q"</b> {x}', "Θé") == list(names())
    assert set_names("one", "two", r"\input{x}") == list(names())
    write(tmp_path, dict.fromkeys(targets, loop.replace("add(NAME", "add(NAME.upper()")))
    assert list(names()) == ["ONE", "TWO", r"\INPUT{X}"]
    assert len(list(build("latex").glob("diagram-*.pdf"))) == 4
