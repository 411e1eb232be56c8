"""Action rows, spell rows and wide snapshots, each reduced to one list of dated ratings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from creditmig import _dates, _time
from creditmig._errors import InputError, listing
from creditmig._table import Table
from creditmig._typing import AnyArray, FloatArray, IntArray
from creditmig.ratings._clock import INSTANT, Clock

_HOLDERS = "issuer obligor customer client counterparty borrower entity company firm subject name"
ISSUER = (
    *(
        holder + suffix
        for suffix in ("_id", "", "_no", "_number", "_code")
        for holder in _HOLDERS.split()[:-1]
    ),
    *["id", "gvkey", "lei", "cusip", "isin", "ticker"],
    *(holder + "_name" for holder in _HOLDERS.split()[:-1]),
    *["name", "sovereign", "country"],
)
TIME = (
    *[
        "date",
        "rating_date",
        "action_date",
        "rating_action_date",
        "effective_date",
        "event_date",
        "as_of",
    ],
    *[
        "as_of_date",
        "report_date",
        "reporting_date",
        "snapshot_date",
        "data_date",
        "timestamp",
        "time",
        "period",
    ],
    *(
        prefix + unit + s
        for unit in ("year", "quarter", "month", "day")
        for prefix in ("", "time_")
        for s in ("s", "")
    ),
    "t",
)
RATING = (
    *[
        "rating",
        "credit_rating",
        "new_rating",
        "long_term_rating",
        "issuer_rating",
        "rating_symbol",
    ],
    *["internal_rating", "rating_grade", "rating_class", "risk_grade", "grade", "state"],
)
_START = [
    "start",
    "start_date",
    "start_time",
    "from_date",
    "date_from",
    "valid_from",
    "effective_from",
    "begin",
]
_END = ["end", "end_date", "end_time", "to_date", "date_to", "valid_to", "effective_to", "stop"]
_START_RATING = ["start_rating", "start_state", "from_rating", "from_state", "rating_from", "from"]
_END_RATING = ["end_rating", "end_state", "to_rating", "to_state", "rating_to", "to"]
HEADINGS = (*ISSUER, *TIME, *RATING, *_START_RATING)
_GROUPED_ID = re.compile(r"[1-9]\d{0,2}(?:[,'\u00a0\u202f]\d{3})+")
_FAR_FUTURE = 2200 - 1970  # an end date beyond it stands for "still current"
ENDS = -1  # in place of a label: the issuer is not seen after this


@dataclass
class Entries:
    """Dated ratings, in no order. Each points to the table's row that it came from."""

    clock: Clock
    row: IntArray
    time: FloatArray
    label: IntArray
    labels: list[str]
    columns: list[str]
    """Those that were used; the rest are attributes."""
    layout: str
    implied: int = 0
    """How many entries at the end only restate how a spell ended."""


def issuer_column(table: Table, options: Mapping[str, Any]) -> str:
    if found := _named(table, options, "issuer", ISSUER):
        return found
    first = table.columns[0]
    if first in (
        table.find(*TIME),
        table.find(*RATING),
        options.get("time"),
        options.get("rating"),
    ):
        raise _missing(table, "issuer")
    if (note := f"{table.source}: the column {first} was taken for the issuer.") not in table.notes:
        table.notes.append(note)
    return first


def issuer_codes(table: Table, column: str) -> tuple[IntArray, AnyArray]:
    """Return each row's issuer, and the ids in order. "1,234" is 1234, but "007" is not 7."""
    codes, names = table.codes(column)
    ids = [re.sub(r"\D", "", name) if _GROUPED_ID.fullmatch(name) else name for name in names]
    merged, ordered = pd.factorize(np.array(ids, dtype=object), sort=True)
    return merged[codes].astype(np.int64), ordered


def read_entries(
    table: Table, issuer: str, issuers: IntArray, options: Mapping[str, Any]
) -> Entries:
    start, end = _named(table, options, "time", _START), _named(table, options, "end_time", _END)
    rating = _named(
        table, options, "rating", (*_START_RATING, *RATING) if end else (*RATING, *_END_RATING)
    )
    time = _named(table, options, "time", TIME) if not (start and end) else start
    if rating and (time := time or start):
        if end:
            return _spells(table, issuers, [time, end], rating, options)
        return _actions(table, time, rating, options)
    if not rating and (wide := _snapshots(table, issuer, options)):
        return wide
    raise _missing(table, "time" if rating else "rating")


def _named(table: Table, options: Mapping[str, Any], option: str, usual: Any) -> str | None:
    return table.column(options[option]) if options.get(option) else table.find(*usual)


def _missing(table: Table, option: str) -> InputError:
    return InputError(
        f"{table.source} has no column for the {option}. Its columns are {listing(table.columns)}. "
        f"Name one {'date' if option == 'time' else option}, or give the option {option}."
    )


