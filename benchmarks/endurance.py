"""Is an adaptive loop ever much worse than its own fixed gains, when it is left running?

    python benchmarks/endurance.py                       # 18 plants, 500,000 steps a case
    python benchmarks/endurance.py --plants held-out     # or random, or names with commas between them
    python benchmarks/endurance.py --loop unsupervised --list

Each plant's loop goes through `endurance`, with the plant's changed dynamics as the damage to expect. That
gives 98 cases, each with the deviation from the designed response for the loop and for fixed gains.

    passed     The plants whose loop passes `endurance`.
    worse      The case's ratio to fixed gains is over 1.5, or so is that of its peak while it first learns.
    bursts     The case's verdict is that it bursts or diverges.
    chatter    The case's verdict is that it chatters.
    failed     The case has any verdict but a pass.
    benefit    The deviation of fixed gains over the loop's, where damage leaves fixed gains over 6 % off.
               The early benefit is in the RMS over three periods of the command after the damage.

The cases where fixed gains diverge are counted apart, and so are those at 90 % of the delay margin.
"""

import argparse
from functools import partial

import numpy as np
from endurance_plants import HELD_OUT, STANDARD, random_subject
from scipy.signal import StateSpace
from tqdm import tqdm

from hotloop.blocks import GradientTuner, Square
from hotloop.diagrams import adaptive_loop, endurance, zoh

FLOOR = 0.02  # a deviation that is too small to matter
HURT = 0.06  # a deviation of fixed gains that adaptation should cut
# The hardships that change the plant, so that adaptation should help.
DAMAGES = (
    *("weak", "strong", "changed", "weak and changed", "strong and changed"),
    *("damaged and late", "damaged midway", "destabilised midway"),
)
LOOPS = {
    "supervised": {"supervised": True},
    "unsupervised": {},
    # The supervisor's estimator learns only while the tuner moves, so this tuner moves, but barely.
    "estimator": {"supervised": True, "tuner": partial(GradientTuner, gamma=1e-5)},
}


class Outcomes:
    """The cases of several plants, with a flag for each kind of outcome. `studies` has each `Endurance`."""

    def __init__(self, studies):
        self.studies = studies
        self.cases = [(plant, case) for plant, study in studies.items() for case in study.cases]
        cases = [case for _, case in self.cases]
        hardships, self.commands, ratios, verdicts = map(np.array, zip(*cases, strict=True))
        self.own = _joined([study.adaptive for study in studies.values()])
        self.fixed = _joined([study.fixed for study in studies.values()])
        own_peak, fixed_peak = (each.peak.max(axis=1, initial=FLOOR) for each in (self.own, self.fixed))
        self.peak_ratios = own_peak / fixed_peak

        self.lost = self.fixed.diverges()
        self.extreme = ~self.lost & (hardships == "extreme delay")
        self.ordinary = ~self.lost & ~self.extreme
        self.damaged = self.ordinary & np.isin(hardships, DAMAGES)
        self.worse = np.maximum(ratios, self.peak_ratios) > 1.5
        self.bursts = np.isin(verdicts, ["bursts", "diverges"])
        self.chatters = verdicts == "chatters"
        self.failed = np.array([not case.passed for case in cases])
        self.recovers = self.own.rms[:, -1] < 0.3

    def early_benefit(self, command=None):
        """Return the median early benefit, under one of the commands or under all."""
        which = self.damaged & (self.fixed.early_rms > HURT)
        if command is not None:
            which &= self.commands == command
        return _median(self.fixed.early_rms[which] / np.maximum(self.own.early_rms[which], 1e-9))

    def peak_benefit(self):
        """Return the median benefit in the peak of the whole run."""
        return _median(1 / self.peak_ratios[self.damaged & (self.fixed.rms[:, -1] > HURT)])

    def summary(self):
        """Return the figures as lines of text."""
        ordinary, lost, extreme = self.ordinary, self.lost, self.extreme
        return [
            f"passed: {sum(study.passed for study in self.studies.values())} of {len(self.studies)} plants",
            f"worse: {_share(self.worse, ordinary)}",
            f"bursts: {_share(self.bursts, ordinary)}",
            f"chatter: {_share(self.chatters, ordinary)}",
            f"failed: {_share(self.failed, ordinary)}",
            f"early benefit: {self.early_benefit():.1f}",
            f"early benefit on small commands: {self.early_benefit('small'):.1f}",
            f"peak benefit: {self.peak_benefit():.2f}",
            f"recovers where fixed gains diverge: {_share(self.recovers, lost)}, "
            f"with a median peak of {_median(self.own.peak[lost & self.recovers].max(axis=1)):.2f}",
            f"bursts at 90 % of the delay margin: {_share(self.bursts, extreme)}",
        ]

    def listing(self):
        """Return a line for each bad case, with its worst scores as the loop's | those of fixed gains."""
        lines = [" " * 74 + "".join(f"{name:^18}" for name in self.own._fields)]
        for i in np.flatnonzero(self.failed | self.worse):
            plant, case = self.cases[i]
            name = f"{plant} / {case.hardship} / {case.command}"
            pairs = zip(self.own, self.fixed, strict=True)
            scores = "".join(f"{own[i].max():9.3g}|{fixed[i].max():<8.3g}" for own, fixed in pairs)
            lines.append(f"{case.verdict:14}{name:50}{case.ratio:10.3g}{scores}")
        return lines


