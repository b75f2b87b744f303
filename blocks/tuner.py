"""What every tuner shares: ports, timing, options and modifications.

A subclass writes only its rule, `update`. `TunerBlock` wraps the rest around it.

Timing. The error ε_k belongs to the regressor of the step before, φ_{k−1}. So the update happens in
`output_equation`, from ε_k and from the states `last_theta` and `last_phi`. `state_equation` only stores this
step's values for the next. Θ_k therefore has feedthrough from ε but not from φ or u, and the control loop has
no algebraic loop.

One update has these stages, each of which is skipped if its option isn't set:

- `input_gain` appends −u to φ. Θ gains the columns Λ̂ to match.
- `smoothing` low-passes φ and ε (numerics/smoothing.py).
- The modifications may change ε, or hold the update.
- The rule runs in scaled coordinates, φ / scale and Θ·scale, and its result is scaled back.
- The modifications adjust the new estimates.
- Λ̂ is made diagonal and clipped to its bounds.

The inner tuner. A rule knows nothing of `scale` or `input_gain`, but its constructor may derive attributes
from Θ_0. For example, it may size a covariance by Θ_0, or start a second estimate at it. With those options
the rule works on a scaled and wider Θ, which such attributes wouldn't fit. So the block builds a second
instance of its own class for that Θ_0, and keeps it in `_tuner_rule`. The inner tuner is in no diagram, and
only supplies `update` and `memory`. The outer one has the ports, the state, the options and the
modifications. Without those two options `_tuner_rule` is None, and the block calls its own `update`. Released
pickles hold both tuners.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .core.arguments import matrix, positive
from .core.array_like import ArrayLike
from .core.base import Block
from .core.construction import constructor_parameters, options_for_base
from .core.declarations import declarations_of
from .core.equations import signature_of
from .core.ports import Kind, Port, shape_text
from .core.symbolic import Array
from .modifications import Memory, Modification, Update, checked_modifications, modified, tuner_formula
from .numerics.certificates import Certificate
from .numerics.smoothing import Smoothing
from .numerics.tuner_options import OPTIONS, TunerOptions

# True while the constructor of an inner tuner runs.
_building_inner_tuner = ContextVar("building_inner_tuner", default=False)


class TunerBlock(Block):
    """The base of tuners. A subclass writes `update`, which is the paper's ADAPT.

        Θ_k = update(Θ_{k−1}, φ_{k−1}, ε_k),    and Θ_0 comes out unchanged

    Args:
        theta0: The m×q initial estimate.
        mu: The floor μ of the normalisation.
        modifications: Remedies such as `DeadZone` or `BoxProjection`, applied in order.
        scale: The typical size of each element of φ, and of u with `input_gain`. The rule sees φ / scale.
        smoothing: Learn from φ and ε low-passed with this time constant, in seconds.
        input_gain: (low, high), to estimate the true gain Λ too: Θ becomes [Θ, Λ̂], and φ becomes [φ; −u].
    """

    estimates: Sequence[str] = ("theta",)  # the parameter estimates, which are scaled and modified
    memory_symbols: Mapping[str, str] = {}  # TeX for the entries of `memory`
    equation_methods: ClassVar[Sequence[str]] = (*Block.equation_methods, "update", "gradient")
    # The arguments that suit `adaptive_loop`, which scales each element of φ to about 1.
    scaled_defaults: Mapping[str, Any] = {}
    kept_arguments = ("smoothing", "input_gain")  # these suit the loop, whichever rule it has
    _base_options = (*OPTIONS, "modifications")
    _tuner_options = TunerOptions()
    _tuner_filter: Smoothing | None = None
    _tuner_rule: "TunerBlock | None" = None  # the inner tuner, which the top of this file explains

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
        # A modification acts on the outer tuner's Θ, so it needn't accept the inner tuner's scaled Θ_0.
        to_accept = None if _building_inner_tuner.get() else self.theta0
        self.modifications = checked_modifications(modifications, to_accept)
        m, q = self.theta0.shape
        self.inputs = {"phi": Port(Kind.REGRESSOR, q), "eps": Port(Kind.PREDICTION_ERROR, m)}
        self._tuner_options = TunerOptions().changed(m, scale, smoothing, input_gain)

    def update(self, *args: Any, **kwargs: Any) -> Any:
        """`update(theta, phi, eps)` returns the next Θ. It may also name the step `k` and the time `t`.

        A tuner with `memory` also takes each entry by name, and returns a dict of `theta` and those entries.
        """
        raise TypeError("a tuner needs update(self, theta, phi, eps)")

    def memory(self) -> Mapping[str, Any]:
        """Return the initial values of what the rule remembers besides Θ, by name. Each is an output too."""
        return {}

    def gradient(self, phi: Array, eps: Array) -> Array:
        """Return the gradient of the normalised loss: ε φᵀ / N, with N = max(μ, ‖φ‖²)."""
        return (eps * (1 / np.maximum(self.mu, phi @ phi)))[:, None] * phi

    @property
    def certificate(self) -> Certificate:
        """The proof that covers the gains, if any. It doesn't take modifications into account."""
        return Certificate(None, 0.0)

    @cached_property  # unlike a property, it lets a subclass set an attribute of this name
    def steps_vanish(self) -> bool:
        """Whether Θ⁺ − Θ is proved to vanish as ‖ε‖²/N does. The guarantee with smoothing needs that."""
        return False

    @property
    def departure(self) -> str:
        names = ", ".join(type(each).__name__ for each in self.modifications)
        return names and f"its law is modified by {names}"

    def lyapunov(self, theta_star: ArrayLike, theta: ArrayLike, **memory: Any) -> Array:
        """Return V for one step or a whole run: `tuner.lyapunov(theta_star, **result.of("tuner"))`.

        The Lyapunov function V is ‖Θ − Θ_*‖², unless the tuner's proof has another. `scale` weights columns.
        """
        options = self._tuner_options
        ideal = matrix(theta_star, "theta_star", *first_estimate(self).shape)
        known = {name: np.atleast_2d(value) for name, value in (memory | {"theta": theta}).items()}
        return self._scaled_lyapunov(ideal * options.weights(), **options.scaled(known, self.estimates))

    def _scaled_lyapunov(self, theta_star: Array, theta: Array, **memory: Array) -> Array:
        """Return V from estimates that are already in scaled coordinates."""
        return squared_distance(theta, theta_star)

    # The equations. Private methods have two underscores, so that a subclass can't override one by accident.

    def initial_state(self) -> dict[str, Any]:
        theta = first_estimate(self)
        self._tuner_options.require_fitting_scale(theta.shape[1])
        first = {"theta": theta, **self.__first_memory(), "phi": np.zeros(theta.shape[1])}
        state = {f"last_{name}": value for name, value in first.items()}
        if self._tuner_options.smoothing is not None:
            state["pending"] = np.zeros(len(theta))
        return state

    def feedthrough_inputs(self) -> tuple[str, ...]:
        # φ and u reach `output_equation` through `**known`, but it uses only their values from the step
        # before. A subclass that overrides it may use them.
        own_timing = type(self).output_equation is not TunerBlock.output_equation
        return tuple(name for name in super().feedthrough_inputs() if own_timing or name not in ("phi", "u"))

    def output_equation(self, k: int, eps: Array, last_phi: Array, **known: Array) -> dict[str, Array]:
        old = {name: known[f"last_{name}"] for name in memory_names(self)}
        if not self._tuner_filter:
            return self.__updated_memory(old, k, last_phi, eps)
        eps = old["theta"] @ last_phi - self._tuner_filter.target(known["pending"], eps)
        return self.__updated_memory(old, k, last_phi, eps) | {"phi_bar": last_phi, "eps_bar": eps}

    def state_equation(self, **known: Array) -> dict[str, Array]:
        state = {f"last_{name}": known[name] for name in memory_names(self)}
        phi, smoothing = known["phi"], self._tuner_filter
        if self._tuner_options.input_gain is not None:
            phi = np.concatenate([phi, -known["u"]])
        if not smoothing:
            return state | {"last_phi": phi}
        target = smoothing.target(known["pending"], known["eps"])
        return state | {
            "last_phi": smoothing.filtered(known["last_phi"], phi),
            "pending": smoothing.filtered(target, known["theta"] @ phi),
        }

    def __updated_memory(self, old: Memory, k: int, phi: Array, eps: Array) -> Memory:
        """Return Θ and the memory after one update. At step 0, or if the update is held, return `old`."""
        options, estimates, columns = self._tuner_options, self.estimates, self.theta0.shape[1]

        def rule(eps: Array) -> Memory:
            scaled = options.scaled(old, estimates)
            new = _call_update(
                self._tuner_rule or self, scaled, k, options.scaled_regressor(phi), eps, columns
            )
            # Scaling there and back would move an estimate that the rule left alone, by rounding.
            unchanged = {name: old[name] for name in new if new[name] is scaled[name]}
            return options.unscaled(new, estimates) | unchanged

        if self.modifications:
            update = Update(first_estimate(self), phi, eps, k * self.dt, self.dt)
            new, held = modified(self.modifications, rule, update, estimates, self.__first_memory(), columns)
            hold = np.logical_or(k == 0, held)
        else:
            new, hold = rule(eps), k == 0
        new |= {name: options.projected(new[name]) for name in estimates if name in new}
        return {name: np.where(hold, old[name], new[name]) for name in old}

    def __first_memory(self) -> Memory:
        """Return the memory at step 0, in unscaled coordinates."""
        if self._tuner_rule is None:
            return dict(self.memory())
        return self._tuner_options.unscaled(self._tuner_rule.memory(), self.estimates)

    # Building.

    def _finish(self, given: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        # The outputs are made here and not in __init__, because memory() may read attributes that a subclass
        # sets after it has called super().__init__.
        if "theta0" not in vars(self) or not hasattr(self, "modifications"):
            raise TypeError("a tuner's __init__ must call super().__init__(theta0)")
        base_options = {name: given.get(name) for name in options_for_base(type(self))}
        modifications = base_options.pop("modifications", None)
        if modifications is not None:
            self.modifications = (*self.modifications, *checked_modifications(modifications, self.theta0))
        self._tuner_options = self._tuner_options.changed(len(self.theta0), **base_options)
        self._tuner_rule = self.__inner_tuner(given)
        m, q = first_estimate(self).shape
        self.outputs = {"theta": Port(Kind.PARAMETERS, (m, q), labels=self._tuner_options.labels(m, q))}
        for name, value in self.__first_memory().items():
            self.outputs[name] = Port(
                Kind.INTERNAL, np.shape(value) or 1, declarations_of(self).memory_symbols.get(name, "")
            )
        _require_known_names(self)
        self.inputs = {**self.inputs, **self._tuner_options.inputs(m)}
        self.outputs |= self._tuner_options.outputs(m, q)
        super()._finish(given, *args, **kwargs)

    def __inner_tuner(self, given: dict[str, Any]) -> "TunerBlock | None":
        """Return the inner tuner, built for the scaled and widened Θ_0, or None if none is needed.

        The subclass's own constructor runs again, so that all that it derives from Θ_0 fits.
        """
        options, first = self._tuner_options, first_estimate(self)
        if options.scale is None and options.input_gain is None:
            return None
        # The scale doesn't fit yet. `mrac` will rebuild this tuner with an input gain.
        if options.awaits_input_gain(self.theta0):
            return None
        options.require_fitting_scale(first.shape[1])
        arguments = _inner_arguments(self, given, first * options.weights())
        token = _building_inner_tuner.set(True)
        try:
            # This runs `__init__` as for any Python class, without our metaclass's call of `_finish`.
            rule: TunerBlock = type.__call__(type(self), **arguments)
        finally:
            _building_inner_tuner.reset(token)
        # Clear the options, which a subclass may fix in its call to super().__init__. Otherwise `_finish`
        # would build a third tuner, and so on without end.
        rule._tuner_options = TunerOptions()
        rule._finish({})
        return rule

    def _prepare_with_base(self) -> None:
        self.prepare()
        if self._tuner_rule:
            self._tuner_rule._set_sample_time(self.dt)
        if self._tuner_options.smoothing is not None:
            self._tuner_filter = Smoothing.over(self._tuner_options.smoothing, self.dt)

    def _handed_on(self) -> dict[str, Any]:
        # Leave out the options that aren't in force. A subclass may have an argument of the same name that
        # means something else.
        unused = set(OPTIONS) - self._tuner_options.used().keys()
        return {name: value for name, value in self.arguments.items() if name not in unused}

    def _whole_formula(self, stated: list[str]) -> list[str]:
        used = self._tuner_options.used()
        return tuner_formula(
            stated,
            self.modifications,
            [name for name in self.estimates if name != "theta"],
            scale="scale" in used,
            smoothing="smoothing" in used,
            input_gain="input_gain" in used,
        )


# These are functions and not methods, because a new public attribute could collide with one in a user's
# subclass.


def options_of(tuner: object) -> TunerOptions:
    """Return the `scale`, `smoothing` and `input_gain` in force. Only a `TunerBlock` has any."""
    return tuner._tuner_options if isinstance(tuner, TunerBlock) else TunerOptions()


def first_estimate(tuner: TunerBlock) -> Array:
    """Return a tuner's output Θ at step 0. It is wider than `theta0` if the input gain is estimated."""
    return options_of(tuner).widened(tuner.theta0)


def memory_names(tuner: TunerBlock) -> list[str]:
    """Return the names of the outputs that the rule takes at the next step: Θ and its memory."""
    smoothed = options_of(tuner).outputs(*tuner.theta0.shape)
    return [name for name in tuner.outputs if name not in smoothed]


def squared_distance(first: ArrayLike, second: ArrayLike) -> Array:
    """Return the squared Frobenius distance between two matrices, or between two runs of them."""
    first, second = np.atleast_2d(first, second)
    if first.shape[-2:] != second.shape[-2:]:
        raise ValueError(f"estimates must be {shape_text(second.shape[-2:])}, found shape {first.shape}")
    return np.asarray(((first - second) ** 2).sum(axis=(-2, -1)), float)


def _require_known_names(tuner: Block) -> None:
    """Raise if `update` has a parameter that can't be supplied, or gives `k` or `t` a default."""
    wanted = signature_of(type(tuner), "update")
    known = [*tuner.outputs, "phi", "eps", "k", "t"]
    if unknown := [name for name in wanted.required if name not in known]:
        raise TypeError(f"update asks for {unknown[0]!r}, but can name only {', '.join(known)}")
    if wanted.clocked.difference(wanted.required):
        raise TypeError("in update, k is the step and t the time; give a gain another name")


def _call_update(rule: Block, old: Memory, k: int, phi: Array, eps: Array, columns: int) -> Memory:
    """Call the rule's `update`, check its result, and return the new Θ and memory as a dict.

    `columns` is the width of the Θ_0 that the user gave. It is used only to explain an error.
    """
    clock = {name: k if name == "k" else k * rule.dt for name in signature_of(type(rule), "update").clocked}
    try:
        new = rule.update(phi=phi, eps=eps, **old, **clock)
    except ValueError as error:
        if len(phi) > columns and len(error.args) == 1:
            error.args = (
                f"{error}. With input_gain=, phi has {len(phi)} elements and not {columns}: size the rule's "
                "own arrays by theta0, or pass input_gain=None",
            )
        raise
    if not isinstance(new, dict):
        if len(old) > 1:
            raise TypeError(
                f"update must return a dict with the keys {list(old)}, found {type(new).__name__}"
            )
        new = {"theta": new}
    wanted = {name: value.shape for name, value in old.items()}
    found = {name: np.shape(value) for name, value in new.items()}
    if found != wanted:
        raise ValueError(f"update must return the shapes {wanted}, found {found}")
    return dict(new)


def _inner_arguments(tuner: Block, given: dict[str, Any], theta0: Array) -> dict[str, Any]:
    """Return the arguments for the inner tuner's `__init__`: a copy of `given`, but with this `theta0`.

    Modifications are left out, since the outer tuner applies them. If the constructor has no parameter called
    `theta0`, its first parameter is used. Raise TypeError if that parameter didn't hold Θ_0.
    """
    arguments = {name: value for name, value in given.items() if name not in options_for_base(type(tuner))}
    if "modifications" in arguments:
        arguments["modifications"] = ()
    parameters = constructor_parameters(type(tuner))
    name = "theta0" if "theta0" in parameters else next(iter(parameters))
    if name != "theta0" and not np.array_equal(np.ravel(given.get(name, ())), tuner.theta0.ravel()):
        raise TypeError(
            "scale= and input_gain= build the rule for another Θ_0, so the constructor must take theta0, "
            "and hand it on to super().__init__"
        )
    return arguments | {name: theta0}
