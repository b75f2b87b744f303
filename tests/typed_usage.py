"""What a user's type checker must accept and refuse. `.ci/users-types` checks it; it is never run."""

from typing import assert_type

import numpy as np
from matplotlib.figure import Figure

from hotloop.blocks import Block, HighOrderTuner, Kind, Plant, Port
from hotloop.diagrams import Diagram, Result, catalog, describe, draw, simulate

loop = catalog.transport()
assert_type(loop, Diagram)
assert_type(Plant(1, 1), Plant)
assert_type(Plant(1, 1).with_arguments(A=0.5), Plant)
assert_type(simulate(loop, 3), Result)
assert_type(draw(loop), Figure)
draw(loop).savefig("loop.png")
draw(loop, "loop.svg", highlight="plant")

A = [[0, 1], [0.3, 0.9]]
Plant(A, [[0], [1.5]], x0=(0, 0.1), B_d=np.ones((2, 1)))


class Lag(Block):
    inputs = {"u": Port(Kind.CONTROL, 1)}
    outputs = {"x": Port(Kind.STATE, 1)}

    def __init__(self, pole: float) -> None:
        self.pole = pole

    def initial_state(self):
        return {"x": [0.0]}

    def state_equation(self, x, u):
        return self.pole * x + u


assert_type(Lag(0.9), Lag)

# Each of these must be an error, since both checkers are told to refuse a needless `ignore`.
Plant(1, 1, wieghts=0.2)  # type: ignore
HighOrderTuner([0], gama=1)  # type: ignore
Lag(poel=0.9)  # type: ignore
Plant(1, {"B": 1})  # type: ignore
simulate(loop, stpes=3)  # type: ignore
draw(loop, them="dark")  # type: ignore
describe(loop, equatoins=True)  # type: ignore
