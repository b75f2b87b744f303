"""Runs pages of the manual, by default all, and keeps each PNG that a page both saves and shows."""

import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parent


def make(page):
    text = page.read_text(encoding="utf-8")
    shown = [name for name in re.findall(r"images/([\w-]+\.png)", text) if f'savefig("{name}"' in text]
    if not shown:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copy(DOCS.parent / "examples/step.csv", folder)
        exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", text)), {"__name__": page.stem})
        for name in shown:
            shutil.copy(name, DOCS / "images")


if __name__ == "__main__":
    matplotlib.use("agg")
    for each in map(Path, sys.argv[1:] or [DOCS.parent / "README.md", *DOCS.glob("*.md")]):
        make(each)
