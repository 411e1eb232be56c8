"""Estimating the rating factor, and then the model, from a panel of names (eq. 5 to 8)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from creditmig._errors import InputError, collecting_warnings, number_between
from creditmig._typing import BoolArray, FloatArray, IntArray
from creditmig.ratings import RatingScale
from creditmig.stress._model import MOODYS_CLASSES, SLOPES, NameLevelModel, class_places
from creditmig.stress._names import Observations, read_panel
from creditmig.stress._ordered import OrderedFit, ordered_probit
from creditmig.stress._scenarios import Dynamics

_WEAK_PENALTY = 0.1


@dataclass(frozen=True, eq=False)
class TwoStepFit:
    model: NameLevelModel = field(repr=False)
    stderr: pd.DataFrame = field(repr=False)
    """Of the model's coefficients, given the factor."""
    factors: pd.DataFrame = field(repr=False)
    """By quarter: z, of unit variance, and the market's part of the asset returns."""
    class_factors: pd.DataFrame = field(repr=False)
    """The first step's time effects, by quarter and class."""
    explained: float
    """The share of their variance, once standardised, that z explains."""
    dynamics: Dynamics
    log_likelihood: float
    converged: bool
    notes: tuple[str, ...]


def fit(
    panel: Any, *, classes: Mapping[str, str] | None = None, time_penalty: float = 1.0
) -> TwoStepFit:
    """Fit a table of name, quarter, rating, edf, asset_return, rsq and perhaps financial.

    Rating and EDF are those at the quarter's start, and the return is over it. The outcome is the
    name's next row, or a column next_rating. `classes` maps fine ratings, best first, to coarse
    ones; left out, it is table 1. A quarter without moves has no finite time effect, so each has a
    normal prior of precision `time_penalty`.
    """
    groups = (
        MOODYS_CLASSES
        if classes is None
        else {str(rating): str(name) for rating, name in classes.items()}
    )
    (class_of, notch_of), names = class_places(groups), list(dict.fromkeys(groups.values()))
    data, penalty = (
        read_panel(panel, RatingScale([*groups, "D" if "D" not in groups else "Default"])),
        number_between("time_penalty", time_penalty, 0, np.inf),
    )
    start, notes = class_of[data.names.rating], list(data.notes)
    outcome = len(names) - 1 - class_of[data.outcome]
    parts = {
        name: _Class(name, start == k, data, outcome, notch_of, len(names), notes)
        for k, name in enumerate(names)
    }
    moving = {name: part for name, part in parts.items() if part.moves}
    if not moving or len(np.unique(data.period)) < 3:
        raise InputError("The panel needs three or more quarters, and moves between classes.")
    effects = pd.DataFrame(
        {name: part.time_effects(penalty) for name, part in moving.items()}
    ).reindex(range(len(data.quarters)))
    z, explained = _first_component(effects)
    fits = {name: part.final(z.to_numpy()) for name, part in moving.items()}

    rows = [
        *SLOPES,
        *(f"notch_{k}" for k in range(1, notch_of.max() + 1)),
        *(f"cut_{k}" for k in range(1, len(names))),
    ]
    tables = [pd.DataFrame(np.nan, pd.Index(rows, name="term"), names) for _ in range(2)]
    for k, (name, part) in enumerate(parts.items()):
        for table, column in zip(
            tables,
            part.columns(fits.get(name), len(names) - 1 - k, int((class_of == k).sum())),
            strict=True,
        ):
            table[name] = pd.Series(column, dtype=np.float64)
    moves = np.zeros((len(groups), len(groups)))
    np.add.at(moves, (data.names.rating, data.outcome), 1)
    root, count = np.sqrt(data.names.rsq), len(data.quarters)
    market = pd.Series(np.bincount(data.period, root * data.asset_return, count)) / pd.Series(
        np.bincount(data.period, root**2, count)
    )
    return TwoStepFit(
        NameLevelModel(groups, tables[0], moves / np.maximum(moves.sum(axis=1, keepdims=True), 1)),
        tables[1],
        pd.DataFrame({"z": z, "market": market}).set_axis(data.quarters).dropna(subset="z"),
        effects.set_axis(data.quarters).dropna(how="all"),
        explained,
        _dynamics(data),
        sum(each.log_likelihood for each in fits.values()),
        all(each.converged for each in fits.values()),
        tuple(dict.fromkeys(notes + _return_notes(data.asset_return))),
    )


