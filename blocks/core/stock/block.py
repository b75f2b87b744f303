"""The wrapper that makes one of bdsim's own blocks into a `Block`.

`StockBlock` keeps a private copy of the stock block in `block`. Its equations call that copy's `output` and
`next`, so every engine can step it like any other block. They pass the time k·dt, whereas bdsim itself would
pass a time one tick later.

Some blocks also act between steps, such as a continuous integrator. Only bdsim can run those. The bdsim
diagram then gets a second, unwrapped copy, called the twin, and the wrapper samples the twin's state at each
step. A sink, such as a scope, has a twin too, which the wrapper feeds with each step's inputs.

A "hook" is a method that bdsim calls at the start or the end of a run, such as `reset` or `done`.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bdsim import blocks
from bdsim.block import Block as BdsimBlock
from bdsim.block import SinkBlock
from bdsim.components import Clock
from bdsim.run_sim import BDSimState

from ..base import Block
from ..equations import CLOCKED
from ..formulas import number_tex
from ..noise import scramble, stream_key
from ..placement import placement_of
from ..ports import Port, shape_text
from ..symbolic import Array
from . import internals, kinds
from .findings import Findings
from .probing import require_size_of_state
from .rebuilding import arguments_of, rebuilt
from .sinks import SinkFeed
from .values import as_in_bdsim


class StockBlock(Block):
    """A stock block, evaluated once a step at time k·dt."""

    findings = Findings()
    _has_own_equations = False
    _twin: Any = None
    _feed: SinkFeed | None = None
    _started = False
    _last_call: list[bytes] | None = None
    # The compiler sets this to pass scalars as arrays with no axes, because a symbol is not a float.
    _scalars_as_arrays = False

    def __init__(self, block: BdsimBlock) -> None:
        self.block: Any = internals.detached(block)
        if isinstance(self.block, blocks.Function) and self.block.userdata:
            self.block.userdata.clear()  # left by a run in plain bdsim
        input_names, output_names = internals.port_names(block)
        self.inputs = _ports(input_names, block.nin, "u")
        self.outputs = _ports(output_names, block.nout, "y")
        self.signs = getattr(block, "signs", "") if getattr(block, "mode", None) is None else ""
        clock = internals.clock_of(block)
        self.sample_time = clock.T if clock else None

    def _finish(self, given: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        # The argument isn't recorded, because the original block would drag its diagram into a pickle.
        super()._finish({}, *args, **kwargs)

    # What pictures ask.

    @property
    def drawn_as(self) -> Any:  # type: ignore[override]
        return "triangle" if type(self.block) is blocks.Gain else "box"

    @property
    def inscription(self) -> list[str]:
        if type(self.block) is not blocks.Gain:
            return []
        K = np.asarray(self.block.K)
        return [number_tex(K.item()) if K.size == 1 and K.dtype.kind in "iuf" else "K"]

    # What the engines ask.

    @property
    def continuous(self) -> bool:
        """Whether the block has a state that bdsim's solver integrates."""
        return bool(self.block.nstates)

    @property
    def sink(self) -> bool:
        """Whether the block only observes each step, so that removing it wouldn't affect the others."""
        return isinstance(self.block, SinkBlock) and not self.findings.between_steps

    @property
    def noisy(self) -> bool:
        """Whether the block draws random numbers."""
        return isinstance(self.block, kinds.NOISES)

    @property
    def feedthrough(self) -> bool:
        return bool(self.inputs) and (not self.block.hasstate or bool(self.block.feedthrough))

    @property
    def why_not_stepped(self) -> str | None:
        """The reason why only bdsim can run the block, with advice, or None if any engine can step it."""
        if self.continuous:
            return "is continuous, so it needs bdsim's solver. Write it as a ContinuousPlant or an ODEPlant"
        if self.findings.between_steps and isinstance(self.block, SinkBlock):
            return "waits for bdsim's solver to find a zero crossing. Remove it"
        if self.findings.between_steps and self.block.isclocked and self.findings.moving_input:
            advice = "Feed it from a discrete block"
            if isinstance(self.block, blocks.ZOH):
                advice = "Remove it: our blocks sample and hold their inputs anyway"
            return f"samples a signal that changes between steps, which needs bdsim's clock. {advice}"
        return None

    @property
    def why_not_pure(self) -> str | None:
        """The reason why a step isn't a pure function of the state and the inputs, or None if it is one."""
        advice = "Write it as a Block, with what changes in its state"
        if self.why_not_stepped:
            return self.why_not_stepped
        if self.findings.remembers:
            return f"keeps values from one step to the next outside its state. {advice}"
        if not self.sink and (hooks := kinds.own_hooks(self.block)):
            return f"has a method {hooks[0]}, which bdsim calls once a run. {advice}"
        return None

    @property
    def why_not_compiled(self) -> str | None:
        """The reason why the block can't be compiled, or None if none is known before it is traced."""
        if self.noisy and not self.why_not_pure:
            return "draws from NumPy's generator. Use a Sensor or a WhiteNoise"
        return self.why_not_pure

    # Arguments and findings.

    @property
    def arguments(self) -> dict[str, Any]:
        return arguments_of(self.block)

    def with_arguments(self, **changes: Any) -> "StockBlock":
        other = StockBlock(rebuilt(self.block, changes))
        if self.findings.name:  # it is to take this block's place in a checked diagram
            if other.feedthrough and not self.feedthrough:
                raise ValueError(
                    f"{class_name(self)} would get direct feedthrough, which changes the order of a step. "
                    "Build the diagram with a block that has it"
                )
            other.record_findings(**vars(self.findings))
        return other

    def equation_data(self) -> dict[str, Any]:
        return internals.attributes(self.block)

    def with_equation_data(self, data: Mapping[str, Any]) -> "StockBlock":
        other = copy.deepcopy(self)
        vars(other.block).update(data)
        return other

    def record_findings(self, **findings: Any) -> None:
        """Set some fields of the block's `Findings`."""
        vars(self)["findings"] = replace(self.findings, **findings)
        # Without a seed, bdsim would draw different noise in each process. So seed the generator, but leave
        # `seed` at None to record that the user gave none.
        if self.noisy and self.block.seed is None:
            self.seed_noise(0, 0)
            self.block.seed = None

    # The equations.

    def initial_state(self) -> dict[str, Any]:
        if self.block.hasstate:
            return {"state": np.array(self.block.getstate0())}
        return {"state": 0.0} if self.sink else {}  # a state puts the sink on the clock

    def output_equation(self, t: float, state: Array | None = None, **inputs: Array) -> dict[str, Any]:
        if self._twin is not None and self.block.isclocked and not self._shown_before_its_tick:
            state = internals.present_state(self._twin)
        try:
            values = self._outputs(self._time(t), self._by_position(inputs), state)
            unlike_numpy = any(type(value) is complex for value in values)
        except (ZeroDivisionError, OverflowError):
            if self.findings.remembers:
                raise
            unlike_numpy = True
        if unlike_numpy:
            # Python's numbers raised or turned complex. Try again with NumPy's, which give inf or NaN.
            # Every engine reports those as a blow-up.
            floats = [as_in_bdsim(inputs[name]) if name in inputs else None for name in self.inputs]
            values = self._outputs(t, floats, state)
        return dict(zip(self.outputs, map(copy.copy, values), strict=True))

    def state_equation(self, t: float, state: Any = None, **known: Array) -> Any:
        if self._feed is not None:
            self._feed.deliver(self._time(t), self._by_position(known))
        elif self._twin is not None and self._twin.hasstate:
            return internals.present_state(self._twin).copy()
        elif self.block.isclocked and (self._started or not kinds.own_hooks(self.block)):
            following = self.block.next(self._time(t), self._by_position(known), state.copy())
            require_size_of_state(self.block, following)
            return np.ravel(following)
        return state

    def _outputs(self, t: Any, inputs: list[Any], state: Array | None) -> Sequence[Any]:
        """Return the stock block's outputs, after checking that there is one for each port."""
        values = self.block.output(t, inputs, None if state is None else state.copy())
        if not isinstance(values, list | tuple) or len(values) != len(self.outputs):
            raise TypeError(f"output must return a list of {len(self.outputs)}, found {values!r}")
        return values

    @property
    def _shown_before_its_tick(self) -> bool:
        """Whether the output must be computed from the state as it was before the clock's latest tick.

        A block such as Deriv_S outputs the difference between its input and its last sample. Just after a
        tick, that sample equals the input. So if the input changes smoothly, the newer state would always
        give about zero.
        """
        return self.feedthrough and self.findings.moving_input and not self.findings.held_input

    def _time(self, t: Any) -> Any:
        """Return the time to pass to the stock block. A user's code gets a Python float, as in bdsim."""
        if not isinstance(t, float):
            return t
        if isinstance(self.block, blocks.Interpolate) and 0 < t - self.block.x.max() < 1e-14 * t:
            return float(self.block.x.max())  # k·dt has rounded to just past the table's end
        return float(t) if kinds.runs_users_code(self.block) else t

    def _by_position(self, known: Mapping[str, Array]) -> list[Any]:
        """Return the inputs as a list, in the types that bdsim would pass. An unknown input is None."""
        types = self.findings.input_types
        values: list[Any] = []
        for name in self.inputs:
            signal, kind = known.get(name), types.get(name, np.float64)
            if not kinds.tells_apart(self.block, kind):
                kind = np.float64  # which gives inf where Python's numbers raise
            if signal is None:
                values.append(None)
            elif self._scalars_as_arrays and signal.shape == (1,) and kind in (float, np.float64):
                values.append(signal[0, ...])
            else:
                values.append(as_in_bdsim(signal, kind))
        return values

    # A run.

    def seed_noise(self, seed: int, trial: int) -> None:
        """Seed a noise block for this run.

        If the user gave the block a seed, the run with seed 0 and trial 0 keeps it, and so matches plain
        bdsim.
        """
        if self.noisy and (self.block.seed is None or seed or trial):
            key = stream_key(placement_of(self).noise_name or self.findings.name, seed, trial)
            self.block.seed = int(scramble(key, int(self.block.seed or 0) % 2**52))
            self.block.reset()

    def start_without_bdsim(self) -> None:
        """Call the hooks that begin a run, for an engine other than bdsim."""
        if kinds.own_hooks(self.block):
            self.block.reset()
            self.block.configure()
            self.start(BDSimState())
            self.validate_start()

    def make_twin(self, clock: Clock) -> Any:
        """Set `_twin` to a new unwrapped copy, which bdsim runs on this clock, and return it.

        A sink also gets its `SinkFeed`. Otherwise, if the twin has a state, it replaces `self.block`.
        """
        self._twin = internals.detached(self.block, clock)
        if self.sink:
            self._feed = SinkFeed(self._twin)
        elif self._twin.hasstate:
            # Events and hooks may change the twin's attributes, so compute the outputs with the twin itself.
            vars(self)["block"] = self._twin
        return self._twin

    def finish(self) -> None:
        """End a run on bdsim by calling `done`. bdsim itself calls that only to keep figures open."""
        if self._feed is not None:
            self._feed.finish()
        elif self._twin is not None:
            self._twin.done_safe(block=False)
        self.done_safe(block=False)

    # The methods that bdsim calls. A hook is passed on if the user wrote any, unless bdsim calls the twin's.

    def _attach(self, clock: Clock | None) -> None:
        # `reset` starts every run from this untouched copy.
        self._unused = internals.detached(self.block)
        super()._attach(clock)

    @property
    def _passes_on_hooks(self) -> bool:
        has_twin = self.block is self._twin or isinstance(self.block, SinkBlock)
        return not has_twin and bool(kinds.own_hooks(self.block))

    def reset(self) -> None:
        self._last_call = None
        if self.block is not self._twin:  # forget bdsim's trial evaluation, and any earlier run
            vars(self)["block"] = internals.detached(self._unused)
        if self._passes_on_hooks:
            internals.take_wiring(self.block, self)
            self.block.reset()

    def configure(self) -> None:
        if self._passes_on_hooks:
            self.block.configure()

    def start(self, simstate: Any) -> None:
        self._started = True
        if self._passes_on_hooks:
            self.block.start(simstate)

    def validate_start(self) -> None:
        if self._passes_on_hooks:
            self.block.validate_start()

    def done(self, **options: Any) -> None:
        if self._passes_on_hooks:
            self.block.done(**options)

    def output(self, t: float, u: Any, x: Any) -> list[Any]:
        # bdsim calls this twice at step 0, and its solver calls it many times a step. The result is cached,
        # so that the stock block runs only once. The last element of x is the step, so each step has a new
        # key.
        call = [np.asarray(each).tobytes() for each in ([x, *u] if self.feedthrough else [x])]
        if call != self._last_call:
            self._last_outputs, self._last_call = self._published(super().output(t, u, x)), call
        return self._last_outputs

    def _published(self, signals: list[Array]) -> list[Any]:
        """Return the outputs for bdsim's wires, after checking that their sizes haven't changed."""
        shapes = placement_of(self).shapes
        for name, signal in zip(self.outputs, signals, strict=True):
            if signal.shape != shapes.get(name, signal.shape):
                expected, found = shape_text(shapes[name]), shape_text(signal.shape)
                raise ValueError(f"its output {name} must keep the size {expected}, found {found}")
        if not self.findings.remembers:
            return signals
        types = self.findings.output_types  # twins may read these
        return [as_in_bdsim(s, types.get(n, float)) for n, s in zip(self.outputs, signals, strict=True)]

    # As a value.

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"findings": self.findings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "placement" in state:  # the second release's name for the findings
            state = dict(state)
            state["findings"] = state.pop("placement")
        super().__setstate__(state)

    def __deepcopy__(self, memo: dict[int, Any]) -> "StockBlock":
        if self._bd is not None and id(self._bd) in memo:
            return super().__deepcopy__(memo)
        other = copy.copy(self)
        vars(other)["block"] = internals.detached(self.block)
        return other

    def __repr__(self) -> str:
        return f"bdsim.{type(self.block).__name__}"


