"""A block of scenarios: the unit of work for a thread or a machine."""

import math
from typing import Any, NamedTuple

import numpy as np

from creditmig._jit import kernel
from creditmig._lanes import aligned
from creditmig._typing import AnyArray, FloatArray, IntArray
from creditmig.portfolio._arrays import BUNDLE, CHUNK, Model, Sampler, Tile
from creditmig.portfolio._migration_kernel import migrate
from creditmig.portfolio._random import GROUP
from creditmig.portfolio._scenario_kernel import draw_scenarios, weigh_scenarios
from creditmig.portfolio._screening import NOISE_EDGES
from creditmig.portfolio._tail import Tail

_FACTOR_CACHE = 250_000  # bytes of a bundle's factors that a second-level cache holds
_TILE_WIDTHS = 256, 768  # below, calls and branches cost too much; above, cache misses do
_CELLS_PER_BLOCK = 150_000_000  # about a tenth of a second


class Block(NamedTuple):
    sampler: Sampler
    seed: int
    first: int  # a multiple of GROUP
    size: int
    confidence: float | None  # None keeps every scenario


def summarise(model: Model, block: Block) -> Tail:
    losses, weights, _ = _simulate(model, block, 0)
    return Tail.of(losses, weights, block.first, block.confidence)


def explore(model: Model, block: Block) -> tuple[FloatArray, AnyArray]:
    """Return every loss, and every component's density over the true one."""
    losses, _, ratios = _simulate(model, block, len(block.sampler.share))
    return losses, ratios


def block_size(model: Model) -> int:
    """It depends on the book alone, so that any workers add the same terms in the same order."""
    cells = model.steps * (len(model.rating) + len(model.source_name))
    return 256 * min(max(_CELLS_PER_BLOCK // (256 * cells), 1), 128)


def new_tile(model: Model, sampler: Sampler, scenarios: int, *, recording: bool = False) -> Tile:
    steps, sources = model.steps, len(model.source_name)
    factors = sources - bool(len(model.scale_table))
    width = _tile_width(model, scenarios, _TILE_WIDTHS[0 if recording else 1])
    bundle_starts = np.append(model.first_path[:-1:BUNDLE], model.first_path[-1])
    paths = max(int(np.diff(bundle_starts).max(initial=0)), 1)
    moves = (paths * width * steps + 500_000) * recording
    target_of = np.full(len(model.rating), -1)
    present = np.flatnonzero(sampler.target >= 0)
    target_of[sampler.target[present]] = present
    normals = aligned((steps, sources, width), np.float32)
    is_plain = not len(model.mixing) and factors == sources
    tile = Tile(
        groups=aligned((width // GROUP,), np.uint64),
        scenario=np.zeros(width, np.int64),
        lane_order=lane_scenarios(np.arange(width // GROUP)),
        target_of=target_of,
        sources=normals,
        factors=normals if is_plain else aligned((steps, factors, width), np.float32),
        scale=aligned((steps, width), np.float32),
        extremes=np.zeros(2 + BUNDLE),
        scratch=aligned((steps, width), np.float32),
        words=aligned((width,), np.int32),
        forced=aligned((steps, width), np.int32),
        forced_return=np.zeros((steps, width)),
        default_ratio=aligned((steps, width), np.float32),
        ratios=aligned((len(sampler.share), width), np.float32),
        systematic=aligned((BUNDLE, width), np.float32),
        window=aligned((BUNDLE, 2, width), np.float32),
        state=aligned((paths, width), np.uint8),
        prefixes=aligned((2, width), np.int32),
        candidates=np.zeros(width + 4, np.int32),
        brackets=np.zeros((width, 2), np.float32),
        outcomes=np.zeros(((paths + 1) * width + 1, 4), np.int32),
        loss=np.zeros(width),
        recorded=np.zeros(width, np.bool_),
        moves=np.zeros((moves, 5), np.int32),
        recovery_draws=np.zeros(moves),
    )
    tile.scale[:], tile.forced[:] = 1, -1
    return tile


def _tile_width(model: Model, scenarios: int, widest: int) -> int:
    """Share the scenarios evenly among the fewest tiles. The width never changes a result."""
    terms = max(len(model.term_factor) // max(len(model.first_term) - 1, 1), 1)
    fitting = min(max(_FACTOR_CACHE // (4 * model.steps * terms), _TILE_WIDTHS[0]), widest)
    chunks = max(math.ceil(scenarios / CHUNK), 1)
    return CHUNK * math.ceil(chunks / math.ceil(chunks / (fitting // CHUNK)))


def lane_scenarios(groups: AnyArray) -> IntArray:
    """Member m of a group takes half m % 2 of its word m // 2; lanes follow the vector layout."""
    lane = np.arange(GROUP * len(groups))
    pair, half, group, word = lane >> 5 & 1, lane >> 4 & 1, lane >> 1 & 7, lane & 1
    first = GROUP * groups[8 * (lane // CHUNK) + group].astype(np.int64)
    return np.asarray(first + 2 * (2 * pair + word) + half)


def advance(model: Model, sampler: Sampler, tile: Tile, seed: int, bundle: int) -> tuple[int, int]:
    """Run the scenarios in `tile.groups` from a bundle on, until `tile.moves` is full."""
    nothing = np.zeros(0), np.zeros(0), np.zeros((0, 0), np.float32)
    return _run_tiles(model, sampler, tile, np.uint64(seed), NOISE_EDGES, -1, bundle, *nothing)


def _simulate(
    model: Model, block: Block, components: int
) -> tuple[FloatArray, FloatArray, AnyArray]:
    losses, weights = np.empty(block.size), np.empty(block.size)
    ratios = np.empty((block.size, components), np.float32)
    tile, key = new_tile(model, block.sampler, block.size), np.uint64(block.seed)
    _run_tiles(
        model, block.sampler, tile, key, NOISE_EDGES, block.first, 0, losses, weights, ratios
    )
    return losses, weights, ratios


@kernel
def _run_tiles(
    model: Model,
    sampler: Sampler,
    tile: Tile,
    key: Any,
    edges: AnyArray,
    first: int,
    bundle: int,
    losses: FloatArray,
    weights: FloatArray,
    ratios: AnyArray,
) -> tuple[int, int]:
    """Simulate consecutive scenarios from `first` on, or if that is negative the tile's own.

    One kernel serves both, so that a replay is the very code that ran, compiled once.
    """
    width, moves = len(tile.loss), 0
    for start in range(0, len(losses) if first >= 0 else 1, width):
        if first >= 0:
            bundle = 0
            for k in range(len(tile.groups)):
                tile.groups[k] = (first + start) // GROUP + k
        if bundle == 0:
            draw_scenarios(model, sampler, tile, key)
            for lane in range(width):
                tile.loss[lane] = model.baseline
        bundle, moves = migrate(model, sampler, tile, key, edges, bundle)
        if first < 0:
            break
        weigh_scenarios(sampler, tile)
        for lane in range(width):
            at = tile.scenario[lane] - first
            if at < len(losses):
                density = 0.0
                for component in range(len(sampler.share)):
                    density += sampler.share[component] * tile.ratios[component, lane]
                losses[at], weights[at] = tile.loss[lane], 1 / density
                for component in range(ratios.shape[1]):
                    ratios[at, component] = tile.ratios[component, lane]
    return bundle, moves
