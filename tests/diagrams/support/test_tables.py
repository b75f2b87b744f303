"""The table writer."""

import math
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from hotloop.diagrams.support.tables import Column, Table, aligned

TABLE = Table(
    ["GD", "a_b"],
    [
        Column("RMS", "mean", [0.1234, math.nan]),
        Column("RMS", "worst", [1e-7, math.inf]),
        Column("runs", "", [12345, 7]),
        Column("result", "", ["1e5 & *more*", "fine"]),
    ],
    caption="Errors in θ, 5% of *all*",
    notes=["[1] The first_note.", "The second."],
)


def test_text():
    assert TABLE.text().splitlines() == [
        "                   RMS     runs          result",
        "        mean     worst",
        "GD     0.123  1.00e-07    12345    1e5 & *more*",
        "a_b     none       inf        7            fine",
        TABLE.caption,
        *TABLE.notes,
    ]


def test_words_captions_and_notes_stay_text_in_markdown():
    tokens = MarkdownIt().enable("table").parse(TABLE.markdown())
    texts = ["".join(part.content for part in token.children) for token in tokens if token.type == "inline"]
    assert texts[5:10] == ["GD", "0.123", "1.00e-07", "12345", "1e5 & *more*"]
    assert texts[15:] == [TABLE.caption, *TABLE.notes]


def test_only_a_table_with_a_caption_floats_in_latex():
    assert TABLE.latex().startswith(r"\begin{table}")
    assert TABLE._replace(caption=None).latex().startswith(r"\begin{tabular}")
    assert r"$1.00 \times 10^{-7}$ & 12345 & 1e5 \& *more* \\" in TABLE.latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_captions_and_notes_compile(tmp_path):
    start = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs}\begin{document}"
    tables = TABLE.latex() + TABLE._replace(caption=None).latex()
    (tmp_path / "table.tex").write_text(start + tables + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "table.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_aligned_rows():
    assert aligned([("a", "1", "x"), ("bcd", "234", "")], "<><") == ["a      1  x", "bcd  234"]
    assert aligned([], "<>") == []
