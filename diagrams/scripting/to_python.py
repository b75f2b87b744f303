"""A diagram as the statements that build it."""

from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from ..support.writing import PathLike, write_bytes
from ..wiring.diagram import Diagram, checked_diagram
from ..wiring.network import label
from .layout import Code, around, call, comment, laid_out, quoted
from .script import Unwritable
from .values import Writer


def to_python(loop: Diagram, path: PathLike | None = None) -> str:
    """A script whose variable `loop` is this diagram, with every number exact.

    A function or class of yours is imported if it can be. Otherwise the script has its source, and the
    present values of the variables that it reads.

    Args:
        loop: The diagram, finished or not.
        path: A file to write the script to, too.
    """
    checked_diagram(loop)
    writer = _DiagramWriter(loop, shared=set())
    if writer.uses:  # now that it is known what needs a name
        writer = _DiagramWriter(loop, shared=set(writer.uses))
    text = writer.script.text()
    if path is not None:
        if writer.script.imports_from(Path(path)):
            raise ValueError(
                f"the script imports from {path}, so it can't take its place; choose another path"
            )
        write_bytes(path, text.encode("utf-8"))
    return text


class _Line(NamedTuple):
    """A statement, less the diagram's variable at its start, and a comment on it."""

    note: str
    code: Code


class _DiagramWriter(Writer):
    """Writes a diagram after the diagrams of its subsystems, and after all that its blocks need."""

    def __init__(self, loop: Diagram, shared: set[int]) -> None:
        super().__init__(shared)
        self._holders: tuple[str, ...] = ()  # the block that is being written, after the subsystems around it
        self._variables: dict[str, str] = {}  # of the diagrams so far, by their statements
        variable = self.script.claim("loop", loop)
        self._add(variable, self._paragraphs(loop))

    def _object(self, value: Any, hint: str) -> Code:
        if not isinstance(value, Diagram):
            return super()._object(value, hint)
        paragraphs = self._paragraphs(value)
        if (key := repr(paragraphs)) not in self._variables:  # a subsystem that is used twice is written once
            self._variables[key] = self.script.claim(self._holders[-1], value)
            self._add(self._variables[key], paragraphs)
        return self._variables[key]

    def _add(self, variable: str, paragraphs: list[list[_Line]]) -> None:
        for paragraph in filter(None, paragraphs):
            lines = []
            for note, code in paragraph:
                if note:
                    lines.append(comment(note))
                lines.append(laid_out(around(variable, code)))
            self.script.add("\n".join(lines))

    def _paragraphs(self, diagram: Diagram) -> list[list[_Line]]:
        """The blocks, and the wires."""
        contents, times = diagram._contents(), {"dt": diagram.dt}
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
        block = diagram.blocks[name]
        self._holders += (name,)
        try:
            return self.write(block, name)
        except Unwritable as error:
            raise ValueError(f"{label('/'.join(self._holders), block)} can't be written: {error}") from None
        finally:
            self._holders = self._holders[:-1]
