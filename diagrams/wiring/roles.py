"""A loop's blocks by the roles that they declare, and the matrices that those make."""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Kind, Role, TunerBlock
from hotloop.blocks.core.declarations import nominal_of
from hotloop.blocks.core.symbolic import Array

from .network import Network, owner_of

REQUIRED: list[Role] = [role for role in Role if role not in (Role.COMMAND, Role.INTEGRAL)]


class Dynamics(NamedTuple):
    """The plant as the tuner's loop has it: discrete, and with any integrals appended."""

    A: Array
    B: Array
    B_r: Array | None


class Roles:
    """The blocks that affect the plant or the estimates."""

    def __init__(self, network: Network) -> None:
        self.network = network
        ends = [s for s, port in network.signals.items() if port.kind in (Kind.STATE, Kind.PARAMETERS)]
        in_loop = [name for name, block in network.blocks.items() if block.role in REQUIRED]
        self.members = network.upstream(in_loop or [owner_of(signal) for signal in ends])
        self.by_role = {
            role: [name for name in self.members if network.blocks[name].role is role]
            for role in (*REQUIRED, Role.INTEGRAL)
        }
        self.tuners = [name for name in self.members if isinstance(network.blocks[name], TunerBlock)]

    def part(self, role: Role) -> Any:
        """The one block with a role, or None."""
        names = self.by_role[role]
        return self.network.blocks[names[0]] if len(names) == 1 else None

    @property
    def tuner(self) -> Any:
        """The one tuner, whatever its rule, or None."""
        return self.network.blocks[self.tuners[0]] if len(self.tuners) == 1 else None

    def dynamics(self) -> Dynamics | None:
        """None unless the plant is the paper's."""
        plant, integral = nominal_of(self.part(Role.PLANT)), self.part(Role.INTEGRAL)
        if plant is None:
            return None
        if integral is None or integral.C.shape[1] != len(plant.A):
            return Dynamics(plant.A, plant.B, plant.B_r)
        (p, n), dt = integral.C.shape, self.network.dt
        B_r = np.zeros((n, p)) if plant.B_r is None else plant.B_r
        return Dynamics(
            np.block([[plant.A, np.zeros((n, p))], [dt * integral.C, np.eye(p)]]),
            np.vstack([plant.B, np.zeros((p, plant.B.shape[1]))]),
            np.vstack([B_r, -dt * np.eye(p)]),
        )

    def with_first_gains(self) -> Array | None:
        """A + B K_0: the linear part of the loop before it adapts. None if that can't be told."""
        dynamics, regressor = self.dynamics(), self.part(Role.REGRESSOR)
        if dynamics is None or self.tuner is None or regressor is None:
            return None
        n, m = dynamics.B.shape
        if regressor.shape_of("x") != (n,) or len(self.tuner.theta0) != m:
            return None
        return np.asarray(dynamics.A + dynamics.B @ self.tuner.theta0[:, :n])
