"""The text of an exported controller's .h file."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from hotloop.blocks import Kind
from hotloop.blocks.core.declarations import Imprecise, has_limits, limits_of
from hotloop.blocks.core.ports import trim_of, unit_of
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.core.trims import trims_of
from hotloop.blocks.delay_model import is_alignment

from ...network import outputs_of_kind, owner_of
from ..controller import APPLIED, Controller, R, U, X, limits_before
from ..cut import Cut
from ..routes import models_hardware
from .layout import Field, StructLayout
from .syntax import WIDTH, comment, literal

_SPELLINGS = str.maketrans(
    {"°": "deg ", "℃": "deg C", "µ": "u", "μ": "u", "Ω": "ohm", "\u2126": "ohm", "·": " ", "*": " ", "−": "-"}
    | {"²": "^2", "³": "^3", "⁻": "^-", "‰": "per mille"}
)


class Header:
    """Writes name.h, and holds the functions' `signatures`, which name.c uses too.

    With `rig`, it declares the functions for a rig. `unchecked` lists the blocks whose gains C can't check.
    `tunable` has the keys of the arguments that can be changed.
    """

    def __init__(
        self,
        controller: Controller,
        layout: StructLayout,
        name: str,
        real: str,
        rig: bool,
        unchecked: list[str],
        tunable: list[str],
    ) -> None:
        self._controller, self._layout, self._unchecked = controller, layout, unchecked
        self._name, self._macro, self._real, self._rig = name, name.upper(), real, rig
        self._has_tunable_limits = any({"lower", "limit"} & set(key.split(".")) for key in tunable)
        state, given = f"{name}_state *state", f"const {real} *x, const {real} *r"
        applied = f"const {real} *applied"
        self.signatures = {
            "init": f"void {name}_init({state})",
            "step": f"int {name}_step({state}, {given}, {real} *u)",
            "rig_step": f"int {name}_rig_step({state}, {given},\n    {applied}, int adapt, {real} *u)",
            "start": f"int {name}_start({state}, {given}, {applied})",
            "get_estimates": f"void {name}_get_estimates(const {state}, {name}_estimates *estimates)",
            "set_estimates": f"int {name}_set_estimates({state}, const {name}_estimates *estimates)",
            "set_parameters": f"int {name}_set_parameters({state}, const {name}_parameters *parameters)",
        }

    def text(self) -> str:
        """Return the text of name.h."""
        name, macro, real, cut = self._name, self._macro, self._real, self._controller.cut
        sizes = [("STATES", X, cut.x), ("COMMANDS", R, cut.r), ("CONTROLS", U, cut.u)]
        if self._rig:
            sizes.append(("APPLIED", APPLIED, cut.into_plant))
        return f"""/* An adaptive controller, exported by hotloop. Matrices are stored row by row. */
#ifndef {macro}_EXPORTED_H
#define {macro}_EXPORTED_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {macro}_DT {literal(cut.network.dt, real)} /* seconds from one step to the next */
{"".join(self._size(*each) for each in sizes)}
#define {macro}_OK 0
#define {macro}_BAD_INPUT 1 /* {self._bad_input()} */
#define {macro}_DIVERGED 2 /* u or the next state would be, or an equation is undefined here */

typedef {real} {name}_real;

{self._structs()}
{self._functions()}
#ifdef __cplusplus
}}
#endif

