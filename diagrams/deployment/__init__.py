"""Running a diagram outside hotloop: on a rig, in C, or in python-control.

A simulated loop becomes a controller in two stages. cut.py removes the plant and the command, which leaves a
network from the measurement x and the command r to the control u. controller.py then adds what a real rig
needs, by wrapping the blocks' equations (wrapping.py):

- Pausing: adaptation can be switched off (learning.py).
- Hedging: the controller can be told what the plant really got (routes.py, hedging.py).
- A bumpless start: it can take over a plant that is already running (controller.py, hedging.py).

All of this is written once, and runs on numbers or on the compiler's symbols. `Stepper` steps it from Python,
`cosimulate` drives a rig with a `Stepper`, and `export_c` writes its trace as C (the folder c).
"""

from .cosimulate import cosimulate
from .cut import command_of
from .export_c import export_c
from .python_control import to_control
from .stepper import Stepper

__all__ = ["Stepper", "command_of", "cosimulate", "export_c", "to_control"]
