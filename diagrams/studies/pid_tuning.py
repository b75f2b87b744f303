"""Tuning a PID controller for the least integrated error at a given robustness.

Everything is computed from the discrete model's frequency response, so a dead time costs nothing, and the
plant may integrate or be unstable. Time is in steps, and frequencies are in radians per step.

- Stability is Nyquist's criterion, on a circle just outside the unit circle, which leaves integrators inside.
- Robustness is the peaks of S and T, and the delay margin.
- The errors after a step of the command and after a step of the load come from an inverse FFT.

The cost is the IAE after the command's step, times a low power of the IAE after the load's. That second
factor keeps the integral action, which a cost for the command alone would drop for an integrating plant.
Differential evolution searches the gains and the set-point weight, from a fixed seed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from hotloop.blocks.core.symbolic import Array

_FILTER = 10  # the derivative time over the time constant of its filter
_LEAST_DERIVATIVE_TIME = 0.5  # A shorter one does next to nothing, and is left out.
_LOAD_POWER = 0.25
_FREQUENCIES, _HARMONICS = 500, 1024
_SAMPLES, _POPULATION, _GENERATIONS = 1024, 32, 80
_UNSTABLE, _PENALTY = 1e4, 30  # the cost of an unstable loop, and that of each factor e beyond a bound

Response = Callable[[Any], Any]  # a transfer function, evaluated at an array of complex z


class Robustness(NamedTuple):
    """The peaks of a loop's sensitivity and complementary sensitivity, and its delay margin in steps."""

    Ms: Any
    Mt: Any
    delay: Any


class Gains(NamedTuple):
    """The settings of a `PID` with the weights (b, 0), for a sample time of 1."""

    P: Any
    I: Any  # noqa: E741
    D: Any
    N: Any
    b: Any

    def feedback(self, z: Any) -> Any:
        """Return the transfer function from −y to u."""
        return self.P + self.I / (z - 1) + self.D * (z - 1) / ((1 / self.N + 1) * (z - 1) + 1)

    def feedforward(self, z: Any) -> Any:
        """Return the transfer function from r to u."""
        return self.P * self.b + self.I / (z - 1)


def frequency_response(A: Array, B: Array, C: Array, z: Any) -> Any:
    """Return C (zI − A)⁻¹ B at each z, with the shape (len(z), outputs, inputs)."""
    if not len(A):
        return np.zeros((len(z), len(C), B.shape[1]))
    T, U = scipy.linalg.schur(A, output="complex")
    rotated = U.conj().T @ B
    states = np.zeros((len(A), len(z), B.shape[1]), complex)
    for row in reversed(range(len(A))):  # back substitution, for all z at once
        coupling = np.tensordot(T[row, row + 1 :], states[row + 1 :], 1)
        states[row] = (rotated[row] + coupling) / (z - T[row, row])[:, None]
    return np.einsum("on,nzi->zoi", C @ U, states)


class Contour:
    """Half of Nyquist's contour, for a plant with these poles and a loop that settles within `horizon`."""

    def __init__(self, poles: Any, horizon: float) -> None:
        self.poles, self.horizon = poles, horizon
        self.radius = np.exp(1e-3 / horizon)
        # A resonance may be narrower than the gaps of the grid.
        widths = np.maximum(np.abs(1 - np.abs(poles)), self.radius - 1)
        resonances = np.abs(np.angle(poles))[:, None] + widths[:, None] * np.sinh(np.linspace(-4, 4, 17))
        grid = np.geomspace(1e-4 / horizon, np.pi, _FREQUENCIES)
        self.frequencies = np.unique(np.clip([0, *grid, *resonances[poles.imag > 0].ravel()], 0, np.pi))
        self.z = self.radius * np.exp(1j * self.frequencies)

    def robustness(self, gain: Any) -> Robustness:
        """Return the robustness of loops with these gains along the contour, which is the last axis."""
        with np.errstate(all="ignore"):
            margins = np.mod(np.angle(-gain), 2 * np.pi) / self.frequencies
        is_high = np.abs(gain) > 1
        delay = np.where(is_high[..., 1:] != is_high[..., :-1], margins[..., 1:], np.inf).min(axis=-1)
        distance = np.abs(1 + gain)
        return Robustness(1 / distance.min(axis=-1), (np.abs(gain) / distance).max(axis=-1), delay)

    def is_stable(self, gain: Any) -> Any:
        """Return True for each loop that is stable, given that its controller is."""
        turns = np.angle((1 + gain[..., 1:]) / (1 + gain[..., :-1])).sum(axis=-1) / np.pi
        return np.rint(turns) == np.sum(np.abs(self.poles) > self.radius)


