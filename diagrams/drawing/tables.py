"""A table of numbers as text, Markdown or LaTeX."""

import math
import re
from itertools import groupby
from typing import NamedTuple

from ..support.writing import PathLike, write_bytes
from .text import Text
from .writers import for_markdown, for_tex


class Column(NamedTuple):
    """Neighbours with the same heading share it."""

    heading: str
    subheading: str
    values: list[float]

    def cells(self) -> list[str]:
        """To three digits, all with a power of ten or all without."""
        plain = ["none" if math.isnan(each) else f"{each:.3g}" for each in self.values]
        if all(isinstance(each, int) for each in self.values):
            return list(map(str, self.values))
        if not any("e+" in each or "e-" in each for each in plain):
            return plain
        return [
            f"{each:.2e}" if math.isfinite(each) else text
            for each, text in zip(self.values, plain, strict=True)
        ]


class Table(NamedTuple):
    """A row for each name."""

    names: list[str]
    columns: list[Column]

    def text(self) -> str:
        """In aligned columns."""
        names = [" ".join(name.split()) for name in self.names]
        parts = [[cell.ljust(max(map(len, names))) for cell in ["", "", *names]]]
        for heading, group in self._groups():
            cells = [_aligned([each.subheading, *each.cells()]) for each in group]
            parts.append(_aligned([heading, *map("  ".join, zip(*cells, strict=True))]))
        lines = ["    ".join(row).rstrip() for row in zip(*parts, strict=True)]
        return "\n".join(line for line in lines if line)

    def markdown(self) -> str:
        """As a pipe table."""
        headings = [f"{each.heading}, {each.subheading}".rstrip(", ") for each in self.columns]
        rows = [["", *map(for_markdown, headings)], [":--", *["--:"] * len(headings)]]
        for name, *numbers in self._rows():
            rows.append([for_markdown(name), *numbers])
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
        for name, *numbers in self._rows():
            # In braces, since the line before would take a first [ or * as its own.
            cells = [f"{{{_tex(' '.join(name.split()))}}}"]
            lines.append(_tex_row(cells + list(map(_tex_number, numbers))))
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

    def _rows(self) -> list[tuple[str, ...]]:
        return list(zip(self.names, *(each.cells() for each in self.columns), strict=True))

    def _groups(self) -> list[tuple[str, list[Column]]]:
        return [(heading, list(group)) for heading, group in groupby(self.columns, lambda each: each.heading)]


class Tabular:
    """Something that is a table in a report."""

    def to_markdown(self, path: PathLike | None = None) -> str:
        """The table as Markdown.

        Args:
            path: A file to write it to as well.
        """
        return _written(self._table().markdown(), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        """The table as a LaTeX tabular, which needs the booktabs package.

        Args:
            path: A file to write it to as well.
        """
        return _written(self._table().latex(), path)

    def _table(self) -> Table:
        raise NotImplementedError


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_bytes(path, text.encode())
    return text


def _aligned(cells: list[str]) -> list[str]:
    return [cell.rjust(max(map(len, cells))) for cell in cells]


def _tex_number(cell: str) -> str:
    if match := re.fullmatch(r"(.*\d)e(.*)", cell):
        return rf"${match[1]} \times 10^{{{int(match[2])}}}$"
    return r"$\infty$" if cell == "inf" else cell


def _tex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tex(words: str) -> str:
    return for_tex(Text(words))
