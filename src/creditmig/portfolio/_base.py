"""What the books for migration and for default alone share."""

import datetime
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing, number_between
from creditmig._table import Table
from creditmig._typing import FloatArray, IntArray
from creditmig.portfolio._issuers import joined_ids, read_issuers
from creditmig.portfolio._positions import POSITION, Market, Positions
from creditmig.portfolio._recovery import Recovery, as_recoveries
from creditmig.portfolio._valuation import Curves, as_date
from creditmig.ratings import TransitionMatrix
from creditmig.ratings._matrix import as_matrix


class BookOptions(TypedDict, total=False):
    """The settings that both kinds of book take."""

    factor_correlation: pd.DataFrame | None
    """Labelled by factor on both axes. Without it, the factors are independent."""
    degrees_of_freedom: float | None
    """Of a Student t copula. Without it, the copula is Gaussian."""
    curves: Curves | Mapping[str, Curves] | None
    """One set for all, or sets by a position's `curve`, which is its issuer's sector if blank."""
    recoveries: Mapping[str, Recovery | float] | None
    """By seniority."""
    recovery_correlation: float
    """The share of a random recovery's normal variance that comes from the factors."""
    valuation_date: datetime.date | str | None
    """Needed where maturities are dates."""
    correlation_shift: float
    """Multiplies each R-squared by one plus this, up to 1."""
    recovery_shift: float
    """Is added to each recovery at default."""


class Legs(NamedTuple):
    """Positions as they are simulated. One has two legs if its last period has other values."""

    position: IntArray
    row: IntArray  # where its transition probabilities start in the book's `_rows`
    held: IntArray  # bit t is set if it is held in step t
    renewed: IntArray  # bit t is set if it starts afresh in step t
    pnl: FloatArray  # [leg, end state], default last


