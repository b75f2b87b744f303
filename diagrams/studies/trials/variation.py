"""Trials: one network, with other values of some arguments in each trial.

A varied block is rebuilt through its constructor, so it checks its arguments as it would for a user. It must
fit the wires and the evaluation order of the original. An error in a trial is reported with the key and the
trial that caused it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hotloop.blocks import Block
from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.array_like import ArrayLike

from ...network import (
    Evaluator,
    Network,
    Path,
    check_again,
    copies_of,
    feeds_stock_block,
    parse_key,
    value_at,
)

MAX_TRIALS = 10**7
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Argument:
    """One argument's values, and which of them each trial takes."""

    key: str
    block: str
    path: Path
    values: NDArray[Any]
    index: Indices | None = None  # None: trial i takes value i
    source: str = "vary"

    def position(self, trial: int) -> int:
        """Return the index of the value that a trial takes."""
        return trial if self.index is None else int(self.index[trial])

    def at(self, trial: int) -> Any:
        """Return a trial's value as a user would have passed it: a Python number or an array."""
        value = self.values[self.position(trial)]
        return value if value.ndim else value.item()

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return an array that holds, for each trial, the row of `values` that the trial uses.

        `values` must have one row for each entry of `self.values`.
        """
        return values if self.index is None else values[self.index]

    def name(self, position: int) -> str:
        """Return the name of one value in error messages, such as "vary['plant.A'], trial 3"."""
        return f"{self.source}[{self.key!r}], {'trial' if self.source == 'vary' else 'value'} {position}"


def parse_arguments(network: Network, given: Mapping[str, ArrayLike] | None, source: str) -> list[Argument]:
    """Check `vary` or a grid, and return an `Argument` for each entry. `source` is its name in messages."""
    if not isinstance(given, Mapping | None):
        raise TypeError(
            f"{source} must be a dict such as {{'plant.A': values}}, found {type(given).__name__}"
        )
    arguments = []
    for key, values in (given or {}).items():
        try:
            array = np.asarray(values)
        except ValueError:
            shapes = [np.asarray(each, object).shape for each in values]  # type: ignore[union-attr]
            odd = next((i for i, shape in enumerate(shapes) if shape != shapes[0]), 0)
            raise ValueError(
                f"{source}[{key!r}] must have values of one shape, but value {odd} differs"
            ) from None
        if array.dtype.kind in "iuf":
            array = array.astype(float if array.dtype.kind == "f" else np.int64, copy=False)
        argument = Argument(key, *parse_key(network.blocks, key), array, source=source)
        if array.dtype.kind not in "iuf" or not array.ndim or not array.size:
            found = f"shape {array.shape}" if array.dtype.kind in "iuf" else f"{array.dtype} values"
            raise ValueError(f"{source}[{key!r}] must hold real values along its first axis, found {found}")
        if not np.isfinite(array).all():
            where = tuple(np.argwhere(~np.isfinite(array))[0])
            raise ValueError(f"{argument.name(where[0])}: values must be finite, found {array[where]}")
        arguments.append(argument)
    return arguments


def with_copied_arguments(network: Network, arguments: list[Argument]) -> list[Argument]:
    """Return the arguments, plus the copies of them that supervisors hold, so that both vary together.

    A copy that is among the arguments already keeps its own values.
    """
    given = {(each.block, each.path) for each in arguments}
    copies = [
        replace(each, key=".".join([supervisor, *path]), block=supervisor, path=path)
        for each in arguments
        if each.block in network.blocks
        for supervisor, path in copies_of(network, each.block, each.path)
        if (supervisor, path) not in given
    ]
    return arguments + copies


def trial_count(arguments: list[Argument], trials: int | None) -> int:
    """Return the number of trials, by default 1. Raise if `vary` and `trials` disagree on it."""
    counts = {f"vary[{each.key!r}]": len(each.values) for each in arguments}
    if trials is not None:
        counts["trials"] = trials
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{count} in {name}" for name, count in counts.items())
        raise ValueError(f"the first axis of each array in vary counts the trials, but there are {found}")
    return whole(next(iter(counts.values()), 1), "the number of trials", 1, MAX_TRIALS)


def distinct(codes: list[Indices]) -> tuple[Indices, Indices]:
    """Group the trials that agree in all `codes`. Return each group's first trial, and each trial's group.

    Each array in `codes` has a non-negative integer for each trial.
    """
    combined = np.zeros_like(codes[0])
    for code in codes:
        _, firsts, combined = np.unique(
            combined * (code.max() + 1) + code, return_index=True, return_inverse=True
        )
    return firsts, combined


@dataclass(frozen=True)
class Trials:
    """A network, the arguments that vary in it, and each trial's number, which picks the trial's noise."""

    network: Network
    arguments: list[Argument]
    numbers: Indices

    def __post_init__(self) -> None:
        for outer, part in permutations(self.arguments, 2):
            if part.key.startswith(f"{outer.key}.") and part.block == outer.block:
                raise ValueError(
                    f"{part.key!r} is a part of {outer.key!r}, so only one of them can be varied"
                )

    def __len__(self) -> int:
        return len(self.numbers)

    def by_block(self) -> dict[str, list[Argument]]:
        """Return the varied arguments, grouped by the name of their block."""
        return {a.block: [b for b in self.arguments if b.block == a.block] for a in self.arguments}

    def distinct(self, arguments: list[Argument]) -> tuple[Indices, Indices]:
        """Group the trials by `arguments`. Return each group's first trial, and each trial's group."""
        codes = (np.unique(each.values, axis=0, return_inverse=True)[1].ravel() for each in arguments)
        return distinct([each.spread(code) for each, code in zip(arguments, codes, strict=True)])

    def built(self, name: str, changes: Mapping[Path, Any]) -> Block:
        """Return a block rebuilt with some arguments changed. Raise if it no longer fits its wires."""
        return self.network.with_values(name, changes).blocks[name]

    def block_of(self, name: str, trial: int, others: Mapping[Path, Any] = {}) -> Block:
        """Return the named block as it is in one trial. The values in `others` replace the trial's own."""
        arguments = [each for each in self.arguments if each.block == name and each.path not in others]
        try:
            return self.built(name, {each.path: each.at(trial) for each in arguments} | dict(others))
        except Exception as error:
            raise self._blamed(error, arguments, trial) from error

    def network_of(self, trial: int) -> Network:
        """Return one trial's network, with numbers and no symbols in its blocks."""
        varied = {name: self.block_of(name, trial) for name in self.by_block()}
        network = self.network.with_blocks(varied)
        if not feeds_stock_block(network, varied):
            return network
        try:
            # A stock block may depend on a signal's type: 0 and 0.0 differ to a Switch.
            return check_again(network)
        except Exception as error:
            raise self._blamed(error, self.arguments, trial) from error

    def check(self, trial: int, steps: int) -> None:
        """Evaluate step 0 of a trial, and raise for a fault that only shows in the whole loop.

        Examples are a signal of the wrong shape, and a block whose data ends before `steps`.
        """
        network = self.network_of(trial)
        try:
            network.checked_steps(steps, steps)
            evaluator = Evaluator(network.copy())
            with np.errstate(all="ignore"):
                signals, _ = evaluator.step(evaluator.initial, 0)
            for name, value in signals.items():
                if value.shape != network.shape(name):
                    raise ValueError(f"{name} is wired with shape {network.shape(name)}, found {value.shape}")
        except Exception as error:
            raise self._blamed(error, self.arguments, trial) from error

    def _blamed(self, error: Exception, arguments: list[Argument], trial: int) -> ValueError:
        """Return a ValueError that says which varied values caused an error, with a hint on wrong shapes."""
        what = str(error) if isinstance(error, TypeError | ValueError) else f"{type(error).__name__}: {error}"
        for each in arguments:
            own = np.shape(value_at(self.network.blocks[each.block], each.path))
            if own and math.prod(own) != each.values[0].size:
                what += ". The first axis counts the values, so expected the shape "
                what += f"(values, {', '.join(map(str, own))}) for {each.key!r}, found {each.values.shape}"
        return ValueError(f"{' and '.join(each.name(each.position(trial)) for each in arguments)}: {what}")
