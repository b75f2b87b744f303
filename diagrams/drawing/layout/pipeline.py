"""From a graph to a scene: in the first plan that fits a page, with connectors where they save crossings."""

import copy
from collections.abc import Mapping
from dataclasses import replace

from ..graph import Graph
from ..scene import Scene
from ..text import SIZE
from .arrangement import Layout, Plan, arrange
from .compose import compose
from .connectors import with_connectors
from .routing import Routing, route

PAGE_WIDTH = 17 / 2.54 * 72 * SIZE / 8  # what is 17 cm wide once its type is 8 points
_USUAL_NAME, _USUAL_CAPTION = "controller", "gain"
_MOST_ON_A_PAGE = 60  # blocks; more fit in no plan, so none is tried


def laid_out(graph: Graph, pins: Mapping[int, tuple[int, int]], on_a_page: bool = True) -> Scene:
    """Only an adaptive loop changes its plan, and not if the user has pinned a block."""
    if pins or not on_a_page or not graph.loops or len(graph.nodes) > _MOST_ON_A_PAGE:
        layout = arrange(graph, pins, "wide")
        draft = None
    else:
        layout, draft = _fitting_a_page(graph)
    tagged = with_connectors(graph, layout.cells)
    routing = draft if draft and not draft.crossings else route(tagged, layout.cells)
    if tagged != graph and not layout.folded:
        routing = min(route(graph, layout.cells), routing, key=lambda each: each.crossings)
    return compose(routing, layout.tight)


def _fitting_a_page(graph: Graph) -> tuple[Layout, Routing]:
    """The first layout that does, or else the narrowest, with a draft of its wires."""
    tried: list[tuple[float, Layout, Routing]] = []
    plans: list[Plan] = ["wide", "narrow", "folded"]
    for plan in plans:
        layout = arrange(graph, {}, plan)
        if all(layout.cells != earlier.cells for _, earlier, _ in tried):
            draft = route(with_connectors(graph, layout.cells), layout.cells, draft=True)
            tried.append((_width(draft, layout), layout, draft))
            if tried[-1][0] <= PAGE_WIDTH:
                break
    return min(tried, key=lambda each: each[0])[1:]


def _width(routing: Routing, layout: Layout) -> float:
    """As if every name were of the usual length, so that renaming a block moves nothing."""
    lattice = copy.copy(routing.lattice)
    lattice.nodes = [
        replace(node, title=_USUAL_CAPTION if node.form in ("bar", "triangle") else _USUAL_NAME)
        for node in lattice.nodes
    ]
    lattice.frames = [frame._replace(title=_USUAL_NAME) for frame in lattice.frames]
    return compose(routing._replace(lattice=lattice), layout.tight).width
