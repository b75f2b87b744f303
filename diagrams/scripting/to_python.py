"""`to_python`, which writes a diagram as the statements that build it.

An object that is used in two places must be assigned to a variable, so that it stays one object. That is
known only after everything has been written. So if the first pass finds such objects, a second pass writes
the script again and names them.
"""

from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from ..network import block_label
from ..support.writing import PathLike, write_bytes
from ..wiring import Diagram, checked_diagram, contents_of
from .layout import Code, around, call, comment, laid_out, quoted
from .script import Unwritable
from .values import Writer


def to_python(loop: Diagram, path: PathLike | None = None) -> str:
    """Return a script that builds this diagram in the variable `loop`, with every number exact.

    A function or class of yours is imported if it can be. Otherwise the script has its source, and the
    present values of the variables that it reads.

    For example::

        to_python(catalog.transport(), "my_loop.py")

    Args:
        loop: The diagram, finished or not.
        path: A file to write the script to, too.
    """
    checked_diagram(loop)
    writer = _DiagramWriter(loop, shared=set())
    if writer.reused:  # some objects are used twice, so they need names
        writer = _DiagramWriter(loop, shared=set(writer.reused))
    text = writer.script.text()
    if path is not None:
        if writer.script.imports_from(Path(path)):
            raise ValueError(
                f"the script imports from {path}, so it can't take its place; choose another path"
            )
        write_bytes(path, text.encode("utf-8"))
    return text


class _Line(NamedTuple):
    """A statement without its leading variable, such as `.add(...)`, and the comment above it."""

    note: str
    code: Code


class _DiagramWriter(Writer):
    """Writes a diagram into its script, after its subsystems and everything that its blocks need."""

    def __init__(self, loop: Diagram, shared: set[int]) -> None:
        super().__init__(shared)
        self._path: tuple[str, ...] = ()  # the path of the block that is being written
        self._variables: dict[str, str] = {}  # each subsystem's variable, by its statements
        variable = self.script.claim("loop", loop)
        self._add(variable, self._paragraphs(loop))

    def _object(self, value: Any, hint: str) -> Code:
        if not isinstance(value, Diagram):
            return super()._object(value, hint)
        paragraphs = self._paragraphs(value)
        key = repr(paragraphs)
        if key not in self._variables:  # a subsystem that is used twice is written once
            self._variables[key] = self.script.claim(self._path[-1], value)
            self._add(self._variables[key], paragraphs)
        return self._variables[key]

    def _add(self, variable: str, paragraphs: list[list[_Line]]) -> None:
        """Add a diagram's statements to the script, each beginning with the diagram's variable."""
        for paragraph in filter(None, paragraphs):
            lines = []
            for note, code in paragraph:
                if note:
                    lines.append(comment(note))
                lines.append(laid_out(around(variable, code)))
            self.script.add("\n".join(lines))

    def _paragraphs(self, diagram: Diagram) -> list[list[_Line]]:
        """Return two groups of statements: those for the diagram and its blocks, and those for its wires."""
        contents, times = contents_of(diagram), {"dt": diagram.dt}
        if diagram.duration is not None:
            times["duration"] = diagram.duration
        blocks = [_Line("", around(" = ", self.call(Diagram, named=times)))]
        for name in contents.blocks:
            options = f", every={contents.rates[name]}" if name in contents.rates else ""
            if name in contents.streams:
                options += f", stream={quoted(contents.streams[name])}"
            note = f"{name}: {contents.choices[name]}" if name in contents.choices else ""
            blocks.append(
                _Line(note, around(f".add({quoted(name)}, ", self._member(diagram, name), f"{options})"))
            )
        wires = []
        for source, fed in groupby(diagram.wires, key=lambda wire: wire[0]):
            ends = [source, *(target for _, target in fed)]
            wires.append(_Line("", call(".connect", [quoted(end) for end in ends])))
        return [blocks, wires]

    def _member(self, diagram: Diagram, name: str) -> Code:
        """Return the expression for the block `name`. An error's message includes the block's path."""
        block = diagram.blocks[name]
        self._path += (name,)
        try:
            return self.write(block, name)
        except Unwritable as error:
            raise ValueError(
                f"{block_label('/'.join(self._path), block)} can't be written: {error}"
            ) from None
        finally:
            self._path = self._path[:-1]
