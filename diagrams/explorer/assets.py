"""The files of the page, and the packages of the extra that it needs."""

from importlib import metadata
from pathlib import Path

_PAGE = Path(__file__).with_name("page")
_PLOTS = "uplot-python"  # only its copy of uPlot is used


def require_extra(*distributions: str) -> None:
    """Name the extra, if the plots or any of these are missing."""
    for name in (_PLOTS, *distributions):
        try:
            metadata.distribution(name)
        except metadata.PackageNotFoundError:
            raise ImportError(f'the explorer needs {name}: pip install "hotloop[explore]"') from None


def page_files() -> dict[str, str]:
    """All that a browser may load, by name. The plotting library is among them as a module."""
    files = {path.name: path.read_text(encoding="utf-8") for path in _PAGE.iterdir() if path.is_file()}
    library = Path(str(metadata.distribution(_PLOTS).locate_file("uplot/static")))
    files["uplot.js"] = (library / "uPlot.iife.js").read_text(encoding="utf-8") + "\nexport default uPlot;\n"
    files["style.css"] = (library / "uPlot.min.css").read_text(encoding="utf-8") + files["style.css"]
    return files
