"""Writing readable C: identifiers, comments, literals, and a graph's operations as statements.

`Statements` writes an operation only when its value is asked for. A value that is used once stays inside the
expression that uses it. One that is used again, or whose text is long, becomes a `const` local. Parentheses
are added only where C's precedence needs them to keep the traced order of operations.
"""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from ...compiler import Graph
from ...results import identifiers

WIDTH = 110
# Macros of C's headers that a block's and a state's names could spell together.
_MACROS = {"math_errhandling", "static_assert", "thread_local", "not_eq", "and_eq", "or_eq", "xor_eq"}
_ATOM, _UNARY, _PRODUCT, _SUM, _OTHER = range(5)  # levels of precedence, from the tightest to the loosest
_INFIX = {"add": ("+", _SUM), "sub": ("-", _SUM), "div": ("/", _PRODUCT)}
_RELATIONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "and": "&&", "or": "||"}
_AT_STEP_ZERO = "state->step == 0"
_LONGEST_EXPRESSION = 400  # characters, past which a part gets a name of its own


def names(texts: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Return a distinct C identifier for each text, avoiding those in `taken`.

    Each is in lower case and contains an underscore, which keeps it clear of macros and keywords.
    """
    plain = (re.sub(r"[^a-z0-9]+", " ", text.lower()).strip() for text in texts)
    phrases = (text if " " in text else f"{text or 'a'} state" for text in plain)
    return identifiers(phrases, {*_MACROS, *taken})


def comment(text: str) -> str:
    """Return text that is safe in a comment: it can't end or open one, form a trigraph or continue a line."""
    return re.sub(r"[*?\\\x00-\x1f]", "_", text)


def indented(lines: list[str]) -> str:
    """Return statements as the body of a function, indented and wrapped."""
    wrapper = textwrap.TextWrapper(WIDTH, " " * 4, " " * 8, break_long_words=False, break_on_hyphens=False)
    # Spaces within a term are hidden as NULs while wrapping, so that a line breaks only before a term.
    tied = (
        re.sub(r" ([*/]) |(?<= [-+?:]) ", lambda match: match[0].replace(" ", "\0"), line) for line in lines
    )
    return "\n".join(map(wrapper.fill, tied)).replace("\0", " ")


def literal(value: float, real: str) -> str:
    """Return the shortest C literal of the type `real` that reads back as this value.

    For "float" the value is first rounded to single precision. One that is too small for a normal float, but
    not zero, becomes the smallest normal float. One that is too large raises ValueError.
    """
    if not math.isfinite(value):
        text = "NAN" if math.isnan(value) else "INFINITY"  # both are floats
        return f"{'-' if value < 0 else ''}{'' if real == 'float' else '(double)'}{text}"
    if real != "float":
        return repr(float(value))
    if abs(value) > float(np.finfo(np.float32).max):
        raise ValueError(f"the constant {value:g} is too large for float; export with precision='double'")
    if value:  # a guard such as + 1e-300 must not become zero
        value = math.copysign(max(abs(value), float(np.finfo(np.float32).tiny)), value)
    return f"{np.float32(value)!s}f"


class _Expression(NamedTuple):
    text: str
    precedence: int = _ATOM
    is_truth: bool = False


class Statements:
    """Writes a graph's nodes as C statements, which it appends to `lines`.

    `names` has the C expression for each leaf. `roots` are all the nodes that will be asked for, from which
    the uses of each node are counted. The nodes in `doubles` are computed in double, whatever `real` is.
    """

    def __init__(
        self,
        graph: Graph,
        real: str,
        names: dict[int, str],
        roots: Iterable[int],
        doubles: Container[int] = (),
    ) -> None:
        self.lines: list[str] = []
        self.helpers: dict[tuple[str, str], str] = {}  # the C name of each, by its operation and type
        self._graph, self._default, self._doubles = graph, real, doubles
        self._real = real  # of the expression that is being written
        self._written = {node: _Expression(name) for node, name in names.items()}
        self._uses = Counter(roots)
        for node in graph.dependencies(list(self._uses)):
            if not graph.is_leaf(node):
                self._uses.update(graph.ops[node][1:])
        self._temporaries = 0

    def type_of(self, node: int) -> str:
        """Return the C type in which a node is computed."""
        return "double" if node in self._doubles else self._default

    def is_needed(self, node: int) -> bool:
        """Return True for an operation that the roots need and that hasn't been written yet."""
        return self._uses[node] > 0 and node not in self._written and not self._graph.is_leaf(node)

    def declare(self, node: int, name: str) -> None:
        """Write a node as a local with this name."""
        self._write(node, name)

    def value(self, node: int, real: str) -> str:
        """Return an expression of the type `real` for a node, after writing the locals that it needs."""
        self._write(node, None)
        self._real = real
        return self._number(node, _OTHER)

    def condition(self, node: int) -> str:
        """Return an expression for whether a node is true. It is safe to put `!` before it."""
        self._write(node, None)
        return self._truth(node)

    def _write(self, root: int, name: str | None) -> None:
        """Write a node and all that it needs. If `name` is given, the node becomes that local."""
        for node in self._graph.dependencies([root], given=self._written):
            if self._is_literal(node):
                continue
            self._real = self.type_of(node)
            expression = self._expression(node)
            own = None
            if node == root:
                own = name
            elif expression.text == _AT_STEP_ZERO:
                own = "starting"
            if own or self._uses[node] > 1 or len(expression.text) > _LONGEST_EXPRESSION:
                if own is None:
                    self._temporaries += 1
                    own = f"t{self._temporaries}"
                self.lines.append(
                    f"const {'int' if expression.is_truth else self._real} {own} = {expression.text};"
                )
                expression = _Expression(own, is_truth=expression.is_truth)
            self._written[node] = expression

    def _is_literal(self, node: int) -> bool:
        """Return True if a node is written afresh at each use, in the type that is wanted there."""
        return self._graph.ops[node][0] in ("constant", "step")

    def _operand(self, node: int, loosest: int) -> str:
        """Return a node's text, in parentheses if its operator binds less tightly than `loosest`."""
        text, precedence, _ = self._expression(node) if self._is_literal(node) else self._written[node]
        return text if precedence <= loosest else f"({text})"

    def _number(self, node: int, loosest: int) -> str:
        """Return a node as an operand of the present type, with a cast if it needs one."""
        # A truth value is cast too, or 1 / 2 would be an integer division.
        if not self._is_literal(node) and (self._written[node].is_truth or self.type_of(node) != self._real):
            return f"({self._real}){self._operand(node, _ATOM)}"
        return self._operand(node, loosest)

    def _truth(self, node: int) -> str:
        """Return a node as a condition. A number is compared with zero."""
        if self._is_literal(node):
            return f"({self._operand(node, _SUM)} != {literal(0, self._real)})"
        if self._written[node].is_truth:
            return self._operand(node, _UNARY)
        return f"({self._operand(node, _SUM)} != {literal(0, self.type_of(node))})"

    def _expression(self, node: int) -> _Expression:
        name, *operands = self._graph.ops[node]
        if name == "constant":
            text = literal(self._graph.constants[node], self._real)
            return _Expression(text, _UNARY if text.startswith("-") else _ATOM)
        if name == "step":
            return _Expression(f"({self._real})state->step", _UNARY)
        if self._graph.is_truth(node):
            return _Expression(self._condition(name, operands), _UNARY if name == "not" else _OTHER, True)
        if name in ("mul", "muladd"):
            return self._product(*operands)
        if name in _INFIX:
            # The right operand binds tighter, so that C rounds in the order that was traced.
            (symbol, level), (a, b) = _INFIX[name], operands
            return _Expression(f"{self._number(a, level)} {symbol} {self._number(b, level - 1)}", level)
        if name == "neg":
            return _Expression(f"-{self._number(operands[0], _ATOM)}", _UNARY)
        if name == "select":
            condition, a, b = operands
            return _Expression(
                f"{self._truth(condition)} ? {self._number(a, _SUM)} : {self._number(b, _SUM)}", _OTHER
            )
        arguments = ", ".join(self._number(each, _OTHER) for each in operands)
        if name in ("max", "min", "lookup"):
            helper = f"{name}_of" if self._real == self._default else f"{name}_of_double"
            self.helpers[name, self._real] = helper
            return _Expression(f"{helper}({arguments})")
        return _Expression(f"{name}{'f' if self._real == 'float' else ''}({arguments})")

    def _product(self, a: int, b: int, addend: int | None = None) -> _Expression:
        """Return a * b, or addend + a * b. A negative constant factor turns that into a subtraction."""
        a, b = (b, a) if b in self._graph.constants else (a, b)  # a constant factor goes first
        product = f"{self._number(a, _PRODUCT)} * {self._number(b, _UNARY)}"
        if addend is None:
            return _Expression(product, _PRODUCT)
        negative = a in self._graph.constants and product.startswith("-")
        term = f"- {product[1:]}" if negative else f"+ {product}"
        return _Expression(f"{self._number(addend, _SUM)} {term}", _SUM)

    def _condition(self, name: str, operands: list[int]) -> str:
        if name == "not":
            return f"!{self._truth(operands[0])}"
        if name in ("and", "or"):
            return f" {_RELATIONS[name]} ".join(map(self._truth, operands))
        if (
            name == "eq"
            and self._graph.ops[operands[0]][0] == "step"
            and self._graph.constants.get(operands[1]) == 0
        ):
            return _AT_STEP_ZERO
        return f" {_RELATIONS[name]} ".join(self._number(each, _SUM) for each in operands)
