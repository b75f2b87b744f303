"""The signals behind `IAE`, `Overshoot`, `RiseTime` and `Effort`, which watch a loop follow its command.

Each is the output of a `Watch`, whose equation is one function. A study adds the watch to the network, and a
`Result` steps the same function over its recorded signals. The name of such a signal is the watch's kind,
followed by the signals that it watches if the user chose them: "overshoot(plant.y, command.r)".

A *step* is a move of one channel of the command from one level of rest to another, at once or along a ramp.
A command that starts away from the output counts as a step from there.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.timing import reached

from .tracking import Tracking, required_tracking

OUTPUT_ERROR = "output error"
NEVER = 1e100  # stands for an infinite rise time, since a signal that isn't finite would end the run
_ROUNDING = 1e-9  # A smaller relative change of the command is no move.

States = dict[str, Any]


class _Progress(NamedTuple):
    """How far each channel has come in the command's latest step."""

    share: Any  # 0 at the old level and 1 at the new one; 0 while there is no step
    is_step: Any  # True once the command rests at a new level
    is_moving: Any
    states: States


def _progress(states: States, k: Any, y: Array, r: Array) -> _Progress:
    before = np.where(k == 0, y, states["command"])
    is_moving = np.abs(r - before) > _ROUNDING * np.abs(r)
    origin = np.where((k == 0) | (is_moving & (states["moving"] == 0)), before, states["origin"])
    is_step = ~is_moving & (np.abs(r - origin) > _ROUNDING * np.abs(r))
    share = np.where(is_step, (y - origin) / np.where(is_step, r - origin, 1.0), 0.0)
    return _Progress(share, is_step, is_moving, {"command": r, "origin": origin, "moving": _flag(is_moving)})


def _flag(condition: Any) -> Any:
    return np.where(condition, 1.0, 0.0)


def _output_error(states: States, k: Any, counts: Any, y: Array, r: Array) -> tuple[Any, States]:
    """Return y − r."""
    return y - r, {}


def _absolute_error(states: States, k: Any, counts: Any, y: Array, r: Array) -> tuple[Any, States]:
    """Return the sum of |y − r| over the channels."""
    return np.abs(y - r).sum(), {}


def _control_change(states: States, k: Any, counts: Any, y: Array, r: Array) -> tuple[Any, States]:
    """Return the sum over the channels of the change in y, which here is the control, since the last step."""
    return np.where(k == 0, 0.0, np.abs(y - states["last"]).sum()), {"last": y}


def _overshoot(states: States, k: Any, counts: Any, y: Array, r: Array) -> tuple[Any, States]:
    """Return how far the output is past the command, in per cent of the step, in the worst channel."""
    now = _progress(states, k, y, r)
    # An output that is still beyond the new level from an earlier step hasn't overshot it.
    was_short = now.is_step & ((states["short"] > 0) | (now.share <= 1))
    past = np.where(was_short, np.maximum(now.share - 1, 0.0), 0.0)
    return 100 * past.max(), now.states | {"short": _flag(was_short)}


def _rise_time(states: States, k: Any, counts: Any, y: Array, r: Array) -> tuple[Any, States]:
    """Return the longest rise so far in samples, from the first at 10 % to the first at 90 %, both counted.

    It is `NEVER` for good once the command moves on before the output has reached 90 %. It is `NEVER` for the
    moment while a rise has taken longer than any before it, so a step just before the run's end does no harm.
    """
    now = _progress(states, k, y, r)
    is_due = now.is_step & (states["arrived"] == 0)
    arrives = is_due & (now.share >= 0.9)
    is_pending = is_due & ~arrives
    age = np.where(is_due, states["age"] + 1, 0.0)
    rising = np.where(is_due & ((states["rising"] > 0) | (now.share >= 0.1)), states["rising"] + 1, 0.0)
    abandoned = now.is_moving & (states["pending"] > 0)
    ended = np.where(abandoned, NEVER, np.where(arrives, rising, 0.0))
    worst = np.where(counts, np.maximum(states["worst"], ended), 0.0)
    oldest = np.where(arrives, np.maximum(states["oldest"], age), states["oldest"])
    following = {"age": age, "rising": rising, "worst": worst, "oldest": oldest}
    following |= {"arrived": _flag(now.is_step & ~is_pending), "pending": _flag(is_pending)}
    return np.where(is_pending & (age > oldest), NEVER, worst).max(), now.states | following


