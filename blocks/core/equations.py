"""How a block's equations are called. Every engine goes through `Equations`.

An equation asks for values by the names of its parameters, as in `def state_equation(self, x, u)`. An engine
keeps a dict `known` of the block's values, and takes a step in two calls:

    outputs = equations.outputs(known, k)     # known: the state, and the inputs with feedthrough
    state = equations.next_state(known, k)    # known: the state, all inputs, and those outputs

Each call picks from `known` the names that the equation takes, adds `k`, `t` or `rng` if it names them, and
calls it with keywords. The result is turned into a dict of signals by name.

These invariants hold on every engine:

- The engine holds the state, and passes it in at every call.
- On numbers, a signal is a read-only float array with at least one axis. So no block can change another's
  input.
- A state keeps the shape that it had at step 0.
- A value that an equation passes on unchanged stays the same object. That is how an output is known to be
  simply a state.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from .declarations import Imprecise, declarations_of, stated_formula
from .names import suggestion
from .noise import Noise, scramble
from .placement import Placed, placement_of
from .ports import Port
from .rate import SlowerRate
from .step_number import StepNumber
from .symbolic import Symbolic, as_signal
from .trims import Trims, trims_of

Values = dict[str, Any]
# The parameters that are computed from the step. No port or state may have one of these names.
CLOCKED = frozenset({"k", "t", "rng"})


class FeedthroughError(ValueError):
    """Raised if an output was read from the state to break an algebraic loop, but isn't that state."""


class Described(Placed, Protocol):
    """What `Equations` reads from a block."""

    inputs: Mapping[str, Port]
    outputs: Mapping[str, Port]

    @property
    def last_step(self) -> int | None: ...
    def shape_of(self, port: str) -> tuple[int, ...]: ...
    def initial_state(self) -> Mapping[str, Any]: ...
    def output_equation(self, *args: Any, **kwargs: Any) -> Any: ...
    def state_equation(self, *args: Any, **kwargs: Any) -> Any: ...


