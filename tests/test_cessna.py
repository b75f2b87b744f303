"""A supervised design for a linear model, flown on a simulator that isn't ours."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]


@pytest.mark.usefixtures("rough_plots")
def test_one_design_beats_fixed_gains_where_it_matters_and_loses_little(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples/cessna.py"))
    table = example["table"]
    ratios = dict(zip(example["DAMAGES"], table["Supervised"] / table["Fixed gains"], strict=True))
    assert ratios["Elevator × 0.3"] <= 1 / 2
    assert max(ratios.values()) <= 1.5
    assert (tmp_path / "cessna.png").exists()

    page = (ROOT / "docs/rig.md").read_text(encoding="utf-8")
    for name in ("Fixed gains", "Supervised"):
        shown = re.search(rf"^\| {name} \|(.*)\|$", page, re.MULTILINE)[1].split("|")
        assert_allclose(np.array(shown, float), table[name], rtol=0.05)
