"""The first layer of `Block`: all that the author of a new block may override."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from bdsim.block import SampledBlock

from .construction import Constructed
from .declarations import Role
from .equations import signature_of
from .placement import Placement, placement_of
from .ports import Kind, Port
from .timing import same_sample_time


class Definition(SampledBlock, metaclass=Constructed):
    """The ports, declarations and equations of a `Block`, with their defaults.

    A declaration is an optional attribute that tells engines, studies and pictures something about the block,
    so that they needn't know its class. Read one through `declarations_of`; declarations.py says why.
    """

    inputs: Mapping[str, Port] = {}
    outputs: Mapping[str, Port] = {}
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

    _own: tuple[str, ...]  # the attributes that `__init__` and `prepare` set
    _declared_formula: Sequence[str] = ()  # the formula with its $ names; a built block's `formula` has none

    # Declarations that only hotloop's own blocks make.
    _table_of_values: Any = None  # a command's values: one row for each value that it ever gives
    _last_change: Any = 0.0  # the time in seconds after which a command stays constant
    _acts_late: Any = False  # whether an actuator has a dead time or a lag
    _signal_states: Sequence[str] = ()  # the states of a learning block that hold signals, and nothing learnt

    # The block's diagram sets these two. Read the second through `placement_of`.
    _dt: float | None = None
    _network_placement: Placement = Placement()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "role" not in vars(cls) and isinstance(cls.role, Role):
            cls.role = None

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
        if type(self).output_equation is Definition.output_equation:
            return False
        wanted = signature_of(type(self), "output_equation")
        return any(wanted.everything or name in wanted.names for name in self.inputs)

    def feedthrough_inputs(self) -> tuple[str, ...]:
        """Return the inputs that affect the outputs within a step: those that `output_equation` names."""
        if not self.feedthrough:
            return ()
        wanted = signature_of(type(self), "output_equation")
        return tuple(name for name in self.inputs if wanted.everything or name in wanted.names)

    @property
    def departure(self) -> str:
        """How the block departs from the paper's assumptions, in words, or "" if it doesn't."""
        return ""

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
        """Run `prepare`. A base class adds its own work here, where a user's `prepare` can't replace it."""
        self.prepare()
