"""The two fast stages of the migration kernel, where nearly all of the time goes.

Their arguments are addresses of rows with one entry per lane. See `_migration_kernel`.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from creditmig import _lanes as lanes
from creditmig._jit import inline, subroutine
from creditmig._lanes import WIDTH, load, multiply_add, offset, store
from creditmig.portfolio import _random
from creditmig.portfolio._arrays import BUNDLE, CHUNK

LARGEST_NOISE = 10.0  # 68 bits reach 9.5 deviations
NOISE_EDGES = np.minimum(-ndtri(np.arange(32769) / 65536), LARGEST_NOISE).astype(np.float32)
"""A prefix of size m has its |e| between edges m + 1 and m."""
UNSETTLED, WATCHED = -1, -2  # outcomes that need the exact return

# A cubic in the prefix's rough logarithm that lies above all the edges; a test checks each one.
_BOUND = tuple(c * 2.0 ** (-23 * k) for k, c in enumerate((0.1953, 0.54943, -0.039002, 0.0015456)))
_SIZE_BITS, _FULL_SIZE = 0x7FFF0000, 158 << 23


@inline
def noise_bound(words: Any, sigma: float) -> Any:
    """An upper bound on sigma |e|, for prefixes in the upper halves of `words`."""
    size = lanes.cast_bits(lanes.to_float(words & _SIZE_BITS), np.int32)
    depth = lanes.to_float(_FULL_SIZE - size)
    bound = multiply_add(depth, sigma * _BOUND[3], sigma * _BOUND[2])
    bound = multiply_add(bound, depth, sigma * _BOUND[1])
    return multiply_add(bound, depth, sigma * _BOUND[0])


@subroutine
def sum_factors(y: Any, width: int, factors: Any, term_factor: Any, betas: Any, terms: int) -> None:
    """Sum the systematic returns of a bundle's four issuers, reading each factor once."""
    lanes.keep_apart(0)
    for lane in range(0, width, WIDTH):
        a = b = c = d = lanes.spread(0, np.float32)
        for term in range(terms):
            z, beta = load(factors, term_factor[term] * width + lane), offset(betas, BUNDLE * term)
            a, b = multiply_add(z, beta[0], a), multiply_add(z, beta[1], b)
            c, d = multiply_add(z, beta[2], c), multiply_add(z, beta[3], d)
        store(y, lane, a)
        store(y, width + lane, b)
        store(y, 2 * width + lane, c)
        store(y, 3 * width + lane, d)


@inline
def _store_prefixes(words: Any, drawn: Any) -> None:
    early, late = drawn
    store(words, 0, early << 16)
    store(words, WIDTH, early)
    store(words, 2 * WIDTH, late << 16)
    store(words, 3 * WIDTH, late)


@subroutine
def draw_prefixes(words: Any, width: int, key: Any, groups: Any, step: int, names: Any) -> None:
    """Fill two rows of `words`, for two issuers."""
    lanes.keep_apart(0)
    for start in range(0, width, CHUNK):
        first, second = _random.paired_words(
            key, load(groups, start >> 3), step + _random.PREFIX, names[0], names[1]
        )
        _store_prefixes(offset(words, start), first)
        _store_prefixes(offset(words, width + start), second)


@inline
def _may_move(rows: Any, at: int, sigma: float) -> Any:
    """A bit for each of the lanes from `at` on."""
    words, y, scale, lowest, highest, mask = rows
    below, above = load(y, at) - load(lowest, at & mask), load(highest, at & mask) - load(y, at)
    room = lanes.where(load(words, at), below, above)
    left = multiply_add(noise_bound(load(words, at), -sigma), load(scale, at), room)
    return lanes.sign_bits(left | below | above)


