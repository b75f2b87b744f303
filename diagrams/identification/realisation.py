"""From each output's transfer function to one state-space model in the log's units, with its uncertainty.

An output's first state is that output, and its others are scaled derivatives in the same unit. So C is exact,
and only A, B and the dead times are uncertain. Outputs that share a mode, such as a position and its speed,
would give the model that mode twice, and no input could steer the difference. Such states are removed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_continuous_lyapunov

from hotloop.blocks.core.symbolic import Array

from .estimation import Guess
from .sampling import Grid
from .selection import Selection

# The covariance takes the order and the noise model as known, although both were chosen from the same log. On
# made-up plants, standard errors had to be this much larger to make up for that.
_WIDENING = 1.3
_MOST_BATCHES, _LEAST_BATCH = 50, 20
_GAIN_ERROR = 0.05  # the most that removing states may change a gain, as a share of the output's largest
_NEGLIGIBLE = 2e-3  # a Hankel singular value, as a share of the largest


class Plants(NamedTuple):
    """Some plants, along the first axis of each array."""

    A: Array
    B: Array
    delay: Array
    gain: Array


@dataclass(frozen=True)
class OutputModel:
    """One output's parameters, which are its guess's `vector` and then its numerators, and their spread."""

    guess: Guess
    mean: Array
    spread: Array  # a square root of the covariance
    bounds: tuple[Array, Array]
    speed: float  # a typical pole in rad/sample, by which the derivatives are scaled

    @classmethod
    def of(cls, selection: Selection) -> "OutputModel":
        """Return the parameters of a selection, with their covariance from the estimate's sensitivities."""
        estimate, noise = selection.estimate, selection.noise
        guess = estimate.guess
        mean = np.append(guess.vector, estimate.numerators)
        rows = np.vstack([estimate.sensitivities(), -estimate.white_regressors])
        variance = noise.variance * len(noise.errors) / max(len(noise.errors) - noise.size, 1)
        # A weak prior keeps a pole or a dead time that hardly matters within the range of the linearisation.
        prior = np.zeros(len(rows))
        prior[: len(guess.vector)] = 1
        delays = slice(len(guess.sections), len(guess.sections) + len(guess.free_delays))
        prior[delays] = (20 / estimate.series.steps) ** 2
        information = rows @ rows.T
        information += np.diag(variance * prior + 1e-12 * information.diagonal() + 1e-60)
        covariance = variance * np.linalg.inv(information)
        if estimate is not noise:
            # The estimate took the noise to be white. This is the sandwich formula for its true colour.
            coloured = np.linalg.solve(information, noise.guess.coloured(rows[:, ::-1]))
            covariance = variance * coloured @ coloured.T
        covariance = covariance[: len(mean), : len(mean)]
        sizes = np.sqrt(np.abs(covariance.diagonal())) + 1e-30
        values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
        spread = _WIDENING * sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        speeds = np.abs(guess.poles[guess.poles != 0])
        speed = np.exp(np.log(speeds).mean()) if len(speeds) else 1 / (guess.delays.max() + 10)
        return cls(guess, mean, spread, guess.bounds(estimate.series.steps), float(speed))

    def plants(self, deviations: Array) -> Plants:
        """Return a plant in the grid's units for each row of standard normal deviations from the mean."""
        guess, count = self.guess, len(deviations)
        searched, n = len(guess.vector), guess.order
        values = self.mean + deviations @ self.spread.T
        vectors = np.clip(values[:, :searched], *self.bounds)
        numerators = values[:, searched:].reshape(count, guess.zeros + 1, -1)
        # A gain whose sign is known varies by a factor, like its time constant, so their ratio stays right.
        gains = slice(searched, searched + len(guess.delays))
        for j, (gain, spread) in enumerate(zip(self.mean[gains], self.spread[gains], strict=True)):
            if np.linalg.norm(spread) < abs(gain):
                numerators[:, 0, j] = gain * np.exp(numerators[:, 0, j] / gain - 1)
        delays = np.tile(guess.delays, (count, 1))
        delays[:, list(guess.free_delays)] = vectors[:, len(guess.sections) :][:, : len(guess.free_delays)]

        denominator = _denominators(np.exp(vectors[:, : len(guess.sections)]))
        numerator = np.zeros((count, n, len(guess.delays)))
        numerator[:, : guess.zeros + 1] = numerators * denominator[:, :1, None]
        denominator = np.pad(denominator, ((0, 0), (guess.integrators, 0)))
        A = np.tile(np.eye(n, k=1), (count, 1, 1))
        A[:, -1] = -denominator[:, :-1]
        # In this form B holds the Markov parameters, which are the terms of N(s)/D(s) in powers of 1/s.
        B = numerator[:, ::-1].copy()
        for i in range(n):
            for j in range(i):
                B[:, i] -= denominator[:, n - i + j, None] * B[:, j]
        scale = self.speed ** -np.arange(n)[:, None]
        return Plants(scale * A / scale.T, scale * B, delays, numerators[:, 0])


