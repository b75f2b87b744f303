"""Checks of the paper's assumptions on a loop's matrices, and the ideal estimate Θ_* that follows.

The matching conditions ask for gains with A_m = A + B K_* and B_m = B K_r + B_r. Unknown gains are fitted by
least squares, and a condition holds only if every element then agrees to rounding. Θ_* is put together in the
order of the regressor: state gains, basis weights, the correction of K_r, and the input gain Λ if that is
estimated.
"""

import numpy as np

from hotloop.blocks import Role
from hotloop.blocks.core.declarations import nominal_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.linear import reachable, spectral_radius
from hotloop.blocks.numerics.matching import Unmatched, unmatched
from hotloop.blocks.regressor import integral_count
from hotloop.blocks.tuner import options_of

from ..network import Dynamics, LoopBlocks
from ..results import Check, gain_in_words
from .basis_checks import BasisChecks

_ROUNDING = 1e-13  # relative to each element


class ModelChecks:
    """Runs each check of the model that the loop has the blocks for.

    `checks` holds the results by name. `theta_star` is Θ_*, or None if it wasn't found. If the matching of
    A_m fails, `unmatched` says by how much. `best_fit` is the least-squares fit of Θ_*, which may exist
    although the matching fails.
    """

    def __init__(self, loop: LoopBlocks) -> None:
        self.checks: dict[str, Check] = {}
        self.theta_star: Array | None = None
        self.best_fit: Array | None = None
        self.unmatched: Unmatched | None = None
        self._loop = loop
        self._reference, self._filter = loop.block(Role.REFERENCE_MODEL), loop.block(Role.FILTER)
        self._regressor, self._controller = loop.block(Role.REGRESSOR), loop.block(Role.CONTROLLER)
        self._bounds = options_of(loop.tuner).input_gain
        self._check_reference()
        basis = self._check_basis()
        if (plant := loop.dynamics()) is None:
            return
        self.checks["controllability"] = controllability(plant.A, plant.B)
        self.checks["rank of B"] = column_rank(plant.B)
        gain = self._check_input_gain(plant.B)
        if self._reference is not None and self._reference.A_m.shape == plant.A.shape:
            self._check_matching(plant._replace(B=plant.B / gain), gain, basis)
        elif self._reference is not None:
            why = f"the plant has {len(plant.A)} states and the reference model {len(self._reference.A_m)}"
            names = ("matching of A_m", "matching of B_m", "known basis")
            self.checks |= dict.fromkeys(names, Check("unknown", None, why))

    def _check_reference(self) -> None:
        if self._reference is not None:
            self.checks["Schur stability"] = schur_stability(self._reference.A_m)
        if self._reference is not None and self._filter is not None:
            self.checks["filter's A_m"] = equality(
                self._filter.A_m, self._reference.A_m, "equal to the reference model's"
            )

    def _check_basis(self) -> BasisChecks | None:
        if self._regressor is None:
            return None
        basis = BasisChecks(
            self._regressor.basis, self._regressor.shape_of("x")[0] - integral_count(self._regressor)
        )
        self.checks["f(0) = 0"], self.checks["Lipschitz basis"] = basis.zero_at_origin(), basis.lipschitz()
        return basis

    def _check_input_gain(self, B: Array) -> Array:
        """Set `checks["filter's B"]` by comparing it with the plant's, and return the input gain's diagonal.

        The diagonal is all ones unless the loop estimates Λ and the true Λ lies within the estimate's bounds.
        """
        ones = np.ones(B.shape[1])
        if self._filter is None:
            return ones
        assumed = self._filter.B
        check = equality(assumed, B, "equal to the plant's")
        self.checks["filter's B"] = check
        if check.status == "holds" or assumed.shape != B.shape:
            return ones
        gain = np.linalg.lstsq(assumed, B)[0]
        ratios = np.diagonal(gain)
        if (
            self._bounds is not None
            and (self._bounds[0] <= ratios * (1 + 1e-12)).all()
            and (ratios * (1 - 1e-12) <= self._bounds[1]).all()
        ):
            listed = ", ".join(f"{each:.3g}" for each in ratios)
            what = f"the plant's B is the assumed times Λ = {listed}"
            check = matching(0 * B, assumed, np.diag(ratios), B, what)
            detail = f"{what}, within input_gain"
            if check.status != "holds":
                detail = (
                    f"{what} but for a relative residual of {check.figure:.2g}, which no diagonal Λ removes"
                )
            self.checks["filter's B"] = check._replace(detail=detail)
            return ratios
        if not np.allclose(gain, np.eye(len(gain)), atol=0.01):
            ratios = np.linalg.eigvals(gain)
            figure = float(ratios.real[np.argmax(np.abs(ratios - 1))])
            self.checks["filter's B"] = Check("fails", figure, gain_in_words(ratios, self._loop.tuner))
        return ones

    def _check_matching(self, plant: Dynamics, gain: Array, basis: BasisChecks | None) -> None:
        """Check the matching conditions and the span of the basis, and set Θ_* if they allow one.

        `gain` is the diagonal of the input gain Λ, which `plant.B` has already been divided by.
        """
        (A, B, _), A_m = plant, self._reference.A_m
        K = np.linalg.lstsq(B, A_m - A)[0]
        check = matching(A, B, K, A_m, "A_m = A + B K_*", A_m - A)
        if check.status == "fails":
            A_initial = self._loop.initial_closed_loop()
            self.unmatched = unmatched(A if A_initial is None else A_initial, B, A_m, self._filter)
            check = check._replace(detail=f"not A_m = A + B K_*: {self.unmatched}")
        self.checks["matching of A_m"] = check
        own = nominal_of(self._loop.block(Role.PLANT))
        if basis is None or self._controller is None or self._regressor.shape_of("x") != (len(A),):
            return
        if len(A) - integral_count(self._regressor) != len(own.A) and (own.basis or self._regressor.basis):
            return  # their functions take different states
        self.checks["known basis"], weights = basis.span(own.basis, own.weights, B.shape[1])
        correction = self._check_command(plant)
        failed = [
            self.checks[name].status == "fails"
            for name in ("matching of A_m", "matching of B_m", "rank of B")
            if name in self.checks
        ]
        if weights is not None and correction is not None:
            estimated = np.diag(gain) if self._bounds is not None else np.zeros((len(gain), 0))
            self.best_fit = np.hstack([K, gain[:, None] * weights, correction, estimated])
            self.theta_star = None if any(failed) else self.best_fit

    def _check_command(self, plant: Dynamics) -> Array | None:
        """Set `checks["matching of B_m"]`, and return the columns of Θ_* that multiply the command.

        There are no such columns without feedforward. Return None if the shapes don't allow the check.
        """
        B, B_m, m = plant.B, self._reference.B_m, plant.B.shape[1]
        K_r = np.eye(m) if self._controller.K_r is None else self._controller.K_r
        if "r" not in self._controller.inputs:
            K_r = np.zeros((m, B_m.shape[1]))
        B_r = np.zeros_like(B_m) if plant.B_r is None else plant.B_r
        if B_r.shape != B_m.shape or K_r.shape != (m, B_m.shape[1]):
            return None
        correction = np.zeros((m, 0))
        if "r" in self._regressor.inputs:
            correction = np.asarray(np.linalg.lstsq(B, B_m - B_r - B @ K_r)[0], float)
            K_r = K_r + correction
        self.checks["matching of B_m"] = matching(B_r, B, K_r, B_m, "B_m = B K_r + B_r")
        return correction