def wrap_stock_block(name: str, block: BdsimBlock) -> Block:
    """Return a block that a Diagram can hold, by wrapping it if it is a stock block.

    Raise if the block couldn't do in a Diagram what it does in bdsim.
    """
    if isinstance(block, Block):
        return block
    who = f"block {name!r} ({type(block).__name__})"
    if reason := kinds.why_refused(block):
        raise TypeError(f"{who} {reason}")
    if (clock := internals.clock_of(block)) and clock.offset:
        raise ValueError(f"the clock of {who} must have no offset, found {clock.offset:g} s")
    return StockBlock(block)


def class_name(block: Block) -> str:
    """Return the name of the class that the user built, looking through a `StockBlock`."""
    return type(block.block if isinstance(block, StockBlock) else block).__name__


def _ports(names: Sequence[str] | None, count: int, stem: str) -> dict[str, Port]:
    """Return untyped ports with bdsim's names. If those are missing or unusable, number them after `stem`."""
    if not names or not all(name.isidentifier() and name not in {*CLOCKED, "state"} for name in names):
        names = [stem] if count == 1 else [f"{stem}{i}" for i in range(count)]
    return dict.fromkeys(names, Port())


def pass_scalars_as_arrays(block: StockBlock) -> None:
    """Make a wrapper pass each scalar input as an array with no axes, in place, so it may be a symbol."""
    block._scalars_as_arrays = True
