"""Spells and covariates as the sampler's arrays. A cell is the spells of one state and profile."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space, orth

from creditmig._design import Design
from creditmig._typing import BoolArray, FloatArray, IntArray
from creditmig.bayes._priors import PriorArrays


class Part(NamedTuple):
    """The regressions of the durations, or of the jumps: one for each state and outcome."""

    cell: IntArray  # [spell]
    first_cell: IntArray  # [state + 1]
    x: FloatArray  # [cell, term]
    events: FloatArray  # [outcome, cell]
    directions: FloatArray  # [direction, term]: those that all regressions share, then their own
    along: FloatArray  # [shared direction, cell]: x times it
    is_indicator: BoolArray  # [shared direction]: whether that is only 0 and 1
    first_own: IntArray  # [state x outcomes + 1]


class Data(NamedTuple):
    """Spells in order of state."""

    first_spell: IntArray  # [state + 1]
    issuer: IntArray
    days: FloatArray
    outcome: IntArray  # -1 if censored; the number of states for default
    ended: FloatArray  # [spell]: c of the appendix
    issuer_events: FloatArray  # [jumps, defaults; issuer]
    durations: Part
    jumps: Part
    axes: FloatArray  # [state, axis, term]: along these, beta's full conditional is independent
    axis_weights: FloatArray  # [state, axis]: x'x along each, where the prior's precision is 1


def lay_out(
    state: IntArray,
    issuer: IntArray,
    days: FloatArray,
    outcome: IntArray,
    designs: tuple[tuple[Design, FloatArray], ...],
    prior: PriorArrays,
) -> Data:
    """`designs` has the terms and their columns, intercept first, for durations and jumps."""
    order, states, issuers = (
        np.argsort(state, kind="stable"),
        len(prior.shape),
        int(issuer.max()) + 1,
    )
    state, issuer, days, outcome = state[order], issuer[order], days[order], outcome[order]
    durations = _part(designs[0][0], designs[0][1][order], state, np.minimum(outcome, 0), states, 1)
    jumps = _part(designs[1][0], designs[1][1][order], state, outcome, states, states + 1)
    axes, weights = [], []
    for s, cells in enumerate(map(slice, durations.first_cell, durations.first_cell[1:])):
        x, sizes = durations.x[cells], np.bincount(durations.cell)[cells]
        values, vectors = eigh((x.T * sizes) @ x, np.diag(prior.beta_precision[s]))
        axes.append(vectors.T)
        weights.append(np.maximum(values, 0))
    return Data(
        np.searchsorted(state, np.arange(states + 1)),
        issuer,
        days,
        outcome,
        (outcome >= 0).astype(np.float64),
        np.array(
            [np.bincount(issuer, counted, issuers) for counted in (outcome >= 0, outcome == states)]
        ),
        durations,
        jumps,
        np.array(axes),
        np.array(weights),
    )


def _part(
    design: Design, x: FloatArray, state: IntArray, outcome: IntArray, states: int, outcomes: int
) -> Part:
    rows, cell = np.unique(np.column_stack([state, x]), axis=0, return_inverse=True)
    first_cell, cells = np.searchsorted(rows[:, 0], np.arange(states + 1)), rows[:, 1:].copy()
    events = np.array([np.bincount(cell, outcome == k, len(rows)) for k in range(outcomes)])
    shared = _shared_directions(design, x)
    along = np.round(shared @ cells.T, 12)
    own = [
        _ridges(cells[a:b][seen[a:b] > 0], shared)
        for a, b in pairwise(first_cell)
        for seen in events
    ]
    return Part(
        cell,
        first_cell,
        cells,
        events.astype(np.float64),
        np.concatenate([shared, *own]),
        along,
        np.asarray(np.isin(along, (0, 1)).all(axis=1)),
        len(shared) + np.cumsum([0, *map(len, own)]),
    )


def _shared_directions(design: Design, x: FloatArray) -> FloatArray:
    """Each moves all spells, or one level, the reference too, or tilts a numeric covariate."""
    unit, column = np.eye(x.shape[1]), 1
    directions, numeric = [unit[0]], [0]
    for term in design.terms:
        own = unit[column : column + (len(term.levels) - 1 if term.levels else 1)]
        if term.levels:
            directions += [*own, unit[0] - own.sum(axis=0)]
        else:
            rest = own[0].copy()
            rest[numeric] -= np.linalg.lstsq(x[:, numeric], x[:, column], rcond=None)[0]
            directions.append(rest / (x @ rest).std())
            numeric.append(column)
        column += len(own)
    return np.array(directions)


def _ridges(x: FloatArray, shared: FloatArray) -> FloatArray:
    """Directions that no event pins down, and that no shared direction follows."""
    if not len(x):
        return shared[:0]
    followed = shared[np.abs(x @ shared.T).max(axis=0) < 1e-9]
    return np.asarray(null_space(np.vstack([orth(x.T).T, followed]), rcond=1e-9).T)
