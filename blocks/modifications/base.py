"""Remedies that wrap any tuner's update."""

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

    formula: Any = ""  # TeX, as a block's. It may name $theta, $phi, $eps, and as $error the ε that it makes.
    equation_methods: ClassVar[Sequence[str]] = ("error", "holds", "adjust")
    # Whether the tuner forgets what isn't an estimate whenever `adjust` changes Θ. A covariance or a
    # momentum that was built on the unadjusted Θ can otherwise drive the loop unstable.
    restarts = False
    # With `input_gain=`, whether `adjust` gets all of [Θ, Λ̂], or only the Θ that the user sized.
    adjusts_input_gain = True

    def check(self, theta0: Array) -> None:
        """Raise if the modification doesn't suit this initial estimate."""

    def error(self, update: Update) -> Array:
        """The prediction error that the rule is to learn from."""
        return update.eps

    def holds(self, update: Update) -> Any:
        """Whether the tuner skips this update and keeps all that it remembers."""
        return False

    def adjust(self, estimate: Array, update: Update) -> Array:
        """An updated estimate (Θ, and Ξ in turn), changed."""
        return estimate
