"""Synthetic rating histories from a generator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig import _time
from creditmig._errors import InputError, number_between, whole_number
from creditmig._seeds import Rng, seed_of
from creditmig.matrices._terms import _weights
from creditmig.ratings import RatingHistory
from creditmig.ratings._clock import Clock
from creditmig.ratings._matrix import as_generator

_MAX_ROWS = 200_000_000


def simulate_history(
    generator: ArrayLike,
    issuers: int,
    length: _time.Length,
    *,
    initial: Mapping[str, float] | None = None,
    withdrawal_rate: float = 0,
    late_entry: float = 0,
    start: Any = None,
    rng: Rng = None,
) -> RatingHistory:
    """Draw each issuer's moves over a `length` of time.

    `initial` weights the first grades, equally if not given. Ratings are withdrawn at
    `withdrawal_rate` a year. A share `late_entry` of issuers enters at a uniform time. Times are
    years from zero, or with a `start` date whole days.
    """
    rates, random = as_generator(generator), np.random.default_rng(seed_of(rng))
    scale, years = rates.scale, _time.years(length, "The length")
    count, n = whole_number("issuers", issuers, 1, _MAX_ROWS), len(scale)
    leaving = number_between("withdrawal_rate", withdrawal_rate, 0, 100, ends=True) * (
        np.arange(n) < len(scale.grades)
    )
    jumps = np.cumsum(np.column_stack([np.maximum(rates.values, 0), leaving]), axis=1)
    if count * years * jumps.max() > 10 * _MAX_ROWS:
        raise InputError(
            "That many issuers, years and moves would not fit in memory. Simulate fewer."
        )
    shares = _weights(scale, initial or dict.fromkeys(scale.grades, 1), 0)
    issuer, state = np.arange(count), random.choice(n, count, p=shares / shares.sum())
    late = random.random(count) < number_between("late_entry", late_entry, 0, 1, ends=True)
    time, rounds = late * random.uniform(0, years, count), []
    while len(issuer):
        rounds.append((issuer, time, state))
        total = np.append(jumps[:, -1], 0)[state]
        time = time + random.exponential(size=len(state)) / np.maximum(total, 1e-300)
        issuer, time, state, total = (each[time <= years] for each in (issuer, time, state, total))
        state = (jumps[state] <= (total * random.random(len(state)))[:, None]).sum(axis=1)
    issuer, time, state = map(np.concatenate, zip(*rounds, strict=True))
    origin, clock = (0.0, Clock(1.0)) if start is None else (Clock().years(start, "start"), Clock())
    labels = [*scale.states, *["NR"] * (scale.withdrawn is None)]
    ratings = pd.Categorical.from_codes(
        np.where(state < n, state, len(scale.grades) if scale.withdrawn else n), pd.Index(labels)
    )
    rows = {
        "issuer": issuer,
        "time": time if start is None else clock.labels(origin + time),
        "rating": ratings,
    }
    history = RatingHistory(
        rows, states=scale, time_unit="years" if start is None else None, same_day="last"
    )
    return history._with(_span=(origin, float(clock.whole_days(np.array(origin + years)))))
