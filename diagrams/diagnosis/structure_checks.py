"""Checks that a loop has the paper's blocks and wires."""

from collections.abc import Collection

from hotloop.blocks import Kind, Role
from hotloop.blocks.core.declarations import role_of
from hotloop.blocks.tuner import options_of

from ..network import REQUIRED_ROLES, LoopBlocks, block_label, owner_of
from ..results import Check


def bounded_command(loop: LoopBlocks) -> Check:
    """Return the check that the command is bounded. It holds for a block with the role of a command."""
    commands = loop.commands
    if len(commands) != 1:
        return Check("unknown", None, f"the paper's loop has one command, found {len(commands)}")
    (signal,) = commands
    if loop.network.blocks[owner_of(signal)].role is Role.COMMAND:
        return Check("holds", None, f"{signal} is bounded")
    if loop.fed_back_commands:
        return Check("unknown", None, f"{signal} comes from an outer loop, which the theorem doesn't cover")
    return Check("unknown", None, f"{signal} is not known to be bounded")


def structure(loop: LoopBlocks) -> Check:
    """Return the check that the loop is wired as the paper's Algorithm 1.

    The wires need no comparison. If each role is filled once and no other block lies between them, the kinds
    of the ports allow only the paper's wiring. A known departure, such as a limit or mixed rates, fails the
    check. Anything else that is unfamiliar makes it "unknown".
    """
    network, blocks = loop.network, loop.network.blocks
    commands = loop.commands
    core = loop.core
    feeding = {source for name in core for source in network.sources[name].values()}
    commanding = network.upstream(owner_of(signal) for signal in commands)
    between = {owner_of(signal) for signal in feeding - commands}
    others = [
        name for name in loop.members if name not in core and (name in between or name not in commanding)
    ]

    departures = [f"{name}: {blocks[name].departure}" for name in [*core, *others] if blocks[name].departure]
    if mixed := loop.rate_mismatch(core):
        departures.append(f"{mixed}, and the paper's loop has one rate")
    taken = {source for name in [*core, *others] for source in network.sources[name].values()}
    doubts = [
        f"it is coupled to another loop through {signal}"
        for signal in sorted(taken - commands)
        if owner_of(signal) in loop.blocks_of_other_loops
    ]
    doubts += [
        f"{block_label(name, blocks[name])} isn't in the paper's loop"
        for name in others
        if not blocks[name].departure
    ]
    doubts += [
        f"{signal} stands in for the state"
        for signal in sorted(feeding)
        if network.signals[signal].kind is Kind.OUTPUT
    ]
    doubts += [
        f"{len(names)} blocks are the paper's {role.value}"
        for role, names in loop.by_role.items()
        if len(names) > 1
    ]
    controller, tuner = loop.block(Role.CONTROLLER), loop.block(Role.TUNER)
    if (
        controller
        and tuner
        and "u" not in tuner.inputs
        and controller.shape_of("theta")[1:] != controller.shape_of("phi")
    ):
        doubts.append("the controller divides by an input gain that the tuner doesn't bound")
    if missing := [role.value for role in REQUIRED_ROLES if not loop.by_role[role]]:
        doubts.append(f"nothing is the paper's {' or '.join(missing)}")
    if departures or doubts:
        return Check("fails" if departures else "unknown", None, "; ".join(departures + doubts))
    detail = "the blocks and wires are those of Algorithm 1"
    if options := _options(loop):
        detail += f", with {', '.join(options)}"
    return Check("holds", None, detail)


def strays(loops: Collection[LoopBlocks]) -> list[str]:
    """Return a phrase for each block that has one of the `REQUIRED_ROLES` but is in none of the loops.

    No loop's theorem bounds such a block.
    """
    network, members = next(iter(loops)).network, {name for loop in loops for name in loop.members}
    return [
        f"{block_label(name, block)} isn't in any of the adaptive loops"
        for name, block in network.blocks.items()
        if role_of(block) in REQUIRED_ROLES and name not in members
    ]


def smoothing(loop: LoopBlocks) -> Check:
    """Return the check that the proof extends to smoothing, which needs the tuner's steps to vanish."""
    if loop.tuner.steps_vanish:
        return Check("holds", None, "the tuner's steps vanish with the smoothed error")
    return Check(
        "unknown", None, "it is derived for gradient descent, and for high-order gains with β(1 + γ) < 2"
    )


def _options(loop: LoopBlocks) -> list[str]:
    """Return the names of the loop's options beyond the paper's."""
    used = list(options_of(loop.tuner).used())
    return [*used, "integrate"] if loop.by_role[Role.INTEGRAL] else used
