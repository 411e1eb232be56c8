"""The inputs of CreditRisk+, from arrays or from a table."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing, number_between
from creditmig._table import Table
from creditmig._typing import FloatArray
from creditmig.ratings import RatingScale, TransitionMatrix

OBLIGOR = ("obligor", "obligor_id", "issuer", "id", "name", "number")
EXPOSURE = ("exposure", "ead", "exposure_at_default", "notional", "amount")
_SLACK = 1e-6  # of rounded weights


class Loans(NamedTuple):
    names: pd.Index
    exposure: FloatArray
    pd: FloatArray
    weights: FloatArray  # [obligor, sector], the specific part first
    variances: FloatArray


def loan_arrays(exposure: Any, pds: Any, weights: Any, variances: Any, names: Any = None) -> Loans:
    index = getattr(exposure, "index", None) if names is None else names
    if isinstance(variances, Mapping | pd.Series) and hasattr(weights, "columns"):
        if odd := set(weights.columns) ^ set(variances.keys()):
            raise InputError(f"The weights and the variances differ in the sectors {listing(odd)}.")
        variances = [variances[sector] for sector in weights.columns]
    try:
        loss = np.atleast_1d(np.asarray(exposure, dtype=np.float64))
        chance = np.broadcast_to(np.asarray(pds, dtype=np.float64), loss.shape)
        shares = np.asarray(1 if weights is None else weights, dtype=np.float64)
        shares = (
            shares[:, None]
            if shares.shape == loss.shape and np.size(variances) == 1
            else np.atleast_2d(shares)
        )
        shares = np.broadcast_to(shares, (len(loss), shares.shape[1]))
        spread = np.broadcast_to(np.asarray(variances, dtype=np.float64), shares.shape[1:])
    except (TypeError, ValueError) as error:
        raise InputError(
            "exposure and pd need a number for each obligor, weights a row for each, and "
            f"variances one for each sector ({error})."
        ) from None
    if loss.ndim != 1 or not len(loss):
        raise InputError(
            f"exposure has the shape {loss.shape}, but must list one or more obligors."
        )
    index = index if isinstance(index, pd.Index) else pd.RangeIndex(len(loss))
    for name, values, most in (
        ("exposure", loss, 1e150),
        ("pd", chance, 1),
        ("least weight", shares.min(axis=1), 1),
        ("sum of weights", shares.sum(axis=1), 1 + _SLACK),
    ):
        for k in np.flatnonzero(~((values >= 0) & (values <= most))).tolist():
            raise InputError(
                f"Obligor {index[k]}: the {name} is {values[k]:g}, but must be "
                f"{'from 0 to 1' if most < 2 else 'finite and not negative'}."
            )
    for variance in spread.tolist():
        number_between("A sector's variance", variance, 0, 1e6, ends=True)
    shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
    specific = (1 - shares.sum(axis=1)).clip(0)
    return Loans(
        index.rename(index.name or "obligor"),
        loss,
        chance,
        np.column_stack([specific, shares]),
        np.append(0, spread),
    )


def read_loans(
    table: Table,
    variance: float | Mapping[str, float],
    sectors: Sequence[str] = (),
    matrices: Mapping[str, TransitionMatrix] | None = None,
) -> Loans:
    """Sectors are the columns weight_<name>, those that are named, or a column sector's values."""
    if not len(table):
        raise InputError(f"{table.source} has no rows. Add the obligors.")
    exposure = table.numbers(column := table.column(*EXPOSURE))
    table.refuse(exposure < 0, "CreditRisk+ takes no short position. Net or remove it.", column)
    if lgd := table.find("lgd"):
        exposure = exposure * table.fractions(lgd)
    elif recovery := table.find("recovery", "recovery_rate"):
        exposure = exposure * (1 - table.fractions(recovery))
    named = list(sectors or (variance if isinstance(variance, Mapping) else ()))
    if columns := table.prefixed("weight|w") or {
        name: table.column(name) for name in named if sectors or not table.find("sector")
    }:
        weights = pd.DataFrame(
            {name: table.fractions(each, blank=0) for name, each in columns.items()}
        )
        table.refuse(
            weights.sum(axis=1).to_numpy() > 1 + _SLACK,
            "the sector weights sum to more than 1. Correct them.",
        )
    else:
        weights = pd.get_dummies(
            table.categories(sector)
            if (sector := table.find("sector"))
            else np.full(len(table), "all"),
            dtype=float,
        )
    if isinstance(variance, Mapping):
        given = {name.casefold(): value for name, value in variance.items()}
        if missing := [name for name in weights if str(name).casefold() not in given]:
            raise InputError(
                f"{table.source}: no variance is given for {listing(missing)}. Give one, or 0 "
                "for a specific part."
            )
        variance = {str(name): given[str(name).casefold()] for name in weights}
    names = table.find(*OBLIGOR)
    index = pd.Index(table.ids(names)) if names else table.frame.index
    pds = (
        table.fractions(table.column("pd", "default_probability"))
        if matrices is None
        else _rated_pds(table, matrices)
    )
    return loan_arrays(exposure, pds, weights, variance, index)


def _place(scale: RatingScale, rating: str) -> int:
    return scale.index(scale.convert(rating))


def _rated_pds(table: Table, matrices: Mapping[str, TransitionMatrix]) -> FloatArray:
    sector = table.lookup(
        table.column("sector"),
        list(matrices),
        f"The sectors with a matrix are {listing(matrices)}.",
    )
    pds = np.zeros(len(table))
    for k, matrix in enumerate(matrices.values()):
        if len(rows := np.flatnonzero(sector == k)):
            states = table.take(rows).convert(table.column("rating"), partial(_place, matrix.scale))
            pds[rows] = np.array([*matrix.default_probabilities.values(), 1])[states]
    return pds
