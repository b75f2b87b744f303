"""What part a block plays in a loop, and a loop's blocks sorted by those parts.

There are two ways to tell. The kinds of a block's ports suggest what it is for, even in a user's own block.
That is enough to find a loop, and the functions here and in loops.py go by it. A `Role` promises more: the
block computes the paper's equation, and has the attributes of hotloop's block for that role. Code that reads
a block's matrices or relies on a proof needs that promise, and gets its blocks from `LoopBlocks.block`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Kind, Role, Supervisor, TunerBlock
from hotloop.blocks.core.declarations import nominal_of, role_of
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay_model import is_late_command
from hotloop.blocks.numerics.linear import with_integrals

from .network import Network
from .wires import owner_of, ports_of_kind

MEASURED_KINDS = (Kind.STATE, Kind.OUTPUT)
_OPTIONAL_ROLES = (Role.INTEGRAL, Role.SUPERVISOR)
REQUIRED_ROLES: list[Role] = [role for role in Role if role not in (Role.COMMAND, *_OPTIONAL_ROLES)]


def is_plant(block: Block) -> bool:
    """Return True if the kinds that a block's ports declare suggest a plant.

    It must give a state or an output, and not be an observer. If it also takes one, as a sensor does, it must
    take a control too.
    """
    gives = any(port.kind in MEASURED_KINDS for port in block.outputs.values())
    measures = any(port.kind in MEASURED_KINDS for port in block.inputs.values())
    takes_control = bool(ports_of_kind(block, "input", Kind.CONTROL))
    return gives and not is_observer(block) and (takes_control or not measures)


def is_observer(block: Block) -> bool:
    """Return True if a block takes a plant's output and gives a state."""
    return bool(ports_of_kind(block, "input", Kind.OUTPUT) and ports_of_kind(block, "output", Kind.STATE))


def is_supervisor(block: Block) -> bool:
    """Return True if a block declares itself a supervisor, or is of a subclass, which inherits no role."""
    return role_of(block) is Role.SUPERVISOR or isinstance(block, Supervisor)


def gives_estimates(block: Block) -> bool:
    """Return True if a block has an output for estimated parameters, as a tuner does."""
    return bool(ports_of_kind(block, "output", Kind.PARAMETERS))


def takes_estimates(block: Block) -> bool:
    """Return True if a block has an input for estimated parameters, as a control law does."""
    return bool(ports_of_kind(block, "input", Kind.PARAMETERS))


def prompt_command(network: Network, signal: str) -> str:
    """Return the command as it was given: `signal` itself, unless it is a copy that a dead time delays."""
    name = owner_of(signal)
    return network.sources[name]["u"] if is_late_command(network.blocks.get(name)) else signal


class Dynamics(NamedTuple):
    """The plant as the tuner sees it: in discrete time, and with any integrals appended to its state."""

    A: Array
    B: Array
    B_r: Array | None


