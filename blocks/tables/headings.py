"""What a column's heading says about time."""

import re

from ..core.printing import printable

_NAME = re.compile(
    r"(?:(?:elapsed|sim|simulation) )?"
    r"(?P<word>time ?stamps?|time|elapsed|zeit|temps|tiempo|tempo|tijd|tid|czas|t)(?P<rest>.*)"
)
_SECONDS = {
    r"s|secs?|seconds?|sek(unden)?": 1.0,
    r"ms|msecs?|milli(s|secs?|seconds?)": 1e-3,
    r"[uμ]s|[uμ]secs?|micro(s|secs?|seconds?)": 1e-6,
    r"ns|nsecs?|nano(s|secs?|seconds?)": 1e-9,
    r"mins?|minutes?": 60.0,
    r"hrs?|h|hours?": 3600.0,
}
_COUNTER = re.compile(r"|k|n|no|index|steps?|samples?|row|unnamed 0")


def _words(heading: str) -> str:
    return re.sub(r"[\W_]+", " ", heading.casefold()).strip()


def _unit(word: str) -> float | None:
    return next((seconds for pattern, seconds in _SECONDS.items() if re.fullmatch(pattern, word)), None)


def time_likeness(heading: str) -> int:
    """3 for a heading that spells out time, 2 for t, 1 for T, which may be a temperature, and else 0."""
    words = _words(heading)
    if len(words) > 1 and words != "min" and _unit(words):
        return 3
    if not (match := _NAME.fullmatch(words)):
        return 0
    rest = match["rest"].strip().removeprefix("in ")
    if match["word"] == "t":
        unknown_unit = re.match(r"t\s*[(\[]", heading.strip())  # but T (K) is a temperature
        fits = not rest or bool(unknown_unit) or (match["rest"][0] == " " and _unit(rest) is not None)
        return fits * (1 + heading.strip().startswith("t"))
    return 3 * (not rest or match["rest"][0] == " " or _unit(rest) is not None)


def seconds_per_unit(heading: str) -> float:
    """The unit of a time column, seconds unless the heading gives another."""
    words = _words(heading)
    rest = match["rest"] if (match := _NAME.fullmatch(words)) else words
    if (unit := next(filter(None, map(_unit, rest.split())), None)) is not None:
        return unit
    if stated := re.search(r"[(\[]([^)\]]*\w[^)\]]*)[)\]]", heading):
        raise ValueError(printable(f"the time's unit must be s, ms, µs, ns, min or h, found {stated[1]!r}"))
    return 1.0


def counts_rows(heading: str) -> bool:
    """Whether a heading is that of a row number."""
    return bool(_COUNTER.fullmatch(_words(heading)))
