"""Ratings at regular times, as codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from creditmig import _time
from creditmig._errors import InputError, listing
from creditmig._typing import AnyArray
from creditmig.ratings import RatingScale, _symbols

MISSING = -1
INVESTMENT_GROUPS = {
    symbol: "IG" if k <= _symbols.SP_NOTCHES.index("BBB-") else "SG"
    for k, symbol in enumerate(_symbols.SP_NOTCHES)
}


@dataclass(frozen=True, eq=False)
class Panel:
    codes: AnyArray = field(repr=False)
    """[issuer, period]: a place in `ratings`, or -1."""
    ratings: tuple[str, ...] | None
    issuers: Sequence[Any] = field(repr=False)
    dates: Sequence[Any] = field(repr=False)
    spacing: float | None = None

    def place(self, issuer: int, period: int) -> str:
        when = str(self.dates[period]).removesuffix(" 00:00:00")
        return (
            f"Issuer {self.issuers[issuer]}, "
            f"{'period' if isinstance(self.dates, range) else 'at'} {when}"
        )


def panel(
    history: Any,
    spacing: _time.Length = 1,
    *,
    start: Any = None,
    end: Any = None,
    ratings: Sequence[str] | None = None,
) -> Panel:
    """Take snapshots of a history, on its own states or on other `ratings`, such as a model's.

    A withdrawn rating is missing, unless the ratings have NR. Notches fall into letter grades, or
    into "IG" and "SG", if those are the ratings. An issuer rated again after default has a new row.
    """
    from creditmig.ratings._history import as_history

    history = as_history(history)
    if ratings is None:
        history._need_notches("A hidden Markov model")
    times, names = (
        history._grid(spacing, start, end),
        tuple(history.states if ratings is None else ratings),
    )
    codes = history._codes_at(times)
    # Negative codes count from the end: -2 is a withdrawal, and -1 no rating.
    labels = [*history.states, *history._letters, "NR", ""]
    used = np.isin(np.arange(len(labels)), np.unique(history._state) % len(labels))
    own = {history.scale.default: "D"}
    places = [
        code_of(label, names, own) if label and is_used else MISSING
        for label, is_used in zip(labels, used, strict=True)
    ]
    issuers = history._ids[history._owner[history._starts_life]]
    dates = history._clock.labels(times).tolist()
    return Panel(
        np.array(places, np.int8)[codes], names, issuers, dates, _time.years(spacing, "The spacing")
    )


def code_of(label: str, ratings: Sequence[str], aliases: Mapping[Any, str] | None = None) -> int:
    """Return a rating's place, or MISSING for a withdrawal where that is no rating."""
    if label in ratings:
        return ratings.index(label)
    label = (aliases or {}).get(label, label)
    for means in (_symbols.means_withdrawn, _symbols.means_default):
        if means(label) and (found := [k for k, name in enumerate(ratings) if means(name)]):
            return found[-1]
    if _symbols.means_withdrawn(label):
        return MISSING
    if (group := INVESTMENT_GROUPS.get(_symbols.sp_symbol(label) or "")) in ratings:
        return ratings.index(group)
    grades = [
        name
        for name in ratings
        if not (_symbols.means_withdrawn(name) or _symbols.means_default(name))
    ]
    try:
        return ratings.index(RatingScale(grades, default=None).convert(label))
    except InputError:
        raise InputError(
            f"The rating {label} is none of the model's: {listing(ratings)}. Label the model's "
            "ratings, or map the data's."
        ) from None


def as_panel(data: Any, ratings: tuple[str, ...], spacing: float) -> Panel:
    """Return data in the codes of a model. An array of signed integers is not copied."""
    if hasattr(data, "_codes_at"):
        return panel(data, spacing, ratings=ratings)
    if not isinstance(data, Panel):
        codes = _integers(data)
        issuers = data.index if hasattr(data, "loc") and data.ndim == 2 else range(len(codes))
        return Panel(codes, None, issuers, range(codes.shape[1]))
    if data.spacing is not None and not _time.same(data.spacing, spacing):
        raise InputError(
            f"The panel's spacing is {_time.spell(data.spacing)}, and the model's "
            f"{_time.spell(spacing)}. Use one."
        )
    codes = _integers(data.codes)
    if data.ratings not in (None, ratings) and not _is_numbered(ratings, data.ratings):
        codes = np.array(
            [*(code_of(label, ratings) for label in data.ratings or ()), MISSING], np.int8
        )[codes]
    return Panel(codes, ratings, data.issuers, data.dates, spacing)


def _is_numbered(ratings: tuple[str, ...], others: Any) -> bool:
    return ratings == tuple(map(str, range(len(others))))


def _integers(data: Any) -> AnyArray:
    if isinstance(data, list | tuple) and all(hasattr(row, "__len__") for row in data):
        longest = max(map(len, data), default=0)
        data = [[*row, *[MISSING] * (longest - len(row))] for row in data]
    codes = np.asarray(data)
    if codes.dtype.kind == "f" and np.array_equal(
        codes, np.clip(np.round(codes), -1e9, 1e9), equal_nan=True
    ):
        codes = np.where(np.isnan(codes), MISSING, codes).astype(np.int64)
    if codes.dtype.kind not in "iu" or codes.ndim not in (1, 2):
        raise InputError(
            f"The codes are {codes.dtype} of shape {codes.shape}, but must be integers (issuers, "
            "periods), with -1 for a missing rating. For labels, make a RatingHistory."
        )
    is_ready = codes.dtype.kind == "i" and codes.dtype.isnative
    return np.require(np.atleast_2d(codes), None if is_ready else np.int64, ["C", "A"])
