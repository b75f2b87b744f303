"""The base of every block. What a block declares is in `definition.py`, and here is how it is wired."""

from functools import partialmethod
from typing import Any

from .names import UnknownAttribute, suggestion
from .terminal import Owner, Terminal
from .value import Value


class Block(Value):
    """Ports, an initial state and two pure NumPy equations.

    An equation names what it needs: any input or state, the step `k`, the time `t`, or `rng` for
    noise. It returns an array, or a dict by name when there are several.

        class Lag(Block):
            inputs = {"u": Port(Kind.CONTROL, 1)}
            outputs = {"x": Port(Kind.STATE, 1)}

            def initial_state(self):
                return {"x": [0.0]}

            def state_equation(self, x, u):
                return 0.9 * x + 0.1 * u

    Every block also takes bdsim's `clock=`, `bd=` and `name=`.
    """

    _owner: Owner | None = None

    # Wiring: by bdsim's rules in a bdsim diagram, by ours otherwise.

    def __getattr__(self, name: str) -> Any:
        if name[0] == "_" or "_fixed" not in vars(self):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        ports = [*self.inputs, *self.outputs]
        if name not in ports:
            what = f"{self.name or type(self).__name__} has no port or attribute {name!r}"
            raise UnknownAttribute(f"{what}; {suggestion(name, ports)}")
        return Terminal(self, name) if self._bd is None else super().__getattr__(name)

    def __getitem__(self, port: Any) -> Any:
        return Terminal(self, port) if self._bd is None else super().__getitem__(port)

    __iter__ = None  # or `__getitem__` would make iteration endless

    def __rshift__(self, other: Any) -> Any:
        return Terminal(self) >> other if self._bd is None else super().__rshift__(other)

    def _arithmetic(self, operator: str, *others: Any) -> Any:
        if self._bd is None:
            raise TypeError("a Diagram has no arithmetic on blocks; add and wire bdsim's Gain or Sum instead")
        return getattr(super(), operator)(*others)

    __add__, __radd__ = partialmethod(_arithmetic, "__add__"), partialmethod(_arithmetic, "__radd__")
    __sub__, __rsub__ = partialmethod(_arithmetic, "__sub__"), partialmethod(_arithmetic, "__rsub__")
    __mul__, __rmul__ = partialmethod(_arithmetic, "__mul__"), partialmethod(_arithmetic, "__rmul__")
    __neg__, __truediv__ = partialmethod(_arithmetic, "__neg__"), partialmethod(_arithmetic, "__truediv__")
