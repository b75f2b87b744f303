"""What every plant shares: a state, and perhaps an output and a dead time."""

from collections.abc import Sequence
from typing import Any

from .core.arguments import matrix
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import Kind, Port
from .core.symbolic import Array
from .dead_time import Delayed


class PlantBlock(Delayed, Block):
    """The base of plants. Its outputs are the state x and, if it has a C, y = C x."""

    C: Array | None = None
    x0: Array

    def _set_outputs(self, C: ArrayLike | None, labels: Sequence[str]) -> None:
        self.outputs = {"x": Port(Kind.STATE, len(self.x0), labels=labels)}
        if C is not None:
            self.C = matrix(C, "C", None, len(self.x0))
            self.outputs["y"] = Port(Kind.OUTPUT, len(self.C))

    def initial_state(self) -> dict[str, Array]:
        return {"x": self.x0} | self._input_queue()

    def output_equation(self, *unused: Any, **known: Any) -> Any:
        if self._gives_output():
            known["y"] = self.C @ known["x"]
        return super().output_equation(**known)

    @property
    def feedthrough(self) -> bool:
        # Our `output_equation` takes `**known`, which would count as feedthrough, but it reads only x.
        return type(self).output_equation is not PlantBlock.output_equation and super().feedthrough

    @property
    def departure(self) -> str:
        is_late = self._input_delay is not None and self._input_delay.any()
        return "its input acts after a dead time" if is_late else ""

    def _whole_formula(self, stated: list[str]) -> list[str]:
        return [*stated, "$y[k] = $C $x[k]"] if stated and self._gives_output() else stated

    def _gives_output(self) -> bool:
        """Return True if the plant has the output y = C x, and not merely a subclass's own port `y`."""
        return "y" in self.outputs and self.outputs["y"].kind is Kind.OUTPUT
