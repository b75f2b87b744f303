"""What every block is built on.

`Block`, in base.py, inherits from bdsim's `SampledBlock`, so every block also works in a plain bdsim diagram.
There a `Host` (host.py) adapts bdsim's calls to the block's equations.

A block goes through four stages:

- Construction. The metaclass in construction.py records the arguments, runs `__init__` and then calls
  `_finish`, which checks the ports and makes the block immutable.
- Placement. A diagram copies the block and gives the copy its sample time, which runs `prepare`. The
  diagram's check then gives the copy a `Placement` (placement.py), which holds the shapes of its ports.
- Running. An engine wraps the copy in an `Equations` (equations.py), which calls the two equations. The
  engine holds the state, so the block itself doesn't change during a run.
- Change. `with_arguments` calls the constructor again with the recorded arguments, and returns a new block.

The equations run on NumPy arrays, and also on the compiler's symbols, which record arithmetic (symbolic.py).
The folder `stock` wraps bdsim's own blocks as `Block`s.
"""