@subroutine
def find_candidates(
    candidates: Any,
    width: int,
    words: Any,
    y: Any,
    scale: Any,
    window: Any,
    sigma: float,
    is_shared: bool,
) -> int:
    """List the lanes whose return may lie outside their window, and count them.

    If the window `is_shared`, its first lanes stand for all.
    """
    lanes.keep_apart(0)
    count, rows = 0, (words, y, scale, window, offset(window, width), 0 if is_shared else -1)
    for start in range(0, width, CHUNK):
        found = (
            _may_move(rows, start, sigma)
            | _may_move(rows, start + WIDTH, sigma) << WIDTH
            | _may_move(rows, start + 2 * WIDTH, sigma) << 2 * WIDTH
            | _may_move(rows, start + 3 * WIDTH, sigma) << 3 * WIDTH
        )
        # Writing four at a time, needed or not, spares a branch that could not be predicted.
        out = offset(candidates, count)
        count += lanes.count_bits(found)
        while True:
            out[0], found = start + lanes.lowest_bit(found), found & found - 1
            out[1], found = start + lanes.lowest_bit(found), found & found - 1
            out[2], found = start + lanes.lowest_bit(found), found & found - 1
            out[3], found = start + lanes.lowest_bit(found), found & found - 1
            if not found:
                break
            out = offset(out, 4)
    return count


@inline
def bracket(word: Any, y: Any, spread: Any, margin: Any, edges: Any) -> tuple[Any, Any]:
    """Return bounds on the return, from the prefix's interval."""
    edge, signed = offset(edges, word >> 16 & 0x7FFF), spread * np.float32(1 | word >> 31)
    near, far = y + signed * edge[1], y + signed * edge[0]
    return min(near, far) - margin, max(near, far) + margin


@inline
def book(
    lane: Any, before: Any, after: Any, width: int, path: Any, margin: Any, window: Any, loss: Any
) -> None:
    """Move a path, and narrow the window to what keeps its new rating."""
    state, pnl, stay = path
    state[lane] = after
    loss[lane] += pnl[before] - pnl[after]
    window[lane] = max(window[lane], stay[2 * after] + margin)
    window[width + lane] = min(window[width + lane], stay[2 * after + 1] - margin)


@inline
def rough_state(cuts: Any, row_size: int, low: Any, high: Any) -> int:
    """Return the state that both bounds fall in, or UNSETTLED."""
    above = lanes.sign_bits(lanes.load_eight(cuts, 0) > high)
    between = lanes.sign_bits(lanes.load_eight(cuts, 0) > low) ^ above
    state, at = lanes.count_bits(above), 8
    while at < row_size:
        above = lanes.sign_bits(load(cuts, at) > high)
        between |= lanes.sign_bits(load(cuts, at) > low) ^ above
        state, at = state + lanes.count_bits(above), at + WIDTH
    return UNSETTLED if between else int(state)


@subroutine
def bracket_all(brackets: Any, candidates: Any, count: int, rows: Any, noise: Any) -> None:
    lanes.keep_apart(0)
    (words, y, scale), (sigma, margin, edges) = rows, noise
    for k in range(count):
        lane = np.int64(candidates[k])
        low, high = bracket(words[lane], y[lane], sigma * scale[lane], margin, edges)
        brackets[2 * k], brackets[2 * k + 1] = low, high


@subroutine
def settle(
    candidates: Any,
    brackets: Any,
    count: int,
    own: Any,
    cuts: Any,
    row_size: int,
    totals: Any,
    path: int,
    outcomes: Any,
    report_moves: bool,
) -> int:
    """Settle one path's candidates from their brackets. Lists in `outcomes` what is left to do."""
    lanes.keep_apart(0)
    (width, margin, window, loss), left = totals, 0
    for k in range(count):
        lane = np.int64(candidates[k])
        before = np.int64(own[0][lane])
        row = offset(cuts, before * row_size)
        after = rough_state(row, row_size, brackets[2 * k], brackets[2 * k + 1])
        if after != UNSETTLED:
            book(lane, before, after, width, own, margin, window, loss)
        if after == UNSETTLED or (report_moves and after != before):
            left = report(outcomes, left, lane, path, before, after)
    return left


@inline
def report(outcomes: Any, count: int, lane: Any, path: Any, before: Any, after: Any) -> int:
    entry = offset(outcomes, 4 * count)
    entry[0], entry[1], entry[2], entry[3] = lane, path, before, after
    return count + 1
