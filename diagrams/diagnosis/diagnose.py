"""Which of the paper's guarantees a loop has."""

from typing import Any

import numpy as np

from hotloop.blocks import Kind, Role, TunerBlock
from hotloop.blocks.core.declarations import HasNominal, Imprecise, nominal_of
from hotloop.blocks.core.symbolic import Array

from ..results.diagnosis import Check, Diagnosis
from ..results.result import Result
from ..wiring.diagram import Diagram, network_of
from ..wiring.network import Network, label, owner_of
from . import matrix_checks
from .basis_checks import BasisChecks
from .replay import run_difference

_ROLES: list[Role] = [role for role in Role if role not in (Role.COMMAND, Role.INTEGRAL)]
_CHECKS = (
    "Schur stability",
    "controllability",
    "rank of B",
    "matching of A_m",
    "matching of B_m",
    "filter's A_m",
    "filter's B",
    "known basis",
    "f(0) = 0",
    "Lipschitz basis",
    "gain certificate",
    "bounded command",
    "structure",
)


def diagnose(diagram: Diagram, result: Result | None = None) -> Diagnosis:
    """Test a loop against each assumption of the paper's theorems. Print the answer to read it.

    Args:
        diagram: The loop.
        result: A run of it. That adds whether V ever rose, and how exciting the regressor was.
    """
    network = network_of(diagram).copy()
    if not isinstance(result, Result | None):
        raise TypeError(f"result must be the Result of simulate, found {type(result).__name__}")
    loop = _Loop(network)
    checks = dict.fromkeys(
        _CHECKS, Check("unknown", None, "a block that this needs isn't one of the paper's")
    )
    with np.errstate(all="ignore"):
        theta_star = _check_model(loop, checks)
    tuners = [name for name in loop.members if isinstance(network.blocks[name], TunerBlock)]
    if (tuner := loop.part(Role.TUNER)) is not None:
        proof = tuner.certificate
        checks["gain certificate"] = Check("holds" if proof else "fails", proof.rate, str(proof))
    checks["bounded command"], checks["structure"] = loop.bounded_command(), loop.structure()
    notes, V, excitation = _noise_notes(loop), None, None
    if checks["matching of A_m"].status == "fails" and isinstance(loop.part(Role.PLANT), HasNominal):
        notes.append(
            "Uncertainty that is matched in continuous time is only nearly matched once sampled. If that is "
            "the cause, the residual shrinks with dt."
        )
    if result is not None and len(tuners) == 1:
        V, excitation = _from_run(network, tuners[0], result, theta_star, checks, notes)
    return Diagnosis(checks, theta_star, V, excitation, tuple(notes))


class _Loop:
    """The blocks that affect the plant or the estimates, by their role in the paper."""

    def __init__(self, network: Network) -> None:
        self.network = network
        ends = [s for s, port in network.signals.items() if port.kind in (Kind.STATE, Kind.PARAMETERS)]
        in_loop = [name for name, block in network.blocks.items() if block.role in _ROLES]
        self.members = network.upstream(in_loop or [owner_of(signal) for signal in ends])
        self.by_role = {
            role: [name for name in self.members if network.blocks[name].role is role] for role in _ROLES
        }
        self.commands = network.commands_into(self.members)

    def part(self, role: Role) -> Any:
        """The one block with a role, or None."""
        names = self.by_role[role]
        return self.network.blocks[names[0]] if len(names) == 1 else None

    def bounded_command(self) -> Check:
        """Our own commands are bounded by construction."""
        if len(self.commands) != 1:
            return Check("unknown", None, f"the paper's loop has one command, found {len(self.commands)}")
        (signal,) = self.commands
        name = owner_of(signal)
        bounded = self.network.blocks[name].role is Role.COMMAND
        return Check(
            "holds" if bounded else "unknown",
            None,
            f"{signal} is {'' if bounded else 'not known to be '}bounded",
        )

    def structure(self) -> Check:
        """With each role filled once and no block between, the kinds leave only the paper's wiring."""
        blocks = self.network.blocks
        core = [name for names in self.by_role.values() for name in names]
        feeding = {source for name in core for source in self.network.sources[name].values()}
        commanding = self.network.upstream(owner_of(signal) for signal in self.commands)
        between = {owner_of(signal) for signal in feeding - self.commands}
        others = [
            name for name in self.members if name not in core and (name in between or name not in commanding)
        ]
        departures = [
            f"{name}: {blocks[name].departure}" for name in [*core, *others] if blocks[name].departure
        ]
        doubts = [
            f"{label(name, blocks[name])} isn't in the paper's loop"
            for name in others
            if not blocks[name].departure
        ]
        doubts += [
            f"{len(names)} blocks are the paper's {role.value}"
            for role, names in self.by_role.items()
            if len(names) > 1
        ]
        if missing := [role.value for role, names in self.by_role.items() if not names]:
            doubts.append(f"nothing is the paper's {' or '.join(missing)}")
        if departures or doubts:
            return Check("fails" if departures else "unknown", None, "; ".join(departures + doubts))
        return Check("holds", None, "the blocks and wires are those of Algorithm 1")


