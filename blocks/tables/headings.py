"""What a column's heading says about it."""

import re
from enum import IntEnum

_TIME = (
    "time ?stamps?|date ?time|time|elapsed|zeit(?:stempel)?|temps|tiempo|tempo|tijd|tid|czas|aika|время|"
    "时间|時間|時刻|시간"
)
_NAME = re.compile(rf"(?:(?:elapsed|sim|simulation) )?(?P<word>{_TIME}|x value|x axis|t)(?P<rest>.*)")
_SECONDS = {
    r"s|se[ckg]s?|second[eis]?s?|sekunden?|segundos?|сек|с|秒": 1.0,
    r"ms|msecs?|mill?i(s|secs?|se[ckg][ou]nd\w*)|мс": 1e-3,
    r"[uμ]s|[uμ]secs?|mi[ck]ro(s|secs?|se[ckg][ou]nd\w*)": 1e-6,
    r"ns|nsecs?|nano(s|secs?|se[ckg][ou]nd\w*)": 1e-9,
    r"mins?|minut(e[sn]?|os?|i)": 60.0,
    r"hrs?|h|hours?|stunden|heures|horas": 3600.0,
    r"d|days?": 86400.0,
}
_FACTOR = re.compile(
    r"^\s*(?!1\s*[^\W\de])[\d.]|(?:\bx|[×*/])\s*[\d.]"
)  # "10 ms" or "ms x10", but not "1 ms"
_IN_BRACKETS = r"[(\[]([^)\]]*\w[^)\]]*)[)\]]"
UNITS = "s, ms, us, ns, min, h or d"


class Likeness(IntEnum):
    """How surely a heading is that of time."""

    NONE = 0
    HINT = 1  # "run time" or "age (s)", which count for a first column that rises
    CAPITAL_T = 2  # may be a temperature
    LOOSE = 3  # "time of flight" or "millis"
    SMALL_T = 4
    SPELT = 5


def words(heading: str) -> str:
    """In lower case, with a space for all punctuation."""
    return re.sub(r"[\W_]+", " ", heading.casefold()).strip()


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, if it is one."""
    return next((size for name, size in _SECONDS.items() if re.fullmatch(name, unit.casefold())), None)


def time_likeness(heading: str) -> Likeness:
    """How surely a heading is that of time."""
    text, heading = words(heading), heading.strip()
    if (
        len(text) > 1 and seconds_in(text) and not re.fullmatch(r"(?i:min|days?|seg)|[UN]s", heading)
    ):  # Us is a voltage
        return Likeness.LOOSE
    if match := _NAME.fullmatch(text):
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
    timed = unit and seconds_in(unit[1]) and not re.search(r"_(m|rad|deg|per)_", heading)
    return Likeness.HINT if hinted or timed else Likeness.NONE


def unit_of(heading: str) -> float | None:
    """The seconds in a time column's unit, if the heading gives one."""
    text = words(heading)
    rest = match["rest"] if (match := _NAME.fullmatch(text)) and time_likeness(heading) > 1 else text
    stated = re.search(_IN_BRACKETS, heading)
    # What is in brackets comes first, and "time of day" is not in days.
    candidates = [*(words(stated[1]).split() if stated else ()), *rest.replace("of day", "").split()]
    unit = next(filter(None, map(seconds_in, candidates)), None)
    if stated and not unit:
        raise ValueError(f"the time's unit must be {UNITS}, found {stated[1]!r}. Pass unit=")
    return unit


def hints_at_a_factor(heading: str) -> bool:
    """As "time_10ms" does, which may count tens of milliseconds, or only tell how far apart its rows are."""
    if any(map(_FACTOR.search, re.findall(_IN_BRACKETS, heading))):
        return True
    name = words(re.split(r"[(\[]", heading)[0])
    units = re.findall(r"(?!(?<!\d )\b1 )\d+ ?([^\W\d]+)", name)
    return any(map(seconds_in, units)) or bool(re.search(r"\bx ?10+\b", name))


def heads_an_axis(heading: str) -> bool:
    """Return True for a heading such as "X axis", which is time on an oscilloscope but not in a path."""
    return time_likeness(heading) == Likeness.CAPITAL_T and words(heading).startswith("x")


def counts_rows(heading: str) -> bool:
    """Whether a heading is that of a row number."""
    return bool(re.fullmatch(r"|k|n|no|index|steps?|samples?|row|unnamed 0", words(heading)))


def heads_remarks(heading: str) -> bool:
    """Whether a heading is that of a column of remarks."""
    names = r"[ck]omm?ent\w*|notes?|notas?|remar[kq]\w*|bemerkung\w*|events?|labels?|annotations?|description"
    return bool(re.fullmatch(names, words(heading)))