def _times(
    table: Table, columns: list[str], options: Mapping[str, Any]
) -> tuple[Clock, list[FloatArray]]:
    clock = (
        Clock()
        if options.get("date_format")
        else Clock.for_column(table, columns[0], options.get("time_unit"))
    )
    times = clock.read(table, columns, options.get("date_format"))
    table.refuse(np.isnan(times[0]), "the cell is empty. Fill in the time.", columns[0])
    return clock, times


def _actions(table: Table, time: str, rating: str, options: Mapping[str, Any]) -> Entries:
    clock, (times,) = _times(table, [time], options)
    codes, labels = table.codes(rating, required=False)
    return Entries(clock, np.arange(len(table)), times, codes, labels, [time, rating], "actions")


def _spells(
    table: Table, issuers: IntArray, times: list[str], rating: str, options: Mapping[str, Any]
) -> Entries:
    clock, (start, end) = _times(table, times, options)
    end[np.isnan(end) | ((clock.unit is None) & (end > _FAR_FUTURE))] = np.inf
    table.refuse(end < start - INSTANT, "the spell ends before it starts. Correct the times.")
    order = np.lexsort((end, start, issuers))
    gap, overlaps = np.full(len(table), np.inf), np.zeros(len(table), dtype=bool)
    earlier, later = (
        rows[issuers[order[:-1]] == issuers[order[1:]]] for rows in (order[:-1], order[1:])
    )
    gap[earlier] = start[later] - end[earlier]
    repeats = (start[earlier] == start[later]) & (end[earlier] == end[later])
    overlaps[later] = (gap[earlier] < -INSTANT) & ~repeats & np.isfinite(end[earlier])
    table.refuse(
        overlaps, "the spell starts before the issuer's earlier one ends. Correct the times."
    )
    # A spell that ends on the 31st and one that starts on the 1st leave no gap.
    stops = np.flatnonzero(
        np.isfinite(end) & (gap > INSTANT + (clock.unit is None) / _time.DAYS_PER_YEAR)
    )
    codes, labels = table.codes(rating, required=False)
    rows, at, label = (
        [np.arange(len(table)), stops],
        [start, end[stops]],
        [codes, np.full(len(stops), ENDS)],
    )
    used = [*times, rating]
    if outcome := _named(table, options, "end_rating", _END_RATING):
        final, names = table.codes(outcome, required=False)
        stated = np.array(names, dtype=object)[final] != ""
        unchanged = np.array(names, dtype=object)[final] == np.array(labels, dtype=object)[codes]
        table.refuse(
            stated & ~unchanged & np.isinf(end),
            "the spell ends in a move, so it needs an end time.",
            times[1],
        )
        known = np.flatnonzero(stated & np.isfinite(end) & ~(unchanged & (gap <= INSTANT)))
        rows, at, label = [*rows, known], [*at, end[known]], [*label, len(labels) + final[known]]
        labels, used = labels + names, [*used, outcome]
    row, time, every = np.concatenate(rows), np.concatenate(at), np.concatenate(label)
    return Entries(clock, row, time, every, labels, used, "spells", len(row) - len(table))


def _snapshots(table: Table, issuer: str, options: Mapping[str, Any]) -> Entries | None:
    """One column for each time. An empty cell is a time at which the issuer was not seen."""
    unit, date_format = options.get("time_unit"), options.get("date_format")
    headings = {
        column: re.sub(r"(?i)^(?:rating|grade|fy|[txy])[\s_.-]*(?=\d)", "", column)
        for column in table.columns
        if column != issuer
    }
    if (
        unit is None
        and sum(bool(re.fullmatch(r"(19|20)\d\d", text)) for text in headings.values()) > 1
    ):
        unit = "years"
    if unit:
        timed = {c: text for c, text in headings.items() if re.fullmatch(r"-?\d+([.,]\d+)?", text)}
    else:
        orders = [date_format] if date_format else ["dmy", "mdy"]
        timed = {
            c: text
            for c, text in headings.items()
            if not np.isnan([_dates.parse_date(text, o) for o in orders]).all()
        }
    if len(timed) < 2:
        return None
    header = Table(pd.DataFrame({"header": list(timed.values())}), table.source, notes=table.notes)
    clock = Clock.of(unit)
    (times,) = clock.read(header, ["header"], date_format)
    columns = [list(timed)[k] for k in np.argsort(times)]
    times, labels, cells = np.sort(times), list[str](), np.empty((len(table), len(timed)), np.int64)
    for k, column in enumerate(columns):
        codes, names = table.codes(column, required=False)
        empty = np.array(
            [name.casefold() in ("", "na", "n/a", "#n/a", "nan", "null") for name in names],
            dtype=bool,
        )
        cells[:, k] = np.where(empty[codes], ENDS, len(labels) + codes)
        labels += names
    seen = cells != ENDS
    stops = seen & ~np.pad(seen[:, 1:], ((0, 0), (0, 1)))
    row, at = np.concatenate([np.nonzero(seen), np.nonzero(stops)], axis=1)
    label = np.concatenate([cells[seen], np.full(int(stops.sum()), ENDS)])
    return Entries(clock, row, times[at], label, labels, columns, "snapshots")
