"""A pure delay."""

from functools import cached_property
from typing import Self

import numpy as np

from .core.arguments import numbers, step_count
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import declarations_of
from .core.placement import placement_of
from .core.ports import Kind, Port, shape_text
from .core.queues import Queued, filled, pushed
from .core.symbolic import Array, Symbolic

MAX_DELAY = 10_000


class Delay(Queued, Block):
    """Delays any signal by some steps. It has no feedthrough, so it breaks an algebraic loop.

        y_k = u_{k − steps}

    Args:
        steps: The delay in steps.
        x0: The output until the first input arrives, zero by default.
    """

    keeps_kind = True
    may_become = tuple(Kind)  # released programs wire a delayed signal to inputs of any kind

    def __init__(self, steps: int = 1, *, x0: ArrayLike | None = None) -> None:
        self.steps = step_count(steps, "steps", 1, MAX_DELAY)
        self.x0 = None if x0 is None else np.atleast_1d(numbers(x0, "x0"))
        port = Port(shape=None if self.x0 is None else self.x0.shape)
        self.inputs, self.outputs = {"u": port}, {"y": port}

    @cached_property
    def formula(self) -> list[str]:
        return [f"$y[k] = $u[k-{'d' if isinstance(self.steps, Symbolic) else self.steps}]"]

    @cached_property
    def inscription(self) -> list[str]:
        return [f"z^{{-{self.steps}}}"]

    def initial_state(self) -> dict[str, Array]:
        sized_port = "y" if "y" in placement_of(self).shapes else "u"
        first = np.zeros(self.shape_of(sized_port)) if self.x0 is None else self.x0
        return {"queue": filled(first, self.steps)}

    def output_equation(self, queue: Array) -> Array:
        oldest: Array = queue[0]
        return oldest

    def state_equation(self, queue: Array, u: Array) -> Array:
        if u.shape != queue.shape[1:]:
            raise ValueError(
                f"its input has size {shape_text(u.shape)} but its output {shape_text(queue.shape[1:])}. "
                "If nothing else tells the delay its size, give it x0="
            )
        return pushed(queue, u)

    def _queue_lateness(self) -> int:
        return self.steps

    def _with_one_row(self) -> Self:
        return declarations_of(self).with_equation_data({"steps": 1})

    @property
    def departure(self) -> str:
        return "it delays a signal"
