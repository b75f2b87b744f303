"""What every block is built on.

`Block` is one class, written as four layers. Each inherits from the one above it, and adds one job:

    Definition  definition.py  What the author of a block overrides: ports, declarations and equations
    Hosted      hosted.py      Answers bdsim's calls, such as `output` and `next`, with those equations
    Value       value.py       Makes a block immutable, and lets it be rebuilt, copied and pickled
    Block       base.py        Wiring: `block.port`, `>>` and arithmetic

Only `Block` is meant to be subclassed. `Definition` inherits from bdsim's `SampledBlock`, so every block also
works in a plain bdsim diagram.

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
