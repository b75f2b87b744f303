"""Passing on only the adaptation that the data bear out.

The supervisor has two parts. An estimator, in numerics/estimator.py, finds how the plant differs from its
model. A rule for trust, in this file, decides how much of that the controller acts on.

An observer needs more care, because the plant's error then reaches ε only through the observer's dynamics.
The estimator would mistake that for lag. So its regressor goes through the same dynamics. Those dynamics
also say how far off the estimate x̂ is while the observer catches up, and the control makes up for that.

With a predictor, the believed dead time may be too long as well as too short. So one of the estimator's two
lag terms is then a lead.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .core.arguments import matrix, positive, vector, whole
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array
from .modifications import BallProjection, BoxProjection, Update
from .numerics.estimator import BIAS, FORGETTING_TIME, GAIN, LAGS, PHI, Fit, averaged, first_fit, updated_fit
from .numerics.linear import decay
from .numerics.tuner_options import INPUT_GAIN, checked_input_gain, checked_scale, labels_with_input_gain
from .observer import Observer, disturbance_response, is_linear_observer

# As in the estimator, signals are in units of their designed peaks, and times in units of `time_scale`.
FILTER_TIME = 0.85  # of the low-pass filter on both sides of the regression, and of the lag L within it
TUNER_LEAK_TIME = 0.2  # in which the tuner's own correction leaks away
LEAST_MOVE = 1e-12  # of a tuner's gain in a step. Less is rounding, and the tuner is standing still.

# The thresholds shrink with the activity, which is the squared peak of the recent designed response. A small
# command is then learnt from as quickly as a large one, down to this activity.
LEAST_ACTIVITY = 0.04
NOISE_FLOOR = 1e-4  # The variance of the estimator's innovation is at least this times the activity.

# The estimator takes long to learn that variance, and until then it would fit sensor noise. The jitter, which
# is the mean square change of the innovation in a step, shows such noise almost at once.
JITTER_TIME = 2.5  # over which the jitter is averaged
JITTER_WEIGHT = 0.5  # the multiple of it that is added to the variance

# The plant is astray, so that the estimator's instruments would mislead it, when the squared tracking error
# exceeds the sum of these two terms. The second keeps a lasting hum or offset from counting.
ASTRAY = 0.03  # times the activity
ASTRAY_OVER_USUAL = 3.0  # times the mean of that squared error, over the estimator's forgetting time

# Just after a move of the command, the signals are too large for noise to bias the estimator, and it learns
# faster without its instruments. That lasts while the designed control's u − L u and L u − L² u, squared, are
# over this share of the innovation's variance.
LIVELY = 0.25

# The share of an observer's error that the control makes up for. All of it would cancel the observer's
# dynamics exactly, which can make a plant with a zero in the right half plane burst.
OBSERVER_SHARE = 0.9

# The trust is one half when the evidence equals the doubt, which is the sum of these three terms.
DOUBT_NOISE = 20.0  # times the mean square of the innovation
DOUBT_LAG = 15.0  # times the mean square of what the estimated lag does to the control
DOUBT_FLOOR = 2e-5  # times the activity. A correction that does less than this isn't worth any risk.
# The first two of those for a loop with a predictor. A dead time that is a little wrong looks like much noise
# and lag, but that loop is designed to tolerate it. And its nominal gains alone would leave a large offset.
PREDICTED_DOUBTS = (4.0, 1.0)

Projection = BoxProjection | BallProjection
State = dict[str, Array]


class Supervisor(Block):
    """Stands between a tuner and the controller, and passes on only the adaptation that the data bear out.

        [Θ, Λ̂] = [Θ_0, I] + trust · (δ + the tuner's correction)
        trust = 1 / (1 + ((noise_doubt + lag_doubt) / evidence)²),    for each input

    δ is a Kalman filter's estimate of the error in the plant's model. The evidence is the mean square of
    the prediction error that δ explains. The doubts grow with the error that it can't explain, and with
    the lag that the filter sees in the plant. The tuner learns from `unexplained`, which is what δ leaves
    over, so it reacts quickly and then hands over to the filter. No proof of stability covers this.

    Θ_0 is the tuner's first proposal. The filter learns only while the proposal moves, so `FixedGains`
    gives fixed gains, and a `Freeze` or a `DeadZone` on the tuner holds the filter too.

    `adaptive_loop(..., supervised=True)` builds and wires one.

    Args:
        scale: The designed peak of each element of φ, in which the state comes first. The gain on an element
            is learnt more slowly if its scale is set higher.
        effort: The designed size of each control.
        time_scale: In seconds, usually the tuner's `smoothing`. Every other time is a multiple of it.
        bias: The index of the element of φ that a `Bias` gives.
        input_gain: (low, high), the bounds on Λ̂.
        projections: Any `BoxProjection` or `BallProjection` that Θ must stay within.
        observer: The loop's `Observer`, if it has one.
        B_inverse: With an observer, the `B_inverse` of the prediction-error filter.
        predicted: Whether the loop has a predictor. This adds two inputs. `u_early` is the control after a
            shorter dead time than is believed, so that the filter can tell that from an error in the gains.
            `detour` is what wrong predictions have added to the reference state and to the control.
    """

    role = Role.SUPERVISOR
    formula = (
        r"$theta[k] = [${theta.gains:\hat{K}_s}[k],\,${theta.input_gain:\hat{\Lambda}_s}[k]]",
        r"${estimate:\hat{\delta}}[k+1] = \mathrm{Kalman}($phi[k], $u[k], $e[k], $eps[k])",
        r"${predicted:\hat{\varepsilon}}[k] = \mathrm{its\ prediction\ of}\ $eps[k]",
        r"$evidence[k] = \mathrm{evidence\ for}\ $estimate[k]",
        r"$noise_doubt[k] = \mathrm{doubt\ from\ noise}",
        r"$lag_doubt[k] = \mathrm{doubt\ from\ lag}",
        r"$trust[k] = 1 / (1 + (($noise_doubt[k] + $lag_doubt[k]) / $evidence[k])^2)",
        r"${tuned:\delta_t}[k] = $proposal[k] - $proposal[0]",
        r"$theta[k] = $proposal[0] + $trust[k]\,($estimate[k] + $tuned[k])",
        r"$unexplained[k+1] = $eps[k] - $predicted[k] + $tuned[k]\,[$phi[k];\,{-}$u[k]]",
    )
    kept_arguments = ("observer", "B_inverse", "predicted")
    # These only carry signals from one step to the next. The other states hold what has been learnt.
    _signal_states = (
        "unexplained",
        "applied",
        "expected",
        "w",
        "residuals",
        "regressors",
        "lagged",
        "observed",
        "x_error",
    )

    def __init__(
        self,
        scale: ArrayLike,
        effort: ArrayLike,
        time_scale: float,
        *,
        bias: int = -1,
        input_gain: ArrayLike = INPUT_GAIN,
        projections: Iterable[Projection] | None = None,
        observer: Observer | None = None,
        B_inverse: ArrayLike | None = None,
        predicted: bool | None = None,
    ) -> None:
        self.scale, self.effort = checked_scale(scale), vector(effort, "effort")
        if not (self.effort > 0).all():
            raise ValueError(f"effort must be positive, found {self.effort.min():g}")
        m, q = len(self.effort), len(self.scale)
        self.time_scale = positive(time_scale, "time_scale")
        self.bias = whole(bias, "bias", -q, q - 1) % q
        self.input_gain = checked_input_gain(input_gain, m)
        self.projections = () if projections is None else _checked_projections(projections)
        self.observer = _checked_observer(observer, m, q)
        self.B_inverse = None if B_inverse is None else matrix(B_inverse, "B_inverse", m)
        if observer is not None and self.B_inverse is not None and self.B_inverse.shape[1] < len(observer.A):
            raise ValueError(
                f"B_inverse must have a column for each of the observer's {len(observer.A)} states, found "
                f"{self.B_inverse.shape[1]}"
            )
        self.inputs = {
            "proposal": Port(Kind.PARAMETERS, (m, q + m)),
            "phi": Port(Kind.REGRESSOR, q),
            "eps": Port(Kind.PREDICTION_ERROR, m),
            "u": Port(Kind.CONTROL, m),
            "e": Port(Kind.TRACKING_ERROR, "n"),
        }
        if predicted:
            self.inputs |= {"u_early": Port(Kind.INTERNAL, m), "detour": Port(shape="n + m")}
        self.outputs = {
            "theta": Port(Kind.PARAMETERS, (m, q + m), r"\Theta_s", labels=labels_with_input_gain(m, q + m)),
            "unexplained": Port(Kind.PREDICTION_ERROR, m, r"\varepsilon_s"),
            "trust": Port(Kind.INTERNAL, m, r"\alpha"),
            "evidence": Port(Kind.INTERNAL, m, "E"),
            "noise_doubt": Port(Kind.INTERNAL, m, "D_n"),
            "lag_doubt": Port(Kind.INTERNAL, m, "D_l"),
        }

    def prepare(self) -> None:
        if self.time_scale < self.dt:
            raise ValueError(f"time_scale must be at least dt = {self.dt:g} s, found {self.time_scale:g} s")
        self._step = self.dt / self.time_scale
        self._filter_gain = 1 - decay(FILTER_TIME, self._step)
        self.tuner_leak = 1 - decay(TUNER_LEAK_TIME, self._step)  # the σ that the tuner needs
        self._response = None
        if self.observer is not None:
            self._response = disturbance_response(self.observer.at_sample_time(self.dt), self.B_inverse)

    @property
    def departure(self) -> str:
        return "it changes the tuner's estimates, and no proof covers that"

    def initial_state(self) -> dict[str, Any]:
        m, q = len(self.effort), len(self.scale)
        terms = BIAS + q
        fit = first_fit(terms, self._step)
        # Each matrix has a row, or a block of rows, for each input.
        state = {
            "nominal": np.zeros((m, q + m)),  # [Θ_0, I], from the first proposal on
            "last_proposal": np.zeros((m, q + m)),
            "estimate": np.zeros((m, terms)),  # δ
            "covariance": np.tile(fit.covariance, (m, 1)),
            "noise": np.full(m, fit.noise),  # the mean square of the innovation
            "jitter": np.zeros(m),
            "evidence": np.zeros(m),
            "lag_power": np.zeros(m),  # the mean square of u − L u
            "activity": LEAST_ACTIVITY,  # the squared peak of the recent designed response
            "usual_error": 0.0,  # the mean square of the tracking error
            "unexplained": np.zeros(m),
            "applied": np.zeros(m),  # the part of the next ε that is due to the correction in use
            "expected": np.zeros(m),  # the rest of the next ε, as δ predicts it
            "w": np.zeros(m),  # that rest, as measured and then prefiltered
            "residuals": np.zeros((2, m)),  # that rest less its prediction, in the last two steps
            "regressors": np.zeros((2 * m, terms)),  # ξ for each input and then its instrument, prefiltered
            "lagged": np.zeros((2, 2 * m)),  # L u and L² u, for the controls and then their instruments
        }
        if len(fit.variances):
            state["variances"] = np.tile(fit.variances, (m, 1))
        if self._response is not None:
            size = len(self._response.A)
            state["observed"] = np.zeros((2 * m * size, terms))  # the observer's dynamics, on each regressor
            state["x_error"] = np.zeros(size)  # the same on the plant's error, which gives x − x̂ and d̂
        return state

    # The rule for trust.

    def output_equation(
        self,
        proposal: Array,
        nominal: Array,
        estimate: Array,
        evidence: Array,
        noise: Array,
        lag_power: Array,
        activity: Array,
        x_error: Array | None = None,
    ) -> State:
        lag = estimate[:, LAGS].sum(axis=1)
        of_noise, of_lag = PREDICTED_DOUBTS if "u_early" in self.inputs else (DOUBT_NOISE, DOUBT_LAG)
        noise_doubt = of_noise * noise + DOUBT_FLOOR * activity
        lag_doubt = of_lag * lag**2 * lag_power
        trust = 1 - 1 / (1 + (evidence / (noise_doubt + lag_doubt)) ** 2)

        q = len(self.scale)
        theta0 = _latched(nominal, proposal)[:, :q]
        estimated = estimate[:, PHI][:, np.argsort(self._bias_first)] * np.outer(self.effort, 1 / self.scale)
        gains = theta0 + trust[:, None] * (estimated + (proposal[:, :q] - theta0))
        if x_error is not None:
            # Feed back x̂ + (x − x̂). The controller has only x̂, so the rest goes in by the bias, which is −1.
            feedback = OBSERVER_SHARE * gains @ self._phi_error(x_error)
            gains = gains - np.outer(feedback, np.arange(q) == self.bias)
        for projection in self.projections:
            gains = projection.adjust(gains, Update(theta0, np.zeros(q), 0 * trust, 0.0, self.dt))

        input_gain = np.clip(np.diagonal(proposal[:, q:]) + estimate[:, GAIN], *self.input_gain)
        theta = np.hstack([gains, np.diag(1 + trust * (input_gain - 1))])
        return {"theta": theta, "trust": trust, "noise_doubt": noise_doubt, "lag_doubt": lag_doubt}

    # The estimator's step, and the signals that it needs for the next.

    def state_equation(
        self, theta: Array, proposal: Array, phi: Array, eps: Array, u: Array, e: Array, **old: Array
    ) -> State:
        m, n = len(u), len(e)
        # The prediction error that the nominal gains would have had. An ε of exactly zero is no measurement:
        # the filter gives it at the first step, and a Stepper after a pause.
        w = np.where(eps == 0, old["expected"], eps - old["applied"])
        new = {"w": self._low_passed(old["w"], w * (1 / self.effort))}
        residual = w - old["expected"]
        residuals = np.vstack([residual, old["residuals"]])
        new |= {"residuals": residuals[:2], "jitter": self._jitter(old["jitter"], residuals)}
        detour = old.get("detour")
        if detour is not None:  # The reference model has strayed from the designed response by this.
            e = e + detour[:n]
        new |= self._learnt(old, new["w"], new["jitter"], e, proposal)

        nominal = _latched(old["nominal"], proposal)
        psi = np.concatenate([phi, -u])
        applied = (theta - nominal) @ psi
        # The instruments are φ and u of the designed response, which no noise, load or adaptation reaches.
        designed_phi = np.concatenate([phi[:n] - e, phi[n:]]) * (1 / self.scale)
        designed_u = u - applied - nominal[:, :n] @ e
        designed_u = (designed_u if detour is None else designed_u - detour[n:]) * (1 / self.effort)
        if self._response is not None:
            phi_error = self._phi_error(old["x_error"])
            # The plant's error is taken to be what the correction cancels.
            disturbance = OBSERVER_SHARE * nominal[:, : len(phi)] @ phi_error - applied
            new["x_error"] = self._response.A @ old["x_error"] + self._response.B @ disturbance
            phi = phi + phi_error

        phis = np.vstack([phi * (1 / self.scale)] * m + [designed_phi] * m)
        controls = np.concatenate([u * (1 / self.effort), designed_u])
        once, twice = old["lagged"]
        second = once - twice
        if "u_early" in old:
            second = np.tile((u - old["u_early"]) * (1 / self.effort), 2)
        regressors = np.column_stack([-controls, controls - once, second, phis[:, self._bias_first]])
        if self._response is not None:
            regressors, new["observed"] = self._response.filtered(regressors, old["observed"])

        peak = np.max(np.concatenate([designed_phi[:n], designed_u]) ** 2)
        activity = np.maximum(peak, (1 - self._step / FORGETTING_TIME) * old["activity"])
        return new | {
            "nominal": nominal,
            "last_proposal": proposal,
            "activity": np.clip(activity, LEAST_ACTIVITY, 1.0),
            # The tuner sees its own correction at once, and what δ leaves over a step late.
            "unexplained": (proposal - nominal) @ psi + residual,
            "applied": applied,
            "expected": -self.effort * (new["estimate"] * regressors[:m]).sum(axis=1),
            "regressors": self._low_passed(old["regressors"], regressors),
            "lagged": self._low_passed(old["lagged"], np.vstack([controls, once])),
        }

    def _jitter(self, jitter: Array, residuals: Array) -> Any:
        """Return the jitter after one more step, from the last three residuals.

        The jitter is the mean square change of the residual from one step to the next. It shows sensor noise
        long before the estimator has learnt its variance.
        """
        changes = self._filter_gain * (residuals[:2] - residuals[1:]) * (1 / self.effort)
        # Noise changes at every step. The smaller of two changes passes over a single jump of the control.
        return jitter + self._step / JITTER_TIME * (np.min(changes**2, axis=0) - jitter)

    def _learnt(self, old: State, w: Array, jitter: Array, e: Array, proposal: Array) -> State:
        """Return the states that hold what has been learnt, after one step of each input's estimator.

        `old` holds the supervisor's states. `w` is the prediction error that the nominal gains would have
        had, `e` is the tracking error, and `proposal` is the tuner's estimate. An input's fit is updated only
        if the tuner's estimate for that input has moved.
        """
        m, activity = len(w), old["activity"][0]
        xi, instrument = old["regressors"][:m], old["regressors"][m:]
        error, usual_error = np.sum((e * (1 / self.scale[: len(e)])) ** 2), old["usual_error"][0]
        is_astray = error > ASTRAY * activity + ASTRAY_OVER_USUAL * usual_error
        least_variance = NOISE_FLOOR * activity + JITTER_WEIGHT * jitter
        variance = NOISE_FLOOR * activity + np.sum(old["noise"] + jitter)
        is_lively = np.sum(instrument[:, LAGS] ** 2) > LIVELY * variance
        instrument = np.where(np.logical_or(is_astray, is_lively), xi, instrument)
        tuner_moves = np.abs(proposal - old["last_proposal"]).max(axis=1) > LEAST_MOVE

        fits = []
        for i, covariance in enumerate(np.split(old["covariance"], m)):
            variances = old["variances"][i] if "variances" in old else np.zeros(0)
            before = Fit(old["estimate"][i], covariance, variances, old["noise"][i])
            after = updated_fit(before, w[i], xi[i], instrument[i], least_variance[i], self._step)
            fits.append([np.where(tuner_moves[i], a, b) for a, b in zip(after, before, strict=True)])
        estimates, covariances, other_variances, noises = zip(*fits, strict=True)
        estimate = np.vstack(estimates)
        # Narrower bounds hold only the gain in use. Here they would leave an error that looks like noise.
        low = np.minimum(self.input_gain[0], INPUT_GAIN[0])
        high = np.maximum(self.input_gain[1], INPUT_GAIN[1])
        gain_error = np.clip(1 + estimate[:, GAIN], low, high) - 1

        # The lag terms are no evidence, since the control doesn't use them.
        effects = old["estimate"] * instrument
        explained = effects[:, GAIN] + effects[:, PHI].sum(axis=1)
        new = {
            "estimate": np.column_stack([gain_error, estimate[:, GAIN + 1 :]]),
            "covariance": np.vstack(covariances),
            "noise": np.stack(noises),
            "evidence": averaged(old["evidence"], explained**2, self._step),
            "usual_error": usual_error + self._step / FORGETTING_TIME * (error - usual_error),
            "lag_power": averaged(old["lag_power"], xi[:, LAGS.start] ** 2, self._step),
        }
        if "variances" in old:
            new["variances"] = np.vstack(other_variances)
        return new

    def _low_passed(self, last: Array, value: Array) -> Any:
        """Return the output of the low-pass filter after one more value."""
        return last + self._filter_gain * (value - last)

    @property
    def _bias_first(self) -> list[int]:
        """Return the indices of φ's elements in the order that the estimator uses, with the bias first."""
        return [self.bias, *(j for j in range(len(self.scale)) if j != self.bias)]

    def _phi_error(self, x_error: Array) -> Array:
        """Return the error in φ that comes from using the observer's estimate x̂ in place of the true state.

        `x_error` is the observer's error in the state, followed by its error in the disturbance. Only the
        state's own elements of φ are corrected, and the others get zero.
        """
        n = len(x_error) - len(self.effort)
        return np.concatenate([x_error[:n], np.zeros(len(self.scale) - n)])


def _latched(nominal: Array, proposal: Array) -> Array:
    """Return the tuner's first estimate [Θ_0, Λ̂], which the supervisor keeps as the nominal gains.

    The state `nominal` is all zero until it has stored that estimate. A stored Λ̂ is never zero, so a zero in
    its last element means that `proposal` is the first.
    """
    return np.where(nominal[-1, -1] == 0, proposal, nominal)


def _checked_projections(given: Any) -> tuple[Projection, ...]:
    projections = tuple(given) if isinstance(given, Iterable) else (given,)
    for each in projections:
        if not isinstance(each, Projection):
            raise TypeError(f"projections must be BoxProjection or BallProjection, found {each!r}")
    return projections


def _checked_observer(observer: Observer | None, m: int, q: int) -> Observer | None:
    if observer is None:
        return None
    if not is_linear_observer(observer):
        raise TypeError(f"observer must be an Observer with its own equations, or None, found {observer!r}")
    if observer.B.shape[1] != m or len(observer.A) >= q:
        raise ValueError(
            f"observer must have {m} input(s) and fewer states than scale has elements, {q}, found "
            f"{observer.B.shape[1]} and {len(observer.A)}"
        )
    return observer
