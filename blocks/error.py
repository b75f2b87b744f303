"""The tracking error, which says how far the plant is from the reference model."""

from .core.base import Block
from .core.declarations import Role
from .core.ports import Kind, Port
from .core.symbolic import Array


class TrackingError(Block):
    """The plant's state minus the reference model's.

    e = x − x_m
    """

    role = Role.TRACKING_ERROR
    inputs = {"x": Port(Kind.STATE, "n"), "x_m": Port(Kind.REFERENCE_STATE, "n")}
    outputs = {"e": Port(Kind.TRACKING_ERROR, "n")}
    formula = ("$e[k] = $x[k] - $x_m[k]",)
    signs = "+-"

    def output_equation(self, x: Array, x_m: Array) -> Array:
        return x - x_m
