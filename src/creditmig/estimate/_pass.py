"""The one pass over a history's records, which every continuous-time estimator starts from.

Time is cut into periods at some edges. Each record is weighted against the end of its own period,
so that estimates at many dates differ only by a decay from one period to the next.

A stay's weighted length is the rise of a potential, the weight's integral, between its ends. So a
record need only add its potential to the cell (period, code before, code after): a state's exposure
is that of its exits, less that of its entries, and of those who are in it at the period's ends.
"""

from typing import Any, NamedTuple

import numpy as np

from creditmig import _lanes as lanes
from creditmig._errors import InputError
from creditmig._jit import inline, kernel, subroutine
from creditmig._lane_math import exp_minus
from creditmig._lanes import load, offset, pointer, store
from creditmig._typing import AnyArray, FloatArray
from creditmig.ratings import RatingHistory
from creditmig.ratings._clock import INSTANT

_BATCH, _MARKERS, _MAX_CELLS = 512, 2, 200_000_000
_OUTSIDE = 1  # the place of the marker UNSEEN
_LOOKUP = 4096  # slots of the table that finds a time's period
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
    if 4 * (periods + 2) * count * codes**2 > _MAX_CELLS:
        raise InputError(
            f"{periods:,} periods by {count:,} groups are too many at once. Ask for fewer."
        )
    # What comes before the first edge, and after the last, has a period of its own.
    cells, lengths = (
        lanes.aligned((periods + 2, count, codes, codes, 4), np.float64),
        np.diff(edges)[:, None, None],
    )
    is_slow, limits = decay * lengths.max() < _SLOW_DECAY, np.append(edges + INSTANT, np.inf)
    slots = np.linspace(edges[0], edges[-1] + 1e-6, _LOOKUP + 1)
    lookup = np.searchsorted(limits, slots - INSTANT).astype(np.int32)
    records = history._time, history._state, np.zeros(0, np.int32) if groups is None else groups
    scratch = lanes.aligned((2, _BATCH + 8), np.float64), np.zeros(_BATCH + 8, np.int32)
    _accumulate(records, limits, lookup, float(decay), is_slow, scratch, cells)

    own = np.arange(codes)
    cells[:, :, own, own] = 0
    net = (
        np.einsum("pgabk->pgbk", cells)[:, :, _MARKERS:]
        - np.einsum("pgabk->pgak", cells)[:, :, _MARKERS:]
    )
    present, moves = np.cumsum(net[:-1, ..., 2], axis=0), cells[1:-1, :, _MARKERS:, _MARKERS:]
    sums, squares, number = (moves[..., k] for k in range(3))
    if is_slow:
        ends, inside = (
            present[:-1] * (-np.expm1(-decay * lengths) / decay if decay else lengths),
            net[1:-1, ..., 0],
        )
        counts, squares = number + decay * sums, number + decay * (2 * sums + decay * squares)
    else:
        ends, inside = (
            (present[1:] - present[:-1] * np.exp(-decay * lengths)) / decay,
            net[1:-1, ..., 0] / decay,
        )
        counts = sums
    # An entry at the last instant leaves only rounding, and so do stays of no length.
    flows = np.abs(cells[1:-1, :, :, _MARKERS:, 0]).sum(axis=2) / (1 if is_slow else decay)
    exposure = np.where(ends - inside > 1e-12 * flows + 1e-13 * np.abs(ends), ends - inside, 0)
    if history._letters:  # appendix A: a letter grade stands for each of its notches in equal parts
        shares, apart = history._members, 1 - np.eye(len(history.scale))
        counts, squares = (m.T @ x @ m * apart for m, x in ((shares, counts), (shares**2, squares)))
        exposure = exposure @ shares
    return Tally(counts, squares, exposure)


@kernel
def _accumulate(
    records: Any,
    limits: FloatArray,
    lookup: AnyArray,
    decay: float,
    is_slow: bool,
    scratch: Any,
    cells: FloatArray,
) -> None:
    """Add each record's potential, its square, and 1 to its cell."""
    (time, state, group), (floats, places) = records, scratch
    potential, spare, place = pointer(floats[0]), pointer(floats[1]), pointer(places)
    (_, groups, codes, _, _), out, owner = cells.shape, pointer(cells), 0
    for first in range(0, len(time), _BATCH):
        size, code, times = (
            min(_BATCH, len(time) - first),
            offset(pointer(state), first),
            offset(pointer(time), first),
        )
        if size < _BATCH:  # so that whole vectors can be read
            for k in range(size):
                spare[k] = times[k]
            times = spare
        _find_periods(times, size, limits, lookup, place, potential)
        _weigh(potential, size, decay, is_slow)
        place[0] = (
            (place[0] * groups * codes + (code[-1] + _MARKERS if first else _OUTSIDE)) * codes
            + code[0]
            + _MARKERS
        )
        _find_cells(offset(place, 1), code, size - 1, groups, codes)
        if not len(group):
            _scatter(out, place, potential, size)
            continue
        for k in range(size):
            after, cell = code[k] + _MARKERS, place[k] + owner * codes * codes
            _add(out, cell, potential[k])
            step = pointer(group)[first + k] - owner
            if step:  # the move belongs to the old group, and the stay after it to the new one
                block = cell - cell % (codes * codes)
                _add(out, block + after * codes + _OUTSIDE, potential[k])
                _add(out, block + (step * codes + _OUTSIDE) * codes + after, potential[k])
                owner += step


@inline
def _find_periods(
    times: Any, size: int, limits: FloatArray, lookup: AnyArray, period: Any, age: Any
) -> None:
    start, end, upper = limits[0], limits[-2], pointer(limits)
    if len(limits) == 3:
        for at in range(0, size, 8):
            t = load(times, at)
            store(period, at, 0 - (t > start) - (t > end))
            store(age, at, (end - INSTANT) - t)
        return
    for at in range(0, size, 8):
        slot = (load(times, at) - start) * (_LOOKUP / (end - start + 1e-6))
        store(
            period,
            at,
            lanes.to_integer(
                lanes.where(slot > 0.0, lanes.where(slot < _LOOKUP, slot, _LOOKUP), 0.0)
            ),
        )
    for k in range(size):
        p = np.int64(pointer(lookup)[period[k]])
        p += times[k] > upper[p]  # nearly always enough, and no branch
        while times[k] > upper[p]:
            p += 1
        period[k], age[k] = p, min(upper[p], end) - INSTANT - times[k]


@inline
def _weigh(values: Any, size: int, decay: float, is_slow: bool) -> None:
    """Turn ages into potentials: (weight - 1) / decay if that is slow, or else just the weight."""
    for at in range(0, size, 8):
        age = lanes.where(load(values, at) > 0.0, load(values, at), 0.0)
        weights, series = exp_minus(age * decay)
        store(values, at, (0.0 - age) * series if is_slow else weights)


@subroutine
def _find_cells(place: Any, code: Any, size: int, groups: int, codes: int) -> None:
    for k in range(size):
        place[k] = (
            place[k] * (groups * codes * codes)
            + (code[k] + _MARKERS) * codes
            + code[k + 1]
            + _MARKERS
        )


@subroutine
def _scatter(out: Any, cell: Any, potential: Any, size: int) -> None:
    for k in range(size):
        _add(out, cell[k], potential[k])


@inline
def _add(out: Any, cell: int, potential: float) -> None:
    lanes.add_to(offset(out, 4 * cell), (potential, potential * potential, 1.0, 0.0))
