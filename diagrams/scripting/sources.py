"""Finding the source of a function, by compiling its file again and comparing bytecode.

`inspect.getsource` goes by line number. That can't tell two lambdas on one line apart, and it gives the wrong
text if the file was edited after it was loaded. So the whole file or notebook cell is compiled, without being
run, and its functions are indexed by a fingerprint of their bytecode that ignores positions. The source is
the definition whose fingerprint matches the live function's. If several match, the nearest by line wins.
"""

import __future__

import ast
import copy
import dis
import linecache
import textwrap
import warnings
from collections.abc import Hashable
from functools import lru_cache
from types import CodeType, FunctionType
from typing import NamedTuple

from ..support.users_code import nested_codes
from .script import Unwritable

Node = ast.FunctionDef | ast.Lambda

_FIRST_LAMBDA = 10**8  # a line number beyond any file's
# The fingerprint leaves out these instructions. A notebook compiles each statement alone, which changes the
# bytecode for calling a function of an imported module.
_IGNORED_INSTRUCTIONS = frozenset({"NOP", "PUSH_NULL", "EXTENDED_ARG", "RESUME"})


class Source(NamedTuple):
    """A function's syntax tree and its text as typed. The tree has no decorators, and is a copy to edit."""

    node: Node
    typed: str

    def text(self, indent: str = "") -> str:
        """Return the function's source at this indentation.

        It is the text as typed, with its comments, if that still matches the tree. It doesn't if the tree was
        edited, or if indenting changes a string of several lines. The text is then generated from the tree.
        """
        node = self.node
        if isinstance(node, ast.Lambda):
            return (
                self.typed if "\n" not in self.typed and _parses_to(self.typed, node) else ast.unparse(node)
            )
        moved = textwrap.indent(self.typed, indent)
        if _parses_to(f"if True:\n{moved}" if indent else moved, node):
            return moved
        return textwrap.indent(ast.unparse(node), indent)


def source_of(function: FunctionType) -> Source:
    """Return the source that compiles to a function's code. Raise `Unwritable` if there is none."""
    code = function.__code__
    flags = code.co_flags & __future__.annotations.compiler_flag
    for _ in range(2):  # try the cached text, and then the file as it is now
        text = "".join(linecache.getlines(code.co_filename, function.__globals__))
        matches = _definitions(text, flags).get(_fingerprint(code))
        if matches:
            node = copy.deepcopy(min(matches, key=lambda match: abs(match.lineno - code.co_firstlineno)))
            if isinstance(node, ast.FunctionDef):
                node.decorator_list = []
            return Source(
                node, textwrap.dedent(ast.get_source_segment(text, node, padded=True) or "").strip()
            )
        linecache.checkcache(code.co_filename)
    why = f"{code.co_filename} no longer has its source"
    if not text or code.co_filename == "<string>":  # for which Python 3.13 gives the text of `python -c`
        why = "it has no source, as after exec"
    raise Unwritable(
        f"the function {code.co_qualname} can't be imported, and {why}. Define it in a file or a notebook, "
        "and build the diagram again"
    )


@lru_cache(maxsize=16)
def _definitions(text: str, flags: int) -> dict[Hashable, list[Node]]:
    """Return the syntax trees of the functions in a file or a cell, by the fingerprint of their bytecode."""
    with warnings.catch_warnings(action="ignore"):
        try:
            tree, marked = ast.parse(text), ast.parse(text)
            by_line: dict[int, Node] = {}
            for node, twin in zip(ast.walk(tree), ast.walk(marked), strict=True):
                if isinstance(node, ast.Lambda) and isinstance(twin, ast.Lambda):
                    # Each lambda gets a unique line number, which leads from its code back to its node.
                    twin.lineno = twin.end_lineno = _FIRST_LAMBDA + len(by_line)
                    twin.col_offset = twin.end_col_offset = 0
                    by_line[twin.lineno] = node
                elif isinstance(node, ast.FunctionDef):
                    by_line[node.decorator_list[0].lineno if node.decorator_list else node.lineno] = node
            module = compile(
                marked, "<source>", "exec", flags | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True
            )
        except SyntaxError:
            return {}
    found: dict[Hashable, list[Node]] = {}
    for code in nested_codes(module):
        definition = by_line.get(code.co_firstlineno)
        if definition and code.co_name == getattr(definition, "name", "<lambda>"):
            found.setdefault(_fingerprint(code), []).append(definition)
    return found


def _fingerprint(code: CodeType) -> Hashable:
    """Return a fingerprint of a code object's name, variables and instructions.

    Line numbers and jump targets are left out, so it doesn't depend on where the code stands in its file.
    """
    steps: list[Hashable] = []
    for each in dis.get_instructions(code):
        if each.opname in _IGNORED_INSTRUCTIONS:
            continue
        value = each.argval
        if isinstance(value, CodeType):
            value = _fingerprint(value)
        elif each.opcode in dis.hasjrel:
            value = None
        elif not isinstance(value, frozenset):
            value = repr(value)
        steps.append((each.opname.replace("LOAD_METHOD", "LOAD_ATTR"), value))
    return code.co_name, code.co_varnames, code.co_argcount, code.co_kwonlyargcount, tuple(steps)


def _parses_to(text: str, node: Node) -> bool:
    """Return True if the text parses to this function, apart from its docstring."""
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = next(each for each in ast.walk(ast.parse(text)) if isinstance(each, Node))
    except (SyntaxError, StopIteration):
        return False
    return _without_docstring(parsed) == _without_docstring(node)


def _without_docstring(node: Node) -> str:
    """Return a dump of a function's syntax tree, without its docstring."""
    if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
        node = copy.copy(node)
        node.body = node.body[1:]
    return ast.dump(node)
