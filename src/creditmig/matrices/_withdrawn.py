"""Giving the probability of a withdrawn rating back to the other states."""

from collections.abc import Sequence

import numpy as np

from creditmig._errors import InputError, choose, listing
from creditmig._typing import FloatArray
from creditmig.ratings import RatingScale, TransitionMatrix

RULES = {
    "pro-rata": "spread over all outcomes in proportion",
    "stay": "counted as staying",
    "downgrade": "spread over the worse outcomes in proportion",
}


def remove_withdrawn(matrix: TransitionMatrix, rule: str = "pro-rata") -> TransitionMatrix:
    """Drop the withdrawn state, by the rule "pro-rata", "stay" or "downgrade".

    A downgrade is spread over the worse states, default included, in proportion to their
    probabilities. Where a row has none, it is one step down.
    """
    scale = matrix.scale
    if scale.withdrawn is None:
        raise InputError(f"The scale {listing(scale)} has no withdrawn state to remove.")
    kept = np.array([state != scale.withdrawn for state in scale])
    states = [state for state in scale if state != scale.withdrawn]
    rows = matrix.values[kept]
    values, note = reassign(rows[:, kept], rows[:, ~kept][:, 0], rule, states)
    remaining = RatingScale(states, default=scale.default)
    return TransitionMatrix(values, remaining, matrix.horizon, notes=(*matrix.notes, note))


def reassign(
    rated: FloatArray, withdrawn: FloatArray, rule: str, states: Sequence[str]
) -> tuple[FloatArray, str]:
    """Add each row's withdrawn probability to its rated ones, and say so."""
    rule = choose("The rule for withdrawn ratings", rule, RULES)
    n = len(rated)
    if rule == "pro-rata":
        shares = rated
        for i in np.flatnonzero(rated.sum(axis=1) == 0):
            raise InputError(
                f"All of row {states[int(i)]} is withdrawn, so nothing can be spread pro rata. Use "
                "the rule stay or downgrade."
            )
    elif rule == "stay":
        shares = np.eye(n)
    else:
        worse = np.triu(rated, 1)
        one_step_down = np.eye(n)[np.minimum(np.arange(n) + 1, n - 1)]
        shares = np.where(worse.any(axis=1, keepdims=True), worse, one_step_down)
    values = rated + withdrawn[:, None] * shares / shares.sum(axis=1, keepdims=True)
    most = int(np.argmax(withdrawn))
    return values, (
        f"Withdrawn ratings, up to {withdrawn[most]:.2%} of a row ({states[most]}), were "
        f"{RULES[rule]} (rule {rule})."
    )
