"""The value of a bond or a credit default swap at each rating, from curves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig import _time
from creditmig._errors import InputError, choose, listing
from creditmig._table import Table
from creditmig._typing import AnyArray, FloatArray
from creditmig.ratings import RatingScale

TENOR = ("tenor", "maturity", "term", "years")
_PER_YEAR = {"continuous": 0, "annual": 1, "semiannual": 2, "quarterly": 4}


class Curves:
    """Zero rates by rating, from a table with a column `tenor` and a column per rating.

    With `kind="spread"`, a rating's column is its spread over the column `risk_free`. With
    "forward", it is the whole zero rate that will hold at the end of the holding period, and
    `risk_free` is needed only for swaps. Continuous rates are linear between tenors, flat beyond.
    """

    def __init__(
        self, table: Any, *, kind: str = "spread", compounding: str = "continuous"
    ) -> None:
        rows = Table.of(table, "The curves")
        kind = choose("The kind of curves", kind, ["spread", "forward"])
        per_year = _PER_YEAR[choose("The compounding", compounding, _PER_YEAR)]
        tenor = rows.column(*TENOR)
        free = rows.column("risk_free") if kind == "spread" else rows.find("risk_free")
        others = [name for name in rows.columns if name not in (tenor, free)]
        self._source, self._notes = rows.source, tuple(rows.notes)
        if remarks := list(filter(rows.is_words, others)):
            self._notes += (f"{rows.source}: left out {listing(remarks)}.",)
        self._columns = [name for name in others if name not in remarks]
        if not len(rows) or not self._columns:
            raise InputError(f"{rows.source} needs a row per tenor and a column per rating.")
        tenors = lengths(rows, tenor)
        rows.refuse(~(tenors >= 0), "a tenor must be a length of time, such as 5 or 6m.", tenor)
        rows.refuse(pd.Index(tenors).duplicated(), "this tenor is given twice. Keep one.", tenor)
        risk_free = _rates(rows, free) if free else np.full(len(rows), np.nan)
        rated = np.column_stack([_rates(rows, name) for name in self._columns])
        rates = np.column_stack(
            [rated + risk_free[:, None] if kind == "spread" else rated, risk_free]
        )
        order = np.argsort(tenors)
        self._tenors = tenors[order]
        self._rates = (per_year * np.log1p(rates / per_year) if per_year else rates)[order]

    @property
    def ratings(self) -> tuple[str, ...]:
        return tuple(name.split("(")[0].strip(" %") for name in self._columns)

    def bond_values(
        self, maturity: ArrayLike, coupon: ArrayLike, frequency: ArrayLike = 2
    ) -> FloatArray:
        """Return clean prices per unit of face value: a row per bond, a column per rating."""
        years, rate, per_year = _broadcast(maturity, coupon, frequency)
        values = np.exp(-self._exponents(np.maximum(years, 0)))
        for rows, start, end in _periods(years, per_year):
            accrued = np.maximum(-start, 0)[:, None]
            coupons = np.exp(-self._exponents(end)) / per_year[rows, None] - accrued
            values[rows] += rate[rows, None] * coupons
        return values[:, :-1]

    def cds_values(
        self, maturity: ArrayLike, coupon: ArrayLike, recovery: ArrayLike, frequency: ArrayLike = 4
    ) -> FloatArray:
        """Return a protection seller's clean values per unit of notional, by swap and rating.

        The chance of surviving to t is exp(-spread(t) t / (1 - recovery)). A default falls in the
        middle of its premium period, and pays the premium accrued.
        """
        if np.isnan(self._rates[0, -1]):
            raise InputError(f"{self._source} has no column risk_free, which a swap needs.")
        years, rate, recovered, per_year = _broadcast(maturity, coupon, recovery, frequency)
        values = np.zeros((len(years), len(self._columns)))
        for rows, start, end in _periods(years, per_year):
            lost, start = 1 - recovered[rows, None], np.maximum(start, 0)
            early, middle, late = map(self._exponents, (start, (start + end) / 2, end))
            alive_early, alive_late = (
                np.exp((e[:, -1:] - e[:, :-1]) / np.maximum(lost, 1e-3)) for e in (early, late)
            )
            premium = (rate[rows] * (end - start))[:, None]
            values[rows] += premium * alive_late * np.exp(-late[:, -1:])
            values[rows] += (
                (premium / 2 - lost) * (alive_early - alive_late) * np.exp(-middle[:, -1:])
            )
        return values

    def _exponents(self, times: FloatArray) -> FloatArray:
        """Return rate x time for each rating, and last for the risk-free curve."""
        place = np.interp(times, self._tenors, np.arange(len(self._tenors)))
        below = place.astype(np.int64)
        above = np.minimum(below + 1, len(self._tenors) - 1)
        rates = self._rates[below] + (place - below)[:, None] * (
            self._rates[above] - self._rates[below]
        )
        return np.asarray(rates * times[:, None])

    def _positions(self, ratings: Sequence[str]) -> list[int]:
        """Return the column of each rating."""
        own = RatingScale(self.ratings, default=None)
        found = [own.find(rating) for rating in ratings]
        if missing := [r for r, k in zip(ratings, found, strict=True) if k is None]:
            raise InputError(
                f"{self._source} has no column for {listing(missing)}. It has {listing(own)}."
            )
        return [k for k in found if k is not None]


def lengths(table: Table, column: str, today: pd.Timestamp | None = None) -> FloatArray:
    """Read years, lengths such as "6m", or ISO dates as years from `today`. Blanks are NaN."""
    if table.is_numeric(column):
        return table.numbers(column, blank=np.nan)

    def length(text: str) -> float:
        if not text:
            return np.nan
        if not text[:4].isdigit() or "-" not in text:
            return _time.years(text.replace(",", "."), "The cell", zero=True)
        if today is None:
            raise InputError(f"{text} is a date, which needs the setting valuation_date.")
        return float((as_date(text, "The cell") - today).days / _time.DAYS_PER_YEAR)

    return table.convert(column, length, required=False).astype(np.float64)


def as_date(value: object, argument: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(pd.to_datetime(str(value), format="ISO8601").date())
    except (ValueError, TypeError):
        raise InputError(f"{argument} is {value!r}, but must be a date like 2030-06-20.") from None


def _rates(table: Table, column: str) -> FloatArray:
    rates = table.rates(column)
    table.refuse(
        (rates > 1) | (rates < -0.2),
        lambda row: (
            f"{table.cell(row, column)} is no plausible rate. Write 0.05, 5% or 500 bp, or put "
            "the unit in the column's name."
        ),
        column,
    )
    return rates


def _broadcast(*terms: ArrayLike) -> list[FloatArray]:
    arrays = np.broadcast_arrays(*(np.asarray(term, dtype=np.float64) for term in terms))
    if not (np.isfinite(arrays).all() and np.all(arrays[0] <= 200) and np.all(arrays[-1] >= 1)):
        raise InputError("Terms must be finite, with up to 200 years and a payment a year or more.")
    return [array.ravel() for array in arrays]


def _periods(
    maturity: FloatArray, frequency: FloatArray
) -> Iterator[tuple[AnyArray, FloatArray, FloatArray]]:
    """Yield the rows with a k-th last payment still to come, and its period's start and end."""
    rows, k = np.arange(len(maturity)), 0
    while len(rows := rows[maturity[rows] - k / frequency[rows] > 1e-9]):
        yield rows, maturity[rows] - (k + 1) / frequency[rows], maturity[rows] - k / frequency[rows]
        k += 1
