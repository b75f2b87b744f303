"""The test rig of endurance.py: a plant under each hardship and each command, and the scores of a loop on it.

Every hardship is sized from the loop with fixed gains, so it is the same for each loop that is compared.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import StateSpace

from hotloop.blocks import Actuator, Block, FixedGains, Kind, Port, Sensor
from hotloop.diagrams import RMS, Peak, adaptive_loop, linearize, monte_carlo, zoh

# The hardships that change the plant, so that adaptation should help.
DAMAGES = (
    "weak",
    "strong",
    "changed",
    "weak and changed",
    "strong and changed",
    "damaged and late",
    "damaged midway",
    "destabilised midway",
)
# These are also flown with a command that is smaller or larger than the loop was designed for.
RESIZED = (*DAMAGES[:6], "long delay", "resonance", "noise", "friction", "load", "fast hum", "bench")
RESPONSE_STEPS = 3000  # of the designed step response, which has settled by then


class Scores(NamedTuple):
    """One number for each case. A deviation is the true output less the designed one, over the command."""

    worst_rms: np.ndarray  # of the deviation, in the worst tenth of the run
    last_rms: np.ndarray  # in the last tenth
    peak: np.ndarray
    last_peak: np.ndarray
    roughness: np.ndarray  # the RMS change of the control in a step, over its designed peak
    early_rms: np.ndarray  # of the deviation, in three periods of the command from the damage on


class Wave(Block):
    """A square wave or a sine, with a period in steps. A second channel is slower, so that the two differ."""

    def __init__(self, amplitude, period, is_sine=0.0):
        self.amplitude, self.period, self.is_sine = np.asarray(amplitude, float), period, is_sine
        self.stretch = 1.37 ** np.arange(len(amplitude))
        self.outputs = {"r": Port(Kind.COMMAND, len(amplitude))}

    def output_equation(self, k):
        periods = (k + 0.5) / (self.period * self.stretch)
        angle = 2 * np.pi * (periods - np.floor(periods))
        square = np.where(angle < np.pi, 1.0, -1.0)
        return self.amplitude * np.where(self.is_sine > 0, np.sin(angle), square)


class TruePlant(Block):
    """A linear plant behind a dead band and a resonance, with friction, a load and a hum at its input.

    From the step `damaged_at`, its gain and its A change. Forces are shares of `effort`.
    """

    def __init__(
        self,
        A,
        B,
        C,
        damaged_A,
        effort,
        resonance,
        grip,
        gain=1.0,
        damaged_at=0.0,
        resonates=0.0,
        dead_band=0.0,
        friction=0.0,
        load=0.0,
        hum=0.0,
        hum_rate=0.0,
    ):
        self.A, self.B, self.C, self.effort = A, B, C, effort
        self.damaged_A, self.gain, self.damaged_at = damaged_A, gain, damaged_at
        self.resonance, self.resonates, self.dead_band = resonance, resonates, dead_band
        self.grip, self.friction, self.load, self.hum, self.hum_rate = grip, friction, load, hum, hum_rate
        self.inputs = {"u": Port(Kind.CONTROL, len(effort))}
        self.outputs = {"x": Port(Kind.STATE, len(A)), "y": Port(Kind.OUTPUT, len(C))}

    def initial_state(self):
        m = len(self.effort)
        return {"x": np.zeros(len(self.A)), "ringing": np.zeros((2, m)), "bristles": np.zeros(m)}

    def output_equation(self, x):
        return {"y": self.C @ x}

    def state_equation(self, k, x, ringing, bristles, u):
        is_damaged = k >= self.damaged_at
        band = self.dead_band * self.effort
        u = u - np.clip(u, -band, band)
        ringing = self.resonance @ np.vstack([ringing, u])
        u = np.where(self.resonates > 0, ringing[0], u)
        forces = self.load + self.hum * np.sin(self.hum_rate * k) - self.friction * bristles
        u = np.where(is_damaged, self.gain, 1.0) * u + self.effort * forces
        next_x = np.where(is_damaged, self.damaged_A, self.A) @ x + self.B @ u
        # Friction acts as a stiff spring until it slips.
        bristles = np.clip(bristles + self.grip * (self.C @ (next_x - x)), -1, 1)
        return {"x": next_x, "ringing": ringing, "bristles": bristles}


class Scorer(Block):
    """Gives the signals that are scored. `early` is the deviation within a window of steps, or else zero."""

    def __init__(self, A_m, B_m, C, amplitude, effort, window=(0.0, 0.0)):
        self.A_m, self.B_m, self.C = A_m, B_m, C
        self.amplitude, self.effort, self.window = amplitude, effort, np.asarray(window)
        self.inputs = dict.fromkeys(("r", "y", "u"), Port(Kind.ANY, len(C)))
        self.outputs = dict.fromkeys(("deviation", "early", "change"), Port(Kind.ANY, len(C)))

    def initial_state(self):
        return {"designed": np.zeros(len(self.A_m)), "last_u": np.zeros(len(self.C))}

    def output_equation(self, k, designed, last_u, y, u):
        deviation = (y - self.C @ designed) * (1 / self.amplitude)
        is_early = (k >= self.window[0]) & (k < self.window[1])
        change = (u - last_u) * (1 / self.effort)
        return {"deviation": deviation, "early": np.where(is_early, deviation, 0.0), "change": change}

    def state_equation(self, designed, r, u):
        return {"designed": self.A_m @ designed + self.B_m @ r, "last_u": u}


class Rig:
    """One plant, with a case for each pair of a hardship and a command. Times are in steps."""

    def __init__(self, subject, steps):
        self.subject, self.steps = subject, steps
        self.C, self.amplitude = np.array(subject.C, float), np.array(subject.amplitude, float)
        m, n = self.C.shape
        self.model = StateSpace(subject.A, subject.B, self.C, np.zeros((m, m)))
        self.A, self.B = zoh(subject.A, subject.B, dt=subject.dt)

        fixed = self._design(Wave(self.amplitude, 1e3), tuner=FixedGains)
        self.A_m, self.B_m = fixed["reference"].A_m, fixed["reference"].B_m
        states, controls = self._step_responses(fixed)
        states, controls = np.abs(states[..., :n]), np.abs(controls)
        self.effort, self.holding_effort = controls.max(axis=(0, 1)), controls[:, -1].sum(axis=0)
        self.measured_peak = self.amplitude if "observer" in fixed.blocks else states.max(axis=(0, 1))
        rise = np.argmax(states[0] @ np.abs(self.C[0]) > 0.63 * self.amplitude[0])
        self.rate = min(n / m, 2.5) ** 0.7 / rise  # about the bandwidth, in radians a step
        self.period = 30 / self.rate
        self.delay_margin = min(_delay_margin(fixed), 2 / self.rate)  # a gentle design stands any delay
        closed = self.A + self.B @ fixed["tuner"].theta0[:, :n]
        self.steady_gain = self.C @ np.linalg.solve(np.eye(n) - closed, self.B)

        self.hardships, self.commands = self._hardships(), self._commands()
        self.cases = [(name, command) for name in self.hardships for command in ("square", "rests", "sine")]
        self.cases += [(name, command) for name in RESIZED for command in ("small", "large")]

    def loop(self, **options):
        """Return `adaptive_loop` with these options, around the true plant and with a `Scorer`."""
        frequency = 8 * self.rate
        resonance = zoh([[0, 1], [-(frequency**2), -0.3 * frequency]], [[0], [frequency**2]], dt=1)
        grip = np.sign(np.diag(self.steady_gain)) * 200 / self.amplitude
        plant = TruePlant(self.A, self.B, self.C, self.A, self.effort, np.hstack(resonance), grip)
        loop = self._design(
            Wave(self.amplitude, self.period),
            plant=plant,
            actuator=Actuator(limit=1e30 * self.effort),
            sensor=Sensor(0 * self.measured_peak, quantum=0 * self.measured_peak),
            **options,
        )
        loop = loop.insert("drive", Actuator(lag=0.0, delay=0.0), on="plant.u")  # the controller isn't told
        C = np.pad(self.C, [(0, 0), (0, len(self.A_m) - len(self.A))])
        loop.add("scorer", Scorer(self.A_m, self.B_m, C, self.amplitude, self.effort))
        loop.connect("command.r", "scorer.r")
        loop.connect("plant.y", "scorer.y")
        loop.connect("actuator.u_a", "scorer.u")
        return loop

    def settings(self, loop, cases):
        """Return the `vary=` that makes each trial of a study one of the cases."""
        changes = [self.hardships[hardship] | self.commands[command] for hardship, command in cases]
        for change in changes:
            start = change.get("plant.damaged_at", 0.0)
            period = change["command.period"] if "command.is_sine" in change else self.period
            change["scorer.window"] = (start, min(start + 3 * period, self.steps))
            change["scorer.amplitude"] = change.get("command.amplitude", self.amplitude)
        vary = {}
        for key in sorted(set().union(*changes)):
            block, argument = key.split(".")
            vary[key] = np.array([change.get(key, loop[block].arguments[argument]) for change in changes])
        return vary

    def fly(self, loop, cases=None, seed=0):
        """Return the `Scores` of a loop from `loop`, in some of the cases or in all."""
        vary = self.settings(loop, cases or self.cases)
        times = np.linspace(0, self.steps * loop.dt, 11)
        tenths = [RMS("scorer.deviation", start=start, stop=stop) for start, stop in pairwise(times)]
        peak, last_peak = Peak("scorer.deviation"), Peak("scorer.deviation", start=times[9])
        roughness, early = RMS("scorer.change", start=times[5]), RMS("scorer.early")
        measures = [*tenths, peak, last_peak, roughness, early]
        run = monte_carlo(loop, self.steps, vary=vary, record=measures, engine="compiled", seed=seed)
        early_share = np.diff(vary["scorer.window"])[:, 0] / self.steps
        scores = [
            np.max([run[tenth] for tenth in tenths], axis=0),
            run[tenths[-1]],
            run[peak],
            run[last_peak],
        ]
        scores += [run[roughness], run[early] / np.sqrt(early_share)]
        return Scores(*np.fmin(scores, 1e9))  # which is also the score of a run that overflowed

    def _design(self, command, **options):
        return adaptive_loop(self.model, command, dt=self.subject.dt, **self.subject.options | options)

    def _step_responses(self, fixed):
        """Return the designed states and controls, indexed by the command's channel and then the step."""
        r = np.diag(self.amplitude)
        states = [np.zeros((len(r), len(self.A_m)))]
        for _ in range(RESPONSE_STEPS - 1):
            states.append(states[-1] @ self.A_m.T + r @ self.B_m.T)
        states = np.stack(states, axis=1)
        K, K_r = fixed["tuner"].theta0[:, : len(self.A_m)], fixed["controller"].K_r
        return states, states @ K.T + (r @ K_r.T)[:, None]

    def _hardships(self):
        dt, measured = self.subject.dt, self.measured_peak
        changed_A, changed_B = zoh(self.subject.changed_A, self.subject.B, dt=dt)
        changed = {"plant.damaged_A": changed_A, "plant.B": changed_B}
        unstable_A = self.A + 1.5 * self.B @ np.linalg.solve(self.steady_gain, self.C)
        some_noise = {"sensor.noise": 0.003 * measured}
        midway = {"plant.damaged_at": 0.55 * self.steps} | some_noise

        def delay(share_of_margin):
            return {"drive.delay": max(1, round(share_of_margin * self.delay_margin)) * dt}

        wear = {"plant.friction": 0.03, "plant.load": 0.05, "sensor.quantum": 0.0037 * measured}
        return {
            "none": {},
            "weak": {"plant.gain": 0.3},
            "strong": {"plant.gain": 3.0},
            "changed": changed,
            "weak and changed": changed | {"plant.gain": 0.2},
            "strong and changed": changed | {"plant.gain": 4.0},
            "damaged and late": changed | {"plant.gain": 0.5} | delay(0.3) | some_noise,
            "damaged midway": midway | {"plant.damaged_A": changed_A, "plant.gain": 0.5},
            "destabilised midway": midway | {"plant.damaged_A": unstable_A},
            "short delay": delay(0.3),
            "long delay": delay(0.6),
            "short lag": {"drive.lag": 0.3 * self.delay_margin * dt},
            "long lag": {"drive.lag": 0.6 * self.delay_margin * dt},
            "resonance": {"plant.resonates": 1.0},
            "noise": {"sensor.noise": 0.01 * measured},
            "encoder": {"sensor.quantum": 0.0137 * measured},
            "friction": {"plant.friction": 0.1},
            "dead band": {"plant.dead_band": 0.1},
            "saturation": {"actuator.limit": np.maximum(0.6 * self.effort, 1.5 * self.holding_effort)},
            "load": {"plant.load": 0.2},
            "slow hum": {"plant.hum": 0.2, "plant.hum_rate": 0.3 * self.rate},
            "fast hum": {"plant.hum": 0.2, "plant.hum_rate": 2 * self.rate},
            "bench": delay(0.3) | some_noise | wear,
            "extreme delay": delay(0.9),
        }

    def _commands(self):
        return {
            "square": {"command.period": self.period},
            "rests": {"command.period": 0.31 * self.steps},
            "sine": {"command.period": 20 * np.pi / self.rate, "command.is_sine": 1.0},
            "small": {"command.period": self.period, "command.amplitude": 0.2 * self.amplitude},
            "large": {"command.period": self.period, "command.amplitude": 3 * self.amplitude},
        }


def _delay_margin(loop):
    """Return the delay on all inputs, in steps, at which an eigenvalue of the loop gain reaches −1."""
    opened = linearize(loop, opened="plant.u")
    rates = np.geomspace(1e-4, 3, 1500)
    resolvents = np.exp(1j * rates)[:, None, None] * np.eye(len(opened.A)) - opened.A
    gains = np.linalg.eigvals(opened.C @ np.linalg.solve(resolvents, opened.B[None]) + opened.D)
    gains = np.take_along_axis(gains, np.abs(gains).argsort(axis=1), axis=1)
    rows, columns = np.nonzero(np.diff(np.abs(gains) > 1, axis=0))
    phase_margins = np.angle(-gains[rows, columns]) % (2 * np.pi)
    return np.min(phase_margins / rates[rows], initial=np.inf)
