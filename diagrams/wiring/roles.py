"""A loop's blocks by the roles that they declare, and the matrices that those make."""

from collections.abc import Collection, Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, FixedGains, Kind, Role, TunerBlock
from hotloop.blocks.core.declarations import nominal_of, role_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import with_integrals

from .network import Network, owner_of
from .parts import Parts, learning_blocks, loops_of
from .supervised import is_supervisor, leak_of
from .wires import ports_of_kind

_OPTIONAL = (Role.INTEGRAL, Role.SUPERVISOR)
REQUIRED: list[Role] = [role for role in Role if role not in (Role.COMMAND, *_OPTIONAL)]


class Dynamics(NamedTuple):
    """The plant as the tuner's loop has it: discrete, and with any integrals appended."""

    A: Array
    B: Array
    B_r: Array | None


class Roles:
    """The blocks that affect one loop's plant or estimates.

    `own` are that loop's blocks, where they can be told, and `foreign` those of any other adaptive loops.
    """

    def __init__(
        self,
        network: Network,
        parts: Parts | None = None,
        own: Collection[str] = (),
        foreign: Collection[str] = (),
    ) -> None:
        self.network, self.parts, self.foreign = network, parts, foreign
        ends = [s for s, port in network.signals.items() if port.kind in (Kind.STATE, Kind.PARAMETERS)]
        in_loop = (
            list(own) if foreign else [n for n, block in network.blocks.items() if role_of(block) in REQUIRED]
        )
        self.members = network.upstream(in_loop or [owner_of(signal) for signal in ends], stop_at=foreign)

        def narrowed(names: list[str]) -> list[str]:
            """Of two plants, say, the loop's own."""
            mine = [name for name in names if name in own]
            return mine if foreign or (mine and len(names) > 1) else names

        self.by_role = {
            role: narrowed([name for name in self.members if network.blocks[name].role is role])
            for role in (*REQUIRED, *_OPTIONAL)
        }
        self.tuners = narrowed([n for n in self.members if isinstance(network.blocks[n], TunerBlock)])
        self.supervisors = narrowed([n for n in self.members if is_supervisor(network.blocks[n])])

    @property
    def core(self) -> list[str]:
        """The blocks that have a role in the loop."""
        return [name for names in self.by_role.values() for name in names]

    @property
    def commands(self) -> set[str]:
        """The signals that the loop takes as its command. In a cascade, those of the outer loops aren't."""
        return self.network.commands_into(self.core) or self.network.commands_into(self.members)

    @property
    def fed_back_commands(self) -> list[str]:
        """Those that come from an outer loop around this one."""
        own = set(self.core)
        return [each for each in sorted(self.commands) if own & set(self.network.upstream([owner_of(each)]))]

    @property
    def dt(self) -> float:
        """The time between two of the loop's tracking errors."""
        return self.network.dt if self.parts is None else self.network.blocks[owner_of(self.parts.error)].dt

    def mixed_rates(self, names: Iterable[str]) -> str:
        """In words, two of the named blocks that run at different rates. Empty if none do."""
        by_rate = {self.network.blocks[name]._placed_every: name for name in names}
        if len(by_rate) < 2:
            return ""
        slow, fast = max(by_rate), min(by_rate)
        pace = "at every step" if fast == 1 else f"every {fast}"
        return f"{by_rate[slow]} runs every {slow} steps, but {by_rate[fast]} {pace}"

    def part(self, role: Role) -> Any:
        """The one block with a role, or None."""
        names = self.by_role[role]
        return self.network.blocks[names[0]] if len(names) == 1 else None

    @property
    def tuner(self) -> Any:
        """The one tuner, whatever its rule, or None."""
        return self.network.blocks[self.tuners[0]] if len(self.tuners) == 1 else None

    @property
    def supervisor(self) -> Any:
        """Return the one supervisor, or None."""
        return self.network.blocks[self.supervisors[0]] if len(self.supervisors) == 1 else None

    @property
    def is_supervised(self) -> bool:
        """Return True if a supervisor stands between the tuner and the controller."""
        return bool(self.supervisors)

    @property
    def leak(self) -> float:
        """Return the largest σ of the tuner's `SigmaModification`s, or 0."""
        return 0.0 if self.tuner is None else leak_of(self.tuner)

    @property
    def lacks_leak(self) -> bool:
        """Return True if the tuner adapts, and leaks clearly less than its supervisor needs."""
        if self.supervisor is None or self.tuner is None or isinstance(self.tuner, FixedGains):
            return False
        return bool(self.leak < 0.9 * self.supervisor.tuner_leak)

    def dynamics(self) -> Dynamics | None:
        """None unless the plant is the paper's, and steps when its reference model does."""
        plant, integral = nominal_of(self.part(Role.PLANT)), self.part(Role.INTEGRAL)
        if plant is None or self.mixed_rates(self.by_role[Role.PLANT] + self.by_role[Role.REFERENCE_MODEL]):
            return None
        if integral is None or integral.C.shape[1] != len(plant.A):
            return Dynamics(plant.A, plant.B, plant.B_r)
        return Dynamics(*with_integrals(plant.A, plant.B, plant.B_r, integral.C, integral.dt))

    def with_first_gains(self) -> Array | None:
        """A + B K_0: the linear part of the loop before it adapts. None if that can't be told."""
        dynamics, regressor = self.dynamics(), self.part(Role.REGRESSOR)
        if dynamics is None or self.tuner is None or regressor is None:
            return None
        n, m = dynamics.B.shape
        if regressor.shape_of("x") != (n,) or len(self.tuner.theta0) != m:
            return None
        return np.asarray(dynamics.A + dynamics.B @ self.tuner.theta0[:, :n])


def adaptive_loops(network: Network) -> dict[str, Roles]:
    """Each loop that has estimates, by the name of its subsystem, or else of its plant or tracking error."""
    found: dict[Parts, set[str]] = {}
    for parts in loops_of(network):
        learning = learning_blocks(network, parts)
        if any(ports_of_kind(network.blocks[name], "output", Kind.PARAMETERS) for name in learning):
            reached = learning | {owner_of(signal) for signal in (parts.reference, *parts.measured)}
            found[parts] = {parts.plant, *(name for name in reached if _has_a_part(network.blocks[name]))}
    everyone = {name for own in found.values() for name in own}
    namings = (
        [_common_holder(own) for own in found.values()],
        [parts.plant for parts in found],
        [owner_of(parts.error) for parts in found],
    )
    names = next(names for names in namings if all(names) and len(set(names)) == len(names))
    loops = {
        name: Roles(network, parts, own, everyone - own)
        for name, (parts, own) in zip(names, found.items(), strict=True)
    }
    return dict(sorted(loops.items()))


def _has_a_part(block: Block) -> bool:
    typed = ports_of_kind(block, "output", Kind.PARAMETERS) or ports_of_kind(
        block, "output", Kind.TRACKING_ERROR
    )
    return role_of(block) is not None or bool(typed)


def _common_holder(paths: Iterable[str]) -> str:
    levels = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))
