"""Run by each Python that the tests start. Looking for garbage takes a fifth of its imports' time."""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
