"""Building a block: remembering its arguments, and keeping bdsim's own out of its constructor."""

import copy
import inspect
from abc import ABCMeta
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, tee
from typing import Any, TypeVar, overload

import numpy as np

from .arguments import is_frozen
from .printing import printable, prints_anywhere

BDSIM_OPTIONS = ("clock", "bd", "name", "pos", "inputs")
T = TypeVar("T")
_REPLAYABLE: Any = type(tee((), 1)[0])


def snapshot(value: Any) -> Any:
    """A copy of the lists, dicts and arrays in an argument. Functions and other objects are shared."""
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if type(value) is dict:
        return {key: snapshot(item) for key, item in value.items()}
    changeable = isinstance(value, np.ndarray | _REPLAYABLE) and not is_frozen(value)
    return copy.copy(value) if changeable else value


def _replayable(value: Any) -> Any:
    """A generator or the like, in a form that a second block can read from the start. It may be endless."""
    one_shot = isinstance(value, Iterator) and type(value).__module__ in ("builtins", "itertools")
    return tee(value, 1)[0] if one_shot else value


def _as_read(given: Any, read: Any) -> Any:
    """An iterator that a constructor read to its end, as the items that it gave."""
    used_up = isinstance(read, _REPLAYABLE) and not list(islice(copy.copy(read), 1))
    return tuple(given) if used_up else given


@lru_cache(maxsize=1024)
def constructor_parameters(cls: type) -> dict[str, inspect.Parameter]:
    """All that a block can be built with."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    further = {name: inspect.Parameter(name, keyword, default=None) for name in options_for_base(cls)}
    return _own_parameters(cls) | further


def options_for_base(cls: Any) -> list[str]:
    """The options that a base class offers to every subclass, and that this one's `__init__` doesn't take."""
    return [name for name in cls._base_options if name not in _own_parameters(cls)]


@lru_cache(maxsize=1024)
def _own_parameters(cls: type) -> dict[str, inspect.Parameter]:
    """A class's named parameters, with those that `**options` hands on to its bases."""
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
    """Lets a block's `__init__` be about the block alone: no `super()` call and no bdsim options."""

    def __init__(cls, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        prints_anywhere(cls)

    __instancecheck__ = type.__instancecheck__  # no block is a virtual subclass, and ABCMeta's is far slower

    # To a type checker, this gives what `__init__` describes, unless the call has one of bdsim's options.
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
        # A subsystem has an `inputs` of its own.
        bdsim_options = [name for name in BDSIM_OPTIONS if name != "inputs" or name not in parameters]
        options = {name: kwargs.pop(name) for name in bdsim_options if name in kwargs}
        args = snapshot(tuple(map(_replayable, args)))
        kwargs = snapshot({name: _replayable(value) for name, value in kwargs.items()})
        for_base = {name: kwargs.pop(name) for name in options_for_base(cls) if name in kwargs}
        own_args, own_kwargs = snapshot(args), snapshot(kwargs)
        try:
            block = super().__call__(*own_args, **own_kwargs)
            given = dict(zip(parameters, map(_as_read, args, own_args), strict=False))
            given |= {name: _as_read(value, own_kwargs[name]) for name, value in kwargs.items()}
            block._finish(given | for_base, **options)
        except (TypeError, ValueError) as error:
            if len(error.args) == 1 and not str(error).startswith(cls.__name__):
                error.args = (printable(f"{cls.__name__}: {error}"),)
            raise
        return block

    @property
    def __signature__(cls) -> inspect.Signature:
        """Without the types, which `help` would print on one long line. The docstring describes each."""
        parameters = constructor_parameters(cls).values()
        return inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])

    def __dir__(cls) -> list[str]:
        """What `help` lists: the members of our classes and the user's, without bdsim's hundred."""
        ours = [base for base in cls.__mro__ if isinstance(base, Constructed)]
        return list({name for base in ours for name in vars(base) if not name.startswith("_")})
