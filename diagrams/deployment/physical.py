"""Telling when a part of the physical system is about to be built into a controller."""

from collections.abc import Collection, Iterable, Iterator

from ..wiring.network import Network, label, owner_of
from ..wiring.parts import is_observer, is_plant, loops_of


class Sides:
    """A network's blocks, by which side of the cut they are on. `controls` are those that give u."""

    def __init__(
        self, network: Network, controls: list[str], physical: list[str], commands: list[str]
    ) -> None:
        self._network, self._controls, self._physical, self._commands = network, controls, physical, commands
        self._outside = {*physical, *commands}
        self.kept = network.upstream(controls, stop_at=self._outside)

    def doubts(self, firmware: Collection[str]) -> Iterator[str]:
        """Yield a message for each of the controller's blocks that may be physical, and isn't `firmware`."""
        plants = [parts.plant for parts in loops_of(self._network)]
        for name in self.kept:
            if name not in firmware and self._may_be_physical(name, plants):
                yield (
                    f"{label(name, self._network.blocks[name])} may be a part of the physical system, which "
                    f"doesn't belong in the controller. If it is, pass plant={[*self._physical, name]}, "
                    f"and its output is measured too. If the controller is to compute it, pass "
                    f"keep={[*firmware, name]}"
                )

    def _may_be_physical(self, name: str, plants: list[str]) -> bool:
        """A model of an actuator, or of a sensor of the innermost loop, is the controller's."""
        block = self._network.blocks[name]
        if not block.initial_state() or is_observer(block):
            return False
        behind = self._behind(name, self._outside)
        watches = self._only_watches(behind, self._physical)
        if name in plants and not watches:
            return True
        if is_plant(block):
            return watches or name in behind
        if block.departure:  # it says that it models an imperfection, as a delay does
            return False
        if inner_commands := self._givers_of_commands():
            driven = self._behind(name, {*self._outside, *self._controls})
            in_outer_loop = name in self._network.upstream(inner_commands, stop_at=self._outside)
            return in_outer_loop and self._only_watches(driven, [*self._physical, *self._controls])
        # With no kinds to go by, a cascade shows in that the plant is also fed back past this block.
        past_it = self._network.upstream(self._controls, stop_at={*self._outside, name})
        return watches and not block.feedthrough and not self._feeders(past_it).isdisjoint(self._physical)

    def _only_watches(self, behind: set[str], watched: list[str]) -> bool:
        return not behind.isdisjoint(watched) and behind.isdisjoint(self._commands)

    def _behind(self, name: str, ends: set[str]) -> set[str]:
        """All that feeds a block, as far back as these ends."""
        return self._feeders([name, *self._network.upstream(self._feeders([name]), stop_at=ends)])

    def _feeders(self, names: Iterable[str]) -> set[str]:
        return {owner_of(source) for name in names for source in self._network.sources[name].values()}

    def _givers_of_commands(self) -> list[str]:
        return [owner_of(signal) for signal in self._network.commands_into(self.kept)]
