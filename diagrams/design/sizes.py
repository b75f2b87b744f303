"""How large the signals of a loop get when all goes as designed."""

from typing import NamedTuple

import numpy as np

from hotloop.blocks import Block, Role
from hotloop.blocks.core.equations import Equations
from hotloop.blocks.core.symbolic import Array
from hotloop.blocks.numerics.basis import BasisFunction, evaluate_basis

from .response import Design

_LOOKS = 300  # at the command, and at the response


class Sizes(NamedTuple):
    """The peak of each element."""

    x: Array
    f: Array
    r: Array
    u: Array
    jump: Array  # of u at a step of the command, or its peak if it has none


def command_size(command: Block, steps: int) -> Array:
    """The peak of each channel of a source within some steps, or in all of its table."""
    if command.role is Role.COMMAND and command._table_of_values is not None:  # a look could miss a pulse
        return np.asarray(np.abs(command._table_of_values).max(axis=0))
    equations = Equations(command, 0)
    last = steps if command.last_step is None else command.last_step
    state, values = equations.initial, []
    # A source with a state has to be stepped through. Any other is looked at unevenly, lest a wave hide.
    looks = np.r_[np.arange(_LOOKS) * 0.618034 % 1 * last, np.geomspace(1, max(last, 1), 30)].astype(int)
    for k in range(min(last, 10 * _LOOKS) + 1) if state else np.minimum(looks, last).tolist():
        outputs = equations.outputs(state, k)
        values.append(next(iter(outputs.values())))
        state = equations.next_state(outputs | state, k)
    return np.asarray(np.abs(values).max(axis=0))


def ideal_sizes(design: Design, r: Array, x0: Array, basis: tuple[BasisFunction, ...], steps: int) -> Sizes:
    """In the answer to a step of r on each channel, and from the initial state x0, which lacks integrals."""
    A_m, B_m, K, K_r = design.reference.A_m, design.reference.B_m, design.K, design.K_r
    effort = np.linalg.norm(np.linalg.solve(np.eye(len(A_m)) - A_m, B_m), axis=0)
    if not r.any() and not x0.any():
        r = np.ones(len(r))
    r = np.maximum(r, 0.1 * (r * effort).max() / effort)  # a channel at rest is still disturbed by the others
    steady = np.linalg.solve(np.eye(len(A_m)) - A_m, B_m * r)
    start = np.concatenate([x0, np.zeros(len(A_m) - len(x0))])
    looks = np.unique(np.r_[0, np.geomspace(1, steps, _LOOKS // 3)].astype(int))
    decays = np.array([np.linalg.matrix_power(A_m, k) for k in looks])
    x = np.concatenate([steady - decays @ steady, (decays @ start)[:, :, None]], axis=2)
    u = K @ x + np.hstack([K_r * r, np.zeros((len(K), 1))])
    states = np.moveaxis(x, 2, 1).reshape(-1, len(A_m))[:, : len(x0)]
    # The state of a very fast mode follows any jump in the control, even where the response has none.
    x_sizes = np.maximum(_peaks(x), np.abs(design.B) @ _peaks(u))
    jump = np.abs(K_r * r).max(axis=1)
    jump = np.where(jump > 0, np.clip(jump, _peaks(u) / 5, _peaks(u)), _peaks(u))
    return Sizes(x_sizes, _basis_sizes(basis, states), _or_one(r), _peaks(u), jump)


def _basis_sizes(basis: tuple[BasisFunction, ...], states: Array) -> Array:
    if not basis:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        f = [evaluate_basis(basis, each) for each in [*states, *-states]]
        least = [np.full(np.size(each(states[0])), getattr(each, "_least_scale", 0)) for each in basis]
    return _or_one(np.maximum(np.nanmax(np.abs(f), axis=0), np.concatenate(least)))


def _peaks(responses: Array) -> Array:
    return _or_one(np.abs(responses).max(axis=(0, 2)))


def _or_one(sizes: Array) -> Array:
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)