#endif
"""

    def _bad_input(self) -> str:
        if self._rig or self._layout.parameters:
            return "an argument is out of its range, or is NaN or infinite"
        return "x or r is NaN or infinite"

    def _size(self, what: str, array: str, signals: tuple[str, ...]) -> str:
        """Return the macro for an array's size, and a comment on each of its elements."""
        controller, trim = self._controller, self._controller.trim
        (size,) = controller.shape(array)
        stacked = f": {comment(controller.cut.layout(signals))}" if len(signals) > 1 else ""
        lines = [f"#define {self._macro}_{what} {size} /* the size of {array}{stacked} */\n"]
        trims = {X: trim.x, R: trim.r, U: trim.u, APPLIED: trim.u}[array]
        elements = [each for signal in signals for each in self._elements(signal, is_control=array == U)]
        for i, element in enumerate(elements):
            at_trim = "" if trims is None else f", {trims[i]:g} at the trim"
            lines.append(f"/*   {array}[{i}]: {comment(element)}{at_trim} */\n")
        return "".join(lines)

    def _elements(self, signal: str, is_control: bool) -> list[str]:
        """Return a description of each element of a signal: its label, unit, limits and trim, where known."""
        controller = self._controller
        port, size = controller.signals[signal], controller.size(signal)
        lower, upper = _limits_on(controller, signal) if is_control else np.full((2, size), np.inf)
        elements = []
        for i in range(size):
            place = f"{signal}[{i}]" if size > 1 else signal
            parts = [f"{port.labels[i]} ({place})" if port.labels else place]
            if unit := unit_of(port, i):
                parts.append(f"in {_in_ascii(unit)}")
            if np.isfinite([lower[i], upper[i]]).any():
                when = "at first" if self._has_tunable_limits else "always"
                parts.append(f"{when} {_range_in_words(lower[i], upper[i])}")
            if port.trim:
                parts.append(f"{port.trim[i]:g} at the operating point")
            elements.append(", ".join(parts))
        return elements

    def _later_limits(self, names: list[str]) -> Iterator[str]:
        """Yield a sentence on the limits of each element of the control that these blocks give."""
        whole = self._controller.cut.whole
        for signal in (each for name in names for each in outputs_of_kind(whole, name, Kind.CONTROL)):
            for i, (lower, upper) in enumerate(zip(*_limits_on(self._controller, signal), strict=True)):
                if np.isfinite([lower, upper]).any():
                    yield f"{signal}[{i}] is {_range_in_words(lower, upper)}."

    def _structs(self) -> str:
        name, layout = self._name, self._layout
        structs, members = [], ["    unsigned long long step;\n"]
        if layout.parameters:
            structs.append(self._struct("parameters", _declared(layout.parameters)))
            members.append(
                f"    {name}_parameters parameters; /* to be changed by {name}_set_parameters */\n"
            )
        if layout.members_of_estimates:
            structs.append(self._struct("estimates", _declared(layout.members_of_estimates)))
        for block, learner in self._controller.learners.items():
            if learner.supervision or learner.supervisor:
                continue
            for port in learner.forgotten:
                structs.append(
                    f"/* {comment(block)}.{port} can't be read or restored: it has no state last_{port}. */\n"
                )
        if layout.log:
            structs.append(self._struct("log", _declared(layout.log.values())))
            logged = "errors and the trust" if layout.supervisors else "errors"
            members.append(f"    {name}_log log; /* the {logged} of the last step */\n")
        members += _declared(layout.states.values()) + [ring.declaration() for ring in layout.rings]
        return "\n".join([*structs, self._struct("state", members)])

    def _struct(self, what: str, members: list[str]) -> str:
        return f"typedef struct {{\n{''.join(members)}}} {self._name}_{what};\n"

    def _functions(self) -> str:
        """Return the functions' declarations, each under a comment on how to use it."""
        unless = f"Unless it returns {self._macro}_OK,"
        notes = {
            "init": "Sets the state to that of step 0.",
            "step": "Computes the control u from the measured state x and the command r, and advances the "
            f"state. {unless} neither u nor the state has changed.",
        }
        if slow := _acting_twice(self._controller.cut):
            notes["step"] += (
                f" CAUTION: it includes the lag, rate limit or dead time of {comment(' and '.join(slow))}. "
                "If the real hardware has that too, it acts twice: export without the block, or name an "
                "earlier signal with control=."
            )
        if stops := _limiting_later(self._controller.cut):
            notes["step"] += (
                f" The limits of {comment(' and '.join(stops))} come after u, so clamp it for the drive."
            )
            notes["step"] += "".join(f" {comment(each)}" for each in self._later_limits(stops))
        if sensors := _measuring_twice(self._controller.cut):
            notes["step"] += (
                f" CAUTION: it adds the errors of {comment(' and '.join(sensors))} to x. If x is from a real "
                "sensor, export without the block."
            )
        if self._rig:
            notes["rig_step"] = (
                "The same, told what the plant really got at the step before; NULL if it got what was asked "
                "for. While adapt is 0, the estimates are held and nothing is learnt."
            )
            notes["start"] = (
                f"At any time after {self._name}_init, goes back to step 0 without a bump, keeping the "
                "estimates and parameters. The reference model starts at x. Unless applied is NULL, the next "
                "control is that one, and glides to the law's. Then take a step with the same x and r."
            )
        if self._layout.members_of_estimates:
            notes["get_estimates"] = "What has been learnt, to be logged or kept until the next power-up."
            notes["set_estimates"] = f"Goes on from other estimates. {unless} nothing has changed."
        if self._layout.supervisors:
            notes["set_estimates"] += (
                f" A supervisor's members must be as {self._name}_get_estimates gave them: it refuses gains "
                "that were edited, and a memory that is blank or was saved with other nominal gains."
            )
        if self._layout.parameters:
            advice = [f"Takes a changed copy of state->parameters. {unless} nothing has changed."]
            for block in map(comment, self._unchecked):
                advice.append(
                    f"It can't tell whether a proof covers the gains of {block}: try them in Python."
                )
            notes["set_parameters"] = " ".join(advice)
        wrapper = textwrap.TextWrapper(
            WIDTH - 10, "/* ", "   ", break_long_words=False, break_on_hyphens=False
        )
        return "\n".join(
            f"{wrapper.fill(note)} */\n{self.signatures[each]};\n" for each, note in notes.items()
        )


