"""Turning flat blocks and wires into a `Network`, or into an error that says what is wrong.

`checked_network` works in four stages:

1. It requires every input to be wired.
2. It sorts the blocks topologically. A block depends only on what feeds its inputs with feedthrough, so most
   feedback loops make no cycle. A cycle that remains is broken at an output that simply equals a state, since
   that can be read before its block runs. A cycle without such an output is an algebraic loop.
3. It unifies the shapes along the wires (see shapes.py), and checks the kinds (see kinds.py).
4. It evaluates the outputs at step 0 to learn the shapes that are still open. Then it takes one whole step,
   so that a faulty equation fails now and not during a run.

The network gets copies of the blocks. Each copy's `Placement` is told its ports' shapes, and which of its
outputs are read before it runs.
"""

import copy
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.equations import Equations, FeedthroughError
from hotloop.blocks.core.noise import stream_key
from hotloop.blocks.core.placement import placement_of, update_placement
from hotloop.blocks.core.ports import shape_text
from hotloop.blocks.core.stock import StockBlock
from hotloop.blocks.core.symbolic import Array, as_signal

from . import stock_blocks
from .kinds import Kinds
from .network import Network, block_label, naming_block
from .shapes import Shapes
from .structure import for_a_trial_step
from .wires import Blocks, End, Wires, WiringError


def checked_network(dt: float, blocks: Blocks, wires: Wires) -> Network:
    """Return the network of these blocks and wires, or raise an error that says what is wrong."""
    if not blocks:
        raise WiringError("the diagram has no blocks")
    if unwired := open_inputs(blocks, wires):
        raise WiringError("\n".join(not_wired(blocks, end) for end in unwired))
    blocks = _in_order(blocks, wires)
    shapes = wired_shapes(blocks, wires)
    with np.errstate(all="ignore"):
        try:
            _evaluate_outputs(blocks, wires, shapes)
        except FeedthroughError as error:
            raise WiringError(str(error)) from None
        for name in blocks:
            _store_shapes(name, blocks, shapes)
        sources = {
            name: {port: str(wires[End(name, port)]) for port in blocks[name].inputs} for name in blocks
        }
        network = Network(dt, blocks, sources, signal_ports(blocks, wires, shapes))
        stock_blocks.first_step(network)
    return network


def check_again(network: Network) -> Network:
    """Check a network in which some blocks were exchanged, and return it with new copies of its blocks.

    What the check finds out about a stock block, such as the types on its wires, depends on its neighbours.
    So that has to be worked out again.
    """
    wires = {
        End(name, port): End.parse(source)
        for name in network.blocks
        for port, source in network.sources[name].items()
    }
    return replace(network, blocks=checked_network(network.dt, network.blocks, wires).blocks)


def open_inputs(blocks: Blocks, wires: Wires) -> list[End]:
    """Return the inputs that no wire feeds."""
    ends = (End(name, port) for name, block in blocks.items() for port in block.inputs)
    return [end for end in ends if end not in wires]


def wired_shapes(blocks: Blocks, wires: Wires) -> Shapes:
    """Return the shapes that the wires determine. Raise if a wire's sizes or kinds don't fit."""
    shapes = Shapes(blocks)
    for target, source in wires.items():
        shapes.join(source, target)
    Kinds(blocks, wires).require_fitting(wires)
    return shapes


def signal_ports(blocks: Blocks, wires: Wires, shapes: Shapes) -> dict[str, Port]:
    """Return every output by "block.port", with the kind and the shape that it has as wired.

    An untyped output takes the kind that it passes on. If it passes on none, or one that doesn't fit, it
    takes the kind of the inputs that it feeds, provided that they agree. An output without a trim or units
    takes those of an input that it feeds.
    """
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
            if not block.inputs and not wanted and len(takers) == 1:
                (taker,) = takers
                if taker.symbol:
                    # A source takes the symbol of the untyped input that it feeds: a Step as a disturbance.
                    kind, port = Kind.ANY, Port(symbol=taker.symbol)
            if port.kind is Kind.ANY and len(wanted) == 1 and (kind is Kind.ANY or not kind.fits(*wanted)):
                (kind,) = wanted
            known = [block.outputs[port_name], *sorted(takers, key=lambda each: (each.trim, each.units))]
            trim = next((each.trim for each in known if each.trim), ())
            units = next((each.units for each in known if each.units), ())
            signal = Port(kind, shapes.of(end, "output"), port.symbol, port.labels)
            with suppress(ValueError):  # A misfit is reported with its block, when that is first evaluated.
                signal = replace(signal, trim=trim, units=units)
            found[str(end)] = signal
    return found


