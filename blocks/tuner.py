"""What every tuner shares: ports, timing and modifications."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from .core.arguments import matrix, positive
from .core.array_like import ArrayLike
from .core.base import Block
from .core.equations import wants
from .core.inheritance import stated_formula
from .core.ports import Kind, Port, shape_text
from .core.symbolic import Array
from .modifications.base import Modification, Update
from .numerics.certificates import Certificate


class TunerBlock(Block):
    """The base of tuners. A new one writes `update`, the paper's ADAPT.

        Θ_k = update(Θ_{k−1}, φ_{k−1}, ε_k),    and Θ_0 comes out unchanged

    Args:
        theta0: The m×q initial estimate.
        mu: The floor μ of the normalisation.
        modifications: Remedies such as `DeadZone` or `BoxProjection`, applied in order.
    """

    estimates: Sequence[str] = ("theta",)  # what modifications adjust
    memory_symbols: Mapping[str, str] = {}  # TeX for the entries of `memory`
    equation_methods: ClassVar[Sequence[str]] = (*Block.equation_methods, "update", "gradient")

    def __init__(
        self, theta0: ArrayLike, *, mu: float = 1.0, modifications: Modification | Iterable[Modification] = ()
    ) -> None:
        self.theta0 = matrix(theta0, "theta0")
        self.mu = positive(mu, "mu")
        self.modifications = tuple(modifications) if isinstance(modifications, Iterable) else (modifications,)
        for modification in self.modifications:
            if not isinstance(modification, Modification):
                raise TypeError(f"modifications must be such as DeadZone(0.1), found {modification!r}")
            modification.check(self.theta0)
        m, q = self.theta0.shape
        self.inputs = {"phi": Port(Kind.REGRESSOR, q), "eps": Port(Kind.PREDICTION_ERROR, m)}

    def update(self, *args: Any, **kwargs: Any) -> Any:
        """`update(theta, phi, eps)` returns the next Θ. It may also name the step `k` and the time `t`.

        With `memory`, it takes that too, and returns a dict of all.
        """
        raise TypeError("a tuner needs update(self, theta, phi, eps)")

    def memory(self) -> Mapping[str, Any]:
        """The initial values of whatever the rule remembers besides Θ. Each is an output too."""
        return {}

    def gradient(self, phi: Array, eps: Array) -> Array:
        """The gradient of the normalised loss: ε φᵀ / N, with N = max(μ, ‖φ‖²)."""
        return (eps * (1 / np.maximum(self.mu, phi @ phi)))[:, None] * phi

    @property
    def certificate(self) -> Certificate:
        """The proof that covers the gains, if any. It says nothing of modifications."""
        return Certificate(None, 0.0)

    @property
    def departure(self) -> str:
        names = ", ".join(type(each).__name__ for each in self.modifications)
        return names and f"its law is modified by {names}"

    def lyapunov(self, theta_star: ArrayLike, theta: ArrayLike, **memory: Any) -> Array:
        """V = ‖Θ − Θ_*‖², for one step or a run: `tuner.lyapunov(theta_star, **result.of("tuner"))`."""
        return squared_distance(theta, matrix(theta_star, "theta_star", *self.theta0.shape))

    def _finish(self, *args: Any, **kwargs: Any) -> None:
        # Here, not in __init__, since memory() may read attributes that a subclass sets last.
        if "theta0" not in vars(self):
            raise TypeError("a tuner's __init__ must call super().__init__(theta0)")
        self.outputs = {"theta": Port(Kind.PARAMETERS, self.theta0.shape)} | {
            name: Port(Kind.INTERNAL, np.shape(value) or 1, self.memory_symbols.get(name, ""))
            for name, value in self.memory().items()
        }
        wanted, known = wants(type(self), "update"), [*self.outputs, "phi", "eps", "k", "t"]
        if unknown := [name for name in wanted.required if name not in known]:
            raise TypeError(f"update asks for {unknown[0]!r}, but can name only {', '.join(known)}")
        if wanted.clocked.difference(wanted.required):
            raise TypeError("in update, k is the step and t the time; give a gain another name")
        super()._finish(*args, **kwargs)

    def _further_formulas(self) -> list[str]:
        unstated = [r"\mathrm{modified}"]
        return [line for each in self.modifications for line in stated_formula(each) or unstated]

    def initial_state(self) -> dict[str, Any]:
        first = {"theta": self.theta0, **self.memory(), "phi": np.zeros(self.theta0.shape[1])}
        return {f"last_{name}": value for name, value in first.items()}

    def feedthrough_inputs(self) -> tuple[str, ...]:
        own_timing = type(self).output_equation is not TunerBlock.output_equation
        return tuple(name for name in super().feedthrough_inputs() if own_timing or name != "phi")

    def output_equation(self, k: int, eps: Array, last_phi: Array, **known: Array) -> dict[str, Array]:
        old = {name: known[f"last_{name}"] for name in self.outputs}
        if self.modifications:
            new, held = self._modified(old, k, Update(self.theta0, last_phi, eps, k * self.dt, self.dt))
            hold = np.logical_or(k == 0, held)
        else:
            new, hold = self._updated(old, k, last_phi, eps), k == 0
        return {name: np.where(hold, old[name], new[name]) for name in old}

    def state_equation(self, **known: Array) -> dict[str, Array]:
        return {f"last_{name}": known[name] for name in (*self.outputs, "phi")}

    def _updated(self, old: dict[str, Array], k: int, phi: Array, eps: Array) -> dict[str, Array]:
        named = wants(type(self), "update").clocked
        clock = {name: k if name == "k" else k * self.dt for name in named}
        new = self.update(phi=phi, eps=eps, **old, **clock)
        if len(old) > 1 and not isinstance(new, dict):
            raise TypeError(
                f"update must return a dict with the keys {list(old)}, found {type(new).__name__}"
            )
        new = dict(new) if isinstance(new, dict) else {"theta": new}
        wanted, found = {n: v.shape for n, v in old.items()}, {n: np.shape(v) for n, v in new.items()}
        if found != wanted:
            raise ValueError(f"update must return the shapes {wanted}, found {found}")
        return new

    def _modified(self, old: dict[str, Array], k: int, update: Update) -> tuple[dict[str, Array], Any]:
        eps, held = update.eps, False
        for modification in self.modifications:
            eps = _call(modification, "error", eps.shape, update._replace(eps=eps))
            held = np.logical_or(held, _call(modification, "holds", (), update))
        new = self._updated(old, k, update.phi, eps)
        for modification in self.modifications:
            adjusted = {
                name: _call(modification, "adjust", old[name].shape, new[name], update)
                for name in self.estimates
            }
            if modification.restarts:
                # By more than rounding, or an estimate on the edge of its set would restart by chance.
                acted = np.any(np.abs(adjusted["theta"] - new["theta"]) > 1e-12 * np.abs(new["theta"]))
                first = self.memory()
                new |= {name: np.where(acted, first[name], new[name]) for name in first}
            new |= adjusted
        return new, held


def _call(modification: Modification, method: str, shape: tuple[int, ...], *arguments: Any) -> Any:
    value = getattr(modification, method)(*arguments)
    one_number = not shape and np.size(value) == 1
    if value is None or not (np.shape(value) == shape or one_number):
        found = "None" if value is None else f"shape {np.shape(value)}"
        raise ValueError(f"{type(modification).__name__}.{method} must return shape {shape}, found {found}")
    return np.asanyarray(value) if isinstance(value, list | tuple) else value


def squared_distance(first: ArrayLike, second: ArrayLike) -> Array:
    """The squared Frobenius distance of two matrices, or of two runs of them."""
    first, second = np.atleast_2d(first, second)
    if first.shape[-2:] != second.shape[-2:]:
        raise ValueError(f"estimates must be {shape_text(second.shape[-2:])}, found shape {first.shape}")
    return np.asarray(((first - second) ** 2).sum(axis=(-2, -1)), float)
