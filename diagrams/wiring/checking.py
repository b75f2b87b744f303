"""From blocks and wires to a network, or to an error that says what is wrong."""

import copy
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations, FeedthroughError
from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.symbolic import Array, as_signal

from . import stock_blocks
from .kinds import Kinds
from .network import Network, blaming, label
from .shapes import Shapes
from .structure import for_a_trial_step
from .wires import Blocks, End, Wires, WiringError


def check(dt: float, blocks: Blocks, wires: Wires) -> Network:
    """Check the wiring, then evaluate step 0 to learn the remaining shapes and test the equations."""
    if not blocks:
        raise WiringError("the diagram has no blocks")
    if unwired := open_inputs(blocks, wires):
        raise WiringError("\n".join(not_wired(blocks, end) for end in unwired))
    blocks = in_order(blocks, wires)
    shapes = wired_shapes(blocks, wires)
    with np.errstate(all="ignore"):
        try:
            _evaluate_outputs(blocks, wires, shapes)
        except FeedthroughError as error:
            raise WiringError(str(error)) from None
        for name in blocks:
            _fix_shapes(name, blocks, shapes)
        sources = {
            name: {port: str(wires[End(name, port)]) for port in blocks[name].inputs} for name in blocks
        }
        network = Network(dt, blocks, sources, signals(blocks, wires, shapes))
        stock_blocks.first_step(network)
    return network


def check_again(network: Network) -> Network:
    """A network with some blocks exchanged, and its stock blocks told of that."""
    wires = {
        End(name, port): End(*source.rsplit(".", 1))
        for name in network.blocks
        for port, source in network.sources[name].items()
    }
    return replace(network, blocks=check(network.dt, network.blocks, wires).blocks)


def open_inputs(blocks: Blocks, wires: Wires) -> list[End]:
    """The inputs that no wire feeds."""
    ends = (End(name, port) for name, block in blocks.items() for port in block.inputs)
    return [end for end in ends if end not in wires]


def wired_shapes(blocks: Blocks, wires: Wires) -> Shapes:
    """What the wires say about shapes, before any equation is evaluated."""
    shapes = Shapes(blocks)
    for target, source in wires.items():
        shapes.join(source, target)
    Kinds(blocks, wires).require_fitting(wires)
    return shapes


def signals(blocks: Blocks, wires: Wires, shapes: Shapes) -> dict[str, Port]:
    """Every output as wired. An untyped one has the kind that it passes on, or that of what it feeds."""
    taken: dict[End, set[Port]] = {}
    for target, source in wires.items():
        taken.setdefault(source, set()).add(blocks[target.block].inputs[target.port])
    kinds, found = Kinds(blocks, wires), {}
    for name, block in blocks.items():
        for port_name, port in block.outputs.items():
            end = End(name, port_name)
            takers = taken.get(end, set())
            kind = kinds.of(end).kind
            wanted = {each.kind for each in takers} - {Kind.ANY}
            if not block.inputs and not wanted and len(takers) == 1 and (symbol := next(iter(takers)).symbol):
                kind, port = Kind.ANY, Port(symbol=symbol)  # such as a command's block, used as a disturbance
            if port.kind is Kind.ANY and len(wanted) == 1 and (kind is Kind.ANY or not kind.fits(*wanted)):
                (kind,) = wanted
            found[str(end)] = Port(kind, shapes.of(end, "output"), port.symbol, port.labels)
    return found


def not_wired(blocks: Blocks, end: End) -> str:
    """What to say of an open input."""
    kind = blocks[end.block].inputs[end.port].kind
    fitting = [
        f"{name}.{port}"
        for name, block in blocks.items()
        for port in block.outputs
        if block.outputs[port].kind is kind is not Kind.ANY and name != end.block
    ]
    advice = "wire it, or replace the block with one that has no such input"
    if fitting:
        advice = f"{' or '.join(fitting[:3])} would fit"
    return f"the input {end} ({kind.value}) is not wired; {advice}"


