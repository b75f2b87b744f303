"""Writing the definition of a user's function that can't be imported.

The script gets the function's source, and the present value of every outside variable that the function uses.
A global becomes a global of the script, under the same name. That can't work for a closure's variable, or for
a global whose name the script already uses for something else. Those become the arguments of a factory,
`make_NAME`, which defines the function and returns it. Either way, the function's body is never edited.
"""

import ast
import builtins
import sys
from functools import wraps
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Protocol

from ..support.users_code import closure_of, global_names, names_in
from .layout import INDENT, Code, around, call, flat, laid_out
from .script import Script, Unwritable, is_importable, location
from .sources import Source, source_of


class ValueWriter(Protocol):
    """The part of `values.Writer` that is needed here.

    That module imports this one, so it can't be imported.
    """

    script: Script

    def write(self, value: Any, hint: str = "value") -> Code: ...


class Dependencies:
    """The outside variables that one function uses, or that all the methods of one class use.

    `arguments` holds those that must be passed to a factory. The others are added to the script as globals.
    """

    def __init__(self, writer: ValueWriter) -> None:
        self._writer, self._script = writer, writer.script
        self.arguments: dict[str, Any] = {}
        self._user = ""  # the name of the function that was added last, for error messages

    def source(self, function: FunctionType, itself: tuple[str, Any]) -> Source:
        """Return a function's source, and add its outside variables to the script's globals or `arguments`.

        `itself` is the name and the value of the function or class that is being defined. A reference to that
        is skipped. In the source, the expressions of defaults are replaced by their values.
        """
        source, self._user = source_of(function), function.__name__
        for name, value in closure_of(function).items():
            if name != "__class__" and not (name == itself[0] and value is itself[1]):
                self._pass_to_factory(name, value, function)
        for name in global_names(function.__code__):
            if name not in function.__globals__ or name.startswith("__"):
                continue
            value = function.__globals__[name]
            if name == itself[0] and value is itself[1]:
                continue
            if not self._try_as_global(name, value, function):
                self._require_not_assigned(name, source)
                self._pass_to_factory(name, value, function)
        self._fix_defaults(function, source.node.args)
        self._import_annotations(function, source.node)
        return source

    def call_factory(self, name: str, body: str) -> Code:
        """Add a factory function with this body to the script, and return the expression that calls it."""
        items = [
            around(f"{key}=", self._written(key, value, self._user)) for key, value in self.arguments.items()
        ]
        definition = f"({', '.join(self.arguments)}):\n{body}"
        factory = self._script.claim(f"make_{name}", definition)
        self._script.add_once(f"def {factory}{definition}")
        return call(factory, items)

    def _pass_to_factory(self, name: str, value: Any, function: FunctionType) -> None:
        """Add a variable to `arguments`, to be passed to the factory that defines `function`.

        A module is imported instead, if possible. One that can't be imported is replaced by a namespace that
        holds the members that the function uses.
        """
        if isinstance(value, ModuleType) and self._try_as_global(name, value, function):
            return
        if isinstance(value, ModuleType) and not is_importable(value):  # such as a target's neighbour
            used = {key: vars(value)[key] for key in names_in(function.__code__) if key in vars(value)}
            vars(self.arguments.setdefault(name, SimpleNamespace())).update(used)
        elif self.arguments.setdefault(name, value) is not value:
            raise Unwritable(f"{function.__qualname__} and another method each have their own {name}")

    def _try_as_global(self, name: str, value: Any, function: FunctionType) -> bool:
        """Make a value a global of the script under this name. Return False if that isn't possible."""
        script = self._script
        if not script.is_free(name) and not script.holds(name, value):
            return False
        if isinstance(value, ModuleType):
            if not is_importable(value):  # `_pass_to_factory` stands in for such a module
                return False
            script.module(value, name)
            if name == value.__name__:
                _import_submodules(script, name, function)
        elif script.is_free(name):
            script.claim(name, value)
            script.assign(name, self._written(name, value, function.__name__))
        return True

    def _written(self, name: str, value: Any, user: str) -> Code:
        """Return the expression for a variable's value. `user` is the function's name, for an error."""
        try:
            return self._writer.write(value, name)
        except Unwritable as error:
            raise Unwritable(f"{user} uses {name}: {error}") from None

    def _require_not_assigned(self, name: str, source: Source) -> None:
        """Raise if the function declares this name `global`, which would bypass the factory's argument."""
        if any(isinstance(node, ast.Global) and name in node.names for node in ast.walk(source.node)):
            raise Unwritable(f"a function declares the global {name}, a name that is taken; give it another")

    def _fix_defaults(self, function: FunctionType, arguments: ast.arguments) -> None:
        """Replace the expressions of a function's defaults by their values.

        A default was computed when the function was defined, as in `lambda u, k=k: k * u`.
        """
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
        """Return the syntax tree for a default: `typed` if that is a literal of `value`, else a new one."""
        try:
            if repr(ast.literal_eval(typed)) == repr(value):
                return typed
        except ValueError:  # it isn't a literal
            pass
        return ast.parse(flat(self._writer.write(value, "default")), mode="eval").body

    def _import_annotations(self, function: FunctionType, node: ast.AST) -> None:
        """Import the modules and classes used in a function's annotations, unless their names are taken.

        If there are annotations, this sets the script's `has_annotations`. The script then postpones them, so
        it still runs if a name is left undefined.
        """
        hints = [each.annotation for each in ast.walk(node) if isinstance(each, ast.arg) and each.annotation]
        hints += [
            each.returns for each in ast.walk(node) if isinstance(each, ast.FunctionDef) and each.returns
        ]
        self._script.has_annotations |= bool(hints)
        for name in [each.id for hint in hints for each in ast.walk(hint) if isinstance(each, ast.Name)]:
            value = function.__globals__.get(name)
            if not hasattr(builtins, name) and (isinstance(value, ModuleType) or location(value)):
                self._try_as_global(name, value, function)


