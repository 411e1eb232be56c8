"""One table of positions: who issued each, its terms, and its profit at each rating."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from creditmig._errors import InputError, choose, counted, listing
from creditmig._table import Table, key
from creditmig._typing import AnyArray, BoolArray, FloatArray, IntArray
from creditmig.portfolio._issuers import ISSUER, Issuers
from creditmig.portfolio._recovery import Recovery
from creditmig.portfolio._valuation import Curves, lengths
from creditmig.ratings import RatingScale

POSITION = ("position", "position_id", "trade_id", "trade")
READY, BOND, CDS, EQUITY = range(4)
_INSTRUMENTS = {"bond": BOND, "cds": CDS, "equity": EQUITY}
_LONG_CREDIT = {"long": 1, "short": -1, "sellprotection": 1, "buyprotection": -1}
_BOUGHT = {"buy": 1, "bought": 1, "sell": -1, "sold": -1}


@dataclass(frozen=True)
class Market:
    """What values a position from its terms."""

    curves: Mapping[str, Curves]
    recoveries: Mapping[str, Recovery]
    today: pd.Timestamp | None
    recovery_shift: float

    @property
    def random_recoveries(self) -> dict[str, Recovery]:
        return {name: r for name, r in self.recoveries.items() if r.deviation}


class Positions:
    """A position has its P&L ready in `pnl_<rating>` columns, or else is valued from its terms."""

    def __init__(self, table: Table, issuers: Issuers, market: Market) -> None:
        self.table, self.market, self.notes = table, market, list[str]()
        self.ids = table.text(table.column(*POSITION))
        remedy = f"Add it to {issuers.tables[0].source}."
        self.issuer = table.lookup(table.column(*ISSUER), issuers.ids.tolist(), remedy)
        self.pnl_columns = table.prefixed("pnl|p&l")
        self.instrument = self._instruments()
        self.maturity = self._maturities()
        self.notional = self._notionals()
        self.recovery, self.recovery_class = self._recoveries()
        self._used: set[str] = set()

    def ready_pnl(self, rows: IntArray, scale: RatingScale) -> FloatArray:
        """Read the `pnl_<rating>` columns of these rows."""
        table, columns = self.table.take(rows), dict[int, str]()
        for label, column in self.pnl_columns.items():
            state = scale.find(label.split("(")[0])
            if state is not None and columns.setdefault(state, column) != column:
                raise InputError(
                    f"{table.source} has both {columns[state]} and {column}. Drop one."
                )
        if missing := [f"pnl_{state}" for k, state in enumerate(scale) if k not in columns]:
            raise InputError(
                f"{table.place(0)}: the position {self.ids[rows[0]]} needs the columns "
                f"{listing(missing)}, or else an instrument (bond, cds or equity) and its terms."
            )
        self._used.update(columns.values())
        pnl = table.matrix([columns[k] for k in range(len(scale))])
        if self.market.recovery_shift:
            pnl[:, -1] += self.market.recovery_shift * self.recovering_face(rows, pnl[:, -1])
        return pnl

    def recovering_face(self, rows: IntArray, default_pnl: FloatArray) -> FloatArray:
        """Return the face value that a shift in recovery acts on: else the loss at default."""
        return np.where(np.isnan(self.notional[rows]), -default_pnl, self.notional[rows])

    def unused_columns(self) -> list[str]:
        return [column for column in self.pnl_columns.values() if column not in self._used]

    def values(
        self, rows: IntArray, sector: str, ratings: Sequence[str], age: FloatArray
    ) -> FloatArray:
        """Value these rows at each rating and last in default, `age` years from now."""
        per_unit = np.ones((len(rows), len(ratings) + 1))
        instrument, recovery = self.instrument[rows], self.recovery[rows]
        per_unit[:, -1] = self.default_value(rows)
        duration = self.optional("duration", 0, rows)
        rated = (instrument != EQUITY) | (duration > 0)
        names = self._curve_names(rows, sector)
        for name in set(names[rated]):
            curves = self._curves(name, rows[rated & (names == name)][0])
            for kind in set(instrument[rated & (names == name)]):
                at = np.flatnonzero(rated & (names == name) & (instrument == kind))
                left = self.maturity[rows[at]] - age[at]
                if kind == EQUITY:
                    values = np.exp(-curves._exponents(duration[at]))
                elif kind == BOND:
                    values = curves.bond_values(left, *self._coupons(rows[at], 2))
                else:
                    coupon, frequency = self._coupons(rows[at], 4)
                    values = curves.cds_values(left, coupon, recovery[at], frequency)
                per_unit[at, :-1] = values[:, curves._positions(ratings)]
        return self.notional[rows, None] * per_unit

    def default_value(self, rows: IntArray) -> FloatArray:
        """Return what a unit of notional is worth in default, at the mean recovery."""
        instrument = self.instrument[rows]
        recovery = np.clip(self.recovery[rows] + self.market.recovery_shift, 0, 1)
        return np.where(instrument == EQUITY, 0, recovery - (instrument == CDS))

    def optional(self, name: str, otherwise: float, rows: IntArray) -> FloatArray:
        column = self.table.find(name)
        if column is None:
            return np.full(len(rows), otherwise, dtype=np.float64)
        return self.table.take(rows).numbers(column, blank=otherwise)

    def refuse(self, wrong: BoolArray, problem: str) -> None:
        self.table.refuse(wrong, lambda row: f"the position {self.ids[row]} {problem}")

    def _instruments(self) -> IntArray:
        result, column = np.zeros(len(self.table), dtype=np.int64), self.table.find("instrument")
        if column is None:
            return result
        ready = np.zeros(len(result), dtype=bool)
        for pnl in self.pnl_columns.values():
            ready |= ~np.isnan(self.table.numbers(pnl, blank=np.nan))
        result[~ready] = self.table.take(~ready).convert(
            column, lambda text: _INSTRUMENTS[choose("The instrument", text, _INSTRUMENTS)]
        )
        return result

    def _maturities(self) -> FloatArray:
        column = self.table.find("maturity", "maturity_date")
        maturity = np.full(len(self.table), np.nan)
        if column is not None:
            maturity = lengths(self.table, column, self.market.today)
        dated = np.isin(self.instrument, (BOND, CDS))
        self.refuse(dated & np.isnan(maturity), "needs a maturity: 4.5, 18m or 2030-06-20.")
        self.refuse(maturity <= 0, "has matured. Remove it.")
        self.refuse(maturity > 200, "matures in over 200 years. Give years, 18m or 2030-06-20.")
        return np.where(np.isnan(maturity) | (self.instrument == EQUITY), np.inf, maturity)

    def _notionals(self) -> FloatArray:
        """Return signed notionals, positive where a default loses money; NaN where not given."""
        from_terms = self.instrument != READY
        notional = np.full(len(from_terms), np.nan)
        wanted = from_terms | bool(self.market.recoveries or self.market.recovery_shift)
        notional[wanted] = self.optional("notional", np.nan, np.flatnonzero(wanted))
        shares = np.flatnonzero(self.instrument == EQUITY)
        worth = self.optional("market_value", np.nan, shares)
        notional[shares] = np.where(np.isnan(worth), notional[shares], worth)
        self.refuse(from_terms & np.isnan(notional), "needs a notional.")
        if (column := self.table.find("side")) is None or np.isnan(notional).all():
            return notional
        codes, words = self.table.codes(column, required=False)
        credit, bought = (
            np.array([signs.get(key(word), 0) for word in words])[codes]
            for signs in (_LONG_CREDIT, _BOUGHT)
        )
        sign = credit + bought * np.where(self.instrument == CDS, -1, 1)
        unknown = (sign == 0) & (np.array(words)[codes] != "") & from_terms
        self.refuse(unknown, "has an unknown side. Write long, short, buy or sell.")
        self.refuse(
            (sign > 0) & (notional < 0) & from_terms,
            "is long by its side and short by its notional.",
        )
        return np.where(sign == 0, notional, sign * np.abs(notional))

    def _recoveries(self) -> tuple[FloatArray, IntArray]:
        """Return each mean recovery, and its place among the random seniorities or else -1."""
        table, known = self.table, self.market.recoveries
        recovery, kind = np.full(len(table), np.nan), np.full(len(table), -1)
        from_terms = np.isin(self.instrument, (BOND, CDS))
        if (column := table.find("recovery", "recovery_rate")) and (from_terms.any() or known):
            recovery = table.fractions(column, blank=np.nan)
        if known and (column := table.find("seniority")):
            rows = np.isnan(recovery) & (table.text(column, required=False) != "")
            rows &= self.instrument != EQUITY
            remedy = f"The seniorities with a recovery are {listing(known)}."
            found = table.take(rows).lookup(column, list(known), remedy)
            random = list(self.market.random_recoveries)
            recovery[rows] = np.array([r.mean for r in known.values()])[found]
            kind[rows] = np.array([random.index(s) if s in random else -1 for s in known])[found]
        self.refuse(
            from_terms & np.isnan(recovery),
            "has no recovery. Give it a seniority that has one, or fill a column recovery.",
        )
        fixed = (self.instrument == READY) & ((kind < 0) | np.isnan(self.notional))
        if self.market.random_recoveries and fixed.any():
            self.notes.append(
                f"{table.source}: recovery stays fixed for {counted(int(fixed.sum()), 'position')} "
                "with ready P&L; a random one needs a notional and a seniority with a deviation."
            )
        return recovery, np.where(fixed, -1, kind)

    def _coupons(self, rows: IntArray, usual_frequency: int) -> tuple[FloatArray, FloatArray]:
        table = self.table.take(rows)
        frequency = self.optional("frequency", usual_frequency, rows)
        table.refuse(
            ~np.isin(frequency, (1, 2, 4, 12)), "the frequency must be 1, 2, 4 or 12 a year."
        )
        return table.fractions(table.column("coupon")), frequency

    def _curve_names(self, rows: IntArray, sector: str) -> AnyArray:
        column = self.table.find("curve") if "" not in self.market.curves else None
        if column is None:
            return np.full(len(rows), "" if "" in self.market.curves else sector, dtype=object)
        names = self.table.take(rows).text(column, required=False)
        return np.where(names == "", sector, names)

    def _curves(self, name: str, row: int) -> Curves:
        for known, curves in self.market.curves.items():
            if known.casefold() == name.casefold():
                return curves
        remedy = "Give the setting curves."
        if self.market.curves:
            remedy = f"There are curves for {listing(self.market.curves)}, and none for {name!r}."
        raise InputError(
            f"{self.table.place(row)}: the position {self.ids[row]} is valued from curves. {remedy}"
        )
