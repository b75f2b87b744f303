"""Format a table of numbers as plain text, Markdown or LaTeX."""

import math
import re
from itertools import groupby
from typing import NamedTuple

from .escapes import for_markdown, for_tex
from .writing import PathLike, write_bytes


class Column(NamedTuple):
    """A column of numbers. Adjacent columns with the same heading are grouped under it."""

    heading: str
    subheading: str
    values: list[float]

    def cells(self) -> list[str]:
        """Return the values as text. Integers are exact, other numbers have three digits, and NaN is "none".

        If one value needs an exponent, every finite value in the column gets one.
        """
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
    """A table of numbers, with one row for each name."""

    names: list[str]
    columns: list[Column]

    def text(self) -> str:
        """Return the table as plain text in aligned columns."""
        names = [" ".join(name.split()) for name in self.names]
        parts = [[cell.ljust(max(map(len, names))) for cell in ["", "", *names]]]
        for heading, group in self._groups():
            cells = [_right_aligned([each.subheading, *each.cells()]) for each in group]
            parts.append(_right_aligned([heading, *map("  ".join, zip(*cells, strict=True))]))
        lines = ["    ".join(row).rstrip() for row in zip(*parts, strict=True)]
        return "\n".join(line for line in lines if line)

    def markdown(self) -> str:
        """Return the table as a Markdown pipe table."""
        headings = [f"{each.heading}, {each.subheading}".rstrip(", ") for each in self.columns]
        rows = [["", *map(for_markdown, headings)], [":--", *["--:"] * len(headings)]]
        for name, *numbers in self._rows():
            rows.append([for_markdown(name), *numbers])
        return "".join(f"| {' | '.join(row)} |\n" for row in rows)

    def latex(self) -> str:
        """Return the table as a LaTeX tabular, with the rules of the booktabs package."""
        headings, rules, first = [""], "", 2
        for heading, group in self._groups():
            headings.append(rf"\multicolumn{{{len(group)}}}{{c}}{{{for_tex(heading)}}}")
            if len(group) > 1:
                rules += rf"\cmidrule(lr){{{first}-{first + len(group) - 1}}}"
            first += len(group)
        lines = [rf"\begin{{tabular}}{{l{'r' * len(self.columns)}}}", r"\toprule", _tex_row(headings)]
        if rules:
            lines += [rules, _tex_row(["", *(for_tex(each.subheading) for each in self.columns)])]
        lines.append(r"\midrule")
        for name, *numbers in self._rows():
            # Without the braces, LaTeX would read a leading [ or * as an option of the previous row's \\.
            cells = [f"{{{for_tex(' '.join(name.split()))}}}"]
            lines.append(_tex_row(cells + list(map(_tex_number, numbers))))
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])

    def _rows(self) -> list[tuple[str, ...]]:
        return list(zip(self.names, *(each.cells() for each in self.columns), strict=True))

    def _groups(self) -> list[tuple[str, list[Column]]]:
        """Return each heading with the adjacent columns that share it."""
        return [(heading, list(group)) for heading, group in groupby(self.columns, lambda each: each.heading)]


class Tabular:
    """A base class that adds `to_markdown` and `to_latex` to a result. A subclass defines `_table`."""

    def to_markdown(self, path: PathLike | None = None) -> str:
        """Return the table as Markdown.

        Args:
            path: A file to write it to as well.
        """
        return _written(self._table().markdown(), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return the table as a LaTeX tabular, which needs the booktabs package.

        Args:
            path: A file to write it to as well.
        """
        return _written(self._table().latex(), path)

    def _table(self) -> Table:
        raise NotImplementedError


def _written(text: str, path: PathLike | None) -> str:
    """Write the text to the path if there is one, and return the text."""
    if path is not None:
        write_bytes(path, text.encode())
    return text


def _right_aligned(cells: list[str]) -> list[str]:
    return [cell.rjust(max(map(len, cells))) for cell in cells]


def _tex_number(cell: str) -> str:
    """Return a cell for LaTeX, with an exponent written as a power of ten and "inf" as ∞."""
    if match := re.fullmatch(r"(.*\d)e(.*)", cell):
        return rf"${match[1]} \times 10^{{{int(match[2])}}}$"
    return r"$\infty$" if cell == "inf" else cell


def _tex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
