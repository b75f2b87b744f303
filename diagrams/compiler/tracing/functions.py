"""The table of NumPy's functions that can be traced.

To add a function, give it an entry in `FUNCTIONS` at the end of this file. There are two ways:

- If NumPy's own code only rearranges elements or calls ufuncs, reuse it with `_reuse_numpy`.
- Otherwise write it with operations that can be traced, using `where` in place of `if`. Name only the
  arguments that you support. Any other then raises an error and is refused, instead of being ignored.

If it returns a view or writes to an argument, put it in `_VIEWS` or `_WRITING`. Test it in tests/idioms.py.
"""

import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..errors import Untraceable
from . import indexing, linear_algebra, methods
from .scalar_rules import BOOL, FLOAT, supported_dtype
from .symbols import (
    ALIASING,
    FUNCTIONS,
    as_array,
    converted,
    dtype_of,
    graph_in,
    like_matrices,
    plain_view,
    wrap_object_arrays,
    write_out,
)
from .ufuncs import traced_ufunc, where


def _where(condition: Any, *choices: Any) -> Any:
    """Call `where`. This alias is for functions that have an argument of that name."""
    return where(condition, *choices)


def _clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    value = as_array(a).copy()
    for limit, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        value = value if bound is None else limit(value, bound)
    return value if out is None else write_out(value, out)


def _dot(a: Any, b: Any) -> Any:
    left, right = as_array(a), as_array(b)
    if not (left.ndim and right.ndim):
        return like_matrices(left * right, (a, b))
    return like_matrices(left @ right if right.ndim <= 2 else np.tensordot(left, right, (-1, -2)), (a, b))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """Trace np.interp. A table of over 16 constants is searched by bisection, any other piece by piece."""
    x, xp, fp = (converted(each, FLOAT) for each in (x, xp, fp))
    indexing.require(
        np.logical_not(xp[1:] < xp[:-1]), "np.interp needs an increasing xp. Sort the table first"
    )
    left, right = fp[0] if left is None else left, fp[-1] if right is None else right
    slopes = np.diff(fp) / np.diff(xp)
    if len(xp) > 16 and graph_in([xp, fp]) is None:
        i = np.clip(indexing.searchsorted(xp, x, "right") - 1, 0, len(xp) - 2)
        inside = [x < xp[0], x < xp[-1]], [left, fp[i] + as_array(slopes)[i] * (x - xp[i])]
    else:
        pieces = [fp[i] + slope * (x - xp[i]) for i, slope in enumerate(slopes)]
        inside = [x < edge for edge in xp], [left, *pieces]
    return _select([*inside[0], x == xp[-1], x > xp[-1]], [*inside[1], fp[-1], right], x)


