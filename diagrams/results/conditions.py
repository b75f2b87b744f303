"""What a study was run with, from which any of its trials can be made again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from hotloop.blocks import Port
from hotloop.blocks.core.arguments import whole

from ..wiring.diagram import Diagram
from ..wiring.nesting import Contents
from ..wiring.variants import snapshot, variant


@dataclass(frozen=True, eq=False)
class Conditions:
    """The loop is kept in memory only, since a saved file holds no code."""

    steps: int
    seed: int | None  # None in a study that was saved without it
    trials: int
    vary: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    loop: Contents | None = None

    def diagram(
        self, loop: Diagram | None, trial: int | None, point: Mapping[str, Any] = {}, any_gains: bool = False
    ) -> Diagram:
        """The loop with the values of a trial, if one is named, and of a point of a grid or a search."""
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
        """The loop's signals, if the loop is at hand."""
        return {} if self.loop is None else variant(self.loop, {}).signals

    def header(self) -> dict[str, Any]:
        """What a file's header says of them."""
        return {"steps": self.steps, "seed": self.seed, "trials": self.trials, "vary": list(self.vary)}

    def arrays(self) -> dict[str, NDArray[Any]]:
        """What a file holds of them."""
        return {f"vary {key}": values for key, values in self.vary.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        # A loop may hold a lambda, which pickle refuses.
        return Conditions, (self.steps, self.seed, self.trials, dict(self.vary))


UNKNOWN = Conditions(0, None, 0)


class Repeatable:
    """The outcome of a study, which remembers how it came about."""

    _conditions: Conditions = UNKNOWN

    @property
    def seed(self) -> int | None:
        """What picked the noise. None if the study was saved without it."""
        return self._conditions.seed

    @property
    def vary(self) -> dict[str, NDArray[Any]]:
        """What differed between the trials, by "block.argument"."""
        return dict(self._conditions.vary)