def tuned_gains(plant: Response, contour: Contour, bounds: Robustness) -> Gains | None:
    """Return the best gains within the bounds, or None if no gains were found that stabilise the plant.

    If none are within the bounds, return those that come nearest.
    """
    on_contour, horizon = plant(contour.z), contour.horizon
    unstable_real_poles = np.sum((contour.poles.real > contour.radius) & (contour.poles.imag == 0))
    sign = np.sign(on_contour[0].real) * (-1) ** unstable_real_poles
    # Half a harmonic's shift avoids z = 1. Harmonics past the last hardly matter to an integral of the error.
    count = min(_HARMONICS, int(horizon / 2) + 1)
    period = horizon if count == _HARMONICS else 2 * count
    harmonics = np.exp(2j * np.pi * (np.arange(count) + 0.5) / period)
    on_harmonics = plant(harmonics)

    def gains_at(point: Array) -> Gains:
        size, integral_time, derivative_time = np.exp(point[:3])
        P = sign * size
        D = np.where(derivative_time < _LEAST_DERIVATIVE_TIME, 0.0, P * derivative_time)
        return Gains(P, P / integral_time, D, _FILTER / derivative_time, point[3])

    def step_error(transfer: Any) -> Any:
        spectrum = transfer / (1 - 1 / harmonics)
        samples = np.fft.ifft(spectrum, 2 * count) * np.exp(1j * np.pi * np.arange(2 * count) / (2 * count))
        return 2 * np.abs(samples.real).sum(axis=-1)

    def cost(points: Array) -> Any:
        gains = gains_at(points[..., None])
        gain = gains.feedback(contour.z) * on_contour
        found = contour.robustness(gain)
        excess = np.maximum.reduce([found.Ms / bounds.Ms, found.Mt / bounds.Mt, bounds.delay / found.delay])
        of_load = on_harmonics / (1 + gains.feedback(harmonics) * on_harmonics)
        # The plain integrals are known exactly, and include any tail that outlasts the horizon.
        integral = np.abs(gains.I[:, 0])
        lag = np.abs((1 / on_contour[0].real + gains.P * (1 - gains.b))[:, 0]) / integral
        command = np.maximum(step_error(1 - gains.feedforward(harmonics) * of_load), lag)
        load = np.maximum(step_error(of_load), 1 / integral)
        total = np.log(command) + _LOAD_POWER * np.log(load) + _PENALTY * np.log(np.maximum(excess, 1))
        return np.where(contour.is_stable(gain) & np.isfinite(total), total, _UNSTABLE)

    sizes = np.abs(on_contour[contour.frequencies > 1 / horizon])
    # The loop crosses over before the plant's phase has fallen by much over a half turn.
    phases = np.unwrap(np.angle(on_contour[contour.frequencies > 1 / horizon]))
    usable = sizes[np.maximum.accumulate(phases[0] - phases) < 1.5 * np.pi]
    box = np.log([[0.01 / usable.max(), 2 / usable.min()], [0.1, 10 * horizon], [0.2, horizon / 10]])
    box = np.vstack([box, [0, 1]])
    samples = box[:, 0] + np.ptp(box, axis=1) * np.random.default_rng(0).random((_SAMPLES, len(box)))
    with np.errstate(all="ignore"):
        first = samples[np.argsort(cost(samples.T), kind="stable")[:_POPULATION]]
        best = scipy.optimize.differential_evolution(
            cost,
            box.tolist(),
            init=first,
            maxiter=_GENERATIONS,
            tol=0,
            atol=1e-3,
            recombination=0.9,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    return gains_at(best.x) if best.fun < _UNSTABLE else None