def _limits_on(controller: Controller, signal: str) -> tuple[Array, Array]:
    """Return the least and the largest value of each element of a control, which may be infinite."""
    block, size = controller.cut.whole.blocks[owner_of(signal)], controller.size(signal)
    trim = 0.0 if trims_of(block) is None else trim_of(controller.signals[signal]).ravel()
    lower, upper = (limit + trim for limit in limits_of(block))
    if is_alignment(block):  # It only delays, so the earlier limits hold if it starts within them.
        least, largest = limits_before(controller.cut.whole, owner_of(signal))
        if np.all((least <= block.u0 + trim) & (block.u0 + trim <= largest)):
            lower, upper = least, largest
    return lower + np.zeros(size), upper + np.zeros(size)


def _range_in_words(lower: float, upper: float) -> str:
    if np.isinf(lower):
        return f"at most {upper:.15g}"
    return f"at least {lower:.15g}" if np.isinf(upper) else f"from {lower:.15g} to {upper:.15g}"


def _in_ascii(unit: str) -> str:
    """Return a unit in ASCII, which every compiler reads: "deg C" for "°C". Other letters are spelt out."""
    spelt = unicodedata.normalize("NFKD", unit.translate(_SPELLINGS))
    parts = (each if each.isascii() else _name_of(each) for each in spelt if not unicodedata.combining(each))
    return "".join(parts).strip()


def _name_of(character: str) -> str:
    return f"<{unicodedata.name(character, f'U+{ord(character):04X}').lower()}>"


def _acting_twice(cut: Cut) -> list[str]:
    """Return the blocks that model slow hardware, and that u or x passes through in the controller.

    On a rig their effect would come twice: from the model, and from the real hardware. A model that comes
    after u is left out, since it only feeds the hedge.
    """
    after_u = _after_u(cut)
    on_a_wire = (Kind.CONTROL, Kind.STATE, Kind.OUTPUT)
    return [
        name
        for name, block in cut.network.blocks.items()
        if models_hardware(block) and block.initial_state() and name not in after_u
        if any(cut.whole.signals[f"{name}.{port}"].kind in on_a_wire for port in block.outputs)
    ]


def _limiting_later(cut: Cut) -> list[str]:
    """Return the blocks with limits between u and the plant. The u that C returns isn't limited by them."""
    return [name for name in _after_u(cut) if has_limits(cut.whole.blocks[name])]


def _measuring_twice(cut: Cut) -> list[str]:
    """Return the models of imperfect sensors that are built into the controller."""
    blocks = cut.network.blocks
    return [name for name, block in blocks.items() if isinstance(block, Imprecise) and block.departure]


def _after_u(cut: Cut) -> list[str]:
    """Return the blocks upstream of the plant's inputs, going back as far as those that give u."""
    return cut.whole.upstream(map(owner_of, cut.into_plant), stop_at=[*map(owner_of, cut.u)])


def _declared(fields: Iterable[Field]) -> list[str]:
    return [field.declaration() for field in fields]
