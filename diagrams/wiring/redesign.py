"""What a new reference model means for the blocks that were designed for the old one."""

import warnings

import numpy as np

from hotloop.blocks import Kind

from .wires import Blocks, Wires


def following_reference(old: Blocks, replacements: Blocks, wires: Wires, dt: float) -> Blocks:
    """The blocks that filter a replaced model's error, with its new A_m."""
    following = {}
    kept = {name: block for name, block in old.items() if name not in replacements}
    for name, new in replacements.items():
        before, after = vars(old[name]), vars(new)
        if not all(matrix in each for matrix in ("A_m", "B_m") for each in (before, after)):
            continue
        if np.shape(before["A_m"]) != np.shape(after["A_m"]):
            continue  # the wires will refuse it
        for other in _reached_by_error(name, old, wires) & kept.keys():
            if np.array_equal(kept[other].arguments.get("A_m", ()), before["A_m"]):
                following[other] = kept[other].with_arguments(A_m=after["A_m"]).at_sample_time(dt)
        gains = [other for other, block in kept.items() if "K_r" in vars(block)]
        if gains and not np.array_equal(before["B_m"], after["B_m"]):
            warnings.warn(
                f"the new {name!r} has another B_m, but {gains[0]!r} keeps its K_r. Replace that too, or "
                "call mrac again",
                stacklevel=3,
            )
    return following


def still_hedged(old: Blocks, replacements: Blocks, dt: float) -> Blocks:
    """The replacements, with the B_h of a hedged reference model handed on."""
    hedged = dict(replacements)
    for name, new in replacements.items():
        B_h = vars(old[name]).get("B_h")
        if B_h is not None and new.arguments.get("B_h", ()) is None and len(B_h) == len(new.A_m):
            hedged[name] = new.with_arguments(B_h=B_h).at_sample_time(dt)
    return hedged


def _reached_by_error(name: str, blocks: Blocks, wires: Wires) -> set[str]:
    carrying = (Kind.REFERENCE_STATE, Kind.TRACKING_ERROR, Kind.ANY)
    links = [(s.block, t.block) for t, s in wires.items() if blocks[s.block].outputs[s.port].kind in carrying]
    reached = {name}
    while further := {target for source, target in links if source in reached} - reached:
        reached |= further
    return reached
