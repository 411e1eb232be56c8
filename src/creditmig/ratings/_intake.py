"""From a table of ratings to clean records."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from creditmig import _time
from creditmig._errors import InputError, choose, counted, listing
from creditmig._table import Table, text_of
from creditmig._typing import AnyArray, IntArray
from creditmig.ratings import _cleaning, _labels, _layouts
from creditmig.ratings._labels import UNSEEN, WITHDRAWN, Coder
from creditmig.ratings._layouts import ENDS, Entries
from creditmig.ratings._quality import DataQuality
from creditmig.ratings._scale import RatingScale

CHOICES = {  # the first of each is the default
    "affirmations": ("keep", "drop"),
    "same_day": _cleaning.SAME_DAY,
    "after_default": ("reenter", "drop", "error"),
    "withdrawn": ("censor", "state"),
    "blank": ("error", "drop", "withdrawn"),
    "last_rating": ("holds", "ends"),
}


class HistoryOptions(TypedDict, total=False):
    """How a table of ratings is read and cleaned."""

    issuer: str | None
    time: str | None
    rating: str | None
    end_time: str | None
    end_rating: str | None
    """These five name columns, where the usual names are not used. The last two are for spells."""
    time_unit: str | None
    """Of times that are numbers: "years", "quarters", "months", "weeks" or "days"."""
    date_format: str | None
    """"dmy", "mdy", or a `strptime` format."""
    states: Any
    """A `RatingScale`, a list with default last, or an agency, as in "sp" or "moodys-notched"."""
    mapping: Mapping[str, str] | None
    """The state for each label that is none."""
    letter_grades_until: Any
    """Up to this time, a rating such as BBB is a whole grade of unknown notch."""
    attributes: Any
    """A table with one row for each issuer, of further columns to group by."""
    affirmations: str
    """"keep" (default) or "drop". They are never moves, but the panel estimator sees them."""
    same_day: str
    """Which of a day's ratings holds: "worst" (default), "best", "last", "first" or "error"."""
    after_default: str
    """"reenter" (default) follows a cured issuer anew; or "drop", or "error"."""
    withdrawn: str
    """"censor" (default) or "state"."""
    default_window: _time.Length
    """A default within this time of a censoring withdrawal (default "1y") undoes it."""
    blank: str
    """An empty rating is an "error" (default), a row to "drop", or "withdrawn"."""
    last_rating: str
    """An issuer's last rating "holds" (default), or "ends" with its row, as snapshots do."""


