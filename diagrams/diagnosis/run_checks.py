"""Checks that need a run: whether it is this diagram's, whether V ever rose, and how exciting φ was.

A result doesn't record which diagram made it, and V means nothing for another loop's run. So the start of the
run is replayed and compared first.
"""

from collections.abc import Iterable

import numpy as np

from hotloop.blocks import TunerBlock
from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tuner import memory_names, options_of

from ..network import Evaluator, LoopBlocks, Network, is_deviation, split_element, takes_noise
from ..results import Check, Result, less_trim, norms

_LONGEST_REPLAY = 2000
# The replay ends after this many steps in which a signal has left its first value. Over more steps, the
# engines' rounding differences could grow.
_MOVING_STEPS = 30


class RunChecks:
    """Follows the Lyapunov function V and measures the excitation in a run of a loop with one tuner.

    `mismatch` says how the result differs from the diagram's own run, and is None if no difference was found.
    """

    def __init__(
        self, loop: LoopBlocks, result: Result, theta_star: Array | None, mismatch: str | None
    ) -> None:
        network, (name,) = loop.network, loop.tuners
        self._is_supervised = loop.is_supervised
        self.checks: dict[str, Check] = {}
        self.notes: list[str] = []
        self.V: Array | None = None
        self.excitation: float | None = None
        self._name, self._result, self._sources = name, result, network.sources[name]
        self._ports = network.signals
        tuner = network.blocks[name]
        assert isinstance(tuner, TunerBlock)
        self._tuner = tuner
        needed = [f"{name}.{port}" for port in memory_names(tuner)]
        if loop.is_supervised:
            self.notes.append("V isn't followed, since a supervised loop has no known Lyapunov function.")
        elif mismatch:
            self.notes.append(f"V isn't followed, since the result may be another loop's: {mismatch}.")
        elif theta_star is None or theta_star.shape != tuner.shape_of("theta"):
            self.notes.append("V can't be followed, since there is no Θ_*.")
        elif not all(signal in result for signal in needed):
            self.notes.append(f"To follow V, record {' and '.join(needed)}.")
        elif result.steps >= 0:
            self._follow(theta_star)
        self._measure_excitation()

    def _follow(self, theta_star: Array) -> None:
        """Set `self.V` along the run, and add the check that it never rises by more than rounding."""
        outputs = self._result.of(self._name)
        V = self.V = self._tuner.lyapunov(theta_star, **{n: outputs[n] for n in memory_names(self._tuner)})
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
        """Set `excitation` to the least eigenvalue of the run's mean of φφᵀ/N, and add a note on it."""
        signals = [self._sources[port] for port in ("phi", "u") if port in self._sources]
        if not all(signal in self._result for signal in signals) or self._result.steps < 0:
            self.notes.append(f"To measure excitation, record {' and '.join(signals)}.")
            return
        phi = np.hstack([less_trim(self._result[signal], self._ports[signal]) for signal in signals])
        phi = phi[:: placement_of(self._tuner).every] / options_of(self._tuner).weights()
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


def run_difference(network: Network, result: Result) -> str | None:
    """Replay the start of a run, and return a phrase that says where the result first differs.

    Return None if it doesn't differ. Also return None without a replay if a block takes noise, or a stock
    block has a `why_not_compiled`. Raise if a recorded signal isn't in the diagram, or has another shape.
    """
    derived = [name for name in result if is_deviation(name) or split_element(name)[1]]
    recorded = {name: network.aliases.get(name, name) for name in result if name not in derived}
    for name, signal in recorded.items():
        if signal not in network.signals or result[name].shape[1:] != network.shape(signal):
            raise ValueError(f"the result isn't a run of this diagram: its {name} doesn't fit")
    needs_bdsim = any(block.why_not_compiled for block in network.stock_blocks().values())
    if needs_bdsim or any(map(takes_noise, network.blocks.values())):
        return None
    replay = Evaluator(network.without(network.sinks()).copy()).steps()
    moving = 0
    first_row = _joined(result[name][:1] for name in result)
    with np.errstate(all="ignore"):
        for k in range(min(result.steps + 1, _LONGEST_REPLAY)):
            signals = next(replay).signals
            floor = 1e-9 * np.abs(_joined(signals.values())).max(initial=0)
            found = _joined(result[name][k] for name in recorded)
            if not _agree(found, _joined(signals[signal] for signal in recorded.values()), floor):
                name = next(n for n in recorded if not _agree(result[n][k], signals[recorded[n]], floor))
                return f"its {name} differs from this diagram's at step {k}"
            moving += bool((_joined(result[name][k] for name in result) != first_row).any())
            if moving == _MOVING_STEPS:
                break
    return None


def _joined(signals: Iterable[Array]) -> Array:
    """Return the signals as one flat vector, which is faster to compare than each signal in turn."""
    return np.concatenate([*signals, []], axis=None)


def _agree(found: Array, own: Array, floor: float) -> bool:
    return np.allclose(found, own, rtol=1e-6, atol=floor)
