"""Synthetic histories, and counts of them made the slow way."""

import csv
import datetime
import math
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from creditmig import Generator, RatingHistory

RATES = Generator(
    [[-0.3, 0.25, 0.03, 0.02], [0.15, -0.45, 0.22, 0.08], [0.04, 0.26, -0.6, 0.3], [0, 0, 0, 0]],
    ["A", "BBB", "BB", "D"],
)


def actions(text, **options):
    """Rows such as "x 0 A; x 1.5 D", with times in years."""
    rows = pd.DataFrame(
        [row.split() for row in text.split(";")], columns=["issuer", "years", "rating"]
    )
    return RatingHistory(rows, **options)


def stays(history):
    return [
        " ".join(f"{x:g}" if isinstance(x, float) else x for x in row[:5])
        for row in history.to_frame().to_numpy()
    ]


def brute_force(path, date_format, order, half_life=math.inf):
    """Walk each issuer's file rows day by day, under the default cleaning rules."""
    special = dict.fromkeys(["D", "DD", "DDD", "RD"], "D") | dict.fromkeys(
        ["-", "withdrawn", "NR"], "NR"
    )
    rank, days = [*order[:-1], "NR", "D"], defaultdict(lambda: defaultdict(list))
    with open(path, newline="", encoding="utf-8") as file:
        for issuer, date, rating, *_ in list(csv.reader(file))[1:]:
            days[issuer][datetime.datetime.strptime(date, date_format).toordinal()].append(
                special.get(rating, rating)
            )
    end, moves, years = max(map(max, days.values())), Counter(), Counter()
    for ratings in days.values():
        worst = {day: max(given, key=rank.index) for day, given in sorted(ratings.items())}
        state = "NR"
        for day in range(min(worst), end + 1):
            weight = 2 ** ((day - end) / 365.25 / half_life)
            new = worst.get(day, state)
            if new == "NR" and state in order[:-1]:
                later = [(d, r) for d, r in worst.items() if d > day and r != "NR"][:1]
                new = state if later and later[0][1] == "D" and later[0][0] - day <= 365.25 else new
            if state in order[:-1] and new not in (state, "NR"):
                moves[state, new] += weight
            state = new
            if day < end and state in order[:-1]:
                years[state] += weight * 2 ** (0.5 / 365.25 / half_life) / 365.25
    return np.array([[moves[a, b] for b in order] for a in order]), np.array(
        [years[a] for a in order]
    )
