"""Describe a diagram in a Markdown page, with a picture and a section for each block."""

from pathlib import Path
from typing import Unpack
from urllib.parse import quote

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.printing import verbatim
from hotloop.blocks.core.stock import class_name

from ..network import End, naming_block
from ..support.escapes import for_markdown
from ..support.tables import pipe_table
from ..support.value_text import argument_texts
from ..support.writing import PathLike, write_bytes
from ..wiring import Diagram, FlatDiagram, Nested, flat_view
from .options import Style
from .picture import Picture
from .text import Text, checked_tex, plain


@verbatim()
def describe(diagram: Diagram, path: PathLike | None = None, **options: Unpack[Style]) -> str:
    """Return a Markdown page with the picture, and each block's equations, ports and parameters.

    The section of a tuner that has a gain certificate also states that.

    Args:
        diagram: The diagram, finished or not.
        path: Where to write the page, with its picture beside it as `NAME-diagram.svg`. Without a
            path, the page holds the picture as Mermaid.
        options: The options of `draw`. A subsystem has a section, and so do its blocks down to `depth`.
    """
    picture = Picture(diagram, **options)
    if path is None:
        shown = f"```mermaid\n{picture.render('.mmd').decode()}```"
    else:
        shown = f"![Block diagram]({quote(picture_path(path).name)})"
    parts = ["# Block diagram", shown, f"Sample time: {diagram.dt:g} s."]
    flat = picture.options.flat
    sections = _Sections(picture, flat_view(diagram))
    for name, place in flat.places.items():
        with naming_block(name, place.block):
            parts += sections.of(name)
    text = "\n\n".join(parts) + "\n"
    if path is not None:
        write_bytes(picture_path(path), picture.render(".svg"))
        write_bytes(path, text.encode())
    return text


def picture_path(page: PathLike) -> Path:
    """Return the path of a Markdown page's picture: NAME-diagram.svg, in the same folder as NAME.md."""
    return Path(page).with_name(f"{Path(page).stem}-diagram.svg")


class _Sections:
    """The writer of a page's sections. The blocks of a subsystem follow it, one heading level deeper."""

    def __init__(self, picture: Picture, whole: FlatDiagram) -> None:
        self._flat, self._whole, self._reading = picture.options.flat, whole, picture.reading
        self._titles = picture.options.titles
        self._notation = picture.reading.notation(list(self._flat.blocks))

    def of(self, path: str) -> list[str]:
        """Return the heading and the paragraphs for one block or subsystem."""
        place = self._flat.places[path]
        block, level = place.block, min(2 + len(place.parents), 6)
        title = f"{self._titles[path]}: {path}" if self._titles.get(path) else path
        parts = [f"{'#' * level} {for_markdown(title)} ({for_markdown(class_name(block))})"]
        if place.every > 1:
            parts.append(f"Runs every {place.every} steps, at {self._reading.rate(path)}.")
        if isinstance(block, Nested):
            names = ", ".join(self._whole.places[member].name for member in self._whole.frames[path])
            return [*parts, f"Holds {for_markdown(names)}.", self._subsystem_port_table(path, block)]
        parts += [f"```math\n{checked_tex(line, 'formula')}\n```" for line in self._notation.formula(path)]
        parts.append(self._port_table(path, block))
        rows = [[name, text] for name, text in argument_texts(block.arguments).items()]
        if rows:
            parts.append(pipe_table(["Parameter", "Value"], rows))
        if isinstance(block, Certified):
            parts.append(
                f"Gain certificate: {block.certificate}. "
                "This concerns the gains alone, not the rest of the loop."
            )
        if place.choice:
            parts.append(f"Chosen: {for_markdown(place.choice)}")
        return parts

    def _port_table(self, path: str, block: Block) -> str:
        """Return the table of a block's ports, and of what each is wired to."""
        signals, wires, rows = self._reading.signals, self._flat.wires, []
        for port, declared in block.inputs.items():
            source = wires.get(End(path, port))
            shape = declared.shape if source is None else signals[str(source)].shape
            way = [shape_text(shape), str(source or "not wired"), self._symbol(source or End(path, port))]
            rows.append([port, "input", declared.kind.value, *way])
        for port in block.outputs:
            end = End(path, port)
            signal = signals[str(end)]
            targets = ", ".join(str(target) for target, source in wires.items() if source == end)
            rows.append(
                [port, "output", signal.kind.value, shape_text(signal.shape), targets, self._symbol(end)]
            )
        return pipe_table(["Port", "Direction", "Kind", "Size", "Wired to", "Symbol"], rows)

    def _subsystem_port_table(self, path: str, subsystem: Nested) -> str:
        """Return the table of a subsystem's ports, and of what each is connected to inside."""
        rows = []
        for port, declared in subsystem.inputs.items():
            inside = ", ".join(f"{path}/{end}" for end in subsystem.input_targets[port])
            rows.append([port, "input", declared.kind.value, shape_text(declared.shape), inside])
        for port, source in subsystem.output_sources.items():
            signal = self._reading.signals[f"{path}.{port}"]
            rows.append([port, "output", signal.kind.value, shape_text(signal.shape), f"{path}/{source}"])
        return pipe_table(["Port", "Direction", "Kind", "Size", "Inside"], rows)

    def _symbol(self, end: End) -> str:
        return plain(Text(self._notation.of_wire(end), maths=True))
