"""A diagram with other values for some arguments, as one trial of a study has them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hotloop.blocks import Block

from ..network import Path, naming_block, parse_key, stand_in, unchecked_override, value_at, with_values_at
from .diagram import Diagram, _diagram_of, checked_diagram, contents_of, network_of
from .editing import swapped
from .nesting import Contents, flat_view
from .tuner_swaps import with_recipes


def snapshot(diagram: Diagram) -> Contents:
    """Return a diagram's contents, copied so that later changes to its blocks and wires don't show."""
    contents = contents_of(checked_diagram(diagram))
    return replace(contents, blocks=dict(contents.blocks), wires=dict(contents.wires))


def rebuilt(name: str, old: Block, changes: Mapping[Path, Any]) -> Block:
    """Return `stand_in(old, changes)`. An error from the block's constructor gets the block's name."""
    with naming_block(name, old):
        return stand_in(old, changes)


def variant(contents: Contents, values: Mapping[str, Any], any_gains: bool = False) -> Diagram:
    """Return a diagram of `contents` with other values, which are keyed by "block.argument".

    Unlike in `Diagram.replace`, no other block is updated to match. With `any_gains`, the changed blocks
    accept gains that no proof covers.
    """
    flat = flat_view(contents)
    changes: dict[str, dict[Path, Any]] = {}
    for key, value in values.items():
        name, path = parse_key(flat.blocks, key)
        changes.setdefault(name, {})[path] = value
    blocks = {}
    for name, own in changes.items():
        old = flat.blocks[name]
        blocks[name] = rebuilt(name, old, own | (unchecked_override(old) if any_gains else {}))
    return _diagram_of(with_recipes(swapped(contents, blocks, flat), flat, blocks))


def with_options_on(diagram: Diagram, *givens: Any) -> Diagram:
    """Return a copy of the diagram with each option switched on that a study varies and that adds outputs.

    A tuner's smoothing is one such option. If it stayed None, the trials would have signals that the diagram
    lacks. Each of `givens` is a study's argument such as `vary`, which maps keys to values or to bounds. The
    option is set to the last of those. Anything wrong with them is left for the study to report.

    If there is no such option, return the diagram itself.
    """
    for key, values in (item for given in givens if isinstance(given, Mapping) for item in given.items()):
        blocks = network_of(diagram).blocks
        with suppress(LookupError, TypeError, ValueError):
            name, path = parse_key(blocks, key)
            if value_at(blocks[name], path) is None:
                old, new = blocks[name], with_values_at(blocks[name], {path: values[-1]})
                if new.inputs.keys() == old.inputs.keys() and new.outputs.keys() > old.outputs.keys():
                    diagram = variant(snapshot(diagram), {key: values[-1]})
    return diagram
