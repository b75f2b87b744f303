"""A plant that is damaged during the run.

Both plants are evaluated at every step, and `np.where` picks one result. So there is no branch on the time,
and the block can be traced.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .core.arguments import scalar
from .core.base import Block
from .core.declarations import declarations_of, nominal_of
from .core.equations import Values, named, named_outputs, signature_of
from .core.ports import Kind, shape_text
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
        before, after = _with_matching_outputs(before, after)
        if _layout(before) != _layout(after):
            raise ValueError(
                f"after must have the ports and state of before, {_layout(before)}, found {_layout(after)}"
            )
        self.before, self.after, self.at = before, after, scalar(at, "at")
        self.inputs, self.outputs = before.inputs, before.outputs
        self._carried = tuple(before.initial_state())

    @cached_property
    def formula(self) -> list[str]:
        before = self.before._declared_formula or self.before.formula
        return [*before, r"\mathrm{changed\ from}\ t_k \geq ${at:t_c}"]

    def prepare(self) -> None:
        self.before, self.after = self.before.at_sample_time(self.dt), self.after.at_sample_time(self.dt)

    @property
    def nominal(self) -> Block:
        """The discrete plant that a controller is designed for."""
        plant: Block = nominal_of(self.before)
        return plant

    @property
    def feedthrough(self) -> bool:
        return self.before.feedthrough or self.after.feedthrough

    def feedthrough_inputs(self) -> tuple[str, ...]:
        before = declarations_of(self.before).feedthrough_inputs()
        after = declarations_of(self.after).feedthrough_inputs()
        return tuple(dict.fromkeys(before + after))

    @property
    def departure(self) -> str:
        return f"it changes at t = {self.at:g} s"

    def initial_state(self) -> Mapping[str, Any]:
        return self.before.initial_state()

    def output_equation(self, k: int, t: float, rng: Any, **known: Any) -> Any:
        stored = [name for name in self.outputs if name in self._carried]
        old, new = (
            named_outputs(returned, self.outputs, stored, known)
            for returned in self.__both("output_equation", known, k=k, t=t, rng=rng)
        )
        return self.__current(t, old, new)

    def state_equation(self, k: int, t: float, rng: Any, **known: Any) -> Any:
        old, new = (
            named("state_equation", returned, self._carried)
            for returned in self.__both("state_equation", known, k=k, t=t, rng=rng)
        )
        return self.__current(t, old, new)

    # Private methods have two underscores, so that a subclass can't override one by accident.

    def __both(self, equation: str, known: Values, **clock: Any) -> Iterator[Any]:
        """Yield what this equation returns for the plant before the change, and then for the one after."""
        for plant in (self.before, self.after):
            wanted = signature_of(type(plant), equation)
            yield getattr(plant, equation)(**wanted.pick(known), **{n: clock[n] for n in wanted.clocked})

    def __current(self, t: float, old: Values, new: Values) -> Values:
        """Return the `old` plant's values before the change, and the `new` plant's from then on.

        Where both plants give the very same object, that object is returned. So an output that is simply a
        state can still be recognised as one.
        """
        changed = reached(t, self.at, self.dt)
        return {n: old[n] if old[n] is new[n] else np.where(changed, new[n], old[n]) for n in old}


def _with_matching_outputs(before: Block, after: Block) -> tuple[Block, Block]:
    """Return the two plants, or copies with C=None if their outputs y = C x differ in size.

    That includes the case where only one of them has such an output.
    """
    sizes = [
        [port.shape for port in each.outputs.values() if port.kind is Kind.OUTPUT] for each in (before, after)
    ]
    if sizes[0] == sizes[1]:
        return before, after
    first, second = (
        plant.with_arguments(C=None) if size and "C" in plant.arguments else plant
        for plant, size in zip((before, after), sizes, strict=True)
    )
    return first, second


def _layout(plant: Block) -> str:
    """Return the names and shapes of a plant's ports and states as text, to compare and to print."""
    ports = {**plant.inputs, **plant.outputs}
    sizes = {name: port.shape for name, port in ports.items()}
    sizes |= {name: np.shape(value) or (1,) for name, value in plant.initial_state().items()}
    return ", ".join(f"{name} [{shape_text(shape)}]" for name, shape in sorted(sizes.items()))
