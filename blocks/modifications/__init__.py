"""Modifications: remedies, such as a dead zone or a projection, that wrap any tuner's update.

base.py       `Modification`, the class to inherit from
robust.py     The standard modifications
applying.py   The order in which they act on one update
formula.py    The formula of a tuner that has them
"""

from .applying import Memory, checked_modifications, modified
from .base import Modification, Update
from .formula import DIRECTION, GAIN_COLUMNS, tuner_formula
from .robust import BallProjection, BoxProjection, DeadZone, EModification, Freeze, SigmaModification

__all__ = [
    "DIRECTION",
    "GAIN_COLUMNS",
    "BallProjection",
    "BoxProjection",
    "DeadZone",
    "EModification",
    "Freeze",
    "Memory",
    "Modification",
    "SigmaModification",
    "Update",
    "checked_modifications",
    "modified",
    "tuner_formula",
]
