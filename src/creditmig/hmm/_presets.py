"""Models to start a fit from."""

from typing import Any

import numpy as np
import pandas as pd

from creditmig import _time
from creditmig._errors import InputError, choose, number_between, whole_number
from creditmig._published import table_path
from creditmig._typing import FloatArray
from creditmig.hmm._model import HiddenMarkov
from creditmig.hmm._panel import INVESTMENT_GROUPS, Panel, panel
from creditmig.ratings import _symbols


def paper_model(*, grouped: bool = False, withdrawn: str = "state") -> HiddenMarkov:
    """Return the annual starting matrices of appendices A and B, with each row divided by its sum.

    NR is a "state", or is taken out as "missing". `grouped` gives IG, SG, D and NR; the paper does
    not print those, so rows are averaged and columns summed. All states are equally likely at
    first.
    """
    tables = [
        pd.read_csv(table_path(f"korolkiewicz_{name}"), index_col=0)
        for name in ("A_initial_transition", "B_initial_emission")
    ]
    order = [
        *_symbols.SP_LETTERS,
        *["NR"] * (choose("withdrawn", withdrawn, ["state", "missing"]) == "state"),
        "D",
    ]
    groups = [INVESTMENT_GROUPS.get(state, state) if grouped else state for state in order]
    labels = list(dict.fromkeys(groups))
    member = np.equal.outer(groups, labels).astype(np.float64)
    transition, emission = (
        _normalised(member.T @ _normalised(t.loc[order, order].to_numpy()) @ member) for t in tables
    )
    return HiddenMarkov(np.full(len(labels), 1 / len(labels)), transition, emission, states=labels)


def starting_model(
    data: Panel | Any, spacing: _time.Length = 1, *, states: int | None = None, noise: float = 0.1
) -> HiddenMarkov:
    """Return a start from a panel's or a history's own moves, under which no rating is impossible.

    A hidden grade is posted as a neighbouring one with the chance `noise`, and never as one further
    off. Default and withdrawal are posted as they are. `states` is the number of hidden grades, if
    not that of the posted ones.
    """
    given = data if isinstance(data, Panel) else panel(data, spacing)
    if given.ratings is None:
        raise InputError("The panel's ratings have no labels. Give it some.")
    ratings, counts = given.ratings, pair_counts(given, len(given.ratings))
    is_default = _symbols.means_default(ratings[-1]) or not counts[-1, :-1].any()
    m = len(ratings) - is_default - any(map(_symbols.means_withdrawn, ratings[-2:]))
    n, ends = m if states is None else whole_number("states", states, 1, 100), len(ratings) - m
    if not m:
        raise InputError("The panel has no live grade. Check the ratings.")
    # Both scales cut one line into equal parts; a hidden grade is posted as those that it overlaps.
    mine, theirs = np.arange(n + 1) * m, np.arange(m + 1) * n
    overlap = np.maximum(
        np.minimum.outer(mine[1:], theirs[1:]) - np.maximum.outer(mine[:-1], theirs[:-1]), 0
    )
    own = np.block(
        [[_normalised(overlap), np.zeros((n, ends))], [np.zeros((ends, m)), np.eye(ends)]]
    )
    blur = np.eye(len(ratings))
    blur[:m, :m] = _normalised(
        (1 - number_between("noise", noise, 0, 1, ends=True)) * np.eye(m)
        + noise / 2 * (np.eye(m, k=1) + np.eye(m, k=-1))
        + 1e-300 * np.eye(m)
    )
    member = _normalised(own.T)
    transition = _normalised(member.T @ counts @ member + np.eye(n + ends) + 0.1 / (n + ends))
    if is_default:
        transition[-1] = np.eye(n + ends)[-1]
    labels = ratings if n == m else (*(f"Q{k + 1}" for k in range(n)), *ratings[m:])
    initial = _normalised(counts.sum(axis=1) @ member + 1)
    return HiddenMarkov(
        initial,
        transition,
        own @ blur,
        states=labels,
        ratings=ratings,
        spacing=given.spacing or spacing,
    )


def pair_counts(data: Panel, ratings: int) -> FloatArray:
    """Count the pairs of ratings in successive periods."""
    counts = np.zeros((ratings + 1) ** 2)
    for first in range(0, len(data.codes), 4096):
        codes = data.codes[first : first + 4096].astype(np.int64) + 1
        counts += np.bincount(
            (codes[:, :-1] * (ratings + 1) + codes[:, 1:]).ravel(), minlength=len(counts)
        )
    return counts.reshape(ratings + 1, -1)[1:, 1:]


def _normalised(rows: FloatArray) -> FloatArray:
    return np.asarray(rows / rows.sum(axis=-1, keepdims=True))
