"""The last layer of `Block`, which adds wiring. This package's `__init__.py` describes all four layers.

A block in a plain bdsim diagram has `_bd` set, and its ports and operators then follow bdsim's rules. Any
other block hands them to a `Terminal`, which asks the `Diagram` in `_owner` to make the wire.
"""

from typing import Any

from bdsim.block import Block as BdsimBlock
from bdsim.components import Clock

from .declarations import LATER_ATTRIBUTES
from .names import UnknownAttribute, suggestion
from .terminal import Operand, Owner, Terminal
from .value import Value


class Block(Operand, Value):
    """The base of all blocks: ports, an initial state and two pure NumPy equations.

    An equation's parameters name what it needs: any input or state, the step `k`, the time `t`, or `rng`
    for noise. It returns an array, or a dict of arrays by name if it computes several.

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

    def _join_bdsim(self, clock: Clock | None, **options: Any) -> None:
        super()._join_bdsim(clock, **options)
        # `block.port` normally goes through `__getattr__`, but Python skips that for a name that the class
        # has. So a port that shares its name with a later declaration, such as `role`, is stored on the
        # block.
        for name in LATER_ATTRIBUTES.intersection([*self.inputs, *self.outputs]):
            holder = next((base for base in type(self).__mro__ if name in vars(base)), None)
            is_ours = holder is not None and (
                holder.__module__.startswith("hotloop.") or vars(holder)[name] is None
            )
            if is_ours and name not in vars(self):
                vars(self)[name] = self.__getattr__(name)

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

    def __neg__(self) -> Any:
        return -Terminal(self) if self._bd is None else vars(BdsimBlock)["__neg__"](self)

    def _operate(self, operator: str, other: Any, reflected: bool = False) -> Any:
        if self._bd is None:
            return Terminal(self)._operate(operator, other, reflected)
        method = vars(BdsimBlock).get(f"__r{operator}__" if reflected else f"__{operator}__")
        return NotImplemented if method is None else method(self, other)
