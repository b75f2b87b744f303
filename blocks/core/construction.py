"""How a block is built, and how it records its arguments.

`Gain(2.0, name="k")` calls the metaclass, `Constructed.__call__`, which does four things:

- It takes out bdsim's options, such as `name=` and `clock=`. So a block's `__init__` needn't accept them, or
  call bdsim's `__init__`.
- It copies the other arguments twice. One copy is the record, and the other goes to `__init__`. So neither
  the caller nor `__init__` can change the record by changing a list or an array.
- It runs `__init__`.
- It calls `_finish` with the record, in which positional arguments now have their names.

`with_arguments`, studies and `to_python` all rebuild a block from that record. That is why a constructor must
name its arguments, and can't take `*args`.

A generator can be read only once, so it is wrapped by `itertools.tee`. Each copy of a tee reads from the
start.
"""

import copy
import inspect
from abc import ABCMeta
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice, tee
from typing import Any, TypeVar, cast, overload

import numpy as np

from .arguments import is_frozen
from .printing import prints_anywhere

BDSIM_OPTIONS = ("clock", "bd", "name", "pos", "inputs")
T = TypeVar("T")
_TEE: Any = type(tee((), 1)[0])


def snapshot(value: Any) -> Any:
    """Return a copy of the lists, tuples, dicts, arrays and tees in an argument.

    Other objects are shared, and so is an array that passes `is_frozen`.
    """
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if type(value) is dict:
        return {key: snapshot(item) for key, item in value.items()}
    changeable = isinstance(value, np.ndarray | _TEE) and not is_frozen(value)
    return copy.copy(value) if changeable else value


def _replayable(value: Any) -> Any:
    """Return an iterator from `builtins` or `itertools` as a tee, and any other value unchanged.

    A tee can be copied. The iterator may be endless, so it can't simply be read into a tuple.
    """
    one_shot = isinstance(value, Iterator) and type(value).__module__ in ("builtins", "itertools")
    return tee(value, 1)[0] if one_shot else value


def _recorded(given: Any, read: Any) -> Any:
    """Return the value to record for one of a constructor's arguments.

    `given` is an untouched copy of the argument, and `read` is the copy that the constructor got. The result
    is `given`, unless the constructor read an iterator to its end. Then it is a tuple of the iterator's
    items.
    """
    used_up = isinstance(read, _TEE) and not list(islice(copy.copy(read), 1))
    return tuple(given) if used_up else given


@lru_cache(maxsize=1024)
def constructor_parameters(cls: type) -> dict[str, inspect.Parameter]:
    """Return every parameter that a class of blocks accepts, by name, except bdsim's options."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    further = {name: inspect.Parameter(name, keyword, default=None) for name in options_for_base(cls)}
    return _own_parameters(cls) | further


def options_for_base(cls: Any) -> list[str]:
    """Return the keyword arguments that a class accepts only because its base class does.

    They are the names in `_base_options` that its `__init__` lacks, such as `scale` for a user's tuner.
    """
    return [name for name in cls._base_options if name not in _own_parameters(cls)]


@lru_cache(maxsize=1024)
def _own_parameters(cls: type) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a class's `__init__`.

    If it takes `**options`, the optional parameters of its base's `__init__` count too, as keyword-only ones.
    The same rule then applies to that base.
    """
    found: dict[str, inspect.Parameter] = {}
    for depth, base in enumerate(base for base in cls.__mro__ if "__init__" in vars(base)):
        parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        if any(p.kind in (p.VAR_POSITIONAL, p.POSITIONAL_ONLY) for p in parameters):
            raise TypeError(f"{base.__name__}: a block's constructor must name its arguments, found *args")
        for p in parameters:
            if p.kind is not p.VAR_KEYWORD and (depth == 0 or p.default is not p.empty):
                found.setdefault(p.name, p if depth == 0 else p.replace(kind=p.KEYWORD_ONLY))
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
    return found


class Constructed(ABCMeta):
    """The metaclass of blocks. It records the arguments, and keeps bdsim's options out of `__init__`."""

    def __init__(cls, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        prints_anywhere(cls)

    # ABCMeta's check is far slower, and it only adds virtual subclasses, which no block is.
    __instancecheck__ = type.__instancecheck__

    # A type checker should check a call against `__init__`, unless the call has one of bdsim's options.
    @overload
    def __call__(cls, *args: Any, clock: Any, **kwargs: Any) -> Any: ...
    @overload
    def __call__(cls, *args: Any, bd: Any, **kwargs: Any) -> Any: ...
    @overload
    def __call__(cls, *args: Any, name: str | None, **kwargs: Any) -> Any: ...
    @overload
    def __call__(cls: type[T], *args: Any, **kwargs: Any) -> T: ...
    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        parameters = constructor_parameters(cls)
        # `inputs=` is bdsim's unless the class has a parameter of that name, as a subsystem does.
        bdsim_options = [name for name in BDSIM_OPTIONS if name != "inputs" or name not in parameters]
        options = {name: kwargs.pop(name) for name in bdsim_options if name in kwargs}
        args = snapshot(tuple(map(_replayable, args)))
        kwargs = snapshot({name: _replayable(value) for name, value in kwargs.items()})
        for_base = {name: kwargs.pop(name) for name in options_for_base(cls) if name in kwargs}
        own_args, own_kwargs = snapshot(args), snapshot(kwargs)
        try:
            block = super().__call__(*own_args, **own_kwargs)
            given = dict(zip(parameters, map(_recorded, args, own_args), strict=False))
            given |= {name: _recorded(value, own_kwargs[name]) for name, value in kwargs.items()}
            block._finish(given | for_base, **options)
        except (TypeError, ValueError) as error:
            # Start the message with the name of the class, so that its checks needn't.
            if len(error.args) == 1 and not str(error).startswith(cls.__name__):
                error.args = (f"{cls.__name__}: {error}",)
            raise
        return block

    @property
    def __signature__(cls) -> inspect.Signature:
        """The constructor's signature without annotations, which `help` would print on one long line."""
        parameters = constructor_parameters(cls).values()
        return inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])

    def __dir__(cls) -> list[str]:
        """Return the members that `help` lists: ours and the user's, without the many from bdsim."""
        ours = [base for base in cls.__mro__ if isinstance(base, Constructed)]
        return list({name for base in ours for name in vars(base) if not name.startswith("_")})


def recorded_arguments(block: Any) -> Mapping[str, Any]:
    """Return the arguments that a block's constructor was given, without defaults. They aren't copied."""
    return cast(Mapping[str, Any], block._given)


def tied_arguments(block: Any) -> Mapping[str, str]:
    """Return {argument: attribute} for each argument that `with_tied_arguments` has tied to an attribute."""
    return cast(Mapping[str, str], block._ties)


def own_attributes(block: Any) -> tuple[str, ...]:
    """Return the names of the attributes that a block's `__init__` and `prepare` have set."""
    return cast(tuple[str, ...], block._own)


def arguments_to_hand_on(block: Any) -> dict[str, Any]:
    """Return the arguments that a replacement for a block may take over."""
    return cast(dict[str, Any], block._handed_on())
