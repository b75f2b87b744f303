"""Give symbols and their arrays NumPy's operators and methods, each in terms of a ufunc or a function."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ..errors import Untraceable
from .scalar_rules import RULES
from .symbols import (
    Symbol,
    SymbolArray,
    apply_ufunc,
    as_array,
    as_numbers,
    as_python_int,
    call_or_refuse,
    graph_in,
)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    """Return a method that applies a ufunc. A `reflected` one, such as `__radd__`, swaps its operands."""

    def method(*operands: Any) -> Any:
        if not isinstance(
            operands[-1], Symbol | float | int | complex | np.generic | np.ndarray | list | tuple
        ):
            return NotImplemented
        return call_or_refuse(
            ufunc.__name__, apply_ufunc, ufunc, *(operands[::-1] if reflected else operands)
        )

    return method


def _by_function(function: Any) -> Callable[..., Any]:
    """Return a method that calls a NumPy function with the array as its first argument."""
    return lambda *args, **kwargs: function(*args, **kwargs)


def _by_array(name: str) -> Callable[..., Any]:
    """Return a method of Symbol that calls the array method of that name on a 0-d array."""

    def method(symbol: Symbol, *args: Any, **kwargs: Any) -> Any:
        result = getattr(as_array(symbol), name)(*args, **kwargs)
        return result[()] if isinstance(result, np.ndarray) else result

    return method


def _refused(name: str) -> property:
    """Return a property for an unsupported attribute. It can be read only if the value holds no symbols."""

    def refuse(*_: Any) -> NoReturn:
        raise Untraceable(
            f".{name} can't be traced. Write it with arithmetic and NumPy's elementary functions"
        )

    def on_numbers(value: Any) -> Any:
        return getattr(as_numbers(value), name) if graph_in(value) is None else refuse()

    return property(on_numbers, refuse)


def give_symbols_their_operators() -> None:
    """Add Python's operators to Symbol, and a method for each supported ufunc."""
    binary = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
    binary |= {
        "mod": "remainder",
        "floordiv": "floor_divide",
        "lshift": "left_shift",
        "rshift": "right_shift",
    }
    binary |= {name: f"bitwise_{name}" for name in ("and", "or", "xor")}
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal"}
    others |= {"ne": "not_equal", "neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    methods = {f"__{name}__": _operator(getattr(np, ufunc)) for name, ufunc in (binary | others).items()}
    methods |= {f"__r{name}__": _operator(getattr(np, ufunc), True) for name, ufunc in binary.items()}
    methods |= {"__divmod__": lambda a, b: (a // b, a % b), "__rdivmod__": lambda a, b: (b // a, b % a)}
    for ufunc in (np.floor, np.ceil, np.trunc):  # for the math module
        methods[f"__{ufunc.__name__}__"] = lambda a, ufunc=ufunc: as_python_int(ufunc(a * 1.0))
    # On a plain object array, np.sin calls each element's .sin().
    methods |= {
        name: _operator(getattr(np, name)) for name in RULES if type(getattr(np, name, 0)) is np.ufunc
    }
    for name, method in methods.items():
        setattr(Symbol, name, method)


def give_symbols_their_methods() -> None:
    """Add the methods of NumPy's arrays and scalars. Any not listed here is refused."""
    # These can be inherited, because NumPy's code for them only rearranges elements or calls ufuncs.
    inherited = (
        "reshape ravel flatten squeeze transpose swapaxes diagonal copy item tolist setflags resize sum prod "
        "max min any all cumsum cumprod trace"
    )
    by_function = "mean std var round clip dot argmax argmin argsort searchsorted take put repeat"
    attributes = "T mT shape ndim size dtype flags base strides itemsize nbytes device"
    for name in by_function.split():
        setattr(SymbolArray, name, _by_function(getattr(np, name)))
    setattr(SymbolArray, "compress", lambda a, condition, axis=None: np.compress(condition, a, axis))  # noqa: B010
    for name in ("conj", "conjugate"):
        setattr(SymbolArray, name, _by_function(np.conjugate))
    known = {*inherited.split(), *attributes.split(), *vars(SymbolArray), "view"}
    for name in dir(np.ndarray):
        if name[0] != "_" and name not in known:
            setattr(SymbolArray, name, _refused(name))
    for name in dir(np.float64):
        if name in ("T", "real"):
            setattr(Symbol, name, property(Symbol.item))
        elif name[0] != "_" and name != "dtype" and not hasattr(Symbol, name):
            is_method = name in known and callable(getattr(SymbolArray, name, None))
            setattr(Symbol, name, _by_array(name) if is_method else _refused(name))