class EquationSignature:
    """An equation's signature. Released pickles name this class and its attributes.

    names        The named parameters, without `self`
    required     Those that have no default
    everything   Whether the equation takes `**kwargs`, and so gets every known value
    clocked      Which of `k`, `t` and `rng` it names
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        parameters = list(inspect.signature(function).parameters.values())[1:]
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self.names = tuple(p.name for p in named)
        self.required = tuple(p.name for p in named if p.default is p.empty)
        self.everything = any(p.kind is p.VAR_KEYWORD for p in parameters)
        self.clocked = CLOCKED.intersection(self.names)

    def pick(self, known: Values) -> Values:
        """Return those of the known values that the equation takes."""
        if self.everything:
            return known.copy()
        picked = {}
        for name in self.names:
            if name in known:
                picked[name] = known[name]
        return picked


Wants = EquationSignature  # its name in the Steppers that releases pickled


@lru_cache(maxsize=1024)
def signature_of(block_type: type, equation: str) -> EquationSignature:
    """Return the signature of the method called `equation` in a class of blocks."""
    return EquationSignature(getattr(block_type, equation))


class Equations:
    """A block's two equations, as functions of a dict of values and the step.

    `key` seeds the block's noise. `convert` turns what an equation returns into a signal; the compiler passes
    its own, for symbols. `initial` is the state at step 0, and `counts_steps` is True if the step matters to
    the block. If the block runs more slowly than its diagram, the calls go through a `SlowerRate`. If it
    has `Trims`, its equations get deviations, and the trims are added to its outputs.

    After the step `Placement.rests_after`, the block is at rest. Its `t` and its noise keep their last
    values, and a measurement has no random errors. `k` stops only for a source or a table, since other blocks
    count with it.
    """

    _rests_after: int | None = None  # released pickles lack it
    _trims: Trims | None = None  # likewise

    def __init__(self, block: Described, key: Any, convert: Callable[[Any], Any] = as_signal) -> None:
        self._block, self._key, self._convert = block, key, convert
        self._wants = {
            name: signature_of(type(block), name) for name in ("output_equation", "state_equation")
        }
        placement = placement_of(block)
        self.counts_steps = placement.every > 1 or any(wanted.clocked for wanted in self._wants.values())
        initial = block.initial_state()
        if not isinstance(initial, Mapping):
            raise TypeError(f"initial_state must return a dict such as {{'x': x0}}, found {initial!r}")
        self.initial: Values = {name: convert(value) for name, value in initial.items()}
        self._trims = trims_of(block)
        if self._trims is not None and self._trims.starts_absolute:
            self.initial |= self._converted(self._trims.subtracted(self.initial, block.outputs))
        # These are kept here because reading an attribute of a block is slow.
        self._ports, self._read_early = block.outputs, placement.read_early
        self._rests_after = placement.rests_after
        # An output that has the name of a state may be left out of what `output_equation` returns.
        self._stored = self.initial.keys() & block.outputs.keys()
        self._check_names()
        self._own_state, self._rate = self.initial, None
        if placement.every > 1:
            self._rate = SlowerRate(
                placement.every, {name: block.shape_of(name) for name in block.inputs}, convert
            )
            self.initial = self.initial | self._rate.initial

    def outputs(self, known: Values, k: Any) -> Values:
        """Return the outputs at step k, from the state and the inputs with feedthrough."""
        return self._outputs(known, k) if self._rate is None else self._rate.outputs(self._outputs, known, k)

    def next_state(self, known: Values, k: Any) -> Values:
        """Return the state at step k + 1, from the outputs, the state and the inputs at step k."""
        if self._rate is None:
            return self._next_state(known, k)
        return self._rate.next_state(self._next_state, known, k)

    def _outputs(self, known: Values, k: Any) -> Values:
        if not self._ports:
            return {}
        known = self._as_deviations(known)
        returned = self._call("output_equation", known, k)
        outputs = self._signals(named_outputs(returned, self._ports, self._stored, known), known)
        for name in self._read_early:
            is_trimmed = self._trims is not None and name in self._trims.by_port
            if outputs[name] is not known[name] or is_trimmed:
                raise FeedthroughError(
                    f"algebraic loop through its output {name}, which isn't simply the state of that name. "
                    "Insert a Delay() on one of the wires, or return the state unchanged"
                )
        return outputs if self._trims is None else outputs | self._converted(self._trims.added(outputs))

    def _next_state(self, known: Values, k: Any) -> Values:
        if not self._own_state:
            return {}
        known = self._as_deviations(known)
        returned = self._call("state_equation", known, k)
        state = self._signals(named("state_equation", returned, self._own_state), known)
        for name, value in state.items():
            shape = self.initial[name].shape
            if value.shape != shape:
                raise ValueError(f"state_equation must keep the shape {shape} of {name}, found {value.shape}")
        return state

    def _as_deviations(self, known: Values) -> Values:
        """Return the values with the trims subtracted. The block's states are deviations already."""
        if self._trims is None:
            return known
        return known | self._converted(self._trims.subtracted(known, known.keys() - self._own_state.keys()))

    def _converted(self, values: Values) -> Values:
        return {name: self._convert(value) for name, value in values.items()}

    def _call(self, equation: str, known: Values, k: Any) -> Any:
        """Call the method `equation` with the values in its signature, and return its raw result."""
        wanted = self._wants[equation]
        given = wanted.pick(known)
        block, count = self._block, k
        if self._rests_after is not None:
            block, k = _exact_if(k > self._rests_after, block), _at_most(k, self._rests_after)
            if not block.inputs or block.last_step is not None:
                count = k
        for name in wanted.clocked:
            k = np.int64(k) if type(k) is int else k
            if name == "rng":
                # Each step has two streams of noise, one for each equation.
                given[name] = Noise(scramble(self._key, 2 * k + (equation == "state_equation")))
            elif name == "t":
                given[name] = k * self._block.dt
            else:
                given[name] = StepNumber(np.int64(count)) if type(count) in (int, np.int64) else count
        try:
            return getattr(block, equation)(**given)
        except ValueError as error:
            self._explain_ragged_list(error, given)
            if str(error).endswith("is read-only"):
                error.args = (f"{error}, as every signal is. Write x = x - step, not x -= step, or copy it",)
            raise

    def _signals(self, values: Values, known: Values) -> Values:
        """Return an equation's results as signals, by name.

        A result that is the very object that `known` holds under that name is neither copied nor converted.
        """
        signals = {}
        for name, value in values.items():
            if name in known and value is known[name]:
                signals[name] = value
            elif isinstance(value, np.ndarray):  # a block may fill and return the same one at every step
                signals[name] = self._convert(value.copy() if value.flags.writeable else value)
            else:
                signals[name] = self._convert(value)
        return signals

    def _explain_ragged_list(self, error: ValueError, given: Values) -> None:
        """Reword NumPy's error for a list that mixes numbers and vectors, in place.

        `given` holds the equation's arguments. The new message names those of shape (1,), which users mistake
        for numbers. Any other error is left alone.
        """
        singles = [name for name, value in given.items() if getattr(value, "shape", ()) == (1,)]
        if "inhomogeneous" in str(error) and singles:
            listed = [f"the {'state' if name in self.initial else 'signal'} {name!r}" for name in singles]
            error.args = (
                f"a list mixes numbers with vectors: {' and '.join(listed)} came with shape (1,), as every "
                f"single number does. Write {singles[-1]}[0] for the number, or join them with np.hstack",
            )

    def _check_names(self) -> None:
        """Raise if a state's name is taken, or if an equation requires a name that doesn't exist."""
        inputs, outputs = self._block.inputs, self._block.outputs
        if taken := [name for name in self.initial if name in inputs or name in CLOCKED]:
            raise ValueError(f"the state {taken[0]!r} needs a name that is not an input's, k, t or rng")
        for equation, more in (("output_equation", ()), ("state_equation", outputs)):
            known = [*self.initial, *inputs, *more, *sorted(CLOCKED)]
            if unknown := [name for name in self._wants[equation].required if name not in known]:
                advice = "write self.dt" if unknown[0] == "dt" else suggestion(unknown[0], known)
                raise TypeError(f"{equation} asks for {unknown[0]!r}, which is no input or state; {advice}")


