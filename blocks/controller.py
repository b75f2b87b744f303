"""The certainty-equivalence control law."""

from functools import cached_property

from .core.arguments import matrix
from .core.array_like import ArrayLike
from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port, Size
from .core.symbolic import Array


class Controller(Block):
    """Feedback through the estimates, plus feedforward of the command.

        u = Θ φ + K_r r

    Args:
        K_r: The feedforward gain, the identity by default. With zero there is no input `r`.
    """

    role = Role.CONTROLLER
    derived_arguments = {"K_r": "B_m"}

    def __init__(self, K_r: ArrayLike | None = None) -> None:
        self.K_r = None if K_r is None else matrix(K_r, "K_r")
        feedforward = self.K_r is None or self.K_r.any()
        sizes: tuple[Size, ...] = self.K_r.shape if feedforward and self.K_r is not None else ("m", "m")
        self.inputs = {"theta": Port(Kind.PARAMETERS, (sizes[0], "q")), "phi": Port(Kind.REGRESSOR, "q")}
        self.outputs = {"u": Port(Kind.CONTROL, sizes[0])}
        if feedforward:
            self.inputs["r"] = Port(Kind.COMMAND, sizes[1])

    @cached_property
    def formula(self) -> list[str]:
        tex = r"u_k = \Theta_k \phi_k"
        if "r" in self.inputs:
            tex += " + r_k" if self.K_r is None else " + K_r r_k"
        return [tex]

    def output_equation(self, theta: Array, phi: Array, r: Array | None = None) -> Array:
        if r is None:
            return theta @ phi
        return theta @ phi + (r if self.K_r is None else self.K_r @ r)
