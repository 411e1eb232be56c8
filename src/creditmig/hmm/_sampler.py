"""Drawing panels from a model."""

import numpy as np

from creditmig._errors import InputError
from creditmig._jit import inline, kernel
from creditmig._typing import AnyArray, FloatArray
from creditmig.hmm._recursions import Parameters

_MAX_CELLS, _CELLS_AT_ONCE = 2_000_000_000, 1_000_000


def sample(
    model: Parameters, shape: tuple[int, int], random: np.random.Generator
) -> tuple[AnyArray, AnyArray]:
    if shape[0] * shape[1] > _MAX_CELLS:
        raise InputError(f"A panel has up to {_MAX_CELLS:,} ratings. Draw it in parts.")
    # The last of these rows stands for the time before the first period.
    jumps, posts = (
        np.cumsum(rows, axis=1)
        for rows in (np.vstack([model.transition, model.initial]), model.emission)
    )
    states, codes = np.empty(shape, np.int32), np.empty(shape, np.int32)
    size = _CELLS_AT_ONCE // max(shape[1], 1) + 1
    for part in (slice(first, first + size) for first in range(0, shape[0], size)):
        _draw(jumps, posts, random.random((*states[part].shape, 2)), states[part], codes[part])
    return states, codes


@inline
def _pick(cumulative: FloatArray, uniform: float) -> int:
    """Scaling by the row's own total keeps rounding out of a state of probability zero."""
    target, k = uniform * cumulative[-1], 0
    while cumulative[k] <= target and cumulative[k] < cumulative[-1]:
        k += 1
    return k


@kernel
def _draw(
    jumps: FloatArray, posts: FloatArray, uniforms: FloatArray, states: AnyArray, codes: AnyArray
) -> None:
    for issuer in range(states.shape[0]):
        state = len(posts)
        for t in range(states.shape[1]):
            states[issuer, t] = state = _pick(jumps[state], uniforms[issuer, t, 0])
            codes[issuer, t] = _pick(posts[state], uniforms[issuer, t, 1])
