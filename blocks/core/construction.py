"""Building a block: remembering its arguments, and keeping bdsim's own out of its constructor."""

import inspect
from abc import ABCMeta
from functools import lru_cache
from typing import Any

import numpy as np

BDSIM_OPTIONS = ("clock", "bd", "name", "pos", "inputs")


def snapshot(value: Any) -> Any:
    """A copy of the lists, dicts and arrays in an argument. Functions and other objects are shared."""
    if type(value) in (list, tuple):
        return type(value)(map(snapshot, value))
    if type(value) is dict:
        return {key: snapshot(item) for key, item in value.items()}
    return value.copy() if isinstance(value, np.ndarray) else value


@lru_cache(maxsize=1024)
def constructor_parameters(cls: type) -> dict[str, inspect.Parameter]:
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

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        parameters = constructor_parameters(cls)
        options = {name: kwargs.pop(name) for name in BDSIM_OPTIONS if name in kwargs}
        args, kwargs = snapshot(args), snapshot(kwargs)
        try:
            block = super().__call__(*snapshot(args), **snapshot(kwargs))
            block._finish(dict(zip(parameters, args, strict=False)) | kwargs, **options)
        except (TypeError, ValueError) as error:
            if len(error.args) == 1 and not str(error).startswith(cls.__name__):
                error.args = (f"{cls.__name__}: {error}",)
            raise
        return block

    @property
    def __signature__(cls) -> inspect.Signature:
        return inspect.Signature(list(constructor_parameters(cls).values()))
