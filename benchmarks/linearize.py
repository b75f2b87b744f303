"""How long linearize and the exact margins take with long dead times, and how units affect the poles."""

import numpy as np
from timing import best_times

from hotloop.blocks import PID, Actuator, Constant, Delay, ODEPlant, Plant, Step, TransferFunction
from hotloop.diagrams import Diagram, linearize
from hotloop.diagrams.studies.linear_margins import linear_margins
from hotloop.diagrams.wiring import network_of, whole_signal

DT = 0.1


def heater(plant, *late):
    """Return a slow PI loop around a plant, with any blocks in `late` before it."""
    loop = Diagram(DT)
    plant = loop.add("plant", plant)
    signal = (loop.add("command", Step(1.0)) - plant.y) >> loop.add("pid", PID(0.3, 1e-4, limit=5))
    for block in late:
        signal >> loop.add("late", block)
        signal = loop["late"].u_a if isinstance(block, Actuator) else loop["late"]
    signal >> plant.u
    return loop


def lag(**options):
    return TransferFunction(1, [60, 1], **options)


def shift_register(steps):
    """Return a lag whose dead time is written out in its matrices."""
    A = np.eye(steps + 1, k=1)
    A[0, :2] = 0.998, 0.002
    return Plant(A, np.eye(steps + 1)[:, -1:], C=np.eye(steps + 1)[:1])


def magnet(metre, traced):
    """Return a mass under a magnet, with the poles ±√(2g/gap) for a gap of 1 m. `metre` is its unit."""

    def f(x, u):
        current = u[0] if traced else float(u[0])
        return np.array([x[1], 9.81 * metre * (1 - ((1 + current) * metre / x[0]) ** 2)])

    loop = Diagram(1e-3)
    plant = loop.add("plant", ODEPlant(f, [metre, 0], C=[1, 0]))
    (loop.add("command", Constant(metre)) - plant.y) >> loop.add("pid", PID(-2 / metre)) >> plant
    return loop


loops = {
    "a Delay": heater(lag(), Delay(1900)),
    "an Actuator": heater(lag(), Actuator(5, lag=1, delay=1900 * DT)),
    "the plant's delay=": heater(lag(delay=1899.5 * DT)),
    "the plant's matrices": heater(shift_register(1900)),
}
for name, loop in loops.items():
    jobs = {
        "opened": lambda loop=loop: linearize(loop, opened="pid.y"),
        "closed": lambda loop=loop: linearize(loop, outputs="plant.y"),
    }
    times = ", ".join(f"{form} {seconds:.2f} s" for form, seconds in best_times(jobs, 2).items())
    print(f"linearize with 1,900 steps in {name}: {times}")

for steps in (1, 1900, 10_000):
    network = network_of(heater(lag(), Delay(steps)))
    tap = whole_signal(network, "pid.y")
    job = {"margins": lambda network=network, tap=tap: linear_margins(network, tap, 20_000, 0, 0)}
    print(f"exact margins with {steps:,} steps of delay: {1000 * best_times(job, 3)['margins']:.0f} ms")

for traced in (True, False):
    systems = [linearize(magnet(metre, traced), opened="plant.u") for metre in 10.0 ** np.arange(-9, 10)]
    poles = np.log([np.linalg.eigvals(each.A).max() for each in systems]) / 1e-3
    error = np.abs(poles / np.sqrt(19.62) - 1).max()
    print(f"worst relative error of a pole, in units from 1e-9 to 1e9, {traced=}: {error:.0e}")
