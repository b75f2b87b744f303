"""How long a run is."""

from .diagram import Diagram, network_of

MAX_STEPS = 10**10


def steps_of(diagram: Diagram, steps: int | None, who: str) -> int:
    """Return a run's last step: `steps`, or else the end of the diagram's duration.

    Raise if there is neither. `who` is the name of the calling function, for that message.
    """
    if steps is not None:
        return steps
    if diagram.duration is None:
        raise TypeError(f"{who} needs steps=, since the diagram has no duration")
    return round(diagram.duration / diagram.dt)


def default_steps(diagram: Diagram) -> int:
    """Return the least of the duration in steps and the blocks' `last_steps`, or 1,000 if there are none."""
    steps = network_of(diagram).last_steps()
    if diagram.duration is not None:
        steps.append(round(diagram.duration / diagram.dt))
    return min(steps, default=1000)
