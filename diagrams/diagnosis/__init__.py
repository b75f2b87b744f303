"""Finding what a run shows, and testing a loop against the assumptions of the paper's stability theorems."""

from .diagnose import diagnose
from .trust import held_back_notes, trust_notes, trust_spans

__all__ = ["diagnose", "held_back_notes", "trust_notes", "trust_spans"]
