"""Tables of names: a portfolio today, or a panel through time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from creditmig._errors import InputError, listing
from creditmig._table import Table
from creditmig._typing import FloatArray, IntArray
from creditmig.ratings import RatingScale, _layouts, _symbols
from creditmig.ratings._clock import Clock
from creditmig.ratings._labels import without_marks

NAME = ("name", "issuer", "obligor", "id", *_layouts.ISSUER)
PERIOD = ("quarter", *_layouts.TIME)
_FLAGS = {"": 0, "0": 0, "no": 0, "n": 0, "false": 0, "1": 1, "yes": 1, "y": 1, "true": 1}
_FLAGS |= {"0.0": 0, "1.0": 1}  # pandas writes a column with a gap this way


class Names(NamedTuple):
    rating: IntArray  # -1 in a panel where there is none
    distance: FloatArray
    rsq: FloatArray
    financial: FloatArray


def read_names(table: Table, scale: RatingScale, rating: IntArray | None = None) -> Names:
    if not len(table):
        raise InputError(f"{table.source} has no rows. Add the names.")
    if rating is None:
        rating = ratings(table, column := table.column("rating"), scale)
        table.refuse(rating < 0, "the name has no live rating. Rate it, or leave it out.", column)
    flag = table.find("financial", "is_financial")
    financial = (
        table.convert(flag, _flag, required=False)
        if flag
        else np.char.lower(table.optional_text("sector").astype(str)) == "financial"
    )
    return Names(
        rating,
        distances(table),
        table.fractions(table.column("rsq", "r_squared")),
        financial.astype(np.float64),
    )


def ratings(table: Table, column: str, scale: RatingScale) -> IntArray:
    """Return places on the scale, and -1 for an empty cell, a withdrawal or a default."""

    def place(text: str) -> int:
        if not text or _symbols.means_withdrawn(text):
            return -1
        found = scale.index(text if text in scale else without_marks(text))
        return -1 if found == len(scale) - 1 else found

    return table.convert(column, place, required=False).astype(np.int64)


def distances(table: Table) -> FloatArray:
    """Return the distance to default, -Phi^-1(EDF), of a one-year PD."""
    if not table.find("edf", "pd") and (
        column := table.find("distance", "distance_to_default", "dd")
    ):
        return table.numbers(column)
    pds = table.fractions(column := table.column("edf", "pd"))
    table.refuse(
        (pds <= 0) | (pds >= 1),
        "the PD must lie between 0 and 1. Give it a floor or a cap.",
        column,
    )
    return np.asarray(-ndtri(pds))


def periods(table: Table) -> tuple[IntArray, pd.Index]:
    """Return each row's quarter counted from the first, and each quarter as the table writes it."""
    column = table.column(*PERIOD)
    is_numbered = table.is_numeric(column) and np.abs(table.numbers(column)).max() < 1800
    (years,) = (Clock(0.25) if is_numbered else Clock.for_column(table, column, None)).read(
        table, [column], None
    )
    table.refuse(np.isnan(years), "the cell is empty. Fill in the quarter.", column)
    quarters = 4 * (years - years.min())
    table.refuse(
        np.abs(quarters - quarters.round()) > 0.15,
        "this is no whole number of quarters after the first row in time.",
        column,
    )
    place = quarters.round().astype(np.int64)
    labels = dict(zip(place.tolist(), table.text(column), strict=True))
    return place, pd.Index(
        [labels.get(k, f"gap {k}") for k in range(place.max() + 1)], name="quarter"
    )


class Observations(NamedTuple):
    """A panel's rows that start and end their quarter with a live rating."""

    names: Names
    owner: IntArray
    period: IntArray
    asset_return: FloatArray
    outcome: IntArray
    next_distance: FloatArray  # NaN where the next quarter has no row
    quarters: pd.Index
    notes: tuple[str, ...]


def read_panel(data: Any, scale: RatingScale) -> Observations:
    table = Table.of(data, "The panel")
    if not len(table):
        raise InputError(f"{table.source} has no rows. Add the names' quarters.")
    (period, quarters), owner = periods(table), table.codes(table.column(*NAME))[0]
    keys = pd.Index(owner * (len(quarters) + 1) + period)
    table.refuse(keys.duplicated(), "the name has another row in this quarter. Keep one.")
    start, following = ratings(table, table.column("rating"), scale), keys.get_indexer(keys + 1)
    stated = table.find("next_rating", "end_rating")
    outcome = ratings(table, stated, scale) if stated else np.append(start, -1)[following]
    rows = np.flatnonzero((start >= 0) & (outcome >= 0))
    if not len(rows):
        raise InputError(
            f"{table.source}: no name is rated in two successive quarters. Add rows, or a column "
            "next_rating."
        )
    used, distance = table.take(rows), np.full(len(table) + 1, np.nan)
    names = read_names(used, scale, start[rows])
    distance[rows] = names.distance
    notes = [
        f"{table.source}: left out {len(table) - len(rows):,} of {len(table):,} rows, whose "
        "quarter does not start and end with a live rating."
    ]
    returns = used.numbers(used.column("asset_return", "return"))
    return Observations(
        names,
        owner[rows],
        period[rows],
        returns,
        outcome[rows],
        distance[following[rows]],
        quarters,
        (*table.notes, *notes[: len(rows) < len(table)]),
    )


def _flag(text: str) -> int:
    if text.casefold() not in _FLAGS:
        raise InputError(f"{text!r} must be one of {listing(filter(None, _FLAGS))}.")
    return _FLAGS[text.casefold()]