def _evaluate_outputs(blocks: Blocks, wires: Wires, shapes: Shapes) -> None:
    values: dict[End, Array] = {}
    # With True, only the outputs that are read early from the block's state.
    waiting = [(name, True) for name in blocks if blocks[name]._read_early]
    waiting += [(name, False) for name in blocks]
    needs = {name: needed_outputs(name, blocks, wires) for name in blocks}

    def has_shapes(task: tuple[str, bool]) -> bool:
        return all(shapes.of(End(task[0], port), "input") for port in blocks[task[0]].inputs)

    while waiting:
        # A state may be sized by its input, so blocks whose inputs have known shapes go first.
        ready = [(name, early) for name, early in waiting if early or needs[name] <= values.keys()]
        task = next(filter(has_shapes, ready), None) or min(
            ready, key=lambda t: _sized_by_inputs(t[0], blocks)
        )
        waiting.remove(task)
        name, early = task
        _fix_shapes(name, blocks, shapes)
        needed = () if early else declarations_of(blocks[name]).feedthrough_inputs()
        inputs = {port: values[wires[End(name, port)]] for port in needed}
        stock_blocks.learn_types(name, blocks, wires, inputs)
        block = for_a_trial_step(blocks[name])
        with blaming(name, block):
            equations = Equations(block, stream_key(name))
            if early:
                outputs = {port: equations.initial[port] for port in block._read_early}
            else:
                outputs = equations.outputs(equations.initial | inputs, 0)
        for port, value in outputs.items():
            end = End(name, port)
            values[end] = value
            if not shapes.observe(end, value.shape):
                raise WiringError(_wrong_size(blocks, wires, shapes, end, value.shape))


def _sized_by_inputs(name: str, blocks: Blocks) -> bool:
    declared = [port.shape or ("?",) for port in blocks[name].inputs.values()]
    return not isinstance(blocks[name], StockBlock) and any(
        isinstance(n, str) for shape in declared for n in shape
    )


def _fix_shapes(name: str, blocks: Blocks, shapes: Shapes) -> None:
    block = blocks[name]
    known = {port: shapes.of(End(name, port), "output") for port in block.outputs}
    known |= {port: shapes.of(End(name, port), "input") for port in block.inputs}
    block._shapes = {port: shape for port, shape in known.items() if shape}


def _wrong_size(blocks: Blocks, wires: Wires, shapes: Shapes, end: End, found: tuple[int, ...]) -> str:
    expected = shapes.text(end, "output")
    takers = [str(target) for target, source in wires.items() if source == end]
    if not takers or Shapes(blocks).of(end, "output"):
        who = label(end.block, blocks[end.block])
        return f"{who} declares size {expected} for {end}, but its equation gives {shape_text(found)}"
    verb = "takes" if len(takers) == 1 else "take"
    return f"{' and '.join(takers)} {verb} size {expected}, but {end} has size {shape_text(found)}"


def in_order(blocks: Blocks, wires: Wires) -> Blocks:
    """Copies of the blocks, each after those that its outputs depend on.

    A loop is broken at an output that has a state of its name, which is then read before its block runs.
    Every evaluation confirms that the output is that state.
    """
    read_early: set[End] = set()
    while True:
        needs = {name: needed_outputs(name, blocks, wires) - read_early for name in sorted(blocks, key=_rank)}
        try:
            sorter = TopologicalSorter(
                {name: sorted({end.block for end in ends}, key=_rank) for name, ends in needs.items()}
            )
            order = list(sorter.static_order())
            break
        except CycleError as error:
            read_early |= _way_out(error.args[1], needs, blocks)
    ordered = {name: copy.deepcopy(blocks[name]) for name in order}
    for name, block in ordered.items():
        block._read_early = frozenset(end.port for end in read_early if end.block == name)
    return ordered


def needed_outputs(name: str, blocks: Blocks, wires: Wires) -> set[End]:
    """The outputs that a block's own depend on within a step."""
    return {wires[End(name, port)] for port in declarations_of(blocks[name]).feedthrough_inputs()}


def _rank(path: str) -> list[str]:
    """By a block's own name first, so that grouping leaves the order alone, and with it the rounding."""
    return path.split("/")[::-1]


def _way_out(cycle: list[str], needs: dict[str, set[End]], blocks: Blocks) -> set[End]:
    """The outputs on one link of a cycle that are simply states."""
    for giver, taker in pairwise(cycle):
        ends = {end for end in needs[taker] if end.block == giver}
        with blaming(giver, blocks[giver]):
            if {end.port for end in ends} <= _plain_states(blocks[giver]):
                return ends
    raise WiringError(
        f"algebraic loop: {' -> '.join(cycle)}. Each of these blocks needs the one before it "
        "within the same step. Insert a Delay() on one of the wires, or make one block's output depend "
        "on its state alone"
    )


def _plain_states(block: Block) -> set[str]:
    """The outputs that have a state of their name, less those that a trial shows to be something else."""
    trial = copy.deepcopy(block)
    equations = Equations(trial, key=0)
    named = equations.initial.keys() & block.outputs.keys()
    if not named:
        return named
    inputs = {
        port: as_signal(np.ones(block.shape_of(port))) for port in declarations_of(block).feedthrough_inputs()
    }
    try:
        with np.errstate(all="ignore"):
            outputs = equations.outputs(equations.initial | inputs, 0)
    except Exception:  # the inputs' sizes aren't known yet, so step 0 will tell
        return named
    return {name for name in named if outputs[name] is equations.initial[name]}
