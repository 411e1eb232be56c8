"""The projection of eight names at a time, one in each lane.

Within a quarter, all that the scenario leaves open is normal, so it only widens the probit. Across
quarters, a name's distance to default stays correlated with the ratings it led to. So each rating
carries the mean and variance of that distance's surprise, which are matched again after each move.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from creditmig import _lanes as lanes
from creditmig._jit import inline, kernel
from creditmig._lane_math import normal_parts
from creditmig._lanes import load, offset, pointer, store
from creditmig._typing import FloatArray, IntArray

LANES = 8


class Tables(NamedTuple):
    class_of: IntArray  # [rating]
    slopes: FloatArray  # [class; return, distance, factor, financial]
    notches: FloatArray
    cuts: FloatArray  # [class, cut], the worst first
    shares: FloatArray  # [to, from]
    factor: FloatArray  # [quarter; E Z, Var Z, Cov(Z, market), Var market]
    own_noise: float  # 1 if returns have a specific part left open, else 0
    volatility: float
    persistence: float


class Paths(NamedTuple):
    """The last axis is the names, padded to whole vectors."""

    rating: IntArray
    root_rsq: FloatArray
    financial: FloatArray
    means: FloatArray  # [quarter; return, distance, default threshold, its two derivatives]


@inline
def _survive(
    mass: Any, first: Any, second: Any, threshold: Any, slope: Any, bend: Any
) -> tuple[Any, Any, Any, Any]:
    """Return the chances of default and of survival, and the surprise's moments given survival."""
    inverse = 1.0 / lanes.where(mass > 1e-200, mass, 1.0)
    mean = first * inverse
    variance = second * inverse - mean * mean
    variance, steepness = lanes.where(variance > 0.0, variance, 0.0), slope + bend * mean
    narrowing = 1.0 / lanes.sqrt(1.0 + steepness * steepness * variance)
    margin = (threshold + slope * mean + 0.5 * bend * (mean * mean + variance)) * narrowing
    whole, tail, density = normal_parts(margin)
    survival, gain = whole + tail, steepness * variance * narrowing
    hazard = density / (survival + 1e-300)
    return (
        (1.0 - whole) - tail,
        survival,
        mean + gain * hazard,
        variance - gain * gain * hazard * (hazard + margin),
    )


@inline
def _split(
    tables: Tables,
    coarse: int,
    centre: Any,
    narrowing: Any,
    moments: Any,
    weight: Any,
    out: Any,
    step: int,
) -> None:
    """Write each class's chance, and the next surprise's two moments on it, times `weight`."""
    (mean, square, gain), count = moments, len(tables.slopes)
    zero = lanes.spread(0, np.float64)
    whole, tail, density, slanted = zero, zero, zero, zero
    for k in range(count):
        cut = tables.cuts[coarse, k] if k < count - 1 else math.inf
        below = whole, tail, density, slanted
        if math.isfinite(cut):
            edge = (cut - centre) * narrowing
            whole, tail, density = normal_parts(edge)
            slanted = edge * density
        elif cut > 0:
            whole, tail, density, slanted = zero + 1.0, zero, zero, zero
        chance, pull = (whole - below[0]) + (tail - below[1]), gain * (below[2] - density)
        chance, at = lanes.where(chance > 0.0, chance, 0.0), (count - 1 - k) * step
        store(out, at, weight * chance)
        store(out, at + LANES, weight * (mean * chance + pull))
        store(
            out,
            at + 2 * LANES,
            weight * (square * chance + 2.0 * mean * pull + gain * gain * (below[3] - slanted)),
        )


