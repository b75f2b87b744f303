"""Designs a pitch-rate loop on a linear model, and flies it on JSBSim's Cessna 172 with a damaged elevator.

It needs `pip install jsbsim`, prints a table and writes cessna.png.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import jsbsim
import matplotlib.pyplot as plt
import numpy as np

from hotloop.blocks import Bias, FixedGains, Schedule
from hotloop.diagrams import RMS, Deviation, Model, adaptive_loop, cosimulate

DT, DAMAGED_AT, DURATION = 0.01, 10, 25
COMMAND = Schedule(1.5 * np.arange(20), np.radians([0, 3, -3, 0] * 5))


class Damage(NamedTuple):
    """To the elevator, unknown to the controller."""

    gain: float = 1.0
    lag: float = 0.0
    delay: float = 0.0


DAMAGES = {
    "As modelled": Damage(),
    "Elevator × 0.3": Damage(gain=0.3),
    "Elevator × 3": Damage(gain=3),
    "100 ms lag": Damage(lag=0.1),
    "20 ms delay": Damage(delay=0.02),
    "50 ms delay": Damage(delay=0.05),
}


class Cessna:
    """The rig: it measures [α, q] and takes the elevator command. The wings are held level."""

    def __init__(self, damage=DAMAGES["As modelled"]):
        jsbsim.FGJSBBase().debug_lvl = 0
        fdm = self.fdm = jsbsim.FGFDMExec(None)
        fdm.load_model("c172p")
        fdm.set_dt(DT / 2)
        fdm["ic/h-sl-ft"], fdm["ic/vc-kts"], fdm["ic/gamma-deg"] = 5000, 100, 0
        fdm.run_ic()
        fdm["propulsion/set-running"] = -1
        fdm["simulation/do_simple_trim"] = 1
        self.damage, self.aileron, self.elevator = damage, fdm["fcs/aileron-cmd-norm"], 0.0
        self.sent = deque([0.0], maxlen=round(damage.delay / DT) + 1)
        self.k = 0

    def measure(self):
        return [self.fdm["aero/alpha-rad"], self.fdm["velocities/q-rad_sec"]]

    def apply(self, u):
        fdm, (gain, lag, _) = self.fdm, self.damage
        self.sent.append(u[0])
        if self.k < DAMAGED_AT / DT:
            self.elevator = u[0]
        else:
            decay = np.exp(-DT / lag) if lag else 0
            self.elevator = decay * self.elevator + (1 - decay) * gain * self.sent[0]
        fdm["fcs/elevator-cmd-norm"] = self.elevator
        fdm["fcs/aileron-cmd-norm"] = (
            self.aileron - 2 * fdm["attitude/phi-rad"] - 0.3 * fdm["velocities/p-rad_sec"]
        )
        fdm.run()
        fdm.run()
        self.k += 1


def short_period():
    """Return JSBSim's linearisation in α and q. That sets the step to zero, so it gets its own aircraft."""
    aircraft = Cessna()
    linear = jsbsim.FGLinearization(aircraft.fdm)
    rows, elevator = [linear.x_names.index(name) for name in ("Alpha", "Q")], [linear.u_names.index("DeCmd")]
    return Model(linear.system_matrix[np.ix_(rows, rows)], linear.input_matrix[np.ix_(rows, elevator)], dt=0)


def fly(loop, damage):
    rig = Cessna(damage)
    return cosimulate(loop, rig, x_trim=rig.measure())


def draw(flights):
    figure, panels = plt.subplots(2, 3, figsize=(10, 4.6), sharex=True, sharey=True, layout="constrained")
    styles = [
        {"color": "tab:blue", "lw": 2.2},
        {"color": "tab:orange", "lw": 0.6, "alpha": 0.45, "zorder": 1},
        {"color": "black", "lw": 0.9},
    ]
    for axes, damage in zip(panels.flat, DAMAGES, strict=True):
        for (name, runs), style in zip(flights.items(), styles, strict=True):
            error = np.degrees(runs[damage][Deviation(1)])
            axes.plot(runs[damage].t, error, label=name, **style)
        axes.axvline(DAMAGED_AT, color="gray", ls=":")
        axes.set(title=damage, xlim=(6, DURATION), ylim=(-2.5, 2.5))
    figure.supxlabel("time (s)", size="medium")
    figure.supylabel("pitch rate less the designed one (°/s)", size="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


design = partial(
    adaptive_loop,
    short_period(),
    COMMAND,
    dt=DT,
    duration=DURATION,
    track=[0, 1],
    integral=True,
    Q=[0, 1, 100],
)
loops = {
    "Fixed gains": design(tuner=FixedGains),
    "The paper's loop": design(basis=Bias(), smoothing=None, input_gain=None, scale=1),
    "Supervised": design(supervised=True),
}
flights = {name: {each: fly(loop, DAMAGES[each]) for each in DAMAGES} for name, loop in loops.items()}

error = RMS(Deviation(1), start=DAMAGED_AT)
table = {name: np.degrees([run[error] for run in runs.values()]) for name, runs in flights.items()}
table["Supervised ÷ fixed"] = table["Supervised"] / table["Fixed gains"]
print("| °/s |", " | ".join(DAMAGES), "|\n" + "|---" * (1 + len(DAMAGES)) + "|")
for name, row in table.items():
    print(f"| {name} |", " | ".join(f"{value:#.2g}".rstrip(".") for value in row), "|")
draw(flights).savefig("cessna.png", dpi=110)
