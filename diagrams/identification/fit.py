"""`Fit`, the model that `fit_model` returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..files import Model
from .presentation import Curves, plot_fit, summary
from .realisation import Realisation
from .responses import output_response
from .sampling import channels, checked_times, even_times, held_means, one_step_earlier

MAX_FLEET = 10**6


class Evidence(NamedTuple):
    """What a `Fit` keeps of its log and its estimation."""

    realisation: Realisation
    curves: Curves
    is_shifted: bool  # whether the log has each input in the same row as its first effect


@prints_anywhere
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Model):
    """A continuous model that was fitted to a log. `fit_model` returns one, and printing it gives a report.

        ẋ = A x + B (u(t − delay) − u_trim),    y = y_trim + C x

    Args:
        A: The state matrix.
        B: The input matrix.
        dt: 0, since the model is continuous.
        C: The output matrix.
        D: The feedthrough matrix, which is zero.
        delay: Each input's dead time in seconds.
        u_trim: The inputs at the operating point.
        y_trim: The outputs there, at which the model rests.
        x_trim: The state there, or None.
        units: The units of "u" and "y", as far as the log gives them.
        inputs: The names of the inputs.
        outputs: The names of the outputs.
        sample_time: The log's usual sample time in seconds.
        gain: The steady-state gain, with a row for each output and a column for each input. For an
            integrating output it is the gain to that output's rate of change.
        intervals: The 95 % intervals of "gain", "delay" and "poles". Each has that attribute's shape, and a
            last axis for the lower and the upper end. A pole's interval is that of its magnitude.
        score: Each output's fit in percent, 100 (1 − ‖y − ŷ‖ / ‖y − mean y‖), for a simulation ŷ.
        held_out: Whether every score comes from rows that were not used to estimate the parameters.
        notes: What the log left in doubt, and which test would settle it.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    sample_time: float
    gain: Array
    intervals: dict[str, Array]
    score: Array
    held_out: bool
    notes: tuple[str, ...]
    _evidence: Evidence = field(repr=False)

    @property
    def poles(self) -> Array:
        """The poles in rad/s, from the slowest to the fastest."""
        poles = np.linalg.eigvals(self.A)
        return np.asarray(poles[np.argsort(np.abs(poles), kind="stable")])

    def predict(self, u: ArrayLike, t: ArrayLike | None = None, *, y: ArrayLike | None = None) -> Array:
        """Simulate the model, and return its outputs in the log's units, with a row for each row of u.

        The result is flat if there is one output. For example, this is the response to a step of 10::

            fit.predict(np.full(300, fit.u_trim[0] + 10))

        Args:
            u: The inputs in the log's units, with a column for each. Each row is held until the next.
            t: The times of the rows in seconds. By default they are `sample_time` apart.
            y: Measured outputs, from which to estimate the initial state and nothing else. Without them
                the model starts at rest at its operating point.
        """
        inputs = channels(u, "u")
        if len(inputs) != len(self.inputs):
            raise ValueError(
                f"u must have a column for each of {', '.join(self.inputs)}, found the shape {np.shape(u)}"
            )
        if np.isnan(inputs).all(axis=1).any():
            raise ValueError("u must have a value for each input, found a column with only NaN")
        count = inputs.shape[1]
        times: Array = (
            np.arange(count, dtype=float) * self.sample_time if t is None else checked_times(t, count)
        )
        dt = even_times(times)[1] if count > 1 else self.sample_time
        grid = times[0] + dt * np.arange(np.ceil((times[-1] - times[0]) / dt) + 1)
        held = np.array([held_means(times, each, grid, dt) for each in inputs])
        held -= 0 if self.u_trim is None else np.reshape(self.u_trim, (-1, 1))
        if self._evidence.is_shifted:
            held = one_step_earlier(held)
        A, C = self.A * dt, np.asarray(self.C)
        response = output_response(A, self.B * dt, C, held, self._delays() / dt)
        outputs = np.array([np.interp(times, grid, each) for each in response])
        outputs += 0 if self.y_trim is None else np.reshape(self.y_trim, (-1, 1))
        if y is not None:
            measured = channels(y, "y")
            if measured.shape != outputs.shape:
                raise ValueError(f"y must have the shape {outputs.T.shape}, found {np.shape(y)}")
            outputs += _best_transient(A, C, (times - times[0]) / dt, measured - outputs)
        return np.asarray(outputs[0] if len(outputs) == 1 else outputs.T)

    def fleet(self, n: int, *, seed: int = 0) -> dict[str, Array]:
        """Return n plants that the log can't rule out, as `vary=` for a loop that was designed on this fit.

        They show the uncertainty of the fit, and not how the plant may change with wear. For example::

            monte_carlo(adaptive_loop(fit, command, dt=1, measure="output"), vary=fit.fleet(200))

        Args:
            n: The number of plants.
            seed: The seed of the random draws.
        """
        realisation = self._evidence.realisation
        random = np.random.default_rng(whole(seed, "seed"))
        drawn = realisation.fleet(whole(n, "n", 1, MAX_FLEET), random)
        fitted = realisation.plants(1, None)
        if np.shape(self.B) != fitted.B.shape[1:]:
            raise ValueError(
                f"a fleet needs the states and inputs that were fitted, so B of shape {fitted.B.shape[1:]}, "
                f"found {np.shape(self.B)}"
            )
        # Add the deviations, so that the fleet follows a change made with dataclasses.replace.
        fleet = {"plant.A": self.A + (drawn.A - fitted.A), "plant.B": self.B + (drawn.B - fitted.B)}
        if self.delay is not None:
            fleet["plant.delay"] = np.maximum(self._delays() + (drawn.delay - fitted.delay), 0)
        return fleet

    def plot(self) -> Figure:
        """Return a figure that lays the model's outputs over the log's, with the inputs below them."""
        return plot_fit(self._evidence.curves, self.score)

    def _delays(self) -> Array:
        return np.zeros(len(self.inputs)) + (0 if self.delay is None else self.delay)

    def __repr__(self) -> str:
        realisation = self._evidence.realisation
        fitted = realisation.plants(1, None)
        pairs = (
            (self.A, fitted.A[0]),
            (self.B, fitted.B[0]),
            (self.C, realisation.C),
            (self.delay, fitted.delay[0]),
        )
        is_edited = not all(np.array_equal(np.asarray(now), then) for now, then in pairs)
        notes = (
            ["The model was edited after the fit. These figures are those of the fit."] if is_edited else []
        )
        return summary(
            self._evidence.curves,
            realisation,
            self.intervals,
            self.score,
            self.u_trim,
            self.y_trim,
            [*notes, *self.notes],
        )


def _best_transient(A: Array, C: Array, times: Array, errors: Array) -> Array:
    """Return the free response, at these times in steps, that is nearest to the errors, ignoring NaN."""
    n, steps = len(A), int(np.ceil(times[-1])) + 2
    free = np.empty((n, *errors.shape))
    for i in range(n):
        # The free response from x is x plus the response to the constant input A x.
        response = C[:, [i]] + output_response(A, A[:, [i]], C, np.ones((1, steps)), np.zeros(1))
        free[i] = [np.interp(times, np.arange(steps), each) for each in response]
    known = ~np.isnan(errors)
    weights = np.broadcast_to(1 / np.linalg.norm(C, axis=1, keepdims=True), errors.shape)[known]
    state = np.linalg.lstsq((free[:, known] * weights).T, errors[known] * weights)[0]
    return np.tensordot(state, free, 1)
