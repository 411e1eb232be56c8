"""Kernels for what all issuers of a scenario share: its factors, its kicks and its weight."""

import math
from typing import Any

import numpy as np

from creditmig import _lanes as lanes
from creditmig._jit import inline
from creditmig._lanes import WIDTH, load, offset, pointer, store
from creditmig._typing import FloatArray
from creditmig.portfolio import _random
from creditmig.portfolio._arrays import CHUNK, TABLE_REACH, Model, Sampler, Tile

DEEPEST_FORCING = -8.0  # deviations; an issuer falls further by itself once in 1e15
_COARSE_TAIL = 1 << 16  # below this, a word's 31 bits give the tail too few digits


@inline
def draw_scenarios(model: Model, sampler: Sampler, tile: Tile, key: Any) -> None:
    """Fill in the factors and kicks of the scenarios in `tile.groups`."""
    for lane in range(len(tile.scenario)):
        group, member = divmod(tile.lane_order[lane], _random.GROUP)
        tile.scenario[lane] = _random.GROUP * np.int64(tile.groups[group]) + member
    for step in range(model.steps):
        for source in range(len(model.source_name)):
            _draw_source(tile, key, step, source, model.source_name[source])
    if len(sampler.share) > 1:
        _kick(model, sampler, tile, key)
    tile.extremes[1] = 1
    for step in range(model.steps if len(model.scale_table) else 0):
        for lane in range(len(tile.loss)):
            tile.scale[step, lane] = interpolate(model.scale_table, tile.sources[step, -1, lane])
            tile.extremes[1] = max(tile.extremes[1], tile.scale[step, lane])
    _form_factors(model, tile)


@inline
def weigh_scenarios(sampler: Sampler, tile: Tile) -> None:
    """Fill in each component's density over the true one, once the issuers have been moved."""
    steps, sources, width = tile.sources.shape
    along, projected = pointer(tile.scratch), -1
    for component in range(len(sampler.share)):
        direction, kicks = sampler.direction[component], sampler.kicks[component]
        shock, drift = sampler.shock[component], sampler.drift[component]
        if direction >= 0 and direction != projected:
            projected = direction
            for step in range(steps):
                vector = pointer(sampler.directions[direction])
                _combine(tile.scratch[step], vector, sources, pointer(tile.sources[step]))
        choices = 1.0
        for k in range(kicks):
            choices *= (steps - k) / (k + 1)
        for lane in range(0, width, WIDTH):
            # The sum over all sets of k steps, of the product of their kicks' ratios.
            total = one = two = three = four = lanes.spread(0, np.float32)
            for at in range(lane, steps * width, width):
                if direction < 0:
                    ratio = load(pointer(tile.default_ratio), at)
                else:
                    total = total + load(along, at)
                    ratio = _random.lane_exp((load(along, at) - (drift + shock / 2)) * shock, 21)
                four, three, two = four + three * ratio, three + two * ratio, two + one * ratio
                one = one + ratio
            kicked = (lanes.spread(1, np.float32), one, two, three, four)[kicks] * (1 / choices)
            drifted = _random.lane_exp((total - steps * drift / 2) * drift, 40)
            store(pointer(tile.ratios[component]), lane, kicked * drifted)


@inline
def interpolate(table: FloatArray, normal: float) -> float:
    place = (min(max(normal / TABLE_REACH, -1.0), 1 - 1e-12) + 1) * (len(table) - 1) / 2
    below = int(place)
    return float(table[below] + (place - below) * (table[below + 1] - table[below]))


@inline
def _draw_source(tile: Tile, key: Any, step: int, source: int, name: Any) -> None:
    """A factor takes 32 bits, so a group needs two counters: one for each half's members."""
    normals, words = pointer(tile.sources[step, source]), pointer(tile.words)
    for start in range(0, 2 * len(tile.words), CHUNK):
        chunk, half = start // (2 * CHUNK), start // CHUNK & 1
        groups = load(pointer(tile.groups), 8 * chunk)
        early, late = _random.group_words(key, groups, step + _random.FACTOR + (half << 8), name)
        store(words, CHUNK * chunk + WIDTH * half, early)
        store(words, CHUNK * chunk + WIDTH * (2 + half), late)
    for start in range(0, len(tile.words), WIDTH):
        store(normals, start, _random.lane_normals(load(words, start)))
        coarse = lanes.sign_bits((load(words, start) & 0x7FFFFFFF) < _COARSE_TAIL)
        while coarse:
            lane = start + lanes.lowest_bit(coarse)
            coarse &= coarse - 1
            more = _random.scenario_words(
                key, tile.scenario[lane], step + _random.FACTOR_TAIL, name
            )
            tail = ((words[lane] & 0x7FFFFFFF) + _random.uniform(more[0], more[1])) * 2.0**-32
            normals[lane] = math.copysign(_random.normal_quantile(tail), words[lane])


