"""Time stamps: times that are written as dates, clock times, or durations such as "5 sec".

A date such as 03/04/26 can be read in several orders. The reader never picks one. Only the number of days
since the first stamp matters, and it is accepted if every order that fits both dates gives the same number.
"""

import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from .headings import seconds_in

_DATE = (
    r"(?:[A-Za-z]{3},? )?"
    r"(?:\d{1,4}[-/.]\d\d?[-/.](?:\d{4}|\d\d?)|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|"
    r"[A-Za-z]{3,9} +\d\d?(?:,? \d{4})?)"
)
_CLOCK = re.compile(
    rf"(?:(?P<days>\d+) days?,? |(?P<date>{_DATE})[T_, ] *)?"
    r"(?P<fields>\d+:\d\d(?::\d\d)?)(?P<fraction>[.,]\d+)? ?(?P<half>[AaPp][Mm])?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?(?P<year> \d{4})?"
)
_DURATION = re.compile(r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) ?([^\W\d]+)")
_ORDERS = ["%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"]
_ORDERS += ["%d %b %Y", "%d %b %y", "%b %d %Y"]


def is_date(cell: str) -> bool:
    """Return True if a cell is a date with no clock time."""
    return bool(re.fullmatch(_DATE, cell) and _day_numbers(cell))


def is_clock(cell: str) -> bool:
    """Return True if a cell is a clock time, with or without a date."""
    return bool(_CLOCK.fullmatch(cell))


def is_stamp(cell: str) -> bool:
    """Return True if a cell is a date, a clock time or a duration with its unit."""
    return is_clock(cell) or is_date(cell) or _duration(cell) is not None


def stamp_in_seconds(cell: str, first: str, unit: float | None) -> float:
    """Return a time stamp in seconds. A stamp with a date is measured from midnight on the day of `first`.

    A stamp such as 12:34 means hours and minutes if it has a date or AM/PM, or if `unit` is 60. Otherwise it
    means minutes and seconds if it has a fraction or `unit` is 1. In any other case it raises ValueError.
    A fraction belongs to the last field, so 12:34.5 in hours and minutes is 12:34:30.
    """
    cell, first = (f"{text} 0:00" if is_date(text) else text for text in (cell, first))
    clock, origin = _CLOCK.fullmatch(cell), _CLOCK.fullmatch(first)
    duration = None if origin else _duration(cell)
    if duration is not None:
        return duration
    if not clock or not origin or bool(clock["date"]) != bool(origin["date"]):
        raise ValueError(f"expected a time like {first!r}, found {cell[:40]!r}")
    fields = [int(field) for field in clock["fields"].split(":")]
    fraction = float((clock["fraction"] or "0").replace(",", "."))
    if len(fields) == 2:
        if not (clock["date"] or clock["half"] or clock["fraction"] or unit in (1, 60)):
            raise ValueError(f"{cell!r} may end in minutes or in seconds. Pass unit='min' or unit='s'")
        if clock["date"] or clock["half"] or unit == 60:  # hours and minutes
            fields = [*fields, 0]
            fraction *= 60
        else:
            fields = [0, *fields]
    hour, minute, second = fields
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    if clock["sign"]:  # a time zone's offset from UTC
        minute -= int(f"{clock['sign']}1") * (60 * int(clock["hours"]) + int(clock["minutes"] or 0))
    days = int(clock["days"] or 0)
    if clock["date"]:
        days = _days_between(origin["date"] + (origin["year"] or ""), clock["date"] + (clock["year"] or ""))
    return ((24 * days + hour) * 60 + minute) * 60 + second + fraction


def _duration(cell: str) -> float | None:
    """Return a duration such as "5 ms" in seconds, or None if the cell isn't one."""
    match = _DURATION.fullmatch(cell)
    unit = seconds_in(match[2]) if match else None
    return float(match[1].replace(",", ".")) * unit if match and unit else None


def _days_between(first: str, date: str) -> int:
    """Return the number of days from `first` to `date`. Raise if it depends on how the dates are read."""
    if date == first:
        return 0
    before, after = _day_numbers(first), _day_numbers(date)
    days = {after[order] - before[order] for order in before.keys() & after.keys()}
    if len(days) != 1:
        raise ValueError(f"can't tell the days from {first!r} to {date!r}. Write dates as 2026-03-31")
    return days.pop()


@lru_cache(maxsize=64)
def _day_numbers(date: str) -> dict[str, int]:
    """Return the date's ordinal for each order of day, month and year that gives a valid date."""
    parts = [part[:3] if part.isalpha() else part for part in re.findall(r"\w+", date)]
    if parts[0].isalpha() and (len(parts) > 3 or parts[1].isalpha()):  # a weekday
        del parts[0]
    texts = {"": " ".join(parts)}
    if len(parts) == 2:  # there is no year, so try both a common year and a leap year
        texts = {year: " ".join([*parts, year]) for year in ("2023", "2024")}
    found = {}
    for year, text in texts.items():
        for order in _ORDERS:
            if not (order.startswith("%m") and "." in date):  # dates with points begin with the day
                with suppress(ValueError):
                    found[order + year] = datetime.strptime(text, order).toordinal()
    return found
