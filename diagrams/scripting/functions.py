"""A user's function as source, with the values that it needs."""

import ast
import builtins
import sys
from functools import wraps
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Protocol

from .layout import INDENT, Code, around, call, flat, laid_out
from .script import Script, Unwritable, is_importable, location
from .sources import Source, global_names, nested_codes, source_of


class Writes(Protocol):
    """What turns any value into an expression."""

    script: Script

    def write(self, value: Any, hint: str = "value") -> Code: ...


class Needs:
    """What some functions take from outside.

    A global goes to the script's top level. What a function encloses, or a global whose name is taken,
    becomes an argument of a function that makes it.
    """

    def __init__(self, writer: Writes) -> None:
        self._writer, self._script = writer, writer.script
        self.arguments: dict[str, Any] = {}
        self._user = ""  # a function that needs them, for errors

    def source(self, function: FunctionType, itself: tuple[str, Any]) -> Source:
        """A function's source, once the script has its needs. `itself` is what its definition names."""
        source, self._user = source_of(function), function.__name__
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            try:
                value = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
            if name != "__class__" and not (name == itself[0] and value is itself[1]):
                self._enclose(name, value, function)
        for name in global_names(function.__code__):
            if name in function.__globals__ and not name.startswith("__"):
                value = function.__globals__[name]
                if not (name == itself[0] and value is itself[1]) and not self._share(name, value, function):
                    self._require_not_assigned(name, source)
                    self._enclose(name, value, function)
        self._fix_defaults(function, source.node.args)
        self._import_annotations(function, source.node)
        return source

    def made(self, name: str, body: str) -> Code:
        """Define the function whose body makes the thing, and give the call of it."""
        items = [
            around(f"{key}=", self._written(key, value, self._user)) for key, value in self.arguments.items()
        ]
        definition = f"({', '.join(self.arguments)}):\n{body}"
        maker = self._script.claim(f"make_{name}", definition)
        self._script.add_once(f"def {maker}{definition}")
        return call(maker, items)

    def _enclose(self, name: str, value: Any, function: FunctionType) -> None:
        if isinstance(value, ModuleType) and self._share(name, value, function):
            return
        if isinstance(value, ModuleType) and not is_importable(value):  # such as a target's neighbour
            used = {key: vars(value)[key] for key in _used_names(function) if key in vars(value)}
            vars(self.arguments.setdefault(name, SimpleNamespace())).update(used)
        elif self.arguments.setdefault(name, value) is not value:
            raise Unwritable(f"{function.__qualname__} and another method each have their own {name}")

    def _share(self, name: str, value: Any, function: FunctionType) -> bool:
        """Give a value this name at the top level, if it is free."""
        script = self._script
        if not script.is_free(name) and not script.holds(name, value):
            return False
        if isinstance(value, ModuleType):
            if not is_importable(value):  # each function gets the members that it uses
                return False
            script.module(value, name)
            if name == value.__name__:
                _import_parts(script, name, function)
        elif script.is_free(name):
            script.claim(name, value)
            script.assign(name, self._written(name, value, function.__name__))
        return True

    def _written(self, name: str, value: Any, user: str) -> Code:
        try:
            return self._writer.write(value, name)
        except Unwritable as error:
            raise Unwritable(f"{user} uses {name}: {error}") from None

    def _require_not_assigned(self, name: str, source: Source) -> None:
        if any(isinstance(node, ast.Global) and name in node.names for node in ast.walk(source.node)):
            raise Unwritable(f"a function declares the global {name}, a name that is taken; give it another")

    def _fix_defaults(self, function: FunctionType, arguments: ast.arguments) -> None:
        """A default was computed when the function was defined, as in `lambda u, k=k: k * u`."""
        arguments.defaults = [
            self._default(node, value)
            for node, value in zip(arguments.defaults, function.__defaults__ or (), strict=False)
        ]
        keywords = function.__kwdefaults__ or {}
        arguments.kw_defaults = [
            self._default(node, keywords[each.arg]) if node else None
            for each, node in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
        ]

    def _default(self, typed: ast.expr, value: Any) -> ast.expr:
        try:
            if repr(ast.literal_eval(typed)) == repr(value):
                return typed
        except ValueError:  # it names something
            pass
        return ast.parse(flat(self._writer.write(value, "default")), mode="eval").body

    def _import_annotations(self, function: FunctionType, node: ast.AST) -> None:
        """They are never evaluated, so what they name is only imported, and only if that is simple."""
        hints = [each.annotation for each in ast.walk(node) if isinstance(each, ast.arg) and each.annotation]
        hints += [
            each.returns for each in ast.walk(node) if isinstance(each, ast.FunctionDef) and each.returns
        ]
        self._script.has_annotations |= bool(hints)
        for name in [each.id for hint in hints for each in ast.walk(hint) if isinstance(each, ast.Name)]:
            value = function.__globals__.get(name)
            if not hasattr(builtins, name) and (isinstance(value, ModuleType) or location(value)):
                self._share(name, value, function)


def function_code(writer: Writes, function: FunctionType, hint: str) -> Code:
    """An expression for a function, after whatever statements define it."""
    script, needs, name = writer.script, Needs(writer), function.__code__.co_name
    is_lambda, wrapped = name == "<lambda>", vars(function).get("__wrapped__")
    keeps_name = not is_lambda and (script.is_free(name) or script.holds(name, function))
    keeps_name = keeps_name and function.__closure__ is None and wrapped is None
    if keeps_name:
        script.claim(name, function)
    source = needs.source(function, (name, function))
    if keeps_name and not needs.arguments:
        script.add(source.text())
        return _with_attributes(writer, function, name, name)
    code: Code
    if not is_lambda:
        code = needs.made(name, f"{source.text(INDENT)}\n\n{INDENT}return {name}")
    elif needs.arguments:
        code = needs.made(hint, f"{INDENT}return {source.text()}")
    else:
        code = source.text()
    if wrapped is not None:
        code = around(f"{flat(writer.write(wraps))}({flat(writer.write(wrapped, hint))})(", code, ")")
    if keeps_name:  # others may have been told that it has this name
        script.add(laid_out(around(f"{name} = ", code)))
        code = name
    return _with_attributes(writer, function, code, hint)


def _with_attributes(writer: Writes, function: FunctionType, code: Code, hint: str) -> Code:
    attributes = {key: value for key, value in vars(function).items() if key != "__wrapped__"}
    if not attributes:
        return code
    name = writer.script.claim(hint, function)
    writer.script.assign(name, code)
    for key, value in attributes.items():
        writer.script.add(laid_out(around(f"{name}.{key} = ", writer.write(value, key))))
    return name


def _used_names(function: FunctionType) -> list[str]:
    return list(dict.fromkeys(name for code in nested_codes(function.__code__) for name in code.co_names))


def _import_parts(script: Script, package: str, function: FunctionType) -> None:
    """For `scipy.special.erf`, importing scipy may not be enough."""
    for name in _used_names(function):
        if (part := f"{package}.{name}") in sys.modules:
            script.submodule(part)
            _import_parts(script, part, function)