def schur_stability(A_m: Array) -> Check:
    """Return the check that A_m's eigenvalues are inside the unit circle."""
    radius = spectral_radius(A_m)
    return Check("holds" if radius < 1 else "fails", radius, f"A_m has spectral radius {radius:.9g}")


def controllability(A: Array, B: Array) -> Check:
    """Return the check that the control reaches every state."""
    rank, n = reachable(A, B).shape[1], len(A)
    return Check("holds" if rank == n else "fails", rank, f"the control reaches {rank} of {n} directions")


def column_rank(B: Array) -> Check:
    """Return the check that B's columns are independent."""
    rank, m = int(np.linalg.matrix_rank(B)), B.shape[1]
    return Check("holds" if rank == m else "fails", rank, f"rank {rank} with {m} column(s)")


def matching(
    fixed: Array, B: Array, gain: Array, wanted: Array, what: str, gap: Array | None = None
) -> Check:
    """Return the check that wanted = fixed + B·gain. `what` and `gap` are as for `equality`.

    A least-squares fit of the gain spreads the rounding error of one row over the others. The tolerance
    allows for that.
    """
    sizes = np.abs(fixed) + np.abs(B) @ np.abs(gain) + np.abs(wanted)
    sizes += np.abs(B) @ np.abs(np.linalg.pinv(B)) @ sizes
    return equality(fixed + B @ gain, wanted, what, gap, sizes)


def equality(
    found: Array, wanted: Array, what: str, gap: Array | None = None, sizes: Array | None = None
) -> Check:
    """Return the check that two matrices agree in each element, to rounding.

    The tolerance is relative to `sizes`, and the reported residual to the norm of `gap`. Both default to
    `wanted`. `what` states the equality for the message.
    """
    if found.shape != wanted.shape:
        return Check("fails", None, f"not {what}: the shapes are {found.shape} and {wanted.shape}")
    residual = np.linalg.norm(found - wanted)
    if (np.abs(found - wanted) <= _ROUNDING * (np.abs(wanted) if sizes is None else sizes)).all():
        return Check("holds", 0.0, f"{what}, to rounding")
    relative = float(residual / (np.linalg.norm(wanted if gap is None else gap) or residual))
    # A small element is off by little overall. That can still matter if the states' units differ widely.
    if residual <= _ROUNDING * np.linalg.norm(wanted):
        return Check("unknown", relative, f"{what}, to the rounding of the largest elements but not of each")
    return Check("fails", relative, f"not {what}: the relative residual is {relative:.2g}")
