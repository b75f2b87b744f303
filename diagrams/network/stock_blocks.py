"""Working out how each stock block, which is one of bdsim's own, must be run in a diagram.

A stock block must behave as it would in plain bdsim, and that depends on its neighbours. So the check of a
diagram fills in its `Findings`: the types that bdsim would have on its wires, whether it keeps values in its
attributes between steps, and whether it must also run in continuous time.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from bdsim.blocks import Constant, Function

from hotloop.blocks.core.placement import placement_of
from hotloop.blocks.core.stock import StockBlock, as_in_bdsim, internals, kinds, probing
from hotloop.blocks.core.symbolic import Array

from .network import Evaluator, Network, block_label, naming_block
from .structure import for_a_trial_step
from .wires import Blocks, End, Wires, WiringError, owner_of


def learn_types(name: str, blocks: Blocks, wires: Wires, inputs: Mapping[str, Array]) -> None:
    """Record in a stock block's `Findings` the Python types that plain bdsim would have on its wires.

    `inputs` holds the values at step 0 of its inputs with feedthrough. Any other block is left alone.
    """
    block = blocks[name]
    if not isinstance(block, StockBlock):
        return
    types = _types_at({port: str(wires[End(name, port)]) for port in inputs}, blocks)
    values = {port: as_in_bdsim(signal, types.get(port, np.float64)) for port, signal in inputs.items()}
    found = probing.output_types(block.block, list(map(values.get, block.inputs))) if block.outputs else []
    block.record_findings(name=name, remembers=False, between_steps=False)
    if found is None:
        block.record_findings(input_types={}, output_types={})
    else:
        block.record_findings(input_types=types, output_types=dict(zip(block.outputs, found, strict=True)))


def first_step(network: Network) -> None:
    """Take step 0 on copies of the blocks, and use it to complete each stock block's `Findings`.

    This tests the equations of all the other blocks too. A stock block that runs a user's code is taken to
    remember values if the step changed its attributes.
    """
    stock = _stock_blocks(network)
    for name, block in stock.items():
        if not block.feedthrough:
            block.record_findings(input_types=_types_at(network.sources[name], network.blocks))
    trial = replace(network, blocks={name: for_a_trial_step(each) for name, each in network.blocks.items()})
    copies = _stock_blocks(trial)
    watched = [name for name, block in stock.items() if kinds.runs_users_code(block.block) and block.outputs]
    before = {name: internals.contents(copies[name].block) for name in watched}
    evaluator = Evaluator(trial)
    signals, _ = evaluator.step(evaluator.initial, 0)
    for name in watched:
        persistent = isinstance(stock[name].block, Function) and stock[name].block.persistent
        remembers = persistent or internals.contents(copies[name].block) != before[name]
        stock[name].record_findings(remembers=remembers)
    for name, block in stock.items():
        with naming_block(name, block):
            inputs = {port: signals[network.sources[name][port]] for port in block.inputs}
            probing.require_inputs_to_fit(block.block, inputs)
    _find_continuous_part(network, stock)


def feeds_stock_block(network: Network, names: Iterable[str]) -> bool:
    """Return True if one of the named blocks is a stock block that feeds another stock block.

    The second block may then depend on the Python type of the first one's output.
    """
    stock = _stock_blocks(network)
    return any(_feeders(network, taker) & stock.keys() & set(names) for taker in stock)


def _stock_blocks(network: Network) -> dict[str, StockBlock]:
    return {name: block for name, block in network.blocks.items() if isinstance(block, StockBlock)}


def _feeders(network: Network, name: str) -> set[str]:
    return {owner_of(signal) for signal in network.sources[name].values()}


def _types_at(sources: Mapping[str, str], blocks: Blocks) -> dict[str, type]:
    """Return the type on each input that a stock block feeds, by port."""
    types = {}
    for port, signal in sources.items():
        name, output = End.parse(signal)
        feeder = blocks[name]
        if isinstance(feeder, StockBlock) and output in feeder.findings.output_types:
            types[port] = feeder.findings.output_types[output]
    return types


def _find_continuous_part(network: Network, stock: Mapping[str, StockBlock]) -> None:
    """Mark the stock blocks that bdsim must also run between steps.

    A forward pass finds which outputs move between steps, and which jump at steps. The marking starts from
    the continuous blocks, and from those that sample a moving input at times of their own. It then spreads
    back through the stock blocks that feed them. It stops at a block that remembers values from step to step
    and has neither a moving output nor a bdsim state, since extra calls would change what that block
    computes.
    """
    moving: set[str] = set()  # blocks whose outputs change between steps
    # A slower block samples and holds.
    slower = {name: block for name, block in stock.items() if placement_of(block).every > 1}
    stock = {name: block for name, block in stock.items() if name not in slower}
    held = network.blocks.keys() - stock.keys()  # the blocks whose outputs jump at steps
    for name, block in stock.items():  # each comes after the blocks that its outputs depend on
        passed_on = _feeders(network, name) if block.feedthrough else set()
        follows_time = not block.inputs and not block.block.hasstate and not isinstance(block.block, Constant)
        if block.continuous or follows_time or passed_on & moving:
            moving.add(name)
        if (block.block.isclocked and not block.feedthrough) or passed_on & held:
            held.add(name)

    has_solver = any(block.continuous for block in stock.values())
    waiting = []
    for name, block in (stock | slower).items():
        feeders = _feeders(network, name)
        block.record_findings(moving_input=bool(feeders & moving), held_input=bool(feeders & held))
        samples = isinstance(block.block, kinds.HOLDS) or (
            has_solver and kinds.waits_for_crossings(block.block)
        )
        if name in slower and samples and feeders & moving:
            raise WiringError(
                f"{block_label(name, block)} looks at its input between steps, so it can't run every "
                f"{placement_of(block).every} steps. To sample and hold a signal, use Gain(1) with every="
            )
        if block.continuous or (samples and feeders & moving):
            waiting.append(name)
    while waiting:
        name = waiting.pop()
        block = stock[name]
        counts_steps = block.findings.remembers and name not in moving and not block.block.hasstate
        if not block.findings.between_steps and not counts_steps:
            block.record_findings(between_steps=True)
            waiting += _feeders(network, name) & stock.keys()
