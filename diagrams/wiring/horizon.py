"""How long a run is."""

from .diagram import Diagram, network_of

MAX_STEPS = 10**10


def steps_of(diagram: Diagram, steps: int | None, who: str) -> int:
    """The last step: as given, or else that of the diagram's duration."""
    if steps is not None:
        return steps
    if diagram.duration is None:
        raise TypeError(f"{who} needs steps=, since the diagram has no duration")
    return round(diagram.duration / diagram.dt)


def usual_steps(diagram: Diagram) -> int:
    """The last step for a user who names none: where the duration or any block's data ends, or else 1,000."""
    steps = network_of(diagram).last_steps()
    if diagram.duration is not None:
        steps.append(round(diagram.duration / diagram.dt))
    return min(steps, default=1000)
