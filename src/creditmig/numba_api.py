"""The compiled core for your own `@njit` functions, which may be `nogil`, `parallel` and cached.

Each function takes arrays as its namesake in `creditmig.linalg` or `HiddenMarkov` does, and raises
`ValueError` on failure. A model is the tuple (initial, transition, emission).
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding
import numpy as np
from numba import njit, types

from creditmig import _core
from creditmig._typing import AnyArray, FloatArray

__all__ = [
    "expm",
    "expm_frechet",
    "fractional_power",
    "hmm_expected_counts",
    "hmm_filter",
    "hmm_smooth",
    "hmm_update",
    "hmm_viterbi",
    "logm",
]

Function = TypeVar("Function", bound=Callable[..., Any])
_TYPES = {"p": types.voidptr, "n": types.uintp, "d": types.float64, "u": types.uintc}


def _external(name: str, arguments: str) -> Any:
    """Bound by name, so that a caller's cached code finds it in a later process."""
    llvmlite.binding.add_symbol(f"creditmig_{name}", _core.addresses[name])
    return types.ExternalFunction(
        f"creditmig_{name}", types.intc(*(_TYPES[k] for k in arguments), types.uintp)
    )


_expm, _logm = _external("expm", "ppnn"), _external("logm", "ppnn")
_expm_frechet, _power = _external("expm_frechet", "ppppnn"), _external("fractional_power", "pdpnn")
_filter, _smooth, _viterbi, _counts = (
    _external(f"hmm_{name}", "ppnnppu")
    for name in ("filter", "smooth", "viterbi", "expected_counts")
)
_update = _external("hmm_update", "ppnppdppu")
_NO_DETAIL = 0


def _compiled(function: Function) -> Function:
    return cast(Function, njit(nogil=True)(function))


@_compiled
def expm(a: AnyArray) -> FloatArray:
    result, n, count = _stack(a)
    _check(_expm(result.ctypes, result.ctypes, n, count, _NO_DETAIL))
    return result


@_compiled
def logm(a: AnyArray) -> FloatArray:
    result, n, count = _stack(a)
    _check(_logm(result.ctypes, result.ctypes, n, count, _NO_DETAIL))
    return result


@_compiled
def fractional_power(a: AnyArray, p: float) -> FloatArray:
    result, n, count = _stack(a)
    _check(_power(result.ctypes, p, result.ctypes, n, count, _NO_DETAIL))
    return result


@_compiled
def expm_frechet(a: AnyArray, e: AnyArray) -> tuple[FloatArray, FloatArray]:
    (result, n, count), derivative = _stack(a), _stack(e)[0]
    if a.shape != e.shape:
        raise ValueError("a and e must have one shape.")
    _check(
        _expm_frechet(
            result.ctypes, derivative.ctypes, result.ctypes, derivative.ctypes, n, count, _NO_DETAIL
        )
    )
    return result, derivative


@_compiled
def hmm_filter(model: Any, codes: AnyArray) -> tuple[FloatArray, FloatArray]:
    """Return each issuer's log-likelihood, and the filtered probabilities."""
    view, panel = _model(model), _codes(codes)
    scores, result = np.empty(len(panel)), np.empty((*panel.shape, len(model[0])))
    _check(
        _filter(
            view.ctypes,
            panel.ctypes,
            len(panel),
            panel.shape[1],
            scores.ctypes,
            result.ctypes,
            1,
            _NO_DETAIL,
        )
    )
    return scores, result


@_compiled
def hmm_smooth(model: Any, codes: AnyArray) -> tuple[FloatArray, FloatArray]:
    view, panel = _model(model), _codes(codes)
    scores, result = np.empty(len(panel)), np.empty((*panel.shape, len(model[0])))
    _check(
        _smooth(
            view.ctypes,
            panel.ctypes,
            len(panel),
            panel.shape[1],
            scores.ctypes,
            result.ctypes,
            1,
            _NO_DETAIL,
        )
    )
    return scores, result