def loop_of(subject, **options):
    """Return `adaptive_loop` for a subject, with these options."""
    inputs = len(subject.C)
    model = StateSpace(subject.A, subject.B, subject.C, np.zeros((inputs, inputs)))
    command = Square(subject.amplitude, period=1000 * subject.dt)  # `endurance` takes only its range
    return adaptive_loop(model, command, dt=subject.dt, **subject.options | options)


def fly(subjects, steps, **options):
    """Return the `Outcomes` of `adaptive_loop` with these options, on plants by name."""
    studies = {}
    for name, subject in tqdm(subjects.items(), disable=None, leave=False):
        A, B = zoh(subject.changed_A, subject.B, dt=subject.dt)
        damage = {"plant.A": A, "plant.B": B}
        studies[name] = endurance(loop_of(subject, **options), steps=steps, damage=damage, engine="compiled")
    return Outcomes(studies)


def chosen_plants(choice):
    """Return the plants that a value of --plants names."""
    # The supervisor's constants were fitted on seeds below 2000.
    random = {f"random {seed}": random_subject(seed) for seed in range(2000, 2032)}
    groups = {"standard": STANDARD, "held-out": HELD_OUT, "random": random}
    if choice in groups:
        return groups[choice]
    known = STANDARD | HELD_OUT | random
    if unknown := [name for name in choice.split(",") if name not in known]:
        raise SystemExit(f"there is no plant {unknown[0]!r}; choose from {', '.join([*groups, *known])}")
    return {name: known[name] for name in choice.split(",")}


def _joined(scores):
    """Return the scores of several studies as one."""
    return scores[0]._make(map(np.concatenate, zip(*scores, strict=True)))


def _share(flags, among):
    count, total = np.sum(flags & among), np.sum(among)
    return f"{count} of {total} ({100 * count / max(total, 1):.1f} %)"


def _median(values):
    return np.median(values) if len(values) else np.nan


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plants", default="standard")
    parser.add_argument("--steps", type=int, default=500_000)
    parser.add_argument("--loop", choices=LOOPS, default="supervised")
    parser.add_argument("--list", action="store_true", help="also print each bad case")
    given = parser.parse_args()
    outcomes = fly(chosen_plants(given.plants), given.steps, **LOOPS[given.loop])
    print("\n".join((outcomes.listing() if given.list else []) + outcomes.summary()))
