"""Finding each control's route from its law to the plant, and the blocks that depend on what is applied.

A route is followed back from one of the plant's inputs, through models of actuators and delays, to the
control law, which is the block that takes estimates. Two groups of blocks must be corrected when the plant
gets something else. The takers read a signal on the route as the plant's input, as an observer does. The
hedged blocks are the reference model and any integrator, which take the shortfall.

If the controller has a model of the plant's dead time, that model is a taker, and the other blocks read its
outputs. A correction then reaches them through the model, as late as it reaches the plant.

A predictor is a taker too. It works out the shortfall from the control that it reads, and delays that for the
integrator, so only the reference model is hedged, and only with what reaches the plant within the step.

If the loop was designed without an actuator, its reference model has no input for a shortfall. It is then
rebuilt with one, which is wired to zero, so that it acts as before until a `Listener` adds to that input.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hotloop.blocks import Block, Kind, Port, Role
from hotloop.blocks.core.declarations import declarations_of
from hotloop.blocks.core.placement import placed_like
from hotloop.blocks.core.queues import Queued, dead_time_steps
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.delay_model import believed_steps, is_alignment
from hotloop.blocks.numerics.hedging import hedge_matrix, typical_rate
from hotloop.blocks.predictor import predicts
from hotloop.blocks.tuner import options_of

from ..network import (
    AdaptiveLoop,
    End,
    Network,
    WiringError,
    adaptive_loops,
    block_label,
    controls_behind,
    loops_of,
    outputs_of_kind,
    owner_of,
    ports_of_kind,
    takes_estimates,
)
from .cut import Cut


class Route(NamedTuple):
    """The path from a control law to one of the plant's inputs, and the blocks that depend on it."""

    signals: list[str]  # from the law's output to the last that the controller computes
    estimate: str | None  # the signal whose last columns are Λ̂, if the gain is estimated
    decay: float  # the factor by which a bumpless start's offset shrinks at each of the law's steps
    takers: dict[str, list[str]]  # by block, the inputs that read one of `signals` as the plant's input
    hedged: dict[str, list[str]]  # by block, the inputs for the shortfall
    belief: str | None = None  # the taker that models the plant's dead time, if there is one
    # With a belief: the share of each channel that it passes on within the step, which is usually none.
    prompt_share: Array | None = None
    predictor: str | None = None  # the taker that predicts the state one dead time ahead, if there is one

    @property
    def law(self) -> str:
        """The block that computes the control from the estimates."""
        return owner_of(self.signals[0])

    @property
    def no_shortfall(self) -> str:
        """The name of the signal, always zero, that feeds the shortfall inputs that `_with_hedge` adds."""
        return f"no shortfall of {self.signals[0]}".replace(".", " ")


def hedged_controller(cut: Cut) -> tuple[Network, list[Route]]:
    """Return the controller's network, copied if a loop needs a hedge added, and a route per plant input.

    The hedge is the one that `mrac` would design for an actuator. Raise if a loop can't be hedged.
    """
    network, routes, reached = cut.network, [], []
    for control in cut.into_plant:
        signals = [each for each in _from_the_law(cut.whole, control) if owner_of(each) in network.blocks]
        loop = _loop_of(cut, signals, control)
        learning = [cut.whole.blocks[name] for name in sorted(loop.learning_blocks)]
        law = owner_of(signals[0])
        estimate = network.sources[law][ports_of_kind(network.blocks[law], "input", Kind.PARAMETERS)[0]]
        indirect = any(options_of(block).input_gain is not None for block in learning)
        model = _filter_or_model([*learning, network.blocks[loop.reference_model]], loop)
        decay = math.exp(-typical_rate(model.A_m, model.dt) * network.blocks[law].dt / model.dt)
        route = Route(signals, estimate if indirect else None, decay, _takers(network, signals), {})
        route = _through_belief(network, route)
        network = _with_hedge(network, loop, model, route)
        route = route._replace(predictor=next((n for n in route.takers if predicts(network.blocks[n])), None))
        for name in [loop.reference_model] if route.predictor else _hedged_blocks(network, loop):
            route.hedged[name] = ports_of_kind(network.blocks[name], "input", Kind.SHORTFALL)
        routes.append(route)
        reached.append(loop.error)
    for name, loop in adaptive_loops(cut.whole).items():
        if loop.error not in reached and loop.error_block in network.blocks:
            raise WiringError(
                f"the adaptive loop of {name!r} doesn't drive the plant itself, so it can't be hedged"
            )
    listeners = [name for route in routes for name in {*route.takers, *route.hedged}]
    shared = [name for name in listeners if listeners.count(name) > 1]
    if shared:
        raise WiringError(
            f"{block_label(shared[0], network.blocks[shared[0]])} takes several of the plant's inputs"
        )
    return network, routes


def models_hardware(block: Block) -> bool:
    """Return True for a block such as an actuator or a delay.

    The test is that it has an output of `Kind.SHORTFALL`, or declares both `keeps_kind` and a `departure`. A
    block that only holds the controller's belief about a dead time doesn't count.
    """
    return believed_steps(block) is None and bool(
        ports_of_kind(block, "output", Kind.SHORTFALL)
        or (declarations_of(block).keeps_kind and block.departure)
    )


