"""Telling text that is only shown, for which a symbol may stand, from text that might decide a number.

It is told from the bytecode, since what was typed at a prompt has no source.
"""

import dis
import sys
import traceback
from types import FrameType

from ..errors import NOT_THE_USERS

_SHOWING = {"print", "debug", "info", "warning", "warn"}
_Span = tuple[tuple[int, int], tuple[int, int]]  # from one line and column to another


def text_is_only_shown() -> bool:
    """Whether the text that is being made goes to `print`, a logger or a warning, and nowhere else."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package == "logging":
            return True
        if package not in NOT_THE_USERS:
            return _is_shown(frame)
    return False


def _is_shown(frame: FrameType) -> bool:
    code = [(each, span) for each in dis.get_instructions(frame.f_code) if (span := _span_of(each))]
    if not code:
        return False
    starts = {span[0] for each, span in code if each.opname.startswith("LOAD") and _names(each, _SHOWING)}
    calls = [span for each, span in code if each.opname.startswith("CALL") and span[0] in starts]
    here = [span for each, span in code if each.offset <= frame.f_lasti][-1]
    if any(_holds(call, here) for call in calls):
        return True
    # It may first go into a variable.
    end = max(index for index, (_, span) in enumerate(code) if _holds(span, here))
    if end + 1 == len(code) or (store := code[end + 1][0]).opname != "STORE_FAST":
        return False
    uses = [span for each, span in code if "LOAD_FAST" in each.opname and _names(each, {store.argval})]
    return all(any(_holds(call, use) for call in calls) for use in uses)


def _names(instruction: dis.Instruction, names: set[str]) -> bool:
    named = instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval]
    return "CONST" not in instruction.opname and not names.isdisjoint(map(str, named))


def _span_of(instruction: dis.Instruction) -> _Span | None:
    first_line, last_line, start, end = instruction.positions or (None,) * 4
    if first_line is None or last_line is None or start is None or end is None:
        return None
    return (first_line, start), (last_line, end)


def _holds(outer: _Span, inner: _Span) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]
