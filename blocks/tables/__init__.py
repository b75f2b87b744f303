"""Reading commands from CSV files, as spreadsheets, loggers and oscilloscopes write them.

`read_commands` is the only name that code outside this folder uses. It works in three stages:

    table.py      Finds the encoding, the delimiter, the headings and the decimal mark, and parses numbers
    columns.py    Decides which column is time, and which are the command's channels
    commands.py   Converts the times to steps, and holds each row until the next

They use headings.py, which interprets a column's heading, and stamps.py, which parses dates and clock times.

A file can often be read in two ways. If one is much more likely, it is used, and a note is added to
`CsvTable.doubts`, which becomes a warning. Otherwise an error is raised. Either message names the argument
that settles the question. A row of data that is damaged is reported with its line, and never skipped.
"""

from .commands import read_commands

__all__ = ["read_commands"]
