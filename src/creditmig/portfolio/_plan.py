"""A sampling plan: a mixture described by names, so that it can be stored and fits any book."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, softmax

from creditmig._typing import FloatArray
from creditmig.portfolio._arrays import TABLE_REACH, Sampler
from creditmig.portfolio._layout import Layout


class Component(NamedTuple):
    share: float
    kicks: int = 0
    direction: int = -1
    shock: float = 0.0
    drift: float = 0.0

    def describe(self) -> str:
        steps = f"{self.kicks} step{'s' * (self.kicks > 1)}"
        if self.direction < 0:
            return f"a large name defaults in {steps}" if self.kicks else "plain"
        parts = [f"a shock of {self.shock:.2g} in {steps}"] * bool(self.kicks)
        parts += [f"a drift of {self.drift:.2g}"] * bool(self.drift)
        return f"{' and '.join(parts)}, along direction {self.direction + 1}"


@dataclass(frozen=True)
class Plan:
    """The first component is plain sampling, and its share bounds every weight."""

    components: tuple[Component, ...] = (Component(1.0),)
    directions: tuple[dict[str, float], ...] = ()
    targets: dict[str, float] = field(default_factory=dict)
    """The chance that a default kick falls on each issuer."""

    def with_shares(self, shares: FloatArray) -> Self:
        """Return the plan with these shares, less whatever they leave unused."""
        kept = [
            c._replace(share=float(s)) for c, s in zip(self.components, shares, strict=True) if s
        ]
        used = sorted({c.direction for c in kept} - {-1})
        renumbered = {-1: -1} | {old: new for new, old in enumerate(used)}
        return replace(
            self,
            components=tuple(c._replace(direction=renumbered[c.direction]) for c in kept),
            directions=tuple(self.directions[k] for k in used),
            targets=self.targets if any(c.kicks and c.direction < 0 for c in kept) else {},
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        components = tuple(Component(*values) for values in stored["components"])
        return cls(components, tuple(stored["directions"]), stored["targets"])

    def bind(self, layout: Layout) -> Sampler:
        """Return the sampler for one book."""
        model, issuers, names = layout.model, layout.book._issuers, layout.source_names
        directions = np.array([[d.get(name, 0.0) for name in names] for d in self.directions])
        directions = directions.reshape(-1, len(names))
        directions[~directions.any(axis=1), 0] = 1
        directions /= np.sqrt((directions**2).sum(axis=1, keepdims=True))

        target = np.full(len(self.targets), -1)
        cuts, loadings = np.zeros(len(target)), np.zeros((len(target), len(issuers.factors)))
        if self.targets:
            target = pd.Index(issuers.ids[layout.issuer]).get_indexer(pd.Index(list(self.targets)))
            found = target[target >= 0]
            rows = model.first_row[found] + model.rating[found]
            cuts[target >= 0] = model.cuts[rows, model.pnl.shape[1] - 2]
            loadings[target >= 0] = issuers.source_loadings(layout.issuer[found])
            target = np.where(np.isfinite(cuts), target, -1)
        shares = np.array(list(self.targets.values()), dtype=np.float64)
        share, kicks, direction, shock, drift = np.array(self.components, dtype=np.float64).T.copy()
        return Sampler(
            share=share,
            kicks=np.minimum(kicks, model.steps).astype(np.int64),
            direction=direction.astype(np.int64),
            shock=shock,
            drift=drift,
            directions=directions.astype(np.float32),
            target=target.astype(np.int64),
            target_bounds=np.cumsum(shares),
            target_loadings=loadings,
            target_cut=cuts,
            target_scale_shift=_scale_shifts(model.scale_table, np.where(target >= 0, cuts, 0)),
            target_share=shares,
        )


def _scale_shifts(scale_table: FloatArray, cuts: FloatArray) -> FloatArray:
    """Return the mean of the t copula's source, given a return below each cut."""
    if not len(scale_table):
        return np.zeros(len(cuts))
    scales = scale_table[::64]
    source = np.linspace(-TABLE_REACH, TABLE_REACH, len(scales))
    posterior = softmax(log_ndtr(cuts[:, None] / scales) - source**2 / 2, axis=1)
    return np.asarray((posterior * source).sum(axis=1))
