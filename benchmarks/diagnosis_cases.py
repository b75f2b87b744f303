"""The loops on which diagnosis.py counts the mistakes of `diagnose`."""

import control
import numpy as np
from scipy.signal import StateSpace

from hotloop import blocks as b
from hotloop.diagrams import Diagram, adaptive_loop, linearize, simulate


class Bench:
    """Builds loops around one plant of endurance_plants.py. `rise` is its designed rise time in steps."""

    def __init__(self, subject):
        self.subject, self.amplitude = subject, np.array(subject.amplitude, float)
        self.C = np.array(subject.C, float)
        self.model = StateSpace(subject.A, subject.B, self.C, np.zeros((len(self.C), len(self.C))))
        fixed = self._design(b.Step(self.amplitude), tuner=b.FixedGains)
        response = simulate(fixed, 3000, engine="compiled")
        states, controls = response["plant.x"], np.abs(response["controller.u"])
        self.rise = int(np.argmax(states @ self.C[0] > 0.63 * self.amplitude[0]))
        self.measured = self.amplitude if "observer" in fixed.blocks else np.abs(states).max(axis=0)
        # A square command's step is twice as large as this one, so it reaches this limit for a moment.
        self.limit = np.maximum(1.2 * controls.max(axis=0), 2 * controls[-1])
        self.period = 20 * self.rise

    def cases(self):
        """Return the arguments of `loop` for each case of an adaptive loop, by name."""
        changed = {"A": self.subject.changed_A}
        late = {"delay": max(1, self.rise // 12)}
        return {
            "as designed": {},
            "weak": {"gain": 0.4},
            "changed": changed,
            "changed, sine": changed | {"command": "sine", "gain": 2},
            "changed, a little noise": changed | {"gain": 0.5, "noise": 0.001},
            "damaged later": changed | {"gain": 0.5, "at": 1.6},
            "brief saturation": {"limited": True},
            "noise": {"noise": 0.01},
            "noise at rest": {"command": "rest", "noise": 0.01},
            "delay": late,
            "weak and late": late | {"gain": 0.5},
            "delay and noise, sine": late | {"command": "sine", "noise": 0.003},
            "supervised, changed": changed | {"noise": 0.003, "supervised": True},
            "supervised, delay": late | {"noise": 0.003, "supervised": True},
            "supervised, noise at rest": {"command": "rest", "noise": 0.01, "supervised": True},
        }

    def loop(self, command="square", A=None, gain=1, noise=0, delay=0, limited=False, at=0, **options):
        """Return a loop whose plant has this A and gain, after `at` periods of the command.

        `delay` is in steps, and `noise` is a share of what is measured.
        """
        subject, seconds = self.subject, self.period * self.subject.dt
        commands = {
            "square": b.Square(self.amplitude, seconds),
            "sine": b.Sine(self.amplitude, seconds),
            "rest": b.Step(self.amplitude),
        }
        plant = b.ContinuousPlant(subject.A if A is None else A, gain * np.array(subject.B), C=self.C)
        if at:
            plant = b.ChangingPlant(b.ContinuousPlant(subject.A, subject.B, C=self.C), plant, at * seconds)
        loop = self._design(
            commands[command],
            plant=plant,
            sensor=b.Sensor(noise * self.measured) if noise else None,
            actuator=b.Actuator(self.limit) if limited else None,
            **options,
        )
        return loop.insert("late", b.Delay(delay), on="plant.u") if delay else loop

    def fixed_case(self, rng):
        """Return fixed gains behind limits and a random delay, and the linear loop's decay in a cycle."""
        loop = self.loop(
            rng.choice(["square", "sine", "rest"]),
            noise=rng.choice([0, 0.003]),
            delay=max(1, round(self.rise * 10 ** rng.uniform(-1.3, 0))),
            limited=True,
            tuner=b.FixedGains,
        )
        return loop, decay_in_a_cycle(np.linalg.eigvals(linearize(loop).A))

    def _design(self, command, **options):
        return adaptive_loop(self.model, command, dt=self.subject.dt, **self.subject.options | options)


def decay_in_a_cycle(poles):
    """Return the factor by which the least damped of some discrete poles shrinks in one of its cycles."""
    poles = poles[(np.abs(np.angle(poles)) > 1e-5) & (np.abs(poles) > 1e-3)]
    return np.exp(np.max(2 * np.pi * np.log(np.abs(poles)) / np.abs(np.angle(poles)), initial=-50))


def pid_case(seed):
    """Return a random PI or PID loop with limits, its steps, and its decay in a cycle by python-control.

    The units of time, of the output and of the control each vary over six decades.
    """
    rng = np.random.default_rng(seed)
    second, size, effort = 10 ** rng.uniform(-3, 3, 3)
    dt = second * 10 ** rng.uniform(-2, -0.7)
    lags = second * np.r_[1, 10 ** rng.uniform(-1.3, 0, rng.integers(0, 3))]
    denominator = np.poly(-1 / lags) * lags.prod()
    delay = int(rng.integers(1, 2 + round(0.6 * second / dt)))
    T_i, T_d = second * rng.uniform(0.7, 2), second * rng.choice([0, 0.05])
    N = 10 / (T_d or 1)

    z = control.tf([1, 0], 1, dt)
    shape = 1 + dt / T_i / (z - 1) + (T_d * (z - 1) / ((1 / N + dt) * z - 1 / N) if T_d else 0)
    sampled = control.c2d(control.ss(control.tf(1, np.poly(-dt / lags) * (lags / dt).prod())), 1)
    opened = control.ss(shape) * control.ss(sampled, dt=dt) * control.ss(z**-delay)
    rates = np.geomspace(1e-3, 3.1, 200)
    response = opened(np.exp(1j * rates))
    crossover = np.argmax(np.unwrap(np.angle(response)) < -np.pi)
    gain = rng.choice([0.2, 0.35, 0.5, 0.7, 1.1, 1.5, 3]) / np.abs(response[crossover])
    hold = round(max(2 * np.pi / rates[crossover] * rng.uniform(3, 12), 6 * second / dt))

    commands = [b.Square(size, 2 * hold * dt), b.Step(size), b.Sine(size, 4 * hold * dt), b.Step(0)]
    noise = size * (0.01 if seed % 4 == 3 else rng.choice([0, 0.002, 0.01]))
    P = gain * effort / size
    loop = Diagram(dt=dt)
    r, sensor = loop.add("command", commands[seed % 4]), loop.add("sensor", b.Sensor(noise))
    pid = loop.add("pid", b.PID(P, P / T_i, P * T_d, N=N, limit=effort * rng.uniform(2, 6)))
    plant = loop.add("plant", b.TransferFunction([size / effort], denominator))
    (r - sensor) >> pid >> loop.add("dead", b.Delay(delay)) >> plant >> sensor
    return loop, 6 * hold, decay_in_a_cycle(control.feedback(gain * opened).poles())
