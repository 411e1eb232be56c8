"""How much a uniform pool defaults and migrates in a bad year (Yavin et al. 2011, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig._errors import InputError, choose, listing, number_between, whole_number
from creditmig._seeds import Rng, seed_of
from creditmig._typing import FloatArray
from creditmig.matrices._statistics import Series, statistic_series, statistics_of
from creditmig.matrices._thresholds import shifted_rows, thresholds
from creditmig.ratings._matrix import as_matrix

_SIGNS = {"df": 1, "tmd": -1, "tmr": 1}  # which end of each is the bad one
_REACH, _CHUNK = 7.0, 10_000


@dataclass(frozen=True)
class PoolDistribution:
    """The distribution of "df", "tmd" and "tmr" over a matrix's horizon, for each rating."""

    ratings: tuple[str, ...]
    _samples: dict[str, FloatArray] = field(repr=False)
    _weights: FloatArray = field(repr=False)

    def mean(self) -> pd.DataFrame:
        means = {name: self._weights @ values for name, values in self._samples.items()}
        return pd.DataFrame(means, index=pd.Index(self.ratings, name="rating"))

    def percentiles(
        self, statistic: str = "df", levels: Sequence[float] = (0.99, 0.999, 0.9995)
    ) -> pd.DataFrame:
        """Return percentiles towards the bad end: high for "df" and "tmr", low for "tmd"."""
        name = choose("The statistic", statistic, _SIGNS)
        levels = [number_between("A level", level, 0, 1) for level in levels]
        columns = {
            rating: _SIGNS[name] * np.interp(levels, *self._curve(name, k))
            for k, rating in enumerate(self.ratings)
        }
        return pd.DataFrame(columns, index=pd.Index(levels, name="level")) + 0.0

    def backtest(self, history: Series, statistic: str = "df", level: float = 0.99) -> pd.DataFrame:
        """Set observed matrices against a percentile: breaches, and the worst period's level."""
        from scipy.stats import binom

        name = choose("The statistic", statistic, _SIGNS)
        observed, limits = statistic_series(history, name), self.percentiles(name, [level]).iloc[0]
        if tuple(observed.columns) != self.ratings:
            raise InputError(
                f"The history has the ratings {listing(observed.columns)}, but the pool has "
                f"{listing(self.ratings)}. Bring both to one scale."
            )
        badness = _SIGNS[name] * observed
        breaches = (badness > _SIGNS[name] * limits).sum()
        worst_levels = [
            self._weights[_SIGNS[name] * self._samples[name][:, k] < worst].sum()
            for k, worst in enumerate(badness.max())
        ]
        return pd.DataFrame(
            {
                "average": observed.mean(),
                "percentile": limits,
                "breaches": breaches,
                "expected_breaches": len(observed) * (1 - level),
                "p_value": binom.sf(breaches - 1, len(observed), 1 - level),
                "worst": _SIGNS[name] * badness.max(),
                "worst_period": badness.idxmax(),
                "worst_level": worst_levels,
            }
        ).rename_axis("rating")

    def _curve(self, name: str, rating: int) -> tuple[FloatArray, FloatArray]:
        badness = _SIGNS[name] * self._samples[name][:, rating]
        order = np.argsort(badness)
        return np.cumsum(self._weights[order]) - self._weights[order] / 2, badness[order]


def pool_distribution(
    matrix: ArrayLike,
    correlation: float,
    *,
    steps: int = 1,
    method: str = "weighted",
    issuers: int | None = None,
    scenarios: int = 200_000,
    rng: Rng = None,
) -> PoolDistribution:
    """Follow a pool of each rating through the matrix's horizon, with no rebalancing.

    One step is the paper's direct jump, which for an infinite pool is integrated exactly. More
    steps use the root by `method`. `issuers` is the pool's size, infinite if left out.
    """
    source = as_matrix(matrix)
    ratings = tuple(source.default_probabilities)
    correlation = number_between("correlation", correlation, -1e-300, 1)
    cuts = thresholds(source.root(steps, method))
    grid = np.linspace(-_REACH, _REACH, 16_385)
    given_factor = shifted_rows(cuts, correlation, grid)
    if steps == 1 and issuers is None:
        statistics, weights = statistics_of(given_factor[:, :-1]), np.exp(-(grid**2) / 2)
        return PoolDistribution(
            ratings, {n: statistics[n] for n in _SIGNS}, weights / weights.sum()
        )
    random, parts = np.random.default_rng(seed_of(rng)), []
    scenarios = whole_number("scenarios", scenarios, 1, 10_000_000)
    for start in range(0, scenarios, _CHUNK):
        factors = random.standard_normal((steps, min(_CHUNK, scenarios - start)))
        nearest = np.round((factors + _REACH) / (grid[1] - grid[0])).astype(np.int64)
        first, *later = np.clip(nearest, 0, len(grid) - 1)
        rows = given_factor[first, :-1]
        for step in later:
            rows = rows @ given_factor[step]
        if issuers is not None:
            size = whole_number("issuers", issuers, 1)
            rows = random.multinomial(size, rows / rows.sum(axis=-1, keepdims=True)) / size
        statistics = statistics_of(rows)
        parts.append([statistics[name].copy() for name in _SIGNS])
    samples = dict(zip(_SIGNS, np.concatenate(parts, axis=1), strict=True))
    return PoolDistribution(ratings, samples, np.full(scenarios, 1 / scenarios))
