"""The wrappers that correct a controller for what the plant really got, and that make a start bumpless.

If an actuator delivers less than was asked for, the tuner would take the resulting error for a wrong
estimate, and an integral would wind up. Hedging prevents this by feeding the shortfall to the reference model
and the integrator.

In a simulation the shortfall is known within the step. On a rig it is known only at the next step, when the
blocks have already advanced. So a `Listener` saves all that its state equation was given. When the applied
control arrives, it evaluates that equation again with corrected inputs, and the result replaces its state.
This works only for inputs without feedthrough, which routes.py checks for the control.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hotloop.blocks import GainHedge
from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.symbolic import Array, as_signal

from ..network import End
from .routes import Route
from .wrapping import Wrapper, either, signal

OFFSET = "start offset"
# A listener gets these two and OFFSET as extra inputs: the control that the plant was expected to get, and
# the estimates whose last columns are Λ̂.
EXPECTED, ESTIMATE = "expected control", "gain estimate"
_GAIN_HEDGE = GainHedge()


def remembered_as(name: str) -> str:
    """Return the name of the state in which a `Listener` saves a value from the last step."""
    return f"was {name}"


class Offset(Wrapper):
    """Adds a decaying offset b to a control law's output, for a bumpless start.

        u ← u + b,    b⁺ = decay·b

    A start sets b to the plant's present control less the law's. Otherwise b is zero.
    """

    def __init__(self, inner: Equations, route: Route, shape: tuple[int, ...], every: int) -> None:
        super().__init__(inner, {OFFSET: as_signal(np.zeros(shape))})
        self._port, self._decay, self._every = End.parse(route.signals[0]).port, route.decay, every

    def outputs(self, known: Values, k: Any) -> Values:
        outputs = super().outputs(known, k)
        return outputs | {self._port: signal(outputs[self._port] + known[OFFSET])}

    def next_state(self, known: Values, k: Any) -> Values:
        offset = signal(self._decay * known[OFFSET])
        if self._every > 1:  # a slower law holds its output, so b decays only at the end of its period
            offset = either(k % self._every == self._every - 1, offset, known[OFFSET])
        return super().next_state(known, k) | {OFFSET: offset}


class Listener(Wrapper):
    """Wraps a block that takes the control or its shortfall, so that its last step can be corrected.

    Let δ be the applied control less the expected one, and b the start offset. The block's control input
    becomes u + δ, and its shortfall input Δu + Λ̂ (δ + b). Λ̂ is left out if the input gain isn't estimated.
    A block behind a model of the dead time gets only the share of δ that the model passes on at once. With a
    predictor, b is left out, since the hedge is then computed from the control itself.

    `name` is the block's name. `shapes` has the shape of every value that the state equation is given.
    `fixed` lists the states that a correction must leave alone. If a `queue` is among them, the other
    states must depend only on its oldest row, since no more of it is saved.
    """

    _share: Array | None = None  # the share of δ that reaches the block, or None for all of it
    _hedges_offset = True
    _has_queue = False

    def __init__(
        self,
        inner: Equations,
        name: str,
        route: Route,
        shapes: Mapping[str, tuple[int, ...]],
        fixed: Collection[str],
    ) -> None:
        self._has_queue = "queue" in fixed and "queue" in inner.initial
        if self._has_queue:
            shapes = {**shapes, "queue": (1, *shapes["queue"][1:])}
        self._was = {known: remembered_as(known) for known in shapes}
        super().__init__(inner, {self._was[each]: as_signal(np.zeros(shapes[each])) for each in shapes})
        self.hidden |= {EXPECTED, ESTIMATE, OFFSET}
        self._controls, self._shortfalls = route.takers.get(name, []), route.hedged.get(name, [])
        if name not in (route.belief, route.predictor):
            self._share = route.prompt_share
        self._hedges_offset = route.predictor is None
        self._changing = [each for each in inner.initial if each not in fixed]

    def next_state(self, known: Values, k: Any) -> Values:
        """Return the next state if the control is applied as expected. It includes a record of `known`."""
        state = super().next_state(self._hedged(known, np.zeros(known[OFFSET].shape)), k)
        if self._has_queue:
            known = known | {"queue": signal(known["queue"][:1])}
        return state | {key: known[name] for name, key in self._was.items()}

    def corrected(self, state: Values, applied: Any, told: Any, k: Any) -> Values:
        """Return the state at step k as it would be had `applied` been known at step k − 1.

        `told` says whether the user gave an applied control. If it is false, the state is returned unchanged.
        """
        known = {name: state[key] for name, key in self._was.items()}
        if self._has_queue:
            known["queue"] = signal(np.concatenate([known["queue"], state["queue"][1:]]))
        surprise = applied - known[EXPECTED]
        if self._share is not None:
            surprise = self._share * surprise
        known |= {port: signal(known[port] + surprise) for port in self._controls}
        again = super().next_state(self._hedged(known, surprise), k - 1)
        return state | {name: either(told, again[name], state[name]) for name in self._changing}

    def _hedged(self, known: Values, shortfall: Any) -> Values:
        """Return a copy of `known` with `shortfall` and b added to each of the block's shortfall inputs.

        If the input gain is estimated, their sum is first multiplied by Λ̂.
        """
        if self._hedges_offset:
            shortfall = known[OFFSET] + shortfall
        if self._shortfalls and ESTIMATE in known:
            shortfall = _GAIN_HEDGE.output_equation(shortfall, known[ESTIMATE])
        return known | {port: signal(known[port] + shortfall) for port in self._shortfalls}
