"""The cleaning rules, applied to each issuer's dated ratings in order of time."""

from typing import NamedTuple

import numpy as np

from creditmig._jit import inline, kernel
from creditmig._typing import AnyArray, FloatArray, IntArray
from creditmig.ratings._clock import INSTANT
from creditmig.ratings._labels import UNSEEN, WITHDRAWN

SAME_DAY = ("worst", "best", "last", "first", "error")
FINDINGS = (
    "duplicates",
    "same_day_conflicts",
    "affirmations",
    "withdrawals",
    "withdrawals_without_rating",
    "defaults",
    "defaults_soon_after_withdrawal",
    "defaults_not_counted",
    "ratings_after_default",
    "reentries",
)
_DUPLICATE, _CONFLICT, _AFFIRMED, _GONE, _STRAY, _DEFAULT, _BRIDGED, _LOST, _LATE, _BACK = range(10)


class Rules(NamedTuple):
    default: int  # its code; one that no entry has if there is none
    withdrawn: int  # WITHDRAWN, or its code as a state
    severity: FloatArray  # [code + 2]
    same_day: int  # a place in SAME_DAY
    keep_affirmations: bool
    reenter: bool
    default_window: float
    holds: bool  # whether the last rating lasts beyond its row
    first_implied: int  # entries from here on only restate how a spell ended


class Records(NamedTuple):
    """Each life is a run of records that ends in UNSEEN or WITHDRAWN. A default ends a life."""

    time: FloatArray
    state: AnyArray  # int8
    entry: IntArray


@inline
def _emit(out: Records, at: int, time: float, state: int, entry: int) -> int:
    out.time[at], out.state[at], out.entry[at] = time, state, entry
    return at + 1


@inline
def _note(found: IntArray, finding: int, entry: int) -> None:
    found[finding, 1] = min(found[finding, 1], entry) if found[finding, 0] else entry
    found[finding, 0] += 1


@inline
def _choose(
    entries: IntArray, state: AnyArray, moment: FloatArray, rules: Rules, found: IntArray
) -> int:
    """Return the entry that stands for an issuer's day."""
    chosen, conflict, stated = entries[0], False, 0
    for entry in entries:
        conflict |= state[entry] != state[chosen]
        stated += entry < rules.first_implied
        ours, theirs = rules.severity[state[entry] + 2], rules.severity[state[chosen] + 2]
        if rules.same_day >= 2 or ours == theirs:
            ours, theirs = moment[entry], moment[chosen]
        if ours == theirs:
            # A spell's ending comes before the next one's start.
            ours = entry - len(state) * (entry >= rules.first_implied)
            theirs = chosen - len(state) * (chosen >= rules.first_implied)
        if (ours > theirs) == (rules.same_day % 2 == 0):
            chosen = entry
    if conflict:
        _note(found, _CONFLICT, chosen)
    elif stated > 1:
        _note(found, _DUPLICATE, chosen)
    return int(chosen)


@kernel
def clean(
    order: IntArray,
    issuer: IntArray,
    day: FloatArray,
    moment: FloatArray,
    state: AnyArray,
    rules: Rules,
    out: Records,
    found: IntArray,
) -> int:
    """Fill `out`, and return its length. `found` gets each finding's count and first entry."""
    k = at = 0
    while k < len(order):
        owner, current, last = issuer[order[k]], UNSEEN, order[k]
        while k < len(order) and issuer[order[k]] == owner:
            entry, first = order[k], k
            time, ends = day[entry], state[entry] == UNSEEN
            while (
                k < len(order)
                and issuer[order[k]] == owner
                and day[order[k]] == time
                and (state[order[k]] == UNSEEN) == ends
            ):
                k += 1
            if k - first > 1 and not ends:
                entry = _choose(order[first:k], state, moment, rules, found)
            new = int(state[entry])
            if current == rules.default:
                if ends:
                    continue
                if not rules.reenter or new in (rules.default, rules.withdrawn):
                    _note(found, _LATE, entry)
                    continue
                _note(found, _BACK, entry)
            if new == rules.default:
                if (
                    current == WITHDRAWN
                    and time - out.time[at - 1] <= rules.default_window + INSTANT
                ):
                    _note(found, _BRIDGED, entry)
                    at, current = at - 1, 0
                    found[_GONE, 0] -= 1
                _note(found, _DEFAULT if current >= 0 else _LOST, entry)
                at = _emit(out, _emit(out, at, time, new, entry), time, UNSEEN, entry)
            elif new < 0 and current < 0:
                if not ends:
                    _note(found, _STRAY, entry)
                continue
            else:
                if new == current and entry < rules.first_implied:
                    _note(found, _AFFIRMED, entry)
                elif new == rules.withdrawn != current:
                    _note(found, _GONE, entry)
                if new != current or rules.keep_affirmations:
                    at = _emit(out, at, time, new, entry)
            current, last = new, entry
        if 0 <= current != rules.default:
            at = _emit(out, at, np.inf if rules.holds else day[last], UNSEEN, last)
    return at
