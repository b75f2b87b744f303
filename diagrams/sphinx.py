"""A Sphinx extension: add "hotloop.diagrams.sphinx" to `extensions`, then write `.. hotloop:: TARGET`."""

import hashlib
import os
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from .drawing import Picture, Style, named_texts
from .support.writing import write_bytes
from .targets import open_target

__all__ = ["setup"]


def _pairs(text: str | None) -> dict[str, str]:
    """Parse an option that has one NAME = TEXT on each line."""
    return named_texts((text or "").splitlines())


class _Directive(SphinxDirective):
    """The `hotloop` directive. It draws its target as SVG and as PDF, and inserts an image or a figure."""

    required_arguments = 1
    final_argument_whitespace = True
    option_spec = {
        "equations": directives.flag,
        "sizes": directives.flag,
        "highlight": lambda names: [name.strip() for name in names.split(",")],
        "theme": directives.unchanged_required,
        "depth": directives.nonnegative_int,
        "adaptation-arrow": directives.flag,
        "labels": _pairs,
        "symbols": _pairs,
        "alt": directives.unchanged,
        "caption": directives.unchanged_required,
        "width": directives.length_or_percentage_or_unitless,
        "name": directives.unchanged,
    }

    def run(self) -> list[nodes.Node]:
        options, target = self.options, self.arguments[0]
        folder = Path(self.env.doc2path(self.env.docname)).parent
        style = Style(
            equations="equations" in options,
            sizes="sizes" in options,
            adaptation_arrow="adaptation-arrow" in options,
            highlight=options.get("highlight", ()),
            theme=options.get("theme", "light"),
            depth=options.get("depth"),
            labels=options.get("labels"),
            symbols=options.get("symbols"),
        )
        try:
            with open_target(target, folder, modules=True) as (diagram, sources, _):
                picture = Picture(diagram, **style)
                files = {suffix: picture.render(suffix) for suffix in (".svg", ".pdf")}
        except (Exception, SystemExit) as error:
            self.env.note_reread()  # the error may be in a file that isn't a known dependency
            raise self.error(f"can't draw {target}: {error}") from error
        for source in sources:
            self.env.note_dependency(str(source.resolve()))
        stem = Path(
            self.env.doctreedir, "hotloop", "diagram-" + hashlib.sha256(files[".svg"]).hexdigest()[:16]
        )
        stem.parent.mkdir(parents=True, exist_ok=True)
        for suffix, content in files.items():
            write_bytes(stem.with_suffix(suffix), content)
        # The suffix .* lets each builder pick the format that it prefers.
        uri = f"/{Path(os.path.relpath(stem, self.env.srcdir)).as_posix()}.*"
        size = {"width": options["width"]} if "width" in options else {}
        node: nodes.Element = nodes.image(uri=uri, alt=options.get("alt", "Block diagram"), **size)
        if "caption" in options:
            text, _ = self.state.inline_text(options["caption"], self.lineno)
            node = nodes.figure("", node, nodes.caption(options["caption"], "", *text))
        self.add_name(node)
        return [node]


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the directive. Sphinx calls this when it loads the extension."""
    app.add_directive("hotloop", _Directive)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
