"""One of bdsim's own blocks, seen as one of ours."""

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
from ..ports import Port, shape_text
from ..symbolic import Array
from . import internals, kinds
from .placement import Placement
from .probing import require_size_of_state
from .rebuilding import arguments_of, rebuilt
from .sinks import SinkFeed
from .values import as_in_bdsim


class StockBlock(Block):
    """Evaluates a stock block once a step, at time k·dt, where bdsim would read it one tick ahead.

    Where the block matters between steps, bdsim also runs a plain copy, its twin, and this block takes
    its state from there. A sink has a twin too, which is handed each step's inputs from here.
    """

    placement = Placement()
    _twin: Any = None
    _feed: SinkFeed | None = None
    _started = False
    _last_call: list[bytes] | None = None
    _scalars_as_arrays = False  # for the compiler, whose scalars are no floats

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
        super()._finish({}, *args, **kwargs)  # the original would drag its diagram into a pickle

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
        """Whether it has a state that bdsim's solver integrates."""
        return bool(self.block.nstates)

    @property
    def sink(self) -> bool:
        """Whether it only looks at each step, so that the other blocks do the same without it."""
        return isinstance(self.block, SinkBlock) and not self.placement.between_steps

    @property
    def noisy(self) -> bool:
        """Whether it draws random numbers."""
        return isinstance(self.block, kinds.NOISES)

    @property
    def feedthrough(self) -> bool:
        return bool(self.inputs) and (not self.block.hasstate or bool(self.block.feedthrough))

    @property
    def why_not_stepped(self) -> str:
        """Why the block runs only on bdsim, if so, and what to do about it."""
        if self.continuous:
            return "is continuous, so it needs bdsim's solver. Write it as a ContinuousPlant or an ODEPlant"
        if self.placement.between_steps and isinstance(self.block, SinkBlock):
            return "waits for bdsim's solver to find a zero crossing. Remove it"
        if self.placement.between_steps and self.block.isclocked and self.placement.moving_input:
            advice = "Feed it from a discrete block"
            if isinstance(self.block, blocks.ZOH):
                advice = "Remove it: our blocks sample and hold their inputs anyway"
            return f"samples a signal that changes between steps, which needs bdsim's clock. {advice}"
        return ""

    @property
    def why_not_pure(self) -> str:
        """Why a step can't be taken from any state and in any order, if so."""
        advice = "Write it as a Block, with what changes in its state"
        if self.why_not_stepped:
            return self.why_not_stepped
        if self.placement.remembers:
            return f"keeps values from one step to the next outside its state. {advice}"
        if not self.sink and (hooks := kinds.own_hooks(self.block)):
            return f"has a method {hooks[0]}, which bdsim calls once a run. {advice}"
        return ""

    @property
    def why_not_compiled(self) -> str:
        """What is known beforehand to keep the block from being compiled."""
        if self.noisy and not self.why_not_pure:
            return "draws from NumPy's generator. Use a Sensor or a WhiteNoise"
        return self.why_not_pure

    # Arguments and placement.

    @property
    def arguments(self) -> dict[str, Any]:
        return arguments_of(self.block)

    def with_arguments(self, **changes: Any) -> "StockBlock":
        other = StockBlock(rebuilt(self.block, changes))
        if self.placement.name:  # it is to take this block's place in a checked diagram
            if other.feedthrough and not self.feedthrough:
                raise ValueError(
                    f"{class_name(self)} would get direct feedthrough, which changes the order of a step. "
                    "Build the diagram with a block that has it"
                )
            other.place(**vars(self.placement))
        return other

    def equation_data(self) -> dict[str, Any]:
        return internals.attributes(self.block)

    def with_equation_data(self, data: Mapping[str, Any]) -> "StockBlock":
        other = copy.deepcopy(self)
        vars(other.block).update(data)
        return other

    def place(self, **findings: Any) -> None:
        """Note some fields of the block's `Placement`."""
        vars(self)["placement"] = replace(self.placement, **findings)
        if self.noisy and self.block.seed is None:  # bdsim would take another seed in each process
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
            if self.placement.remembers:
                raise
            unlike_numpy = True
        if unlike_numpy:  # NumPy's numbers give inf or NaN there, which every engine takes for a blow-up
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
        values = self.block.output(t, inputs, None if state is None else state.copy())
        if not isinstance(values, list | tuple) or len(values) != len(self.outputs):
            raise TypeError(f"output must return a list of {len(self.outputs)}, found {values!r}")
        return values

    @property
    def _shown_before_its_tick(self) -> bool:
        """Just after a tick, a difference such as Deriv_S takes has only begun to grow."""
        return self.feedthrough and self.placement.moving_input and not self.placement.held_input

    def _time(self, t: Any) -> Any:
        if not isinstance(t, float):
            return t
        if isinstance(self.block, blocks.Interpolate) and 0 < t - self.block.x.max() < 1e-14 * t:
            return float(self.block.x.max())  # k·dt has rounded to just past the table's end
        return float(t) if kinds.runs_users_code(self.block) else t

    def _by_position(self, known: Mapping[str, Array]) -> list[Any]:
        types = self.placement.input_types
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
        """Give a noise block the seed of this run. With a seed of its own, the default run is bdsim's."""
        if self.noisy and (self.block.seed is None or seed or trial):
            key = stream_key(self._noise_name or self.placement.name, seed, trial)
            self.block.seed = int(scramble(key, int(self.block.seed or 0) % 2**52))
            self.block.reset()

    def start_without_bdsim(self) -> None:
        """Call the hooks that begin a run, for one that has no end and no solver."""
        if kinds.own_hooks(self.block):
            self.block.reset()
            self.block.configure()
            self.start(BDSimState())
            self.validate_start()

    def make_twin(self, clock: Clock) -> Any:
        """The plain copy that bdsim runs."""
        self._twin = internals.detached(self.block, clock)
        if self.sink:
            self._feed = SinkFeed(self._twin)
        elif self._twin.hasstate:  # events and hooks may change what its output reads
            vars(self)["block"] = self._twin
        return self._twin

    def finish(self) -> None:
        """End a run on bdsim, which would call `done` only to keep its figures open."""
        if self._feed is not None:
            self._feed.finish()
        elif self._twin is not None:
            self._twin.done_safe(block=False)
        self.done_safe(block=False)

    # bdsim's calls. They go on to a block that has hooks of its own, unless its twin gets them.

    def _attach(self, clock: Clock | None) -> None:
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
        # bdsim asks twice at step 0, and its solver many times a step. x ends in the step's number.
        call = [np.asarray(each).tobytes() for each in ([x, *u] if self.feedthrough else [x])]
        if call != self._last_call:
            self._last_outputs, self._last_call = self._published(super().output(t, u, x)), call
        return self._last_outputs

    def _published(self, signals: list[Array]) -> list[Any]:
        for name, signal in zip(self.outputs, signals, strict=True):
            if signal.shape != self._shapes.get(name, signal.shape):
                expected, found = shape_text(self._shapes[name]), shape_text(signal.shape)
                raise ValueError(f"its output {name} must keep the size {expected}, found {found}")
        if not self.placement.remembers:
            return signals
        types = self.placement.output_types  # twins may read these
        return [as_in_bdsim(s, types.get(n, float)) for n, s in zip(self.outputs, signals, strict=True)]

    # As a value.

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"placement": self.placement}

    def __deepcopy__(self, memo: dict[int, Any]) -> "StockBlock":
        if self._bd is not None and id(self._bd) in memo:
            return super().__deepcopy__(memo)
        other = copy.copy(self)
        vars(other)["block"] = internals.detached(self.block)
        return other

    def __repr__(self) -> str:
        return f"bdsim.{type(self.block).__name__}"


def as_ours(name: str, block: BdsimBlock) -> Block:
    """A block for a Diagram. One that couldn't do there what it does in bdsim is refused."""
    if isinstance(block, Block):
        return block
    who = f"block {name!r} ({type(block).__name__})"
    if reason := kinds.why_refused(block):
        raise TypeError(f"{who} {reason}")
    if (clock := internals.clock_of(block)) and clock.offset:
        raise ValueError(f"the clock of {who} must have no offset, found {clock.offset:g} s")
    return StockBlock(block)


def class_name(block: Block) -> str:
    """The name of the class that the user built."""
    return type(block.block if isinstance(block, StockBlock) else block).__name__


def _ports(names: Sequence[str] | None, count: int, stem: str) -> dict[str, Port]:
    if not names or not all(name.isidentifier() and name not in {*CLOCKED, "state"} for name in names):
        names = [stem] if count == 1 else [f"{stem}{i}" for i in range(count)]
    return dict.fromkeys(names, Port())
