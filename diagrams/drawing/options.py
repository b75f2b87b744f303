"""Check the options of `draw`, and find the blocks and signals that they refer to."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import TypedDict

from hotloop.blocks.core.names import UnknownName, suggestion

from ..network import End, find_block, find_end
from ..wiring import Diagram, flat_view
from .text import checked_tex

Positions = Mapping[str, tuple[int, int]]


class Style(TypedDict, total=False):
    """The options of `draw`, as the user gave them."""

    equations: bool
    sizes: bool
    highlight: str | Iterable[str]
    theme: str
    positions: Positions | None
    depth: int | None
    labels: Mapping[str, str] | None
    symbols: Mapping[str, str] | None
    adaptation_arrow: bool


class Options:
    """The options of `draw`, checked against a diagram.

    An option may name a block inside a subsystem that is drawn closed. Highlighting such a block highlights
    the subsystem, and pinning it is an error.

    Attributes:
        flat: The diagram, with its subsystems opened as deep as they are drawn.
        highlighted: The paths of the blocks and frames to colour.
        pins: The (column, row) of each block that the user has positioned, by its path.
        titles: The text to show in place of a block's name, by its path.
        wire_labels: The text to show on an output's wire.
        symbols: The TeX to use for an output's signal.
    """

    def __init__(self, diagram: Diagram, style: Style) -> None:
        unknown = [name for name in style if name not in Style.__annotations__]
        if unknown:
            raise TypeError(
                f"there is no option {unknown[0]!r}; {suggestion(unknown[0], Style.__annotations__)}"
            )
        self.equations, self.sizes = style.get("equations", False), style.get("sizes", False)
        self.adaptation_arrow = style.get("adaptation_arrow", False)
        self.flat = flat_view(diagram, _checked_depth(style.get("depth")))
        self._whole = flat_view(diagram)
        self._blocks = {path: place.block for path, place in self._whole.places.items()}
        highlight = style.get("highlight", ())
        if isinstance(highlight, str):
            highlight = [highlight]
        self.highlighted = {self._visible_path(path) for path in highlight}
        self.pins = self._checked_pins(style.get("positions") or {})
        self.titles: dict[str, str] = {}
        self.wire_labels: dict[End, str] = {}
        for name, text in _checked_texts(style.get("labels"), "labels").items():
            self._add_label(name, text)
        self.symbols = {
            end: checked_tex(tex, f"the symbol of {name}")
            for name, tex in _checked_texts(style.get("symbols"), "symbols").items()
            for end in self._outputs_carrying(name)
        }

    def _visible_path(self, path: str) -> str:
        """Return the path itself if it is in the picture, or else that of the closed subsystem around it."""
        find_block(self._blocks, path)
        return next(
            each for each in (path, *self._whole.places[path].parents[::-1]) if each in self.flat.places
        )

    def _outputs_carrying(self, signal: str) -> list[End]:
        """Return the outputs in the picture that carry a signal.

        A subsystem's output is the same signal as the inner output that feeds it, so `signal` may be either.
        """
        origins = self._whole.aliases
        name = str(find_end(self._blocks, signal, "output"))
        ends = (End(path, port) for path, block in self.flat.blocks.items() for port in block.outputs)
        return [end for end in ends if origins.get(str(end), str(end)) == origins.get(name, name)]

    def _add_label(self, name: str, text: str) -> None:
        """Record a label as the title of a block or as the text on a wire, whichever the name refers to."""
        signals = [f"{path}.{port}" for path, block in self._blocks.items() for port in block.outputs]
        if name in self._blocks and name in signals:
            raise ValueError(
                f"labels can't tell the block {name!r} from the signal {name!r}; rename the block"
            )
        if name in self._blocks:
            self.titles[name] = text
        elif name in signals:
            self.wire_labels |= dict.fromkeys(self._outputs_carrying(name), text)
        else:
            known = [*self._blocks, *signals]
            raise UnknownName(f"there is no block or output {name!r} to label; {suggestion(name, known)}")

    def _checked_pins(self, positions: Positions) -> dict[str, tuple[int, int]]:
        """Check the user's positions, and return the (column, row) of each pinned block by its path."""
        taken: dict[tuple[int, int], str] = {}
        for name, position in positions.items():
            visible = self._visible_path(name)
            if visible != name:
                raise ValueError(f"{name!r} can't be pinned while {visible!r} is closed; raise depth=")
            if name in self.flat.frames:
                raise ValueError(
                    f"the frame {name!r} follows its blocks; pin those, such as "
                    f"{self.flat.frames[name][0]!r}, or close it with depth="
                )
            pair = isinstance(position, tuple | list) and len(position) == 2
            if not pair or not all(isinstance(value, Integral) for value in position):
                raise TypeError(
                    f"the position of {name!r} must be (column, row) in whole numbers, found {position!r}"
                )
            other = taken.setdefault((int(position[0]), int(position[1])), name)
            if other != name:
                raise ValueError(f"{other!r} and {name!r} are both pinned to {tuple(position)}")
        return {name: position for position, name in taken.items()}


def named_texts(pairs: Iterable[str]) -> dict[str, str]:
    """Return the dict for `labels` or `symbols` from the NAME=TEXT pairs of the command line or Sphinx."""
    texts = {}
    for pair in filter(str.strip, pairs):
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"expected NAME=TEXT, such as plant=aircraft, found {pair!r}")
        texts[name.strip()] = text.strip()
    return texts


def _checked_depth(depth: int | None) -> int | None:
    if depth is not None and (isinstance(depth, bool) or not isinstance(depth, Integral) or depth < 0):
        raise ValueError(f"depth must be a whole number from 0, or None to open everything, found {depth!r}")
    return depth


def _checked_texts(given: Mapping[str, str] | None, argument: str) -> Mapping[str, str]:
    """Return the `labels` or `symbols` argument, after checking that each value is one line of text."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict such as {{'plant.x': 'q'}}, found {given!r}")
    for name, text in (given or {}).items():
        if not isinstance(text, str) or not text.isprintable():
            raise ValueError(f"{argument}[{name!r}] must be text on one line, found {text!r}")
    return given or {}
