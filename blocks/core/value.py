"""The third layer of `Block`: a block behaves as a value, like a number or a tuple.

A built block is immutable, so diagrams and studies can share and copy it safely. Three records make that
work:

    _given   The arguments that the constructor was called with. `with_arguments` calls it again with them.
    _own     The names of the attributes that `__init__` and `prepare` set. Copies and pickles keep these.
    _fixed   True once the block is built. `__setattr__` then refuses public attributes.

A copy or a pickle leaves out bdsim's own attributes, and with them the bdsim diagram and its wires.
`__setstate__` initialises them anew.
"""

import copy
from collections.abc import Mapping, Sequence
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
from .placement import with_placement_migrated
from .ports import Port

# The items of these attributes are immutable, so a shallow copy is enough. That saves time, since every check
# of a diagram copies every block.
_COPIED_SHALLOWLY = frozenset({"inputs", "outputs", "formula", "_declared_formula", "_own", "_ties"})
_SET_BY_BDSIM = frozenset({"id", "name", "bd", "nin", "nout"})
_CALLED_BY_BDSIM = frozenset({"start", "reset", "check", "configure", "done", "compile", "output", "next"})


class Value(Hosted):
    """A `Hosted` block that is immutable, and that can be rebuilt, copied and pickled."""

    # Keyword arguments that every subclass accepts. If its `__init__` lacks one, that goes straight to
    # `_finish`.
    _base_options: ClassVar[Sequence[str]] = ()
    # {argument: attribute}, as given to `with_tied_arguments`.
    _ties: Mapping[str, str] = {}

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments, defaults included."""
        defaults = {name: p.default for name, p in constructor_parameters(type(self)).items()}
        return cast(dict[str, Any], snapshot(defaults | self._given))

    def with_arguments(self, **changes: Any) -> Self:
        """Return a new block with some arguments changed: `tuner.with_arguments(gamma=2.0)`."""
        known = [*constructor_parameters(type(self)), *self._given]
        if unknown := [name for name in changes if name not in known]:
            what = f"{type(self).__name__} has no argument {unknown[0]!r}"
            raise UnknownName(f"{what}; {suggestion(unknown[0], known)}")
        # Setting a tied argument ends its tie. The other ties are applied again to the new block.
        ties = {argument: attribute for argument, attribute in self._ties.items() if argument not in changes}
        free = {name: value for name, value in self._given.items() if name not in ties}
        return declarations_of(type(self)(**free | changes)).with_tied_arguments(**ties)

    def with_tied_arguments(self, **ties: str) -> Self:
        """Return a block in which arguments equal attributes, now and after `with_arguments`: `B_d="B"`."""
        if not ties:
            return self
        ties = {**self._ties, **ties}
        block = type(self)(**self._given | {argument: getattr(self, name) for argument, name in ties.items()})
        block._ties = ties
        return block

    def _handed_on(self) -> dict[str, Any]:
        """Return the arguments that a replacement for this block may take over."""
        return self.arguments

    def equation_data(self) -> dict[str, Any]:
        """Return the attributes that the equations read: by default, all that `__init__` and `prepare` set.

        Trials whose data differ only in floats share one compiled kernel.
        """
        return {name: vars(self)[name] for name in self._own}

    def with_equation_data(self, data: Mapping[str, Any]) -> Self:
        """Return a copy with other values for `equation_data`. They may be the compiler's symbols."""
        block = copy.copy(self)
        vars(block).update(data)
        block._own += tuple(name for name in data if name not in self._own)
        return block

    def at_sample_time(self, dt: float) -> Self:
        """Return a copy that is prepared to run every `dt` seconds."""
        block = copy.deepcopy(self)
        block._set_sample_time(dt)
        return block

    def _finish(self, given: dict[str, Any], clock: Clock | None = None, **options: Any) -> None:
        """Complete the block after `__init__`: record its arguments, check it and make it immutable.

        `given` holds the constructor's arguments by name. `clock` and `options` are bdsim's.
        """
        self._given = given
        self._declared_formula = self._whole_formula(stated_formula(self))
        # This placeholder puts `formula` into `_own`. The real one needs the ports, which are checked first.
        vars(self)["formula"] = []
        self._own = tuple(name for name in vars(self) if name != "_given")
        for side in ("inputs", "outputs"):
            found = getattr(self, side)
            if not isinstance(found, Mapping):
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
        vars(self)["formula"] = list(_formula_as_tex(tuple(self._declared_formula), tuple(ports.items())))
        self._join_bdsim(clock, **options)

    def _whole_formula(self, stated: list[str]) -> list[str]:
        """Return the formula to show. A base class overrides this to add lines to the `stated` ones."""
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
        kept = (*self._own, "_own", "_given", "_ties", "_dt", "_name", "_network_placement")
        return {name: vars(self)[name] for name in kept if name in vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(with_placement_migrated(state))
        for value in state.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
        self._join_bdsim(None)
        self._name = self._name_tex = state["_name"]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = memo[id(self)] = type(self).__new__(type(self))
        # If a whole bdsim diagram is being copied, the block must keep its wires.
        if self._bd is not None and id(self._bd) in memo:
            vars(other).update(copy.deepcopy(vars(self), memo))
        else:
            state = self.__getstate__()
            for name, value in state.items():
                state[name] = copy.copy(value) if name in _COPIED_SHALLOWLY else copy.deepcopy(value, memo)
            other.__setstate__(state)
        return other

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={_short_repr(value)}" for name, value in self._given.items())
        return f"{type(self).__name__}({given})"


@lru_cache(maxsize=1024)  # a study may build a block thousands of times
def _formula_as_tex(lines: tuple[str, ...], ports: tuple[tuple[str, Port], ...]) -> tuple[str, ...]:
    """Return a formula with each $ name replaced by its TeX symbol."""
    symbols = symbols_of(lines, dict(ports))
    return tuple(written(line, symbols) for line in lines)


def _short_repr(value: Any) -> str:
    """Return a short text for an argument. A list or an array shows its first four items."""
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        items = [_short_repr(item) for item in value[:4]]
        if len(value) > 4:
            items.append("...")
        return f"[{', '.join(items)}]"
    if isinstance(value, float | np.ndarray):
        return f"{value:g}"
    return getattr(value, "__name__", repr(value))
