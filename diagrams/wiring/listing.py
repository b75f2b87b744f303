"""A diagram as a table of text."""

import textwrap
from collections.abc import Mapping

from hotloop.blocks import Port
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.stock import class_name

from ..network import End
from ..support.tables import aligned
from .nesting import Contents, FlatDiagram, Nested, flat_view


def listing(contents: Contents, signals: Mapping[str, Port]) -> list[str]:
    """Return the lines of `print(diagram)`: a row for each output, with the inputs that it feeds.

    A subsystem's blocks follow it. The reasons for any design choices come last.
    """
    flat = flat_view(contents)
    rows = []
    for path, place in flat.places.items():
        first, *others = _notes(flat, path, signals) or [""]
        rows.append((path, class_name(place.block), first))
        rows += [("", "", note) for note in others]
    lines = [f"  {line}" for line in aligned(rows, "<<<")]
    width = max(map(len, flat.places), default=0)
    chosen = [
        textwrap.fill(
            place.choice, 110, initial_indent=f"  {path:{width}}  ", subsequent_indent=" " * (width + 4)
        )
        for path, place in flat.places.items()
        if place.choice
    ]
    return [*lines, "Chosen:", *chosen] if chosen else lines


def _notes(flat: FlatDiagram, path: str, signals: Mapping[str, Port]) -> list[str]:
    """Return the listing's notes on one block or subsystem: its rate, and the wiring of its ports."""
    place = flat.places[path]
    block = place.block
    notes = [f"every {place.every} steps"] if place.every > 1 else []
    if isinstance(block, Nested):
        for port, targets in block.input_targets.items():
            notes.append(f"{port} is {', '.join(f'{path}/{target}' for target in targets)}")
        return notes + [f"{port} is {path}/{source}" for port, source in block.output_sources.items()]
    for port in block.outputs:
        readers = [str(target) for target, source in flat.wires.items() if source == (path, port)]
        note = f"{port} [{shape_text(signals[f'{path}.{port}'].shape)}]"
        notes.append(f"{note} -> {', '.join(readers)}" if readers else note)
    return notes + [f"{port} is not wired" for port in block.inputs if End(path, port) not in flat.wires]
