"""The files of the page, and a check that the explorer's optional packages are installed."""

from importlib import metadata
from pathlib import Path

_PAGE = Path(__file__).with_name("page")
_UPLOT_PACKAGE = "uplot-python"  # only its copy of uPlot is used


def require_extra(*distributions: str) -> None:
    """Raise ImportError, with the command to install it, if uPlot or one of these packages is missing."""
    for name in (_UPLOT_PACKAGE, *distributions):
        try:
            metadata.distribution(name)
        except metadata.PackageNotFoundError:
            raise ImportError(f'the explorer needs {name}: pip install "hotloop[explore]"') from None


def page_files() -> dict[str, str]:
    """Return the text of every file that a browser may load, by name. uPlot is wrapped as a module."""
    files = {path.name: path.read_text(encoding="utf-8") for path in _PAGE.iterdir() if path.is_file()}
    library = Path(str(metadata.distribution(_UPLOT_PACKAGE).locate_file("uplot/static")))
    files["uplot.js"] = (library / "uPlot.iife.js").read_text(encoding="utf-8") + "\nexport default uPlot;\n"
    files["style.css"] = (library / "uPlot.min.css").read_text(encoding="utf-8") + files["style.css"]
    return files
