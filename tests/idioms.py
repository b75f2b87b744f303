"""Everyday NumPy, a line each, on a vector x of three numbers and the step k.

Statements are separated by semicolons, and the last is the result.
"""

import io
import logging
import math

import numpy as np
import scipy.linalg
import scipy.special

M = np.array([[1.0, 2, 0], [-1, 0.5, 3]])
S = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 5]])
TABLE = np.array([3.0, -1, 4, 1.5, -5, 9, 2.5, 6])
GRID = np.linspace(-5, 5, 41)
LEVELS, PAIR = [0.5, 2, -1], (1, 4)
COUNTS = np.array([3, -1, 4, 100])

ARITHMETIC = """
np.float32(0.1) * (x > 0)
(x[0] > 0) * np.float32([0.1, 2, 3]) * x
np.where(x > 0, np.float32(0.1), 0.3).astype(float) * 3.3
print(x[0], f"{x[1]:.2f}", "%s" % x[2], file=io.StringIO()); x
text = f"x is {x[0]}"; logging.getLogger("idiom").debug(text); x
x[0] ** 2 - 3 * x[1] / (1 + x[2] ** 4)
abs(x[0]) ** 1.5 * np.sign(x[0])
x % 2.5
x // 0.7
divmod(x[0], 3)
np.divmod(x, 2)
np.mod(x[0] + np.pi, 2 * np.pi) - np.pi
np.hypot(x[0], x[1]) + np.arctan2(x[1], x[0])
np.exp(-np.sum((x - M[0]) ** 2))
scipy.special.expit(x) + scipy.special.erf(x)
np.tanh([x[0], 2 * x[1]])
np.deg2rad(x) + np.heaviside(x, 0.5)
np.sinc(np.clip(x, -9, 9))
np.fix(x) + np.rint(x)
np.round(x, 2)
np.around(x, -1)
x.round(1)
round(x[0], 1)
round(np.clip(np.nan_to_num(x[0]), -99, 99))
math.floor(np.tanh(np.nan_to_num(x[0])) * 5)
np.polyval([1, -2, 3], x)
np.polyval(x, 2.0)
np.interp(x, [-1, 0, 2], [5, 2, 4])
np.interp(x, [-1, 0, 0, 2], [5, 2, 3, 4], left=0, right=-1)
np.interp(x[0], GRID, np.sin(GRID))
np.interp(0.5, [0, 1, 2], np.tanh(x))
np.clip(x, -1, [1, 2, 3])
np.clip(x, None, 0) + x.clip(min=-1)
np.clip([x[0], x[1]], -2, x[2])
np.maximum(x, 0) + np.fmin(x, 1)
np.nan_to_num(x, nan=1, posinf=2, neginf=-2)
np.nan_to_num([x[0], np.sqrt(x[1])])
np.nan_to_num(np.array([x[0], np.log(x[1])]), neginf=0)
np.select([x < -1, x > 1], [-x, x * x], default=7)
np.where(np.isfinite(x), x, 0)
np.where((x > 0) & ~(x > 1) | (x == -1), x, -x)
np.isclose(x[0], x[1], atol=0.5)
np.real(x) + x.real + x[0].real + x.conj()
np.multiply(x, 2, dtype=float)
np.add.outer(x, [1, 2])
x * np.float32(0.1)
np.linspace(np.tanh(x[0]), np.tanh(x[1]), 4)
np.interp(np.tanh(np.nan_to_num(x)), [1.0], [2.0])
np.polynomial.legendre.legval(np.tanh(x[0]), [1, 2, 3])
np.polyadd(np.polyder([x[0], x[1], 1]), [1, x[2]])
np.vander(x, 3)
np.add(x.astype(float, order="C"), np.ones_like(x, subok=False), casting="unsafe")
x[0].item() * 2 + x[1].copy() + x[2].sum()
"""
REDUCTIONS = """
[x.sum(), x.prod(), x.max(), np.min(x), np.ptp(x), sum(x)]
np.max([x[0], x[1], 0.5])
np.max(x, initial=1)
np.sum(x, initial=x[0])
np.sum(x, initial=np.float32(2))
np.sum(x, where=x > 0)
np.sum(x, where=[True, False, True])
x.max(where=x < 1, initial=-3)
np.sum(x[:0]) + np.prod(x[:0])
(M * x).sum(axis=0, keepdims=True)
(M * x).mean(axis=1)
np.mean(x, where=(x > 0) | [True, False, False])
np.mean([x[0] > 0, x[1] > 0])
np.average(x, weights=[1, 2, 3])
np.average(M * x, axis=1, weights=[1, 2, 3])
np.std(x)
x.std(ddof=1)
np.var(M * x, axis=0)
np.var([x[0], x[1]])
np.median(x)
np.median(M * x, axis=0)
np.cumsum(x)
np.cumsum(M * x, axis=1)
np.cumprod(x)
np.cumsum(x > 0)
np.maximum.accumulate(x)
np.subtract.reduce(x)
np.diff(x, prepend=0)
np.diff(x, 2)
np.gradient(x, 0.1)
np.ediff1d(x)
np.apply_along_axis(np.cumsum, 0, M * x) + np.apply_along_axis(np.max, 0, M * x)
np.trapezoid(x, dx=0.1)
[np.any(x > 1), np.all(x), (x > 0).any(), np.count_nonzero(x), sum(x > 0)]
[np.linalg.norm(x, order) for order in (None, 0, 1, 2, 3, np.inf, -np.inf)]
np.linalg.norm(M * x, axis=0)
np.linalg.norm([x[0], x[1]])
"""
MATRICES = """
M @ x + np.dot(M, x) + M.dot(x)
x.dot(x) + np.vdot(x, x) + np.inner(x, x) + np.vecdot(x, x)
x @ S @ x
np.outer(x, x[::-1]) @ M.T
np.dot(x, np.arange(18.0).reshape(3, 3, 2))
np.stack([S, -S]) @ x
np.einsum("ij,j->i", M, x)
np.cross(x, [1, 2, 3])
np.linalg.cross(x, [1, 2, 3]) + np.linalg.matmul(S, x) + np.linalg.vector_norm(np.linalg.outer(x, x))
np.einsum(M, [0, 1], x, [1])
np.kron(x[:2], [1, 2])
np.matrix(M) * x.reshape(3, 1) * (np.matrix(S) @ x)
np.trace(np.outer(x, x))
np.tensordot(M, x, 1)
np.linalg.multi_dot([M, S, np.tanh(x)])
np.linalg.matrix_power(np.diag(x), 3)
np.linalg.solve(S, np.tanh(x))
np.linalg.solve(S + np.outer(np.tanh(x), np.tanh(x)), [1, 2, 3])
np.linalg.solve([[0, 2 + np.tanh(x[0])], [3, np.tanh(x[1])]], M)
np.linalg.inv(S + np.diag(np.tanh(np.nan_to_num(x))))
np.linalg.det(S * np.tanh(np.nan_to_num(x)))
np.linalg.det(np.array([[x[0] > 0, 1], [x[1] > 0, 1]]))
np.linalg.cholesky(S + np.diag(np.tanh(np.nan_to_num(x))))
np.linalg.cholesky(S + np.triu(np.tanh(np.nan_to_num(x))) / 2, upper=True)
scipy.linalg.expm(np.eye(3)) @ x
np.linalg.inv(S) @ x
np.convolve(x, [1, -2])
np.convolve(x, x, "same")
np.correlate(x, [1, 2], "valid")
"""
SHAPES = """
np.array([x[1], -x[0], 1])
np.array([[x[0], 1], [0, x[1]]], dtype=float).T
np.array(x, ndmin=2)
np.concatenate([x, [1], x[:1]], dtype=float)
np.hstack([x[0], 2, x[1:]])
np.vstack([x, M])
np.column_stack([x, -x])
np.stack([x, np.ones(3)], axis=1)
np.block([[np.diag(x), M.T]])
np.r_[x[0], 2, x[1:]]
np.append(x[1:], x[0])
np.insert(x, 1, 5)
np.delete(x, 0)
np.roll(x, 1) + np.flip(x)
np.tile(x, 2) + np.repeat(x, 2)
np.triu(M * x)
np.split(x, [1])[1]
np.pad(x, 2)
np.pad(x, (1, 2), constant_values=(7, 8))
np.pad(M * x, 1, constant_values=x[0])
np.pad(x, (2, 1), "edge") + np.pad(x, (2, 1), mode="reflect") + np.pad(x, (2, 1), "wrap")
(M * x).reshape(3, 2, order="F")
np.full(2, x[0])
np.meshgrid(x, [1, 2])
x.compress([True, False, True]) + np.take_along_axis(x, np.array([1]), 0) + x.imag[0]
np.full_like(x, 2) + np.ones_like(x) + np.zeros_like(x, shape=(2, 3))
x[[2, 0]] + x[np.array([True, False, True])]
np.atleast_2d(x[0]) * np.eye(2)
"""
IN_PLACE = """
y = np.zeros(3); y[0] = x[1]; y[1:] = x[:2]; y += x; y
y = np.empty(2); y[:] = x[:2]; v = np.asarray(y); v[1] = np.clip(v[1], -10, 10); y
y = np.zeros(2); v = np.asarray(y, dtype=float); v[1] = x[0]; y
y = x * 2; v = np.array(y); v[0] = 1; y
y = x * 2; v = np.array(y, copy=False); v[0] = 1; y
y = x * 2; v = np.asarray(y, copy=True); v[0] = 1; y
y = x * 2; v = y.astype(float, copy=False); v[0] = 1; y
y = x * 2; v = y.astype(float); v[0] = 1; y
y = np.zeros(4); v = np.reshape(y, (2, 2)); v[0, 1] = x[0]; y
y = np.zeros(3); v = np.ravel(y); y[1] = x[0]; v
y = np.zeros((2, 2)); np.transpose(y)[0, 1] = x[0]; y
y = x * 1; np.atleast_1d(y)[0] = 5; np.flip(y)[0] = 7; y
y = x * 1; v = y.flatten(); v[0] = 5; y
y = x * 1; v = np.clip(y, None, None); v[0] = 5; y
y = x * 1; v = y[1:]; v *= 2; y
y = x * 1; y[1:] += y[:-1]; y
y = x * 1; y[0], y[1] = y[1], y[0]; y
y = np.sqrt(x); np.nan_to_num(y, copy=False); y
y = np.full(2, np.nan); np.nan_to_num(y, copy=False); y[0] = x[0]; y
y = x * 1; np.clip(y, -1, 1, out=y); y
y = x * 1; y.clip(-1, 1, y); y
y = np.zeros(3); np.multiply(x, 2, out=y); y
y = np.zeros(3); np.add(x, 1, y); y
y = np.zeros(2); np.dot(M, x, out=y); y
y = np.zeros(2); np.matmul(M, x, out=y); y
y = np.zeros(3); np.cumsum(x, out=y); y
y = np.zeros(3); np.round(x, 1, out=y); y
np.divide(1, x, out=np.zeros(3), where=x != 0)
np.sqrt(x, out=np.full(3, -1.0), where=[True, False, True])
y = x * 1; y.sort(); y
y = M * x; y.sort(axis=0); y
y = x * 1; y.fill(x[0]); y
y = np.ones((2, 2)); np.fill_diagonal(y, x[0]); y
y = np.zeros((2, 2)); np.fill_diagonal(y, 3); y[0, 1] = x[0]; y
y = np.zeros(3); np.put(y, [0, 2], x[:2]); y
y = np.zeros(3); np.copyto(y, x, where=x > 0); y
y = np.zeros(2); y.flat[:] = 1; y[0] = x[0]; y
y = x.copy(); y[y > 1] = 1; y
y = S.copy(); y[0, 0] = x[0]; y
y = np.array([0.0, 1.0]); y[0] = x[0]; y
y = zeros(2); y[1] = x[0]; y
y = np.eye(2); y[0, 1] = x[0]; y @ y
y = np.zeros(3, dtype=x.dtype); y[0] = x[0]; y
y = np.zeros(3); y[np.argmax(x)] = x[0]; y
"""
WHOLE_NUMBERS = """
np.clip(np.nan_to_num(x), -1e9, 1e9).astype(int)
np.clip(np.nan_to_num(x * 1000), -1e9, 1e9).astype(np.int16)
np.clip(np.nan_to_num(x * 10), -1e9, 1e9).astype(np.uint8)
np.clip(np.nan_to_num(x), 0, 1e9).astype(np.uint32)
x.astype(np.int32)
x.astype(int)
n = np.tanh(np.nan_to_num(x)) * 30000; n[0].astype(np.int16) - n[1].astype(np.int16)
n = (np.tanh(np.nan_to_num(x)) * 100).astype(np.int8); [*(n * n), *-n, *abs(n), n.sum(), n @ n]
n = (np.tanh(np.nan_to_num(x)) * 9).astype(int); [*(n // 2), *(n % 3), *(7 // n), *(7 % n), *(n / 2), *n**2]
n = (np.tanh(np.nan_to_num(x)) * 99).astype(int); [*(n & 13), *(n | 6), *(n ^ -3), *~n, *(n >> 2), *(n << 3)]
np.arctan2(-np.sum(x > 0), -1) + np.arctan2(np.tanh(np.nan_to_num(x)).astype(int) * -2, -1)
y = np.zeros(2, dtype=int); y[0] = np.tanh(np.nan_to_num(x[0])) * 9; y
y = np.where(x > 0, 1, 0); y[0] = 2.7; y
y = np.zeros_like(COUNTS); y[1] = np.tanh(np.nan_to_num(x[0])) * 9; y
y = np.zeros_like(x > 0); y[0] = x[1]; y
y = x > 0; y[0] = 5; y
np.array([np.tanh(np.nan_to_num(x[0])) * 9, 2.5], dtype=int)
np.insert(np.where(x > 0, 1, 0), 1, 2.7)
np.sum(np.tanh(np.nan_to_num(x)) * 9, dtype=int)
x.astype(bool)
(x > 0).astype(int) + (x > 1).astype(np.int8) - (x < 0).astype(float)
1.0 * (x[0] > 0) + (x[1] > 0) - 2 * (x[2] > 0)
~np.where(x > 0, x > 1, x < -1)
(x > 0) * (x < 1) ^ (x == 0)
np.array([x[0] > 0, x[1] > 0]).sum()
np.dot(x > 0, COUNTS[:3])
[k // 10, k % 7, -k // 3, abs(5 - k), 100 // k, 100 % k, 1 / k, 1 / -k, *divmod(k, 4)]
[1 / 2 ** (k // 10), 0.5**k, 2**-k, (-1) ** (k % 5), 2 ** -(k % 70), np.power(2, k // 10), k**7]
[k & 1, k | 2, k ^ 5, k >> 1, ~k, 1 << k % 70]
[k * k * k * k * k * k * k, 2 ** np.minimum(k, 70), np.square(k * k * k * k)]
(k * 1103515245 + 12345) % 2**31
np.array([2, 3]) ** (k // 10)
"""
SEARCHING = """
TABLE[k % 8]
TABLE[k % 16 - 8]
M[k % 2] @ x
M[:, k % 3] + M[k % 2, 1] + M[k % 2, k % 3]
M[..., None, k % 3]
x[k % 3]
LEVELS[k % 3] * PAIR[k % 2] + LEVELS[0] + len(LEVELS[1:])
np.array([1, 5, 2])[k % 3]
np.take([1.0, 5, 2], k, mode="wrap") + np.take(TABLE, k, mode="clip")
TABLE[np.clip(np.nan_to_num(x), 0, 7).astype(int)]
S[np.where(x > 0, 1, 2), [0, 1, 2]]
COUNTS[np.sum(x > 0)] // 2
GRID[np.searchsorted(GRID[:-1], x[0])]
np.searchsorted([-1, 0, 0, 3], x)
np.searchsorted(GRID, x, side="right")
np.searchsorted(np.sort(x), 0.5)
np.choose(k % 3, [x, 1, -x])
np.digitize(x, [-1, 0, 1])
[np.argmax(x), x.argmin(), x[np.argmax(abs(x))]]
np.argmax(M * x, axis=1, keepdims=True)
np.sort(x)
np.sort(np.r_[x, 0.5, -x])[::-1]
x[np.argsort(abs(x), kind="stable")]
"""
REFUSED = """
max(x[0], 1.0)
x[0] if x[1] > 0 else 0
math.sin(x[0])
float(x[0])
int(x[0])
[1, 2, 3][k % 3]
{0: 1.0}.get(k, 2.0)
len(f"{x[0]:.2f}") + len(str(x[1]))
x[0].is_integer()
x[x > 0].sum()
np.where(x > 0)[0].sum()
np.unique(x)[0]
x.astype(np.float32)
np.array([x[0]], dtype=np.float32)
np.asarray(x, np.float16)
y = np.zeros(2, np.float32); y[0] = x[0]; y
np.add(x, 1, dtype=np.float32)
np.sum(x, dtype=np.float32)
np.cumsum(x, dtype=np.float32)
np.mean(x, dtype=np.float32)
np.concatenate([x, x], dtype=np.float32)
np.zeros_like(x, dtype=np.float32)
np.einsum("i,i", x, x, dtype=np.float32, casting="unsafe")
np.exp(x > 0)
np.float32(0.1) * (x > 0) * 3.3
np.float32(1) * (x > 0) * 0.1
np.mean(np.float32(0.1) * (x > 0))
y = np.float32(0.1) * (x > 0); y[0] = x[0]; y
text = str(x[0]); print(text); len(text)
print(end="") or (str(x[0]) == "0.0")
(x * 1j).imag
x.view(np.int64)
len(x.tobytes())
(x[0] > 0) + (x[1] > 0)
np.diff(x > 0)
np.dot(x > 0, x > 1)
np.sqrt(x, where=x > 0)
np.interp(x, [0, 1], [0, 1], period=2)
np.interp(x, [1, 0], [0, 1])
np.searchsorted([2, 1], x, sorter=[1, 0])
np.argsort(x)
np.pad(x, 1, "mean")
np.pad(x, 1, "reflect", reflect_type="odd")
np.ravel((M * x).T, order="K")
np.linalg.norm(M * x, 2)
np.linalg.eigvalsh(S * x[0])
scipy.linalg.expm(S * x[0])
y = x * 1; np.add.at(y, [0, 0], 1); y
y = x * 1; y.partition(1); y
y = x * 1; np.putmask(y, x > 0, 1); y
y = np.zeros(2); np.place(y, [True, False], 1); y[1] = x[0]; y
np.matmul(M * x, S, axes=[(0, 1), (1, 0), (0, 1)])
"""
GROUPS = {
    name: text.strip().splitlines()
    for name, text in {
        "arithmetic": ARITHMETIC,
        "reductions": REDUCTIONS,
        "matrices": MATRICES,
        "shapes": SHAPES,
        "in place": IN_PLACE,
        "whole numbers": WHOLE_NUMBERS,
        "searching": SEARCHING,
    }.items()
}
ACCEPTED = [line for lines in GROUPS.values() for line in lines]
REFUSALS = REFUSED.strip().splitlines()


def function_of(idiom):
    """f(x, k), which gives the idiom's result as a flat vector of floats."""
    *statements, result = idiom.split("; ")
    body = "".join(f"    {each}\n" for each in [*statements, f"return np.ravel({result}) * 1.0"])
    scope = {"__name__": __name__, "io": io, "logging": logging, "math": math, "np": np, "scipy": scipy}
    scope |= {"M": M, "S": S, "TABLE": TABLE, "GRID": GRID, "COUNTS": COUNTS}
    scope |= {"LEVELS": LEVELS, "PAIR": PAIR, "zeros": np.zeros}
    exec(compile(f"def f(x, k):\n{body}", "<idiom>", "exec"), scope)
    return scope["f"]
