"""Write a graph for Graphviz or Mermaid, which do their own layout.

Every wire of an unsupervised loop is drawn. A supervised loop has too many wires for that, so its secondary
wires become tags. An invisible edge puts its tuner between the filter and the supervisor.
"""

from collections.abc import Callable, Iterator

from hotloop.blocks import Kind

from ..graph import DiagramGraph, Frame, Node, is_supervised
from ..layout import arrange, with_connectors
from ..scene import Theme
from ..text import plain

_DOT_SHAPES = {"circle": ", shape=circle", "subsystem": ", peripheries=2"}
_MERMAID_SHAPES = {"circle": "(({}))", "subsystem": "[[{}]]"}


def dot(graph: DiagramGraph, theme: Theme) -> str:
    """Return the diagram in Graphviz's DOT language."""

    def quoted(*lines: str) -> str:
        escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
        return '"' + "\\n".join(line.translate(escapes) for line in lines) + '"'

    ink = f'color="#{theme.ink}", fontcolor="#{theme.ink}"'
    warning = f'color="#{theme.warning}", fontcolor="#{theme.warning}"'
    lines = [
        f'graph [rankdir=LR, bgcolor="#{theme.paper}"]',
        f'node [shape=box, style=filled, fillcolor="#{theme.fill}", {ink}]',
        f"edge [{ink}]",
    ]

    def block(index: int, node: Node) -> str:
        style = _DOT_SHAPES.get(node.form, "")
        if node.highlighted:
            style += f', fillcolor="#{theme.highlight}"'
        return f"b{index} [label={quoted(*_caption(node))}{style}]"

    def opening(index: int, frame: Frame) -> str:
        paper = theme.frame_highlight if frame.highlighted else theme.paper
        style = (
            f'style=dashed, labeljust=l, color="#{theme.frame}", fontcolor="#{theme.ink}", bgcolor="#{paper}"'
        )
        return f"subgraph cluster{index} {{ graph [label={quoted(frame.title)}, {style}]"

    nodes = _with_tags(graph).nodes
    lines += _nested(graph, block, opening, "}")
    lines += [f"b{source} -> b{tuner} [style=invis]" for source, tuner in _reading_order(nodes)]
    lines += [f"b{source} -> b{target} [label={quoted(label)}]" for source, target, label in _edges(nodes)]
    for index, (target, symbol) in enumerate(_tags(nodes)):
        lines.append(f"tag{index} [label={quoted(symbol)}, shape=cds, style=solid]")
        lines.append(f"tag{index} -> b{target}")
    for index, (target, name) in enumerate(_open_inputs(nodes)):
        lines.append(f'open{index} [label="", shape=circle, width=0.1, style=solid, {warning}]')
        lines.append(f"open{index} -> b{target} [label={quoted(name)}, style=dashed, {warning}]")
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def mermaid(graph: DiagramGraph, theme: Theme) -> str:
    """Return the diagram as a Mermaid flowchart."""

    def quoted(*lines: str) -> str:
        # Labels are read as HTML and as Markdown, so all ASCII punctuation goes in as entities.
        coded = (c if c.isalnum() or c == " " or not c.isascii() else f"#{ord(c)};" for c in "\n".join(lines))
        return '"' + ("".join(coded).replace("#10;", "<br>") or " ") + '"'

    def block(index: int, node: Node) -> str:
        shape = _MERMAID_SHAPES.get(node.form, "[{}]").format(quoted(*_caption(node)))
        return f"b{index}{shape}:::highlighted" if node.highlighted else f"b{index}{shape}"

    nodes = _with_tags(graph).nodes
    lines = _nested(
        graph, block, lambda index, frame: f"subgraph frame{index} [{quoted(frame.title)}]", "end"
    )
    for index, frame in enumerate(graph.frames):
        paper = theme.frame_highlight if frame.highlighted else theme.paper
        lines.append(
            f"style frame{index} fill:#{paper},stroke:#{theme.frame},color:#{theme.ink},stroke-dasharray:4"
        )
    lines += [f"b{source} ~~~ b{tuner}" for source, tuner in _reading_order(nodes)]
    for source, target, label in _edges(nodes):
        arrow = f"-->|{quoted(label)}|" if label else "-->"
        lines.append(f"b{source} {arrow} b{target}")
    for index, (target, symbol) in enumerate(_tags(nodes)):
        lines.append(f"tag{index}>{quoted(symbol)}] --> b{target}")
    for index, (target, name) in enumerate(_open_inputs(nodes)):
        lines.append(f'open{index}(("?")):::open -.->|{quoted(name)}| b{target}')
    lines += [
        f"classDef default fill:#{theme.fill},stroke:#{theme.ink},color:#{theme.ink}",
        f"classDef highlighted fill:#{theme.highlight}",
        f"classDef open stroke:#{theme.warning},color:#{theme.warning}",
    ]
    return "flowchart LR\n" + "".join(f"  {line}\n" for line in lines)