@kernel
def project(
    tables: Tables,
    paths: Paths,
    state: FloatArray,
    flows: FloatArray,
    ratings: FloatArray,
    default: FloatArray,
    rows: FloatArray,
) -> None:
    """Fill `ratings` [name, kept quarter, state], `default` [name, quarter], and any `rows`.

    `rows` [name, kept quarter, rating, class] gets each rating's own chances, with default last.
    `state` is [rating, 3, lane], and `flows` [class, rating, 3, lane].
    """
    n, now, spread = len(tables.class_of), pointer(state), pointer(flows)
    for first in range(0, len(default), LANES):
        count, root, financial = (
            min(LANES, len(default) - first),
            load(pointer(paths.root_rsq), first),
            load(pointer(paths.financial), first),
        )
        dead = lanes.spread(0, np.float64)
        for at in range(0, state.size, LANES):
            store(now, at, dead)
        for lane in range(count):
            state[paths.rating[first + lane], 0, lane] = 1
        for t in range(default.shape[1]):
            (z, z_variance, z_market, market), means = (
                tables.factor[t],
                offset(pointer(paths.means[t]), first),
            )
            width = paths.means.shape[2]
            r, distance = load(means, 0), load(means, width)
            r_variance, r_z = (
                root * root * (market - tables.own_noise) + tables.own_noise,
                root * z_market,
            )
            for i in range(n):
                coarse, at = tables.class_of[i], 3 * LANES * i
                on_return, on_distance, on_z, on_financial = tables.slopes[coarse]
                mass, loading = load(now, at), (on_z + on_financial * financial) * root
                pd, survival, mean, variance = _survive(
                    mass,
                    load(now, at + LANES),
                    load(now, at + 2 * LANES),
                    load(means, 2 * width),
                    load(means, 3 * width),
                    load(means, 4 * width),
                )
                dead = dead + mass * pd
                centre = (
                    on_return * r
                    + on_distance * (distance + mean)
                    + tables.notches[i]
                    + loading * z
                )
                with_return = on_return * r_variance + loading * r_z
                total = (
                    1.0
                    + on_return * with_return
                    + loading * (on_return * r_z + loading * z_variance)
                    + on_distance**2 * variance
                )
                narrowing, kept = 1.0 / lanes.sqrt(total), tables.persistence
                square = kept**2 * (mean * mean + variance) + tables.volatility**2 * r_variance
                moments = (
                    kept * mean,
                    square,
                    (kept * on_distance * variance + tables.volatility * with_return) * narrowing,
                )
                for is_row in range(int(t < rows.shape[1]), -1, -1):
                    _split(
                        tables,
                        coarse,
                        centre,
                        narrowing,
                        moments,
                        survival if is_row else mass * survival,
                        offset(spread, at),
                        3 * LANES * n,
                    )
                    if is_row:
                        store(now, at, pd)
                        for lane in range(count):
                            for k in range(len(flows)):
                                rows[first + lane, t, i, k] = flows[k, i, 0, lane]
                            rows[first + lane, t, i, -1] = state[i, 0, lane]
            _gather(tables, now, spread)
            store(spread, 0, dead)
            for lane in range(count):
                default[first + lane, t] = min(spread[lane], 1.0)
                if t < ratings.shape[1]:
                    out = pointer(ratings[first + lane, t])
                    for j in range(n):
                        out[j] = now[3 * LANES * j + lane]
                    out[n] = default[first + lane, t]


@inline
def _gather(tables: Tables, now: Any, flows: Any) -> None:
    """Eq. 9 and 11: share each class among its fine ratings, and sum over where they came from."""
    n = len(tables.class_of)
    for j in range(n):
        source, shares = (
            offset(flows, 3 * LANES * n * tables.class_of[j]),
            pointer(tables.shares[j]),
        )
        mass = first = second = lanes.spread(0, np.float64)
        for i in range(n):
            mass = lanes.multiply_add(load(source, 3 * LANES * i), shares[i], mass)
            first = lanes.multiply_add(load(source, 3 * LANES * i + LANES), shares[i], first)
            second = lanes.multiply_add(load(source, 3 * LANES * i + 2 * LANES), shares[i], second)
        store(now, 3 * LANES * j, mass)
        store(now, 3 * LANES * j + LANES, first)
        store(now, 3 * LANES * j + 2 * LANES, second)
