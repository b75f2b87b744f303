"""The nominal model: what a controller is told about its plant, and the gains that follow from it."""

from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Kind
from hotloop.blocks.core.arguments import matrix
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.declarations import nominal_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.hedging import hedge_matrix

from ..network import WiringError, ports_of_kind


class NominalModel(NamedTuple):
    """The matrices that the controller knows.

    A_m, B and B_r have a row for each state of the reference model. Any integrals are the last states.
    """

    A_m: Array
    B: Array
    B_r: Array | None
    C: Array | None  # the outputs whose errors are integrated, or None without integral action

    @classmethod
    def of(
        cls,
        plant: Block,
        reference: Block,
        B: ArrayLike | None,
        observer: Block | None,
        integrate: ArrayLike | None,
        dt: float,
        rows: list[int] | None = None,
    ) -> "NominalModel":
        """Return the nominal model for these arguments of `mrac`. `rows` are the indices of `states`."""
        model, role = (nominal_of(plant), "plant") if observer is None else (observer, "observer")
        A_m = _matrix_of(reference, "reference", "A_m", "use a ReferenceModel")
        if B is None:
            B = _matrix_of(model, role, "B", "pass B=")
            B = B if rows is None else np.asarray(B)[rows]
        B_r = getattr(model, "B_r", None)
        B_r = B_r if B_r is None or rows is None else B_r[rows]
        if integrate is None:
            return cls(A_m, matrix(B, "B, to suit the reference model,", len(A_m)), B_r, None)
        C = matrix(integrate, "integrate")
        p, n = C.shape
        if len(A_m) != n + p:
            raise WiringError(
                f"with integrate= of size {p}×{n}, the reference model needs {n} + {p} states, found "
                f"{len(A_m)}. Design it for augment_integral(A, B, C, dt=dt)"
            )
        B = matrix(B, "B", n + p if np.shape(B)[:1] == (n + p,) else n)
        B = np.vstack([B, np.zeros((n + p - len(B), B.shape[1]))])
        return cls(A_m, B, np.vstack([np.zeros((n, p)) if B_r is None else B_r, -dt * np.eye(p)]), C)

    @property
    def integrals(self) -> int:
        """The number of states that are integrals."""
        return 0 if self.C is None else len(self.C)

    def hedge(self, dt: float) -> Array:
        """Return B_h, the matrix through which the actuator's shortfall drives the reference model."""
        return hedge_matrix(self.A_m, self.B, self.integrals, dt)

    def feedforward_gain(self, plant: Block, reference: Block) -> Array | None:
        """Return the least-squares solution K_r of B K_r = B_m − B_r, or None if it is the identity."""
        B_m = _matrix_of(reference, "reference", "B_m", "pass K_r=")
        if ports_of_kind(plant, "input", Kind.COMMAND) and getattr(nominal_of(plant), "B_r", None) is None:
            raise TypeError("the plant takes the command but has no B_r to say how; pass K_r=, often zero")
        if self.B_r is not None and np.shape(self.B_r) != B_m.shape:
            raise WiringError(
                f"the plant's B_r must have the shape {B_m.shape} of B_m, found {np.shape(self.B_r)}"
            )
        remainder = B_m if self.B_r is None else B_m - self.B_r
        if np.array_equal(remainder, self.B):
            return None
        if np.linalg.norm(remainder) <= 1e-12 * np.linalg.norm(B_m):
            remainder = np.zeros_like(B_m)
        return np.asarray(np.linalg.lstsq(self.B, remainder)[0], float)


def _matrix_of(block: Block, role: str, name: str, advice: str) -> Any:
    if (value := getattr(block, name, None)) is None:
        raise TypeError(f"mrac needs the matrix {name}, which the {role}, {block!r}, doesn't have; {advice}")
    return value
