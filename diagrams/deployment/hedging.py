"""Telling a controller's blocks, a step late, what the plant really got."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hotloop.blocks import GainHedge
from hotloop.blocks.core.equations import Equations, Values
from hotloop.blocks.core.symbolic import as_signal

from .routes import Route
from .wrapping import Wrapper, either, signal

OFFSET = "start offset"
EXPECTED, ESTIMATE = "expected control", "gain estimate"  # further inputs of a listener, as OFFSET is
_GAIN_HEDGE = GainHedge()


def remembered_as(name: str) -> str:
    """Return the state in which a `Listener` keeps what it was handed under a name at the last step."""
    return f"was {name}"


class Offset(Wrapper):
    """A law whose control starts from the one in force, and glides to its own.

    u ← u + b,    b⁺ = decay·b
    """

    def __init__(self, inner: Equations, route: Route, shape: tuple[int, ...], every: int) -> None:
        super().__init__(inner, {OFFSET: as_signal(np.zeros(shape))})
        self._port, self._decay, self._every = route.signals[0].rpartition(".")[2], route.decay, every

    def outputs(self, known: Values, k: Any) -> Values:
        outputs = super().outputs(known, k)
        return outputs | {self._port: signal(outputs[self._port] + known[OFFSET])}

    def next_state(self, known: Values, k: Any) -> Values:
        offset = signal(self._decay * known[OFFSET])
        if self._every > 1:
            offset = either(k % self._every == self._every - 1, offset, known[OFFSET])
        return super().next_state(known, k) | {OFFSET: offset}


class Listener(Wrapper):
    """A block that takes the control or its shortfall. It can take its last step again, better informed.

    With δ what was applied less what was expected, and b a start's offset, its control becomes u + δ and
    its shortfall Δu + Λ̂ (δ + b). `shapes` are of all that its state equation is handed, and `fixed` are
    the states that it keeps as they are.
    """

    def __init__(
        self,
        inner: Equations,
        name: str,
        route: Route,
        shapes: Mapping[str, tuple[int, ...]],
        fixed: Collection[str],
    ) -> None:
        self._was = {known: remembered_as(known) for known in shapes}
        super().__init__(inner, {self._was[each]: as_signal(np.zeros(shapes[each])) for each in shapes})
        self.hidden |= {EXPECTED, ESTIMATE, OFFSET}
        self._controls, self._shortfalls = route.takers.get(name, []), route.hedged.get(name, [])
        self._changing = [each for each in inner.initial if each not in fixed]

    def next_state(self, known: Values, k: Any) -> Values:
        state = super().next_state(self._hedged(known, known[OFFSET]), k)
        return state | {key: known[name] for name, key in self._was.items()}

    def corrected(self, state: Values, applied: Any, told: Any, k: Any) -> Values:
        """The state at step k, had it been known at the step before what would be applied."""
        known = {name: state[key] for name, key in self._was.items()}
        surprise = applied - known[EXPECTED]
        known |= {port: signal(known[port] + surprise) for port in self._controls}
        again = super().next_state(self._hedged(known, known[OFFSET] + surprise), k - 1)
        return state | {name: either(told, again[name], state[name]) for name in self._changing}

    def _hedged(self, known: Values, shortfall: Any) -> Values:
        if self._shortfalls and ESTIMATE in known:
            shortfall = _GAIN_HEDGE.output_equation(shortfall, known[ESTIMATE])
        return known | {port: signal(known[port] + shortfall) for port in self._shortfalls}