class _Class:
    """The rows that start in one coarse class."""

    def __init__(
        self,
        name: str,
        rows: BoolArray,
        data: Observations,
        outcome: IntArray,
        notch_of: IntArray,
        classes: int,
        notes: list[str],
    ) -> None:
        self.name, self.notes, self.classes = name, notes, range(classes)
        self.y, self.period, notch = (
            outcome[rows],
            data.period[rows],
            notch_of[data.names.rating[rows]],
        )
        self.root, self.financial, self.notches = (
            np.sqrt(data.names.rsq[rows]),
            data.names.financial[rows],
            np.unique(notch),
        )
        dummies = {f"notch_{k}": 1.0 * (notch == k) for k in self.notches[1:]}
        self.x = pd.DataFrame(
            {
                "asset_return": data.asset_return[rows],
                "distance": data.names.distance[rows],
                **dummies,
            }
        )
        self.moves = len(np.unique(self.y)) > 1
        if not self.moves:
            notes.append(
                f"Class {name} has {'one outcome only' if len(self.y) else 'no rows'}, so "
                "nothing is estimated for it."
            )

    def time_effects(self, penalty: float) -> pd.Series:
        """Eq. 5 and 6."""
        dummies = pd.get_dummies(self.period, dtype=float)
        found = self._probit(
            self.x.join(dummies), np.repeat([0, penalty], [self.x.shape[1], dummies.shape[1]])
        )
        return pd.Series(found.coefficients[self.x.shape[1] :], dummies.columns)

    def final(self, z: FloatArray) -> OrderedFit:
        """Eq. 7 and 8."""
        x = self.x.assign(factor=self.root * np.nan_to_num(z[self.period]))
        if np.ptp(self.financial):
            x["factor_financial"] = x["factor"] * self.financial
        return self._probit(x, np.zeros(x.shape[1]))

    def columns(
        self, found: OrderedFit | None, own: int, notches: int
    ) -> tuple[dict[str, float], dict[str, float]]:
        """Return the coefficients and their errors. A notch with no rows takes the nearest's."""
        cuts = [f"cut_{k}" for k in self.classes[1:]]
        values: dict[str, float] = dict.fromkeys(
            [*SLOPES, *(f"notch_{k}" for k in range(notches))], 0.0
        )
        if found is None:
            stays = self.y[0] if len(self.y) else own
            return values | {
                cut: np.inf if k >= stays else -np.inf for k, cut in enumerate(cuts)
            }, {}
        terms = [*found.names, *cuts]
        values |= dict(zip(terms, np.append(found.coefficients, found.cuts), strict=True))
        for k in set(range(notches)) - set(self.notches):
            values[f"notch_{k}"] = values[
                f"notch_{self.notches[np.abs(self.notches - k).argmin()]}"
            ]
            self.notes.append(
                f"Class {self.name} has notches without rows, which take the nearest one's effect."
            )
        return values, dict(zip(terms, np.sqrt(np.diag(found.covariance)), strict=True))

    def _probit(self, x: pd.DataFrame, penalty: FloatArray) -> OrderedFit:
        try:
            with collecting_warnings():
                found = ordered_probit(self.y, x, classes=self.classes, penalty=penalty)
        except InputError as error:
            raise InputError(f"Class {self.name}: {error}") from None
        if found.converged:
            return found
        self.notes.append(
            f"Class {self.name} has too few moves to bound every coefficient, so each got a "
            f"normal prior of variance {1 / _WEAK_PENALTY:g}."
        )
        return ordered_probit(
            self.y, x, classes=self.classes, penalty=np.maximum(penalty, _WEAK_PENALTY)
        )


def _first_component(effects: pd.DataFrame) -> tuple[pd.Series, float]:
    """A high time effect is a good quarter, so the component is signed to rise with them."""
    standard = ((effects - effects.mean()) / effects.std()).dropna(how="all").fillna(0)
    scores, sizes, loadings = np.linalg.svd(standard.to_numpy(), full_matrices=False)
    z = pd.Series(scores[:, 0] * np.sign(loadings[0].sum() or 1), standard.index)
    return (z / z.std()).reindex(effects.index), float(sizes[0] ** 2 / (sizes**2).sum())


def _dynamics(data: Observations) -> Dynamics:
    """Regress the change in distance on the return, and on the gap to the name's first distance."""
    distance, known = data.names.distance, ~np.isnan(data.next_distance)
    order = np.lexsort((data.period, data.owner))
    first = distance[order[np.searchsorted(data.owner[order], data.owner)]]
    if known.sum() < 10:
        return Dynamics()
    x = np.column_stack([data.asset_return, first - distance])[known]
    return Dynamics(
        *np.linalg.lstsq(x, (data.next_distance - distance)[known], rcond=None)[0]
        .clip(0, 1)
        .tolist()
    )


def _return_notes(returns: FloatArray) -> list[str]:
    if 0.5 < returns.std() < 2:
        return []
    return [
        f"The asset returns have a deviation of {returns.std():.3g}, and projections draw them "
        "with 1. Standardise them, or project with your own paths."
    ]
