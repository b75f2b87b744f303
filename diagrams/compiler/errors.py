"""How the compiler says no, in a way that no `except` in a user's code can hide."""

import linecache
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

NOT_THE_USERS = ("numpy", "scipy", "bdsim", "spatialmath", "hotloop", "contextlib", "functools", "copy")
_raised: ContextVar[list[BaseException] | None] = ContextVar("refusals", default=None)


class TraceError(TypeError):
    """A block that can't be compiled. It still runs on bdsim."""


class Mismatch(TraceError):
    """A trace that doesn't give what the block gives."""


class TooLarge(TraceError, ValueError):
    """A step has more operations than is worth compiling."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        _remember(self)


class Untraceable(BaseException):
    """Code that the tracer doesn't model. Its text says what to write instead.

    It is no Exception, so that it passes most handlers. `refusing` sees to the others.
    """

    def __init__(self, advice: str) -> None:
        super().__init__(advice)
        self.line = current_line()
        _remember(self)


class PlainArray(Untraceable):
    """A symbol as an index or element of an array of numbers, which an array of symbols may mend."""


def _remember(refusal: BaseException) -> None:
    if (raised := _raised.get()) is not None:
        raised.append(refusal)


@contextmanager
def refusing(advice: str = "") -> Iterator[None]:
    """Run code on symbols. Any failure comes out as a TraceError, and so does a refusal that it caught.

    `advice` takes the place of the refusal's own where no line of the user's is at fault.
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
    """For where a block's other code, such as a property, may meet the symbols of a study."""
    try:
        yield
    except Untraceable as refusal:
        raise TraceError(explanation(refusal.line, str(refusal))) from refusal


def explanation(line: str, advice: str) -> str:
    """A refusal as the user reads it."""
    return f"can't compile {line}\n{advice}" if line else f"can't be compiled: {advice}"


def quoted_line(file: str, number: int) -> str:
    """A place in the source, and what stands there."""
    return f"{file}, line {number}:\n    {linecache.getline(file, number).strip()}"


def current_line() -> str:
    """The user's line that is being traced, if any is."""
    return _users_line(traceback.walk_stack(sys._getframe()))


def is_asked_by_user() -> bool:
    """Whether the function that calls this one was itself called by the user's code."""
    packages = (
        frame.f_globals.get("__name__", "").partition(".")[0]
        for frame, _ in traceback.walk_stack(sys._getframe(2))
    )
    return next((each for each in packages if each != "abc"), "") not in NOT_THE_USERS


def _users_line(innermost_first: Iterable[tuple[FrameType, int]]) -> str:
    for frame, number in innermost_first:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(
            (
                "hotloop.diagrams.compiler.tracing.trace_block",
                "hotloop.diagrams.compiler.tracing.trace_network",
                "hotloop.diagrams.studies",
            )
        ):
            break  # further out is only the program that asked for the run
        if module.partition(".")[0] not in NOT_THE_USERS:
            return quoted_line(frame.f_code.co_filename, number)
    return ""
