"""How a loop's designer builds a tuner from a class, so that `replace` can build another in the same way.

A design function builds its own tuner from a `TunerRecipe`, and leaves the recipe on the diagram under the
tuner's name. A recipe is plain data, so it is copied, grouped and pickled with the diagram. For a tuner with
no recipe, as in a loop that was wired by hand, one is read off the tuner itself.

Each setting of the new tuner comes from the first of these that has it:

1. `forced`: what the user passed to the design function, such as `smoothing=`.
2. The arguments that the class or function itself gave, as in `partial(GradientTuner, scale=...)`.
3. `defaults`: what the design function chose, or what the user has since set on the tuner.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hotloop.blocks import Block, EModification, GradientTuner, HighOrderTuner, TunerBlock
from hotloop.blocks.core.construction import constructor_parameters, recorded_arguments
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.tuner_options import OPTIONS
from hotloop.blocks.tuner import options_of

MakeTuner = Callable[[Array], Block]


class SupervisorScales(NamedTuple):
    """How a supervisor's scales follow from its tuner's."""

    phi_factors: Array  # its scale for φ, as multiples of the tuner's
    control_factor: float  # the tuner's scale for u, as a multiple of the supervisor's `effort`

    def arguments(self, tuner: Block) -> dict[str, Any]:
        """Return the supervisor's `scale`, `effort` and `time_scale`, or {} if the tuner lacks them."""
        options, q = options_of(tuner), len(self.phi_factors)
        if options.scale is None or not options.smoothing or tuner.theta0.shape[1] != q:
            return {}
        scale = np.resize(options.scale, q + len(tuner.theta0))  # which may be one number for all
        effort = scale[q:] / self.control_factor
        return {"scale": scale[:q] * self.phi_factors, "effort": effort, "time_scale": options.smoothing}


@dataclass(frozen=True, eq=False)
class TunerRecipe:
    """All that builds a loop's tuner, except its class. Pickles name this class and its fields."""

    theta0: Array
    forced: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    # The scale of u. If the input gain is estimated, it is appended to a scale that covers only φ.
    control_scale: Array | None = None
    leak: float | None = None  # the σ of an `EModification` for the paper's tuners, at their default γ
    supervisor: SupervisorScales | None = None

    @classmethod
    def like(cls, tuner: TunerBlock) -> Self:
        """Return a recipe with a tuner's Θ_0, μ, options and modifications."""
        return cls(tuner.theta0, defaults=_settings_of(tuner))

    def built(self, tuner: Block | MakeTuner) -> Block:
        """Return a new tuner from a class or a function of Θ_0, or a copy of a block with the options added.

        A block that isn't a `TunerBlock`, or whose Θ_0 has another shape, gets no scale.
        """
        block = tuner(self.theta0.copy()) if callable(tuner) else tuner
        defaults = {name: value for name, value in self.defaults.items() if name in OPTIONS}
        own = options_of(block).used()
        options = {name: value for name, value in defaults.items() if name not in own} | dict(self.forced)
        scale = options.pop("scale", own.get("scale"))
        if not isinstance(block, TunerBlock) or block.theta0.shape != self.theta0.shape:
            return with_options(block, **options)  # Wiring it will report what is wrong with it.
        if callable(tuner):
            block = block.with_arguments(**self._chosen_for(block) | dict(recorded_arguments(block)))
        estimates_gain = "input_gain" in options or "input_gain" in own
        if estimates_gain and self.control_scale is not None and np.shape(scale) == self.theta0.shape[1:]:
            scale = np.concatenate([scale, self.control_scale])
        return with_options(block, scale=scale, **options)

    def _chosen_for(self, tuner: TunerBlock) -> dict[str, Any]:
        """Return the arguments, other than the options, that a tuner gets unless it was given them."""
        is_scaled = "scale" in self.defaults or "scale" in self.forced
        chosen = dict(tuner.scaled_defaults) if is_scaled else {}
        # Other rules may learn too slowly for this leak.
        if self.leak is not None and type(tuner) in (GradientTuner, HighOrderTuner):
            pace = abs(tuner.gamma / constructor_parameters(type(tuner))["gamma"].default)
            chosen["modifications"] = EModification(float(f"{self.leak * pace:.2g}"))
        for name in ("mu", "modifications"):
            if name in self.defaults and name in tuner.arguments:
                chosen[name] = self.defaults[name]
        return chosen

    def after_edit(self, old: Block, new: Block) -> Self | None:
        """Return the recipe for a loop in which the built tuner `new` has taken the place of `old`.

        If they are of one class, the user has changed some settings, and a later tuner gets those too. Return
        None if Θ_0 has another shape, since the recipe no longer fits the loop.
        """
        if not isinstance(new, TunerBlock):
            return self
        if new.theta0.shape != self.theta0.shape:
            return None
        if not isinstance(old, TunerBlock) or type(new) is not type(old):
            return self
        before, after = _settings_of(old), _settings_of(new)
        edits = {name: value for name, value in after.items() if not _same(value, before.get(name))}
        # `replace` hands these two on, so they are missing only if they were switched off on purpose.
        dropped = (before.keys() - after.keys()) & {"smoothing", "input_gain"}
        return replace(
            self,
            theta0=self.theta0 if _same(new.theta0, old.theta0) else new.theta0,
            forced={name: value for name, value in self.forced.items() if name not in {*edits, *dropped}},
            defaults={name: value for name, value in self.defaults.items() if name not in dropped} | edits,
        )


def with_options(tuner: Block, **options: Any) -> Block:
    """Return a copy of the tuner with the given `scale`, `smoothing` and `input_gain`.

    A value of None is ignored. If all are None, the tuner itself is returned.
    """
    if not (given := {name: value for name, value in options.items() if value is not None}):
        return tuner
    if not isinstance(tuner, TunerBlock):
        raise TypeError(f"{' and '.join(given)}= need a tuner that is a TunerBlock, found {tuner!r}")
    tuner = tuner.with_arguments(**given)
    if hidden := [name for name in given if name not in options_of(tuner).used()]:
        raise TypeError(
            f"{type(tuner).__name__} has an argument {hidden[0]!r} of its own, which hides the option of "
            "that name. Rename it, or hand it on to super().__init__"
        )
    return tuner


def _settings_of(tuner: TunerBlock) -> dict[str, Any]:
    """Return the arguments that mean the same to every tuner, where they differ from the usual defaults."""
    settings = options_of(tuner).used()
    if tuner.mu != 1:
        settings["mu"] = tuner.mu
    if tuner.modifications:
        settings["modifications"] = tuner.modifications
    return settings


def _same(first: Any, second: Any) -> bool:
    """Return True if two settings are equal. Modifications may hold arrays, so their text is compared."""
    if isinstance(first, tuple) or isinstance(second, tuple):
        return repr(first) == repr(second)
    return bool(np.array_equal(first, second))
