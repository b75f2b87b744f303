"""The site: `pip install ".[docs]"`, then `sphinx-build -W docs build/site`."""

import inspect
import re
from pathlib import Path

from pygments.lexers.special import TextLexer

from hotloop import blocks, diagrams

project, release = "hotloop", diagrams.__version__
copyright = "2026, the hotloop contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "hotloop.diagrams.sphinx"]
html_theme, html_title = "furo", f"hotloop {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
myst_heading_anchors = 3
default_role = "code"  # docstrings quote code as Markdown does
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"

README = Path(__file__).parents[1] / "README.md"
PUBLIC = {name: module for module in (blocks, diagrams) for name in module.__all__}
BASES = (blocks.Block, blocks.TunerBlock, blocks.Modification)


def members(cls):
    """What our code documents of a class, less what a public base class explains."""
    explained = {name for base in BASES if issubclass(cls, base) and cls is not base for name in dir(base)}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hotloop.")]
    found = [name for base in ours for name, value in vars(base).items() if is_documented(value)]
    return [name for name in dict.fromkeys(found) if name[0] != "_" and name not in explained]


def is_documented(value):
    return (inspect.isroutine(value) or isinstance(value, property)) and bool(value.__doc__)


def directive(name):
    path, value = f"{PUBLIC[name].__name__}.{name}", getattr(PUBLIC[name], name)
    if not isinstance(value, type):
        return f".. autofunction:: {path}\n"
    own = ", ".join(members(value))
    return f".. autoclass:: {path}\n" + (f"   :members: {own}\n   :inherited-members:\n" if own else "")


def write_out_lists(app, docname, source):
    """A comment `<!-- api: NAME NAME … -->` stands for those names' docstrings."""

    def written(match):
        return "```{eval-rst}\n" + "\n".join(map(directive, match[1].split())) + "```"

    source[0] = re.sub(r"(?m)^<!-- api: (.*) -->$", written, source[0])


def include_readme(app, docname, source):
    """With its links made relative to this folder, which MyST's include does only for pages."""
    if docname == "index":
        app.env.note_dependency(str(README))
        text = re.sub(r"\]\((?!https?:)", "](../", README.read_text(encoding="utf-8"))
        source[0] = source[0].replace("<!-- README -->", text.replace("](../docs/", "]("))


def keep_equations_as_typed(app, what, name, obj, options, lines):
    """An indented paragraph of a docstring is an equation or an example, not a quotation."""
    for index in reversed(range(2, len(lines))):
        if lines[index].startswith("    ") and not lines[index - 1] and not lines[index - 2].startswith(" "):
            lines[index:index] = [".. code-block:: text", ""]


def hide_private_constructors(app, what, name, obj, options, signature, returns):
    """Only a study makes its outcome."""
    return ("", None) if what == "class" and "_conditions" in (signature or "") else None


def setup(app):
    app.connect("autodoc-process-signature", hide_private_constructors)
    app.add_lexer("output", TextLexer)
    app.connect("source-read", include_readme)
    app.connect("source-read", write_out_lists)
    app.connect("autodoc-process-docstring", keep_equations_as_typed, priority=400)  # before napoleon
