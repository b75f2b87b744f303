"""The loop with every remedy, in plain NumPy, with nothing from hotloop."""

from collections import deque
from dataclasses import dataclass

import numpy as np


def gradient_descent(gamma):
    def adapt(theta, xi, psi, eps, d):
        return theta - gamma * np.outer(eps, d * d * psi) / max(1, np.sum((d * psi) ** 2)), xi

    return adapt


def high_order(gamma, beta):
    def adapt(theta, xi, psi, eps, d):
        direction = d * d * psi / max(1, np.sum((d * psi) ** 2))
        theta_bar = theta - gamma * beta * np.outer(eps, direction)
        theta_next = theta_bar - beta * (theta_bar - xi)
        return theta_next, xi - gamma * np.outer((theta_next - theta) @ psi + eps, direction)

    return adapt


def least_squares(covariance):
    P = None

    def adapt(theta, xi, psi, eps, d):
        nonlocal P
        P = covariance * np.diag(d * d) if P is None else P
        gain = P @ psi / (1 + psi @ P @ psi)
        P = P - np.outer(gain, psi @ P)
        return theta - np.outer(eps, gain), xi

    return adapt


@dataclass
class Bench:
    """A, B, the basis and the weights are the plant's. The rest is what the controller is told."""

    A: np.ndarray
    B: np.ndarray
    f: object
    weights: np.ndarray
    x0: np.ndarray
    model_A: np.ndarray
    model_B: np.ndarray
    A_m: np.ndarray
    B_m: np.ndarray
    K_r: np.ndarray
    theta0: np.ndarray
    dt: float
    smoothing: float | None = None
    input_gain: tuple | None = None
    scale: np.ndarray | None = None
    delay: int = 0
    limit: float = np.inf
    observer: tuple | None = None  # C and the gain L
    integrate: tuple | None = None  # C and the anti-windup gain L
    hidden: tuple | None = None  # V_0 and the rate
    leak: float = 0.0

    def run(self, commands, adapt):
        """The plant's state, the control and Θ, with a row for each command."""
        n, m = self.B.shape
        x, x_m, queue = self.x0, np.zeros(len(self.A_m)), deque([np.zeros(m)] * self.delay)
        B = np.vstack([self.model_B, np.zeros((len(self.A_m) - n, m))])
        B_h = B if self.integrate is None else np.vstack([self.model_B, self.integrate[1]])
        theta = xi = first = self.theta0 if self.input_gain is None else np.hstack([self.theta0, np.eye(m)])
        q = self.theta0.shape[1]
        d = np.ones(theta.shape[1]) if self.scale is None else 1 / self.scale
        a = 0 if self.smoothing is None else np.exp(-self.dt / self.smoothing)
        psi_bar, y_bar, z = np.zeros(theta.shape[1]), np.zeros(m), np.zeros(len(self.A_m) - n)
        predicted, V = np.zeros(n + m), self.hidden and self.hidden[0]
        last, rows = None, []
        for k, r in enumerate(commands):
            seen = x
            if self.observer:
                C, L = self.observer
                gain = L if k else np.vstack([np.linalg.pinv(C), np.zeros((m, len(C)))])
                estimate = predicted + gain @ (C @ x - C @ predicted[:n])
                seen = estimate[:n]
            e = np.r_[seen, z] - x_m
            if last:
                eps = np.linalg.solve(B.T @ B, B.T @ (e - self.A_m @ last["e"]))
                psi_bar = a * psi_bar + (1 - a) * last["psi"]
                y_bar = a * y_bar + (1 - a) * (theta @ last["psi"] - eps)
                if self.hidden:
                    G = theta[:, q - len(V) : q] * (1 - last["sigma"] ** 2)
                    size = 1 + np.sum(G**2) * np.sum(last["one"] ** 2)
                    V = V + self.hidden[1] * np.outer(G.T @ eps, last["one"]) / size
                updated = adapt(theta, xi, psi_bar, theta @ psi_bar - y_bar, d)
                theta, xi = (self._projected(each - self.leak * (each - first), q) for each in updated)
            one = np.r_[seen, 1]
            sigma = np.tanh(V @ one) if self.hidden else np.zeros(0)
            phi = np.r_[seen, z, -self.f(seen), -sigma]
            gain_hat = np.eye(m) if self.input_gain is None else theta[:, q:]
            u = np.linalg.solve(gain_hat, theta[:, :q] @ phi + self.K_r @ r)
            queue.append(u)
            u_a = np.clip(queue.popleft(), -self.limit, self.limit)
            rows.append((x, u, theta))
            last = {
                "e": e,
                "psi": phi if self.input_gain is None else np.r_[phi, -u_a],
                "sigma": sigma,
                "one": one,
            }
            hedge = gain_hat @ (u_a - u)
            x_m = self.A_m @ x_m + self.B_m @ r + B_h @ hedge
            if self.integrate:
                z = z + self.dt * (self.integrate[0] @ seen - r) + self.integrate[1] @ hedge
            if self.observer:
                predicted = np.r_[self.model_A @ seen + self.model_B @ (u_a + estimate[n:]), estimate[n:]]
            x = self.A @ x + self.B @ (u_a + self.weights @ self.f(x))
        return dict(
            zip(
                ("plant.x", "controller.u", "tuner.theta"),
                map(np.array, zip(*rows, strict=True)),
                strict=True,
            )
        )

    def _projected(self, estimate, q):
        if self.input_gain is None:
            return estimate
        return np.hstack([estimate[:, :q], np.diag(np.clip(np.diag(estimate[:, q:]), *self.input_gain))])
