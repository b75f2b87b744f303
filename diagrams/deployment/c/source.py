"""The text of an exported controller's .c file.

Every generated function that can fail is all or nothing. It checks its arguments, computes its results into
locals, and tests that they are finite. Only then does it store them.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from hotloop.blocks.core.equations import Values
from hotloop.blocks.core.stock import class_name

from ...compiler import Trace, at_step_zero, from_nodes, to_nodes
from ..controller import APPLIED, TOLD, R, U, X
from ..learning import ADAPT, is_admissible
from .header import Header
from .layout import Field, StructLayout, SupervisorFields
from .syntax import WIDTH, Statements, comment, indented, literal, names
from .tunables import Tunables

_INPUTS = {X: "x[{}]", R: "r[{}]", APPLIED: "got[{}]", TOLD: "told", ADAPT: "adapting"}


class _Stored(NamedTuple):
    """An array that a C function writes: its expression, the node for each element, and its C type."""

    target: str
    nodes: list[int]
    real: str


class CSource:
    """Writes a traced controller as C99. If the trace `start` is given, the functions for a rig are added."""

    def __init__(self, tunables: Tunables, trace: Trace, start: Trace | None, name: str, real: str) -> None:
        self._tunables, self._controller, self._graph = tunables, tunables.controller, trace.graph
        self._trace, self._start = trace, start
        self._name, self._macro, self._real = name, name.upper(), real
        rig = start is not None
        self._layout = StructLayout(self._controller, trace, tunables.parameters, real, rig)
        tunables.require_effect(set(trace.graph.dependencies(self._layout.roots)))
        keys = [each.key for each in tunables.parameters]
        self._header = Header(self._controller, self._layout, name, real, rig, tunables.unchecked, keys)
        self._writers: list[Statements] = []
        self._taken = {f"{name}_{word}" for word in self._header.signatures}
        self._taken |= {f"{name}_{word}" for word in ("real", "state", "parameters", "estimates", "log")}
        self._taken |= {f"{each}_of{end}" for each in ("max", "min", "lookup") for end in ("", "_double")}

    def header(self) -> str:
        """Return the text of name.h."""
        return self._header.text()

    def source(self) -> str:
        """Return the text of name.c."""
        name, real, bodies = self._name, self._real, {"init": self._init()}
        if self._start is None:
            bodies["step"] = self._step()
        else:
            bodies["step"] = [f"return {name}_rig_step(state, x, r, 0, 1, u);"]
            bodies |= {"rig_step": self._step(), "start": self._started(self._start)}
        if self._layout.members_of_estimates:
            bodies |= {"get_estimates": self._get_estimates(), "set_estimates": self._set_estimates()}
        if self._layout.parameters:
            bodies["set_parameters"] = self._set_parameters()
        signatures = self._header.signatures
        functions = "".join(
            f"\n{signatures[each]}\n{{\n{indented(body)}\n}}\n" for each, body in bodies.items()
        )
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
{self._helpers()}{functions}"""

    # The bodies of the C functions, as lists of statements.

    def _init(self) -> list[str]:
        layout, constants, lines = self._layout, self._graph.constants, ["state->step = 0;"]
        for each, field in zip(self._tunables.parameters, layout.parameters, strict=True):
            places = zip(field.elements("state->parameters."), each.value.flat, strict=True)
            lines += [f"{place} = {literal(value, field.real)};" for place, value in places]
        for field in layout.log.values():
            lines += [f"{place} = {literal(0, field.real)};" for place in field.elements("state->log.")]
        for key, field in layout.states.items():
            for place, state in zip(field.elements("state->"), self._trace.states[key], strict=True):
                lines.append(f"{place} = {literal(constants[state.initial], field.real)};")
        return lines + [line for ring in layout.rings for line in ring.initial()]

    def _step(self) -> list[str]:
        """Return the body of the step. Its locals are named after the signals, and grouped by block."""
        trace, layout = self._trace, self._layout
        writer = self._writer(self._leaves(trace), layout.roots, layout.doubles)
        lines, blocks = writer.lines, self._controller.blocks
        signals = {name: [f"{name}.{port}" for port in block.outputs] for name, block in blocks.items()}
        elements = [
            f"{s} {i}" for each in signals.values() for s in each for i in range(len(trace.signals[s]))
        ]
        local = dict(zip(elements, names(elements, self._taken), strict=True))
        for name, block in blocks.items():
            start = len(lines)
            for signal in signals[name]:
                for i, node in enumerate(trace.signals[signal]):
                    if writer.is_needed(node):
                        writer.declare(node, local[f"{signal} {i}"])
            if len(lines) > start:
                lines[start:start] = ["", f"/* {comment(name)} ({comment(class_name(block))}) */"]
        if trace.guards:
            lines += ["", "/* Where NumPy would raise an error, or a whole number would lose digits. */"]
        self._require(writer, trace.guards, "DIVERGED")
        lines += [
            "",
            "/* The control and the next state. Nothing is stored until all are known to be finite. */",
        ]
        stored = [_Stored("u", trace.signals[U], self._real)]
        stored += [_Stored(f"state->log.{f.name}", trace.signals[s], f.real) for s, f in layout.log.items()]
        stored += self._next_states(trace, {})
        self._store(writer, stored, "DIVERGED", local.values())
        lines += [line for ring in layout.rings for line in ring.advanced()]
        switch = []
        if self._start is not None:
            switch = [f"const {self._real} adapting = adapt ? 1 : 0;", "(void)adapting;"]
        return [*self._checked_inputs(), *switch, *lines, "state->step++;", f"return {self._macro}_OK;"]

    def _started(self, start: Trace) -> list[str]:
        """Return the body of the C function for a bumpless start, from the trace `start` at k = 0."""
        layout, graph = self._layout, self._graph
        roots = [*start.guards, *(state.next_value for key in layout.states for state in start.states[key])]
        known = dict.fromkeys(start.inputs[ADAPT], graph.constant(1))
        folded = at_step_zero(graph, start.step, known, roots)
        doubles = {
            s.node for key, f in layout.states.items() if f.real == "double" for s in start.states[key]
        }
        writer = self._writer(self._leaves(start), [folded[node] for node in roots], doubles | layout.doubles)
        self._require(writer, [folded[node] for node in start.guards], "DIVERGED")
        self._store(writer, self._next_states(start, folded), "DIVERGED")
        rings = [line for ring in layout.rings for line in ring.initial()]
        return [
            *self._checked_inputs(),
            *writer.lines,
            *rings,
            "state->step = 0;",
            f"return {self._macro}_OK;",
        ]

    def _get_estimates(self) -> list[str]:
        lines = []
        for (name, port), field in self._layout.estimates.items():
            kept = self._layout.states[name, self._controller.learners[name].memory[port]]
            lines.append(self._copy(kept, f"estimates->{field.name}[i]"))
        for fields in self._layout.supervisors.values():
            memory, start = f"estimates->{fields.memory.name}", fields.gains.size
            lines.append(self._copy(fields.last_gains, f"estimates->{fields.gains.name}[i]"))
            lines.append(self._copy(fields.last_gains, f"{memory}[i]"))
            for value in fields.nominal:
                lines.append(f"{memory}[{start}] = {literal(value, self._real)};")
                start += 1
            for field in fields.learnt.values():
                lines.append(self._copy(field, f"{memory}[{start} + i]"))
                start += field.size
        return lines

    def _copy(self, state: Field, target: str) -> str:
        """Return a loop that copies each element i of a state to `target`."""
        cast = "" if state.real == self._real else f"({self._real})"
        return f"for (int i = 0; i < {state.size}; i++) {target} = {cast}state->{state.name}[i];"

    def _set_estimates(self) -> list[str]:
        """Return the body of set_estimates.

        The `Learner`'s own methods are run on symbols, so C changes the same states as a `Stepper` does. A
        state that they leave as None isn't written.
        """
        graph, layout = self._graph, self._layout
        leaves: dict[int, str] = {}
        conditions, changed, checks = [], {}, []

        def given(field: Field) -> list[int]:
            nodes = [graph.leaf("input") for _ in range(field.size)]
            leaves.update(zip(nodes, field.elements("estimates->"), strict=True))
            return nodes

        def unchanged(name: str) -> Values:
            return {key: None for owner, key in layout.states if owner == name}

        def change(name: str, state: Values) -> None:
            for key, new in state.items():
                if new is not None and (name, key) in layout.states:
                    changed[layout.states[name, key]] = to_nodes(graph, new)

        for (name, port), field in layout.estimates.items():
            block, value = self._controller.blocks[name], from_nodes(graph, given(field), field.shape)
            conditions += to_nodes(graph, is_admissible(block, port, value))
            change(name, self._controller.learners[name].with_estimate(block, unchanged(name), port, value))
        for name, fields in layout.supervisors.items():
            checks += self._checked_memory(fields)
            nodes = iter(given(fields.memory)[fields.gains.size + fields.nominal.size :])
            learnt = {
                state: from_nodes(graph, list(islice(nodes, field.size)), field.shape)
                for state, field in fields.learnt.items()
            }
            gains = from_nodes(graph, given(fields.gains), fields.gains.shape)
            change(name, self._controller.learners[name].with_learnt(unchanged(name), gains, learnt))
        stored = [_Stored(f"state->{field.name}", nodes, field.real) for field, nodes in changed.items()]
        roots = [*conditions, *(node for each in stored for node in each.nodes)]
        writer = self._writer(
            leaves | layout.leaves(self._trace, self._tunables.parameters), roots, layout.doubles
        )
        self._require(writer, conditions, "BAD_INPUT")
        self._store(writer, stored, "BAD_INPUT")
        return [*checks, *writer.lines, f"return {self._macro}_OK;"]

    def _checked_memory(self, fields: SupervisorFields) -> list[str]:
        """Return C lines that refuse a supervisor's gains if edited, or its memory if of another design."""
        memory, refuse = f"estimates->{fields.memory.name}", f"return {self._macro}_BAD_INPUT;"
        each = f"for (int i = 0; i < {fields.gains.size}; i++)"
        lines = [f"{each} if (estimates->{fields.gains.name}[i] != {memory}[i]) {refuse}"]
        for index, value in enumerate(fields.nominal, fields.gains.size):
            # The cast takes away any excess precision that the compiler gives a literal.
            lines.append(f"if ({memory}[{index}] != ({self._real}){literal(value, self._real)}) {refuse}")
        return lines

    def _set_parameters(self) -> list[str]:
        leaves: dict[int, str] = {}
        lines = []
        for each, field in zip(self._tunables.parameters, self._layout.parameters, strict=True):
            places = field.elements("parameters->")
            leaves.update(zip(each.nodes, places, strict=True))
            test = "!isfinite" if np.isfinite(each.value).all() else "isnan"  # a limit may be infinite
            lines += [f"if ({test}({place})) return {self._macro}_BAD_INPUT;" for place in places]
        conditions = list(dict.fromkeys(self._tunables.conditions))
        writer = self._writer(leaves, conditions, self._layout.doubles)
        self._require(writer, conditions, "BAD_INPUT")
        return [*lines, *writer.lines, "state->parameters = *parameters;", f"return {self._macro}_OK;"]

    # The pieces that those bodies share.

    def _writer(self, leaves: dict[int, str], roots: Iterable[int], doubles: set[int]) -> Statements:
        """Return a new writer of statements. It is kept, so that `_helpers` can define what it calls."""
        self._writers.append(Statements(self._graph, self._real, leaves, roots, doubles))
        return self._writers[-1]

    def _leaves(self, trace: Trace) -> dict[int, str]:
        """Return the C expression for each node that is a state, a parameter or an input."""
        leaves = self._layout.leaves(trace, self._tunables.parameters)
        for name, nodes in trace.inputs.items():
            leaves |= {node: _INPUTS[name].format(i) for i, node in enumerate(nodes)}
        return leaves

    def _checked_inputs(self) -> list[str]:
        macro, real = self._macro, self._real
        lines = [
            f"if (!all_finite(x, {macro}_STATES)) return {macro}_BAD_INPUT;",
            f"if (!all_finite(r, {macro}_COMMANDS)) return {macro}_BAD_INPUT;",
        ]
        if self._start is None:
            return lines
        return [
            *lines,
            f"if (applied && !all_finite(applied, {macro}_APPLIED)) return {macro}_BAD_INPUT;",
            f"const {real} told = applied ? 1 : 0;",
            f"{real} got[{macro}_APPLIED];",
            f"for (int i = 0; i < {macro}_APPLIED; i++) got[i] = applied ? applied[i] : 0;",
        ]

    def _next_states(self, trace: Trace, folded: Mapping[int, int]) -> list[_Stored]:
        """Return the next value of each state, as arrays to store.

        A node that is in `folded` is replaced by its entry there, which is a simplified form.
        """
        stored = []
        for key, field in self._layout.states.items():
            nodes = [folded.get(state.next_value, state.next_value) for state in trace.states[key]]
            stored.append(_Stored(f"state->{field.name}", nodes, field.real))
        return stored

    def _require(self, writer: Statements, conditions: Iterable[int], code: str) -> None:
        """Write a test for each condition, which returns the error `code` if it doesn't hold."""
        for node in conditions:
            if not self._graph.constants.get(node):
                fails = f"!{writer.condition(node)}".removeprefix("!!")
                fails = fails if fails.startswith("(") else f"({fails})"
                writer.lines.append(f"if {fails} return {self._macro}_{code};")

    def _store(
        self, writer: Statements, stored: Sequence[_Stored], code: str, taken: Iterable[str] = ()
    ) -> None:
        """Write statements that compute the arrays into locals, and store them only if all are finite."""
        wanted = (f"next {each.target.removeprefix('state->')}" for each in stored)
        lines, copies = writer.lines, []
        for (target, nodes, real), array in zip(stored, names(wanted, {*self._taken, *taken}), strict=True):
            values = [writer.value(node, real) for node in nodes]
            each = f"for (int i = 0; i < {len(nodes)}; i++)"
            if len(set(nodes)) == 1 and math.isfinite(self._graph.constants.get(nodes[0], math.nan)):
                copies.append(f"{each} {target}[i] = {values[0]};")
                continue
            if values == [f"{target}[{i}]" for i in range(len(nodes))]:  # it doesn't change
                continue
            opening = f"const {real} {array}[{len(nodes)}] = {{"
            whole = f"{opening}{', '.join(values)}}};"
            if len(whole) < WIDTH - 4:
                lines.append(whole)
            else:
                lines += [opening, *(f"    {value}," for value in values), "};"]
            if real == self._real:
                test = f"if (!all_finite({array}, {len(nodes)}))"
            else:
                test = f"{each} if (!isfinite({array}[i]))"
            lines.append(f"{test} return {self._macro}_{code};")
            copies.append(f"{each} {target}[i] = {array}[i];")
        lines += ["", *copies]

    def _helpers(self) -> str:
        """Return the definitions of the functions max, min and lookup that the statements call."""
        texts = []
        used = {key: name for writer in self._writers for key, name in writer.helpers.items()}
        for (operation, real), name in sorted(used.items()):
            if operation == "lookup":
                table = self._graph.table
                numbers = ", ".join(literal(value, real) for value in table)
                values = indented([f"static const {real} table[] = {{{numbers}}};"])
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