class BaseBook(ABC):
    """Issuers and positions, checked, and reduced to legs."""

    steps: int
    _rows: FloatArray  # [row, end state]: the probabilities of one step
    _row_state: IntArray  # [row]: the state that it starts from
    _first_row: IntArray  # [issuer]
    _rating: IntArray  # [issuer]
    _legs: Legs
    _given_matrices: dict[str, TransitionMatrix]
    _matrices: dict[str, TransitionMatrix]  # brought to the step

    def __init__(self, issuers: Any, positions: Any, options: BookOptions, **own: Any) -> None:
        if unknown := set(options) - set(BookOptions.__annotations__):
            raise TypeError(f"unexpected keyword argument {listing(map(repr, unknown))}")
        issuer_tables, tables = _tables(issuers, "issuers"), _tables(positions, "positions")
        self._arguments = {"issuers": issuer_tables, "positions": tables, **own, **options}
        if not sum(map(len, issuer_tables)):
            raise InputError(f"{issuer_tables[0].source} has no rows. Add the book's issuers.")
        shift = number_between(
            "correlation_shift", options.get("correlation_shift", 0), -1, 100, ends=True
        )
        self._issuers = read_issuers(issuer_tables, options.get("factor_correlation"), shift)
        freedom = options.get("degrees_of_freedom")
        self._freedom = (
            None if freedom is None else number_between("degrees_of_freedom", freedom, 2, math.inf)
        )
        self._recovery_correlation = number_between(
            "recovery_correlation", options.get("recovery_correlation", 0), 0, 1, ends=True
        )
        self._market = _market(options)
        self._position_ids = joined_ids(tables, POSITION)
        self._positions = [Positions(table, self._issuers, self._market) for table in tables]
        self._notes = [note for table in (*issuer_tables, *tables) for note in table.notes]
        self._notes += [note for part in self._positions for note in part.notes]
        self._notes += [note for curves in self._market.curves.values() for note in curves._notes]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped, assumed or changed on the way in."""
        return tuple(dict.fromkeys(self._notes))

    @property
    def factors(self) -> tuple[str, ...]:
        return self._issuers.factors

    @property
    def issuer_count(self) -> int:
        return len(self._issuers.ids)

    @property
    def position_count(self) -> int:
        return len(self._position_ids)

    @cached_property
    def expected_loss(self) -> float:
        """The exact mean of the year's loss."""
        return 0.0 - math.fsum((self._expected_visits() * self._legs.pnl).sum(axis=1))

    def replace(self, **changes: Any) -> Self:
        """Return the book with other arguments of its constructor, such as `matrices`."""
        return type(self)(**{**self._arguments, **changes})

    def with_trades(
        self, add: Any = None, remove: str | Iterable[str] = (), *, issuers: Any = None
    ) -> Self:
        """Return the book less the position ids in `remove`, plus the positions in `add`.

        `issuers` holds any new issuers that the added positions need.
        """
        gone = pd.Index([remove] if isinstance(remove, str) else [str(name) for name in remove])
        if len(unknown := gone[~gone.isin(self._position_ids)]):
            raise InputError(f"The book has no position {listing(unknown)} to remove.")
        kept = [part.table.take(~pd.Index(part.ids).isin(gone)) for part in self._positions]
        new_issuers = () if issuers is None else _tables(issuers, "the added issuers")
        return self.replace(
            issuers=(*self._issuers.tables, *new_issuers),
            positions=(*kept, *(() if add is None else _tables(add, "the added positions"))),
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.issuer_count:,} issuers, {self.position_count:,} "
            f"positions, {len(self.factors)} factors, {self.steps} steps)"
        )

    @abstractmethod
    def _expected_visits(self) -> FloatArray:
        """Return how many of each leg's periods are expected to end in each state."""

    @abstractmethod
    def _state_names(self, issuer: int) -> list[str]:
        """Return the label of each of the simulation's states, for one issuer."""

    def _per_position(self, name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in self._positions])

    def _join_legs(self, parts: Iterable[Legs], states: int) -> None:
        none = np.zeros(0, dtype=np.int64)
        empty = Legs(none, none, none, none, np.zeros((0, states)))
        self._legs = Legs(*(np.concatenate(field) for field in zip(empty, *parts, strict=True)))

    def _take_matrices(self, matrices: Any, method: str) -> None:
        given = self._given_matrices = {} if matrices is None else _by_sector(matrices)
        self._matrices = {
            s: matrix.at_horizon(1 / self.steps, method) for s, matrix in given.items()
        }
        self._notes += [note for matrix in self._matrices.values() for note in matrix.notes]

    def _sectors(self) -> IntArray:
        """Return each issuer's position among the matrices. One matrix needs no column."""
        matrices = self._matrices
        parts, remedy = [], f"The sectors with a matrix are {listing(matrices)}."
        for table in self._issuers.tables:
            if list(matrices) == [""] or (len(matrices) == 1 and not table.find("sector")):
                parts.append(np.zeros(len(table), dtype=np.int64))
            else:
                parts.append(table.lookup(table.column("sector"), list(matrices), remedy))
        return np.concatenate(parts)

    def _issuer_tables(self) -> Iterable[tuple[Table, slice]]:
        start = 0
        for table in self._issuers.tables:
            yield table, slice(start, start + len(table))
            start += len(table)


def _by_sector(matrices: Any) -> dict[str, TransitionMatrix]:
    """Check the matrices of a book. A single one serves every sector, under the name ""."""
    named = matrices if isinstance(matrices, Mapping) else {"": matrices}
    if not named:
        raise InputError("No matrix is given. A book needs one for each sector.")
    result = {}
    for sector, given in named.items():
        try:
            matrix = result[str(sector)] = as_matrix(given)
            if matrix.scale.default is None:
                raise InputError("It has no default state. Add one as its last row and column.")
            if matrix.scale.withdrawn is not None:
                raise InputError("It has a withdrawn state. Call matrices.remove_withdrawn on it.")
        except InputError as error:
            raise InputError(f"The matrix {sector}".strip() + f": {error}") from None
    return result


def _tables(data: Any, name: str) -> tuple[Table, ...]:
    return tuple(Table.of(part, name) for part in (data if isinstance(data, tuple) else [data]))


def _market(options: BookOptions) -> Market:
    curves, today = options.get("curves"), options.get("valuation_date")
    named = curves if isinstance(curves, Mapping) else {} if curves is None else {"": curves}
    if not all(isinstance(value, Curves) for value in named.values()):
        raise InputError("curves must be a Curves object, or a dictionary of them.")
    return Market(
        named,
        as_recoveries(options.get("recoveries")),
        None if today is None else as_date(today, "valuation_date"),
        number_between("recovery_shift", options.get("recovery_shift", 0), -1, 1, ends=True),
    )