def _denominators(sections: Array) -> Array:
    """Return the monic polynomial of each row of a and b, with its coefficients in rising powers of s."""
    polynomial = np.eye(1, sections.shape[1] + 1).repeat(len(sections), axis=0)
    for i in range(0, sections.shape[1], 2):
        a, times_s = sections[:, [i]], np.roll(polynomial, 1, axis=1)
        if i + 1 < sections.shape[1]:
            polynomial = np.roll(times_s, 1, axis=1) + a * times_s + a * sections[:, [i + 1]] * polynomial
        else:
            polynomial = times_s + a * polynomial
    return polynomial


class Realisation:
    """The state-space model of all outputs, from which plausible plants can be drawn."""

    def __init__(self, selections: list[Selection], grid: Grid) -> None:
        self.outputs = [OutputModel.of(each) for each in selections]
        self.dt, self.u_scale, self.y_scale = grid.dt, grid.u_scale, grid.y_scale
        blocks = [each.plants(np.zeros((1, len(each.mean)))) for each in self.outputs]
        A = block_diag(*(each.A[0] for each in blocks))
        B = np.vstack([each.B[0] for each in blocks])
        C = block_diag(*(np.eye(1, each.guess.order) for each in self.outputs))
        # The grid's states are `expand` times the model's, which are `reduce` times the grid's.
        units = np.repeat(self.y_scale, [each.guess.order for each in self.outputs])
        self.reduce, self.expand = np.diag(units), np.diag(1 / units)
        if len(blocks) > 1:
            reduce, expand = _balancing(A, B, C, self._shift())
            if len(reduce) < len(A):
                self.reduce, self.expand = reduce, expand
        self.C = self.y_scale[:, None] * C @ self.expand
        self.C[np.abs(self.C - 1) < 1e-12] = 1

    def _shift(self) -> float:
        """Return how far to move the poles left so that all are stable, which is 0 without integrators."""
        poles = np.concatenate([each.guess.poles for each in self.outputs])
        if poles.all():
            return 0.0
        return float(min([*np.abs(poles[poles != 0]), *(each.speed for each in self.outputs)]) / 3)

    def fleet(self, count: int, random: np.random.Generator) -> Plants:
        """Return drawn plants, leaving out any that removing the shared states has spoilt.

        Those states are the estimate's, so removing them can make another draw unstable, or change its gain.
        """
        if len(self.reduce) == len(self.expand):
            return self.plants(count, random)
        batches, found = [], 0
        for _ in range(_MOST_BATCHES):
            batch = self.plants(max(count, _LEAST_BATCH), random)
            poles = np.linalg.eigvals(batch.A)
            is_sound = poles.real.max(axis=1) <= 1e-6 * np.abs(poles).max(axis=1)
            if not self._shift():
                errors = np.abs(self.C @ np.linalg.solve(batch.A, batch.B) + batch.gain) * self.u_scale
                largest = (np.abs(batch.gain) * self.u_scale).max(axis=2, keepdims=True)
                is_sound &= (errors <= _GAIN_ERROR * largest).all(axis=(1, 2))
            batches.append([each[is_sound] for each in batch])
            found += is_sound.sum()
            if found >= count:
                return Plants(*(np.concatenate(parts)[:count] for parts in zip(*batches, strict=True)))
        raise ValueError("the log says too little about this model for a fleet. Log a longer test")

    def plants(self, count: int, random: np.random.Generator | None) -> Plants:
        """Return plants that are drawn from the estimate's distribution, or without `random` the estimate."""
        blocks = []
        for each in self.outputs:
            shape = (count, len(each.mean))
            blocks.append(each.plants(np.zeros(shape) if random is None else random.standard_normal(shape)))
        states = len(self.expand)
        A, first = np.zeros((count, states, states)), 0
        delay = blocks[0].delay.copy()
        for block, output in zip(blocks, self.outputs, strict=True):
            last = first + output.guess.order
            A[:, first:last, first:last], first = block.A, last
            free = list(output.guess.free_delays)
            delay[:, free] = block.delay[:, free]
        A = self.reduce @ A @ self.expand
        if A.shape[1] < states and (shift := self._shift()):
            # Truncation moves an integrator slightly, perhaps into instability. Put it back.
            poles, modes = np.linalg.eig(A)
            errors = np.where(np.abs(poles) < shift / 3, poles, 0)
            A -= (modes * errors[:, None] @ np.linalg.pinv(modes)).real
        B = np.concatenate([each.B for each in blocks], axis=1) / self.u_scale
        per_second = self.y_scale / self.dt ** np.array([each.guess.integrators for each in self.outputs])
        gain = np.stack([each.gain for each in blocks], axis=1) * per_second[:, None] / self.u_scale
        return Plants(A / self.dt, self.reduce @ B / self.dt, delay * self.dt, gain)


