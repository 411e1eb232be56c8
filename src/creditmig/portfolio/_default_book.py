"""A trading book under the FRTB default risk charge: one year, default only, constant positions."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from creditmig._errors import InputError, counted, listing, number_between, warn
from creditmig._typing import FloatArray, IntArray
from creditmig.portfolio._base import BaseBook, BookOptions, Legs
from creditmig.portfolio._positions import BOND, EQUITY, READY, Positions
from creditmig.ratings import RatingScale

PD_FLOOR = 0.0003
_STATES = RatingScale(["no default", "D"])


class DefaultBook(BaseBook):
    """The issuers and positions of a `Book`, with ratings and liquidity horizons set aside.

    An issuer's one-year PD is its `pd`, or else its rating's in its sector's matrix. It is raised
    to its own `pd_floor`, or else to the book's. A position loses its `pnl_D`, or else today's
    value less its recovery; equity goes to zero. `factor_kinds` groups the factors by kind; left
    out, a kind is a name up to its first digit or underscore. For the rest, see `BookOptions`.
    """

    def __init__(
        self,
        issuers: Any,
        positions: Any,
        matrices: Mapping[str, ArrayLike] | ArrayLike | None = None,
        *,
        pd_floor: float = PD_FLOOR,
        factor_kinds: Mapping[str, Iterable[str]] | None = None,
        method: str = "weighted",
        **options: Unpack[BookOptions],
    ) -> None:
        own = {"pd_floor": pd_floor, "factor_kinds": factor_kinds, "method": method}
        super().__init__(issuers, positions, options, matrices=matrices, **own)
        self.steps = 1
        self.factor_kinds = self._kinds(factor_kinds)
        self._take_matrices(matrices, method)
        self._pds = self._floored(number_between("pd_floor", pd_floor, 0, 1, ends=True))
        self._rating = np.zeros(self.issuer_count, dtype=np.int64)

        # A position that matures within the year sees the defaults before then, at a flat hazard.
        issuer, exposed = (
            self._per_position("issuer"),
            np.minimum(self._per_position("maturity"), 1),
        )
        within = 1 - (1 - self._pds[issuer]) ** exposed
        every = np.concatenate([self._pds, np.where(exposed < 1, within, self._pds[issuer])])
        pds, rows = np.unique(every, return_inverse=True)
        self._rows, self._row_state = np.column_stack([1 - pds, pds]), np.zeros(len(pds), np.int64)
        self._first_row, position_rows = np.split(rows.astype(np.int64), [self.issuer_count])
        self._join_legs(self._all_legs(position_rows), len(_STATES))

    @property
    def default_probabilities(self) -> dict[str, float]:
        """Each issuer's PD, after the floor."""
        return dict(zip(self._issuers.ids.tolist(), self._pds.tolist(), strict=True))

    def _state_names(self, issuer: int) -> list[str]:
        return list(_STATES)

    def _expected_visits(self) -> FloatArray:
        return self._rows[self._legs.row]

    def _kinds(self, given: Mapping[str, Iterable[str]] | None) -> dict[str, tuple[str, ...]]:
        kind_of = {f.casefold(): re.split(r"(?<=.)[\d_\s]", f)[0].casefold() for f in self.factors}
        if given is not None:
            stated = {str(name).casefold(): kind for kind, names in given.items() for name in names}
            if odd := set(stated) ^ set(kind_of):
                raise InputError(
                    f"factor_kinds must list the book's factors and no others, but differs in "
                    f"{listing(sorted(odd))}."
                )
            kind_of = stated
        kinds: dict[str, tuple[str, ...]] = {}
        for factor, used in zip(
            self.factors, np.abs(self._issuers.loadings).sum(axis=0), strict=True
        ):
            if used:
                kind = kind_of[factor.casefold()]
                kinds[kind] = (*kinds.get(kind, ()), factor)
        if len(kinds) < 2:
            self._notes.append(
                "The default risk charge asks for two kinds of systematic factor, such as region "
                f"and industry, but the book has {listing(kinds) or 'none'}. Add loadings, or "
                "state the kinds in factor_kinds."
            )
            warn(self._notes[-1])
        return kinds

    def _floored(self, floor: float) -> FloatArray:
        pds, floors = np.full(self.issuer_count, np.nan), np.full(self.issuer_count, floor)
        for table, span in self._issuer_tables():
            if column := table.find("pd"):
                pds[span] = table.fractions(column, blank=np.nan)
            if column := table.find("pd_floor"):
                floors[span] = table.fractions(column, blank=floor)
            if not self._matrices:
                table.refuse(np.isnan(pds[span]), "no PD. Fill a column pd, or give matrices.")
        if np.isnan(pds).any():
            sectors = self._sectors()
            for table, span in self._issuer_tables():
                for k, matrix in enumerate(self._matrices.values()):
                    if len(rows := np.flatnonzero(np.isnan(pds[span]) & (sectors[span] == k))):
                        found = table.take(rows).convert(table.column("rating"), matrix.scale.index)
                        pds[span][rows] = matrix.values[found, -1]
        if raised := int((pds < floors).sum()):
            self._notes.append(f"The PD floor raised the PD of {counted(raised, 'issuer')}.")
        return np.where(pds < floors, floors, pds)

    def _all_legs(self, rows: IntArray) -> Iterator[Legs]:
        first = 0
        for part in self._positions:
            pnl, position = np.zeros((len(part.ids), 2)), first + np.arange(len(part.ids))
            if len(ready := np.flatnonzero(part.instrument == READY)):
                pnl[ready, 1] = part.ready_pnl(ready, self._default_label())[:, 0]
            if len(priced := np.flatnonzero(part.instrument != READY)):
                in_default = part.notional[priced] * part.default_value(priced)
                pnl[priced, 1] = in_default - self._present_values(part, priced)
            always = np.ones_like(position)
            yield Legs(position, rows[position], always, always, pnl)
            first += len(part.ids)

    def _default_label(self) -> RatingScale:
        """The matrices name default; without any, it is "D" or a word for it."""
        return RatingScale([next((m.states[-1] for m in self._matrices.values()), "D")])

    def _present_values(self, part: Positions, rows: IntArray) -> FloatArray:
        stated = part.optional("market_value", np.nan, rows)
        # A bond's market value may be written without the sign that its side gives it.
        signed = np.where(
            part.instrument[rows] == BOND, np.copysign(stated, part.notional[rows]), stated
        )
        values = np.where(part.instrument[rows] == EQUITY, part.notional[rows], signed)
        if not len(missing := np.flatnonzero(np.isnan(values))):
            return values
        unpriced = np.isin(np.arange(len(part.ids)), rows[missing])
        part.refuse(unpriced & (not self._market.curves), "needs a market_value, or else curves.")
        sectors, ratings = (self._issuer_text(c)[part.issuer[rows]] for c in ("sector", "rating"))
        for sector, rating in set(zip(sectors[missing], ratings[missing], strict=True)):
            at = missing[(sectors[missing] == sector) & (ratings[missing] == rating)]
            part.refuse(
                unpriced & (rating == ""), "is valued from curves, so its issuer needs a rating."
            )
            values[at] = part.values(rows[at], sector, [rating], np.zeros(len(at)))[:, 0]
        return values

    def _issuer_text(self, name: str) -> Any:
        return np.concatenate([table.optional_text(name) for table in self._issuers.tables])
