"""Where a book's tail may come from: factor shocks and single defaults, found analytically."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri

from creditmig._typing import FloatArray
from creditmig.portfolio._arrays import MAX_KICKS, TABLE_REACH
from creditmig.portfolio._layout import Layout
from creditmig.portfolio._plan import Component, Plan

_MAX_DIRECTIONS, _MAX_TARGETS = 3, 300
_MOVE_COST = 25  # the time to settle one move, in issuer-steps
# (steps shocked, all their shocks' length, the drift's), in normal quantiles of the level
_PROFILES = (
    (1, 0.75, 0.15), (1, 1.0, 0.0), (1, 1.0, 0.2), (1, 1.18, 0.08),
    (2, 0.95, 0.15), (2, 1.2, 0.1), (3, 1.1, 0.15), (0, 0.0, 0.45), (0, 0.0, 0.95),
)  # fmt: skip


def propose(layout: Layout, confidence: float) -> tuple[Plan, FloatArray]:
    """Return a broad mixture for a pilot to weigh, and the relative time of each component."""
    steps, depth = layout.model.steps, float(ndtri(confidence))
    step = _OneStep(layout)
    directions, targets = step.worst_directions(1.05 * depth), step.targets(depth)
    shocks = [
        Component(
            0, kicks, k, depth * size / math.sqrt(max(kicks, 1)), depth * drift / math.sqrt(steps)
        )
        for k in range(len(directions))
        for kicks, size, drift in _PROFILES
        if kicks <= steps
    ]
    defaults = [Component(0, k + 1) for k in range(min(MAX_KICKS, steps) if targets else 0)]
    # The likeliest direction gets the most scenarios.
    shares = [0.2, *(0.9 / len(_PROFILES) / (1 + c.direction) ** 2 for c in shocks)]
    shares += [0.5 / len(defaults) for _ in defaults]
    plan = Plan(
        (Component(0), *shocks, *defaults),
        tuple(dict(zip(layout.source_names, d.tolist(), strict=True)) for d in directions),
        targets,
    ).with_shares(np.array(shares) / sum(shares))
    costs = np.array([step.cost(component, directions) for component in plan.components])
    return plan, costs / costs[0]


class _OneStep:
    """The book's expected loss in one step from its initial ratings, given the sources."""

    def __init__(self, layout: Layout) -> None:
        model = self.model = layout.model
        self.ids = layout.book._issuers.ids[layout.issuer]
        self.loadings = layout.book._issuers.source_loadings(layout.issuer)
        self.sigma = np.maximum(model.sigma, 0.1)
        owner = np.repeat(np.arange(len(model.rating)), np.diff(model.first_path))
        held = np.mean([model.held >> step & 1 for step in range(model.steps)], axis=0)
        # A return below a cut loses the gap between the states on either side of it.
        gaps = -np.diff(model.pnl, axis=1) * held[:, None]
        _, first, group = np.unique(
            owner * len(model.cuts) + model.path_row, return_index=True, return_inverse=True
        )
        self.owner = owner[first]
        self.gaps = np.column_stack([np.bincount(group, gap, len(first)) for gap in gaps.T])
        self.cuts = model.cuts[model.path_row[first] + model.rating[self.owner], : gaps.shape[1]]
        self.cuts = np.clip(self.cuts, -1e6, 1e6)
        start = model.pnl[np.arange(len(owner)), model.rating[owner]]
        self.default_loss = np.bincount(owner, (start - model.pnl[:, -1]) * held, len(self.ids))
        rows = model.first_row + model.rating
        self.pd, self.stay = layout.book._rows[rows, -1], np.clip(model.stay[rows], -1e6, 1e6)

    def scale(self, sources: FloatArray) -> float:
        table = self.model.scale_table
        if not len(table):
            return 1.0
        return float(
            table[round((np.clip(sources[-1] / TABLE_REACH, -1, 1) + 1) * (len(table) // 2))]
        )

    def distances(self, sources: FloatArray) -> FloatArray:
        y = self.loadings @ sources[: self.loadings.shape[1]]
        return (self.cuts / self.scale(sources) - y[self.owner, None]) / self.sigma[
            self.owner, None
        ]

    def loss(self, sources: FloatArray) -> float:
        return float((self.gaps * ndtr(self.distances(sources))).sum())

    def gradient(self, sources: FloatArray) -> FloatArray:
        density = np.exp(-0.5 * np.minimum(self.distances(sources) ** 2, 200))
        slopes = self.gaps * density / self.sigma[self.owner, None]
        gradient = -np.bincount(self.owner, slopes.sum(axis=1), len(self.ids)) @ self.loadings
        if not len(self.model.scale_table):
            return np.asarray(gradient)
        change = (1 / self.scale(sources + 0.05) - 1 / self.scale(sources - 0.05)) / 0.1
        return np.append(gradient, (slopes * self.cuts).sum() * change)

    def worst_directions(self, radius: float) -> list[FloatArray]:
        """Climb to the local maxima of the loss on a sphere, the highest first."""
        origin = np.zeros(len(self.model.source_name))
        slope, common = self.gradient(origin), origin.copy()
        common[: self.loadings.shape[1]] = np.abs(self.default_loss) @ self.loadings
        axes = [np.eye(len(origin))[k] * slope[k] for k in np.argsort(-np.abs(slope))[:3]]
        peaks: list[FloatArray] = []
        for start in (slope, -common, common, *axes):
            direction = _unit(start)
            for _ in range(5):
                if any(direction @ peak > 0.93 for peak in peaks) or not direction.any():
                    break
                direction = _unit(0.5 * direction + _unit(self.gradient(radius * direction)))
            else:
                peaks += [direction] * all(direction @ peak <= 0.93 for peak in peaks)
        calm = self.loss(origin)
        gains = np.array([self.loss(radius * peak) - calm for peak in peaks])
        best = np.argsort(-gains, kind="stable")[:_MAX_DIRECTIONS]
        return [peaks[k] for k in best if gains[k] > 0.3 * max(gains.max(), 0)]

    def targets(self, depth: float) -> dict[str, float]:
        """Twist the year's PDs exponentially in their losses; names gain kicks as they gain PD."""
        live = np.flatnonzero((self.pd > 0) & (self.pd < 1))
        if not (self.default_loss[live] > 0).any():
            return {}
        size = self.default_loss[live] / self.default_loss[live].max()
        pd = np.clip(-np.expm1(self.model.steps * np.log1p(-self.pd[live])), 1e-300, 1 - 1e-9)
        odds = logit(pd)

        def excess_entropy(twist: float) -> float:
            twisted = odds + twist * size
            gain = twist * size * expit(twisted) - np.logaddexp(0, twisted) + np.logaddexp(0, odds)
            return float(gain.sum()) - 0.35 * depth**2

        twist = brentq(excess_entropy, 0, 40, rtol=1e-3) if excess_entropy(40) > 0 else 40
        gains = expit(odds + twist * size) - pd
        chosen = np.argsort(-gains, kind="stable")[:_MAX_TARGETS]
        chosen = chosen[gains[chosen] > 1e-4 * max(gains.max(), 0)]
        shares = gains[chosen] ** 0.85
        return dict(
            zip(self.ids[live[chosen]].tolist(), (shares / shares.sum()).tolist(), strict=True)
        )

    def cost(self, component: Component, directions: list[FloatArray]) -> float:
        """Estimate the time of a scenario, in issuer-steps, from the moves that it causes."""
        issuers, sources, steps = len(self.ids), len(self.model.source_name), self.model.steps
        fixed = steps * (issuers + 2 * sources) + 60 * (component.kicks + bool(component.drift))
        if component.direction < 0:
            fixed += 150 * component.kicks
        direction = (
            directions[component.direction] if component.direction >= 0 else np.zeros(sources)
        )
        moves = (steps - component.kicks) * self._move_rate(component.drift * direction)
        moves += component.kicks * self._move_rate((component.drift + component.shock) * direction)
        return fixed + _MOVE_COST * issuers * moves

    def _move_rate(self, shift: FloatArray) -> float:
        some = slice(None, None, len(self.ids) // 100 + 1)
        y = self.loadings[some] @ shift[: self.loadings.shape[1]]
        below, above = (self.stay[some] / self.scale(shift)).T
        return float(np.mean(ndtr(below - y) + ndtr(y - above)))


def _unit(vector: FloatArray) -> FloatArray:
    length = float(np.sqrt((vector * vector).sum()))
    return vector / length if length > 0 else vector
