"""A loop's controller, one step at a time."""

import numpy as np

from hotloop.blocks import Kind, TunerBlock
from hotloop.blocks.core.arguments import vector
from hotloop.blocks.core.array_like import ArrayLike
from hotloop.blocks.core.names import UnknownName, suggestion
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.tuner import first_estimate

from ..wiring.diagram import Diagram
from ..wiring.network import Evaluator, owner_of
from .cut import Names, cut


class Stepper:
    """A loop without its plant and command, to drive a rig or another simulator.

    Every other block stays, so remove a `Sensor` first unless you want its noise added.

    Args:
        diagram: The loop.
        plant: The plant's name, by default the block from control to state. Given a subsystem or a list,
            x stacks those of their outputs that the controller needs, and u their controls, in that order.
        command: The command's name, or a list. By default the block where the command begins.
        control: The signal to give as u, or a list. By default the plant's input. With an `Actuator` that
            models a real one, pass "controller.u", or the lag would be applied twice.
        keep: Blocks that might be taken for physical, but that the controller is to compute.
    """

    def __init__(
        self,
        diagram: Diagram,
        *,
        plant: Names | None = None,
        command: Names | None = None,
        control: Names | None = None,
        keep: Names = (),
    ) -> None:
        self._cut = cut(diagram, plant, command, control, keep)
        self.reset()

    def reset(self) -> None:
        """Go back to step 0 and the initial estimates."""
        self._evaluator = Evaluator(self._cut.network.started())
        self._states, self._k = self._evaluator.initial, 0
        self._signals: dict[str, Array] = {}

    def step(self, x: ArrayLike, r: ArrayLike) -> Array:
        """The control u_k. Call it once every dt. If it raises, the state is as it was.

        Args:
            x: The measured state x_k, or with an observer the output y_k. Where it stacks several signals, it
                may be a list of them.
            r: The command r_k.
        """
        given = self._unstacked(x, "x", self._cut.x) | self._unstacked(r, "r", self._cut.r)
        with np.errstate(all="ignore"):
            signals, states = self._evaluator.step(self._states, self._k, given)
        values = signals | {
            f"the state of {name}": np.concatenate([*each.values()], axis=None)
            for name, each in states.items()
        }
        if not np.isfinite(np.concatenate([*values.values()], axis=None)).all():
            name = next(name for name, value in values.items() if not np.isfinite(value).all())
            raise FloatingPointError(f"{name} would not be finite at step {self._k}; the step was not taken")
        self._signals, self._states, self._k = signals, states, self._k + 1
        return np.concatenate([signals[signal] for signal in self._cut.u])

    def _unstacked(self, value: ArrayLike, name: str, signals: tuple[str, ...]) -> dict[str, Array]:
        sizes = [self._cut.network.shape(signal)[0] for signal in signals]
        if len(signals) == 1:
            return {signals[0]: vector(value, name, sizes[0])}
        name = f"{name}, which is {self._cut.layout(signals)},"
        if isinstance(value, list | tuple) and len(value) == len(signals):
            return {
                s: vector(part, f"{s} in {name}", n) for s, part, n in zip(signals, value, sizes, strict=True)
            }
        return dict(zip(signals, np.split(vector(value, name, sum(sizes)), np.cumsum(sizes)), strict=False))

    @property
    def layout(self) -> dict[str, tuple[str, ...]]:
        """The signals that "x", "r" and "u" each stack, in order."""
        return {"x": self._cut.x, "r": self._cut.r, "u": self._cut.u}

    @property
    def dt(self) -> float:
        """The seconds from one step to the next."""
        return self._cut.network.dt

    @property
    def k(self) -> int:
        """How many steps have been taken."""
        return self._k

    @property
    def theta(self) -> Array:
        """The estimate that the last control used, or Θ_0 before the first step."""
        network = self._cut.network
        names = [
            s
            for s, port in network.signals.items()
            if port.kind is Kind.PARAMETERS and owner_of(s) in network.blocks
        ]
        if not names:
            raise ValueError("the loop has no estimates")
        tuned = [s for s in names if isinstance(network.blocks[owner_of(s)], TunerBlock)]
        if len(tuned) > 1 and len(self._cut.x) > 1:
            raise ValueError(
                f"there are several estimates; ask for stepper[{tuned[0]!r}] or another of {tuned}"
            )
        # The one nearest the tuner, where other blocks pass it on.
        name = min(names, key=lambda signal: not hasattr(network.blocks[owner_of(signal)], "theta0"))
        tuner = network.blocks[owner_of(name)]
        return (
            self[name]
            if self._k
            else np.array(first_estimate(tuner) if isinstance(tuner, TunerBlock) else tuner.theta0)
        )

    def __getitem__(self, signal: str) -> Array:
        """Any signal of the last step, such as "error.e"."""
        if not self._k:
            raise ValueError(f"{signal} has no value before the first step")
        signal = self._cut.network.aliases.get(signal, signal)
        if signal not in self._signals:
            raise UnknownName(f"there is no signal {signal!r}; {suggestion(signal, self._signals)}")
        return np.array(self._signals[signal])
