"""Reading commands and logs from CSV files, as spreadsheets, loggers and oscilloscopes write them.

`read_commands` and `read_log` share every stage but the last:

    rows.py         Finds the encoding and the delimiter, and splits the lines into cells
    layout.py       Finds where the data begin, and the headings above them
    instruments.py  Reads the settings that LabVIEW, Rigol and Tektronix write around their data
    table.py        Finds the decimal mark, and parses numbers
    columns.py      Decides which column is time, and which are the channels
    times.py        Reads the time column, and works out its unit
    commands.py     Converts the times to steps, and holds each row until the next
    logs.py         Keeps the rows as they are, with their names and units

They use headings.py, which interprets a column's heading, and stamps.py, which parses dates and clock times.

A file can often be read in two ways. If one is much more likely, it is used, and a note is added to
`CsvTable.doubts`, which becomes a warning. Otherwise an error is raised. Either message names the argument
that settles the question. A row of data that is damaged is reported with its line, and never skipped.
"""

from .columns import ColumnKey, column_list, is_regular
from .commands import read_commands
from .headings import Likeness, find_heading, seconds_in, split_unit, time_likeness, unit_of, with_unit
from .logs import LogColumns, read_log
from .rows import is_matlab
from .table import naming_file
from .times import checked_unit, log_times

__all__ = [
    "ColumnKey",
    "Likeness",
    "LogColumns",
    "checked_unit",
    "column_list",
    "find_heading",
    "is_matlab",
    "is_regular",
    "log_times",
    "naming_file",
    "read_commands",
    "read_log",
    "seconds_in",
    "split_unit",
    "time_likeness",
    "unit_of",
    "with_unit",
]
