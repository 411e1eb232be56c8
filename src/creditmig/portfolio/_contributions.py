"""Who causes the charge: each position's mean loss at the quantile, and beyond it."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing, suggestion
from creditmig._table import key
from creditmig._typing import AnyArray, FloatArray, IntArray
from creditmig.portfolio._arrays import Model, Sampler
from creditmig.portfolio._layout import Layout
from creditmig.portfolio._random import GROUP
from creditmig.portfolio._replay import moves_in
from creditmig.portfolio._result import SimulationResult
from creditmig.portfolio._simulate import Progress
from creditmig.portfolio._tail import Tail, quantile_index
from creditmig.portfolio._workers import start_workers

_BATCHES = 32  # independent parts of the run, whose scatter gives the errors of any grouping
_PIECE = 2048  # scenarios in one task, so that an interrupt is soon heard


@dataclass(frozen=True)
class Contributions:
    """Contributions to the expected shortfall and the charge. Under any grouping they add up."""

    _layout: Layout = field(repr=False)
    _values: FloatArray = field(repr=False)  # [shortfall, charge, shortfall from default; position]
    _errors: AnyArray = field(repr=False)  # [shortfall, charge; batch; position]

    def by(self, *columns: str) -> pd.DataFrame:
        """Sum by "position", "issuer", or any columns of the positions or the issuers.

        Rows come largest first. `default` and `migration` split the expected shortfall.
        """
        columns = columns or ("position",)
        labels = [group_labels(self._layout.book, column) for column in columns]
        index = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else pd.Index(labels[0])
        codes, groups = index.factorize()

        def sums(values: AnyArray) -> FloatArray:
            return np.bincount(codes, values, len(groups)).astype(np.float64)

        shortfall, var, default = map(sums, self._values)
        errors = [np.sqrt(sum(sums(batch) ** 2 for batch in batches)) for batches in self._errors]
        table = pd.DataFrame(
            {
                "expected_shortfall": shortfall,
                "expected_shortfall_stderr": errors[0],
                "var": var,
                "var_stderr": errors[1],
                "default": default,
                "migration": shortfall - default,
            },
            index=cast(pd.Index, groups).set_names(list(columns)),
        )
        return table.sort_index().sort_values("expected_shortfall", ascending=False, kind="stable")

    @property
    def default(self) -> float:
        """The part of the expected shortfall that comes from holding periods ending in default."""
        return float(self._values[2].sum())

    @property
    def migration(self) -> float:
        return float(self._values[0].sum()) - self.default


def group_labels(book: Any, column: str) -> AnyArray:
    """Return each position's text in a column of the positions, or else of their issuers."""
    issuer, tables = book._per_position("issuer"), [part.table for part in book._positions]
    if key(column) in ("position", "issuer"):
        return np.asarray(
            book._issuers.ids[issuer] if key(column) == "issuer" else book._position_ids
        )
    for group, rows in ((tables, slice(None)), (book._issuers.tables, issuer)):
        if any(table.find(column) for table in group):
            return np.asarray(
                np.concatenate([table.optional_text(column) for table in group])[rows]
            )
    every = dict.fromkeys(name for t in (*tables, *book._issuers.tables) for name in t.columns)
    names = [name for name in every if not name.casefold().startswith(("pnl_", "beta_"))]
    raise InputError(
        f"The book has no column {column!r} to group by. It has {listing(names)}."
        + suggestion(column, names)
    )


class _Task(NamedTuple):
    sampler: Sampler
    seed: int
    scenarios: IntArray
    shares: FloatArray  # [beyond the quantile, at it; scenario]


