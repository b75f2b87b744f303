"""A diagram as a table of text."""

import textwrap
from collections.abc import Mapping

from hotloop.blocks import Port
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.stock import class_name

from .nesting import Contents, Nested, opened
from .wires import End


def listing(contents: Contents, signals: Mapping[str, Port]) -> list[str]:
    """Return the lines of `print(diagram)`: a row for each output, with the inputs that it feeds.

    A subsystem's blocks follow it. The reasons for any design choices come last.
    """
    flat = opened(contents)
    rows = []
    for path, place in flat.places.items():
        notes = [f"every {place.every} steps"] if place.every > 1 else []
        if isinstance(place.block, Nested):
            for port, targets in place.block._targets.items():
                notes.append(f"{port} is {', '.join(f'{path}/{target}' for target in targets)}")
            notes += [f"{port} is {path}/{source}" for port, source in place.block._sources.items()]
        else:
            for port in place.block.outputs:
                takers = [str(target) for target, source in flat.wires.items() if source == (path, port)]
                note = f"{port} [{shape_text(signals[f'{path}.{port}'].shape)}]"
                notes.append(f"{note} -> {', '.join(takers)}" if takers else note)
            notes += [
                f"{port} is not wired" for port in place.block.inputs if End(path, port) not in flat.wires
            ]
        rows.append((path, class_name(place.block), "".join(notes[:1])))
        rows += [("", "", note) for note in notes[1:]]
    first, second = (max((len(row[i]) for row in rows), default=0) for i in (0, 1))
    lines = [f"  {a:{first}}  {b:{second}}  {c}".rstrip() for a, b, c in rows]
    chosen = [
        textwrap.fill(
            place.choice, 110, initial_indent=f"  {path:{first}}  ", subsequent_indent=" " * (first + 4)
        )
        for path, place in flat.places.items()
        if place.choice
    ]
    return [*lines, "Chosen:", *chosen] if chosen else lines
