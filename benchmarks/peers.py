"""The paper's loop, written by hand for other tools. Each gives the RMS error of every trial, or ε."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import control
import numpy as np

GAMMA, BETA, COMMAND = 2.8, 0.5, 5.0


class Peers:
    def __init__(self, loop, A, steps):
        self.A, self.steps = A, steps
        self.A_m, self.B = np.array(loop["reference"].A_m), loop["plant"].B[:, 0].copy()
        self.push, self.theta0 = COMMAND * loop["plant"].B_r[:, 0], loop["tuner"].theta0[0].copy()
        self.B_inverse = self.B / (self.B @ self.B)

    def numpy(self, keep_eps):
        """Trials on the last axis, where NumPy is fastest."""
        A, trials = np.ascontiguousarray(self.A.transpose(1, 2, 0)), len(self.A)
        x, e, x_m = np.zeros((3, trials)), np.zeros((3, trials)), np.zeros(3)
        theta = xi = np.repeat(self.theta0[:, None], trials, axis=1)
        kept = np.zeros((self.steps + 1, trials) if keep_eps else trials)
        for k in range(1, self.steps + 1):
            following = np.einsum("ijt,jt->it", A, x) + self.B[:, None] * np.einsum("it,it->t", theta, x)
            following += self.push[:, None]
            x_m = self.A_m @ x_m + self.push
            last_e, e = e, following - x_m[:, None]
            eps = self.B_inverse @ (e - self.A_m @ last_e)
            direction = x * (GAMMA / np.maximum(1, np.einsum("it,it->t", x, x)))
            bar = theta - (BETA * eps) * direction
            last_theta, theta = theta, bar - BETA * (bar - xi)
            xi = xi - (np.einsum("it,it->t", theta - last_theta, x) + eps) * direction
            x = following
            if keep_eps:
                kept[k] = eps
            else:
                kept += np.einsum("it,it->t", e, e)
        return kept.T if keep_eps else np.sqrt(kept / (self.steps + 1))

    def jax(self, keep_eps):
        """A function that runs `jit(vmap(scan))`."""
        import jax  # here, so that the other peers run without it
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)

        def trial(A):
            def step(carry, _):
                x, x_m, last_e, theta, xi, total = carry
                following = A @ x + self.B * (theta @ x) + self.push
                x_m = self.A_m @ x_m + self.push
                e = following - x_m
                eps = self.B_inverse @ (e - self.A_m @ last_e)
                direction = x * (GAMMA / jnp.maximum(1, x @ x))
                bar = theta - BETA * eps * direction
                updated = bar - BETA * (bar - xi)
                xi = xi - ((updated - theta) @ x + eps) * direction
                return (following, x_m, e, updated, xi, total + e @ e), eps if keep_eps else None

            zero = jnp.zeros(3)
            carry, eps = jax.lax.scan(
                step, (zero, zero, zero, self.theta0, self.theta0, 0.0), length=self.steps
            )
            return eps if keep_eps else jnp.sqrt(carry[-1] / (self.steps + 1))

        compiled, A = jax.jit(jax.vmap(trial)), jnp.asarray(self.A)
        return lambda: compiled(A).block_until_ready()

    def c(self, vectors):
        """A function of the number of threads that runs hand_vectorised.c."""
        with tempfile.TemporaryDirectory() as folder:
            source, library = Path(__file__).with_name("hand_vectorised.c"), Path(folder, "loop.so")
            flags = ["-O3", "-march=native", "-fopenmp", "-fPIC", "-shared", f"-DVECTORS={vectors}"]
            subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
            function = ctypes.CDLL(str(library)).run
        trials = -(-len(self.A) // (8 * vectors)) * 8 * vectors
        A = np.resize(self.A, (trials, 9)).T.copy()
        x_m, rms = np.zeros((self.steps + 1, 3)), np.empty(trials)
        for k in range(self.steps):
            x_m[k + 1] = self.A_m @ x_m[k] + self.push
        arrays = [A, self.A_m, self.B, self.push, self.B_inverse, self.theta0, x_m, rms]

        def run(threads):
            function(ctypes.c_long(trials), ctypes.c_long(self.steps), threads, *(a.ctypes for a in arrays))
            return rms[: len(self.A)]

        return run

    def python_control(self):
        """The first trial, as an `interconnect` of plant, reference model and controller."""

        def adapted(state, x, x_m):
            theta, xi, phi, last_e = state.reshape(4, 3)
            eps = self.B_inverse @ (x - x_m - self.A_m @ last_e)
            direction = phi * GAMMA / max(1, phi @ phi)
            bar = theta - BETA * eps * direction
            updated = bar - BETA * (bar - xi)
            return updated, xi - ((updated - theta) @ phi + eps) * direction

        x, x_m = ([f"{name}{i}" for i in range(3)] for name in ("x", "m"))
        B = np.c_[self.B, self.push]
        parts = [
            control.ss(self.A[0], B, np.eye(3), 0, dt=0.01, inputs=["u", "r"], outputs=x),
            control.ss(self.A_m, self.push[:, None], np.eye(3), 0, dt=0.01, inputs="r", outputs=x_m),
            control.nlsys(
                lambda t, s, v, p: np.concatenate([*adapted(s, v[:3], v[3:]), v[:3], v[:3] - v[3:]]),
                lambda t, s, v, p: adapted(s, v[:3], v[3:])[0] @ v[:3],
                inputs=x + x_m, outputs="u", states=12, dt=0.01,
            ),
        ]  # fmt: skip
        system = control.interconnect(parts, inplist=["r"], outlist=x + x_m)
        start = np.r_[np.zeros(6), self.theta0, self.theta0, np.zeros(6)]
        y = control.input_output_response(system, np.arange(self.steps + 1) * 0.01, 1, start).outputs
        return np.sqrt(np.mean(np.sum((y[:3] - y[3:]) ** 2, axis=0)))
