"""Issuers' ratings through time."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self, Unpack

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing, suggestion
from creditmig._table import Table, key
from creditmig._time import Length, spell, years
from creditmig._typing import AnyArray, BoolArray, FloatArray, IntArray
from creditmig.ratings._clock import INSTANT, Clock
from creditmig.ratings._grouping import grouping
from creditmig.ratings._intake import HistoryOptions, take_in
from creditmig.ratings._labels import UNSEEN, WITHDRAWN
from creditmig.ratings._quality import DataQuality
from creditmig.ratings._scale import RatingScale

MAX_SNAPSHOT_CELLS = 2_000_000_000


class Spells(NamedTuple):
    record: IntArray  # where each starts
    start: FloatArray
    end: FloatArray
    state: IntArray
    outcome: IntArray  # a state, UNSEEN or WITHDRAWN


class RatingHistory:
    """Cleaned ratings, from a pandas or Polars frame of actions, spells or wide snapshots.

    Actions have the columns issuer, date and rating. Spells have issuer, start, end, start_rating
    and perhaps end_rating. Snapshots have issuer and a column for each date. Other columns are
    kept as attributes. See `HistoryOptions`, and `quality` for what cleaning did.
    """

    scale: RatingScale
    quality: DataQuality
    notes: tuple[str, ...]
    _clock: Clock
    _span: tuple[float, float]
    _ids: AnyArray
    _time: FloatArray  # [record]; infinite where a last rating holds
    _state: AnyArray  # int8 [record]; see _cleaning.Records
    _owner: AnyArray  # int32 [record]
    _members: FloatArray  # [code, state]
    _letters: tuple[str, ...]  # the codes past the scale's
    _attributes: dict[str, pd.Categorical]  # [record]
    _layout: str

    def __init__(self, data: Any, **options: Unpack[HistoryOptions]) -> None:
        vars(self).update(take_in(Table.of(data, "The history"), options))

    @property
    def states(self) -> tuple[str, ...]:
        return self.scale.states

    @property
    def issuers(self) -> pd.Index:
        return pd.Index(self._ids, name="issuer")

    @property
    def start(self) -> Any:
        """The first time in the data, and the usual start of a window."""
        return self._clock.label(self._span[0])

    @property
    def end(self) -> Any:
        """The last time in the data, and the usual end of a window."""
        return self._clock.label(self._span[1])

    @property
    def attributes(self) -> pd.DataFrame:
        """Each issuer's latest values of the other columns, as text."""
        last = np.flatnonzero(np.append(np.diff(self._owner) != 0, True))
        columns = {name: np.asarray(values[last]) for name, values in self._attributes.items()}
        return pd.DataFrame(columns, index=self.issuers[self._owner[last]])

    def to_frame(self) -> pd.DataFrame:
        """Return the spells, as in Berd's figure 6. A censored one ends in its own rating."""
        spells, names = (
            self._spells(-np.inf, self._span[1]),
            np.array([*self.states, *self._letters, "NR", ""], dtype=object),
        )
        columns = {
            "issuer": self._ids[self._owner[spells.record]],
            "start": self._clock.labels(spells.start),
            "start_rating": names[spells.state],
            "end": self._clock.labels(spells.end),
            "end_rating": names[np.where(spells.outcome == UNSEEN, spells.state, spells.outcome)],
        }
        return pd.DataFrame(
            columns | {n: np.asarray(v[spells.record]) for n, v in self._attributes.items()}
        )

    def snapshots(self, spacing: Length = 1, *, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Return each issuer's rating at regular times, with a new row after a default."""
        times = self._grid(spacing, start, end)
        names = np.array([*self.states, *self._letters, "NR", None], dtype=object)
        issuers = self.issuers[self._owner[self._starts_life]]
        return pd.DataFrame(
            names[self._codes_at(times)], index=issuers, columns=self._clock.labels(times)
        )

    def select(self, **values: Any) -> Self:
        """Return the issuers that ever have these attribute values, each one or a list."""
        chosen = np.ones(len(self._state), dtype=bool)
        for column, wanted in values.items():
            attribute = self._attribute(column)
            levels = [
                str(v) for v in (wanted if isinstance(wanted, list | tuple | set) else [wanted])
            ]
            if unknown := set(levels) - set(attribute.categories):
                raise InputError(
                    f"No issuer has the {column} {listing(unknown)}. There are "
                    f"{listing(attribute.categories)}."
                )
            chosen &= attribute.isin(levels)
        return self._of_issuers(np.unique(self._owner[chosen]))

    def coarsen(self, groups: Mapping[str, str] | None = None) -> Self:
        """Return the history on fewer states: by a mapping of grades, or else in letter grades."""
        scale, place = grouping(self.scale, groups)
        inside = [set(place[shares > 0].tolist()) for shares in self._members[len(self.scale) :]]
        if split := [
            name for name, each in zip(self._letters, inside, strict=True) if len(each) > 1
        ]:
            raise InputError(
                f"The groups cut through the letter grade {split[0]}, whose notch is unknown."
            )
        codes = np.array(
            [*place, *(each.pop() for each in inside), WITHDRAWN, UNSEEN], dtype=np.int8
        )
        return self._with(
            scale=scale, _state=codes[self._state], _members=np.eye(len(scale)), _letters=()
        )

    def __repr__(self) -> str:
        first, last = map(self._clock.spell, self._span)
        return (
            f"RatingHistory({len(self._ids):,} issuers, {first} to {last}, states "
            f"{listing(self.scale)})"
        )

    def _with(self, **fields: Any) -> Self:
        other = copy.copy(self)
        vars(other).pop("_starts_life", None)
        vars(other).update(fields)
        return other

    def _of_issuers(self, issuers: IntArray) -> Self:
        """An issuer that is named twice becomes two."""
        if not len(issuers):
            raise InputError("No issuer is left. Widen the selection.")
        first, last = (np.searchsorted(self._owner, issuers, side) for side in ("left", "right"))
        owner = np.repeat(np.arange(len(issuers), dtype=np.int32), last - first)
        records = np.arange(len(owner)) + (last - np.cumsum(last - first))[owner]
        attributes = {name: values[records] for name, values in self._attributes.items()}
        return self._with(
            _ids=self._ids[issuers],
            _time=self._time[records],
            _state=self._state[records],
            _owner=owner,
            _attributes=attributes,
        )

    def _window(self, start: Any, end: Any) -> tuple[float, float]:
        first = self._span[0] if start is None else self._clock.years(start, "start")
        last = self._span[1] if end is None else self._clock.years(end, "end")
        if first > last and start is not None and end is not None:
            raise InputError(f"The window's start, {start}, is after its end, {end}. Swap them.")
        return (min(first, last), last) if start is None else (first, max(first, last))

    def _grid(self, spacing: Length, start: Any, end: Any) -> FloatArray:
        """Regular times from the window's start, or back from its end if only that is given."""
        window = self._window(start, end)
        first, last = window[::-1] if start is None and end is not None else window
        times = self._clock.grid(first, last, years(spacing, "The spacing"))
        if len(times) < 2:
            raise InputError(
                f"The window from {' to '.join(map(self._clock.spell, window))} is shorter than "
                f"one period of {spell(years(spacing, ''))}. Choose a shorter period."
            )
        return times

    def _attribute(self, column: str) -> pd.Categorical:
        for name in (column, *(name for name in self._attributes if key(name) == key(column))):
            if name in self._attributes:
                return self._attributes[name]
        if key(column) == "issuer":
            return pd.Categorical.from_codes(self._owner, self.issuers)
        raise InputError(
            f"The history has no attribute {column!r}. It has "
            f"{listing(self._attributes) or 'none'}." + suggestion(column, self._attributes)
        )

    def _groups(self, columns: Sequence[str]) -> tuple[AnyArray, list[tuple[str, ...]]]:
        """Return each record's group, and each group's values in order."""
        codes, labels = np.zeros(len(self._state), np.int64), [tuple[str, ...]()]
        for column in columns:
            values = self._attribute(column)
            levels, ranks = np.unique(values.categories.to_numpy(dtype=object), return_inverse=True)
            codes, used = pd.factorize(codes * len(levels) + ranks[values.codes], sort=True)
            labels = [(*labels[k // len(levels)], levels[k % len(levels)]) for k in used.tolist()]
        return codes.astype(np.int32), labels

    def _need_notches(self, purpose: str) -> None:
        if self._letters:
            raise InputError(
                f"{purpose} needs every notch, but the history has the letter grades "
                f"{listing(self._letters)}. Use the duration or smoothed estimator, or states "
                "in letter grades."
            )

    @cached_property
    def _starts_life(self) -> BoolArray:
        starts = np.append(True, np.diff(self._owner) != 0)
        if self.scale.default is not None:
            starts[2:] |= self._state[:-2] == len(self.scale) - 1
        return starts

    def _spells(self, start: float, end: float) -> Spells:
        """Return the stays in one state, cut to the window."""
        changes = np.flatnonzero(np.append(True, np.diff(self._state) != 0))
        state, time = self._state[changes].astype(np.int64), self._time[changes]
        live = (state[:-1] >= 0) & (time[1:] > start + INSTANT) & (time[:-1] <= end + INSTANT)
        if self.scale.default is not None:
            live &= state[:-1] != len(self.scale) - 1
        at = np.flatnonzero(live)
        outcome = np.where(time[at + 1] > end + INSTANT, UNSEEN, state[at + 1])
        return Spells(
            changes[at],
            np.clip(time[at], start, end),
            np.minimum(time[at + 1], end),
            state[at],
            outcome,
        )

    def _seen_from(self, times: FloatArray, *, same_day: bool = True) -> tuple[IntArray, IntArray]:
        """Return the first snapshot that shows each record, and the first that no longer does.

        Without `same_day`, a move on a snapshot's own day comes after it.
        """
        late = self._state == UNSEEN
        if not same_day:
            late[1:] |= self._state[:-1] >= 0
        first = np.searchsorted(times, self._time + np.where(late, INSTANT, -INSTANT))
        if self.scale.default is not None:
            first[1:][self._state[:-1] == len(self.scale) - 1] = len(times)
        return first, np.where(
            np.append(self._starts_life[1:], True), len(times), np.roll(first, -1)
        )

    def _codes_at(self, times: FloatArray) -> AnyArray:
        """Return the code of each life at each time."""
        lives = np.flatnonzero(self._starts_life)
        if len(lives) * len(times) > MAX_SNAPSHOT_CELLS:
            raise InputError(
                f"{len(lives):,} issuers at {len(times):,} times are too many. Choose a longer "
                "spacing."
            )
        first, last = self._seen_from(times)
        lengths = np.insert(last - first, lives, first[lives])
        return np.repeat(np.insert(self._state, lives, UNSEEN), lengths).reshape(len(lives), -1)


def as_history(history: Any) -> RatingHistory:
    """Take a `RatingHistory` as it is, and a data frame under the usual options."""
    return history if isinstance(history, RatingHistory) else RatingHistory(history)
