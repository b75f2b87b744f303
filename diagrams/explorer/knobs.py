"""A block's numeric arguments, and the loop with one of them changed."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.construction import constructor_parameters
from hotloop.blocks.core.declarations import Certified

from ..wiring.arguments import Path, with_values
from ..wiring.diagram import Diagram
from ..wiring.variants import snapshot, variant, waiver

MAX_ELEMENTS = 2500
_NOT_SHOWN = ("unchecked", "dt")  # the explorer sets the one, and the diagram the other
_REALS = {"float", "ArrayLike"}
_DESCRIPTION = re.compile(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)


class Argument(NamedTuple):
    """An argument of a block, or of a setting or a block that is itself an argument."""

    path: Path
    value: Any
    types: frozenset[str]  # the words of its annotation, and of its default's type
    help: str

    @property
    def name(self) -> str:
        """As a study's key has it, after the block."""
        return ".".join(self.path)

    @property
    def is_knob(self) -> bool:
        """Whether it holds numbers, or is None and could."""
        if self.value is None:
            return self.types == {"NoneType"} or bool(self.types & {"int", "float", "ArrayLike", "ndarray"})
        return _is_numeric(self.value) and 0 < np.size(self.value) <= MAX_ELEMENTS

    @property
    def is_single(self) -> bool:
        """Whether it is one number, or is None and could only be one."""
        if self.value is None:
            return bool(self.types & {"int", "float"}) and not self.types & {"ArrayLike", "Sequence", "list"}
        return np.size(self.value) == 1

    @property
    def number(self) -> float | None:
        """The value of a single one."""
        return None if self.value is None else float(np.ravel(self.value)[0])

    @property
    def is_whole(self) -> bool:
        """Whether it counts something. A gain that happens to be written as 2 does not."""
        return "int" in self.types and not self.types & _REALS

    @property
    def may_be_whole(self) -> bool:
        """Whether it does, or holds whole numbers and doesn't say that it takes others."""
        holds_whole = self.value is not None and np.asarray(self.value).dtype.kind in "iu"
        return self.is_whole or (holds_whole and (np.ndim(self.value) > 0 or not self.types & _REALS))

    @property
    def is_optional(self) -> bool:
        """Whether None switches it off."""
        return "NoneType" in self.types

    def with_element(self, index: int, number: float) -> Any:
        """Its value with one element, counted along the rows, changed."""
        values = np.array(0.0 if self.value is None else self.value, float)
        if not 0 <= index < values.size:
            raise ValueError(f"{self.name} has {values.size} elements, so it has none with the index {index}")
        values.flat[index] = number
        return self.like_its_own(values)

    def like_its_own(self, numbers: Any) -> Any:
        """Numbers in the types that it has now, since a user's block may not convert them."""
        try:
            values = np.array(numbers, float)
        except ValueError:
            raise ValueError(f"the rows of {self.name} must have one length") from None
        if self.may_be_whole and (np.abs(values) < 2**53).all() and not (values % 1).any():
            values = values.astype(int)
        return values if isinstance(self.value, np.ndarray) else values.tolist()


def arguments_of(block: Block) -> list[Argument]:
    """All of a block's arguments, with those within its settings."""
    return [each for each in _walk(block, ()) if each.path[-1] not in _NOT_SHOWN]


def find_knob(block: Block, name: str) -> Argument:
    """A numeric argument by its name."""
    for argument in arguments_of(block):
        if argument.name == name and argument.is_knob:
            return argument
    raise ValueError(f"{block.name} has no numeric argument {name!r}")


def unchecked(block: Block, path: Path, value: Any) -> Block:
    """A block with another value, even one that no proof covers."""
    new: Block = with_values(block, {path: value} | waiver(block))
    return new


def _rebuilt(block: Block, path: Path, value: Any) -> Block:
    """The same, but marked `unchecked` only if it has to be."""
    new = unchecked(block, path, value)
    # A refusal would work out the whole range of the proof, which takes longer than a run.
    if waiver(block) and (not isinstance(new, Certified) or new.certificate):
        with suppress(ValueError):
            return new.with_arguments(unchecked=False)
    return new


def turned(loop: Diagram, name: str, knob: Argument, value: Any) -> Diagram:
    """The loop with another value for a knob of the named block."""
    if value is not None:
        return loop.replace(name, _rebuilt(loop[name], knob.path, value))
    if not knob.is_optional:
        raise ValueError(f"{knob.name} needs a value")
    # `replace` would hand the old value on to a block that leaves it at None.
    return variant(snapshot(loop), {f"{name}.{knob.name}": None})


def _walk(owner: Any, path: Path) -> Iterator[Argument]:
    helps = _descriptions(type(owner))
    for name, (value, types) in _parts(owner).items():
        if "." not in name and _parts(value):
            yield from _walk(value, (*path, name))
        else:
            yield Argument((*path, name), value, types, helps.get(name, ""))


def _parts(owner: Any) -> dict[str, tuple[Any, frozenset[str]]]:
    """What something is built of, with the types that it declares."""
    if isinstance(owner, Block):
        declared = constructor_parameters(type(owner))
        return {name: (value, _types(declared.get(name))) for name, value in owner.arguments.items()}
    if dataclasses.is_dataclass(owner) and not isinstance(owner, type):
        declared = dict(inspect.signature(type(owner)).parameters)
        names = [field.name for field in dataclasses.fields(owner) if field.init]
        return {name: (getattr(owner, name), _types(declared.get(name))) for name in names}
    if isinstance(owner, dict) and all(isinstance(key, str) for key in owner):
        return {key: (value, frozenset()) for key, value in owner.items()}
    if isinstance(owner, list | tuple) and any(map(dataclasses.is_dataclass, owner)):
        return {str(index): (value, frozenset()) for index, value in enumerate(owner)}
    return {}


def _types(parameter: inspect.Parameter | None) -> frozenset[str]:
    if parameter is None:
        return frozenset()
    words = set()
    if parameter.annotation is not parameter.empty:
        words = set(re.findall(r"\w+", str(parameter.annotation))) - {"None", "NoneType"}
        if "_SupportsArray" in words or "Buffer" in words:  # NumPy's ArrayLike, spelt out
            words = {"ArrayLike"}
    if parameter.default is None:
        words.add("NoneType")
    return frozenset(words)


def _descriptions(cls: type) -> Mapping[str, str]:
    """The `Args:` of a class's docstring, and of its bases'."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] not in ("builtins", "bdsim"):
            for name, text in _DESCRIPTION.findall(inspect.cleandoc(base.__doc__ or "")):
                found[name] = " ".join(text.split())
    return found


def _is_numeric(value: Any, depth: int = 2) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf" and value.ndim <= depth
    if isinstance(value, list | tuple):
        numeric = depth > 0 and all(_is_numeric(item, depth - 1) for item in value)
        return numeric and len({np.shape(item) for item in value}) == 1
    return isinstance(value, Real) and not isinstance(value, bool)