def _balancing(A: Array, B: Array, C: Array, shift: float) -> tuple[Array, Array]:
    """Return the two projections of a balanced truncation. `shift` moves the poles left, for integrators."""
    stable = A - shift * np.eye(len(A))
    roots = []
    for matrix, factor in ((stable, B), (stable.T, C.T)):
        values, vectors = np.linalg.eigh(solve_continuous_lyapunov(matrix, -factor @ factor.T))
        roots.append(vectors * np.sqrt(np.maximum(values, 0)))
    reachable, observable = roots
    U, hankel, Vt = np.linalg.svd(observable.T @ reachable)
    keep = hankel > _NEGLIGIBLE * hankel[0]
    keep[: len(C)] |= hankel[: len(C)] > 1e-6 * hankel[0]
    weights = hankel[keep] ** -0.5
    return (observable @ U[:, keep] * weights).T, reachable @ Vt[keep].T * weights


def operating_point(selections: list[Selection], grid: Grid) -> tuple[Array, Array]:
    """Return inputs and outputs, in the log's units, at which the model is in equilibrium.

    That is where the log starts, if it starts at rest, and otherwise at the inputs' means. An integrating
    output can rest at any level, so it takes its first. The inputs then move as little as will hold it still.
    """
    estimates = [each.estimate for each in selections]
    series = estimates[0].series
    gains = np.array([each.numerators[0] for each in estimates])
    integrates = np.array([each.guess.integrators > 0 for each in estimates])
    offsets, biases = np.zeros(len(estimates)), np.zeros(len(estimates))
    for i, estimate in enumerate(estimates):
        first = estimate.numerators.size
        if not integrates[i]:
            # The noise model lets the level wander. The operating point belongs in the middle of that.
            offsets[i] = estimate.coefficients[first] + estimate.errors.mean()
        elif estimate.guess.has_bias(estimate.series):
            biases[i] = estimate.coefficients[first + 1]
        if estimate.guess.was_off:
            constants = biases if integrates[i] else offsets
            constants[i] -= gains[i] @ series.off
    if any(each.guess.was_off for each in estimates):
        u = series.off.copy()
    elif series.starts_steady:
        u = np.zeros(len(series.u))
    else:
        u = series.u[:, : max(series.steps // 50, 1)].mean(axis=1)
    is_level = np.abs(offsets + gains @ u) < 0.2  # each series is measured from its first sample
    at_rest = np.array([each.guess.at_rest for each in estimates])
    if not np.all(at_rest | is_level | integrates):
        u = series.u.mean(axis=1)
    if integrates.any():
        u -= np.linalg.lstsq(gains[integrates], (gains @ u + biases)[integrates])[0]
    y = np.where(integrates, 0, offsets + gains @ u)
    return grid.u_first + grid.u_scale * u, grid.y_first + grid.y_scale * y
