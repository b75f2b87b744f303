"""A Markdown page about a diagram."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack
from urllib.parse import quote

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.declarations import Certified
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import verbatim
from hotloop.blocks.core.stock import class_name

from ..support.writing import PathLike, write_bytes
from ..wiring.diagram import Diagram
from ..wiring.network import blaming
from .picture import Picture, Style
from .text import checked_tex

_MOST_NUMBERS = 120  # of one parameter


@verbatim()
def describe(diagram: Diagram, path: PathLike | None = None, **options: Unpack[Style]) -> str:
    """A Markdown page: the picture, then each block's equation, ports, parameters and certificate.

    Args:
        diagram: The diagram, finished or not.
        path: Where to write the page, with its picture beside it as `NAME-diagram.svg`. Without a
            path, the page holds the picture as Mermaid.
        options: The options of `draw`.
    """
    picture = Picture(diagram, **options)
    if path is None:
        shown = f"```mermaid\n{picture.render('.mmd').decode()}```"
    else:
        shown = f"![Block diagram]({quote(picture_path(path).name)})"
    parts = ["# Block diagram", shown, f"Sample time: {diagram.dt:g} s."]
    signals, feeds = diagram.signals, {target: source for source, target in diagram.wires}
    for name, block in diagram.blocks.items():
        with blaming(name, block):
            parts += _section(name, block, signals, feeds)
        if name in diagram._choices:
            parts.append(f"Chosen: {_escaped(diagram._choices[name])}")
    text = "\n\n".join(parts) + "\n"
    if path is not None:
        write_bytes(picture_path(path), picture.render(".svg"))
        write_bytes(path, text.encode())
    return text


def picture_path(page: PathLike) -> Path:
    """Where a page's picture goes."""
    return Path(page).with_name(f"{Path(page).stem}-diagram.svg")


def _section(name: str, block: Block, signals: Mapping[str, Port], feeds: dict[str, str]) -> list[str]:
    parts = [f"## {_escaped(name)} ({_escaped(class_name(block))})"]
    parts += [f"```math\n{checked_tex(line, 'formula')}\n```" for line in block.formula]
    rows = []
    for port, declared in block.inputs.items():
        source = feeds.get(f"{name}.{port}")
        shape = declared.shape if source is None else signals[source].shape
        rows.append([port, "input", declared.kind.value, shape_text(shape), source or "not wired"])
    for port in block.outputs:
        signal = signals[f"{name}.{port}"]
        targets = ", ".join(target for target, source in feeds.items() if source == f"{name}.{port}")
        rows.append([port, "output", signal.kind.value, shape_text(signal.shape), targets])
    parts.append(_table(["Port", "Direction", "Kind", "Size", "Wired to"], rows))
    if values := [[key, text] for key, value in block.arguments.items() if (text := _value(value))]:
        parts.append(_table(["Parameter", "Value"], values))
    if isinstance(block, Certified):
        parts.append(
            f"Gain certificate: {block.certificate}. This concerns the gains alone, not the rest of the loop."
        )
    return parts


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_escaped(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_{}\[\]<>#|$&~!@:]", r"\\\g<0>", " ".join(text.splitlines()))


def _value(value: Any) -> str:
    """A parameter, in a form that is the same in every process."""
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if isinstance(value, Block) or dataclasses.is_dataclass(value):
        fields = value.arguments if isinstance(value, Block) else vars(value)
        given = (f"{key}={text}" for key, item in fields.items() if (text := _value(item)))
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, list | tuple) and not all(
        isinstance(v, int | float | list | tuple | np.ndarray | np.number) for v in value or [None]
    ):
        return ", ".join(map(_value, value))
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        return str(getattr(value, "__name__", type(value).__name__))
    if array.size > _MOST_NUMBERS or array.ndim > 2:
        return f"{shape_text(array.shape)} values from {array.min():.6g} to {array.max():.6g}"
    text = "; ".join(", ".join(f"{number:.6g}" for number in row) for row in np.atleast_2d(array))
    return f"[{text}]" if array.ndim else text
