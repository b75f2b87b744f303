"""The source of a function, found by compiling its file again and comparing the code.

A line number can't tell two lambdas apart, nor that a file was edited after it was loaded.
"""

import __future__

import ast
import copy
import dis
import linecache
import textwrap
import warnings
from collections.abc import Hashable, Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import NamedTuple

from .script import Unwritable

Node = ast.FunctionDef | ast.Lambda

_FIRST_LAMBDA = 10**8  # a line number beyond any file's
# A notebook compiles each statement alone, which changes how a call of an imported module is written.
_NO_MEANING = frozenset({"NOP", "PUSH_NULL", "EXTENDED_ARG", "RESUME"})


class Source(NamedTuple):
    """A function's syntax, without decorators and free to be edited, and how the user typed it."""

    node: Node
    typed: str

    def text(self, indent: str = "") -> str:
        """As typed, with its comments, unless it was edited or indenting would change a string in it."""
        node = self.node
        if isinstance(node, ast.Lambda):
            return self.typed if "\n" not in self.typed and _says(self.typed, node) else ast.unparse(node)
        moved = textwrap.indent(self.typed, indent)
        if _says(f"if True:\n{moved}" if indent else moved, node):
            return moved
        return textwrap.indent(ast.unparse(node), indent)


def source_of(function: FunctionType) -> Source:
    """The source that compiles to a function's code."""
    code = function.__code__
    flags = code.co_flags & __future__.annotations.compiler_flag
    for _ in range(2):  # the cache may be older than the function, or the file newer
        text = "".join(linecache.getlines(code.co_filename, function.__globals__))
        if twins := _definitions(text, flags).get(_meaning(code)):
            node = copy.deepcopy(min(twins, key=lambda twin: abs(twin.lineno - code.co_firstlineno)))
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


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    """A piece of code, and all that is defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def global_names(code: CodeType) -> list[str]:
    """The names that some code looks up in its module, in order of use."""
    instructions = (each for inner in nested_codes(code) for each in dis.get_instructions(inner))
    uses = ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME")
    return list(dict.fromkeys(each.argval for each in instructions if each.opname in uses))


@lru_cache(maxsize=16)
def _definitions(text: str, flags: int) -> dict[Hashable, list[Node]]:
    """The functions of a file or a cell, by what their code means."""
    with warnings.catch_warnings(action="ignore"):
        try:
            tree, marked = ast.parse(text), ast.parse(text)
            by_line: dict[int, Node] = {}
            for node, twin in zip(ast.walk(tree), ast.walk(marked), strict=True):
                if isinstance(node, ast.Lambda) and isinstance(twin, ast.Lambda):
                    twin.lineno = twin.end_lineno = _FIRST_LAMBDA + len(
                        by_line
                    )  # so that its code says which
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
        if (made := by_line.get(code.co_firstlineno)) and code.co_name == getattr(made, "name", "<lambda>"):
            found.setdefault(_meaning(code), []).append(made)
    return found


def _meaning(code: CodeType) -> Hashable:
    """What code does, wherever it stands in its file."""
    steps: list[Hashable] = []
    for each in dis.get_instructions(code):
        if each.opname in _NO_MEANING:
            continue
        value = each.argval
        if isinstance(value, CodeType):
            value = _meaning(value)
        elif each.opcode in dis.hasjrel:
            value = None
        elif not isinstance(value, frozenset):
            value = repr(value)
        steps.append((each.opname.replace("LOAD_METHOD", "LOAD_ATTR"), value))
    return code.co_name, code.co_varnames, code.co_argcount, code.co_kwonlyargcount, tuple(steps)


def _says(text: str, node: Node) -> bool:
    """Whether some text is this function, however its docstring is indented."""
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = next(each for each in ast.walk(ast.parse(text)) if isinstance(each, Node))
    except (SyntaxError, StopIteration):
        return False
    return _without_docstring(parsed) == _without_docstring(node)


def _without_docstring(node: Node) -> str:
    if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
        node = copy.copy(node)
        node.body = node.body[1:]
    return ast.dump(node)
