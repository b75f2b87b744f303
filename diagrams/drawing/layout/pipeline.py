"""Run the steps of the layout, and choose a plan that fits a page.

The plans are tried from the widest to the narrowest. Each is measured on a quick draft of its wires, and only
the chosen plan is routed with care.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace

from ..graph import DiagramGraph
from ..scene import Scene
from ..text import SIZE
from .arrangement import Layout, Plan, arrange
from .compose import compose
from .connectors import with_connectors
from .routing import Routing, route

PAGE_WIDTH = 17 / 2.54 * 72 * SIZE / 8  # in points; 17 cm once the type is scaled down to 8 points
_USUAL_NAME, _USUAL_CAPTION = "controller", "gain"
_MOST_ON_A_PAGE = 60  # no plan fits more blocks than this on a page, so the wide plan is used


def lay_out(graph: DiagramGraph, pins: Mapping[int, tuple[int, int]], on_a_page: bool = True) -> Scene:
    """Return the scene of a graph.

    Args:
        graph: What to draw.
        pins: The (column, row) of each block that the user has positioned, by its index.
        on_a_page: Try narrower plans if the picture is too wide for a page. This applies only if the graph
            has an adaptive loop, and no block is pinned.
    """
    if pins or not on_a_page or not graph.loops or len(graph.nodes) > _MOST_ON_A_PAGE:
        layout = arrange(graph, pins, "wide")
        draft = None
    else:
        layout, draft = _fit_to_page(graph)
    tagged = with_connectors(graph, layout.cells)
    routing = draft if draft and not draft.crossings else route(tagged, layout.cells)
    if tagged != graph and not layout.folded:
        # Wires are easier to follow than tags, so keep the tags only if they save a crossing.
        routing = min(route(graph, layout.cells), routing, key=lambda each: each.crossings)
    return compose(routing, layout.tight)


def _fit_to_page(graph: DiagramGraph) -> tuple[Layout, Routing]:
    """Return the first layout that fits a page, or else the narrowest, with a draft of its wires."""
    tried: list[tuple[float, Layout, Routing]] = []
    plans: list[Plan] = ["wide", "narrow", "folded"]
    for plan in plans:
        layout = arrange(graph, {}, plan)
        if any(layout.cells == earlier.cells for _, earlier, _ in tried):
            continue
        draft = route(with_connectors(graph, layout.cells), layout.cells, draft=True)
        width = _nominal_width(draft, layout)
        if width <= PAGE_WIDTH:
            return layout, draft
        tried.append((width, layout, draft))
    _, layout, draft = min(tried, key=lambda each: each[0])
    return layout, draft


def _nominal_width(routing: Routing, layout: Layout) -> float:
    """Return the picture's width if every title were `_USUAL_NAME`, or `_USUAL_CAPTION` on a bar or triangle.

    The real titles are ignored so that renaming a block can't change the plan.
    """
    lattice = copy.copy(routing.lattice)
    lattice.nodes = [
        replace(node, title=_USUAL_CAPTION if node.form in ("bar", "triangle") else _USUAL_NAME)
        for node in lattice.nodes
    ]
    lattice.frames = [frame._replace(title=_USUAL_NAME) for frame in lattice.frames]
    return compose(routing._replace(lattice=lattice), layout.tight).width
