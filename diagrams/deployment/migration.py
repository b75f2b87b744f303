"""Opening a `Stepper` that the first release pickled.

That release kept the controller's blocks, their states, the step's number and the last step's signals.
Today's `Stepper` also keeps the rest of the loop, and further states with which it pauses and hedges. The
plant and the command were not pickled, but their ports and wires were, so a stand-in with those ports takes
the place of each. The further states get the values that they would have after the same steps taken today.
"""

from dataclasses import replace
from typing import Any

from hotloop.blocks import Block, Kind, Port
from hotloop.blocks.core.equations import Values

from ..network import End, Network, States, owner_of
from .controller import Controller, controller_of
from .cut import Cut
from .hedging import remembered_as


def is_of_first_release(state: dict[str, Any]) -> bool:
    """Return True if a pickled `Stepper`'s attributes are those of the first release."""
    return "_plain_states" not in state


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return today's attributes for a `Stepper` of the first release. Those of a subclass are kept."""
    state = dict(state)
    old_states, old_evaluator = state.pop("_states"), state.pop("_evaluator")
    cut = _cut_of(state["_cut"])
    controller = controller_of(cut, None, None, None, for_a_rig=True)

    # A block that has run may hold values outside its state. So keep it, unless it was rebuilt for hedging.
    running = controller.started()
    unchanged = [name for name, block in controller.blocks.items() if block is cut.network.blocks[name]]
    have_run = {name: old_evaluator._network.blocks[name] for name in unchanged}
    running = running.with_blocks(have_run)

    states = {name: first | old_states.get(name, {}) for name, first in running.evaluator().initial.items()}
    if state["_k"] and not _restore_last_step(controller, states, state["_signals"]):
        reason = "it was pickled by hotloop's first release, which kept too little of the last step"
        controller = replace(controller, why_not_hedged=reason)
    return state | {
        "_cut": cut,
        "_designed": controller,
        "_controller": controller,
        "_running": running,
        "_plain_states": states,
        "_engine": "auto",
        "_settings": {},
        "_compiled": None,
    }


class _StandIn(Block):
    """The ports of a block that was not pickled. It is never stepped."""

    def __init__(self, takes: dict[str, Port], gives: dict[str, Port]) -> None:
        self.inputs, self.outputs = takes, gives


def _cut_of(old: Any) -> Cut:
    """Return today's cut. In the old one x, r and u were one signal each."""
    network = Network(old.network.dt, old.network.blocks, old.network.sources, old.network.signals)
    blocks = {name: _stand_in(network, name) for name in network.sources if name not in network.blocks}
    whole = replace(network, blocks={**blocks, **network.blocks})
    into_plant = network.sources[owner_of(old.x)].values()
    controls = [signal for signal in into_plant if network.signals[signal].kind is Kind.CONTROL]
    return Cut(network, (old.x,), (old.r,), (old.u,), tuple(controls[:1] or [old.u]), whole)


def _stand_in(network: Network, name: str) -> Block:
    takes = {port: network.signals[source] for port, source in network.sources[name].items()}
    gives = {End.parse(s).port: port for s, port in network.signals.items() if owner_of(s) == name}
    return _StandIn(takes, gives)


def _restore_last_step(controller: Controller, states: States, signals: Values) -> bool:
    """Add to `states`, in place, the last step's values that each `Listener` needs, and return True.

    Return False if they can't be recovered, because such a block has a state that isn't one of its outputs.
    """
    for name in {name for route in controller.routes for name in (*route.takers, *route.hedged)}:
        block = controller.blocks[name]
        if not block.initial_state().keys() <= block.outputs.keys():
            return False
        sources = {**controller.sources[name], **{port: f"{name}.{port}" for port in block.outputs}}
        # The signals that the first release lacked, such as a shortfall, were zero, as they start.
        states[name] |= {remembered_as(port): signals[s] for port, s in sources.items() if s in signals}
    return True
