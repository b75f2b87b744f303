"""What a run adds: whether V ever rose, and how exciting the regressor was."""

import numpy as np

from hotloop.blocks import TunerBlock
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tuner import options_of, remembered

from ..results.diagnosis import Check
from ..results.result import Result
from ..results.verdict import norms
from ..wiring.roles import Roles


class RunChecks:
    """Of one tuner. `foreign` says how the result differs from the diagram's own run, if it does."""

    def __init__(self, loop: Roles, result: Result, theta_star: Array | None, foreign: str) -> None:
        network, (name,) = loop.network, loop.tuners
        self._is_supervised = loop.is_supervised
        self.checks: dict[str, Check] = {}
        self.notes: list[str] = []
        self.V: Array | None = None
        self.excitation: float | None = None
        self._name, self._result, self._sources = name, result, network.sources[name]
        tuner = network.blocks[name]
        assert isinstance(tuner, TunerBlock)
        self._tuner = tuner
        needed = [f"{name}.{port}" for port in remembered(tuner)]
        if loop.is_supervised:
            self.notes.append("V isn't followed, since a supervised loop has no known Lyapunov function.")
        elif foreign:
            self.notes.append(f"V isn't followed, since the result may be another loop's: {foreign}.")
        elif theta_star is None or theta_star.shape != tuner.shape_of("theta"):
            self.notes.append("V can't be followed, since there is no Θ_*.")
        elif not all(signal in result for signal in needed):
            self.notes.append(f"To follow V, record {' and '.join(needed)}.")
        elif result.steps >= 0:
            self._follow(theta_star)
        self._measure_excitation()

    def _follow(self, theta_star: Array) -> None:
        outputs = self._result.of(self._name)
        V = self.V = self._tuner.lyapunov(theta_star, **{n: outputs[n] for n in remembered(self._tuner)})
        rises = np.flatnonzero(np.diff(V) > 1e-9 * V[:-1] + 1e-12 * V[:1] + 1e-18)
        if len(rises):
            detail = f"it rose at {len(rises)} step(s), first to step {rises[0] + 1}"
            if not self._tuner.certificate:
                detail += ". No proof says that it shouldn't, for this tuner; V is what its lyapunov() gives"
            check = Check("fails", len(rises), detail)
        else:
            check = Check("holds", 0, "it never rose in this run")
        self.checks["V never rises"] = check

    def _measure_excitation(self) -> None:
        signals = [self._sources[port] for port in ("phi", "u") if port in self._sources]
        if not all(signal in self._result for signal in signals) or self._result.steps < 0:
            self.notes.append(f"To measure excitation, record {' and '.join(signals)}.")
            return
        phi = np.hstack([self._result[signal] for signal in signals])
        phi = phi[:: self._tuner._placed_every] / options_of(self._tuner).weights()
        scaled = np.nan_to_num(phi / np.maximum(np.sqrt(self._tuner.mu), norms(phi))[:, None])
        eigenvalues = np.maximum(np.linalg.eigvalsh(scaled.T @ scaled / len(phi)), 0)
        self.excitation = float(eigenvalues[0])
        note = (
            f"Excitation: the mean of φφᵀ/N has eigenvalues from {self.excitation:.2g} to "
            f"{eigenvalues[-1]:.2g}."
        )
        # Along the weakest direction, an error in Θ decays by about exp(−excitation) a step.
        slow = self.excitation * len(phi) < 5
        if self.V is not None and self.V[-1] <= 1e-4 * self.V[0] + 1e-18:
            note += " Θ has converged."
        elif slow and not self._is_supervised:
            note += " Θ learns slowly along the weak directions; e → 0 doesn't depend on that."
        self.notes.append(note)
