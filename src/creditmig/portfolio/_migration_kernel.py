"""The kernel that moves every issuer through the steps of a tile of scenarios.

Nearly all issuer-steps change nothing, so none pays for a normal draw at first. Its own noise e
starts as a 16-bit prefix: a sign, and the leading bits of the probability of a larger |e|.

1. Vector code bounds |e| from the prefix, and clears the lanes where no rating can change.
2. For the rest, a table narrows e to an interval, which nearly always settles the new rating.
3. Only where a cut falls in that interval are 52 more bits drawn, and the return found in float64.

The first two stages, in `_screening`, allow for their rounding, so the result is that of the third.
"""

import math
from typing import Any

import numpy as np

from creditmig import _lanes as lanes
from creditmig._jit import inline
from creditmig._lanes import WIDTH, load, offset, pointer, store
from creditmig._typing import AnyArray
from creditmig.portfolio import _random, _screening
from creditmig.portfolio._arrays import BUNDLE, CHUNK, Model, Sampler, Tile
from creditmig.portfolio._scenario_kernel import DEEPEST_FORCING, interpolate
from creditmig.portfolio._screening import UNSETTLED, WATCHED


@inline
def migrate(
    model: Model, sampler: Sampler, tile: Tile, key: Any, edges: AnyArray, first_bundle: int
) -> tuple[int, int]:
    """Add the bundles' losses to `tile.loss`, from `first_bundle` on.

    Stops early if `tile.moves` could overflow. Returns the next bundle and the number of moves.
    """
    (_, factors, width), moves = tile.factors.shape, 0
    for bundle in range(first_bundle, len(model.first_term) - 1):
        if 0 < len(tile.moves) < moves + tile.state.size * model.steps:
            return bundle, moves
        first, term = BUNDLE * bundle, model.first_term[bundle]
        for step in range(model.steps):
            _screening.sum_factors(
                pointer(tile.systematic),
                width,
                offset(pointer(tile.factors), step * factors * width),
                offset(pointer(model.term_factor), term),
                offset(pointer(model.term_loadings), BUNDLE * term),
                model.first_term[bundle + 1] - term,
            )
            for slot in range(min(BUNDLE, len(model.rating) - first)):
                if step == 0:
                    _open_window(model, tile, first + slot, slot)
                left = _screen(model, sampler, tile, key, edges, first + slot, slot, step)
                for k in range(left):
                    moves = _follow_up(
                        model, sampler, tile, key, first + slot, slot, step, k, moves
                    )
    return len(model.first_term) - 1, moves


@inline
def _open_window(model: Model, tile: Tile, issuer: int, slot: int) -> None:
    """Start from the initial rating's interval. It only ever narrows, so it holds all year."""
    first, last = model.first_loading[issuer], model.first_loading[issuer + 1]
    reach = _screening.LARGEST_NOISE * tile.extremes[1]
    for k in range(first, last):
        reach += abs(model.loading[k]) * tile.extremes[0]
    # No float32 step is off by more than 2^-24 of `reach`. This allows twice that for each.
    margin = tile.extremes[2 + slot] = (last - first + 12) * 2.0**-23 * reach
    stay, width = model.stay[model.first_row[issuer] + model.rating[issuer]], len(tile.loss)
    window = offset(pointer(tile.window), 2 * slot * width)
    lowest = lanes.spread(stay[0] + margin, np.float32)
    highest = lanes.spread(stay[1] - margin, np.float32)
    for lane in range(0, width if model.steps > 1 else WIDTH, WIDTH):
        store(window, lane, lowest)
        store(window, width + lane, highest)


@inline
def _states_of(model: Model, tile: Tile, issuer: int, slot: int) -> Any:
    earlier = pointer(model.first_path)[issuer] - pointer(model.first_path)[issuer - slot]
    return offset(pointer(tile.state), earlier * len(tile.loss))