def _nan_to_num(x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = as_array(x), sys.float_info.max
    result = x.copy() if copy else x
    if dtype_of(x) == FLOAT:
        choices = [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf]
        result[...] = _select([np.isnan(x), x == np.inf, x == -np.inf], choices, x)
    return result if result.ndim else result[()]


def _round(a: Any, decimals: int = 0) -> Any:
    a, scale = as_array(a), 10.0 ** abs(decimals)
    if decimals < 0:
        return converted(np.rint(a / scale) * scale, dtype_of(a))[()]
    return np.rint(a * scale) / scale if dtype_of(a) == FLOAT else +a


def _mean(
    a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False, where: Any = True
) -> Any:
    if dtype is not None and supported_dtype(dtype) != FLOAT:
        raise Untraceable(f"a mean in {np.dtype(dtype)} can't be traced. Leave the dtype out")
    a = converted(a, FLOAT)
    count = np.sum(np.broadcast_to(where, a.shape), axis, keepdims=keepdims)
    mean = np.sum(a, axis, keepdims=keepdims, where=where) / count
    return mean if out is None else write_out(mean, out)


def _var(a: Any, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    a = converted(a, FLOAT)
    deviations = a - _mean(a, axis, dtype, keepdims=True)
    count = np.sum(np.ones(a.shape), axis, keepdims=keepdims)
    return np.sum(deviations * deviations, axis, keepdims=keepdims) / np.maximum(count - ddof, 0)


def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = converted(a, FLOAT), converted(weights, FLOAT)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1  # type: ignore[arg-type]
    total = np.sum(weights, axis)
    indexing.require(total != 0, "the weights of np.average sum to zero. Add a small number to them")
    return np.sum(a * weights, axis) / total


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = converted(a, FLOAT), converted(b, FLOAT)
    return (np.abs(a - b) <= atol + rtol * np.abs(b)) & np.isfinite(b) | (a == b)


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = converted(start, FLOAT), converted(stop, FLOAT)
    points = np.multiply.outer(np.arange(num), (stop - start) / max(1, num - endpoint)) + start
    if endpoint and num > 1:
        points[-1] = stop
    return points


def _choose(a: Any, choices: Any) -> Any:
    a = as_array(a)
    indexing.require((a >= 0) & (a < len(choices)), "np.choose has no such choice. Use np.clip on the index")
    return _select([a == i for i in range(len(choices))], choices, choices[0])


def _apply_along_axis(func1d: Any, axis: int, arr: Any) -> Any:
    lines = np.moveaxis(as_array(arr), axis, -1)
    results: Any = as_array([func1d(line) for line in lines.reshape(-1, lines.shape[-1])])
    results = results.reshape(lines.shape[:-1] + results.shape[1:])
    added = np.arange(results.ndim - lines.ndim + 1)
    return np.moveaxis(results, tuple(lines.ndim - 1 + added), tuple(axis % lines.ndim + added))


def _sinc(x: Any) -> Any:
    angle = np.pi * as_array(x)
    return where(angle == 0, 1.0, np.sin(angle) / angle)


def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", subok: Any = True, shape: Any = None
) -> Any:
    a = as_array(a)
    kind = dtype_of(a) if dtype is None else supported_dtype(dtype)
    array = as_array(np.zeros(a.shape if shape is None else shape, kind, "F" if order == "F" else "C"))
    array[...] = fill_value
    return array


def _filled_like(value: int) -> Callable[..., Any]:
    return lambda a, *args, **kwargs: _full_like(a, value, *args, **kwargs)


def _copyto(dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    write_out(src if where is True else _where(where, src, dst), dst)


def _put(a: Any, ind: Any, v: Any) -> None:
    flat, ind = as_array(a).flatten(), as_array(ind).reshape(-1)
    flat[ind] = np.resize(as_array(v), ind.shape)
    write_out(flat.reshape(a.shape), a)


def _fill_diagonal(a: Any, val: Any) -> None:
    _put(a, np.arange(min(a.shape)) * sum(np.cumprod([1, *a.shape[:0:-1]])), val)


def _pad(array: Any, pad_width: Any, mode: str = "constant", *, constant_values: Any = 0) -> Any:
    """Trace np.pad, by letting NumPy pad an array of indices."""
    array = as_array(array)
    positions = np.arange(array.size).reshape(array.shape)
    if mode in ("edge", "wrap", "reflect", "symmetric"):
        return array.reshape(-1)[np.pad(positions, pad_width, mode)]  # type: ignore[call-overload]
    if mode != "constant":
        raise Untraceable(
            f"np.pad's mode {mode!r} can't be traced. Use constant, edge, wrap, reflect or symmetric"
        )
    fills = converted(constant_values, dtype_of(array))
    beyond = array.size + np.arange(fills.size).reshape(fills.shape)
    padded = np.pad(positions, pad_width, constant_values=beyond)
    return np.concatenate([array.reshape(-1), fills.reshape(-1)])[padded]


def _numpy_implementation(function: Any, arrays: int = 1, keeps_type: bool = False) -> Callable[..., Any]:
    """Return a function that runs NumPy's own implementation, bypassing its dispatch to the tracer.

    The first `arrays` arguments are converted to arrays of symbols. With `keeps_type`, any elements that
    NumPy inserts, such as zeros, are converted to the dtype of the first.
    """

    def traced(*args: Any, **kwargs: Any) -> Any:
        given = [as_array(each) for each in args[:arrays]]
        if kwargs.get("order") in ("K", "A") and given[0].ndim > 1:
            raise Untraceable("an order that depends on the layout in memory can't be traced. Leave it out")
        result = function.__wrapped__(*given, *args[arrays:], **kwargs)
        if keeps_type and isinstance(result, np.ndarray):
            kind, items = dtype_of(given[0]), plain_view(result)
            if any(dtype_of(item) != kind for item in items.flat):
                return as_array([converted(item, kind) for item in items.flat]).reshape(result.shape)
        return result

    return traced


def _joining(function: Any) -> Callable[..., Any]:
    """Return a function that runs NumPy's own code for joining a sequence of arrays."""

    def traced(arrays: Any, *args: Any, dtype: Any = None, **kwargs: Any) -> Any:
        parts = [
            as_array(each) if dtype is None else converted(each, supported_dtype(dtype)) for each in arrays
        ]
        return as_array(plain_view(function.__wrapped__(parts, *args, **kwargs)))

    return traced


def _einsum(*operands: Any, optimize: Any = False) -> Any:
    """Trace np.einsum. The arrays either follow a string of subscripts, or alternate with lists of axes."""
    places = range(1, len(operands)) if isinstance(operands[0], str) else range(0, len(operands) - 1, 2)
    return np.einsum(
        *(plain_view(as_array(each)) if i in places else each for i, each in enumerate(operands))
    )


def _reuse_numpy(names: str, arrays: int = 1, keeps_type: bool = False) -> dict[Any, Any]:
    """Return `FUNCTIONS` entries made by `_numpy_implementation`, for the space-separated `names`."""
    return {
        getattr(np, name): _numpy_implementation(getattr(np, name), arrays, keeps_type)
        for name in names.split()
    }


# NumPy's code is reused only where it rearranges elements or calls ufuncs. Other code could misread symbols.
_VIEWS = _reuse_numpy(
    "ravel reshape squeeze expand_dims transpose matrix_transpose swapaxes moveaxis split array_split "
    "hsplit vsplit flip fliplr flipud rot90 diagonal real"
)
_VIEWS |= _reuse_numpy("atleast_1d atleast_2d atleast_3d broadcast_arrays", arrays=64)
_VIEWS |= _reuse_numpy("broadcast_to diag", keeps_type=True)
_WRITING: dict[Any, Any] = {
    np.copyto: _copyto,
    np.put: _put,
    np.fill_diagonal: _fill_diagonal,
    np.nan_to_num: _nan_to_num,
    np.clip: _clip,
    np.copy: lambda a, order="K", subok=False: as_array(a).copy(order),
    np.full_like: _full_like,
    np.zeros_like: _filled_like(0),
    np.empty_like: _filled_like(0),
    np.ones_like: _filled_like(1),
}
ALIASING.update(_VIEWS, _WRITING)
FUNCTIONS.update(_VIEWS | _WRITING)
FUNCTIONS.update(
    _reuse_numpy("shape ndim size trace sum prod max min amax amin ptp any all cumsum cumprod diff")
)
FUNCTIONS.update(_reuse_numpy("insert delete tile roll resize tril triu diagflat", keeps_type=True))
FUNCTIONS.update(
    _reuse_numpy("append inner tensordot cross kron convolve correlate polyadd polysub", arrays=2)
)
FUNCTIONS.update(_reuse_numpy("vander gradient ediff1d polyder") | _reuse_numpy("meshgrid", arrays=64))
FUNCTIONS.update(
    {f: _numpy_implementation(f, arrays=2) for f in (np.linalg.outer, np.linalg.cross, np.linalg.matmul)}
)
FUNCTIONS.update({f: _joining(f) for f in (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack)})
FUNCTIONS.update(
    {
        "ufunc": traced_ufunc,
        "row": indexing.row,
        "getitem": indexing.getitem,
        "setitem": indexing.setitem,
        np.take: indexing.take,
        np.column_stack: _joining(np.column_stack),
        np.block: lambda arrays: as_array(plain_view(np.block.__wrapped__(wrap_object_arrays(arrays)))),  # type: ignore[attr-defined]
        np.repeat: lambda a, repeats, axis=None: np.ndarray.repeat(as_array(a), repeats, axis),
        np.pad: _pad,
        np.where: _where,
        np.select: _select,
        np.interp: _interp,
        np.round: _round,
        np.around: _round,
        np.fix: lambda x: np.trunc(as_array(x)),
        np.isclose: _isclose,
        np.sinc: _sinc,
        np.choose: _choose,
        np.apply_along_axis: _apply_along_axis,
        np.linspace: _linspace,
        np.iscomplexobj: lambda x: False,
        np.compress: lambda condition, a, axis=None: indexing.take(a, np.flatnonzero(condition), axis),
        np.take_along_axis: _numpy_implementation(np.take_along_axis),
        np.linalg.vector_norm: lambda x, *, ord=2: linear_algebra.norm(np.ravel(as_array(x)), ord),
        np.mean: _mean,
        np.var: _var,
        np.std: lambda *args, **kwargs: np.sqrt(_var(*args, **kwargs)),
        np.average: _average,
        np.count_nonzero: lambda a, axis=None: np.sum(converted(a, BOOL), axis),
        np.dot: _dot,
        np.vdot: lambda a, b: as_array(a).reshape(-1) @ as_array(b).reshape(-1),
        np.outer: lambda a, b: as_array(a).reshape(-1, 1) * as_array(b).reshape(-1),
        np.einsum: _einsum,
        np.polyval: lambda p, x: reduce(lambda total, c: total * as_array(x) + c, as_array(p), 0),
        np.trapezoid: _numpy_implementation(np.trapezoid, arrays=2),
        np.sort: indexing.sort,
        np.argsort: indexing.argsort,
        np.median: indexing.median,
        np.argmax: partial(indexing.arg_extreme, np.greater),
        np.argmin: partial(indexing.arg_extreme, np.less),
        np.searchsorted: indexing.searchsorted,
        np.digitize: indexing.digitize,
        np.linalg.norm: linear_algebra.norm,
        np.linalg.solve: linear_algebra.solve,
        np.linalg.inv: linear_algebra.inv,
        np.linalg.det: linear_algebra.det,
        np.linalg.cholesky: linear_algebra.cholesky,
        np.linalg.matrix_power: linear_algebra.matrix_power,
        np.linalg.multi_dot: lambda arrays: reduce(_dot, arrays),
    }
)
methods.give_symbols_their_operators()
methods.give_symbols_their_methods()
