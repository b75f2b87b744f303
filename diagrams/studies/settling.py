"""Testing whether a loop settles, by letting it rest after its run.

While the command moves, a loop's own oscillation can't be told from its response. So the run is followed by a
rest. Every source holds its value, time stands still, and sensors lose their noise and their rounding.
Whatever moves after that is the loop itself.

The rest has three windows, each as long as the run. The first lets the response die down, and the last is
compared with the second. The comparison uses a signal's swing: the lesser of its largest rise and its largest
fall within the window. The swing of an oscillation is its size from peak to peak, and that of a signal which
only creeps one way is zero. An oscillation lasts if its swing is over some share of the signal's range in the
window before.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hotloop.blocks import Block, Port
from hotloop.blocks.core.placement import placement_of, update_placement
from hotloop.blocks.core.symbolic import Array

from ..network import End, Network
from ..results import Metric, Peak
from ..wiring import whole_signal, wires_into

# A lasting swing is no failure below these shares of a signal's range in the run. They allow for rounding
# that no block declares, which a controller's gains make far larger in the control than in the output.
_OUTPUT_BAND, _CONTROL_BAND = 0.01, 0.1
_WINDOWS, _SHORTEST_WINDOW = 3, 500
_WATCH = "watch of the rest"


class _Hold(Block):
    """Passes a source's signal until the step `last`, and holds it from then on."""

    inputs, outputs = {"u": Port()}, {"y": Port()}

    def __init__(self, last: float) -> None:
        self.last = last

    def initial_state(self) -> dict[str, Array]:
        return {"held": np.zeros(self.shape_of("y"))}

    def output_equation(self, k: int, u: Array, held: Array) -> Array:
        return np.where(k <= self.last, u, held)

    def state_equation(self, y: Array) -> Array:
        return y


class _Watch(Block):
    """Measures how the elements of its inputs move in each window. Read its outputs after the last one.

    The second window begins at the step `second`. An oscillation lasts if its swing is over `decay` times the
    range in the window before. `bands` has the share of its range in the run by which each element may swing.

    `ringing` is the largest lasting swing as a multiple of its band. `runaway` is 1 if an output moves over
    twice as far as in the window before, and further than in the whole run. Otherwise it is 0.
    """

    inputs = {"output": Port(), "control": Port()}
    outputs = {"ringing": Port(), "runaway": Port()}

    def __init__(self, second: int, window: int, decay: float, bands: Array) -> None:
        self.second, self.window, self.decay, self.bands = second, window, decay, bands

    def initial_state(self) -> dict[str, Array]:
        names = ("low", "high", "rise", "fall", "range_before", "range_in_run")
        return dict.fromkeys(names, np.zeros(len(self.bands)))

    def output_equation(
        self, low: Array, high: Array, rise: Array, fall: Array, range_before: Array, range_in_run: Array
    ) -> dict[str, Any]:
        # An element that never moves may still flicker in its last digits.
        size = range_in_run + 1e-9 * (np.abs(high) + range_in_run.max()) + 1e-200
        swing = np.minimum(rise, fall)
        lasting = np.where(swing > self.decay * range_before, swing, 0.0)
        ringing = np.minimum(lasting, 1e6 * size) / (self.bands * size)
        runs_away = (high - low > 2 * range_before) & (high - low > size)
        outputs = np.prod(self.shape_of("output"))
        return {"ringing": ringing.max(), "runaway": np.where(runs_away[:outputs], 1.0, 0.0).max()}

    def state_equation(
        self,
        k: int,
        output: Array,
        control: Array,
        low: Array,
        high: Array,
        rise: Array,
        fall: Array,
        range_before: Array,
        range_in_run: Array,
    ) -> dict[str, Array]:
        value = np.concatenate([output.ravel(), control.ravel()])
        begins = (k == 0) | (k == self.second) | (k == self.second + self.window)
        return {
            "low": np.where(begins, value, np.minimum(low, value)),
            "high": np.where(begins, value, np.maximum(high, value)),
            "rise": np.where(begins, 0.0, np.maximum(rise, value - low)),
            "fall": np.where(begins, 0.0, np.maximum(fall, high - value)),
            "range_before": np.where(begins, high - low, range_before),
            "range_in_run": np.where(k == self.second, high - low, range_in_run),
        }


class Rest:
    """The rest after a run of `steps` steps. It lasts from `first_step` to `last_step`.

    With `stretch`, the rest is that many times as long. So is the run, as far as the blocks' data goes.

    `network` is the loop with its clocks stopped at the end of the run. `holds` names the blocks that hold
    its sources. Their argument `last` can be varied, to hold the sources from an earlier step.
    """

    def __init__(self, network: Network, steps: int, stretch: int) -> None:
        self._window = stretch * max(steps, _SHORTEST_WINDOW)
        self.first_step = steps = max(steps, min([stretch * steps, *network.last_steps()]))
        self.last_step = steps + _WINDOWS * self._window
        self.network, self.holds = _with_stopped_clocks(network, steps), []
        for signal in _source_signals(network):
            name = f"hold of {signal.replace('.', ' ')}"
            hold = _placed(_Hold(float(steps)), network.dt, dict.fromkeys("uy", network.shape(signal)))
            wires = wires_into({f"{name}.y": whole_signal(self.network, signal)}) | {End(name, "u"): signal}
            self.network = self.network.splice(
                blocks={name: hold}, wires=wires, signals={f"{name}.y": network.signals[signal]}
            )
            self.holds.append(name)

    def watched(self, network: Network, output: str, control: str, decay: float) -> Network:
        """Return a copy of `network` with a block that watches two of its signals, for `metrics`.

        An oscillation must shrink to the share `decay` from one window to the next.
        """
        shapes = {"output": network.shape(output), "control": network.shape(control)}
        bands = np.repeat([_OUTPUT_BAND, _CONTROL_BAND], [np.prod(each) for each in shapes.values()])
        watch = _Watch(self.first_step + self._window, self._window, decay, bands)
        return network.splice(
            blocks={_WATCH: _placed(watch, network.dt, shapes | dict.fromkeys(watch.outputs, (1,)))},
            wires={End(_WATCH, "output"): output, End(_WATCH, "control"): control},
            signals={f"{_WATCH}.{port}": Port(shape=1) for port in watch.outputs},
        )

    def metrics(self) -> list[Metric]:
        """Return the metrics that give the watch's `ringing` and `runaway` at the end of the rest."""
        end = (self.last_step - 0.5) * self.network.dt
        return [Peak(f"{_WATCH}.{port}", start=end) for port in _Watch.outputs]


def _placed(block: Block, dt: float, shapes: dict[str, tuple[int, ...]]) -> Block:
    """Return a copy of a block that runs every `dt` seconds, with ports of these shapes."""
    block = block.at_sample_time(dt)
    update_placement(block, shapes=shapes)
    return block


def _source_signals(network: Network) -> Iterable[str]:
    """Return the outputs of the blocks that have no input."""
    return [f"{name}.{port}" for name, b in network.blocks.items() if not b.inputs for port in b.outputs]


def _with_stopped_clocks(network: Network, steps: int) -> Network:
    """Return a copy of the network in which time stands still after this step.

    bdsim's own blocks are left alone, since bdsim keeps their time.
    """
    stock, stopped = network.stock_blocks(), {}
    for name, block in network.blocks.items():
        if name not in stock:
            stopped[name] = block.at_sample_time(block.dt)
            update_placement(stopped[name], rests_after=steps // placement_of(block).every)
    return network.with_blocks(stopped)
