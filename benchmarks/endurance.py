"""Is an adaptive loop ever much worse than its own fixed gains, when it is left running?

    python benchmarks/endurance.py                       # 18 plants, 500,000 steps a case
    python benchmarks/endurance.py --plants held-out     # or random, or names with commas between them
    python benchmarks/endurance.py --loop unsupervised --list

Each plant is flown under every hardship and command of endurance_rig.py, by the adaptive loop and by fixed
gains. Both are judged by the deviation: the plant's true output less the designed response, over the command.

    worse      The RMS or the peak deviation, in the worst or the last tenth of the run, is over 1.5 times
               that of fixed gains. Deviations under 2 % count as 2 %.
    burst      A peak is over 3 times that of fixed gains, and over half the command.
    chatter    The control changes over 5 times as much in a step as with fixed gains, and by over 2.5 %.
    benefit    The deviation of fixed gains over the loop's, where damage leaves fixed gains over 6 % off.
               The early benefit is in the RMS over three periods of the command after the damage.

The cases where fixed gains diverge are counted apart, and so are those at 90 % of the delay margin.
"""

import argparse
from functools import partial

import numpy as np
from endurance_plants import HELD_OUT, STANDARD, random_subject
from endurance_rig import DAMAGES, Rig, Scores
from tqdm import tqdm

from hotloop.blocks import FixedGains, GradientTuner

FLOOR = 0.02  # a deviation that is too small to matter
HURT = 0.06  # a deviation of fixed gains that adaptation should cut
DIVERGED = 20.0
LOOPS = {
    "supervised": {"supervised": True},
    "unsupervised": {},
    # The supervisor's estimator learns only while the tuner moves, so this tuner moves, but barely.
    "estimator": {"supervised": True, "tuner": partial(GradientTuner, gamma=1e-5)},
}


class Outcomes:
    """The scores of a loop and of its fixed gains, with a flag for each case and each kind of outcome."""

    def __init__(self, cases, own, fixed):
        self.cases, self.own, self.fixed = cases, own, fixed
        _, hardships, self.commands = np.array(cases).T
        self.ratios = Scores(*np.maximum(own, FLOOR) / np.maximum(fixed, FLOOR))
        rms_ratio = np.maximum(self.ratios.worst_rms, self.ratios.last_rms)
        peak_ratio = np.maximum(self.ratios.peak, self.ratios.last_peak)

        self.lost = fixed.peak >= DIVERGED
        self.extreme = ~self.lost & (hardships == "extreme delay")
        self.ordinary = ~self.lost & ~self.extreme
        self.damaged = self.ordinary & np.isin(hardships, DAMAGES)
        self.worse = np.maximum(rms_ratio, peak_ratio) > 1.5
        self.bursts = (peak_ratio > 3) & (own.peak > 0.5)
        self.chatters = own.roughness > 5 * np.maximum(fixed.roughness, 0.005)
        self.recovers = own.last_rms < 0.3

    def early_benefit(self, command=None):
        """Return the median early benefit, under one of the commands or under all."""
        which = self.damaged & (self.fixed.early_rms > HURT)
        if command is not None:
            which &= self.commands == command
        return _median(self.fixed.early_rms[which] / np.maximum(self.own.early_rms[which], 1e-9))

    def peak_benefit(self):
        """Return the median benefit in the peak of the whole run."""
        return _median(1 / self.ratios.peak[self.damaged & (self.fixed.last_rms > HURT)])

    def summary(self):
        """Return the figures as lines of text."""
        ordinary, lost, extreme = self.ordinary, self.lost, self.extreme
        return [
            f"worse: {_share(self.worse, ordinary)}",
            f"bursts: {_share(self.bursts, ordinary)}",
            f"chatter: {_share(self.chatters, ordinary)}",
            f"early benefit: {self.early_benefit():.1f}",
            f"early benefit on small commands: {self.early_benefit('small'):.1f}",
            f"peak benefit: {self.peak_benefit():.2f}",
            f"recovers where fixed gains diverge: {_share(self.recovers, lost)}, "
            f"with a median peak of {_median(self.own.peak[lost & self.recovers]):.2f}",
            f"bursts at 90 % of the delay margin: {_share(self.bursts, extreme)}",
        ]

    def listing(self):
        """Return a line for each bad case, with each score as the loop's | that of fixed gains."""
        outcomes = {
            "burst": self.bursts & ~self.lost,
            "worse": self.worse & self.ordinary & ~self.bursts,
            "chatter": self.chatters & self.ordinary,
            "lost": self.lost & ~self.recovers,
        }
        lines = [" " * 58 + "".join(f"{name:^18}" for name in Scores._fields)]
        for outcome, flags in outcomes.items():
            for i in np.flatnonzero(flags):
                scores = "".join(
                    f"{a[i]:9.3g}|{b[i]:<8.3g}" for a, b in zip(self.own, self.fixed, strict=True)
                )
                lines.append(f"{outcome:8}{' / '.join(self.cases[i]):50}{scores}")
        return lines


def fly(subjects, steps, **options):
    """Return the `Outcomes` of `adaptive_loop` with these options, on plants by name."""
    cases, own, fixed = [], [], []
    for name, subject in tqdm(subjects.items(), disable=None, leave=False):
        rig = Rig(subject, steps)
        cases += [(name, *case) for case in rig.cases]
        own.append(rig.fly(rig.loop(**options)))
        fixed.append(rig.fly(rig.loop(tuner=FixedGains)))
    return Outcomes(cases, Scores(*np.hstack(own)), Scores(*np.hstack(fixed)))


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
