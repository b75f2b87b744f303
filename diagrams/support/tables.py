"""Write tables as plain text, Markdown or LaTeX.

A study's result describes its table once, as a `Table`, and inherits `to_markdown` and `to_latex` from
`Tabular`:

    Table(
        ["GD", "HT"],
        [Column("RMS", "mean", [0.12, 0.08]), Column("RMS", "worst", [0.5, 0.2])],
        caption="Tracking errors",
        notes=["The same 200 trials of 20 s."],
    ).text()

A listing whose cells are text already needs only `aligned` or `pipe_table`, on which `Table` is built.
"""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from .escapes import for_markdown, for_tex
from .writing import PathLike, write_bytes

Row = Sequence[str]


def aligned(rows: Sequence[Row], sides: str, gap: int = 2) -> list[str]:
    """Return a line for each row, with the cells padded into columns that are `gap` spaces apart.

    `sides` has a character for each column: "<" aligns it on the left, and ">" on the right.
    """
    return [line.rstrip() for line in _padded(rows, sides, gap)]


def pipe_table(headings: Row, rows: Iterable[Row], rules: Row | None = None) -> str:
    """Return a Markdown table, with every cell escaped and with no newline at its end.

    `rules` is the row under the headings, which sets each column's alignment. By default it sets none.
    """
    lines: list[Iterable[str]] = [map(for_markdown, headings), rules or ["---"] * len(headings)]
    lines += [map(for_markdown, row) for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Column(NamedTuple):
    """A column of numbers or words. Adjacent columns with the same heading are grouped under it."""

    heading: str
    subheading: str  # "" for a column that stands alone
    values: Sequence[float | str]

    def cells(self) -> list[str]:
        """Return the values as text. Numbers have three significant digits, and NaN is "none".

        A column whose numbers are all integers shows them exactly. If one number needs an exponent, every
        finite number in the column gets one.
        """
        numbers = [each for each in self.values if not isinstance(each, str)]
        if all(isinstance(each, int) for each in numbers):
            return [_on_one_line(str(each)) for each in self.values]
        style = ".2e" if any("e" in f"{each:.3g}" for each in numbers) else ".3g"
        return [_cell(each, style) for each in self.values]


class Table(NamedTuple):
    """A table with one row for each name. The caption and then the notes, all plain text, go under it."""

    names: Sequence[str]
    columns: Sequence[Column]
    caption: str | None = None
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Return the table as plain text in aligned columns, with no newline at its end."""
        parts = [["", "", *map(_on_one_line, self.names)]]
        for heading, group in self._groups():
            rows = list(zip(*([each.subheading, *each.cells()] for each in group), strict=True))
            parts.append([heading, *_padded(rows, ">" * len(group), 2)])
        lines = aligned(list(zip(*parts, strict=True)), "<" + ">" * (len(parts) - 1), gap=4)
        # The line of subheadings is empty if no column has one.
        return "\n".join([*filter(None, lines), *self._paragraphs()])

    def markdown(self) -> str:
        """Return the table as a Markdown pipe table. The caption and each note are a paragraph."""
        headings = [f"{each.heading}, {each.subheading}".rstrip(", ") for each in self.columns]
        table = pipe_table(["", *headings], self._rows(), [":--", *["--:"] * len(headings)])
        return "\n\n".join([table, *map(for_markdown, self._paragraphs())]) + "\n"

    def latex(self) -> str:
        """Return the table as a LaTeX tabular, with the rules of the booktabs package.

        LaTeX allows a caption only in a float, so a table with one is put in a `table` environment.
        """
        lines = self._tabular()
        notes = [rf"\par{{\footnotesize {for_tex(_on_one_line(note))}\par}}" for note in self.notes]
        if self.caption is None:
            return "\n".join([*lines, *notes, ""])
        caption = rf"\caption{{{for_tex(_on_one_line(self.caption))}}}"
        return "\n".join([r"\begin{table}", r"\centering", *lines, caption, *notes, r"\end{table}", ""])

    def _tabular(self) -> list[str]:
        """Return the lines of the `tabular` environment."""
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
        for index, (name, *cells) in enumerate(self._rows()):
            # Without the braces, LaTeX would read a leading [ or * as an option of the previous row's \\.
            row = [f"{{{for_tex(_on_one_line(name))}}}"]
            for column, cell in zip(self.columns, cells, strict=True):
                row.append(for_tex(cell) if isinstance(column.values[index], str) else _tex_number(cell))
            lines.append(_tex_row(row))
        return [*lines, r"\bottomrule", r"\end{tabular}"]

    def _rows(self) -> list[Row]:
        return list(zip(self.names, *(each.cells() for each in self.columns), strict=True))

    def _groups(self) -> list[tuple[str, list[Column]]]:
        """Return each heading with the adjacent columns that share it."""
        return [(heading, list(group)) for heading, group in groupby(self.columns, lambda each: each.heading)]

    def _paragraphs(self) -> list[str]:
        """Return the caption, if there is one, and the notes."""
        return list(self.notes) if self.caption is None else [self.caption, *self.notes]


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


def _padded(rows: Sequence[Row], sides: str, gap: int) -> list[str]:
    """Return the lines of `aligned` with their trailing spaces, so that all have the same length."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        (" " * gap).join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        )
        for row in rows
    ]


def _cell(value: float | str, style: str) -> str:
    """Return one value of a column as text. `style` is the format of its numbers, such as ".3g"."""
    if isinstance(value, str):
        return _on_one_line(value)
    return "none" if math.isnan(value) else format(value, style)


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _tex_number(cell: str) -> str:
    """Return a cell for LaTeX, with an exponent written as a power of ten and "inf" as ∞."""
    if match := re.fullmatch(r"(.*\d)e(.*)", cell):
        return rf"${match[1]} \times 10^{{{int(match[2])}}}$"
    return r"$\infty$" if cell == "inf" else cell


def _tex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
