"""Preparing a block for the rate at which it is to run."""

import copy
from dataclasses import replace

from bdsim.block import Block as BdsimBlock

from hotloop.blocks import Block
from hotloop.blocks.core.arguments import whole
from hotloop.blocks.core.stock import StockBlock, wrap_stock_block
from hotloop.blocks.core.timing import same_sample_time

from ..network import block_label, naming_block
from .nesting import Nested

MAX_EVERY = 10**9


def checked_every(path: str, every: int | None, block: object, dt: float) -> int:
    """Return a block's period in steps of dt, after checking `every`.

    If `every` is None the period is 1. The exception is a subsystem whose own dt is a whole multiple of this
    one, which gets that multiple.
    """
    if every is not None:
        return whole(every, f"every, for {path!r},", 1, MAX_EVERY)
    if isinstance(block, Nested):
        return _multiple(block._contents.dt, dt) or 1
    return 1


def prepared(path: str, block: object, dt: float, every: int) -> Block:
    """Return a copy of a block that is set to run every `every` steps of dt. A bdsim block is wrapped.

    Raise if the block was made for another sample time.
    """
    if not isinstance(block, BdsimBlock):
        hint = f"; call it, as in {block.__name__}(...)" if isinstance(block, type) else ""
        raise TypeError(f"{path!r} must be a block, found {block!r}{hint}")
    ours = wrap_stock_block(path, block)
    made_for = ours._contents.dt if isinstance(ours, Nested) else ours.sample_time
    # A subsystem with the same dt as the diagram around it may be slowed, like a block with no sample time.
    allowed = [dt * every, dt] if isinstance(ours, Nested) else [dt * every]
    if made_for is not None and not any(same_sample_time(made_for, each) for each in allowed):
        raise ValueError(_wrong_rate(block_label(path, ours), made_for, dt, every))
    return retimed(path, ours, dt * every)


def retimed(path: str, block: Block, dt: float) -> Block:
    """Return a copy of a block with the sample time dt. The blocks in a subsystem keep their `every`."""
    if not isinstance(block, Nested):
        with naming_block(path, block):
            return block.at_sample_time(dt)
    contents = block._contents
    if contents.dt == dt:
        return copy.copy(block)
    blocks = {
        name: retimed(f"{path}/{name}", each, dt * contents.rates.get(name, 1))
        for name, each in contents.blocks.items()
    }
    return block._around(replace(contents, dt=dt, blocks=blocks), block.input_targets, block.output_sources)


def require_discrete(path: str, block: Block, every: int) -> None:
    """Raise if `every` exceeds `MAX_EVERY`, or if it is above 1 for a continuous bdsim block."""
    if every > MAX_EVERY:
        raise ValueError(
            f"{block_label(path, block)} would run every {every:,} steps; the most is {MAX_EVERY:,}"
        )
    if every > 1 and isinstance(block, StockBlock) and block.continuous:
        raise ValueError(
            f"{block_label(path, block)} is continuous, so it can't run every {every} steps. Keep it at the "
            "diagram's rate, or use a TransferFunction or a ContinuousPlant"
        )


def _multiple(period: float, dt: float) -> int | None:
    """Return period / dt if that is a whole number, or else None."""
    every = round(period / dt)
    return every if same_sample_time(period, every * dt) else None


def _wrong_rate(who: str, made_for: float, dt: float, every: int) -> str:
    found = f"dt = {dt:g} s" if every == 1 else f"dt = {dt:g} s and every={every}"
    what = f"{who} was made for a sample time of {made_for:g} s, found {found}"
    if fitting := _multiple(made_for, dt):
        return f"{what}. To run it at its own rate, add it with every={fitting}"
    return f"{what}, of which that is no whole multiple"