def _at_most(k: Any, last: int) -> Any:
    """Return the lesser of a step and `last`. The step may be a symbol."""
    # Adding 0 * k makes the result a step number again, as step_number.py defines it.
    is_symbol = isinstance(k, Symbolic)
    return 0 * k + np.minimum(k, last) if is_symbol else min(k, last)


def _exact_if(condition: Any, block: Any) -> Any:
    """Return a copy of a sensor that has no noise or rounding where `condition` holds. It may be a symbol.

    Return the block itself if it isn't `Imprecise`. Also return it unchanged if a subclass has replaced its
    equation, because that equation may divide by the quantum.
    """
    may_hold = isinstance(condition, Symbolic) or condition
    is_imprecise = may_hold and isinstance(block, Imprecise)
    if not (is_imprecise and stated_formula(block)):
        return block
    exact = declarations_of(block).small_signal_attributes
    data = {name: np.where(condition, value, getattr(block, name)) for name, value in exact.items()}
    return declarations_of(block).with_equation_data(data)


def named(equation: str, returned: Any, names: Collection[str]) -> Values:
    """Return what an equation `returned` as a dict in the order of `names`, or raise if the keys differ.

    If there is only one name, the equation may return its value without a dict. `equation` is the method's
    name, for the error message.
    """
    if not isinstance(returned, dict) and len(names) == 1:
        (name,) = names
        return {name: _flatten_mixed_list(returned)}
    if not isinstance(returned, dict) or returned.keys() != set(names):
        found = list(returned) if isinstance(returned, dict) else type(returned).__name__
        raise TypeError(f"{equation} must return a dict with the keys {list(names)}, found {found}")
    return {name: _flatten_mixed_list(returned[name]) for name in names}


def named_outputs(returned: Any, outputs: Collection[str], stored: Collection[str], known: Values) -> Values:
    """Return the result of `output_equation` as a dict in the order of `outputs`.

    `stored` lists the outputs that are also states. If the equation left one out, it is taken from `known`.
    """
    if stored:
        computed = [name for name in outputs if name not in stored]
        if not isinstance(returned, dict) and len(computed) == 1:
            returned = {computed[0]: returned}
        if isinstance(returned, dict):
            returned = {name: known[name] for name in stored} | returned
    return named("output_equation", returned, outputs)


def _flatten_mixed_list(value: Any) -> Any:
    """Return a list that mixes numbers and vectors as one vector, and any other value unchanged.

    People write `[x[1], u - x[0]]`, where u is a vector of one element.
    """
    mixed = type(value) in (list, tuple) and {np.ndim(item) for item in value} == {0, 1}
    return np.hstack(value) if mixed else value