def function_code(writer: ValueWriter, function: FunctionType, hint: str) -> Code:
    """Add the statements that define a function to the script, and return an expression for it.

    If the function needs a variable or a factory, `hint` suggests a name for it.
    """
    script, needs, name = writer.script, Dependencies(writer), function.__code__.co_name
    is_lambda = name == "<lambda>"
    wrapped = vars(function).get("__wrapped__")
    is_plain_def = not is_lambda and function.__closure__ is None and wrapped is None
    keeps_name = is_plain_def and (script.is_free(name) or script.holds(name, function))
    if keeps_name:
        script.claim(name, function)
    source = needs.source(function, (name, function))
    if keeps_name and not needs.arguments:
        script.add(source.text())
        return _with_attributes(writer, function, name, name)
    code: Code
    if not is_lambda:
        code = needs.call_factory(name, f"{source.text(INDENT)}\n\n{INDENT}return {name}")
    elif needs.arguments:
        code = needs.call_factory(hint, f"{INDENT}return {source.text()}")
    else:
        code = source.text()
    if wrapped is not None:
        code = around(f"{flat(writer.write(wraps))}({flat(writer.write(wrapped, hint))})(", code, ")")
    if keeps_name:  # the name is claimed, so other functions may already refer to it
        script.add(laid_out(around(f"{name} = ", code)))
        code = name
    return _with_attributes(writer, function, code, hint)


def _with_attributes(writer: ValueWriter, function: FunctionType, code: Code, hint: str) -> Code:
    """Add statements that set a function's own attributes, if it has any. Return the expression for it."""
    attributes = {key: value for key, value in vars(function).items() if key != "__wrapped__"}
    if not attributes:
        return code
    name = writer.script.claim(hint, function)
    writer.script.assign(name, code)
    for key, value in attributes.items():
        writer.script.add(laid_out(around(f"{name}.{key} = ", writer.write(value, key))))
    return name


def _import_submodules(script: Script, package: str, function: FunctionType) -> None:
    """Import the submodules that a function uses.

    For `scipy.special.erf`, `import scipy` may not be enough.
    """
    for name in names_in(function.__code__):
        part = f"{package}.{name}"
        if part in sys.modules:
            script.submodule(part)
            _import_submodules(script, part, function)
