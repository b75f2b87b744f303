"""Plants given by a function."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .core.arguments import numbers, shared_size, vector, whole
from .core.array_like import ArrayLike
from .core.ports import Kind, Port
from .core.symbolic import Array
from .numerics.basis import function_name
from .numerics.runge_kutta import MAX_SUBSTEPS, runge_kutta, runge_kutta_in_pieces
from .plant_base import PlantBlock

_OPTIONAL_INPUTS = {"r": Port(Kind.COMMAND, "commands"), "d": Port(Kind.ANY, "disturbances", "d")}


class FunctionPlantBlock(PlantBlock):
    """The base of plants that call f(x, u), with its parameters and any of r, d and t in its signature."""

    equation_methods: ClassVar[Sequence[str]] = (*PlantBlock.equation_methods, "evaluate")

    def __init__(
        self,
        f: Callable[..., Any],
        x0: ArrayLike,
        *,
        parameters: Mapping[str, ArrayLike] = {},
        labels: Sequence[str] = (),
        C: ArrayLike | None = None,
        delay: ArrayLike | None = None,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function f(x, u), found {f!r}")
        self.f, self.x0 = f, vector(x0, "x0")
        self.parameters_of_f = {name: numbers(value, name)[()] for name, value in parameters.items()}
        signature = inspect.signature(f)
        if "t" in list(signature.parameters)[:2]:  # SciPy's order
            raise TypeError(
                f"f must take x and u first, and t after them, as in f(x, u, t); "
                f"found {function_name(f)}{signature}"
            )
        further = set(list(signature.parameters)[2:]) - set(parameters)
        self._named = tuple(name for name in "rdt" if name in further)
        try:
            signature.bind("x", "u", **dict.fromkeys([*self._named, *parameters]))
        except TypeError as error:
            raise TypeError(
                f"f must take x and u, then any of r, d, t and the parameters; "
                f"found {function_name(f)}{signature}: {error}"
            ) from None
        for name in _OPTIONAL_INPUTS.keys() & further:
            default = signature.parameters[name].default
            if isinstance(default, int | float) and default:
                warnings.warn(
                    f"{function_name(f)}'s {name} becomes an input of the plant, so its default of "
                    f"{default:g} is unused. If it is a constant, pass parameters={{{name!r}: {default:g}}}",
                    stacklevel=3,
                )
        self._set_input_delay(delay)
        self.inputs = {"u": Port(Kind.CONTROL, shared_size(delay=self._input_delay) or "m")}
        self.inputs |= {name: port for name, port in _OPTIONAL_INPUTS.items() if name in further}
        self._set_outputs(C, labels)

    def evaluate(self, x: Array, u: Array, **known: Any) -> Any:
        """Return the value of f, after checking that it has one number for each state."""
        value = self.f(x, u, **{name: known[name] for name in self._named}, **self.parameters_of_f)
        # People write [x[1], u - x[0]], where u is a vector of one element, so a list is joined.
        value = np.hstack(value) if isinstance(value, list | tuple) else np.atleast_1d(value)
        value = value.copy()  # f may fill and return the same array at every call
        if value.shape != x.shape:
            raise ValueError(f"f must return a flat vector of size {len(x)}, found shape {value.shape}")
        return value

    def _call_formula(self, k: str, t: str) -> str:
        """Return the call of f as a formula prints it.

        `k` is the text to append to each signal's name, such as "[k]". `t` is the TeX for the time.
        """
        taken = [t if name == "t" else f"${name}{k}" for name in self._named]
        return f"${{f:F}}({', '.join([f'$x{k}', self._input_formula(k), *taken])})"


class NonlinearPlant(FunctionPlantBlock):
    """A discrete-time plant of your own.

        x⁺ = f(x, u)

    Args:
        f: A pure NumPy function. It may also name the command `r`, a disturbance `d` and the time `t`.
        x0: The initial state.
        parameters: Numbers that f takes by keyword. A study can vary them.
        labels: A name for each state, for plots.
        C: The output matrix. It adds the output `y`, C x.
        delay: The true dead time of u in seconds: one number, or one for each input. It must be a whole
            number of steps.
    """

    @cached_property
    def formula(self) -> list[str]:
        return [f"$x[k+1] = {self._call_formula('[k]', 't_k')}"]

    def _prepare_with_base(self) -> None:
        super()._prepare_with_base()
        if self._input_dead_time is not None and self._input_dead_time.fractions is not None:
            raise ValueError(
                f"delay must be a whole number of steps of {self.dt:g} s, found {self._input_delay} s. "
                "f says nothing of the motion between samples, so for a fraction of a step use an ODEPlant"
            )

    def state_equation(self, t: float, **known: Array) -> Any:
        late = self._input_dead_time
        if late is None:
            return self.evaluate(t=t, **known)
        u, queue = known.pop("u"), known.pop("queue", None)
        return {"x": self.evaluate(t=t, u=late.taps(u, queue)[0], **known)} | late.next_state(u, queue)


class ODEPlant(FunctionPlantBlock):
    """A continuous-time plant of your own, with held inputs, integrated by fourth-order Runge-Kutta.

        ẋ = f(x, u)

    Args:
        f: A pure NumPy function. It may also name the command `r`, a disturbance `d` and the time `t`.
        x0: The initial state.
        substeps: Runge-Kutta steps for each sample. Each should be well below the fastest time constant.
        parameters: Numbers that f takes by keyword. A study can vary them.
        labels: A name for each state, for plots.
        C: The output matrix. It adds the output `y`, C x.
        delay: The true dead time of u in seconds: one number, or one for each input. It may be any fraction
            of a step.
    """

    @cached_property
    def formula(self) -> list[str]:
        return [rf"\dot{{$x}} = {self._call_formula('', 't')}"]

    def __init__(
        self,
        f: Callable[..., Any],
        x0: ArrayLike,
        *,
        substeps: int = 1,
        parameters: Mapping[str, ArrayLike] = {},
        labels: Sequence[str] = (),
        C: ArrayLike | None = None,
        delay: ArrayLike | None = None,
    ) -> None:
        super().__init__(f, x0, parameters=parameters, labels=labels, C=C, delay=delay)
        self.substeps = whole(substeps, "substeps", 1, MAX_SUBSTEPS)

    def state_equation(self, t: float, x: Array, **held: Array) -> Any:
        late = self._input_dead_time
        if late is None:
            return runge_kutta(
                lambda since, x: self.evaluate(x, t=t + since, **held), x, self.dt, self.substeps
            )
        u, queue = held.pop("u"), held.pop("queue", None)
        pieces = late.pieces(late.taps(u, queue), self.dt)
        x = runge_kutta_in_pieces(
            lambda since, x, u: self.evaluate(x, u, t=t + since, **held), x, pieces, self.substeps
        )
        return {"x": x} | late.next_state(u, queue)
