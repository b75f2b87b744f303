"""Knobs: the numeric arguments of a block, which the user can change on the page.

An argument may itself have arguments, as a tuner's modification does, so each is named by a path. The
constructor's annotations and defaults say whether a knob takes integers, and whether it can be None. The
`Args:` section of the class's docstring gives its help text.
"""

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

from ..network import Path, unchecked_override, with_values_at
from ..wiring import Diagram, snapshot, variant

MAX_ELEMENTS = 2500
_NOT_SHOWN = ("unchecked", "dt")  # the explorer sets `unchecked`, and the diagram sets `dt`
_REALS = {"float", "ArrayLike"}
_DESCRIPTION = re.compile(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)


class Knob(NamedTuple):
    """One argument of a block, or of an object that is nested in the block's arguments."""

    path: Path
    value: Any
    types: frozenset[str]  # the words in its annotation, with "NoneType" if its default is None
    help: str

    @property
    def name(self) -> str:
        """The dotted path, as it follows the block's name in a key of `vary=`."""
        return ".".join(self.path)

    @property
    def is_knob(self) -> bool:
        """True if the value is 1 to `MAX_ELEMENTS` numbers, or is None where numbers are allowed."""
        if self.value is None:
            return self.types == {"NoneType"} or bool(self.types & {"int", "float", "ArrayLike", "ndarray"})
        return _is_numeric(self.value) and 0 < np.size(self.value) <= MAX_ELEMENTS

    @property
    def is_single(self) -> bool:
        """True if the value is one number, or is None where only one number is allowed."""
        if self.value is None:
            return bool(self.types & {"int", "float"}) and not self.types & {"ArrayLike", "Sequence", "list"}
        return np.size(self.value) == 1

    @property
    def number(self) -> float | None:
        """The value of a single-number argument as a float, or None if it is unset."""
        return None if self.value is None else float(np.ravel(self.value)[0])

    @property
    def is_whole(self) -> bool:
        """True if the argument is declared as an integer. A gain that happens to be written as 2 is not."""
        return "int" in self.types and not self.types & _REALS

    @property
    def may_be_whole(self) -> bool:
        """True if the argument may need integers.

        That is so if it is declared as an integer or holds an array of integers. It is also so if it holds
        one integer and isn't declared to take floats.
        """
        holds_whole = self.value is not None and np.asarray(self.value).dtype.kind in "iu"
        return self.is_whole or (holds_whole and (np.ndim(self.value) > 0 or not self.types & _REALS))

    @property
    def is_optional(self) -> bool:
        """True if the argument's default is None, so that the user may unset it."""
        return "NoneType" in self.types

    def with_element(self, index: int, number: float) -> Any:
        """Return a copy of the value with one element changed. `index` counts in row-major order."""
        values = np.array(0.0 if self.value is None else self.value, float)
        if not 0 <= index < values.size:
            raise ValueError(f"{self.name} has {values.size} elements, so it has none with the index {index}")
        values.flat[index] = number
        return self.in_current_form(values)

    def in_current_form(self, numbers: Any) -> Any:
        """Return `numbers` in the form of the current value: an array or not, and integers or floats.

        A user's block may use its argument without converting it.
        """
        try:
            values = np.array(numbers, float)
        except ValueError:
            raise ValueError(f"the rows of {self.name} must have one length") from None
        if self.may_be_whole and (np.abs(values) < 2**53).all() and not (values % 1).any():
            values = values.astype(int)
        return values if isinstance(self.value, np.ndarray) else values.tolist()


def arguments_of(block: Block) -> list[Knob]:
    """Return a block's arguments, including nested ones, except those in `_NOT_SHOWN`."""
    return [each for each in _walk(block, ()) if each.path[-1] not in _NOT_SHOWN]


def find_knob(block: Block, name: str) -> Knob:
    """Return the numeric argument with this dotted name, or raise ValueError."""
    for argument in arguments_of(block):
        if argument.name == name and argument.is_knob:
            return argument
    raise ValueError(f"{block.name} has no numeric argument {name!r}")


def with_value_unchecked(block: Block, path: Path, value: Any) -> Block:
    """Return a copy of the block with one argument changed, even to a value that no proof covers."""
    new: Block = with_values_at(block, {path: value} | unchecked_override(block))
    return new


def _with_value(block: Block, path: Path, value: Any) -> Block:
    """Return a copy of the block with one argument changed.

    The copy has `unchecked=True` only if the block takes that argument and no proof covers its new gains.
    """
    new = with_value_unchecked(block, path, value)
    # Look at the certificate first. The constructor's error works out the whole range that the proof covers,
    # which takes longer than a run.
    if unchecked_override(block) and (not isinstance(new, Certified) or new.certificate):
        with suppress(ValueError):
            return new.with_arguments(unchecked=False)
    return new


def set_knob(loop: Diagram, name: str, knob: Knob, value: Any) -> Diagram:
    """Return a copy of the loop with a knob of the named block set to `value`. None unsets the knob."""
    if value is not None:
        return loop.replace(name, _with_value(loop[name], knob.path, value))
    if not knob.is_optional:
        raise ValueError(f"{knob.name} needs a value")
    # `replace` won't do here, because it fills an argument that is None with the old block's value.
    return variant(snapshot(loop), {f"{name}.{knob.name}": None})


def _walk(owner: Any, path: Path) -> Iterator[Knob]:
    """Yield the innermost arguments of `owner`, each with a path that begins with `path`."""
    helps = _descriptions(type(owner))
    for name, (value, types) in _members(owner).items():
        if "." not in name and _members(value):
            yield from _walk(value, (*path, name))
        else:
            yield Knob((*path, name), value, types, helps.get(name, ""))


def _members(owner: Any) -> dict[str, tuple[Any, frozenset[str]]]:
    """Return the value and declared types of each member of a block, dataclass, dict or list of dataclasses.

    Any other value has no members, and gives an empty dict.
    """
    if isinstance(owner, Block):
        declared = constructor_parameters(type(owner))
        return {name: (value, _declared_types(declared.get(name))) for name, value in owner.arguments.items()}
    if dataclasses.is_dataclass(owner) and not isinstance(owner, type):
        declared = dict(inspect.signature(type(owner)).parameters)
        names = [field.name for field in dataclasses.fields(owner) if field.init]
        return {name: (getattr(owner, name), _declared_types(declared.get(name))) for name in names}
    if isinstance(owner, dict) and all(isinstance(key, str) for key in owner):
        return {key: (value, frozenset()) for key, value in owner.items()}
    if isinstance(owner, list | tuple) and any(map(dataclasses.is_dataclass, owner)):
        return {str(index): (value, frozenset()) for index, value in enumerate(owner)}
    return {}


def _declared_types(parameter: inspect.Parameter | None) -> frozenset[str]:
    """Return the words in a parameter's annotation. "NoneType" is among them only if its default is None."""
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
    """Return each argument's help text, from the `Args:` sections of a class and its bases."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] not in ("builtins", "bdsim"):
            for name, text in _DESCRIPTION.findall(inspect.cleandoc(base.__doc__ or "")):
                found[name] = " ".join(text.split())
    return found


def _is_numeric(value: Any, depth: int = 2) -> bool:
    """Return True for a real number, or a rectangular array of them with at most `depth` dimensions."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iuf" and value.ndim <= depth
    if isinstance(value, list | tuple):
        numeric = depth > 0 and all(_is_numeric(item, depth - 1) for item in value)
        return numeric and len({np.shape(item) for item in value}) == 1
    return isinstance(value, Real) and not isinstance(value, bool)
