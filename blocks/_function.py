"""A function as a block. The file's underscore protects bdsim's `FUNCTION`; see `_levels.py`."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .core.arguments import numbers, whole
from .core.array_like import ArrayLike
from .core.base import Block
from .core.ports import MAX_INPUTS, Kind, Port
from .core.symbolic import Array
from .numerics.basis import function_name


class Function(Block):
    """A function of your own, with no state.

        y = f(u),    or y = f(u0, u1, …)

    Args:
        f: A pure NumPy function. Each argument without a default is an input, but `t` is the time.
        count: The number of inputs, if f's signature doesn't show it.
        parameters: Numbers that f takes by keyword. A study can vary them.
        kind: What y means, so that its wires can be checked.
    """

    inscription = (r"F(\cdot)",)

    def __init__(
        self,
        f: Callable[..., Any],
        count: int | None = None,
        *,
        parameters: Mapping[str, ArrayLike] = {},
        kind: Kind = Kind.ANY,
    ) -> None:
        if not callable(f):
            raise TypeError(f"f must be a function such as np.tanh, found {f!r}")
        self.f = f
        self.parameters_of_f = {name: numbers(value, name)[()] for name, value in parameters.items()}
        count = None if count is None else whole(count, "count", 0, MAX_INPUTS)
        count, self._time_at = _calling_convention(f, count, list(parameters))
        self.inputs = {"u": Port()} if count == 1 else {f"u{i}": Port() for i in range(count)}
        self.outputs = {"y": Port(kind)}

    @cached_property
    def formula(self) -> list[str]:
        arguments = [f"${port}[k]" for port in self.inputs]
        if self._time_at is not None:
            arguments.append("t_k")
        return [f"$y[k] = ${{f:F}}({', '.join(arguments)})"]

    def output_equation(self, t: float, **u: Array) -> Any:
        arguments: list[Any] = [u[port] for port in self.inputs]
        named: dict[str, Any] = self.parameters_of_f
        if self._time_at is not None and self._time_at < len(arguments):
            arguments.insert(self._time_at, t)
        elif self._time_at is not None:
            named = named | {"t": t}
        y = self.f(*arguments, **named)
        if y is None:
            raise TypeError(f"f must return numbers, but {function_name(self.f)} returned None")
        # People write [u0[1], u1], where u1 is a vector of one element, so such a list is joined.
        if isinstance(y, list | tuple) and all(np.ndim(each) < 2 for each in y):
            return np.hstack(y)
        return y


def _calling_convention(
    f: Callable[..., Any], count: int | None, parameters: list[str]
) -> tuple[int, int | None]:
    """Return the number of inputs that f takes, and the position of its parameter `t`, or None.

    If that position is after the last input, the time is passed by keyword.
    """
    if isinstance(f, np.ufunc):
        if count not in (None, f.nin) or parameters:
            raise TypeError(f"{f.__name__} takes {f.nin} input(s) and no parameters")
        return f.nin, None
    try:
        signature = inspect.signature(f)
    except ValueError:  # written in C
        return 1 if count is None else count, None
    free = [each for each in signature.parameters.values() if each.name not in parameters]
    names = [each.name for each in free]
    if count is None:
        if any(each.kind is each.VAR_POSITIONAL for each in free):
            raise TypeError(f"{function_name(f)}{signature} takes any number of inputs, so pass count=")
        positional = [
            each for each in free if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        ]
        count = sum(each.default is each.empty and each.name != "t" for each in positional)
    time_at = names.index("t") if "t" in names else None
    if time_at is not None and free[time_at].kind is inspect.Parameter.KEYWORD_ONLY:
        time_at = count
    try:
        if time_at is not None and time_at < count:
            signature.bind(*range(count + 1), **dict.fromkeys(parameters))
        else:
            signature.bind(
                *range(count), **dict.fromkeys(parameters if time_at is None else [*parameters, "t"])
            )
    except TypeError as error:
        raise TypeError(
            f"f must take {count} input(s), then the parameters; found {function_name(f)}{signature}: {error}"
        ) from None
    return count, time_at
