"""Count the misses and the false alarms of `diagnose`, on runs whose truth is known in another way.

    python benchmarks/diagnosis.py            # the 32 plants of endurance_plants.py, and 200 PID loops
    python benchmarks/diagnosis.py --random   # 32 random plants, and 200 other PID loops

The truth about drift comes from running 20 times as long. That about oscillation comes from the poles of the
linear loop. Runs that are neither clearly well nor clearly ill are counted apart.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from diagnosis_cases import Bench, pid_case
from endurance_plants import HELD_OUT, STANDARD, random_subject

from hotloop.diagrams import Deviation, DivergenceError, diagnose, simulate

LONGER = 20


def run(loop, steps, record=None):
    try:
        return simulate(loop, steps, engine="compiled", record=record)
    except DivergenceError as error:
        return error.result


def drifts(loop, steps, true_gain):
    """Return True if the estimates drift after these steps, False if they don't, and None if it's unclear."""
    theta = "supervisor.theta" if "supervisor" in loop.blocks else "tuner.theta"
    result = run(loop, LONGER * steps, [theta, Deviation()])
    if result.steps < LONGER * steps:
        return None
    now, later = slice(steps // 2, steps), slice(-2 * steps, None)
    gains = np.diagonal(result[theta][:, :, -result[theta].shape[1] :], axis1=1, axis2=2) / true_gain
    off_now, off_later = (np.exp(np.abs(np.log(gains[part].mean(axis=0)))) for part in (now, later))
    error_now, error_later = (
        np.linalg.norm(result[Deviation()][part], axis=1).mean() for part in (now, later)
    )
    error_now += 1e-6 * np.abs(result.responses["deviation"].ideal).max()
    if (off_later > 1.5 * off_now).any() or (
        (off_later > 1.1 * off_now).any() and error_later > 2 * error_now
    ):
        return True
    is_well = (off_later < 1.1 * off_now).all() and (off_later < 2.5).all() and error_later < 1.2 * error_now
    return False if is_well else None


def oscillates(decay):
    """Return True for a linear loop that is unstable, False for one that is well damped, or else None."""
    return True if decay > 1 else False if decay < 0.7 else None


def trials(subjects, seeds):
    """Yield a name, a loop, its steps, and the truth for each row of the table."""
    rng = np.random.default_rng(0)
    for plant, subject in subjects.items():
        bench = Bench(subject)
        for name, case in bench.cases().items():
            loop, steps = bench.loop(**case), round(bench.period * rng.uniform(3, 12))
            truths = {"drift": drifts(loop, steps, case.get("gain", 1))}
            if name in ("as designed", "noise", "noise at rest", "brief saturation"):
                truths["oscillation, adaptive"] = False
            if name in ("as designed", "brief saturation", "supervised, noise at rest"):
                truths["tracking"] = False
            if name == "brief saturation":
                truths["saturation"] = False
            yield f"{plant}: {name}", loop, steps, truths
        for _ in range(4):
            loop, decay = bench.fixed_case(rng)
            yield f"{plant}: fixed", loop, 6 * bench.period, {"oscillation, fixed gains": oscillates(decay)}
    for seed in seeds:
        loop, steps, decay = pid_case(seed)
        yield f"PID {seed}", loop, steps, {"oscillation, PID": oscillates(decay)}


def report(each_trial):
    """Print each mistake, and then the table. A run that fails outright is left out."""
    counts, failed = Counter(), 0
    for name, loop, steps, truths in each_trial:
        result = run(loop, steps)
        diagnosis = diagnose(loop, result)
        failed += bool(diagnosis.failure)
        for row, truth in truths.items():
            finding = diagnosis.findings.get(row.split(",")[0])
            alarm = finding is not None and finding.status == "problem"
            if not diagnosis.failure:
                counts[row, truth, alarm] += 1
                if truth is not None and alarm != truth:
                    print(f"{'False alarm' if alarm else 'Missed'}: {row}: {name}: {finding.detail}")
    print(f"\n{failed} runs failed outright, which the diagnosis says first.")
    print(f"{'Alarms':26}{'where it is':>14}{'where it is not':>18}{'where unclear':>16}")
    for row in sorted({row for row, _, _ in counts}):
        cells = [
            f"{counts[row, truth, True]} of {counts[row, truth, True] + counts[row, truth, False]}"
            for truth in (True, False, None)
        ]
        print(f"{row:26}{cells[0]:>14}{cells[1]:>18}{cells[2]:>16}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if "--random" in sys.argv:
        report(trials({f"random {seed}": random_subject(seed) for seed in range(32)}, range(200, 400)))
    else:
        report(trials(STANDARD | HELD_OUT, range(200)))
