"""`Block`, the base of all blocks. This package's `__init__.py` describes the stages of a block's life.

The class has five sections: what an author overrides, making changed copies, building, wiring, and the
methods that bdsim calls.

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
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from bdsim.block import Block as BdsimBlock
from bdsim.block import SampledBlock
from bdsim.components import Clock

from .construction import Constructed, constructor_parameters, snapshot
from .declarations import LATER_ATTRIBUTES, Role, declarations_of, stated_formula
from .equations import CLOCKED, signature_of
from .formulas import plain_tex, symbols_of
from .host import Host
from .names import UnknownAttribute, UnknownName, suggestion
from .placement import Placement, placement_of, with_placement_migrated
from .ports import Kind, Port
from .symbolic import Array
from .terminal import Operand, Owner, Terminal
from .timing import same_sample_time
from .trims import OperatingPoint, Trims, is_given_a_start

# The items of these attributes are immutable, so a shallow copy is enough. That saves time, since every check
# of a diagram copies every block.
_COPIED_SHALLOWLY = frozenset({"inputs", "outputs", "formula", "_declared_formula", "_own", "_ties"})
_ABOUT_THE_TRIM = r"\mathrm{about\ the\ trim}"  # the last line of the formula of a block with `Trims`
_SET_BY_BDSIM = frozenset({"id", "name", "bd", "nin", "nout"})
_CALLED_BY_BDSIM = frozenset({"start", "reset", "check", "configure", "done", "compile", "output", "next"})


class Block(Operand, SampledBlock, metaclass=Constructed):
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

    inputs: Mapping[str, Port] = {}
    outputs: Mapping[str, Port] = {}

    # A declaration is an optional attribute that tells engines, studies and pictures something about the
    # block, so that they needn't know its class. Read one through `declarations_of` (see declarations.py).

    # Lines of TeX, in the notation of formulas.py. Use a cached_property if they depend on the arguments.
    formula: Any = ()
    # The methods that compute. A subclass that overrides one inherits neither the formula nor a proof.
    equation_methods: ClassVar[Sequence[str]] = ("output_equation", "state_equation")
    signs = ""  # one "+" or "-" per input, to be drawn as a summing circle
    # The usual symbol: "triangle" for a gain, "bar" where signals join or part, "fraction", or a plain "box".
    drawn_as: Literal["box", "triangle", "bar", "fraction"] = "box"
    # The TeX on that symbol: one line, or two for a fraction. Use a property if it shows the block's numbers.
    inscription: Any = ()
    keeps_kind = False  # whether a signal only passes through, so that the outputs are of the inputs' kind
    may_become: Sequence[Kind] = ()  # the other kinds that such an output may be wired to
    sample_time: float | None = None  # the only dt at which the block is valid
    last_step: int | None = None  # the last step that the block has data for
    role: Role | None = None  # not inherited, since a subclass may compute something else
    # The next three tell `Diagram.replace` how to treat the block's arguments.
    # {argument: attribute}. When the reference model is replaced, the argument takes the new model's
    # attribute.
    copied_arguments: Mapping[str, str] = {"A_m": "A_m"}
    # {argument: attribute}. The argument was designed for that attribute of the reference model, so a change
    # to the attribute gives a warning.
    derived_arguments: Mapping[str, str] = {}
    # When this block is replaced, the new block takes over these arguments if it leaves them at None.
    kept_arguments: Sequence[str] = ()
    # {attribute: value}. With these values the block's limits, rounding and noise have no effect.
    small_signal_attributes: Mapping[str, Any] = {}
    x0: Any = None  # bdsim's property of this name would flatten a block's own

    # Declarations that only hotloop's own blocks make.
    _table_of_values: Any = None  # a command's values: one row for each value that it ever gives
    _last_change: Any = 0.0  # the time in seconds after which a command stays constant
    _acts_late: Any = False  # whether an actuator has a dead time or a lag
    _signal_states: Sequence[str] = ()  # the states of a learning block that hold signals, and nothing learnt
    _rearranges: Any = False  # whether its output is some of its input's elements, in any order
    _unwraps: Any = False  # whether it adds whole turns to the angles that it is given
    _has_own_equations: Any = True  # False for a subsystem, and for a wrapper of one of bdsim's blocks
    _is_linear_model: Any = False  # whether, as a plant with an operating point, it describes deviations

    # Keyword arguments that every subclass accepts. If its `__init__` lacks one, that goes straight to
    # `_finish`.
    _base_options: ClassVar[Sequence[str]] = ()

    # What a block records about itself.
    _given: dict[str, Any]
    _own: tuple[str, ...]
    _ties: Mapping[str, str] = {}  # {argument: attribute}, as given to `with_tied_arguments`
    _declared_formula: Sequence[str] = ()  # the formula with its $ names; a built block's `formula` has none
    _trim_declaration: OperatingPoint | None = None  # as given to `with_operating_point`
    _deviation_trims: Trims | None = None  # what `Equations` subtracts and adds for it

    # What a block's diagram sets.
    _owner: Owner | None = None
    _dt: float | None = None
    _network_placement: Placement = Placement()  # read it through `placement_of`
    _noise_key: Any = None  # from a run's seed and trial; in plain bdsim the block's name seeds the noise

    # What an author overrides, and what the equations may read.

    def __init__(self) -> None:
        """Do nothing. The metaclass calls `_finish` afterwards, which initialises bdsim's base class."""

    def initial_state(self) -> Mapping[str, Any]:
        """Return the state at step 0, as a dict by name. By default a block has no state."""
        return {}

    def output_equation(self, *unused: Any, **known: Any) -> Any:
        """Return the outputs at this step. By default each is the state of the same name."""
        if missing := [name for name in self.outputs if name not in known]:
            raise TypeError(f"the output {missing[0]!r} needs an output_equation, or a state of that name")
        return {name: known[name] for name in self.outputs}

    def state_equation(self, *unused: Any, **known: Any) -> Any:
        """Return the state at the next step. The parameters may also name this step's outputs."""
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
        """Return the shape of a port as wired, for an `initial_state` that depends on it."""
        wired = placement_of(self).shapes
        if port in wired:
            return wired[port]
        declared = {**self.outputs, **self.inputs}[port].shape or (1,)
        return tuple(size if isinstance(size, int) else 1 for size in declared)

    @property
    def feedthrough(self) -> bool:
        """Whether the outputs depend on any input of the same step."""
        if type(self).output_equation is Block.output_equation:
            return False
        wanted = signature_of(type(self), "output_equation")
        return any(wanted.everything or name in wanted.names for name in self.inputs)

    def feedthrough_inputs(self) -> tuple[str, ...]:
        """Return the inputs that affect the outputs within a step.

        They are those in the signature of `output_equation`, or all of them if it takes `**kwargs`.
        """
        if not self.feedthrough:
            return ()
        wanted = signature_of(type(self), "output_equation")
        return tuple(name for name in self.inputs if wanted.everything or name in wanted.names)

    @property
    def departure(self) -> str:
        """How the block departs from the paper's assumptions, in words, or "" if it doesn't."""
        return ""

    # Arguments, and changed copies.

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
        return declarations_of(self._rebuilt_with(free | changes)).with_tied_arguments(**ties)

    def with_tied_arguments(self, **ties: str) -> Self:
        """Return a block in which arguments equal attributes, now and after `with_arguments`: `B_d="B"`."""
        if not ties:
            return self
        ties = {**self._ties, **ties}
        tied = {argument: getattr(self, name) for argument, name in ties.items()}
        block = self._rebuilt_with(self._given | tied)
        block._ties = ties
        return block

    def _rebuilt_with(self, arguments: dict[str, Any]) -> Self:
        """Return a block of this class with these arguments, at this block's operating point."""
        block = type(self)(**arguments)
        if self._trim_declaration is not None:
            block._declare_trims(self._trim_declaration)
        return block

    def _declare_trims(self, point: OperatingPoint) -> None:
        """Put a new block at an operating point, in place. Entries for ports that it lacks are ignored."""
        earlier, self._trim_declaration = self._trim_declaration, point

        def annotated(name: str, port: Port) -> Port:
            declared = port.units if earlier is None or name not in earlier.units else ()
            try:
                return replace(port, trim=point.trim.get(name, ()), units=point.units.get(name, declared))
            except ValueError as error:
                raise ValueError(f"{type(self).__name__}.{name}: {error}") from None

        inputs = {name: annotated(name, port) for name, port in self.inputs.items()}
        outputs = {name: annotated(name, port) for name, port in self.outputs.items()}
        trims = {name: np.array(port.trim) for name, port in (inputs | outputs).items() if any(port.trim)}
        is_shifted = bool(trims) and not point.absolute
        data: dict[str, Any] = {"inputs": inputs, "outputs": outputs}
        data["_deviation_trims"] = Trims(trims, is_given_a_start(self)) if is_shifted else None
        for name in ("formula", "_declared_formula"):
            lines = [line for line in getattr(self, name) if line != _ABOUT_THE_TRIM]
            data[name] = [*lines, _ABOUT_THE_TRIM] if lines and is_shifted else lines
        vars(self).update(data)
        self._own += tuple(name for name in data if name not in self._own)

    def _handed_on(self) -> dict[str, Any]:
        """Return the arguments that `Diagram.replace` may pass from this block to its replacement."""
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

    # Building, copying and pickling.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "role" not in vars(cls) and isinstance(cls.role, Role):
            cls.role = None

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
        """Return the formula to show, given the lines that the block's class has `stated`.

        A base class overrides this to add lines for its options.
        """
        return stated

    def _set_sample_time(self, dt: float) -> None:
        """Set `dt` in place and run `prepare`, which may set attributes although the block is built.

        The new attributes are added to `_own`, so that copies and pickles keep them.
        """
        if self.sample_time is not None and not same_sample_time(self.sample_time, dt):
            what = f"{type(self).__name__} was made for a sample time of {self.sample_time:g} s"
            raise ValueError(f"{what}, found dt = {dt:g} s")
        self._dt = dt
        self._fixed = False
        before = set(vars(self))
        self._prepare_with_base()
        self._own += tuple(name for name in vars(self) if name not in before)
        self._fixed = True

    def _prepare_with_base(self) -> None:
        """Run `prepare`.

        A base class such as `TunerBlock` overrides this to add its own work. If it overrode `prepare` itself,
        a user's subclass could replace that work by accident.
        """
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
                "with block.with_arguments(...); keep what changes during a run in its state, which for a "
                "tuner is its memory()"
            )

    def __getstate__(self) -> dict[str, Any]:
        kept = (
            *self._own,
            "_own",
            "_given",
            "_ties",
            "_trim_declaration",
            "_dt",
            "_name",
            "_network_placement",
        )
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

    # Wiring. A block in a plain bdsim diagram has `_bd` set, and its ports and operators then follow bdsim's
    # rules. Any other block hands them to a `Terminal`, which asks the `Diagram` in `_owner` for the wire.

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

    def _expose_shadowed_ports(self) -> None:
        """Make `block.name` give the port, where a port has the name of a declaration such as `role`.

        `block.port` normally goes through `__getattr__`, but Python skips that for a name that the class has.
        So such a port is stored on the block itself.
        """
        for name in LATER_ATTRIBUTES.intersection([*self.inputs, *self.outputs]):
            holder = next((base for base in type(self).__mro__ if name in vars(base)), None)
            is_ours = holder is not None and (
                holder.__module__.startswith("hotloop.") or vars(holder)[name] is None
            )
            if is_ours and name not in vars(self):
                vars(self)[name] = self.__getattr__(name)

    # Running in bdsim. A `Host` translates between bdsim's calls and the equations.

    def _join_bdsim(self, clock: Clock | None, **options: Any) -> None:
        """Initialise bdsim's base class with its `options`, and make the block immutable.

        If a clock is given, the block also takes its sample time from it, and is made ready to run on it.
        """
        BdsimBlock.__init__(self, nin=len(self.inputs), nout=len(self.outputs), **options)
        self._inport_names, self._outport_names = list(self.inputs), list(self.outputs)
        self._fixed = True
        if clock is not None:
            self._set_sample_time(clock.T)
            self._attach(clock)
        self._expose_shadowed_ports()

    def _attach(self, clock: Clock | None) -> None:
        """Build the block's `Host`, and register the block with the clock if it has a state.

        A block without a state needs no clock. bdsim then treats it as a function or a source.
        """
        self._host = Host(self, self._noise_key)
        self._x0 = self._host.initial
        self._ndstates = len(self._x0)
        if not self._ndstates:
            self._blockclass = "function" if self.inputs else "source"
        elif clock is None:
            raise ValueError(
                f"{type(self).__name__} has a state or counts steps, so it needs clock=bd.clock(dt)"
            )
        else:
            self._clocked, self._clock = True, clock
            clock.add_block(self)

    @property
    def sources(self) -> list[BdsimBlock]:
        """The blocks that bdsim must evaluate before this one."""
        needed = declarations_of(self).feedthrough_inputs()
        return [block for block, name in zip(super().sources, self.inputs, strict=True) if name in needed]

    def check(self) -> None:
        """Attach a block that was given no clock. bdsim calls this when it compiles a diagram."""
        if "_host" not in vars(self):
            self._attach(None)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        """Return the outputs as a list. This is how bdsim calls `output_equation`."""
        return self._host.output(u, x)

    def next(self, t: float, u: Any, x: Any) -> Array:
        """Return the next state as a flat vector. This is how bdsim calls `state_equation`."""
        return self._host.next(u)


@lru_cache(maxsize=1024)  # a study may build a block thousands of times
def _formula_as_tex(lines: tuple[str, ...], ports: tuple[tuple[str, Port], ...]) -> tuple[str, ...]:
    """Return a formula with each $ name replaced by its TeX symbol."""
    symbols = symbols_of(lines, dict(ports))
    return tuple(plain_tex(line, symbols) for line in lines)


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
