"""Matrix functions on arrays of shape (..., n, n), computed by the C++ core without the GIL."""

import math
import os

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _core
from creditmig._errors import InputError, listing
from creditmig._typing import AnyArray, FloatArray

__all__ = [
    "NoLogarithmError",
    "expm",
    "expm_frechet",
    "fractional_power",
    "instruction_set",
    "logm",
]

_NOT_FINITE, _SINGULAR, _NEGATIVE_EIGENVALUE, _OVERFLOW = 1, 2, 3, 4
_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")

if (_ceiling := os.environ.get("CREDITMIG_ISA")) and _ceiling not in _INSTRUCTION_SETS:
    raise InputError(
        f"The environment variable CREDITMIG_ISA is {_ceiling!r}, but must be unset or one of "
        f"{listing(_INSTRUCTION_SETS)}."
    )


class NoLogarithmError(InputError):
    """A matrix is singular or has a negative real eigenvalue: it has no real principal log."""


def expm(a: ArrayLike) -> FloatArray:
    """Return the matrix exponential, by Pade scaling and squaring.

    For a generator, no entry of the result is negative and tiny entries keep their relative
    accuracy.
    """
    if (quick := _core.quick_expm(a)) is not None:
        return quick
    stack = _as_stack(a, "a")
    result, failure = _core.expm(stack)
    if failure:
        raise _explain(failure, "exponential", a=stack)
    return result


def expm_frechet(a: ArrayLike, e: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return exp(a), and the derivative of exp(a + t e) at t = 0. The two stacks broadcast."""
    stack, direction = _as_stack(a, "a"), _as_stack(e, "e")
    if stack.shape != direction.shape:
        stack, direction = _broadcast(stack, direction)
    result, derivative, failure = _core.expm_frechet(stack, direction)
    if failure:
        raise _explain(failure, "exponential", a=stack, e=direction)
    return result, derivative


def logm(a: ArrayLike) -> FloatArray:
    """Return the principal matrix logarithm, by inverse scaling and squaring with Pade.

    Raises `NoLogarithmError` where it is not real or does not exist.
    """
    stack = _as_stack(a, "a")
    result, failure = _core.logm(stack)
    if failure:
        raise _explain(failure, "logarithm", a=stack)
    return result


def fractional_power(a: ArrayLike, p: float) -> FloatArray:
    """Return the principal power exp(p log a). A whole `p` needs no logarithm."""
    if not math.isfinite(p):
        raise InputError(f"The power p is {p}, but must be a finite number.")
    stack = _as_stack(a, "a")
    result, failure = _core.fractional_power(stack, p)
    if failure:
        raise _explain(failure, f"power {p:g}", a=stack)
    return result


def instruction_set() -> str:
    """Name the code path in use: "avx512", "avx2" or "baseline"."""
    return _core.instruction_set()


def _as_stack(a: ArrayLike, name: str) -> AnyArray:
    try:
        stack = np.asarray(a)
        if stack.dtype.kind == "O":
            stack = stack.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if stack.dtype.kind not in "fiub":
        raise InputError(f"{name} has the type {stack.dtype}, but must hold real numbers.")
    if stack.ndim < 2 or stack.shape[-1] != stack.shape[-2]:
        raise InputError(
            f"{name} has the shape {stack.shape}, but must be a square matrix or a stack of "
            "them, (..., n, n)."
        )
    return stack if stack.flags.aligned else stack.copy()


def _broadcast(a: AnyArray, e: AnyArray) -> tuple[AnyArray, AnyArray]:
    mismatch = f"a has the shape {a.shape} and e has {e.shape}"
    if a.shape[-1] != e.shape[-1]:
        raise InputError(f"{mismatch}, but their matrices must be of one size.")
    try:
        shape = np.broadcast_shapes(a.shape, e.shape)
    except ValueError:
        raise InputError(f"{mismatch}, but the two stacks must broadcast.") from None
    return np.broadcast_to(a, shape), np.broadcast_to(e, shape)


def _explain(failure: tuple[int, int, float, int], wanted: str, **stacks: AnyArray) -> InputError:
    status, flat_index, eigenvalue, _ = failure
    index = tuple(int(k) for k in np.unravel_index(flat_index, stacks["a"].shape[:-2]))
    subject = f"Matrix {list(index)} of the stack" if index else "The matrix"
    if status == _NOT_FINITE:
        for name, stack in stacks.items():
            for entry in np.argwhere(~np.isfinite(stack[index])):
                where = (*index, *entry.tolist())
                return InputError(
                    f"{name}{list(where)} is {stack[where]}, but every entry must be finite."
                )
    if status == _SINGULAR:
        return NoLogarithmError(f"{subject} is singular, so it has no {wanted}.")
    if status == _NEGATIVE_EIGENVALUE:
        return NoLogarithmError(
            f"{subject} has the negative eigenvalue {eigenvalue:.6g}, so its principal {wanted} "
            "is not real."
        )
    if status in (_OVERFLOW, _NOT_FINITE):
        return InputError(f"{subject} is too large: its {wanted} overflows. Check its units.")
    return NoLogarithmError(
        f"{subject} is so close to singular, or to a negative eigenvalue, that its {wanted} "
        "cannot be computed reliably."
    )
