"""Write the value of a block's argument as text for a reader.

There are two forms, because their readers need different things. `full_text` is for a document, which must
give the numbers and be the same each time it is written. `brief_text` is for the explorer's narrow side
panel, where the numbers that can be edited have knobs of their own. Both return "" for None or no items.
"""

import dataclasses
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.ports import shape_text

_MOST_NUMBERS = 120  # `full_text` summarises a larger array by its shape and range
_MOST_ITEMS, _MOST_CHARACTERS = 6, 200  # where `brief_text` cuts a list and any other value


def argument_texts(arguments: Mapping[str, Any]) -> dict[str, str]:
    """Return the `full_text` of each argument, leaving out those that are None or empty."""
    texts = {name: full_text(value) for name, value in arguments.items()}
    return {name: text for name, text in texts.items() if text}


def full_text(value: Any) -> str:
    """Return a value as text, with its numbers to six significant digits.

    An array of over `_MOST_NUMBERS` elements or two dimensions is given by its shape and range. `repr` is
    avoided, because it may hold a memory address.
    """
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, Enum):
        return str(value.value)
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={text}" for key, text in argument_texts(value).items())
    if isinstance(value, Block) or dataclasses.is_dataclass(value):
        arguments = value.arguments if isinstance(value, Block) else vars(value)
        return f"{type(value).__name__}({full_text(arguments)})"
    if isinstance(value, list | tuple) and not _looks_like_an_array(value):
        return ", ".join(map(full_text, value))
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        return str(getattr(value, "__name__", type(value).__name__))
    if array.size > _MOST_NUMBERS or array.ndim > 2:
        return f"{shape_text(array.shape)} values from {array.min():.6g} to {array.max():.6g}"
    text = "; ".join(", ".join(f"{number:.6g}" for number in row) for row in np.atleast_2d(array))
    return f"[{text}]" if array.ndim else text


def brief_text(value: object) -> str:
    """Return a value in a few words: the shape of an array, the start of a list, or a function's name."""
    if value is None or (isinstance(value, dict) and not value):
        return ""
    if isinstance(value, np.ndarray):
        return f"{shape_text(value.shape)} array"
    if isinstance(value, list | tuple):
        start = ", ".join(map(brief_text, value[:_MOST_ITEMS]))
        return f"{start}, …" if len(value) > _MOST_ITEMS else start
    return str(getattr(value, "__name__", value))[:_MOST_CHARACTERS]


def _looks_like_an_array(items: list[Any] | tuple[Any, ...]) -> bool:
    """Return True if there are items, and each is a number or a sequence."""
    kinds = (int, float, list, tuple, np.ndarray, np.number)
    return bool(items) and all(isinstance(item, kinds) for item in items)
