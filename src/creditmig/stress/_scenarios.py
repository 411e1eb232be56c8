"""What a macro scenario says of the rating factor Z and of the market, and what it leaves open."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig._design import first_dependent
from creditmig._errors import InputError, listing, number_between, suggestion, warn
from creditmig._table import Table, key
from creditmig._typing import FloatArray
from creditmig.stress._names import PERIOD, periods

MARKET_CORRELATION = 0.5
MAX_QUARTERS = 400
_FACTORS = ["z", "market"]


@dataclass(frozen=True)
class Dynamics:
    """Our stand-in for the paper's proprietary model of returns and distance to default.

    The standardised return is r = sqrt(RSQ) market + sqrt(1 - RSQ) noise. The distance moves by
    `volatility` x r, and by `reversion` times its gap to where it started.
    """

    volatility: float = 0.15
    reversion: float = 0.05

    def __post_init__(self) -> None:
        number_between("volatility", self.volatility, 0, 1, ends=True)
        number_between("reversion", self.reversion, 0, 1, ends=True)


@dataclass(frozen=True, eq=False)
class Scenario:
    """The normal law of Z and the market in each quarter. Quarters are independent."""

    mean: FloatArray
    """[quarter, (Z, market)]"""
    covariance: FloatArray = field(repr=False)
    """[quarter, 2, 2]: what the scenario leaves unexplained."""
    _usual: tuple[FloatArray, FloatArray] = field(repr=False)  # the law after its last quarter

    @classmethod
    def of(
        cls,
        z: ArrayLike,
        market: ArrayLike | None = None,
        *,
        market_correlation: float = MARKET_CORRELATION,
    ) -> Self:
        """Take paths of the factors themselves, each of unit variance. NaN is not known."""
        rho = number_between("market_correlation", market_correlation, -1, 1)
        paths = {"z": np.atleast_1d(z)} | (
            {} if market is None else {"market": np.atleast_1d(market)}
        )
        joint = MacroModel(
            pd.Series(0.0, _FACTORS), pd.DataFrame([[1, rho], [rho, 1]], _FACTORS, _FACTORS)
        )
        return cls(**vars(joint.scenario(paths)))

    def __len__(self) -> int:
        return len(self.mean)

    def to_frame(self) -> pd.DataFrame:
        deviations = np.sqrt(np.einsum("tii->ti", self.covariance).clip(0))
        return pd.DataFrame(
            np.hstack([self.mean, deviations]),
            pd.RangeIndex(1, len(self) + 1, name="quarter"),
            [*_FACTORS, "z_deviation", "market_deviation"],
        )

    def _over(self, quarters: int) -> tuple[FloatArray, FloatArray]:
        more = max(quarters - len(self), 0)
        mean, covariance = (
            np.concatenate([own, np.repeat(usual[None], more, axis=0)])
            for own, usual in zip((self.mean, self.covariance), self._usual, strict=True)
        )
        return mean[:quarters], covariance[:quarters]


@dataclass(frozen=True, eq=False)
class MacroModel:
    """The joint normal law of Z, the market and macro shocks (section 5.1)."""

    mean: pd.Series
    covariance: pd.DataFrame

    @classmethod
    def fit(
        cls,
        history: Any,
        factors: pd.DataFrame | None = None,
        *,
        market_correlation: float = MARKET_CORRELATION,
    ) -> Self:
        """Fit a table of quarterly shocks, such as growth rates and changes; levels will not do.

        It has a column z, unless the `factors` of a `TwoStepFit` are given, which join on its
        column quarter. With no market either, that has `market_correlation` with Z, and no other
        link to the macro variables.
        """
        table = Table.of(history, "The macro history")
        series = _series(table, blank=None)
        if factors is not None:
            own = factors.dropna()
            labels = pd.DataFrame(
                {"quarter": [*table.text(table.column(*PERIOD)), *map(str, own.index)]}
            )
            ours, theirs = np.split(periods(Table(labels, table.source))[0], [len(table)])
            series = (
                series.drop(columns=list(own.columns), errors="ignore")
                .set_axis(np.sort(ours))
                .join(own.set_axis(theirs), how="inner")
            )
        if "z" not in series:
            raise InputError(
                f"{table.source} has no column z. Add the rating factor's history, or fit it "
                "from a panel."
            )
        if len(series) < series.shape[1] + 3:
            raise InputError(
                f"{table.source} has {len(series)} quarters with Z for {series.shape[1]} series. "
                "Add quarters, or drop series."
            )
        if (k := first_dependent(series.to_numpy())) is not None:
            raise InputError(
                f"{table.source}: {series.columns[k]} is constant, or follows from the columns "
                "before it. Leave it out."
            )
        mean, covariance = series.mean(), series.cov()
        if "market" not in series:
            link = (
                number_between("market_correlation", market_correlation, -1, 1)
                * covariance["z"]
                / series["z"].std()
            )
            mean["market"], covariance["market"] = 0.0, link
            covariance.loc["market"] = [*link, 1.0]
        return cls(mean, covariance)

    @property
    def correlations(self) -> pd.Series:
        """Of Z with each other series, as in table 3."""
        deviations = np.sqrt(np.diag(self.covariance))
        return pd.Series(
            self.covariance["z"] / deviations / deviations[self.covariance.columns.get_loc("z")]
        ).drop("z")

    def scenario(self, paths: Any) -> Scenario:
        """Condition on a table with a row for each quarter. What is left out is unknown."""
        table, names = (
            Table.of(paths, "The scenario"),
            {key(name): name for name in self.mean.index},
        )
        given = _series(table, blank=np.nan)
        for column in (column for column in given if key(column) not in names):
            raise InputError(
                f"{table.source}: the macro history has no {column!r}. It has "
                f"{listing(names.values())}.{suggestion(column, names.values())}"
            )
        if not 0 < len(given) <= MAX_QUARTERS:
            raise InputError(
                f"{table.source} has {len(given):,} quarters, but must have 1 to {MAX_QUARTERS}."
            )
        shocks = given.rename(columns=lambda column: names[key(column)]) - self.mean
        joint, usual = (
            self.covariance,
            (self.mean[_FACTORS].to_numpy(), self.covariance.loc[_FACTORS, _FACTORS].to_numpy()),
        )
        means, covariances = [], []
        for _, row in shocks.iterrows():
            known = row.dropna()
            size = np.sqrt(np.diag(joint.loc[known.index, known.index]))
            for name in known.index[np.abs(known / size) > 10]:
                warn(
                    f"{table.source}: {name} lies over ten deviations from its history. Check "
                    "its units."
                )
            cross = joint.loc[known.index, _FACTORS].to_numpy() / size[:, None]
            slopes = np.linalg.solve(
                joint.loc[known.index, known.index].to_numpy() / np.outer(size, size), cross
            )
            means.append(usual[0] + (known.to_numpy() / size) @ slopes)
            covariances.append(usual[1] - cross.T @ slopes)
        return Scenario(np.array(means), np.array(covariances), usual)


def _series(table: Table, blank: float | None) -> pd.DataFrame:
    """Return the numeric columns in order of time."""
    time, order = table.find(*PERIOD), np.arange(len(table))
    if time and len(table):
        place = periods(table)[0]
        table.refuse(
            pd.Index(place).duplicated(), "this quarter is listed twice. Keep one row.", time
        )
        if blank is not None and place.max() >= len(place):
            raise InputError(
                f"{table.source} skips a quarter. Add a row for it, with empty cells if it is "
                "unknown."
            )
        order = np.argsort(place)
    if remarks := [c for c in table.columns if c != time and table.is_words(c)]:
        warn(f"{table.source}: left out {listing(remarks)}, for want of any number.")
    return pd.DataFrame(
        {
            key(c) if key(c) in _FACTORS else c: table.numbers(c, blank=blank)[order]
            for c in table.columns
            if c not in (time, *remarks)
        },
        range(len(table)),
    )