@_compiled
def hmm_viterbi(model: Any, codes: AnyArray) -> tuple[FloatArray, AnyArray]:
    """Return each likeliest path's log-probability, and the paths."""
    view, panel = _model(model), _codes(codes)
    scores, paths = np.empty(len(panel)), np.empty_like(panel)
    _check(
        _viterbi(
            view.ctypes,
            panel.ctypes,
            len(panel),
            panel.shape[1],
            scores.ctypes,
            paths.ctypes,
            1,
            _NO_DETAIL,
        )
    )
    return scores, paths


@_compiled
def hmm_expected_counts(model: Any, codes: AnyArray) -> tuple[float, FloatArray]:
    """Return the log-likelihood, and the first states, jumps and emissions packed in one array."""
    view, panel = _model(model), _codes(codes)
    score, counts = np.empty(1), np.empty(model[0].size + model[1].size + model[2].size)
    _check(
        _counts(
            view.ctypes,
            panel.ctypes,
            len(panel),
            panel.shape[1],
            counts.ctypes,
            score.ctypes,
            1,
            _NO_DETAIL,
        )
    )
    return score[0], counts


@_compiled
def hmm_update(
    model: Any, codes: AnyArray, filters: FloatArray, waiting: AnyArray, keep: float
) -> tuple[float, FloatArray]:
    """Take one period's codes into `filters` and `waiting`, as in creditmig/hidden_markov.hpp."""
    view, period = _model(model), _codes(codes)
    score, counts = np.empty(1), np.empty(model[0].size + model[1].size + model[2].size)
    fits = (
        filters.size == period.size * len(model[0]) * (1 + len(counts))
        and waiting.size == period.size
    )
    if not (
        fits
        and filters.flags.c_contiguous
        and waiting.flags.c_contiguous
        and filters.itemsize == 8
        and waiting.itemsize == 4
    ):
        raise ValueError(
            "filters must be contiguous float64 and waiting int32, sized for the codes."
        )
    _check(
        _update(
            view.ctypes,
            period.ctypes,
            period.size,
            filters.ctypes,
            waiting.ctypes,
            keep,
            counts.ctypes,
            score.ctypes,
            1,
            _NO_DETAIL,
        )
    )
    return score[0], counts


@_compiled
def _stack(a: AnyArray) -> tuple[FloatArray, int, int]:
    if a.shape[-1] != a.shape[-2]:
        raise ValueError("The matrices must be square.")
    copy = np.empty(a.shape)
    copy[...] = a
    return copy, a.shape[-1], a.size // max(a.shape[-1] ** 2, 1)


@_compiled
def _codes(codes: AnyArray) -> AnyArray:
    copy = np.empty(codes.shape, np.int32)
    for k, code in enumerate(codes.flat):
        copy.flat[k] = min(max(code, -2), 1 << 30)  # so that no bad code wraps into a good one
    return copy


@_compiled
def _model(model: Any) -> AnyArray:
    """Lay a creditmig_hmm out in one buffer, with the arrays that it points to behind it."""
    (initial, transition, emission), n = model, len(model[0])
    if transition.shape != (n, n) or emission.shape[0] != n:
        raise ValueError("The model's shapes must be (n,), (n, n) and (n, m).")
    view, at = np.empty(5 + n + transition.size + emission.size, np.uint64), 5
    numbers = view.view(np.float64)
    view[0], view[1] = n, emission.shape[1]
    for k, start in enumerate((at, at + n, at + n + n * n)):
        view[2 + k] = view.ctypes.data + np.uint64(8 * start)
    for i in range(n):
        numbers[at + i] = initial[i]
        for j in range(n):
            numbers[at + n + i * n + j] = transition[i, j]
        for j in range(emission.shape[1]):
            numbers[at + n + n * n + i * emission.shape[1] + j] = emission[i, j]
    return view


_PROBLEMS = (
    "An entry is NaN or infinite.",
    "The matrix is singular.",
    "The matrix has a negative eigenvalue, so its principal logarithm is not real.",
    "The result overflows. Check the units.",
    "The matrix is too close to singular for a reliable result.",
    "A probability is out of range, or a row of the model does not sum to one.",
    "A code is neither -1 nor a rating of the model.",
    "The model gives a rating no chance after those before it.",
    "A size is out of range, or there is not enough memory.",
)


@_compiled
def _check(status: int) -> None:
    if status:
        raise ValueError(_PROBLEMS[min(status, len(_PROBLEMS)) - 1])
