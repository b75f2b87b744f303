"""Decide whether the text of a symbol is only printed, or might affect a result.

A symbol has no digits to format. A placeholder is harmless in `print(f"{x}")`, but would give a wrong trace
in `float(f"{x:.2f}")`. So formatting is allowed only within the arguments of `print`, a logger or a warning,
or for a local variable that is used nowhere else.

The test reads the source positions in the caller's bytecode, since code typed at a prompt has no source.
"""

import dis
import sys
import traceback
from types import FrameType

from ...support.users_code import is_users_frame, package_of_frame

_PRINTING_FUNCTIONS = {"print", "debug", "info", "warning", "warn"}
_Span = tuple[tuple[int, int], tuple[int, int]]  # from one line and column to another


def text_is_only_shown() -> bool:
    """Return True if the text being formatted goes only to `print`, a logger or a warning."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if package_of_frame(frame) == "logging":
            return True
        if is_users_frame(frame):
            return _is_shown(frame)
    return False


def _is_shown(frame: FrameType) -> bool:
    """Return True if the frame's current expression is used only within calls of `_PRINTING_FUNCTIONS`."""
    code = [(each, span) for each in dis.get_instructions(frame.f_code) if (span := _span_of(each))]
    if not code:
        return False
    starts = {
        span[0]
        for each, span in code
        if each.opname.startswith("LOAD") and _refers_to(each, _PRINTING_FUNCTIONS)
    }
    calls = [span for each, span in code if each.opname.startswith("CALL") and span[0] in starts]
    here = [span for each, span in code if each.offset <= frame.f_lasti][-1]
    if any(_contains(call, here) for call in calls):
        return True
    # The text may first be stored in a local variable. Then every use of that must be within such a call.
    end = max(index for index, (_, span) in enumerate(code) if _contains(span, here))
    if end + 1 == len(code):
        return False
    store = code[end + 1][0]
    if store.opname != "STORE_FAST":
        return False
    uses = [span for each, span in code if "LOAD_FAST" in each.opname and _refers_to(each, {store.argval})]
    return all(any(_contains(call, use) for call in calls) for use in uses)


def _refers_to(instruction: dis.Instruction, names: set[str]) -> bool:
    """Return True if the instruction refers to a variable or an attribute with one of these names."""
    named = instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval]
    return "CONST" not in instruction.opname and not names.isdisjoint(map(str, named))


def _span_of(instruction: dis.Instruction) -> _Span | None:
    """Return the part of the source that an instruction comes from, or None if that is unknown."""
    first_line, last_line, start, end = instruction.positions or (None,) * 4
    if first_line is None or last_line is None or start is None or end is None:
        return None
    return (first_line, start), (last_line, end)


def _contains(outer: _Span, inner: _Span) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]
