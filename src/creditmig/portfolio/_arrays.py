"""All that the simulation kernels see: the book, the sampler and a workspace, as plain arrays."""

from typing import NamedTuple

from creditmig._typing import AnyArray, BoolArray, FloatArray, IntArray

BUNDLE = 4  # issuers whose systematic returns are summed in one sweep over the factors
CHUNK = 64  # scenarios that one call of the generator serves
TABLE_REACH = 9.5  # a tabulated function of a normal variable covers this many deviations
MAX_KICKS = 4


class Model(NamedTuple):
    """A book. A path is the net of an issuer's positions that are held over the same steps."""

    steps: int
    baseline: float  # the loss if no rating changes

    cuts: FloatArray  # [row, state]: a return below it ends worse; padded with -inf
    rough_cuts: AnyArray  # the same in float32, in rows of 8, 24, 40, ...
    stay: AnyArray  # float32 [row, 2]: the returns between which the rating stays

    name: AnyArray  # uint64 [issuer]: the hash of its id
    first_row: IntArray  # [issuer]: where its matrix starts in `cuts`
    rating: IntArray
    sigma: FloatArray
    first_loading: IntArray  # [issuer + 1]
    first_path: IntArray  # [issuer + 1]

    loading_factor: IntArray
    loading: FloatArray
    first_term: IntArray  # [bundle + 1]: a term is a factor that some issuer of the bundle has
    term_factor: IntArray
    term_loadings: AnyArray  # float32 [term, BUNDLE]

    path_row: IntArray  # [path]: its own `first_row`, which a maturity within the step can change
    held: IntArray  # [path]: bit t is set if it is held in step t
    renewed: IntArray  # [path]: bit t is set if it starts afresh in step t
    pnl: FloatArray  # [path, state], on a grid on which every sum is exact

    source_name: AnyArray  # uint64 [source]: a normal per factor, and one for the t copula's scale
    mixing: AnyArray  # float32 [factor, factor]: a root of their correlation; empty if none
    scale_table: FloatArray  # the t copula's scale by its source; empty for the Gaussian

    recovering: FloatArray  # [path, class]: the face value on which recovery is random
    recovery_table: FloatArray  # [class, grid]: recovery less its mean, by a normal variable
    recovery_weights: FloatArray  # [issuer, 3]: that variable's on y, on x and on its own noise


class Sampler(NamedTuple):
    """A mixture of ways to draw a scenario. Each component kicks some steps, chosen at random.

    A kick is a shock to the factors along a direction, or else the default of one target issuer.
    The component with no direction and no kicks is plain sampling.
    """

    share: FloatArray  # [component]
    kicks: IntArray
    direction: IntArray  # -1 where the kicks are defaults
    shock: FloatArray
    drift: FloatArray  # added along the direction in every step
    directions: AnyArray  # float32 [direction, source], of unit length

    target: IntArray  # [target]: the issuer; -1 if this book lacks it
    target_bounds: FloatArray  # the cumulative chance of being chosen
    target_loadings: FloatArray  # [target, factor], on the independent sources
    target_cut: FloatArray
    target_scale_shift: FloatArray  # what a kick adds to the source of the t copula's scale
    target_share: FloatArray


class Tile(NamedTuple):
    """One thread's workspace for a few hundred scenarios, a lane each."""

    groups: AnyArray  # uint64 [lane / 8]
    scenario: IntArray  # [lane]
    lane_order: IntArray  # [lane]: eight times its place in `groups`, plus its place in the group
    target_of: IntArray  # [issuer]: its place among the sampler's targets, or -1

    sources: AnyArray  # float32 [step, source, lane]
    factors: AnyArray  # float32 [step, factor, lane], times the scale
    scale: AnyArray  # float32 [step, lane]
    extremes: (
        FloatArray  # the largest factor, the largest scale, then the bundle's rounding margins
    )
    scratch: AnyArray  # float32 [step, lane]
    words: AnyArray  # int32 [lane]

    forced: AnyArray  # int32 [step, lane]: the issuer that was made to default, or -1
    forced_return: FloatArray
    default_ratio: AnyArray  # float32 [step, lane]: a default kick's density over the true one
    ratios: AnyArray  # float32 [component, lane]: the same for each component

    systematic: AnyArray  # float32 [BUNDLE, lane]
    window: AnyArray  # float32 [BUNDLE, 2, lane]: a return within it moves none of the paths
    state: AnyArray  # uint8 [path of the bundle, lane]
    prefixes: AnyArray  # int32 [2, lane]: of a pair of issuers, in the upper halves
    candidates: AnyArray  # int32: the lanes that may move
    brackets: AnyArray  # float32 [candidate, 2]: bounds on its return
    outcomes: AnyArray  # int32 [entry, 4]: lane, path, state before, state after or a code
    loss: FloatArray  # [lane]

    recorded: BoolArray  # [lane]: whether its moves are written down
    moves: AnyArray  # int32 [move, 5]: lane, path, step, state before, state after
    recovery_draws: FloatArray  # [move]
