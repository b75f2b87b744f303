"""The interface of a modification."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

from ..core.symbolic import Array


class Update(NamedTuple):
    """One step of a tuner, as a modification sees it.

    Args:
        theta0: The initial estimate.
        phi: The regressor φ_{k−1}.
        eps: The prediction error ε_k.
        t: The time k·dt.
        dt: The sample time.
    """

    theta0: Array
    phi: Array
    eps: Array
    t: float
    dt: float


class Modification:
    """The base of modifications. Override any of `error`, `holds` and `adjust`.

    Each gets the step as `update`, with `theta0`, `phi`, `eps`, `t` and `dt`.
    """

    # TeX in the notation of a block's formula. It may mention $theta, $phi and $eps, and $error for the ε
    # that its `error` returns.
    formula: Any = ""
    equation_methods: ClassVar[Sequence[str]] = ("error", "holds", "adjust")
    # If True, the tuner's memory goes back to its initial value whenever `adjust` changes Θ. Estimates such
    # as Ξ are kept. A covariance or a momentum that was built on the unadjusted Θ could otherwise make the
    # loop unstable.
    restarts = False
    # With `input_gain=`, `adjust` gets all of [Θ, Λ̂] if this is True, and only Θ if it is False.
    adjusts_input_gain = True

    def check(self, theta0: Array) -> None:
        """Raise if the modification doesn't suit this initial estimate."""

    def error(self, update: Update) -> Array:
        """Return the prediction error that the rule should learn from."""
        return update.eps

    def holds(self, update: Update) -> Any:
        """Return True if the tuner should skip this update, and keep its estimates and memory."""
        return False

    def adjust(self, estimate: Array, update: Update) -> Array:
        """Return the adjusted estimate. This is called after the update, for Θ and then for any Ξ."""
        return estimate
