"""The base of every block."""

import copy
from collections.abc import Mapping, Sequence
from functools import partialmethod
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.block import SampledBlock
from bdsim.components import Clock

from .construction import Constructed, constructor_parameters, snapshot
from .declarations import Role
from .equations import CLOCKED, Equations, wants
from .host import Host
from .inheritance import stated_formula
from .names import UnknownAttribute, UnknownName, suggestion
from .noise import stream_key
from .ports import Kind, Port
from .symbolic import Array
from .terminal import Owner, Terminal
from .timing import same_sample_time

_SET_BY_BDSIM = frozenset({"id", "name", "bd", "nin", "nout"})
_CALLED_BY_BDSIM = frozenset({"start", "reset", "check", "configure", "done", "compile", "output", "next"})


class Block(SampledBlock, metaclass=Constructed):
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

    inputs: Mapping[str, Port] = {}
    outputs: Mapping[str, Port] = {}
    formula: Any = ()  # the equations as lines of TeX; a cached_property if they depend on the arguments
    # A subclass that overrides one of these inherits neither the formula nor a proof.
    equation_methods: ClassVar[Sequence[str]] = ("output_equation", "state_equation")
    signs = ""  # one "+" or "-" per input, to be drawn as a summing circle
    # The usual symbol: "triangle" for a gain, "bar" where signals join or part, "fraction", or a plain "box".
    drawn_as: Literal["box", "triangle", "bar", "fraction"] = "box"
    inscription: Any = ()  # TeX on that symbol: one line, or a fraction's two; a property if it shows numbers
    keeps_kind = False  # whether a signal only passes through, so that the outputs are of the inputs' kind
    may_become: Sequence[Kind] = ()  # the other kinds that such an output may be wired to
    sample_time: float | None = None  # the only dt at which the block is valid
    last_step: int | None = None  # the last step that the block has data for
    role: Role | None = None  # not inherited, since a subclass may compute something else
    # What `Diagram.replace` does about an argument when a block upstream, or this one, is swapped.
    copied_arguments: Mapping[str, str] = {"A_m": "A_m"}  # follows this attribute of the reference model
    derived_arguments: Mapping[str, str] = {}  # was designed for this attribute of it, so a change warns
    kept_arguments: Sequence[str] = ()  # goes on to a replacement that leaves it at None
    x0: Any = None  # bdsim's property of this name would flatten a block's own

    _blockclass = "sampled"
    _base_options: ClassVar[Sequence[str]] = ()  # reach `_finish` even if `__init__` doesn't take them
    _owner: Owner | None = None
    _ties: Mapping[str, str] = {}
    _dt: float | None = None
    _shapes: Mapping[str, tuple[int, ...]] = {}
    _read_early: frozenset[str] = frozenset()  # outputs that a loop takes straight from the state
    _noise_key: Any = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "role" not in vars(cls) and isinstance(cls.role, Role):
            cls.role = None

    def __init__(self) -> None:
        """bdsim's part is set up afterwards, in `_finish`."""

    def initial_state(self) -> Mapping[str, Any]:
        """The state at step 0, by name. None by default."""
        return {}

    def output_equation(self, *unused: Any, **known: Any) -> Any:
        """The outputs at this step. By default each is the state of the same name."""
        if missing := [name for name in self.outputs if name not in known]:
            raise TypeError(f"the output {missing[0]!r} needs an output_equation, or a state of that name")
        return {name: known[name] for name in self.outputs}

    def state_equation(self, *unused: Any, **known: Any) -> Any:
        """The state at the next step. It may also name this step's outputs."""
        raise TypeError("a block with a state needs a state_equation")

    def prepare(self) -> None:
        """Set the attributes that depend on `self.dt`. It runs when the block gets its sample time."""

    @property
    def dt(self) -> float:
        """The sample time of the block's diagram or clock."""
        if self._dt is None:
            raise ValueError(
                f"{type(self).__name__} needs a sample time: add it to a Diagram, or pass clock="
            )
        return self._dt

    def shape_of(self, port: str) -> tuple[int, ...]:
        """The shape of a port as wired, for an `initial_state` that depends on it."""
        if port in self._shapes:
            return self._shapes[port]
        declared = {**self.outputs, **self.inputs}[port].shape or (1,)
        return tuple(size if isinstance(size, int) else 1 for size in declared)

    @property
    def feedthrough(self) -> bool:
        """Whether the outputs depend on any input of the same step."""
        if type(self).output_equation is Block.output_equation:
            return False
        wanted = wants(type(self), "output_equation")
        return any(wanted.everything or name in wanted.names for name in self.inputs)

    def feedthrough_inputs(self) -> tuple[str, ...]:
        """The inputs that the outputs depend on within a step: those that `output_equation` names."""
        if not self.feedthrough:
            return ()
        wanted = wants(type(self), "output_equation")
        return tuple(name for name in self.inputs if wanted.everything or name in wanted.names)

    @property
    def departure(self) -> str:
        """How the block is known to leave the paper's assumptions, if it does."""
        return ""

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
        return type(self)(**free | changes)._tied(ties)

    def _tied(self, ties: Mapping[str, str]) -> Self:
        """A block in which some arguments equal attributes, now and after `with_arguments`: B_d = B."""
        if not ties:
            return self
        block = type(self)(**self._given | {argument: getattr(self, name) for argument, name in ties.items()})
        block._ties = ties
        return block

    def equation_data(self) -> dict[str, Any]:
        """The attributes that the equations read: by default, all that `__init__` and `prepare` set.

        Trials whose data differ only in floats share one compiled kernel.
        """
        return {name: vars(self)[name] for name in self._own}

    def with_equation_data(self, data: Mapping[str, Any]) -> Self:
        """A copy with other values, perhaps the compiler's symbols, for what `equation_data` gave."""
        block = copy.copy(self)
        vars(block).update(data)
        return block

    def at_sample_time(self, dt: float) -> Self:
        """A copy that is prepared to run every `dt` seconds."""
        block = copy.deepcopy(self)
        block._set_sample_time(dt)
        return block

    # As a value: fixed once built, and copied or pickled without its diagram.

    def _finish(self, given: dict[str, Any], clock: Clock | None = None, **options: Any) -> None:
        self._given = given
        vars(self)["formula"] = self._whole_formula(stated_formula(self))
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
        self._join_bdsim(clock, **options)

    def _whole_formula(self, stated: list[str]) -> list[str]:
        return stated

    def _set_sample_time(self, dt: float) -> None:
        if self.sample_time is not None and not same_sample_time(self.sample_time, dt):
            what = f"{type(self).__name__} was made for a sample time of {self.sample_time:g} s"
            raise ValueError(f"{what}, found dt = {dt:g} s")
        self._dt = dt
        self._fixed = False
        before = set(vars(self))
        self._prepare()
        self._own += tuple(name for name in vars(self) if name not in before)
        self._fixed = True

    def _prepare(self) -> None:
        """For a base class whose own preparation must survive a subclass's `prepare`."""
        self.prepare()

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
                "with block.with_arguments(...); keep what changes during a run in its state"
            )

    def __getstate__(self) -> dict[str, Any]:
        kept = (*self._own, "_own", "_given", "_ties", "_dt", "_shapes", "_read_early", "_name")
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
            other.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return other

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={_brief(value)}" for name, value in self._given.items())
        return f"{type(self).__name__}({given})"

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

    # As a bdsim block.

    def _join_bdsim(self, clock: Clock | None, **options: Any) -> None:
        BdsimBlock.__init__(self, nin=len(self.inputs), nout=len(self.outputs), **options)
        self._inport_names, self._outport_names = list(self.inputs), list(self.outputs)
        self._fixed = True
        if clock is not None:
            self._set_sample_time(clock.T)
            self._attach(clock)

    def _attach(self, clock: Clock | None) -> None:
        key = stream_key(self.name or "") if self._noise_key is None else self._noise_key
        declared = {name: port.shape for name, port in self.inputs.items()}
        fixed = {n: self.shape_of(n) for n, s in declared.items() if s and all(isinstance(i, int) for i in s)}
        shapes = {name: self._shapes.get(name, fixed.get(name)) for name in self.inputs}
        self._host = Host(Equations(self, key), shapes, self.feedthrough_inputs())
        self._x0 = self._host.initial
        self._ndstates = len(self._x0)
        if not self._ndstates:
            self._blockclass = "function" if self.inputs else "source"
        elif clock is None:
            raise ValueError(f"{type(self).__name__} has a state, so it needs clock=bd.clock(dt)")
        else:
            self._clocked, self._clock = True, clock
            clock.add_block(self)

    @property
    def sources(self) -> list[BdsimBlock]:
        """The blocks that bdsim must evaluate before this one."""
        needed = self.feedthrough_inputs()
        return [block for block, name in zip(super().sources, self.inputs, strict=True) if name in needed]

    def check(self) -> None:
        """bdsim calls this when it compiles a diagram."""
        if "_host" not in vars(self):
            self._attach(None)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        """bdsim's name for `output_equation`."""
        return self._host.output(u, x)

    def next(self, t: float, u: Any, x: Any) -> Array:
        """bdsim's name for `state_equation`."""
        return self._host.next(u)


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