def _nested(
    graph: DiagramGraph, block: Callable[[int, Node], str], opening: Callable[[int, Frame], str], closing: str
) -> list[str]:
    """Return a line for each block, between the lines that open and close its frames.

    `block` and `opening` write the line of a block and the first line of a frame, and `closing` is a frame's
    last line.

    The blocks of a frame must have consecutive indices, as they do in the graph of a `Reading`.
    """
    lines: list[str] = []
    for index, node in enumerate(graph.nodes):
        around = [(at, frame) for at, frame in enumerate(graph.frames) if index in frame.members]
        lines += [
            "  " * frame.level + opening(at, frame) for at, frame in around if frame.members[0] == index
        ]
        lines.append("  " * len(around) + block(index, node))
        lines += ["  " * frame.level + closing for _, frame in reversed(around) if frame.members[-1] == index]
    return lines


def _caption(node: Node) -> list[str]:
    """Return the lines of plain text in a block: its title, its rate and its equations."""
    return [line for line in (node.title, node.rate, *map(plain, node.maths)) if line]


def _edges(nodes: list[Node]) -> Iterator[tuple[int, int, str]]:
    """Yield the source block, the target block and the label of each wire."""
    for source, node in enumerate(nodes):
        for output in node.outputs:
            for target, position in output.targets:
                signal = plain(output.label) if output.label else ""
                entry = _input_text(nodes[target], position)
                parts = [signal, f"({entry})" if entry else ""]
                yield source, target, " ".join(filter(None, parts))


def _input_text(node: Node, position: int) -> str:
    """Return the name or sign that shows which input a wire enters, or "" if it needs none."""
    port = node.inputs[position]
    if node.form == "bar" and len(node.inputs) > 1:
        return port.name  # a flowchart doesn't keep a bar's inputs in order
    if port.sign:
        return port.sign.replace("-", "−")
    return plain(port.label) if port.label else ""


def _with_tags(graph: DiagramGraph) -> DiagramGraph:
    """Return a copy of the graph in which tags replace the secondary wires of its supervised loops.

    A tag is a small label at a wire's destination that shows its signal's symbol, like Simulink's From block.
    If no loop is supervised, return `graph` itself.
    """
    supervised = [loop for loop in graph.loops if any(graph.nodes[i].supervises for i in loop)]
    if not supervised:
        return graph
    cells = arrange(graph, {}, "folded").cells
    return with_connectors(graph._replace(loops=supervised), cells, for_flowchart=True)


def _tags(nodes: list[Node]) -> list[tuple[int, str]]:
    """Return the block's index and the signal's symbol for each input that has a tag in place of a wire."""
    return [(i, plain(port.tag)) for i, node in enumerate(nodes) for port in node.inputs if port.tag]


def _reading_order(nodes: list[Node]) -> Iterator[tuple[int, int]]:
    """Yield the indices of the filter and the tuner of each supervised loop.

    The filter should be drawn before the tuner. No wire joins the two, so the caller adds an invisible edge.
    """
    for node in (node for node in nodes if node.supervises):
        tuners = [i for i in node.feeders if is_supervised(nodes, nodes[i])]
        for port in node.inputs:
            if port.kind is Kind.PREDICTION_ERROR and port.source is not None:
                yield from ((port.source, tuner) for tuner in tuners)


def _open_inputs(nodes: list[Node]) -> list[tuple[int, str]]:
    """Return the block and the name of each unwired input."""
    return [(i, port.name) for i, node in enumerate(nodes) for port in node.inputs if port.source is None]
