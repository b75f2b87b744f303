"""Writing the definition of a user's class that can't be imported.

The class statement is rebuilt from the class object, not copied from its file. A notebook keeps no source for
a class, and the variables that its body used may be gone. Each method is copied as the user typed it, and
every other member is written by value. Members that Python, `dataclasses` or our metaclass generate are left
out, because they will be generated again.
"""

import dataclasses
import inspect
import textwrap
from enum import Enum
from functools import cached_property
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType
from typing import Any, NamedTuple

from hotloop.blocks.core.construction import Constructed

from .functions import Dependencies, ValueWriter
from .layout import INDENT, Code, around, call, flat, laid_out, quoted
from .script import Unwritable

# Python, dataclasses or abc set these.
_AUTOMATIC = frozenset({
    "__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__",
    "__static_attributes__", "__abstractmethods__", "_abc_impl", "__slotnames__", "__orig_bases__",
    "__parameters__", "__match_args__", "__dataclass_fields__", "__dataclass_params__", "__annotate_func__",
    "__annotations_cache__", "__classdictcell__", "__protocol_attrs__",
})  # fmt: skip
_NAMED_TUPLE_MEMBERS = frozenset({"_fields", "_field_defaults", "__new__", "_make", "__slots__"})
_DATACLASS_DEFAULTS = {"init": True, "repr": True, "eq": True, "order": False, "frozen": False}


def class_code(writer: ValueWriter, cls: type) -> Code:
    """Add the statements that define a class to the script, and return its name there.

    If its name is taken, or its methods need values that can't be globals, it is defined in a factory
    function.
    """
    script, name = writer.script, cls.__name__
    given_name = script.claim(name, cls)
    if issubclass(cls, Enum):
        methods = [each for each in vars(cls).values() if isinstance(each, FunctionType | property)]
        if any(getattr(each, "__module__", "") != "enum" for each in methods):
            raise Unwritable(f"{name} is an Enum with methods; move it to a module that can be imported")
        members = writer.write({key: member.value for key, member in cls.__members__.items()})
        definition = call(flat(writer.write(cls.__base__)), [quoted(name), members])
        script.add(laid_out(around(f"{given_name} = ", definition)))
        return given_name
    body = _ClassStatement(writer, cls)
    if given_name == name and not body.needs.arguments:
        script.add(body.text(""))
    else:
        factory = body.needs.call_factory(name, f"{body.text(INDENT)}\n\n{INDENT}return {name}")
        script.add(laid_out(around(f"{given_name} = ", factory)))
    return given_name


