"""A plant that is damaged during the run."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .core.arguments import scalar
from .core.base import Block
from .core.equations import CLOCKED, wants
from .core.ports import shape_text
from .core.timing import reached


class ChangingPlant(Block):
    """One plant until a given time and another from then on. The state carries over.

        x⁺ = before(x, u) while t < at, and after(x, u) from then on

    Args:
        before: The plant at first, which gives the initial state.
        after: A plant with the same ports and state, such as `before.with_arguments(B=B / 2)`.
        at: When it changes, in seconds.
    """

    def __init__(self, before: Block, after: Block, at: float) -> None:
        for name, plant in (("before", before), ("after", after)):
            if not isinstance(plant, Block):
                raise TypeError(f"{name} must be a hotloop block, found {plant!r}")
        if _layout(before) != _layout(after):
            raise ValueError(
                f"after must have the ports and state of before, {_layout(before)}, found {_layout(after)}"
            )
        self.before, self.after, self.at = before, after, scalar(at, "at")
        self.inputs, self.outputs = before.inputs, before.outputs
        self._carried = tuple(before.initial_state())
        self.formula = [*before.formula, r"\mathrm{changed\ from}\ t_k \geq t_0"]

    def prepare(self) -> None:
        self.before, self.after = self.before.at_sample_time(self.dt), self.after.at_sample_time(self.dt)

    @property
    def nominal(self) -> Block:
        """The discrete plant that a controller is designed for."""
        return getattr(self.before, "nominal", self.before)

    @property
    def feedthrough(self) -> bool:
        return self.before.feedthrough or self.after.feedthrough

    @property
    def departure(self) -> str:
        return f"it changes at t = {self.at:g} s"

    def initial_state(self) -> Mapping[str, Any]:
        return self.before.initial_state()

    def output_equation(self, k: int, t: float, rng: Any, **known: Any) -> Any:
        return self._either("output_equation", known | {"k": k, "t": t, "rng": rng}, self.outputs)

    def state_equation(self, k: int, t: float, rng: Any, **known: Any) -> Any:
        return self._either("state_equation", known | {"k": k, "t": t, "rng": rng}, self._carried)

    def _either(self, equation: str, known: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
        def of(plant: Block) -> dict[str, Any]:
            wanted = wants(type(plant), equation)
            given = {
                n: v
                for n, v in known.items()
                if n in wanted.names or (wanted.everything and n not in CLOCKED)
            }
            value = getattr(plant, equation)(**given)
            return value if isinstance(value, dict) else dict.fromkeys(names, value)

        changed, old, new = reached(known["t"], self.at, self.dt), of(self.before), of(self.after)
        return {name: np.where(changed, new[name], old[name]) for name in names}


def _layout(plant: Block) -> str:
    ports = {**plant.inputs, **plant.outputs}
    sizes = {name: port.shape for name, port in ports.items()}
    sizes |= {name: np.shape(value) or (1,) for name, value in plant.initial_state().items()}
    return ", ".join(f"{name} [{shape_text(shape)}]" for name, shape in sorted(sizes.items()))
