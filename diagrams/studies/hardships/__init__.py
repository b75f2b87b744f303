"""The runs of `endurance`.

rig.py puts the loop on a test rig, and sizes.py measures its scales. cases.py has the hardships and the
commands, and scores.py judges the runs.
"""

from .cases import BEYOND_THE_DESIGN, LEAST_PERIODS, Cases
from .scores import FLOOR, PARTS, PASSING, VERDICTS, WORSE, Scores, ratios, verdicts

__all__ = [
    "BEYOND_THE_DESIGN",
    "FLOOR",
    "LEAST_PERIODS",
    "PARTS",
    "PASSING",
    "VERDICTS",
    "WORSE",
    "Cases",
    "Scores",
    "ratios",
    "verdicts",
]
