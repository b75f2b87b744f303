"""Loops in NumPy, batched by hand with the trials on the last axis. Each gives every trial's RMS error."""

import numpy as np
from scipy.linalg import expm


def dot(a, b):
    return np.einsum("it,it->t", a, b)


def high_order(theta, xi, phi, eps, gamma, beta):
    direction = phi * (gamma / np.maximum(1, dot(phi, phi)))
    bar = theta - (beta * eps) * direction
    following = bar - beta * (bar - xi)
    return following, xi - (dot(following - theta, phi) + eps) * direction


def transport(
    loop, steps, trials, *, gamma=None, beta=None, limits=None, tau=None, A=None, delay=None, x0=0.0
):
    """The paper's loop. Each option has a value for each trial, and A is the continuous one."""
    plant, tuner, A_m, dt = loop["plant"], loop["tuner"], loop["reference"].A_m, loop.dt
    gamma, beta = tuner.gamma if gamma is None else gamma, tuner.beta if beta is None else beta
    known, B_inverse = loop["filter"].B, loop["filter"].B_inverse[0]
    B, push, model_push = plant.B, 5 * plant.B_r, 5 * loop["reference"].B_m
    if A is not None:
        whole = np.zeros((trials, 5, 5))
        whole[:, :3, :3], whole[:, :3, 3:] = A, np.hstack([B, push])
        held = expm(whole * dt).transpose(1, 2, 0)
        A, B, push = held[:3, :3].copy(), held[:3, 3].copy(), held[:3, 4].copy()
    x = e = np.zeros((3, trials)) + x0
    x_m, phi_bar = np.zeros((3, 1)), np.zeros((3, trials))
    theta = xi = np.repeat(tuner.theta0.T, trials, axis=1)
    applied, y_bar, total = np.zeros(trials), np.zeros(trials), dot(e, e)
    a = None if tau is None else np.exp(-dt / tau)
    ring, every = np.zeros((1 if delay is None else np.max(delay) + 1, trials)), np.arange(trials)
    for k in range(steps):
        u = dot(theta, x)
        x_m = A_m @ x_m + model_push
        if limits is not None:
            limit, rate = limits
            applied = np.clip(np.clip(u, applied - rate * dt, applied + rate * dt), -limit, limit)
            x_m = x_m + known * (applied - u)
        elif delay is not None:
            ring[k % len(ring)] = u
            applied = (
                ring[(k - delay) % len(ring), every] if np.ndim(delay) else ring[(k - delay) % len(ring)]
            )
        else:
            applied = u
        following = plant.A @ x if A is None else np.einsum("ijt,jt->it", A, x)
        following += B * applied + push
        last_e, e = e, following - x_m
        phi, eps = x, B_inverse @ (e - A_m @ last_e)
        if a is not None:
            phi = phi_bar = a * phi_bar + (1 - a) * x
            y_bar = a * y_bar + (1 - a) * (u - eps)
            eps = dot(theta, phi) - y_bar
        theta, xi = high_order(theta, xi, phi, eps, gamma, beta)
        x = following
        total += dot(e, e)
    return np.sqrt(total / (steps + 1))


def large(loop, steps, x0, features):
    """A loop with one input and no command, and the high-order or the least-squares tuner."""
    A, B, A_m, tuner = loop["plant"].A, loop["plant"].B, loop["reference"].A_m, loop["tuner"]
    B_inverse, x = loop["filter"].B_inverse[0], x0.T.copy()
    theta = xi = np.repeat(tuner.theta0.T, len(x0), axis=1)
    least_squares, q, total = "root" in tuner.outputs, len(theta), dot(x, x)
    root = np.repeat(tuner.memory()["root"][..., None], len(x0), axis=2) if least_squares else None
    for _ in range(steps):
        phi = np.vstack([x, -features(x)]) if features else x
        following = A @ x + B * dot(theta, phi)
        eps = B_inverse @ (following - A_m @ x)
        if least_squares:
            scaled = np.einsum("it,ijt->jt", phi, root)
            variance = tuner.forgetting + dot(scaled, scaled)
            gain = np.einsum("ijt,jt->it", root, scaled) / variance
            root -= (gain / (1 + np.sqrt(tuner.forgetting / variance)))[:, None] * scaled
            room = q * tuner.max_covariance / np.einsum("ijt,ijt->t", root, root)
            root *= np.sqrt(np.minimum(1 / tuner.forgetting, room))
            theta = theta - eps * gain
        else:
            theta, xi = high_order(theta, xi, phi, eps, tuner.gamma, tuner.beta)
        x = following
        total += dot(x, x)
    return np.sqrt(total / (steps + 1))


def radial(counts):
    """Gaussians on a grid over [−1, 1]², as wide as they are apart."""

    def features(x):
        first, second = (
            np.exp(-0.5 * ((each - np.linspace(-1, 1, n)[:, None]) * (n - 1) / 2) ** 2)
            for each, n in zip(x, counts, strict=True)
        )
        return (first[:, None] * second).reshape(-1, x.shape[1])

    return features


def short_period(loop, steps, gamma):
    """One run of that loop. It gives the tracking error at each step."""
    plant, model, tuner, command = loop["plant"], loop["reference"], loop["tuner"], loop["command"]
    B, B_inverse, beta = plant.B[:, 0], loop["filter"].B_inverse[0], tuner.beta
    r = command.levels[np.searchsorted(command.times, (np.arange(steps) + 1e-6) * loop.dt)]
    x = x_m = np.zeros(3)
    theta = xi = tuner.theta0[0]
    e = np.zeros((steps + 1, 3))
    for k, push in enumerate(r @ plant.B_r.T):
        bump = plant.basis[0](x)
        phi = np.array([*x, -bump])
        x, x_m = plant.A @ x + B * (theta @ phi + bump) + push, model.A_m @ x_m + push
        e[k + 1] = x - x_m
        eps, direction = B_inverse @ (e[k + 1] - model.A_m @ e[k]), phi * (gamma / max(1, phi @ phi))
        bar = theta - beta * eps * direction
        last, theta = theta, bar - beta * (bar - xi)
        xi = xi - ((theta - last) @ phi + eps) * direction
    return e
