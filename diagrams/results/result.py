"""The signals of one run."""

from collections.abc import Iterator, Mapping

import numpy as np

from hotloop.blocks import Port
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import prints_anywhere
from hotloop.blocks.core.symbolic import Array

from ..support.writing import PathLike
from .saving import save


@prints_anywhere
class Result(Mapping[str, Array]):
    """Signals by "block.port". Row k of each is the signal at step k.

    Args:
        signals: The recorded arrays.
        ports: The kind, shape and symbol of each.
        dt: The sample time in seconds.
        steps: The last step.
    """

    def __init__(
        self, signals: Mapping[str, Array], ports: Mapping[str, Port], dt: float, steps: int
    ) -> None:
        self._signals = dict(signals)
        self.ports = {name: ports[name] for name in signals}
        self.dt = dt
        self.steps = steps

    @property
    def t(self) -> Array:
        """The time of each row, k·dt."""
        return np.arange(self.steps + 1.0) * self.dt

    def of(self, block: str) -> dict[str, Array]:
        """One block's recorded outputs, by port.

        Args:
            block: The block's name.
        """
        parts = [name.rpartition(".") for name in self]
        if found := {port: self[f"{name}.{port}"] for name, _, port in parts if name == block}:
            return found
        raise UnknownName(
            f"nothing of block {block!r} was recorded; {suggestion(block, {p[0] for p in parts})}"
        )

    def save(self, path: PathLike) -> None:
        """Write every signal at full precision. A failed save leaves an older file as it was.

        Args:
            path: A .npz file, which `load_result` reads, or a .mat or .csv file.
        """
        ports = {name: vars(port) | {"kind": port.kind.name} for name, port in self.ports.items()}
        arrays = {"t": self.t, **self._signals}
        save(path, {"type": "result", "dt": self.dt, "ports": ports}, arrays, lambda: arrays)

    def __getitem__(self, name: str) -> Array:
        if name not in self._signals:
            raise UnknownName(f"no signal {name!r} was recorded; {suggestion(name, self._signals)}")
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Result)
            and (self.dt, self.steps, self.ports) == (other.dt, other.steps, other.ports)
            and all(np.array_equal(self[name], other[name], equal_nan=True) for name in self)
        )

    def __repr__(self) -> str:
        signals = ", ".join(f"{name} [{shape_text(port.shape)}]" for name, port in self.ports.items())
        return f"<Result of {self.steps} steps, dt = {self.dt:g} s: {signals}>"


@prints_anywhere
class DivergenceError(ValueError, ArithmeticError):
    """A run blew up.

    Args:
        step: The first step with a signal that isn't finite.
        signal: The first such signal, in the order of evaluation.
        result: The run up to the step before.
    """

    def __init__(self, step: int, signal: str, result: Result) -> None:
        super().__init__(step, signal, result)
        self.step, self.signal, self.result = step, signal, result

    @property
    def what_happened(self) -> str:
        """The step and the signal, in words."""
        time = self.step * self.result.dt
        return f"the run blew up at step {self.step} (t = {time:g} s): {self.signal} is not finite"

    def __str__(self) -> str:
        return f"{self.what_happened}. The steps before it are in this error's .result"
