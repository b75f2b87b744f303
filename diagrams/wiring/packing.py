"""Named values as one vector, and back."""

import numpy as np

from hotloop.blocks.core.symbolic import Array, as_signal

from .network import States


def packed(groups: States, like: States) -> Array:
    """Return the values that `like` names as one flat vector, in the order of `like`."""
    return np.concatenate([[], *(groups[group][name] for group in like for name in like[group])], axis=None)


def unpacked(vector: Array, like: States) -> States:
    """Split a flat vector into values with the names and shapes of `like`."""
    groups: States = {group: {} for group in like}
    rest = np.array(vector, float).ravel()
    for group, values in like.items():
        for name, value in values.items():
            part, rest = np.split(rest, [value.size])
            groups[group][name] = as_signal(part.reshape(value.shape))
    return groups