def _check_model(loop: _Loop, checks: dict[str, Check]) -> Array | None:
    """Fill in what the matrices and basis functions say, and return Θ_* if it exists."""
    reference, regressor, controller, filter_ = map(
        loop.part, (Role.REFERENCE_MODEL, Role.REGRESSOR, Role.CONTROLLER, Role.FILTER)
    )
    plant = nominal_of(loop.part(Role.PLANT))
    if reference is not None:
        checks["Schur stability"] = matrix_checks.schur_stability(reference.A_m)
        if filter_ is not None:
            checks["filter's A_m"] = matrix_checks.equality(
                filter_.A_m, reference.A_m, "equal to the reference model's"
            )
    if regressor is not None:
        basis = BasisChecks(regressor.basis, regressor.shape_of("x")[0])
        checks["f(0) = 0"], checks["Lipschitz basis"] = basis.zero_at_origin(), basis.lipschitz()
    if plant is None:
        return None
    A, B = plant.A, plant.B
    checks["controllability"], checks["rank of B"] = (
        matrix_checks.controllability(A, B),
        matrix_checks.column_rank(B),
    )
    if filter_ is not None:
        checks["filter's B"] = matrix_checks.equality(filter_.B, B, "equal to the plant's")
    if reference is None or reference.A_m.shape != A.shape:
        return None
    K = np.linalg.lstsq(B, reference.A_m - A)[0]
    checks["matching of A_m"] = matrix_checks.matching(
        A, B, K, reference.A_m, "A_m = A + B K_*", reference.A_m - A
    )
    if regressor is None or controller is None or regressor.shape_of("x") != (len(A),):
        return None
    checks["known basis"], weights = basis.span(plant.basis, plant.weights, B.shape[1])

    B_m, m = reference.B_m, B.shape[1]
    K_r = np.eye(m) if controller.K_r is None else controller.K_r
    if "r" not in controller.inputs:
        K_r = np.zeros((m, B_m.shape[1]))
    B_r = np.zeros_like(B_m) if plant.B_r is None else plant.B_r
    if B_r.shape != B_m.shape or K_r.shape != (m, B_m.shape[1]):
        return None
    correction = np.linalg.lstsq(B, B_m - B_r - B @ K_r)[0] if "r" in regressor.inputs else None
    ideal = K_r if correction is None else K_r + correction
    checks["matching of B_m"] = matrix_checks.matching(B_r, B, ideal, B_m, "B_m = B K_r + B_r")
    if weights is None or "fails" in (
        checks[name].status for name in ("matching of A_m", "matching of B_m", "rank of B")
    ):
        return None
    return np.hstack([K, weights, *([] if correction is None else [correction])])


def _noise_notes(loop: _Loop) -> list[str]:
    notes = []
    filter_ = loop.part(Role.FILTER)
    for name in loop.members if filter_ is not None else ():
        deviation = (
            block.error_deviation
            if isinstance(block := loop.network.blocks[name], Imprecise)
            else np.zeros(1)
        )
        if deviation.any() and len(deviation) in (1, len(filter_.A_m)):
            gains = np.hstack([filter_.B_inverse * deviation, filter_.B_inverse @ filter_.A_m * deviation])
            noise = np.linalg.norm(gains)
            notes.append(
                f"The filter multiplies the noise of {name} by up to "
                f"‖B⁺‖ = {np.linalg.norm(filter_.B_inverse, 2):.3g}, "
                f"which puts noise of RMS {noise:.3g} in ε. "
                f"Try DeadZone({3.5 * noise:.2g}), a larger mu, or a longer dt."
            )
    return notes


def _from_run(
    network: Network,
    name: str,
    result: Result,
    theta_star: Array | None,
    checks: dict[str, Check],
    notes: list[str],
) -> tuple[Array | None, float | None]:
    tuner = network.blocks[name]
    assert isinstance(tuner, TunerBlock)
    V = excitation = None
    needed = [f"{name}.{port}" for port in tuner.outputs]
    if difference := run_difference(network, result):
        notes.append(f"V isn't followed, since the result may be another loop's: {difference}.")
    elif theta_star is None or theta_star.shape != tuner.theta0.shape:
        notes.append("V can't be followed, since there is no Θ_*.")
    elif not all(signal in result for signal in needed):
        notes.append(f"To follow V, record {' and '.join(needed)}.")
    else:
        V = tuner.lyapunov(theta_star, **result.of(name))
        rises = np.flatnonzero(np.diff(V) > 1e-9 * V[:-1] + 1e-12 * V[:1] + 1e-18)
        detail = (
            f"it rose at {len(rises)} step(s), first to step {rises[0] + 1}"
            if len(rises)
            else "it never rose in this run"
        )
        checks["V never rises"] = Check("fails" if len(rises) else "holds", len(rises), detail)
    if (source := network.sources[name]["phi"]) in result and result.steps >= 0:
        phi = result[source]
        scaled = phi / np.maximum(np.sqrt(tuner.mu), np.hypot.reduce(phi, axis=1, initial=0.0))[:, None]
        eigenvalues = np.maximum(np.linalg.eigvalsh(scaled.T @ scaled / len(phi)), 0)
        excitation = float(eigenvalues[0])
        notes.append(
            f"Excitation: the mean of φφᵀ/N has eigenvalues from {excitation:.2g} to {eigenvalues[-1]:.2g}. "
            "Θ learns slowly along the weak directions; e → 0 doesn't depend on that."
        )
    else:
        notes.append(f"To measure excitation, record {source}.")
    return V, excitation
