"""The contents of the side panel, for a selected block or wire."""

import inspect
from collections.abc import Hashable

import numpy as np

from hotloop.blocks import Block
from hotloop.blocks.core.declarations import Certified
from hotloop.blocks.core.ports import shape_text, trim_text, unit_of, with_unit
from hotloop.blocks.core.stock import StockBlock, class_name

from ..network import supervised_blocks
from ..results import NO_PROOF
from ..support.value_text import brief_text
from ..wiring import Diagram, Nested, flat_view, network_of
from . import pictures
from .background import Checkpoint
from .edits import INSERTS, Namespace, insert_block, sample_time_at, swap_options
from .knobs import Knob, arguments_of
from .messages import Message, for_json
from .sliders import Slider, slider_for


class BlockPanels:
    """Builds the panels of blocks, and caches the ranges of their sliders."""

    def __init__(self) -> None:
        self._sliders: dict[Hashable, Slider | None] = {}
        self._found_for: dict[Hashable, Hashable] = {}  # the other knobs' values when each slider was found

    def describe(self, loop: Diagram, name: str, depth: int, checkpoint: Checkpoint) -> Message:
        """Return the panel of a block (its equations and arguments) or of a subsystem (its members)."""
        block, place = loop[name], flat_view(loop).places[name]
        panel = {
            "name": name,
            "class": class_name(block),
            "dt": loop.dt * place.every,
            "choice": place.choice,
        }
        if isinstance(block, Nested):
            members = [(path, class_name(loop[path])) for path in flat_view(loop).frames[name]]
            return panel | {"kind": "subsystem", "members": members, "open": depth > len(place.parents)}
        arguments = arguments_of(block)
        is_supervised = name in supervised_blocks(network_of(loop))
        knobs = [
            self._knob(name, block, each, is_supervised, checkpoint) for each in arguments if each.is_knob
        ]
        facts = [(each.name, brief_text(each.value)) for each in arguments if not each.is_knob]
        facts += _operating_point(block)
        return panel | {
            "kind": "block",
            "summary": _summary(block),
            "equations": [pictures.equation(line) for line in block.formula],
            "certificate": _certificate(block, is_supervised),
            "knobs": knobs,
            "facts": [(argument, text) for argument, text in facts if text],
        }

    def _knob(
        self, name: str, block: Block, knob: Knob, is_supervised: bool, checkpoint: Checkpoint
    ) -> Message:
        slider = self._slider(name, block, knob, checkpoint) if knob.is_single else None
        if slider is not None and is_supervised:
            # The tuner's proof still suggests a sensible range, but it doesn't hold under a supervisor.
            slider = slider._replace(certified=None)
        return {
            "name": knob.name,
            "help": knob.help,
            "rows": None if knob.value is None else for_json(np.atleast_2d(np.asarray(knob.value, float))),
            "optional": knob.is_optional,
            "slider": None if slider is None else slider._asdict(),
        }

    def _slider(self, name: str, block: Block, knob: Knob, checkpoint: Checkpoint) -> Slider | None:
        """Return a knob's slider from `_sliders`, after computing and storing it there if necessary.

        `slider_for` builds many trial blocks. So it is called only if no slider is cached, if the value is
        outside the cached range, or if another knob has changed, which can move the certified intervals.
        """
        key = name, type(block), knob.path
        others = [each for each in arguments_of(block) if each.is_knob and each.path != knob.path]
        values = tuple(np.asarray(each.value, float).tobytes() for each in others)
        last = self._sliders.get(key)
        if last is None or self._found_for[key] != values or not last.contains(knob.number):
            self._sliders[key], self._found_for[key] = slider_for(block, knob, last, checkpoint), values
        return self._sliders[key]


def swap_choices(loop: Diagram, name: str, namespace: Namespace, checkpoint: Checkpoint) -> Message:
    """Return the message that lists a block's possible replacements.

    It is sent after the rest of the panel, because trying every candidate is slow.
    """
    return {"name": name, "choices": swap_options(loop, name, namespace, checkpoint)}


def wire_panel(loop: Diagram, signal: str, depth: int, checkpoint: Checkpoint) -> Message:
    """Return the panel of a wire: its signal, the ports that it feeds, and what can be inserted on it."""
    port, dt = loop.signals[signal], sample_time_at(loop, signal)
    inserts = []
    for kind, insert in INSERTS.items():
        checkpoint()
        try:
            insert_block(loop, kind, signal, insert.usual(dt))
        except (TypeError, ValueError):
            continue
        usual = float(f"{insert.usual(dt):.9g}")
        inserts.append(
            {"kind": kind, "title": insert.title, "asked": insert.asked, "unit": insert.unit, "usual": usual}
        )
    return {
        "kind": "wire",
        "name": signal,
        "class": with_unit(f"{port.kind.value} signal of size {shape_text(port.shape)}", unit_of(port)),
        "targets": [
            str(target) for target, source in flat_view(loop, depth).wires.items() if str(source) == signal
        ],
        "inserts": inserts,
    }


def _operating_point(block: Block) -> list[tuple[str, str]]:
    """Return a name and a value for the trim of each of a block's ports that has one."""
    ports = {**block.inputs, **block.outputs}
    return [(f"trim of {name}", trim_text(port)) for name, port in ports.items() if port.trim]


def _certificate(block: Block, is_supervised: bool) -> Message | None:
    """Return the "holds" and "text" fields of a block's certificate, or None if it isn't `Certified`.

    If `is_supervised`, "holds" is False and the text is `NO_PROOF`, whatever the block's class.
    """
    if is_supervised:
        return {"holds": False, "text": NO_PROOF}
    if not isinstance(block, Certified):
        return None
    return {"holds": bool(block.certificate), "text": str(block.certificate)}


def _summary(block: Block) -> str:
    """Return the first line of the docstring of a block's class."""
    if isinstance(block, StockBlock):
        return "One of bdsim's own blocks."
    return inspect.cleandoc(type(block).__doc__ or "").partition("\n")[0]
