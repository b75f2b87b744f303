"""The text of an exported controller's .h and .c files."""

import re
import textwrap
from collections.abc import Iterable

from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.stock import class_name

from ..compiler.tracing import Trace
from ..results.saving import identifiers
from .c_clock import clock_nodes
from .c_delays import Ring
from .c_expressions import Statements, literal
from .cut import Cut

_WIDTH = 110
# Macros of C's headers that a block's and a state's names could spell together.
_MACROS = {"math_errhandling", "static_assert", "thread_local", "not_eq", "and_eq", "or_eq", "xor_eq"}


class CSource:
    """A traced controller in C99."""

    def __init__(self, cut: Cut, trace: Trace, name: str, real: str) -> None:
        self._cut, self._trace, self._name, self._real = cut, trace, name, real
        self._x, self._r, self._u = (
            [node for signal in signals for node in trace.signals[signal]]
            for signals in (cut.x, cut.r, cut.u)
        )
        following = {state.node: state.following for each in trace.states.values() for state in each}
        needed = set(trace.graph.needed([*self._u, *trace.guards], following))
        self._states = {
            key: each for key, each in trace.states.items() if any(s.node in needed for s in each)
        }
        self._fields = dict(zip(self._states, _names(" ".join(key) for key in self._states), strict=True))
        self._macro = name.upper()
        roots = [
            *self._u,
            *trace.guards,
            *(state.following for each in self._states.values() for state in each),
        ]
        leaves = {
            node: f"{array}[{i}]"
            for array, nodes in (("x", self._x), ("r", self._r))
            for i, node in enumerate(nodes)
        }
        leaves |= {
            s.node: f"state->{self._fields[key]}[{i}]"
            for key, each in self._states.items()
            for i, s in enumerate(each)
        }
        clock = clock_nodes(trace.graph, roots, list(self._states.values()))
        self._writer = Statements(trace.graph, real, leaves, roots, clock)
        self._types = {key: self._writer.type_of(each[0].node) for key, each in self._states.items()}
        self._rings = self._new_rings()

    def _new_rings(self) -> list[Ring]:
        lags, constants = self._trace.lags, self._trace.graph.constants
        late = [key for key, each in self._states.items() if each[0].node in lags]
        names = _names((f"{self._fields[key]} ring" for key in late), self._fields.values())
        steps = [[int(constants[lags[state.node]]) for state in self._states[key]] for key in late]
        return [
            Ring(self._fields[key], name, self._types[key], each)
            for key, name, each in zip(late, names, steps, strict=True)
        ]

    def header(self) -> str:
        """name.h"""
        name, macro, real, network = self._name, self._macro, self._real, self._cut.network
        n, commands, m = len(self._x), len(self._r), len(self._u)
        of_x, of_r, of_u = map(self._layout, (self._cut.x, self._cut.r, self._cut.u))
        fields = [
            f"    {self._types[block, key]} {self._fields[block, key]}[{len(each)}]; "
            f"/* {_comment(block)}: {_comment(key)}, "
            f"{shape_text(self._trace.state_shapes[block, key])} */\n"
            for (block, key), each in self._states.items()
        ]
        fields += [ring.declaration() for ring in self._rings]
        return f"""/* An adaptive controller, exported by hotloop. Matrices are stored row by row. */
#ifndef {macro}_EXPORTED_H
#define {macro}_EXPORTED_H

#ifdef __cplusplus
extern "C" {{
#endif

#define {macro}_DT {literal(network.dt, real)} /* seconds from one step to the next */
#define {macro}_STATES {n} /* the size of x{of_x} */
#define {macro}_COMMANDS {commands} /* the size of r{of_r} */
#define {macro}_CONTROLS {m} /* the size of u{of_u} */

#define {macro}_OK 0
#define {macro}_BAD_INPUT 1 /* x or r is NaN or infinite */
#define {macro}_DIVERGED 2 /* u or the next state would be, or an equation is undefined here */

typedef {real} {name}_real;

typedef struct {{
    unsigned long long step;
{"".join(fields)}}} {name}_state;

/* Sets the state to that of step 0. */
void {name}_init({name}_state *state);

/* Computes the control u from the measured state x and the command r, and advances the state.
   Unless it returns {macro}_OK, neither u nor the state has changed. */
int {name}_step({name}_state *state, const {real} *x, const {real} *r, {real} *u);

#ifdef __cplusplus
}}
#endif

#endif
"""

    def source(self) -> str:
        """name.c"""
        name, macro, real = self._name, self._macro, self._real
        step = self._step()
        constants = self._trace.graph.constants
        initial = [
            f"state->{self._fields[key]}[{i}] = {literal(constants[state.initial], self._types[key])};"
            for key, each in self._states.items()
            for i, state in enumerate(each)
        ]
        initial += [line for ring in self._rings for line in ring.initial()]
        return f"""/* An adaptive controller, exported by hotloop. See {name}.h. */
#include "{name}.h"

#include <math.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "Compile this without -ffast-math, which removes the tests for NaN."
#endif

static int all_finite(const {real} *values, int count)
{{
    for (int i = 0; i < count; i++) {{
        if (!isfinite(values[i])) return 0;
    }}
    return 1;
}}
{self._helpers()}
void {name}_init({name}_state *state)
{{
{_indented(["state->step = 0;", *initial])}
}}

int {name}_step({name}_state *state, const {real} *x, const {real} *r, {real} *u)
{{
    if (!all_finite(x, {macro}_STATES)) return {macro}_BAD_INPUT;
    if (!all_finite(r, {macro}_COMMANDS)) return {macro}_BAD_INPUT;
{_indented(step)}
    state->step++;
    return {macro}_OK;
}}
"""

    def _layout(self, signals: tuple[str, ...]) -> str:
        return f": {_comment(self._cut.layout(signals))}" if len(signals) > 1 else ""

    def _step(self) -> list[str]:
        writer, trace, cut, lines = self._writer, self._trace, self._cut, self._writer.lines
        taken = {f"{self._name}_{word}" for word in ("real", "state", "init", "step")}
        taken |= {f"{name}_of{ending}" for name in ("max", "min", "lookup") for ending in ("", "_double")}
        elements = [f"{signal} {i}" for signal, nodes in trace.signals.items() for i in range(len(nodes))]
        local = dict(zip(elements, _names(elements, taken), strict=True))
        for name, block in cut.network.blocks.items():
            start = len(lines)
            for signal in (f"{name}.{port}" for port in block.outputs):
                for i, node in enumerate(trace.signals[signal]):
                    if writer.is_needed(node):
                        writer.declare(node, local[f"{signal} {i}"])
            if len(lines) > start:
                lines[start:start] = ["", f"/* {_comment(name)} ({_comment(class_name(block))}) */"]

        if trace.guards:
            lines += ["", "/* Where NumPy would raise an error, or a whole number would lose digits. */"]
        for guard in trace.guards:
            condition = writer.condition(guard)
            lines.append(f"if (!{condition}) return {self._macro}_DIVERGED;")
        lines += [
            "",
            "/* The control and the next state. Nothing is stored until all are known to be finite. */",
        ]
        results = {"u": ("control", self._u, self._real)}
        arrays = _names((f"next {field}" for field in self._fields.values()), {*taken, *local.values()})
        for (key, each), array in zip(self._states.items(), arrays, strict=True):
            results[f"state->{self._fields[key]}"] = (
                array,
                [state.following for state in each],
                self._types[key],
            )
        copies = []
        for target, (array, nodes, real) in results.items():
            values = [writer.value(node, real) for node in nodes]
            opening = f"const {real} {array}[{len(nodes)}] = {{"
            if len(whole := f"{opening}{', '.join(values)}}};") < _WIDTH - 4:
                lines.append(whole)
            else:
                lines += [opening, *(f"    {value}," for value in values), "};"]
            if real == self._real:
                test = f"if (!all_finite({array}, {len(nodes)}))"
            else:
                test = f"for (int i = 0; i < {len(nodes)}; i++) if (!isfinite({array}[i]))"
            lines.append(f"{test} return {self._macro}_DIVERGED;")
            copies.append(f"for (int i = 0; i < {len(nodes)}; i++) {target}[i] = {array}[i];")
        return [*lines, "", *copies, *(line for ring in self._rings for line in ring.advanced())]

    def _helpers(self) -> str:
        texts = []
        for (operation, real), name in sorted(self._writer.helpers.items()):
            if operation == "lookup":
                table = self._trace.graph.table
                numbers = ", ".join(literal(value, real) for value in table)
                values = _indented([f"static const {real} table[] = {{{numbers}}};"])
                texts.append(
                    f"static {real} {name}({real} position)\n{{\n{values}\n"
                    f"    return table[position > 0 && position < {len(table)} ? (long)position : 0];\n}}\n"
                )
            else:
                texts.append(
                    f"/* Unlike f{operation}, this keeps a NaN. */\n"
                    f"static {real} {name}({real} a, {real} b)\n"
                    f"{{\n    return a {'<' if operation == 'max' else '>'} b || isnan(b) ? b : a;\n}}\n"
                )
        return "".join(f"\n{text}" for text in texts)


def _names(texts: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """In lower case and with an underscore, which keeps them clear of macros and keywords."""
    plain = (re.sub(r"[^a-z0-9]+", " ", text.lower()).strip() for text in texts)
    return identifiers(
        (text if " " in text else f"{text} state" if text else "a state" for text in plain),
        {*_MACROS, *taken},
    )


def _comment(text: str) -> str:
    """Without what could end a comment, open one, or form a trigraph or a line continuation."""
    return re.sub(r"[*?\\]", "_", text)


def _indented(lines: list[str]) -> str:
    wrapper = textwrap.TextWrapper(_WIDTH, " " * 4, " " * 8, break_long_words=False, break_on_hyphens=False)
    # Held together, so that a line breaks before a term and never within one.
    tied = (
        re.sub(r" ([*/]) |(?<= [-+?:]) ", lambda match: match[0].replace(" ", "\0"), line) for line in lines
    )
    return "\n".join(map(wrapper.fill, tied)).replace("\0", " ")
