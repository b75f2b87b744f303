"""Checking the arguments that every study takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.noise import checked_seed

from ...network import Network, unchecked_override, with_copies
from ...results import Conditions
from ...simulation import checked_engine
from ...support.workers import Workers
from ...wiring import MAX_STEPS, Diagram, network_of, snapshot, steps_of, with_options_on
from .beliefs import warn_of_varied_beliefs
from .variation import Argument, parse_arguments, trial_count, with_copied_arguments


@dataclass(frozen=True)
class Setup:
    """A study's checked arguments."""

    network: Network
    varied: list[Argument]
    conditions: Conditions
    seed: int
    workers: Workers
    engine: str

    @classmethod
    def of(
        cls,
        who: str,
        diagram: Diagram,
        steps: int | None,
        vary: Mapping[str, ArrayLike] | None,
        trials: int | None,
        seed: int,
        engine: str,
        executor: Any,
        threads: int | None,
        points: Mapping[str, Any] | None = None,
    ) -> "Setup":
        """Check a study's arguments, and return its setup.

        `who` is the study's name in error messages. `points` is its grid or its ranges, if it has any. A
        varied delay or lag that the controller also reads brings a warning.
        """
        diagram = with_options_on(diagram, vary, points)
        network = network_of(diagram)
        network = network.without(network.sinks())
        # A supervisor's copies are saved with the study too, so that any of its trials can be made again.
        varied = with_copied_arguments(network, parse_arguments(network, vary, "vary"))
        steps, seed = whole(steps_of(diagram, steps, who), "steps", 0, MAX_STEPS), checked_seed(seed)
        ranging = points if isinstance(points, Mapping) else ()
        warn_of_varied_beliefs(network, [*(each.key for each in varied), *ranging])
        values = {each.key: each.values.copy() for each in varied}
        conditions = Conditions(steps, seed, trial_count(varied, trials), values, snapshot(diagram))
        return cls(network, varied, conditions, seed, Workers(threads, executor), checked_engine(engine))

    def require_data(self, also_varying: Iterable[str] = ()) -> None:
        """Raise if a block's data ends before the run does. Varied blocks are checked later, by trial."""
        varying = [*also_varying, *(each.block for each in self.varied)]
        self.network.without(varying).checked_steps(self.conditions.steps, MAX_STEPS)

    def ranging_over(self, keys: Mapping[str, str], source: str) -> "Setup":
        """Return a copy of the setup in which the blocks of `keys` accept gains that no proof covers.

        `keys` maps each "block.argument" that the points set to its block's name. `source` is "grid" or
        "ranges", for messages.
        """
        if both := set(keys) & set(self.conditions.vary):
            raise ValueError(f"{min(both)!r} is in both {source} and vary")
        self.require_data(keys.values())
        network = self.network
        for name in dict.fromkeys(keys.values()):
            if changes := unchecked_override(network.blocks[name]):
                network = network.with_values(name, changes)
        return replace(self, network=network)


def diagram_at(
    conditions: Conditions, loop: Diagram | None, trial: int | None, point: Mapping[str, Any], any_gains: bool
) -> Diagram:
    """Return the loop as a study ran it at one point of a grid or a search.

    The arguments are those of `Conditions.diagram`. A supervisor holds copies of some arguments of other
    blocks, and those copies are changed too.
    """
    diagram = conditions.diagram(loop, trial, point, any_gains)
    values = with_copies(network_of(diagram), point)
    return diagram if len(values) == len(point) else conditions.diagram(loop, trial, values, any_gains)
