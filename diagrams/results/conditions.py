"""The settings that a study ran with, from which the diagram of any of its trials can be rebuilt."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from hotloop.blocks import Port
from hotloop.blocks.core.arguments import whole

from ..wiring import Contents, Diagram, snapshot, variant
from .saving import SavedFile, checked_shape


@dataclass(frozen=True, eq=False)
class Conditions:
    """A study's steps, seed, number of trials and varied values, and a snapshot of its loop.

    The snapshot is kept in memory only. Files and pickles leave it out, because a loop may hold code.
    """

    steps: int
    seed: int | None  # None in a study that was saved without it
    trials: int
    vary: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    loop: Contents | None = None

    def diagram(
        self, loop: Diagram | None, trial: int | None, point: Mapping[str, Any] = {}, any_gains: bool = False
    ) -> Diagram:
        """Return a copy of the studied loop that has the values of `trial`, of `point`, or of both.

        `loop` replaces the snapshot, which a loaded study lacks. With `any_gains`, the changed tuners accept
        gains that no proof covers.
        """
        if self.seed is None:
            raise ValueError("this study was saved without what it varied, so its trials can't be made again")
        contents = self.loop if loop is None else snapshot(loop)
        if contents is None:
            raise ValueError("a saved study holds no blocks: call trial(..., loop=the_loop_that_was_studied)")
        values = dict(point)
        if trial is not None:
            trial = whole(trial, "the trial's number", 0, self.trials - 1)
            for key, each in self.vary.items():
                values[key] = each[trial] if each.ndim > 1 else each[trial].item()
        return variant(contents, values, any_gains)

    def ports(self) -> Mapping[str, Port]:
        """Return the port of each of the loop's signals, or an empty mapping if there is no snapshot."""
        return {} if self.loop is None else variant(self.loop, {}).signals

    def header(self) -> dict[str, Any]:
        """Return the entry for these conditions in a saved file's header."""
        return {"steps": self.steps, "seed": self.seed, "trials": self.trials, "vary": list(self.vary)}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the varied values, under the names that they have in a saved file."""
        return {f"vary {key}": values for key, values in self.vary.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        # A loop may hold a lambda, which pickle refuses.
        return Conditions, (self.steps, self.seed, self.trials, dict(self.vary))


UNKNOWN = Conditions(0, None, 0)


def read_conditions(file: SavedFile) -> Conditions:
    """Return the conditions that `header` and `arrays` wrote, or `UNKNOWN` if the file has none."""
    entry = file.header.get("conditions")
    if entry is None or entry["seed"] is None:
        return UNKNOWN
    vary = {key: file.further[f"vary {key}"] for key in entry["vary"]}
    for key, values in vary.items():
        checked_shape(key, values, (entry["trials"], *values.shape[1:]))
    return Conditions(int(entry["steps"]), int(entry["seed"]), int(entry["trials"]), vary)


class Repeatable:
    """The base class of a study's result, which keeps the conditions that the study ran with."""

    _conditions: Conditions = UNKNOWN

    @property
    def seed(self) -> int | None:
        """The seed of the noise, or None if the study was saved without it."""
        return self._conditions.seed

    @property
    def vary(self) -> dict[str, NDArray[Any]]:
        """The values that differed between the trials, by "block.argument"."""
        return dict(self._conditions.vary)


def conditions_of(study: Repeatable) -> Conditions:
    """Return the conditions that a study ran with."""
    return study._conditions
