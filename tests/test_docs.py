"""The README, the docs and the examples run, and the API is documented."""

import inspect
import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

from hotloop import blocks, diagrams

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# The first needs the installed wheel, so test_installed.py runs it, and test_cessna.py runs the second.
ELSEWHERE = {ROOT / "examples/plain_bdsim.py", ROOT / "examples/cessna.py"}
EXAMPLES = sorted(set((ROOT / "examples").rglob("*.py")) - ELSEWHERE)
# These take a minute as the manual has them.
QUICKER = {
    "hotloop design step.csv --u Q1 --y T1 --limits 0 100 --out heater": ["--no-endurance"],
    "hotloop run motor": ["--engine", "compiled"],
    "hotloop study": ["--trials", 20, "--steps", 120],
}
PUBLIC = {name: getattr(module, name) for module in (blocks, diagrams) for name in module.__all__}


def fences(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "python" in dict(fences(page))], ids=lambda p: p.name
)
@pytest.mark.usefixtures("rough_plots")
def test_a_pages_code_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples/step.csv", tmp_path)
    namespace, printed = {"__name__": "page"}, ""
    for language, text in fences(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "output":
            assert printed == text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs(notebook, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "notebook"}
    for cell in json.loads(notebook.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), str(notebook), "exec"), namespace)
    assert capsys.readouterr().out


def test_the_reference_lists_every_public_name_once():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/reference").glob("*.md"))
    listed = " ".join(re.findall(r"(?m)^<!-- api: (.*) -->$", text)).split()
    assert sorted([*listed, "catalog"]) == sorted(PUBLIC)
    assert sorted(re.findall(r"autofunction:: .*\.(\w+)", text)) == diagrams.catalog.__all__


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in PUBLIC
        if callable(PUBLIC[name]) and name not in ("Kind", "Role", "TraceError", "WiringError")
    ],
)
def test_every_public_argument_is_documented(name):
    described = re.findall(r"^ +(\w+): ", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    assert {each for each in inspect.signature(PUBLIC[name]).parameters if each[0] != "_"} <= set(described)


def test_the_gallery_is_up_to_date(tmp_path):
    runpy.run_path(str(ROOT / "docs/make_gallery.py"))["make"](tmp_path)
    for made in [tmp_path / "gallery.md", *tmp_path.glob("images/*")]:
        # Without the numbers, since glyph outlines differ a little between matplotlib versions.
        found, expected = (
            re.sub(r' d="[^"]*"|[-\d.]+', "", path.read_text(encoding="utf-8"))
            for path in (ROOT / "docs" / made.relative_to(tmp_path), made)
        )
        assert found == expected, "run docs/make_gallery.py"


@pytest.mark.usefixtures("blank_plots")
def test_the_commands_in_the_manual_run(hotloop):
    lines = {
        line
        for page in PAGES
        for language, text in fences(page)
        if language == "sh"
        for line in text.splitlines()
    }
    commands = sorted(
        {
            line.rpartition("&& ")[2].partition("  #")[0]
            for line in lines
            if re.search(r"(^|&& )hotloop ", line)
        }
    )
    assert len(commands) > 4
    assert QUICKER.keys() <= set(commands)
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/step.csv", ".")
    Path("profile.csv").write_text("time,alpha\n0,0\n1,0.05\n")
    for command in commands:
        assert hotloop(*command.split()[1:], *QUICKER.get(command, ())).exit_code == 0, command


def test_ci_runs_the_readmes_test_command():
    (command,) = [
        line for _, text in fences(ROOT / "README.md") for line in text.splitlines() if "pytest" in line
    ]
    assert command in (ROOT / ".ci/run").read_text().splitlines()
