"""The modules that released pickles name, and where their contents are now."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

_MOVED = {
    "blocks.base": "blocks.core.base",
    "blocks.certificates": "blocks.numerics.certificates",
    "blocks.construction": "blocks.core.construction",
    "blocks.core.stock.placement": "blocks.core.stock.findings",
    "blocks.equations": "blocks.core.equations",
    "blocks.features": "blocks.numerics.features",
    "blocks.linear": "blocks.numerics.linear",
    "blocks.modifications": "blocks.modifications.base",
    "blocks.ports": "blocks.core.ports",
    "blocks.robust": "blocks.modifications.robust",
    "blocks.stock": "blocks.core.stock",
    "blocks.symbolic": "blocks.core.symbolic",
    "diagrams.compiler.refusals": "diagrams.compiler",
    "diagrams.compiler.tracing": "diagrams.compiler",
    "diagrams.design": "diagrams.design.references",
    "diagrams.diagnosis": "diagrams.results.diagnosis",
    "diagrams.diagram": "diagrams.wiring.diagram",
    "diagrams.drawing.draw": "diagrams.drawing",
    "diagrams.drawing.page": "diagrams.drawing",
    "diagrams.ensemble": "diagrams.results.ensemble",
    "diagrams.files.results": "diagrams.studies.loading",
    "diagrams.measures": "diagrams.results.measures",
    "diagrams.mrac": "diagrams.design.mrac",
    "diagrams.network": "diagrams.network.network",
    "diagrams.plots": "diagrams.results.plots",
    "diagrams.result": "diagrams.results.result",
    "diagrams.studies.comparison": "diagrams.studies.compare",
    "diagrams.studies.diagnose": "diagrams.diagnosis.diagnose",
    "diagrams.studies.margins_result": "diagrams.studies.margins",
    "diagrams.studies.sweep_result": "diagrams.studies.sweep",
    "diagrams.wires": "diagrams.network.wires",
    "diagrams.wiring.bridge": "diagrams.network.bridge",
    "diagrams.wiring.kinds": "diagrams.network.kinds",
    "diagrams.wiring.network": "diagrams.network.network",
    "diagrams.wiring.shapes": "diagrams.network.shapes",
    "diagrams.wiring.structure": "diagrams.network.structure",
    "diagrams.wiring.wires": "diagrams.network.wires",
}


def answer_to_old_names(package: str) -> None:
    """Let pickle find what has moved within a package. Call it once the package is imported."""
    for old, new in _MOVED.items():
        if (name := f"hotloop.{old}").startswith(f"{package}."):
            module = sys.modules.setdefault(name, ModuleType(name))  # some are folders now
            vars(module)["__getattr__"] = partial(_member, f"hotloop.{new}")


def _member(module: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)