def contributions(
    result: SimulationResult,
    *,
    workers: int = 1,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Contributions:
    """Replay the tail's scenarios, and share the result among the positions."""
    layout, tail = result._layout, result._tail
    shares = _scenario_shares(tail, result.var, result.confidence)
    used = np.flatnonzero(shares.any(axis=0))
    used = used[np.argsort(tail.scenarios[used])]
    scenarios, shares, excess = (
        tail.scenarios[used],
        shares[:, used],
        tail.losses[used] - result.var,
    )
    batch, sampler = scenarios // GROUP % _BATCHES, result._plan.bind(layout)
    pieces = [
        (b, rows[start : start + _PIECE])
        for b in range(_BATCHES)
        for rows in [np.flatnonzero(batch == b)]
        for start in range(0, len(rows), _PIECE)
    ]
    tasks = (_Task(sampler, result.seed, scenarios[rows], shares[:, rows]) for _, rows in pieces)
    totals = np.zeros((2, 2, layout.book.position_count))
    batches = np.zeros((2, _BATCHES, layout.book.position_count), np.float32)
    with (
        start_workers(layout, workers, scheduler) as pool,
        closing(pool.map(_visits, tasks)) as done,
    ):
        for k, ((b, rows), visits) in enumerate(zip(pieces, done, strict=True)):
            losses = _position_losses(layout, *visits, shares[:, rows].sum(axis=1))
            totals += losses
            batches[:, b] += losses[:, 0]
            if progress:
                progress(k + 1, len(pieces))

    # The total is VaR + E[(L - VaR)+] / (1 - level), so the remaining weight lies at the quantile.
    shortfall, default = totals[0] + (1 - shares[0].sum()) * totals[1]
    var = totals[1, 0]
    beyond, near, off_centre = (
        np.bincount(batch, amount, _BATCHES) for amount in (*shares, shares[1] * excess)
    )
    # When the quantile itself is off, each position follows it along its own slope.
    gap = result.expected_shortfall - result.var
    slope = (shortfall - var) / gap if gap > 0 else np.zeros_like(var)
    scatter = beyond - beyond.mean()
    scatter *= result.var_stderr / (math.sqrt(scatter @ scatter * _BATCHES / (_BATCHES - 1)) or 1)
    for b in range(_BATCHES):
        batches[0, b] -= beyond[b] * var + (shortfall - var) / _BATCHES
        batches[1, b] += slope * (scatter[b] - off_centre[b]) - near[b] * var
    batches *= math.sqrt(_BATCHES / (_BATCHES - 1))
    return Contributions(layout, np.stack([shortfall, var, default]), batches)


def _scenario_shares(tail: Tail, var: float, confidence: float) -> FloatArray:
    """Return each scenario's weight in the mean beyond the quantile, and in the mean at it.

    At the quantile, neighbours within half the tail's probability are weighted by a triangle, and
    tilted so that their mean loss is the quantile: a local linear regression.
    """
    allowed, mass = tail.count * (1 - confidence), np.cumsum(tail.weights)
    excess, at = tail.losses - var, quantile_index(mass, allowed)
    near = tail.weights * np.maximum(1 - 2 * np.abs(mass - mass[at]) / allowed, 0)
    on_quantile = tail.weights * (excess == 0)
    # A quantile that many scenarios share needs no neighbours.
    if on_quantile.sum() > near.sum() / 2 or not (
        (excess * near < 0).any() and (excess * near > 0).any()
    ):
        near = on_quantile / on_quantile.sum()
    else:
        near /= near.sum()
        centred = excess - (near * excess).sum()
        near *= 1 - centred * (near * excess).sum() / (near * centred**2).sum()
    return np.stack([tail.weights * (excess > 0) / allowed, near])


def _visits(model: Model, task: _Task) -> tuple[FloatArray, FloatArray]:
    """Return the weighted change in how often each path ends in each state, and in its recovery."""
    states = model.pnl.shape[1]
    visits, recovered = np.zeros((2, model.pnl.size)), np.zeros((2, *model.recovering.shape))
    for moves in moves_in(model, task.sampler, task.seed, task.scenarios):
        start, drawn = moves.path.astype(np.int64) * states, ~np.isnan(moves.recovery_draw)
        surpluses = moves.recovery_surpluses(model)[drawn]
        for k, shares in enumerate(task.shares[:, moves.which]):
            np.add.at(visits[k], start + moves.after, shares)
            np.add.at(visits[k], start + moves.before, -shares)
            np.add.at(recovered[k], moves.path[drawn], shares[drawn, None] * surpluses)
    return visits.reshape(2, -1, states), recovered


def _position_losses(
    layout: Layout, visits: FloatArray, recovered: FloatArray, weight: FloatArray
) -> FloatArray:
    """Return weighted losses by [measure; all, from default; position]."""
    book, path, losses = layout.book, layout.path, []
    for k in range(2):
        recovery = np.einsum("lk,lk->l", recovered[k][path], layout.leg_face)
        whole = (
            np.einsum("ls,ls->l", visits[k][path], layout.leg_pnl) + weight[k] * layout.leg_carry
        )
        default = visits[k][path, -1] * layout.leg_pnl[:, -1]
        losses.append(
            [
                -np.bincount(book._legs.position, part + recovery, book.position_count)
                for part in (whole, default)
            ]
        )
    return np.array(losses)