def _from_the_law(network: Network, control: str) -> list[str]:
    """Return the signals from the control law's output to `control`, in that order.

    Only actuators and delays may lie between, since they leave the control in the law's units.
    """
    signals: list[str] = []
    for signal in controls_behind(network, control):
        signals.insert(0, signal)
        name = owner_of(signal)
        if takes_estimates(network.blocks[name]):
            return signals
        if not models_hardware(network.blocks[name]) and not is_alignment(network.blocks[name]):
            break
    raise WiringError(
        f"the plant's input comes from {block_label(name, network.blocks[name])}, which is neither an "
        "adaptive law, an actuator nor a delay. If it is a part of the rig, list it in plant="
    )


def _loop_of(cut: Cut, signals: list[str], control: str) -> AdaptiveLoop:
    """Return the one loop whose estimates drive the control law, or raise.

    `signals` leads from the law to the plant's input `control`. It is empty if the law was cut away.
    """
    laws = {owner_of(signal) for signal in signals[:1]}
    found = [loop for loop in loops_of(cut.whole) if laws & loop.learning_blocks]
    if len(found) != 1 or found[0].reference_model not in cut.network.blocks:
        raise WiringError(
            f"the controller has no one reference model that {control} is to make the plant follow"
        )
    return found[0]


def _filter_or_model(blocks: list[Block], loop: AdaptiveLoop) -> Any:
    """Return the block whose A_m is the loop's: the filter among `blocks`, or else the reference model."""
    for role in (Role.FILTER, Role.REFERENCE_MODEL):
        for block in blocks:
            if block.role is role:
                return block
    raise WiringError(f"the loop of {loop.error} has no block with Role.FILTER, to tell its A_m and B")


def _takers(network: Network, signals: list[str]) -> dict[str, list[str]]:
    """Return the inputs that read one of `signals`, by block, except for the blocks that give them.

    Raise if such an input has feedthrough, or its block is `Queued`, since that can't be corrected later. The
    exceptions are a model of the plant's dead time and a predictor, which are built to be corrected.
    """
    on_the_way, takers = {owner_of(signal) for signal in signals}, {}
    for name, block in network.blocks.items():
        ports = [port for port, source in network.sources[name].items() if source in signals]
        if name in on_the_way or not ports:
            continue
        is_late = isinstance(block, Queued) and np.any(dead_time_steps(block))
        passes_on = is_late or set(ports) & set(declarations_of(block).feedthrough_inputs())
        if passes_on and believed_steps(block) is None and not predicts(block):
            raise WiringError(
                f"{block_label(name, block)} has passed the control on before it is known what was applied"
            )
        takers[name] = ports
    return takers


def _through_belief(network: Network, route: Route) -> Route:
    """Return the route, or a copy with its `belief` if one of its takers models the plant's dead time."""
    for name in route.takers:
        steps = believed_steps(network.blocks[name])
        if steps is not None:
            share = np.maximum(1 - steps, 0)
            kinds = (Kind.CONTROL, Kind.INTERNAL) if share.any() else ()
            late = [signal for kind in kinds for signal in outputs_of_kind(network, name, kind)]
            takers = route.takers | _takers(network.without(_hedges(network, name)), late)
            return route._replace(takers=takers, belief=name, prompt_share=share)
    return route


def _hedges(network: Network, belief: str) -> list[str]:
    """Return the blocks without a state that compute a shortfall from the outputs of a dead time's model.

    They need no correction, since the reference model's `Listener` adds it to their shortfall.
    """
    return [
        name
        for name, block in network.blocks.items()
        if belief in map(owner_of, network.sources[name].values())
        and ports_of_kind(block, "output", Kind.SHORTFALL)
        and not block.initial_state()
    ]


def _hedged_blocks(network: Network, loop: AdaptiveLoop) -> list[str]:
    """Return the names of a loop's reference model and then of its integrators that are in `network`."""
    return [loop.reference_model, *(name for name in loop.integrators if name in network.blocks)]


def _with_hedge(network: Network, loop: AdaptiveLoop, model: Any, route: Route) -> Network:
    """Return a copy of the network with shortfall inputs on a loop's reference model and integrator.

    The network is returned unchanged if the reference model already has such an input. `model` is the block
    from `_filter_or_model`, whose A_m and B the hedge is designed from.
    """
    name, *integrals = _hedged_blocks(network, loop)
    reference = network.blocks[name]
    if ports_of_kind(reference, "input", Kind.SHORTFALL):
        return network
    takes_a_hedge = reference.role is Role.REFERENCE_MODEL and "B_h" in reference.arguments
    if not takes_a_hedge or model.role is not Role.FILTER or len(integrals) > 1:
        raise WiringError(
            f"{block_label(name, reference)} can't be hedged. Give it an input of Kind.SHORTFALL, fed by an "
            "Actuator()"
        )
    count = sum(len(network.blocks[each].C) for each in integrals)
    B_h = hedge_matrix(model.A_m, model.B, count, model.dt)
    changed = {name: reference.with_arguments(B_h=B_h)}
    for each in integrals:
        if ports_of_kind(network.blocks[each], "input", Kind.SHORTFALL):
            raise WiringError(
                f"{block_label(each, network.blocks[each])} is hedged, but {block_label(name, reference)} "
                "isn't"
            )
        changed[each] = network.blocks[each].with_arguments(anti_windup=B_h[-count:])
    wires = {}
    for each, block in changed.items():
        placed_like(block, network.blocks[each])
        for port in ports_of_kind(block, "input", Kind.SHORTFALL):
            wires[End(each, port)] = route.no_shortfall
    signals = {route.no_shortfall: Port(Kind.SHORTFALL, np.shape(B_h)[1])}
    return network.splice(blocks=changed, wires=wires, signals=signals)