_OF_STEPS = ("command", "origin", "moving")
# Each kind of watch, with its equation and the names of its states.
_KINDS: dict[str, tuple[Callable[..., tuple[Any, States]], tuple[str, ...]]] = {
    OUTPUT_ERROR: (_output_error, ()),
    "absolute error": (_absolute_error, ()),
    "control change": (_control_change, ("last",)),
    "overshoot": (_overshoot, (*_OF_STEPS, "short")),
    "rise time": (_rise_time, (*_OF_STEPS, "age", "rising", "worst", "oldest", "arrived", "pending")),
}
_NAME = re.compile(rf"({'|'.join(_KINDS)})(?: from (\S+) s)?(?:\((.+)\))?")


class Watch(Block):
    """Watches the output C u + offset follow the command r. It feeds nothing in the loop.

    `since` is the time in seconds from which a rise counts.
    """

    inputs, outputs = {"u": Port(), "r": Port()}, {"y": Port()}

    def __init__(self, kind: str, C: Array, offset: Array, since: float) -> None:
        self.watched, self.C, self.offset, self.since = kind, C, offset, since

    @property
    def size(self) -> int:
        """The number of elements of the output."""
        return len(self.C) if self.watched == OUTPUT_ERROR else 1

    def initial_state(self) -> dict[str, Array]:
        names = _KINDS[self.watched][1]
        return {"memory": np.zeros((len(names), len(self.C)))} if names else {}

    def output_equation(self, k: int, u: Array, r: Array, memory: Array | None = None) -> Any:
        return self._step(k, self.dt, u, r, memory)[0]

    def state_equation(self, k: int, u: Array, r: Array, memory: Array | None = None) -> Any:
        return self._step(k, self.dt, u, r, memory)[1]

    def over(self, u: Array, r: Array, dt: float) -> Array:
        """Return the watch's output at each step, given the recorded rows of its inputs."""
        rows, memory = np.empty((len(u), self.size)), self.initial_state().get("memory")
        with np.errstate(all="ignore"):
            for k in range(len(u)):
                rows[k], states = self._step(k, dt, u[k], r[k], memory)
                memory = states.get("memory")
        return rows

    def _step(self, k: Any, dt: float, u: Array, r: Array, memory: Array | None) -> tuple[Any, States]:
        equation, names = _KINDS[self.watched]
        states = {} if memory is None else {name: memory[row] for row, name in enumerate(names)}
        y = self.C @ u.ravel() + self.offset
        value, following = equation(states, k, reached(k * dt, self.since, dt), y, r)
        return value, {"memory": np.stack([following[name] for name in names])} if names else {}


def watch_name(kind: str, signals: tuple[str, ...] = (), start: float = 0.0) -> str:
    """Return the name of a watch's signal. Without `signals`, it watches the loop's own."""
    return kind + (f" from {start!r} s" if start else "") + (f"({', '.join(signals)})" if signals else "")


def is_watch(name: str) -> bool:
    """Return True for the name of a watch's signal."""
    return _NAME.fullmatch(name) is not None


def watch_for(
    name: str, tracking: Tracking | None, shape_of: Callable[[str], tuple[int, ...]]
) -> tuple[Watch, str, str]:
    """Return the watch that gives the named signal, and the names of the signals for its inputs u and r.

    `tracking` has the loop's own signals, and `shape_of` returns the shape of any signal.
    """
    match = _NAME.fullmatch(name)
    assert match is not None
    kind, start = match[1], float(match[2] or 0)
    if match[3]:
        signals = re.split(r", (?![\d\s,-]*\])", match[3])  # a comma within an index doesn't count
    elif kind == "control change":
        signals = [(tracking and tracking.control) or required_tracking(None).output]
    else:
        found = required_tracking(tracking)
        return Watch(kind, found.C, found.offset, start), found.output, found.command
    output, command = signals[0], signals[-1]
    shape = shape_of(output)
    if len(shape) != 1 or shape != shape_of(command):
        raise ValueError(
            f"the output and the command must be vectors of one size, found {shape_text(shape)} for {output} "
            f"and {shape_text(shape_of(command))} for {command}. Name one element, as in '{output}[0]'"
        )
    return Watch(kind, np.eye(shape[0]), np.zeros(shape), start), output, command
