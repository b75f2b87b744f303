"""The compiler's errors, raised so that an `except` in the user's code can't hide them.

When traced code does something that symbols don't support, the tracer raises `Untraceable`. This is called a
refusal. If the user's code caught it and took a fallback path, the trace would record arithmetic that never
runs on numbers. So each refusal also adds itself to a list when it is created. The context manager
`catch_refusals` reads that list afterwards, and raises a `TraceError` that quotes the user's line.
"""

import linecache
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from ..support.users_code import is_users_frame, package_of_frame

# The modules that start a trace. The search for the user's line stops at their frames.
_TRACING_DRIVERS = (
    "hotloop.diagrams.compiler.tracing.trace_block",
    "hotloop.diagrams.compiler.tracing.trace_network",
    "hotloop.diagrams.studies",
)
_raised: ContextVar[list[BaseException] | None] = ContextVar("refusals", default=None)


class TraceError(TypeError):
    """A block that can't be compiled. It still runs on bdsim."""


class Mismatch(TraceError):
    """The trace and the block give different results from the same state."""


class TooLarge(TraceError, ValueError):
    """A step has more operations than is worth compiling."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        _remember(self)


class Untraceable(BaseException):
    """Traced code did something that symbols don't support. The message says what to write instead.

    It derives from BaseException, so `except Exception` lets it pass. If a broader handler catches it,
    `catch_refusals` still reports it.
    """

    def __init__(self, advice: str) -> None:
        super().__init__(advice)
        self.line = current_line()
        _remember(self)


class PlainArray(Untraceable):
    """A symbol was used where a number is needed, such as an index or an element of a float array.

    Tracing may succeed on another attempt, in which that array can hold symbols.
    """


def _remember(refusal: BaseException) -> None:
    """Add a refusal to the list of the enclosing `catch_refusals`, if there is one."""
    if (raised := _raised.get()) is not None:
        raised.append(refusal)


@contextmanager
def catch_refusals(advice: str | None = None) -> Iterator[None]:
    """Raise a TraceError if the enclosed code fails on symbols, even if it catches the exception itself.

    Only the first failure is reported. If no line of the user's is at fault, `advice` replaces its message.
    """
    raised: list[BaseException] = []
    token = _raised.set(raised)
    try:
        try:
            yield
        except (Exception, Untraceable) as error:
            raised.append(error)
    finally:
        _raised.reset(token)
    if not raised:
        return
    first = raised[0]
    if isinstance(first, TraceError):
        raise first
    if isinstance(first, Untraceable):
        line, reason = first.line, str(first)
    else:
        line = _users_line(reversed(list(traceback.walk_tb(first.__traceback__))))
        reason = (
            f"on symbols it raised {type(first).__name__}: {first}. Write it with arithmetic, @, np.where "
            "and NumPy's elementary functions"
        )
    raise TraceError(explanation(line, reason if line else advice or reason)) from first


@contextmanager
def as_trace_errors() -> Iterator[None]:
    """Convert an escaping `Untraceable` to a TraceError, and let all other exceptions pass.

    This is for code outside a block's equations, such as a property, that may meet the symbols of a study.
    """
    try:
        yield
    except Untraceable as refusal:
        raise TraceError(explanation(refusal.line, str(refusal))) from refusal


def explanation(line: str | None, advice: str) -> str:
    """Return the message for code that can't be compiled. `line` is from `quoted_line`, or None."""
    return f"can't compile {line}\n{advice}" if line else f"can't be compiled: {advice}"


def quoted_line(file: str, number: int) -> str:
    """Return a file name and a line number, followed by the source of that line."""
    return f"{file}, line {number}:\n    {linecache.getline(file, number).strip()}"


def current_line() -> str | None:
    """Return the user's line that is being traced, quoted for a message, or None if there is none."""
    return _users_line(traceback.walk_stack(sys._getframe()))


def is_asked_by_user() -> bool:
    """Return True if `is_users_frame` holds for the frame that called this function's caller.

    Frames of the `abc` module are skipped, because `isinstance` goes through it for an abstract class.
    """
    for frame, _ in traceback.walk_stack(sys._getframe(2)):
        if package_of_frame(frame) != "abc":
            return is_users_frame(frame)
    return True


def _users_line(innermost_first: Iterable[tuple[FrameType, int]]) -> str | None:
    """Return the innermost line of the user's traced code, quoted for a message, or None."""
    for frame, number in innermost_first:
        if frame.f_globals.get("__name__", "").startswith(_TRACING_DRIVERS):
            break  # The outer frames belong to the program that started the run, which isn't at fault.
        if is_users_frame(frame):
            return quoted_line(frame.f_code.co_filename, number)
    return None
