"""Ready-made loops. Each is a function that returns a diagram."""

from .lateral import lateral
from .motor import motor
from .short_period import short_period
from .transport import transport
from .wing_rock import wing_rock

__all__ = ["lateral", "motor", "short_period", "transport", "wing_rock"]