@inline
def _screen(
    model: Model,
    sampler: Sampler,
    tile: Tile,
    key: Any,
    edges: Any,
    issuer: int,
    slot: int,
    step: int,
) -> int:
    """Take one issuer through one step by the fast stages. Returns the count of `tile.outcomes`."""
    width, candidates, brackets = len(tile.loss), pointer(tile.candidates), pointer(tile.brackets)
    words, window = _prefixes_of(tile, issuer), offset(pointer(tile.window), 2 * slot * width)
    y = offset(pointer(tile.systematic), slot * width)
    scale = offset(pointer(tile.scale), step * width)
    sigma, margin = pointer(model.sigma)[issuer], np.float32(pointer(tile.extremes)[2 + slot])
    if not issuer & 1:
        partner = min(issuer + 1, len(model.name) - 1)
        names = pointer(model.name)[issuer], pointer(model.name)[partner]
        _screening.draw_prefixes(words, width, key, pointer(tile.groups), step, names)
    count = _screening.find_candidates(
        candidates, width, words, y, scale, window, sigma, model.steps == 1
    )
    left, target = 0, pointer(tile.target_of)[issuer]
    if target >= 0:
        count, left = _set_forced_aside(model, tile, issuer, step, count)
    noise = np.float32(sigma), margin, pointer(edges)
    _screening.bracket_all(brackets, candidates, count, (words, y, scale), noise)
    if target >= 0:
        left = _watch(tile, count, np.float32(pointer(sampler.target_cut)[target]), left)

    state, first = _states_of(model, tile, issuer, slot), pointer(model.first_path)[issuer]
    for path in range(first, pointer(model.first_path)[issuer + 1]):
        states, top = offset(state, (path - first) * width), pointer(model.path_row)[path]
        if pointer(model.renewed)[path] >> step & 1:
            initial = lanes.spread(pointer(model.rating)[issuer], np.uint8)
            for lane in range(0, width, CHUNK):
                store(states, lane, initial)
        if count and pointer(model.held)[path] >> step & 1:
            pnl = offset(pointer(model.pnl), path * model.pnl.shape[1])
            left += _screening.settle(
                candidates,
                brackets,
                count,
                (states, pnl, offset(pointer(model.stay), 2 * top)),
                offset(pointer(model.rough_cuts), top * model.rough_cuts.shape[1]),
                model.rough_cuts.shape[1],
                (width, margin, window, pointer(tile.loss)),
                path - first,
                offset(pointer(tile.outcomes), 4 * left),
                len(tile.moves) > 0 or len(model.recovery_table) > 0,
            )
    return left


@inline
def _prefixes_of(tile: Tile, issuer: int) -> Any:
    """Issuers draw in pairs: an even one for itself and for the next."""
    return offset(pointer(tile.prefixes), (issuer & 1) * len(tile.loss))


@inline
def _watch(tile: Tile, count: int, cut: Any, left: int) -> int:
    """Report the candidates whose return may be one that the sampler could have forced."""
    outcomes = pointer(tile.outcomes)
    for k in range(count):
        if tile.brackets[k, 0] < cut:
            is_sure = np.int64(tile.brackets[k, 1] < cut)
            left = _screening.report(outcomes, left, tile.candidates[k], 0, is_sure, WATCHED)
    return left


@inline
def _set_forced_aside(
    model: Model, tile: Tile, issuer: int, step: int, count: int
) -> tuple[int, int]:
    """Where the sampler has set the issuer's return, its prefix means nothing."""
    width, candidates, outcomes = len(tile.loss), pointer(tile.candidates), pointer(tile.outcomes)
    forced, left, kept = offset(pointer(tile.forced), step * width), 0, 0
    first = model.first_path[issuer]
    for start in range(0, width, WIDTH):
        found = lanes.sign_bits(load(forced, start) == issuer)
        while found:
            lane, found = start + lanes.lowest_bit(found), found & found - 1
            left = _screening.report(outcomes, left, lane, 0, 1, WATCHED)
            for path in range(first, model.first_path[issuer + 1]):
                if model.held[path] >> step & 1:
                    left = _screening.report(outcomes, left, lane, path - first, 0, UNSETTLED)
    if not left:
        return count, 0
    for k in range(count):
        candidates[kept] = candidates[k]
        kept += forced[candidates[k]] != issuer
    return kept, left


