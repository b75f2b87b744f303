"""What a column's heading says: its unit, and whether it is time, a row number or a remark.

Headings are recognised in several languages.
"""

import re
from collections.abc import Sequence
from enum import IntEnum

_TIME = (
    "time ?stamps?|date ?time|time|elapsed|zeit(?:stempel)?|temps|tiempo|tempo|tijd|tid|czas|aika|время|"
    "时间|時間|時刻|시간"
)
_TIME_HEADING = re.compile(rf"(?:(?:elapsed|sim|simulation) )?(?P<word>{_TIME}|x value|x axis|t)(?P<rest>.*)")
# The spellings of each unit of time, and its length in seconds.
_SECONDS = {
    r"s|se[ckg]s?|second[eis]?s?|sekunden?|segundos?|сек|с|秒": 1.0,
    r"ms|msecs?|mill?i(s|secs?|se[ckg][ou]nd\w*)|мс": 1e-3,
    r"[uμ]s|[uμ]secs?|mi[ck]ro(s|secs?|se[ckg][ou]nd\w*)": 1e-6,
    r"ns|nsecs?|nano(s|secs?|se[ckg][ou]nd\w*)": 1e-9,
    r"mins?|minut(e[sn]?|os?|i)": 60.0,
    r"hrs?|h|hours?|stunden|heures|horas": 3600.0,
    r"d|days?": 86400.0,
}
# A unit with a factor, such as "10 ms" or "ms x10", but not "1 ms".
_FACTOR = re.compile(r"^\s*(?!1\s*[^\W\de])[\d.]|(?:\bx|[×*/])\s*[\d.]")
_IN_BRACKETS = r"[(\[]([^)\]]*\w[^)\]]*)[)\]]"
_UNIT_SUFFIX = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|[ /](%|°[CF]?))")
# A unit is made of symbols of up to three letters, and of these longer names.
_LONG_UNITS = re.compile(
    r"(?i)(?:[mk]|milli|centi|kilo)?(?:volt|amp(?:ere)?|watt|newton|met(?:er|re)|lit(?:er|re)|gram|ohm|pascal|"
    r"bar[ag]?|hertz|joule|radian|rad|degree|deg[cfk]|grad|celsius|fahrenheit|kelvin|percent|prozent|count|"
    r"tick|pulse|step|inch(?:es)?|feet|knot|psi[ag]|torr|mmhg|sccm|slpm|scfm|rpm|rev|mol|gauss|tesla)s?"
)
_NOT_UNITS = re.compile(r"(?i)out|raw|set|ref|cmd|avg|max|est|sim|old|new|top|sp|pv|[xyz]|(ch)? ?[\d, ]*")
UNITS = "s, ms, us, ns, min, h or d"


class Likeness(IntEnum):
    """How strongly a heading suggests that its column is time, from weakest to strongest."""

    NONE = 0
    HINT = 1  # "run time" or "age (s)", which count only for a first column that rises
    CAPITAL_T = 2  # "T", which may be a temperature, or "X axis"
    LOOSE = 3  # "time of flight" or "millis"
    SMALL_T = 4  # "t" or "t (s)"
    SPELT = 5  # "time" or "Zeit (ms)"


def words(heading: str) -> str:
    """Return a heading in lower case, with one space for each run of punctuation."""
    return re.sub(r"[\W_]+", " ", heading.casefold()).strip()


def find_heading(headings: Sequence[str], key: object) -> list[int]:
    """Return the indices of the headings that `key`, a heading or an index from 0, may mean.

    An exact heading is tried first, then a heading in any case or without its unit, and then an index.
    """
    found = []
    if isinstance(key, str) and key:
        found = [i for i, heading in enumerate(headings) if heading == key]
        if not found:
            for i, heading in enumerate(headings):
                without_unit = re.split(r"[(\[]", heading)[0]
                if words(key) in (words(heading), words(without_unit)):
                    found.append(i)
            # Of "u (V)" and "U (V)", "u" means the first.
            found = [i for i in found if split_unit(headings[i])[0] == key] or found
    if not found and str(key).isdecimal() and int(str(key)) < len(headings):
        return [int(str(key))]
    return found


def is_unit(text: str) -> bool:
    """Return True if a text looks like a unit, such as °C, m/s^2 or Volts, and not like a remark."""
    names = re.findall(r"[^\W\d_]+", text)
    is_spelt_as_one = all(len(name) < 4 or _LONG_UNITS.fullmatch(name) or seconds_in(name) for name in names)
    return is_spelt_as_one and text != "-" and not _NOT_UNITS.fullmatch(text)


def split_unit(heading: str) -> tuple[str, str | None]:
    """Return a heading's name and its unit, or the whole heading and None.

    "T1 (°C)" gives ("T1", "°C"), but the brackets in "x[0]" and "T (inlet)" belong to the name.
    """
    heading = " ".join(heading.split())
    match = _UNIT_SUFFIX.fullmatch(heading) if len(heading) < 300 else None
    if match is None:
        return heading, None
    unit = (match[2] or match[3] or match[4] or "").strip()
    name, own_unit = split_unit(match[1])
    if unit in ("", "-", own_unit):  # a row of units may repeat the heading's, or have none
        return name, own_unit
    return (match[1], unit) if is_unit(unit) else (heading, None)


