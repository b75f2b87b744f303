"""A block as a value."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Self, cast

import numpy as np
from bdsim.components import Clock

from .construction import constructor_parameters, snapshot
from .declarations import declarations_of, stated_formula
from .equations import CLOCKED
from .formulas import symbols_of, written
from .hosted import Hosted
from .names import UnknownName, suggestion
from .ports import Port

_PLACEMENT = ("_shapes", "_read_early", "_placed_every", "_noise_name")  # what a network tells its blocks
# Nothing within these can change. Every check copies every block, so they get no deep copy.
_FLAT = frozenset({"inputs", "outputs", "formula", "_declared_formula", "_own", "_ties", *_PLACEMENT})
_SET_BY_BDSIM = frozenset({"id", "name", "bd", "nin", "nout"})
_CALLED_BY_BDSIM = frozenset({"start", "reset", "check", "configure", "done", "compile", "output", "next"})


class Value(Hosted):
    """Fixed once built, made again from its arguments, and copied or pickled without its diagram."""

    _base_options: ClassVar[Sequence[str]] = ()  # reach `_finish` even if `__init__` doesn't take them
    _ties: Mapping[str, str] = {}

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, defaults included."""
        defaults = {name: p.default for name, p in constructor_parameters(type(self)).items()}
        return cast(dict[str, Any], snapshot(defaults | self._given))

    def with_arguments(self, **changes: Any) -> Self:
        """A new block with some arguments changed: `tuner.with_arguments(gamma=2.0)`."""
        known = [*constructor_parameters(type(self)), *self._given]
        if unknown := [name for name in changes if name not in known]:
            what = f"{type(self).__name__} has no argument {unknown[0]!r}"
            raise UnknownName(f"{what}; {suggestion(unknown[0], known)}")
        ties = {argument: attribute for argument, attribute in self._ties.items() if argument not in changes}
        free = {name: value for name, value in self._given.items() if name not in ties}
        return declarations_of(type(self)(**free | changes)).with_tied_arguments(**ties)

    def with_tied_arguments(self, **ties: str) -> Self:
        """A block in which arguments equal attributes, now and after `with_arguments`: `B_d="B"`."""
        if not ties:
            return self
        ties = {**self._ties, **ties}
        block = type(self)(**self._given | {argument: getattr(self, name) for argument, name in ties.items()})
        block._ties = ties
        return block

    def _handed_on(self) -> dict[str, Any]:
        """The arguments that a replacement may take over."""
        return self.arguments

    def equation_data(self) -> dict[str, Any]:
        """The attributes that the equations read: by default, all that `__init__` and `prepare` set.

        Trials whose data differ only in floats share one compiled kernel.
        """
        return {name: vars(self)[name] for name in self._own}

    def with_equation_data(self, data: Mapping[str, Any]) -> Self:
        """A copy with other values, perhaps the compiler's symbols, for what `equation_data` gave."""
        block = copy.copy(self)
        vars(block).update(data)
        block._own += tuple(name for name in data if name not in self._own)
        return block

    def at_sample_time(self, dt: float) -> Self:
        """A copy that is prepared to run every `dt` seconds."""
        block = copy.deepcopy(self)
        block._set_sample_time(dt)
        return block

    def _place(self) -> Hashable:
        """How the block is sized, timed and seeded, for comparison."""
        told = (getattr(self, name) for name in _PLACEMENT)
        return self._dt, *(tuple(each.items()) if isinstance(each, Mapping) else each for each in told)

    def _take_place_of(self, other: "Value") -> None:
        """Be sized, timed and seeded as a block of a network is."""
        self._set_sample_time(other.dt)
        for name in _PLACEMENT:
            setattr(self, name, getattr(other, name))

    def _finish(self, given: dict[str, Any], clock: Clock | None = None, **options: Any) -> None:
        self._given = given
        self._declared_formula = self._whole_formula(stated_formula(self))
        vars(self)["formula"] = []  # once the ports are known to be sound
        self._own = tuple(name for name in vars(self) if name != "_given")
        for side in ("inputs", "outputs"):
            if not isinstance(found := getattr(self, side), Mapping):
                raise TypeError(f"{side} must be a dict such as {{'u': Port()}}, found {found!r}")
        for name, port in [*self.inputs.items(), *self.outputs.items()]:
            if not isinstance(port, Port):
                raise TypeError(f"the port {name!r} must be a Port, found {port!r}")
            if not name.isidentifier() or name in CLOCKED:
                raise ValueError(
                    f"a port's name must be an identifier other than k, t or rng, found {name!r}"
                )
        if taken := _CALLED_BY_BDSIM.union(_SET_BY_BDSIM).intersection(self._own):
            raise ValueError(f"bdsim uses the attribute {min(taken)!r}; give yours another name")
        ports = {**self.outputs, **self.inputs}
        vars(self)["formula"] = list(_written(tuple(self._declared_formula), tuple(ports.items())))
        self._join_bdsim(clock, **options)

    def _whole_formula(self, stated: list[str]) -> list[str]:
        return stated

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "dt":
            raise TypeError("self.dt can't be set: it is the diagram's sample time, there for the equations")
        if name[0] == "_" or name in _SET_BY_BDSIM or not vars(self).get("_fixed"):
            object.__setattr__(self, name, value)
        elif self._bd is not None and name in self.inputs:
            super().__setattr__(name, value)  # bdsim's `block.port = source`
        else:
            raise TypeError(
                f"{type(self).__name__}.{name} can't be set, since a block is fixed once built. Make another "
                "with block.with_arguments(...); keep what changes during a run in its state, which for a "
                "tuner is its memory()"
            )

    def __getstate__(self) -> dict[str, Any]:
        kept = (*self._own, "_own", "_given", "_ties", "_dt", "_name", *_PLACEMENT)
        return {name: vars(self)[name] for name in kept if name in vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for value in state.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
        self._join_bdsim(None)
        self._name = self._name_tex = state["_name"]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = memo[id(self)] = type(self).__new__(type(self))
        if self._bd is not None and id(self._bd) in memo:  # as a part of a bdsim diagram that is copied
            vars(other).update(copy.deepcopy(vars(self), memo))
        else:
            state = self.__getstate__()
            for name, value in state.items():
                state[name] = copy.copy(value) if name in _FLAT else copy.deepcopy(value, memo)
            other.__setstate__(state)
        return other

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={_brief(value)}" for name, value in self._given.items())
        return f"{type(self).__name__}({given})"


@lru_cache(maxsize=1024)  # a study may build a block thousands of times
def _written(lines: tuple[str, ...], ports: tuple[tuple[str, Port], ...]) -> tuple[str, ...]:
    symbols = symbols_of(lines, dict(ports))
    return tuple(written(line, symbols) for line in lines)


def _brief(value: Any) -> str:
    """An argument in a few characters."""
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        items = [_brief(item) for item in value[:4]]
        if len(value) > 4:
            items.append("...")
        return f"[{', '.join(items)}]"
    if isinstance(value, float | np.ndarray):
        return f"{value:g}"
    return getattr(value, "__name__", repr(value))
