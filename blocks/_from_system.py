"""What the blocks that have a `from_system` share."""

import warnings
from typing import Any, Self

from .core.base import Block
from .core.construction import constructor_parameters
from .dead_time import Delayed, overridden_state_method
from .numerics.systems import output_argument, system_delay


class MadeFromSystem(Block):
    """A block that gets an output matrix C from `from_system`, although the user didn't pass one.

    The first release kept no C. So its programs may call `with_arguments` with matrices of another size and
    no new C. To keep those working, a C that the user didn't ask for is dropped once it no longer fits.
    """

    _output_is_unasked = False

    @classmethod
    def _of_system(cls, base: type, system: Any, A: Any, B: Any, options: dict[str, Any]) -> Self:
        """Return a block of this class with the matrices A and B, and the keyword arguments in `options`.

        The block also gets the C of `system`, if its argument C means the same as in the class `base`. The
        same goes for the system's delay, with a warning if that is left out.
        """
        output = output_argument(cls, base, system, options)
        delay = system_delay(system)
        if delay is not None and _takes_delay(cls, base):
            options = {"delay": delay} | options
        elif delay is not None:
            warnings.warn(
                "the model's input delay is left out, since this block can't hold it. adaptive_loop takes it "
                "as it is. By hand, use dataclasses.replace(model, delay=None) behind "
                f"Actuator(delay={delay.tolist()})",
                stacklevel=3,
            )
        constructor: Any = cls
        block: Self = constructor(A, B, **output | options)
        block._output_is_unasked = bool(output) and "C" not in options
        return block

    def with_arguments(self, **changes: Any) -> Self:
        """Return a new block with some arguments changed: `plant.with_arguments(B=2 * plant.B)`.

        A C that `from_system` kept is left out if the number of states changes and no other C is given.
        """
        if not self._output_is_unasked or "C" in changes:
            return super().with_arguments(**changes)
        try:
            block = super().with_arguments(**changes)
        except ValueError:  # if C is not the reason, the same error comes again
            return super().with_arguments(**changes, C=None)
        block._output_is_unasked = True
        return block

    def with_tied_arguments(self, **ties: str) -> Self:
        """Return a block in which arguments equal attributes, now and after `with_arguments`: `B_d="B"`."""
        block = super().with_tied_arguments(**ties)
        block._output_is_unasked = self._output_is_unasked and "C" not in ties
        return block

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if self._output_is_unasked:
            state["_output_is_unasked"] = True
        return state


def _takes_delay(cls: type, base: type) -> bool:
    """Return True if a class has the argument `delay` of its base, and the equations that apply it."""
    if not issubclass(base, Delayed) or overridden_state_method(cls) is not None:
        return False
    return constructor_parameters(cls).get("delay") == constructor_parameters(base)["delay"]