@inline
def _follow_up(
    model: Model,
    sampler: Sampler,
    tile: Tile,
    key: Any,
    issuer: int,
    slot: int,
    step: int,
    entry: int,
    moves: int,
) -> int:
    """Finish an outcome: settle it exactly, draw its recovery, and write it down if wanted."""
    outcome, width, states = tile.outcomes[entry], len(tile.loss), model.pnl.shape[1]
    lane, before, after = np.int64(outcome[0]), np.int64(outcome[2]), np.int64(outcome[3])
    path, recovers = model.first_path[issuer] + outcome[1], len(model.recovery_table) > 0
    x = y = chance = -math.inf
    if (
        after == UNSETTLED
        or (after == WATCHED and not before)
        or (recovers and after == states - 1)
    ):
        x, y, chance = _exact_return(model, tile, key, issuer, step, lane)
    if after == WATCHED:
        if x < sampler.target_cut[tile.target_of[issuer]]:
            _count_default(model, sampler, tile, tile.target_of[issuer], step, lane)
        return moves
    if after == UNSETTLED:
        state, top = (
            offset(_states_of(model, tile, issuer, slot), outcome[1] * width),
            model.path_row[path],
        )
        before, after = np.int64(state[lane]), np.int64(0)
        while x < model.cuts[top + before, after]:
            after += 1
        own = state, offset(pointer(model.pnl), path * states), offset(pointer(model.stay), 2 * top)
        margin, window = np.float32(tile.extremes[2 + slot]), pointer(tile.window[slot])
        _screening.book(lane, before, after, width, own, margin, window, pointer(tile.loss))
    draw = math.nan
    if recovers and before != after == states - 1:
        weights = model.recovery_weights[issuer]
        draw = (weights[0] * y + weights[1] * x) / tile.scale[step, lane]
        draw += weights[2] * _random.normal_quantile(chance)
        for kind in range(len(model.recovery_table)):
            surplus = interpolate(model.recovery_table[kind], draw)
            tile.loss[lane] -= model.recovering[path, kind] * surplus
    if before == after or len(tile.moves) == 0 or not tile.recorded[lane]:
        return moves
    move = tile.moves[moves]
    move[0], move[1], move[2], move[3], move[4] = lane, path, step, before, after
    tile.recovery_draws[moves] = draw
    return moves + 1


@inline
def _exact_return(
    model: Model, tile: Tile, key: Any, issuer: int, step: int, lane: Any
) -> tuple[float, float, float]:
    """Return the issuer's return, its systematic part, and a uniform for its recovery."""
    y = 0.0
    for k in range(model.first_loading[issuer], model.first_loading[issuer + 1]):
        y += model.loading[k] * tile.factors[step, model.loading_factor[k], lane]
    purpose = step + _random.REFINEMENT
    more = _random.scenario_words(key, tile.scenario[lane], purpose, model.name[issuer])
    if tile.forced[step, lane] == issuer:
        x = tile.forced_return[step, lane]
    else:
        word = _prefixes_of(tile, issuer)[lane]
        tail = ((word >> 16 & 0x7FFF) + _random.uniform(more[0], more[1])) * 2.0**-16
        noise = math.copysign(_random.normal_quantile(tail), word)
        x = y + model.sigma[issuer] * tile.scale[step, lane] * noise
    return x, y, _random.uniform(more[2], more[3])


@inline
def _count_default(
    model: Model, sampler: Sampler, tile: Tile, target: int, step: int, lane: Any
) -> None:
    """A target's return is one that a kick could have forced, so add that kick's density."""
    ratio = sampler.target_share[target]
    if len(model.scale_table):
        shift = sampler.target_scale_shift[target]
        ratio *= math.exp(shift * (tile.sources[step, -1, lane] - shift / 2))
    depth = max(sampler.target_cut[target] / tile.scale[step, lane], DEEPEST_FORCING)
    tile.default_ratio[step, lane] += min(ratio / _random.normal_cdf(depth), 1e9)