def take_in(table: Table, options: HistoryOptions) -> dict[str, Any]:
    """Return the fields of a `RatingHistory`."""
    if unknown := set(options) - set(HistoryOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument {listing(map(repr, unknown))}")
    if not len(table):
        raise InputError(f"{table.source} has no rows. Add the ratings.")
    rules: dict[str, Any] = {
        name: choose(name, options.get(name) or usual[0], usual) for name, usual in CHOICES.items()
    }
    window = options.get("default_window")
    rules["default_window"] = _time.spell(
        _time.years("1y" if window is None else window, "default_window", zero=True)
    )
    column = _layouts.issuer_column(table, options)
    issuer_of_row, ids = _layouts.issuer_codes(table, column)
    entries = _layouts.read_entries(table, column, issuer_of_row, options)
    blanks = _settle_blanks(table, entries, rules["blank"])
    issuer, day = issuer_of_row[entries.row], entries.clock.whole_days(entries.time)
    coder = _coder(table, entries, options, rules)
    state, counts = _states(table, entries, coder, options.get("letter_grades_until"))
    order = _in_order(issuer, day, state)
    if coder.scale.default is None and options.get("states") is None:
        coder.scale = _with_absorbing_default(table, coder.scale, issuer[order], state[order])
    records, found = _cleaned(order, issuer, day, state, entries, coder, rules)
    first_rows = {name: int(entries.row[entry]) for name, (count, entry) in found.items() if count}
    _refuse_as_asked(table, first_rows, rules)
    if not len(records.time):
        raise InputError(f"{table.source} has only withdrawn ratings. Check the rating column.")

    owner, rows = issuer[records.entry], entries.row[records.entry]
    is_rated = records.state >= 0
    moves = is_rated[:-1] & is_rated[1:] & (np.diff(records.state) != 0)
    counts |= {name: int(count) for name, (count, _) in found.items()}
    counts |= {
        "rows": len(table),
        "issuers": len(ids),
        "moves": int(moves.sum()),
        "blank_ratings": blanks,
    }
    table.notes += _remarks(table.source, ids, counts, entries.layout, rules)
    attributes = _attributes(table, rows, [column, *entries.columns])
    if options.get("attributes") is not None:
        attributes |= _joined_attributes(
            Table.of(options["attributes"], "attributes"), ids, owner, options
        )
    return {
        "scale": coder.scale,
        "quality": DataQuality(
            counts, {k: table.frame.index[row] for k, row in first_rows.items()}, rules
        ),
        "notes": tuple(dict.fromkeys(table.notes)),
        "_clock": entries.clock,
        "_span": (float(day.min()), float(day.max())),
        "_ids": ids,
        "_time": records.time,
        "_state": records.state,
        "_owner": owner.astype(np.int32),
        "_members": coder.members(),
        "_letters": tuple(coder.groups),
        "_attributes": attributes,
        "_layout": entries.layout,
    }


def _settle_blanks(table: Table, entries: Entries, rule: str) -> int:
    """Empty ratings become withdrawals or go. Returns their count."""
    blank = np.array([*(not label for label in entries.labels), False])[entries.label]
    if rule == "error":
        table.refuse(
            np.isin(np.arange(len(table)), entries.row[blank]),
            'the rating is empty. Fill it in, or give the option blank as "drop" or "withdrawn".',
        )
    elif rule == "drop":
        entries.row, entries.time, entries.label = (
            a[~blank] for a in (entries.row, entries.time, entries.label)
        )
        if not len(entries.row):
            raise InputError(f"{table.source} has no ratings. Check the rating column.")
    entries.labels = [label or "NR" for label in entries.labels]
    return int(blank.sum())


def _coder(table: Table, entries: Entries, options: HistoryOptions, rules: dict[str, Any]) -> Coder:
    mapping = {
        text_of(label): text_of(state) for label, state in (options.get("mapping") or {}).items()
    }
    used = np.flatnonzero(np.bincount(entries.label + 1, minlength=len(entries.labels) + 1)[1:])
    bare = [
        x if x in mapping else _labels.without_marks(x) for x in (entries.labels[k] for k in used)
    ]
    labels = [mapping.get(label, label) for label in bare]
    if options.get("states") is None:
        try:
            scale = _labels.inferred_scale(labels, table.source)
        except InputError as error:
            odd = [
                k for k, label in zip(used, labels, strict=True) if not _labels._is_agency(label)
            ]
            row = entries.row[np.isin(entries.label, odd or used)].min()
            raise InputError(str(error).replace(table.source, table.place(row), 1)) from None
    else:
        scale = _labels.stated_scale(options["states"], labels, table.notes)
    if scale.withdrawn and not options.get("withdrawn"):
        rules["withdrawn"] = "state"
    return Coder(_labels.with_withdrawal(scale, rules["withdrawn"] == "state"), mapping)


def _states(
    table: Table, entries: Entries, coder: Coder, until: Any
) -> tuple[AnyArray, dict[str, int]]:
    state, rated = np.full(len(entries.row), UNSEEN, np.int8), entries.label != ENDS
    keys = 2 * entries.label[rated]
    if until is not None:
        keys += entries.time[rated] <= entries.clock.years(until, "letter_grades_until")
    uses = np.bincount(keys)
    codes, counts = np.zeros(len(uses), np.int8), {"marks": 0, "merged": 0, "letter_grades": 0}
    for k in np.flatnonzero(uses).tolist():
        label = entries.labels[k // 2]
        try:
            codes[k] = coder.code(label, bool(k % 2))
        except InputError as error:
            table.refuse(
                np.isin(np.arange(len(table)), entries.row[entries.label == k // 2]), str(error)
            )
        for name, holds in zip(
            counts,
            (label in coder.marked, label in coder.merged, codes[k] >= len(coder.scale)),
            strict=True,
        ):
            counts[name] += int(uses[k]) * bool(holds)
    state[rated] = codes[keys]
    return state, counts


def _in_order(issuer: IntArray, day: AnyArray, state: AnyArray) -> IntArray:
    rank, days = pd.factorize(day, sort=True)
    keys = 2 * (issuer * len(days) + rank) + (state == UNSEEN)
    return np.arange(len(keys)) if (keys[1:] >= keys[:-1]).all() else np.argsort(keys)


def _with_absorbing_default(
    table: Table, scale: RatingScale, issuer: IntArray, state: AnyArray
) -> RatingScale:
    """Of numbered grades, the highest is default if no issuer ever leaves it."""
    last, rated = len(scale.grades) - 1, (state >= 0) & (state < len(scale.grades))
    owner, grade = issuer[rated], state[rated]
    if not last or ((grade[:-1] == last) & (grade[1:] != last) & (np.diff(owner) == 0)).any():
        table.notes.append(
            f"{table.source}: the grades were ordered by number, and none was taken for default. "
            "To name one, give the option states with it last."
        )
        return scale
    table.notes.append(
        f"{table.source}: {scale.grades[-1]}, which no issuer leaves, was taken for default."
    )
    if scale.withdrawn:
        raise InputError(f"{table.source}: with withdrawal as a state, give the option states too.")
    return RatingScale(scale.states)


def _cleaned(
    order: IntArray,
    issuer: IntArray,
    day: AnyArray,
    state: AnyArray,
    entries: Entries,
    coder: Coder,
    rules: Mapping[str, Any],
) -> tuple[_cleaning.Records, dict[str, IntArray]]:
    scale, grades = coder.scale, len(coder.scale.grades)
    default = len(scale) - 1 if scale.default else -3
    settings = _cleaning.Rules(
        default=default,
        withdrawn=grades if scale.withdrawn else WITHDRAWN,
        severity=np.concatenate([[grades - 0.5, 0], coder.members() @ np.arange(len(scale))]),
        same_day=_cleaning.SAME_DAY.index(rules["same_day"]),
        keep_affirmations=rules["affirmations"] == "keep",
        reenter=rules["after_default"] == "reenter",
        default_window=_time.years(rules["default_window"], "default_window", zero=True),
        holds=rules["last_rating"] == "holds",
        first_implied=len(state) - entries.implied,
    )
    size = len(state) + int((state == default).sum()) + int(issuer.max()) + 1
    out = _cleaning.Records(np.empty(size), np.empty(size, np.int8), np.empty(size, np.int64))
    found = np.zeros((len(_cleaning.FINDINGS), 2), np.int64)
    count = _cleaning.clean(order, issuer, day, entries.time, state, settings, out, found)
    return _cleaning.Records._make(field[:count] for field in out), dict(
        zip(_cleaning.FINDINGS, found, strict=True)
    )


def _refuse_as_asked(table: Table, first_rows: Mapping[str, int], rules: Mapping[str, Any]) -> None:
    for finding, option, problem in (
        ("same_day_conflicts", "same_day", "the issuer has another rating on the same day"),
        ("ratings_after_default", "after_default", "the issuer has defaulted before"),
    ):
        if rules[option] == "error" and finding in first_rows:
            raise InputError(
                f"{table.place(first_rows[finding])}: {problem}. Correct it, or give the option "
                f"{option} as one of {listing(CHOICES[option][:-1])}."
            )


def _remarks(
    source: str, ids: AnyArray, counts: Mapping[str, int], layout: str, rules: Mapping[str, Any]
) -> list[str]:
    remarks = []
    if lost := counts["defaults_not_counted"]:
        remarks.append(
            f"{source}: {counted(lost, 'default')} could not be counted: no rating was in force, "
            f"or withdrawn within the default_window of {rules['default_window']}."
        )
    if (
        layout == "actions"
        and rules["last_rating"] == "holds"
        and 2 * counts["affirmations"] > counts["rows"]
    ):
        remarks.append(
            f"{source}: most rows repeat a rating, as snapshots do. Each last rating is taken to "
            'hold to the end; if an issuer is gone once its rows stop, give last_rating as "ends".'
        )
    loose = pd.Index([name.casefold().lstrip("0") for name in ids])
    if loose.has_duplicates:
        twins = ids[loose == loose[loose.duplicated()][0]]
        remarks.append(
            f"{source}: ids such as {listing(map(repr, twins))} were taken for different issuers."
        )
    return remarks


def _attributes(table: Table, rows: IntArray, used: list[str]) -> dict[str, pd.Categorical]:
    result = {}
    for column in table.columns:
        if column not in used:
            codes, names = table.codes(column, required=False)
            result[column] = pd.Categorical.from_codes(codes[rows], pd.Index(names, dtype=object))
    return result


def _joined_attributes(
    table: Table, ids: AnyArray, owner: IntArray, options: HistoryOptions
) -> dict[str, pd.Categorical]:
    column = table.find(options.get("issuer") or "issuer") or _layouts.issuer_column(table, {})
    codes, names = _layouts.issuer_codes(table, column)
    table.refuse(pd.Index(codes).duplicated(), "this issuer is listed twice. Keep one row.", column)
    rows = pd.Index(names[codes]).get_indexer(pd.Index(ids))
    if (rows < 0).any():
        raise InputError(f"{table.source} lacks the issuers {listing(ids[rows < 0], 5)}. Add them.")
    return _attributes(table, rows[owner], [column])
