"""The regressor: the signals that the estimates multiply."""

from functools import cached_property

import numpy as np

from .core.arguments import whole
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array
from .numerics.basis import Basis, basis_functions, evaluate_basis


class Regressor(Block):
    """The state, the basis functions and, to adapt the feedforward gain too, the command.

        φ = [x; −f(x)]    or    φ = [x; −f(x); r]

    Args:
        basis: The functions f of the state. Each returns a number or a flat vector.
        feedforward: Whether to add the input `r` to φ.
        integrals: The number of elements at the end of x that come from `IntegralAction`. f doesn't get them.
    """

    role = Role.REGRESSOR
    kept_arguments = ("integrals",)
    _integrals = 0

    def __init__(self, basis: Basis = (), *, feedforward: bool = False, integrals: int | None = None) -> None:
        self.basis = basis_functions(basis)
        self._integrals = whole(integrals or 0, "integrals")
        self.inputs = {"x": Port(Kind.STATE, "n")}
        if feedforward:
            self.inputs["r"] = Port(Kind.COMMAND, "commands")
        self.outputs = {"phi": Port(Kind.REGRESSOR, "q" if self.basis or feedforward else "n")}

    @cached_property
    def formula(self) -> list[str]:
        parts = ["$x[k]"]
        if self.basis:
            parts.append("{-}${basis:f}($x[k])")
        if "r" in self.inputs:
            parts.append("$r[k]")
        stacked = r";\,".join(parts)
        return [f"$phi[k] = [{stacked}]" if len(parts) > 1 else "$phi[k] = $x[k]"]

    def output_equation(self, x: Array, r: Array | None = None) -> Array:
        parts = [x, -evaluate_basis(self.basis, x[: len(x) - self._integrals])] if self.basis else [x]
        return np.concatenate(parts if r is None else [*parts, r])

    @property
    def departure(self) -> str:
        return "it holds the command, for adaptive feedforward" if "r" in self.inputs else ""


def integral_count(block: object) -> int:
    """Return how many of the states that a `Regressor` takes are integrals, or 0 for any other block."""
    return block._integrals if isinstance(block, Regressor) else 0