class _ClassStatement:
    """The parts of a class statement: decorators, bases, docstring, attributes and methods."""

    def __init__(self, writer: ValueWriter, cls: Any) -> None:
        self._writer, self._cls, self.needs = writer, cls, Dependencies(writer)
        self._is_named_tuple = cls.__bases__ == (tuple,) and "_fields" in vars(cls)
        self._heading = [*self._decorators(), f"class {cls.__name__}{self._bases()}:"]
        fields = self._fields()
        self._attributes = list(fields.values())
        self._methods: list[tuple[str, Any]] = []  # each method's decorator, or "", and its Source
        for name, member in vars(cls).items():
            if name not in fields and not self._is_automatic(name, member):
                self._add(name, member)

    def text(self, indent: str) -> str:
        """Return the class statement at this indentation."""
        inner = indent + INDENT
        parts = []
        if docstring := self._docstring():
            parts.append(textwrap.indent(docstring, inner))
        if self._attributes:
            parts.append("\n".join(laid_out(each, inner) for each in self._attributes))
        for decorator, source in self._methods:
            parts.append(f"{inner}@{decorator}\n{source.text(inner)}" if decorator else source.text(inner))
        heading = "\n".join(indent + line for line in self._heading)
        return heading + "\n" + ("\n\n".join(parts) or f"{inner}pass")

    def _name_of(self, value: Any) -> str:
        return flat(self._writer.write(value))

    def _bases(self) -> str:
        """Return the bases and any metaclass in parentheses, or an empty string if there are none."""
        cls = self._cls
        bases = (
            [NamedTuple] if self._is_named_tuple else [each for each in cls.__bases__ if each is not object]
        )
        items = [self._name_of(base) for base in bases]
        if not any(type(base) is type(cls) for base in cls.__bases__):
            items.append(f"metaclass={self._name_of(type(cls))}")
        return f"({', '.join(items)})" if items else ""

    def _decorators(self) -> list[str]:
        """Return the `@dataclass` line if the class is a dataclass. No other decorator is written."""
        options = vars(self._cls).get("__dataclass_params__")
        if options is None:
            return []
        changed = [
            f"{key}={not usual}"
            for key, usual in _DATACLASS_DEFAULTS.items()
            if getattr(options, key) != usual
        ]
        if "__slots__" in vars(self._cls):
            changed.append("slots=True")
        name = self._name_of(dataclasses.dataclass)
        return [f"@{name}({', '.join(changed)})" if changed else f"@{name}"]

    def _docstring(self) -> str | None:
        """Return the class's docstring as a literal, or None if the user wrote none."""
        text = vars(self._cls).get("__doc__")
        if not isinstance(text, str) or text.startswith(f"{self._cls.__name__}("):  # a generated one
            return None
        text = inspect.cleandoc(text)
        if "\\" in text or '"' in text or not text.replace("\n", "").isprintable():
            return quoted(text)
        return f'"""{text}\n"""' if "\n" in text else f'"""{text}"""'

    def _fields(self) -> dict[str, Code]:
        """Return the line that declares each field of a dataclass or a named tuple, by name."""
        cls, lines = self._cls, dict[str, Code]()
        hints = inspect.get_annotations(cls)
        defaults: dict[str, Code | None] = {}
        if self._is_named_tuple:
            given = {name: self._writer.write(value, name) for name, value in cls._field_defaults.items()}
            defaults = {name: given.get(name) for name in cls._fields}
        elif "__dataclass_fields__" in vars(cls):
            defaults = {
                each.name: self._default(each) for each in dataclasses.fields(cls) if each.name in hints
            }
        for name, default in defaults.items():
            hint = hints.get(name)
            line = f"{name}: {hint.__name__ if hint in (bool, int, float, str) else 'object'}"
            lines[name] = line if default is None else around(f"{line} = ", default)
        return lines

    def _default(self, field: dataclasses.Field[Any]) -> Code | None:
        """Return the expression after the = of a dataclass field, or None if it needs none."""
        options: dict[str, Any] = {"default": field.default, "default_factory": field.default_factory}
        options = {key: value for key, value in options.items() if value is not dataclasses.MISSING}
        if not field.init:
            options["init"] = False
        if field.kw_only is True:
            options["kw_only"] = True
        if list(options) == ["default"]:
            return self._writer.write(field.default, field.name)
        items = [around(f"{key}=", self._writer.write(value, field.name)) for key, value in options.items()]
        return call(self._name_of(dataclasses.field), items) if items else None

    def _is_automatic(self, name: str, member: Any) -> bool:
        """Return True if a member is generated when the class is defined, so that the script can omit it."""
        cls = self._cls
        if name in _AUTOMATIC or isinstance(member, GetSetDescriptorType | MemberDescriptorType):
            return True
        if self._is_named_tuple and name in _NAMED_TUPLE_MEMBERS:
            return True
        if "__dataclass_params__" in vars(cls) and name in ("__slots__", "__hash__"):
            return True
        if isinstance(cls, Constructed) and name == "role" and member is None:
            return True
        if isinstance(member, FunctionType):
            original = inspect.unwrap(member)
            generated = "__create_fn__" in original.__code__.co_qualname
            return generated or original.__globals__.get("__name__") in ("collections", "dataclasses")
        return False

    def _add(self, name: str, member: Any) -> None:
        """Add a member to the class statement: as a method if it was defined there, or else by value."""
        functions: list[tuple[str, Any]] = [("", member)]
        if isinstance(self._cls, Constructed) and name in ("__repr__", "__str__"):
            functions = [("", member.__wrapped__)]  # the metaclass will wrap it again
        elif type(member) in (staticmethod, classmethod):
            functions = [(type(member).__name__, member.__func__)]
        elif type(member) is cached_property:
            functions = [(self._name_of(cached_property), member.func)]
        elif type(member) is property:
            parts = {"property": member.fget, f"{name}.setter": member.fset, f"{name}.deleter": member.fdel}
            functions = [(decorator, each) for decorator, each in parts.items() if each is not None]
        if all(self._is_defined_in_body(name, function) for _, function in functions):
            itself = (self._cls.__name__, self._cls)
            self._methods += [(decorator, self.needs.source(each, itself)) for decorator, each in functions]
        else:
            self._attributes.append(around(f"{name} = ", self._writer.write(member, name)))

    def _is_defined_in_body(self, name: str, function: Any) -> bool:
        """Return True if `function` has no `__wrapped__`, and comes from a `def name` in the class's body."""
        if not isinstance(function, FunctionType) or "__wrapped__" in vars(function):
            return False
        owner, _, own_name = function.__code__.co_qualname.rpartition(".")
        mangled = f"_{self._cls.__name__.lstrip('_')}{own_name}"
        return owner.rpartition(".")[2] == self._cls.__name__ and name in (own_name, mangled)
