"""The one pass over a history's records, which every continuous-time estimator starts from.

Time is cut into periods at some edges. Each record is weighted against the end of its own period,
so that estimates at many dates differ only by a decay from one period to the next.
"""

from typing import Any, NamedTuple

import numpy as np

from creditmig import _lanes as lanes
from creditmig._errors import InputError
from creditmig._jit import inline, kernel
from creditmig._lane_math import exp_minus
from creditmig._lanes import load, pointer, store
from creditmig._typing import AnyArray, FloatArray
from creditmig.ratings import RatingHistory
from creditmig.ratings._clock import INSTANT

_BATCH, _MARKERS, _MAX_CELLS = 512, 2, 150_000_000
_LOOKUP = 16_384  # slots of the table that finds a time's period
_SLOW_DECAY = 0.3  # over a period; below it, weights are summed as their distance from one


class Tally(NamedTuple):
    """By period and group. Each period's weights are 1 at its end."""

    counts: FloatArray  # [period, group, from, to]
    squares: FloatArray  # the same with squared weights
    exposure: FloatArray  # [period, group, state], in years


def tally(
    history: RatingHistory, edges: FloatArray, decay: float, groups: AnyArray | None = None
) -> Tally:
    """Count moves and exposure between rising `edges`, under the weight exp(-decay x age)."""
    periods, codes = len(edges) - 1, len(history._members) + _MARKERS
    count = 1 if groups is None else int(groups.max()) + 1
    if 3 * periods * count * codes**2 > _MAX_CELLS:
        raise InputError(
            f"{periods:,} periods by {count:,} groups are too many at once. Ask for fewer."
        )
    cells, crossing = (
        np.zeros((periods, count, codes, codes, 3)),
        np.zeros((periods, count, codes, 2)),
    )
    lengths = np.diff(edges)
    is_slow = decay * lengths.max() < _SLOW_DECAY
    # A potential's rise over a stay is its weighted length. These are those of a period's ends.
    whole = -np.expm1(-decay * lengths) / decay if decay else lengths
    top = 0.0 if is_slow else 1 / decay
    bottoms = -whole if is_slow else np.exp(-decay * lengths) / decay
    slots = np.linspace(edges[0], edges[-1], _LOOKUP * (periods > 1) + 1) - 4 * INSTANT
    lookup = np.searchsorted(edges[1:-1], slots).astype(np.int32)
    scratch = np.zeros((3, _BATCH + 16)), np.zeros(_BATCH + 16, np.int64)
    records = history._time, history._state, np.zeros(0, np.int32) if groups is None else groups
    _accumulate(
        records, edges, lookup, (float(decay), is_slow, top), bottoms, scratch, cells, crossing
    )

    exposure = cells[..., 2].sum(axis=-1) + crossing[..., 0]
    exposure += np.cumsum(crossing[..., 1], axis=0) * whole[:, None, None]
    exposure, moves = np.maximum(exposure[..., _MARKERS:], 0), cells[:, :, _MARKERS:, _MARKERS:]
    counts, squares, members = moves[..., 0], moves[..., 1], history._members
    own = np.arange(codes - _MARKERS)
    counts[..., own, own] = squares[..., own, own] = 0
    if history._letters:  # appendix A: a letter grade stands for each of its notches in equal parts
        counts, squares = (
            m.T @ x @ m * (1 - np.eye(m.shape[1]))
            for m, x in ((members, counts), (members**2, squares))
        )
        exposure = exposure @ members
    return Tally(counts, squares, exposure)


@inline
def _weigh(ages: Any, weights: Any, count: int, decay: float, is_slow: bool) -> None:
    """Turn ages into potentials, and fill in their weights, eight at a time."""
    for at in range(0, count, 8):
        age = load(ages, at)
        weight, series = exp_minus(age * decay)
        store(weights, at, weight)
        store(ages, at, (0.0 - age) * series if is_slow else weight * (1 / decay))


@kernel
def _accumulate(
    records: Any,
    edges: FloatArray,
    lookup: AnyArray,
    weighting: tuple[float, bool, float],
    bottoms: FloatArray,
    scratch: Any,
    cells: FloatArray,
    crossing: FloatArray,
) -> None:
    """Add each record's stay, and the move that ends it, to the cell (its code, the next code).

    Stays outside observation land in the rows of the marker codes, so nothing here branches.
    """
    (time, state, group), (decay, is_slow, top), (floats, periods) = records, weighting, scratch
    potential, weight, inside = pointer(floats[0]), pointer(floats[1]), pointer(floats[2])
    period, out, spans = pointer(periods), pointer(cells), pointer(crossing)
    start, end, (count, groups, codes, _) = edges[0], edges[-1], crossing.shape
    per_year, limits = (len(lookup) - 1) / max(end - start, INSTANT), pointer(edges)
    for first in range(0, len(time) - 1, _BATCH):
        size, times = min(_BATCH + 1, len(time) - first), lanes.offset(pointer(time), first)
        for k in range(size):
            inside[k] = start + INSTANT < times[k] <= end + INSTANT
            potential[k] = end - min(max(times[k], start), end)
        for k in range(size if count > 1 else 0):
            t = min(max(times[k], start), end)
            p = np.int64(pointer(lookup)[np.int64((t - start) * per_year)])
            while t > limits[p + 1] + INSTANT:
                p += 1
            period[k], potential[k] = p, max(limits[p + 1] - t, 0.0)
        _weigh(potential, weight, size, decay, is_slow)
        code = lanes.offset(pointer(state), first)
        if count == 1 and not len(group):
            for k in range(size - 1):
                cell = lanes.offset(
                    out, 3 * ((code[k] + _MARKERS) * codes + code[k + 1] + _MARKERS)
                )
                _add(cell, weight[k + 1] * inside[k + 1], potential[k + 1] - potential[k])
            continue
        for k in range(size - 1):
            row = (pointer(group)[first + k] if len(group) else 0) * codes + code[k] + _MARKERS
            entered, left = period[k] * groups * codes + row, period[k + 1] * groups * codes + row
            crosses = np.float64(period[k] != period[k + 1])
            since = crosses * pointer(bottoms)[period[k + 1]] + (1 - crosses) * potential[k]
            cell = lanes.offset(out, 3 * (left * codes + code[k + 1] + _MARKERS))
            _add(cell, weight[k + 1] * inside[k + 1], potential[k + 1] - since)
            # The rest of its first period, and the whole ones between as a running sum.
            spans[2 * entered] += crosses * (top - potential[k])
            spans[2 * min(entered + groups * codes, left) + 1] += crosses
            spans[2 * left + 1] -= crosses


@inline
def _add(cell: Any, weight: float, exposure: float) -> None:
    cell[0] += weight
    cell[1] += weight * weight
    cell[2] += exposure
