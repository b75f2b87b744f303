"""A diagram as a python-control system."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from hotloop.blocks.core.symbolic import Array

from ..network import Evaluator, Packing, StatePacking, States, WiringError, owner_of
from ..results import identifiers
from ..wiring import Diagram, network_of
from .cut import command_of


def to_control(
    diagram: Diagram,
    *,
    inputs: str | Iterable[str] | None = None,
    outputs: str | Iterable[str] | None = None,
    name: str | None = None,
) -> Any:
    """Return a diagram as a discrete `control.NonlinearIOSystem`, with signals named like plant_x[0].

    Its states are changes from the diagram's initial state, so python-control's default of zero is right.
    Step k is the one at time k·dt.

    Args:
        diagram: The diagram.
        inputs: Signals to take from outside in place of their blocks. By default the command; [] for none.
        outputs: The signals to give. All by default.
        name: The system's name.
    """
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: run `pip install control`") from None

    whole = network_of(diagram)
    taken = [command_of(whole)] if inputs is None else whole.checked_signals(inputs)
    replaced = {owner_of(signal) for signal in taken}
    own = [signal for signal in diagram.signals if signal not in whole.aliases]
    everything = [signal for signal in own if signal in taken or owner_of(signal) not in replaced]
    if outputs is None:
        outputs = everything
    asked = [outputs] if isinstance(outputs, str) else outputs
    named = {each: whole.checked_signals(each)[0] for each in asked}  # a subsystem's output keeps its name
    given = list(named.values())
    used = {*given, *(source for sources in whole.sources.values() for source in sources.values())}
    missing = [s for s in whole.signals if owner_of(s) in replaced and s in used and s not in taken]
    if missing:
        raise WiringError(
            f"inputs must name all the outputs of a block that it replaces, but lacks {missing}"
        )
    network = whole.without([*replaced, *whole.sinks()]).copy()
    if obstacle := network.stock_block_error(lambda block: block.why_not_pure, "given to python-control"):
        raise WiringError(obstacle)
    evaluator = Evaluator(network)
    of_states = StatePacking.of(evaluator.initial)
    of_inputs = Packing({signal: network.shape(signal) for signal in taken})
    origin = of_states.pack(evaluator.initial)
    state_shapes = {f"delta {block} {key}": shape for (block, key), shape in of_states.shapes.items()}

    def step(t: float, changes: Array, values: Array) -> tuple[dict[str, Array], States]:
        states, outside = of_states.unpack(np.ravel(origin + changes)), of_inputs.unpack(np.ravel(values))
        with np.errstate(all="ignore"):
            return evaluator.step(states, round(t / network.dt), outside)

    # python-control asks for a step's outputs and then for its update. One evaluation gives both, so the
    # next state is cached between the two calls.
    cached: dict[Hashable, States] = {}

    def update(t: float, changes: Array, values: Array, params: Any) -> Array:
        following = cached.pop(_cache_key(t, changes, values), None) or step(t, changes, values)[1]
        return of_states.pack(following) - origin

    def output(t: float, changes: Array, values: Array, params: Any) -> Array:
        cached.clear()
        signals, cached[_cache_key(t, changes, values)] = step(t, changes, values)
        return np.concatenate([[], *map(signals.__getitem__, given)], axis=None)

    return control.NonlinearIOSystem(
        update if evaluator.initial else None,
        output,
        inputs=_labels(of_inputs.shapes),
        outputs=_labels({each: network.shape(signal) for each, signal in named.items()}),
        states=_labels(state_shapes) or None,
        dt=network.dt,
        name=name,
    )


def _cache_key(t: float, changes: Array, values: Array) -> Hashable:
    return float(t), np.asarray(changes, float).tobytes(), np.asarray(values, float).tobytes()


def _labels(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """Return a label such as "plant_x[0]" for each element of each signal."""
    return [
        f"{name}[{i}]"
        for name, shape in zip(identifiers(shapes), shapes.values(), strict=True)
        for i in range(np.prod(shape))
    ]