def with_unit(name: str, unit: str) -> str:
    """Return the heading "name (unit)", or the name if the unit is empty."""
    return f"{name} ({unit})" if unit else name


def seconds_in(unit: str) -> float | None:
    """Return the length in seconds of a unit of time, or None if the text isn't one."""
    return next((size for name, size in _SECONDS.items() if re.fullmatch(name, unit.casefold())), None)


def time_likeness(heading: str) -> Likeness:
    """Return how strongly a heading suggests that its column is time."""
    text, heading = words(heading), heading.strip()
    # A unit alone suggests time, unless it has another common meaning: a minimum, or the voltage Us.
    is_ambiguous = re.fullmatch(r"(?i:min|days?|seg)|[UN]s", heading)
    if len(text) > 1 and seconds_in(text) and not is_ambiguous:
        return Likeness.LOOSE
    if match := _TIME_HEADING.fullmatch(text):
        rest = match["rest"].strip().removeprefix("in ")
        apart = match["rest"].startswith(" ")
        if match["word"] != "t":
            if not rest or seconds_in(rest):
                return Likeness.SPELT if match["word"][0] != "x" else Likeness.CAPITAL_T
            if apart and match["word"][0] != "x":
                return Likeness.LOOSE
        elif not rest or re.match(r"t\s*[(\[]", heading) or (apart and seconds_in(rest) and rest != "d"):
            return Likeness.SMALL_T if heading.startswith("t") else Likeness.CAPITAL_T
    hinted = re.search(rf"{_TIME}|^(s|t ?(\d|s|t|out|sim|vec|span|rel)|when|clock|stamp|epoch)$", text)
    unit = re.search(r"[(\[_]([^\W_]{2,}|s)[)\]]?$", heading)
    # A name such as speed_m_s ends in a unit of time, but is a rate.
    timed = unit and seconds_in(unit[1]) and not re.search(r"_(m|rad|deg|per)_", heading)
    return Likeness.HINT if hinted or timed else Likeness.NONE


def unit_of(heading: str) -> float | None:
    """Return the length in seconds of the unit in a time column's heading, or None if it has none.

    Raise if the heading has a unit in brackets, but no known unit of time.
    """
    text = words(heading)
    match = _TIME_HEADING.fullmatch(text)
    rest = match["rest"] if match and time_likeness(heading) > Likeness.HINT else text
    stated = re.search(_IN_BRACKETS, heading)
    # What is in brackets comes first, and "time of day" is not in days.
    candidates = [*(words(stated[1]).split() if stated else ()), *rest.replace("of day", "").split()]
    unit = next(filter(None, map(seconds_in, candidates)), None)
    if stated and not unit:
        raise ValueError(f"the time's unit must be {UNITS}, found {stated[1]!r}. Pass unit=")
    return unit


def states_time_unit(heading: str) -> bool:
    """Return True for a time's heading that has a unit, such as "Time(ms)" or "millis"."""
    try:
        return time_likeness(heading) >= Likeness.LOOSE and unit_of(heading) is not None
    except ValueError:
        return False


def hints_at_a_factor(heading: str) -> bool:
    """Return True if a heading's unit has a numeric factor other than 1, as in "(10 ms)" or "(ms x10)".

    "time_10ms" may count tens of milliseconds, or may only say how far apart the rows are.
    """
    if any(map(_FACTOR.search, re.findall(_IN_BRACKETS, heading))):
        return True
    name = words(re.split(r"[(\[]", heading)[0])
    units = re.findall(r"(?!(?<!\d )\b1 )\d+ ?([^\W\d]+)", name)
    return any(map(seconds_in, units)) or bool(re.search(r"\bx ?10+\b", name))


def is_axis_heading(heading: str) -> bool:
    """Return True for a heading such as "X axis", which is time on an oscilloscope but not in a path."""
    return time_likeness(heading) == Likeness.CAPITAL_T and words(heading).startswith("x")


def is_date_heading(heading: str) -> bool:
    """Return True for a heading such as "Date" or "Date/Time"."""
    return bool(re.fullmatch(r"(date|datum|fecha)( ?(time|zeit|num))?", words(heading)))


def is_counter_heading(heading: str) -> bool:
    """Return True if a heading suits a column of row numbers. An empty heading does."""
    return bool(re.fullmatch(r"|k|n|no|index|steps?|samples?|row|unnamed 0", words(heading)))


def names_a_counter(heading: str) -> bool:
    """Return True for a heading that can hardly be anything but a counter's, such as "loopIteration"."""
    things = "loop|sample|frame|packet|row|record|scan|line|cycle"
    numbers = "iter(ation)?|index|idx|counter|seq(uence)?|nr|number"
    pattern = rf"({things})s?( ?({numbers}|count|cnt|num|no|id))?|({numbers})( ?(no|num|number))?"
    return bool(re.fullmatch(pattern, words(heading)))


def is_remarks_heading(heading: str) -> bool:
    """Return True for a heading such as "comment" or "notes"."""
    names = r"[ck]omm?ent\w*|notes?|notas?|remar[kq]\w*|bemerkung\w*|events?|labels?|annotations?|description"
    return bool(re.fullmatch(names, words(heading)))
