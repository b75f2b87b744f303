"""What every tuner shares: ports, timing, options and modifications."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .core.arguments import matrix, positive
from .core.array_like import ArrayLike
from .core.base import Block
from .core.construction import constructor_parameters, options_for_base
from .core.equations import wants
from .core.ports import Kind, Port, shape_text
from .core.symbolic import Array
from .modifications.applying import Memory, modified
from .modifications.base import Modification, Update
from .modifications.formula import tuner_formula
from .numerics.certificates import Certificate
from .numerics.smoothing import Smoothing
from .numerics.tuner_options import TunerOptions, checked_input_gain, checked_scale, checked_smoothing


class TunerBlock(Block):
    """The base of tuners. A new one writes `update`, the paper's ADAPT.

        Θ_k = update(Θ_{k−1}, φ_{k−1}, ε_k),    and Θ_0 comes out unchanged

    Args:
        theta0: The m×q initial estimate.
        mu: The floor μ of the normalisation.
        modifications: Remedies such as `DeadZone` or `BoxProjection`, applied in order.
        scale: The typical size of each element of φ, and of u with `input_gain`. The rule sees φ / scale.
        smoothing: Learn from φ and ε low-passed with this time constant, in seconds.
        input_gain: (low, high), to estimate the true gain Λ too: Θ becomes [Θ, Λ̂], and φ becomes [φ; −u].
    """

    estimates: Sequence[str] = ("theta",)  # what modifications adjust
    memory_symbols: Mapping[str, str] = {}  # TeX for the entries of `memory`
    equation_methods: ClassVar[Sequence[str]] = (*Block.equation_methods, "update", "gradient")
    scaled_defaults: Mapping[str, Any] = {}  # arguments that `adaptive_loop` sets, as it scales φ to about 1
    kept_arguments = ("smoothing", "input_gain")  # they belong to the loop
    _base_options = ("scale", "smoothing", "input_gain")
    _options = TunerOptions()
    _smoothing: Smoothing | None = None
    _rule: "TunerBlock | None" = None  # this tuner, built for the scaled and widened Θ_0

    def __init__(
        self,
        theta0: ArrayLike,
        *,
        mu: float = 1.0,
        modifications: Modification | Iterable[Modification] = (),
        scale: ArrayLike | None = None,
        smoothing: float | None = None,
        input_gain: ArrayLike | None = None,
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
        self._take_options(scale=scale, smoothing=smoothing, input_gain=input_gain)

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
    def steps_vanish(self) -> bool:
        """Whether Θ⁺ − Θ is proved to vanish with ‖ε‖²/N, as the guarantee with smoothing needs."""
        return False

    @property
    def departure(self) -> str:
        names = ", ".join(type(each).__name__ for each in self.modifications)
        return names and f"its law is modified by {names}"

    def lyapunov(self, theta_star: ArrayLike, theta: ArrayLike, **memory: Any) -> Array:
        """V, for one step or a run: `tuner.lyapunov(theta_star, **result.of("tuner"))`.

        It is ‖Θ − Θ_*‖² unless the tuner's proof has another, and `scale` weighs its columns.
        """
        ideal = matrix(theta_star, "theta_star", *self._first_estimate().shape)
        known = {name: np.atleast_2d(value) for name, value in (memory | {"theta": theta}).items()}
        return self._lyapunov(ideal * self._options.weights(), **self._scaled(known))

    def _lyapunov(self, theta_star: Array, theta: Array, **memory: Array) -> Array:
        return squared_distance(theta, theta_star)

    # One step.

    def initial_state(self) -> dict[str, Any]:
        self._require_fitting_scale()
        theta = self._first_estimate()
        first = {"theta": theta, **self._first_memory(), "phi": np.zeros(theta.shape[1])}
        state = {f"last_{name}": value for name, value in first.items()}
        return state if self._options.smoothing is None else state | {"pending": np.zeros(len(theta))}

    def feedthrough_inputs(self) -> tuple[str, ...]:
        own_timing = type(self).output_equation is not TunerBlock.output_equation
        return tuple(name for name in super().feedthrough_inputs() if own_timing or name not in ("phi", "u"))

    def output_equation(self, k: int, eps: Array, last_phi: Array, **known: Array) -> dict[str, Array]:
        old = {name: known[f"last_{name}"] for name in self._remembered()}
        smoothed = {}
        if self._smoothing:
            eps = old["theta"] @ last_phi - self._smoothing.target(known["pending"], eps)
            smoothed = {"phi_bar": last_phi, "eps_bar": eps}

        def rule(eps: Array) -> Memory:
            return self._updated(old, k, last_phi, eps)

        if self.modifications:
            update = Update(self._first_estimate(), last_phi, eps, k * self.dt, self.dt)
            first, columns = self._first_memory(), self.theta0.shape[1]
            new, held = modified(self.modifications, rule, update, self.estimates, first, columns)
            hold = np.logical_or(k == 0, held)
        else:
            new, hold = rule(eps), k == 0
        new |= {name: self._options.projected(new[name]) for name in self.estimates if name in new}
        return {name: np.where(hold, old[name], new[name]) for name in old} | smoothed

    def state_equation(self, **known: Array) -> dict[str, Array]:
        state = {f"last_{name}": known[name] for name in self._remembered()}
        phi = (
            known["phi"] if self._options.input_gain is None else np.concatenate([known["phi"], -known["u"]])
        )
        if not self._smoothing:
            return state | {"last_phi": phi}
        target = self._smoothing.target(known["pending"], known["eps"])
        return state | {
            "last_phi": self._smoothing.filtered(known["last_phi"], phi),
            "pending": self._smoothing.filtered(target, known["theta"] @ phi),
        }

    def _updated(self, old: Memory, k: int, phi: Array, eps: Array) -> Memory:
        clock = {name: k if name == "k" else k * self.dt for name in wants(type(self), "update").clocked}
        if self._options.scale is not None:
            phi = phi * (1 / self._options.scale)
        new = (self._rule or self).update(phi=phi, eps=eps, **self._scaled(old), **clock)
        if len(old) > 1 and not isinstance(new, dict):
            raise TypeError(
                f"update must return a dict with the keys {list(old)}, found {type(new).__name__}"
            )
        new = dict(new) if isinstance(new, dict) else {"theta": new}
        wanted, found = {n: v.shape for n, v in old.items()}, {n: np.shape(v) for n, v in new.items()}
        if found != wanted:
            raise ValueError(f"update must return the shapes {wanted}, found {found}")
        return self._scaled(new, back=True)

    def _scaled(self, memory: Memory, back: bool = False) -> Memory:
        """With the estimates in the rule's coordinates, or back from them."""
        if (scale := self._options.scale) is None:
            return memory
        factor = 1 / scale if back else scale
        return {name: value * factor if name in self.estimates else value for name, value in memory.items()}

    def _first_estimate(self) -> Array:
        return self._options.widened(self.theta0)

    def _first_memory(self) -> Memory:
        return self._scaled(dict(self._rule.memory()), back=True) if self._rule else dict(self.memory())

    def _remembered(self) -> list[str]:
        return list(self.outputs)[: -2 if self._options.smoothing is not None else None]

    # Building.

    def _take_options(self, scale: Any = None, smoothing: Any = None, input_gain: Any = None) -> None:
        if scale is not None:
            self._options = replace(self._options, scale=checked_scale(scale))
        if smoothing is not None:
            self._options = replace(self._options, smoothing=checked_smoothing(smoothing))
        if input_gain is not None:
            self._options = replace(
                self._options, input_gain=checked_input_gain(input_gain, len(self.theta0))
            )

    def _finish(self, given: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        # Here, not in __init__, since memory() may read attributes that a subclass sets last.
        if "theta0" not in vars(self):
            raise TypeError("a tuner's __init__ must call super().__init__(theta0)")
        self._take_options(**{name: given.get(name) for name in options_for_base(type(self))})
        self._rule = self._built_rule(given)
        m, q = self._first_estimate().shape
        self.outputs = {"theta": Port(Kind.PARAMETERS, (m, q))} | {
            name: Port(Kind.INTERNAL, np.shape(value) or 1, self.memory_symbols.get(name, ""))
            for name, value in self._first_memory().items()
        }
        wanted, known = wants(type(self), "update"), [*self.outputs, "phi", "eps", "k", "t"]
        if unknown := [name for name in wanted.required if name not in known]:
            raise TypeError(f"update asks for {unknown[0]!r}, but can name only {', '.join(known)}")
        if wanted.clocked.difference(wanted.required):
            raise TypeError("in update, k is the step and t the time; give a gain another name")
        if self._options.input_gain is not None:
            self.inputs = {**self.inputs, "u": Port(Kind.CONTROL, m)}
        if self._options.smoothing is not None:
            smoothed = r"\bar{\phi}" if self._options.input_gain is None else r"\bar{\psi}"
            self.outputs["phi_bar"] = Port(Kind.INTERNAL, q, smoothed)
            self.outputs["eps_bar"] = Port(Kind.INTERNAL, m, r"\bar{\varepsilon}")
        super()._finish(given, *args, **kwargs)

    def _built_rule(self, given: dict[str, Any]) -> "TunerBlock | None":
        """The subclass's own constructor is run again, so that all it derives from Θ_0 fits."""
        scale, first = self._options.scale, self._first_estimate()
        if scale is not None and len(scale) == sum(self.theta0.shape) > first.shape[1]:
            return None  # it is meant for the input_gain that mrac is about to add
        if scale is None and self._options.input_gain is None:
            return None
        self._require_fitting_scale()
        names = list(constructor_parameters(type(self)))
        if "theta0" not in names and names[0] in self._base_options:
            raise TypeError("scale and input_gain need a constructor that takes theta0")
        left_out = (*options_for_base(type(self)), "modifications")
        arguments = {name: value for name, value in given.items() if name not in left_out}
        if "modifications" in given:
            arguments["modifications"] = ()
        arguments["theta0" if "theta0" in names else names[0]] = first * self._options.weights()
        rule = object.__new__(type(self))
        type(self).__init__(rule, **arguments)
        rule._options = TunerOptions()
        rule._finish({})
        return rule

    def _require_fitting_scale(self) -> None:
        scale, size = self._options.scale, self._first_estimate().shape[1]
        if scale is not None and len(scale) not in (1, size):
            what = "phi" if self._options.input_gain is None else "phi and then of u"
            raise ValueError(
                f"scale must have a size for each element of {what}, {size} in all, found {len(scale)}"
            )

    def _prepare(self) -> None:
        self.prepare()
        if self._rule:
            self._rule._set_sample_time(self.dt)
        if self._options.smoothing is not None:
            self._smoothing = Smoothing.over(self._options.smoothing, self.dt)

    def _whole_formula(self, stated: list[str]) -> list[str]:
        return tuner_formula(
            stated,
            self.modifications,
            [name for name in self.estimates if name != "theta"],
            scale=self._options.scale is not None,
            smoothing=self._options.smoothing is not None,
            input_gain=self._options.input_gain is not None,
        )


def squared_distance(first: ArrayLike, second: ArrayLike) -> Array:
    """The squared Frobenius distance of two matrices, or of two runs of them."""
    first, second = np.atleast_2d(first, second)
    if first.shape[-2:] != second.shape[-2:]:
        raise ValueError(f"estimates must be {shape_text(second.shape[-2:])}, found shape {first.shape}")
    return np.asarray(((first - second) ** 2).sum(axis=(-2, -1)), float)
