"""Pictures stay the same when the private parts of matplotlib and pyparsing change."""

import pyparsing
import pytest
from loops import scalar_loop
from matplotlib.ft2font import FT2Font

from hotloop.diagrams.drawing import Picture, checked_tex, extent, path_data, typesetting
from hotloop.diagrams.drawing.text import outline

CACHES = [outline, extent, path_data, typesetting._private_typesetter, typesetting._private_text_font]


def forget():
    for cached in CACHES:
        cached.cache_clear()


def drawn():
    """A picture with fractions, accents, a root, and a letter that only the second font has."""
    forget()
    options = {"labels": {"plant": "plant Ա"}, "symbols": {"plant.x": r"\sqrt{\hat{q}}"}}
    return Picture(scalar_loop(), equations=True, **options).render(".svg")


@pytest.fixture(scope="module")
def expected():
    yield drawn()
    forget()


@pytest.fixture
def set_publicly(expected, monkeypatch):
    """The formulas that have reached matplotlib's public parser."""
    formulas, typeset = [], typesetting._typeset_publicly

    def record(tex):
        formulas.append(tex)
        return typeset(tex)

    monkeypatch.setattr(typesetting, "_typeset_publicly", record)
    return formulas


def assert_bad_tex_is_refused():
    with pytest.raises(ValueError, match="must be TeX"):
        checked_tex(r"\input{x}", "formula")


def test_the_installed_versions_need_no_fallback(set_publicly):
    drawn()
    assert_bad_tex_is_refused()
    assert set_publicly == []
    assert typesetting._private_text_font() is not None


@pytest.mark.parametrize("module", ["matplotlib._gone", "string"], ids=["removed", "rewritten"])
def test_without_the_private_typesetter(module, expected, set_publicly, monkeypatch):
    monkeypatch.setattr(typesetting, "_PRIVATE_MODULE", module)
    assert drawn() == expected
    assert set_publicly
    assert_bad_tex_is_refused()


def test_a_change_that_only_some_formulas_reach(expected, set_publicly, monkeypatch):
    private = typesetting._load_private_typesetter(fast=True)

    def without_roots(tex):
        if r"\sqrt" in tex:
            raise AttributeError("renamed")
        return private(tex)

    monkeypatch.setattr(typesetting, "_load_private_typesetter", lambda fast: without_roots)
    assert drawn() == expected
    assert {r"\sqrt" in tex for tex in set_publicly} == {True}


def test_when_a_name_of_pyparsing_is_gone(expected, set_publicly, monkeypatch):
    monkeypatch.delattr(pyparsing.ParserElement, "visit_all", raising=False)
    assert drawn() == expected
    assert set_publicly == []


def test_when_a_method_of_pyparsing_takes_other_arguments(expected, set_publicly, monkeypatch):
    def break_parser(mathtext, parser):
        parser._expression._parse = lambda: None

    monkeypatch.setattr(typesetting, "_skip_packrat_cache", break_parser)
    assert drawn() == expected
    assert set_publicly == []


def test_without_the_private_list_of_fonts(expected, monkeypatch):
    monkeypatch.setattr(typesetting, "FT2Font", lambda file: FT2Font(file))
    assert drawn() == expected
    assert typesetting._private_text_font() is None
