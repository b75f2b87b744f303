"""Finding whether a control spends its time at a limit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hotloop.blocks import Kind
from hotloop.blocks.core.declarations import has_limits, without_limits
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.symbolic import Array

from ..results import Finding
from .watched import Watched, element_name, jumps_of, percent

_MOSTLY = 0.4  # A control is saturated if it is at a limit for this share of the last half of the run.
_ADVICE = (
    "Raise the limit, or ask for less: a smaller or slower command, or a lower bandwidth. No tuning makes up "
    "for a control that isn't there."
)


class Stops(NamedTuple):
    """For each step and element of a signal, whether it is at a limit."""

    level: Array  # +1 at the upper limit, −1 at the lower, and otherwise 0
    rate: Array  # True at a rate limit


def saturation_findings(watched: Watched) -> Iterator[Finding]:
    """Yield a finding for each signal in a feedback loop that has limits."""
    network = watched.network
    for name in watched.fed_back_blocks:
        block = network.blocks[name]
        for port in block.outputs:
            signal = f"{name}.{port}"
            if network.signals[signal].kind is Kind.SHORTFALL:
                continue
            if signal not in watched.result and has_limits(block):
                detail = f"Whether {name} reaches its limits isn't known."
                yield Finding("unknown", None, None, detail, f"Record {signal}.")
            elif signal in watched.result and (stops := stops_of(watched, name, signal)) is not None:
                yield _finding(watched, signal, stops)


def stops_of(watched: Watched, name: str, signal: str) -> Stops | None:
    """Return when a recorded output of the block `name` is at a limit, or None if it shows no limits.

    A block declares its limits in `small_signal_attributes`. Any other block has limits if its output is
    exactly its input, clipped.
    """
    block, values = watched.network.blocks[name], watched.values(signal)
    inputs = [watched.values(each) for each in watched.recorded(watched.network.sources[name].values())]
    asked = inputs[0] if len(inputs) == 1 and inputs[0].shape == values.shape else None
    at_level, at_rate = np.zeros((2, *values.shape), bool)
    if has_limits(block):
        every = placement_of(block).every
        moves = np.abs(np.diff(values[::every], axis=0, prepend=values[:1])).repeat(every, axis=0)
        for attribute, unlimited in without_limits(block).items():
            limit = np.ravel(getattr(block, attribute))
            if np.isinf(unlimited).all() and limit.size in (1, values.shape[1]):
                at_level |= (values == limit) | ((values == -limit) & (values == values.min(axis=0)))
                at_rate |= np.isclose(moves[: len(values)], limit * block.dt, rtol=1e-6, atol=0) & (limit > 0)
        # A one-sided control may rest at a limit of zero, while nothing more is asked of it.
        if asked is None:
            at_level &= values != 0
        else:
            at_level &= (values != 0) | (np.abs(asked) > 0.02 * np.abs(asked).max(axis=0))
    elif asked is not None and _is_clipped(asked, values):
        at_level = values != asked
    else:
        return None
    middle = values.min(axis=0) / 2 + values.max(axis=0) / 2
    return Stops(at_level * np.where(values > middle, 1.0, -1.0), at_rate)


def _is_clipped(asked: Array, given: Array) -> bool:
    clipped = np.clip(asked, given.min(axis=0), given.max(axis=0))
    return bool(np.array_equal(clipped, given) and (asked != given).any() and np.ptp(asked) > 0)


def _finding(watched: Watched, signal: str, stops: Stops) -> Finding:
    """Return the finding for the element of a signal that is most often at a limit."""
    limited = (stops.level != 0) | (stops.rate != 0)
    rows = len(limited)
    late = limited[rows // 2 :].mean(axis=0)
    # A control is stuck if it stays at a limit through the last fifth, long after the command's last step.
    forcing = watched.forcing(signal)
    last_jump = 0 if forcing is None else jumps_of(forcing).max(initial=0)
    is_stuck = limited[-max(rows // 5, 1) :].all(axis=0) & (last_jump < 0.7 * rows)
    column = int(np.argmax(late + is_stuck + 1e-3 * limited.mean(axis=0)))
    name, share = element_name(signal, column, limited), float(late[column])
    what = "rate limit" if stops.rate[:, column].sum() > np.abs(stops.level[:, column]).sum() else "limit"
    if share >= _MOSTLY or is_stuck[column]:
        detail = f"{name} is saturated: it is at its {what} for {percent(share)} of the last half of the run."
        return Finding("problem", signal, share, detail, _ADVICE)
    if not limited.any():
        return Finding("ok", signal, share, f"{signal} stays within its limits.")
    detail = f"{name} is at its {what} for {percent(limited[:, column].mean())} of the run, and recovers."
    return Finding("ok", signal, share, detail)
