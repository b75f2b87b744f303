"""What a block declares and computes: all that a new block may override."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from bdsim.block import SampledBlock

from .construction import Constructed
from .declarations import Role
from .equations import wants
from .ports import Kind, Port
from .timing import same_sample_time


class Definition(SampledBlock, metaclass=Constructed):
    """The ports, declarations and equations of a `Block`, with their defaults."""

    inputs: Mapping[str, Port] = {}
    outputs: Mapping[str, Port] = {}
    formula: Any = ()  # lines of TeX, as in formulas.py; a cached_property if they depend on the arguments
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
    small_signal_attributes: Mapping[str, Any] = {}  # the values at which its limits and rounding do nothing
    x0: Any = None  # bdsim's property of this name would flatten a block's own

    _own: tuple[str, ...]  # the attributes that `__init__` and `prepare` set
    _declared_formula: Sequence[str] = ()  # with its $ names, which `formula` loses once the block is built
    _table_of_values: Any = None  # of a command: a row for each value that it ever gives
    _last_change: Any = 0.0  # of a command that comes to rest: when, in seconds
    _acts_late: Any = False  # of an actuator: whether it has a delay or a lag
    _signal_states: Sequence[str] = ()  # of a block that learns: its states that hold nothing it has learnt
    _dt: float | None = None
    _shapes: Mapping[str, tuple[int, ...]] = {}
    _placed_every = 1  # how many of the network's steps are one of the block's
    _noise_name = ""  # the name that picks its noise, if that isn't its path
    _read_early: frozenset[str] = frozenset()  # outputs that a loop takes straight from the state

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
        if type(self).output_equation is Definition.output_equation:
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

    def _set_sample_time(self, dt: float) -> None:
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
        """For a base class whose own preparation must survive a subclass's `prepare`."""
        self.prepare()