@dataclass(frozen=True, eq=False)
class LoopBlocks:
    """The blocks of one loop, sorted by role.

    This is the base of `AdaptiveLoop`, which fills in the two sets. `LoopBlocks(network)` takes a whole
    diagram as one loop, so that `diagnose` can say what is missing from a diagram that has no adaptive loop.
    """

    network: Network
    own_blocks: frozenset[str] = frozenset()  # those that the wires show to be this loop's
    blocks_of_other_loops: frozenset[str] = frozenset()  # those that are only other adaptive loops'

    @cached_property
    def members(self) -> list[str]:
        """The loop's blocks and all that feed them, in evaluation order. Other loops' blocks are left out."""
        network = self.network
        if self.blocks_of_other_loops:
            return network.upstream(self.own_blocks, stop_at=self.blocks_of_other_loops)
        with_roles = [name for name, block in network.blocks.items() if role_of(block) in REQUIRED_ROLES]
        ends = [s for s, port in network.signals.items() if port.kind in (Kind.STATE, Kind.PARAMETERS)]
        return network.upstream(with_roles or map(owner_of, ends))

    @cached_property
    def by_role(self) -> dict[Role, list[str]]:
        """The names of the blocks that declare each role, except that of a command."""
        return {
            role: self._preferring_own([n for n in self.members if self.network.blocks[n].role is role])
            for role in (*REQUIRED_ROLES, *_OPTIONAL_ROLES)
        }

    @cached_property
    def tuners(self) -> list[str]:
        """The names of the tuners, including those with a user's rule, which declare no role."""
        blocks = self.network.blocks
        return self._preferring_own([name for name in self.members if isinstance(blocks[name], TunerBlock)])

    @cached_property
    def supervisors(self) -> list[str]:
        """The names of the supervisors."""
        return self._preferring_own([n for n in self.members if is_supervisor(self.network.blocks[n])])

    def block(self, role: Role) -> Any:
        """Return the block that declares a role, or None unless there is exactly one."""
        return self._only(self.by_role[role])

    @property
    def tuner(self) -> Any:
        """The tuner, whatever its rule, or None unless there is exactly one."""
        return self._only(self.tuners)

    @property
    def supervisor(self) -> Any:
        """The supervisor, or None unless there is exactly one."""
        return self._only(self.supervisors)

    @property
    def is_supervised(self) -> bool:
        """True if the loop has a supervisor."""
        return bool(self.supervisors)

    @property
    def core(self) -> list[str]:
        """The names of all the blocks in `by_role`."""
        return [name for names in self.by_role.values() for name in names]

    @property
    def commands(self) -> set[str]:
        """The signals that the core takes as commands. If it takes none, those that any member takes.

        A late command counts as the command that it delays.
        """
        taken = self.network.commands_into(self.core) or self.network.commands_into(self.members)
        return {prompt_command(self.network, signal) for signal in taken}

    @property
    def fed_back_commands(self) -> list[str]:
        """The commands that depend on the core, as the output of a cascade's outer loop does."""
        core = set(self.core)
        return [s for s in sorted(self.commands) if core.intersection(self.network.upstream([owner_of(s)]))]

    @property
    def dt(self) -> float:
        """The loop's sample time."""
        return self.network.dt

    def rate_mismatch(self, names: Iterable[str]) -> str | None:
        """Return a phrase about the slowest and the fastest block in `names`, or None if all share a rate."""
        by_rate = {placement_of(self.network.blocks[name]).every: name for name in names}
        if len(by_rate) < 2:
            return None
        slow, fast = max(by_rate), min(by_rate)
        pace = "at every step" if fast == 1 else f"every {fast}"
        return f"{by_rate[slow]} runs every {slow} steps, but {by_rate[fast]} {pace}"

    def dynamics(self) -> Dynamics | None:
        """Return the plant's matrices, with any integrals appended.

        Return None unless one block has the role of the plant, and it runs at its reference model's rate.
        """
        plant, integral = nominal_of(self.block(Role.PLANT)), self.block(Role.INTEGRAL)
        if plant is None or self.rate_mismatch(self.by_role[Role.PLANT] + self.by_role[Role.REFERENCE_MODEL]):
            return None
        if integral is None or integral.C.shape[1] != len(plant.A):
            return Dynamics(plant.A, plant.B, plant.B_r)
        return Dynamics(*with_integrals(plant.A, plant.B, plant.B_r, integral.C, integral.dt))

    def initial_closed_loop(self) -> Array | None:
        """Return A + B K_0, where K_0 is the state gains in the tuner's initial estimate.

        Return None if the plant, the tuner or the regressor is unknown, or if their sizes don't agree.
        """
        dynamics, regressor = self.dynamics(), self.block(Role.REGRESSOR)
        if dynamics is None or self.tuner is None or regressor is None:
            return None
        n, m = dynamics.B.shape
        if regressor.shape_of("x") != (n,) or len(self.tuner.theta0) != m:
            return None
        return np.asarray(dynamics.A + dynamics.B @ self.tuner.theta0[:, :n])

    def _preferring_own(self, candidates: list[str]) -> list[str]:
        """Return the candidates that are in `own_blocks`. If none is and no other loop exists, return all."""
        own = [name for name in candidates if name in self.own_blocks]
        return own if own or self.blocks_of_other_loops else candidates

    def _only(self, names: list[str]) -> Block | None:
        return self.network.blocks[names[0]] if len(names) == 1 else None
