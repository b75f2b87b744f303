"""A plant that is damaged during the run.

Both plants are evaluated at every step, and `np.where` picks one result. So there is no branch on the time,
and the block can be traced.

If the plants have dead times, this block keeps one queue of past controls for both. Each plant is called in
the form that the compiler traces, whose queue holds only the rows that it reads (see dead_time.py).
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .core.arguments import scalar
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import declarations_of, nominal_of
from .core.equations import Values, named, named_outputs, signature_of
from .core.ports import Kind, shape_text
from .core.queues import with_one_row
from .core.timing import reached
from .dead_time import Delayed, input_delay_of, joined


class ChangingPlant(Delayed, Block):
    """One plant until a given time and another from then on. The state carries over.

        x⁺ = before(x, u) while t < at, and after(x, u) from then on

    Args:
        before: The plant at first, which gives the initial state.
        after: A plant with the same ports and state, such as `before.with_arguments(B=B / 2)`.
        at: When it changes, in seconds.
        delay: The true dead time of u in seconds, for both plants. By default each has its own, so the dead
            time can change too.
    """

    def __init__(self, before: Block, after: Block, at: float, *, delay: ArrayLike | None = None) -> None:
        for name, plant in (("before", before), ("after", after)):
            if not isinstance(plant, Block):
                raise TypeError(f"{name} must be a hotloop block, found {plant!r}")
        if delay is not None:
            before, after = before.with_arguments(delay=delay), after.with_arguments(delay=delay)
        before, after = _with_matching_outputs(before, after)
        if _layout(before) != _layout(after):
            raise ValueError(
                f"after must have the ports and state of before, {_layout(before)}, found {_layout(after)}"
            )
        self.before, self.after, self.at = before, after, scalar(at, "at")
        self.inputs, self.outputs = before.inputs, before.outputs
        if before._deviation_trims is not None:  # The plants' equations are called without their trims.
            self._deviation_trims = before._deviation_trims
        if after._trim_declaration not in (None, before._trim_declaration):
            raise ValueError("after must have the operating point of before. To move it, add a disturbance")
        self._carried = tuple(_carried_state(before))
        # To the rest of hotloop, this block's dead time is the one that it begins with.
        if input_delay_of(before) is not None:
            self._set_input_delay(input_delay_of(before))
        elif input_delay_of(after) is not None:
            self._set_input_delay(0.0)

    @cached_property
    def formula(self) -> list[str]:
        before = self.before._declared_formula or self.before.formula
        return [*before, r"\mathrm{changed\ from}\ t_k \geq ${at:t_c}"]

    def prepare(self) -> None:
        self.before, self.after = self.before.at_sample_time(self.dt), self.after.at_sample_time(self.dt)
        if self._input_delay is not None:
            plants: tuple[Any, ...] = (self.before, self.after)
            late = [each for each in plants if input_delay_of(each) is not None]
            self._input_dead_time = joined([each._input_dead_time for each in late])
            self._input_plants = tuple(with_one_row(each) if each in late else each for each in plants)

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
        first = self.before if self._input_dead_time is None else self._input_plants[0]
        return _carried_state(first) | self._input_queue()

    def output_equation(self, k: int, t: float, rng: Any, **known: Any) -> Any:
        stored = [name for name in self.outputs if name in self._carried]
        old, new = (
            named_outputs(returned, self.outputs, stored, known)
            for returned in self.__both("output_equation", known, k=k, t=t, rng=rng)
        )
        return self.__current(t, old, new)

    def state_equation(self, k: int, t: float, rng: Any, **known: Any) -> Any:
        late = self._input_dead_time
        if late is None:
            old, new = (
                named("state_equation", returned, self._carried)
                for returned in self.__both("state_equation", known, k=k, t=t, rng=rng)
            )
            return self.__current(t, old, new)
        u, queue = known["u"], known.pop("queue", None)
        taps, states = late.taps(u, queue), []
        for plant in self._input_plants:
            own = {}
            if input_delay_of(plant) is not None and queue is not None:
                count = len(plant._input_dead_time.lags)
                own["queue"], taps = taps[:count], taps[count:]
            returned = _call(plant, "state_equation", known | own, k=k, t=t, rng=rng)
            state = named("state_equation", returned, [*self._carried, *own])
            states.append({name: state[name] for name in self._carried})
        return self.__current(t, *states) | late.next_state(u, queue)

    # Private methods have two underscores, so that a subclass can't override one by accident.

    def __both(self, equation: str, known: Values, **clock: Any) -> Iterator[Any]:
        """Yield what this equation returns for the plant before the change, and then for the one after."""
        for plant in (self.before, self.after):
            yield _call(plant, equation, known, **clock)

    def __current(self, t: float, old: Values, new: Values) -> Values:
        """Return the `old` plant's values before the change, and the `new` plant's from then on.

        Where both plants give the very same object, that object is returned. So an output that is simply a
        state can still be recognised as one.
        """
        changed = reached(t, self.at, self.dt)
        return {n: old[n] if old[n] is new[n] else np.where(changed, new[n], old[n]) for n in old}


def _call(plant: Block, equation: str, known: Values, **clock: Any) -> Any:
    """Return the result of one of a plant's equations, which gets the values that it names."""
    wanted = signature_of(type(plant), equation)
    return getattr(plant, equation)(**wanted.pick(known), **{n: clock[n] for n in wanted.clocked})


def _carried_state(plant: Block) -> dict[str, Any]:
    """Return a plant's initial state, without the queue of its `delay=`."""
    if input_delay_of(plant) is None:
        return dict(plant.initial_state())
    return {name: value for name, value in plant.initial_state().items() if name != "queue"}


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
    sizes |= {name: np.shape(value) or (1,) for name, value in _carried_state(plant).items()}
    return ", ".join(f"{name} [{shape_text(shape)}]" for name, shape in sorted(sizes.items()))
