"""A diagram with other values for some arguments, as one trial of a study has them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hotloop.blocks import Block

from .arguments import Path, parse_key, value_at, with_values
from .diagram import Diagram, _diagram_of, checked_diagram, network_of
from .editing import swapped
from .nesting import Contents, opened
from .network import blaming


def snapshot(diagram: Diagram) -> Contents:
    """What a diagram holds now, safe from later edits to it."""
    contents = checked_diagram(diagram)._contents()
    return replace(contents, blocks=dict(contents.blocks), wires=dict(contents.wires))


def variant(contents: Contents, values: Mapping[str, Any], any_gains: bool = False) -> Diagram:
    """The diagram with values by "block.argument". No other block follows them, as it would in `replace`."""
    flat = opened(contents)
    changes: dict[str, dict[Path, Any]] = {}
    for key, value in values.items():
        name, path = parse_key(flat.blocks, key)
        changes.setdefault(name, {})[path] = value
    blocks = {}
    for name, own in changes.items():
        old = flat.blocks[name]
        with blaming(name, old):
            blocks[name] = with_values(old, own | (waiver(old) if any_gains else {})).at_sample_time(old.dt)
    return _diagram_of(swapped(contents, blocks, flat))


def with_options_on(diagram: Diagram, *givens: Any) -> Diagram:
    """The diagram with a value for each option that is off, will be varied, and adds outputs: smoothing, say.

    Each of `givens` has values or bounds by key. Whatever is wrong with them is left for the study to report.
    """
    for key, values in (item for given in givens if isinstance(given, Mapping) for item in given.items()):
        blocks = network_of(diagram).blocks
        with suppress(LookupError, TypeError, ValueError):
            name, path = parse_key(blocks, key)
            if value_at(blocks[name], path) is None:
                old, new = blocks[name], with_values(blocks[name], {path: values[-1]})
                if new.inputs.keys() == old.inputs.keys() and new.outputs.keys() > old.outputs.keys():
                    diagram = variant(snapshot(diagram), {key: values[-1]})
    return diagram


def waiver(block: Block) -> dict[Path, Any]:
    """The change, if any, that makes a block accept gains that no proof covers."""
    return {("unchecked",): True} if "unchecked" in block.arguments else {}
