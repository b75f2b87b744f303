"""From a CSV file as people save it to rows of text."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

Row = tuple[str, ...]
MAX_BYTES = 100 * 10**6
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "–": "-", "\ufeff": "", "\x1a": ""}
_PLAIN |= {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
_SAMPLE_LINES = 200


class Cells(NamedTuple):
    """The rows that aren't empty, the line that each ends on, and what divided them."""

    rows: list[Row]
    lines: list[int]
    delimiter: str


def read_cells(path: Path, delimiter: str | None, decimal: str | None) -> Cells:
    """Decode and split a file."""
    text = _decoded(path)
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or _likely_delimiter(text, decimal)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, lines = [], []
    try:
        for row in reader:
            if row == [""] or "".join(row).strip():  # a quoted empty cell is no empty row
                rows.append(tuple(row))  # the garbage collector soon stops visiting a tuple of text
                lines.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} can't be read as CSV: {error}") from None
    return Cells(rows, lines, delimiter)


def _decoded(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive; save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"it is cut short, or isn't {encoding} throughout") from None
        text = data.decode("cp1252", errors="replace")  # digits are the same in every legacy code page
    if "\0" in text:
        raise ValueError("it is not a text file")
    for char in _PLAIN.keys() & set(text):
        text = text.replace(char, _PLAIN[char])
    return re.sub(r"(?m)^ +(?=\r?$)", "", text) if "\n " in text or text.startswith(" ") else text


def _likely_delimiter(text: str, decimal: str | None) -> str:
    """What divides the lines that hold only numbers. A comma comes last, since it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text[: 10**5].splitlines()[:_SAMPLE_LINES]]
    numeric = [line for line in lines if re.fullmatch(r"[-+.,;|\seE\d]*\d[-+.,;|\seE\d]*", line)] or lines
    votes: Counter[str] = Counter()
    for line in numeric:
        found = next((mark for mark in ";\t|" if mark in line), None)
        if found == "\t" and re.search(r",\s*\t|\t\s*,", line):  # tabs that only pad
            found = ","
        if found is None and re.search(r"[\d.] +[-+.\d]", line) and not re.search(r", | ,|:", line):
            found = " "
        votes[found or ("," if "," in line and decimal != "," else "")] += 1
    votes.pop("", None)
    likely = votes.most_common(1)[0][0] if votes else "\t" if decimal == "," else ","
    if likely == ",":  # a header of one cell over lines like 0,5 tells that the comma is decimal
        headers = [
            line
            for line in lines
            if line and line not in numeric and lines.index(line) < lines.index(numeric[0])
        ]
        single = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in numeric if line)
        if (
            decimal is None
            and single
            and headers
            and "," not in headers[-1]
            and (len(headers[-1].split()) <= 2 or headers[-1][-1] in ")]")
        ):
            return "\t"
    return likely