@inline
def _kick(model: Model, sampler: Sampler, tile: Tile, key: Any) -> None:
    steps, sources, width = tile.sources.shape
    absent = 0.0
    for target in range(len(sampler.target)):
        absent += sampler.target_share[target] * (sampler.target[target] < 0)
    for at in range(0, steps * width, WIDTH):
        store(pointer(tile.forced), at, lanes.spread(-1, np.int32))
        store(pointer(tile.default_ratio), at, lanes.spread(absent, np.float32))
    for lane in range(width):
        words = _random.scenario_words(key, tile.scenario[lane], _random.COMPONENT, 0)
        rest, component = _random.uniform(words[0], words[1]), 0
        for k in range(len(sampler.share) - 1):
            rest -= sampler.share[k]
            component += rest >= 0
        # The steps' shifts wait in `scratch`, and the lane's direction in `words`.
        direction = tile.words[lane] = sampler.direction[component]
        for step in range(steps):
            tile.scratch[step, lane] = sampler.drift[component]
        choice, free = _random.uniform(words[2], words[3]), (1 << steps) - 1
        for k in range(sampler.kicks[component]):
            choice *= steps - k
            later = free
            for _ in range(int(choice)):
                later &= later - 1
            step, choice = lanes.lowest_bit(later), choice - int(choice)
            free ^= 1 << step
            if direction >= 0:
                tile.scratch[step, lane] += sampler.shock[component]
            else:
                _force_default(model, sampler, tile, key, step, lane)
    for direction in range(len(sampler.directions)):
        for step in range(steps):
            for lane in range(0, width, WIDTH):
                chosen = load(pointer(tile.words), lane) == direction
                shift = lanes.where(chosen, load(pointer(tile.scratch), step * width + lane), 0)
                for source in range(sources):
                    at = (step * sources + source) * width + lane
                    moved = shift * sampler.directions[direction, source]
                    store(pointer(tile.sources), at, load(pointer(tile.sources), at) + moved)


@inline
def _force_default(
    model: Model, sampler: Sampler, tile: Tile, key: Any, step: int, lane: int
) -> None:
    """Draw a target's return from below its default cut, and the factors given that return."""
    words = _random.scenario_words(key, tile.scenario[lane], step + _random.FORCED, 0)
    chance, target, span = (words[0] + 0.5) * 2.0**-32, 0, len(sampler.target)
    while span > 1:
        half = span // 2
        target += half * (sampler.target_bounds[target + half - 1] <= chance)
        span -= half
    issuer = sampler.target[target]
    if issuer < 0:
        return
    scale = 1.0
    if len(model.scale_table):
        tile.sources[step, -1, lane] += sampler.target_scale_shift[target]
        scale = np.float32(interpolate(model.scale_table, tile.sources[step, -1, lane]))  # type: ignore[assignment]
    mass = _random.normal_cdf(max(sampler.target_cut[target] / scale, DEEPEST_FORCING))
    forced = _random.normal_quantile(mass * _random.uniform(words[1], words[2]))
    gap = forced - model.sigma[issuer] * _random.normal_quantile((words[3] + 0.5) * 2.0**-32)
    loadings = sampler.target_loadings[target]
    for factor in range(len(loadings)):
        gap -= loadings[factor] * tile.sources[step, factor, lane]
    for factor in range(len(loadings)):
        tile.sources[step, factor, lane] += loadings[factor] * gap
    tile.forced[step, lane], tile.forced_return[step, lane] = issuer, scale * forced


@inline
def _combine(out: Any, weights: Any, count: int, rows: Any) -> None:
    """out = the weighted sum of `count` rows, rounded alike on every processor."""
    for lane in range(0, len(out), 2 * WIDTH):
        left = right = lanes.spread(0, np.float32)
        for k in range(count):
            row = offset(rows, k * len(out) + lane)
            left, right = left + load(row, 0) * weights[k], right + load(row, WIDTH) * weights[k]
        store(pointer(out), lane, left)
        store(pointer(out), lane + WIDTH, right)


@inline
def _form_factors(model: Model, tile: Tile) -> None:
    """Correlate and scale the sources. Where neither is needed, `factors` is the same memory."""
    steps, factors, width = tile.factors.shape
    largest = lanes.spread(0, np.float32)
    for step in range(steps):
        for factor in range(factors):
            out, given = tile.factors[step, factor], pointer(tile.sources[step, factor])
            if len(model.mixing):
                _combine(out, pointer(model.mixing[factor]), factors, pointer(tile.sources[step]))
                given = pointer(out)
            for lane in range(0, width, WIDTH):
                value = load(given, lane) * load(pointer(tile.scale[step]), lane)
                store(pointer(out), lane, value)
                largest = lanes.where(value * value > largest, value * value, largest)
    store(pointer(tile.scratch), 0, largest)
    tile.extremes[0] = 0
    for lane in range(WIDTH):
        tile.extremes[0] = max(tile.extremes[0], math.sqrt(tile.scratch[0, lane]))
