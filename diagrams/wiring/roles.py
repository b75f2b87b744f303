"""A loop's blocks by the roles that they declare, and the matrices of its linear model."""

from collections.abc import Collection, Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, FixedGains, Kind, Role, TunerBlock
from hotloop.blocks.core.declarations import nominal_of, role_of
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import with_integrals

from .network import Network
from .parts import Parts, learning_blocks, loops_of
from .supervised import is_supervisor, leak_of
from .wires import owner_of, ports_of_kind

_OPTIONAL = (Role.INTEGRAL, Role.SUPERVISOR)
REQUIRED: list[Role] = [role for role in Role if role not in (Role.COMMAND, *_OPTIONAL)]


class Dynamics(NamedTuple):
    """The plant as the tuner sees it: in discrete time, and with any integrals appended to its state."""

    A: Array
    B: Array
    B_r: Array | None


class Roles:
    """The blocks that affect one loop's plant or estimates, sorted by role.

    `own` names the blocks that are known to be this loop's, and `foreign` those of any other adaptive loops.
    `members` then lists the loop's blocks and all that feed them, short of the foreign ones.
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
        if foreign:
            in_loop = list(own)
        else:
            in_loop = [name for name, block in network.blocks.items() if role_of(block) in REQUIRED]
        self.members = network.upstream(in_loop or [owner_of(signal) for signal in ends], stop_at=foreign)

        def narrowed(names: list[str]) -> list[str]:
            """Keep the loop's own blocks, if there are other loops or several candidates."""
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
        """The signals that the loop takes as its command. In a cascade, outer loops' are left out."""
        return self.network.commands_into(self.core) or self.network.commands_into(self.members)

    @property
    def fed_back_commands(self) -> list[str]:
        """The commands that depend on the loop's own blocks, as an outer loop's output does."""
        own = set(self.core)
        return [each for each in sorted(self.commands) if own & set(self.network.upstream([owner_of(each)]))]

    @property
    def dt(self) -> float:
        """The time between two of the loop's tracking errors."""
        return self.network.dt if self.parts is None else self.network.blocks[owner_of(self.parts.error)].dt

    def mixed_rates(self, names: Iterable[str]) -> str:
        """Return a phrase that names the slowest and fastest of these blocks, or "" if they agree."""
        by_rate = {placement_of(self.network.blocks[name]).every: name for name in names}
        if len(by_rate) < 2:
            return ""
        slow, fast = max(by_rate), min(by_rate)
        pace = "at every step" if fast == 1 else f"every {fast}"
        return f"{by_rate[slow]} runs every {slow} steps, but {by_rate[fast]} {pace}"

    def part(self, role: Role) -> Any:
        """Return the block with a role, or None unless there is exactly one."""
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
        """Return the plant's matrices, with any integrals appended.

        Return None unless the plant has the paper's form and runs at the rate of its reference model.
        """
        plant, integral = nominal_of(self.part(Role.PLANT)), self.part(Role.INTEGRAL)
        if plant is None or self.mixed_rates(self.by_role[Role.PLANT] + self.by_role[Role.REFERENCE_MODEL]):
            return None
        if integral is None or integral.C.shape[1] != len(plant.A):
            return Dynamics(plant.A, plant.B, plant.B_r)
        return Dynamics(*with_integrals(plant.A, plant.B, plant.B_r, integral.C, integral.dt))

    def with_first_gains(self) -> Array | None:
        """Return A + B K_0, the linear closed loop before it adapts, or None if that is unknown."""
        dynamics, regressor = self.dynamics(), self.part(Role.REGRESSOR)
        if dynamics is None or self.tuner is None or regressor is None:
            return None
        n, m = dynamics.B.shape
        if regressor.shape_of("x") != (n,) or len(self.tuner.theta0) != m:
            return None
        return np.asarray(dynamics.A + dynamics.B @ self.tuner.theta0[:, :n])


def adaptive_loops(network: Network) -> dict[str, Roles]:
    """Return the roles of each loop that has estimates, sorted by the loop's name.

    The loops are named after their subsystems. If that doesn't tell them all apart, they are named after
    their plants, or failing that after the blocks that compute their tracking errors.
    """
    found: dict[Parts, set[str]] = {}
    for parts in loops_of(network):
        learning = learning_blocks(network, parts)
        if any(ports_of_kind(network.blocks[name], "output", Kind.PARAMETERS) for name in learning):
            reached = learning | {owner_of(signal) for signal in (parts.reference, *parts.measured)}
            found[parts] = {
                parts.plant,
                *(name for name in reached if _belongs_to_a_loop(network.blocks[name])),
            }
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


def _belongs_to_a_loop(block: Block) -> bool:
    """Return True if a block declares a role, or gives estimates or a tracking error."""
    typed = any(ports_of_kind(block, "output", kind) for kind in (Kind.PARAMETERS, Kind.TRACKING_ERROR))
    return role_of(block) is not None or typed


def _common_holder(paths: Iterable[str]) -> str:
    """Return the path of the innermost subsystem that holds all these blocks, or "" if none does."""
    levels = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))