def not_wired(blocks: Blocks, end: End) -> str:
    """Return the message for an open input, which suggests outputs of the same kind."""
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
    """Evaluate every output at step 0, and record its shape in `shapes`.

    A block may size its state by its inputs. So of the blocks that are ready, one whose inputs' shapes are
    all known goes first. Failing that, one whose inputs have no open sizes in their declarations is
    preferred.
    """
    values: dict[End, Array] = {}
    # A task is (name, early). An early task gives only the outputs that are read from the block's state.
    waiting = [(name, True) for name in blocks if placement_of(blocks[name]).read_early]
    waiting += [(name, False) for name in blocks]
    needs = {name: _needed_outputs(name, blocks, wires) for name in blocks}

    def has_shapes(task: tuple[str, bool]) -> bool:
        return all(shapes.of(End(task[0], port), "input") for port in blocks[task[0]].inputs)

    while waiting:
        ready = [(name, early) for name, early in waiting if early or needs[name] <= values.keys()]
        task = next(filter(has_shapes, ready), None)
        if task is None:
            task = min(ready, key=lambda each: _sized_by_inputs(each[0], blocks))
        waiting.remove(task)
        name, early = task
        _store_shapes(name, blocks, shapes)
        needed = () if early else declarations_of(blocks[name]).feedthrough_inputs()
        inputs = {port: values[wires[End(name, port)]] for port in needed}
        stock_blocks.learn_types(name, blocks, wires, inputs)
        block = for_a_trial_step(blocks[name])
        with naming_block(name, block):
            equations = Equations(block, stream_key(name))
            if early:
                outputs = {port: equations.initial[port] for port in placement_of(block).read_early}
            else:
                outputs = equations.outputs(equations.initial | inputs, 0)
        for port, value in outputs.items():
            end = End(name, port)
            values[end] = value
            if not shapes.observe(end, value.shape):
                raise WiringError(_wrong_size_message(blocks, wires, shapes, end, value.shape))


def _sized_by_inputs(name: str, blocks: Blocks) -> bool:
    """Return True if a block, other than a stock one, has an input with no shape or a named size."""
    declared = [port.shape or ("?",) for port in blocks[name].inputs.values()]
    return not isinstance(blocks[name], StockBlock) and any(
        isinstance(n, str) for shape in declared for n in shape
    )


def _store_shapes(name: str, blocks: Blocks, shapes: Shapes) -> None:
    """Store in a block's `Placement` those of its ports' shapes that are known so far."""
    block = blocks[name]
    known = {port: shapes.of(End(name, port), "output") for port in block.outputs}
    known |= {port: shapes.of(End(name, port), "input") for port in block.inputs}
    update_placement(block, shapes={port: shape for port, shape in known.items() if shape})


def _wrong_size_message(
    blocks: Blocks, wires: Wires, shapes: Shapes, end: End, found: tuple[int, ...]
) -> str:
    """Return the message for an output `end` whose equation gave the shape `found`, and not the expected one.

    The message blames the block if it declared the expected shape itself, and otherwise the inputs that it
    feeds.
    """
    expected = shapes.text(end, "output")
    takers = [str(target) for target, source in wires.items() if source == end]
    if not takers or Shapes(blocks).of(end, "output"):
        who = block_label(end.block, blocks[end.block])
        return f"{who} declares size {expected} for {end}, but its equation gives {shape_text(found)}"
    verb = "takes" if len(takers) == 1 else "take"
    return f"{' and '.join(takers)} {verb} size {expected}, but {end} has size {shape_text(found)}"


def _in_order(blocks: Blocks, wires: Wires) -> Blocks:
    """Return copies of the blocks, each after those that its outputs depend on.

    Each time the sort meets a cycle, one link of it is marked as read early, and the sort starts again. Such
    an output is taken to equal the state of the same name. `Equations` confirms that at every evaluation.
    """
    read_early: set[End] = set()
    while True:
        needs = {
            name: _needed_outputs(name, blocks, wires) - read_early for name in sorted(blocks, key=_sort_key)
        }
        try:
            sorter = TopologicalSorter(
                {name: sorted({end.block for end in ends}, key=_sort_key) for name, ends in needs.items()}
            )
            order = list(sorter.static_order())
            break
        except CycleError as error:
            read_early |= _break_cycle(error.args[1], needs, blocks)
    ordered = {name: copy.deepcopy(blocks[name]) for name in order}
    for name, block in ordered.items():
        update_placement(block, read_early=frozenset(end.port for end in read_early if end.block == name))
    return ordered


def _needed_outputs(name: str, blocks: Blocks, wires: Wires) -> set[End]:
    """Return the outputs that feed a block's inputs with feedthrough."""
    return {wires[End(name, port)] for port in declarations_of(blocks[name]).feedthrough_inputs()}


def _sort_key(path: str) -> list[str]:
    """Return a key that sorts by a block's own name first, and then by the subsystems around it.

    Grouping blocks then leaves their order alone, and so it doesn't change the rounding.
    """
    return path.split("/")[::-1]


def _break_cycle(cycle: list[str], needs: dict[str, set[End]], blocks: Blocks) -> set[End]:
    """Return outputs that can be read from a state to break a cycle of blocks.

    `needs` gives the outputs that each block needs within a step. The result is all that one block of the
    cycle needs from the block before it. Raise if no pair of blocks allows that, since the cycle is then an
    algebraic loop.
    """
    for feeder, taker in pairwise(cycle):
        ends = {end for end in needs[taker] if end.block == feeder}
        with naming_block(feeder, blocks[feeder]):
            if {end.port for end in ends} <= _outputs_equal_to_states(blocks[feeder]):
                return ends
    raise WiringError(
        f"algebraic loop: {' -> '.join(cycle)}. Each of these blocks needs the one before it "
        "within the same step. Insert a Delay() on one of the wires, or make one block's output depend "
        "on its state alone"
    )


def _outputs_equal_to_states(block: Block) -> set[str]:
    """Return the outputs that appear to equal the state of the same name.

    The output equation is tried once, to rule out those that it computes in another way.
    """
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
