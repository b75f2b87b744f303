"""A table of numbers as text, Markdown or LaTeX."""

import math
from itertools import groupby
from typing import NamedTuple

from .escapes import for_markdown, for_tex
from .text import Text


class Column(NamedTuple):
    """Neighbours with the same heading share it."""

    heading: str
    subheading: str
    values: list[float]


class Table(NamedTuple):
    """A row for each name."""

    names: list[str]
    columns: list[Column]

    def text(self) -> str:
        """In aligned columns."""
        names = [" ".join(name.split()) for name in self.names]
        parts = [[cell.ljust(max(map(len, names))) for cell in ["", "", *names]]]
        for heading, group in self._groups():
            cells = [_aligned([each.subheading, *map(_number, each.values)]) for each in group]
            parts.append(_aligned([heading, *map("  ".join, zip(*cells, strict=True))]))
        lines = ["    ".join(row).rstrip() for row in zip(*parts, strict=True)]
        return "\n".join(line for line in lines if line)

    def markdown(self) -> str:
        """As a pipe table."""
        headings = [f"{each.heading}, {each.subheading}".rstrip(", ") for each in self.columns]
        rows = [["", *map(for_markdown, headings)], [":--", *["--:"] * len(headings)]]
        for index, name in enumerate(self.names):
            rows.append([for_markdown(name), *(_number(each.values[index]) for each in self.columns)])
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    def latex(self) -> str:
        """As a tabular with the rules of booktabs."""
        headings, rules, first = [""], "", 2
        for heading, group in self._groups():
            headings.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{_tex(heading)}}}")
            if len(group) > 1:
                rules += rf"\cmidrule(lr){{{first}-{first + len(group) - 1}}}"
            first += len(group)
        lines = [rf"\begin{{tabular}}{{l{'r' * len(self.columns)}}}", r"\toprule", _tex_row(headings)]
        if rules:
            lines += [rules, _tex_row(["", *(_tex(each.subheading) for each in self.columns)])]
        lines.append(r"\midrule")
        for index, name in enumerate(self.names):
            # In braces, since the line before would take a first [ or * as its own.
            cells = [f"{{{_tex(' '.join(name.split()))}}}"]
            lines.append(_tex_row(cells + [_tex_number(each.values[index]) for each in self.columns]))
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

    def _groups(self) -> list[tuple[str, list[Column]]]:
        return [(heading, list(group)) for heading, group in groupby(self.columns, lambda each: each.heading)]


def _aligned(cells: list[str]) -> list[str]:
    return [cell.rjust(max(map(len, cells))) for cell in cells]


def _number(value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return "none" if math.isnan(value) else f"{value:.3g}"


def _tex_number(value: float) -> str:
    digits, _, power = _number(value).partition("e+" if abs(value) > 1 else "e")
    if not math.isfinite(value):
        return r"$\infty$" if math.isinf(value) else "none"
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else digits


def _tex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tex(words: str) -> str:
    return for_tex(Text(words))
