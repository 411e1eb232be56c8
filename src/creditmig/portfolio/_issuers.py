"""The issuers of a book, and their factor model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing
from creditmig._table import Table, text_of
from creditmig._typing import AnyArray, FloatArray

ISSUER = ("issuer", "issuer_id", "obligor", "obligor_id")
MAX_FACTORS = 1000


@dataclass(frozen=True)
class Issuers:
    tables: tuple[Table, ...]
    ids: AnyArray
    factors: tuple[str, ...]
    """In alphabetical order, so that the order of a file's columns changes nothing."""
    loadings: FloatArray
    mixing: FloatArray | None
    """The symmetric root of the factors' correlation matrix; None if they are independent."""
    r_squared: FloatArray

    def source_loadings(self, rows: AnyArray) -> FloatArray:
        """Return loadings on the independent normals from which the factors are mixed."""
        return self.loadings[rows] if self.mixing is None else self.loadings[rows] @ self.mixing


def read_issuers(tables: Sequence[Table], correlation: Any, shift: float) -> Issuers:
    """Check and join tables of issuers. Every R-squared is then multiplied by 1 + `shift`."""
    ids = joined_ids(tables, ISSUER)
    columns = [table.prefixed("beta") for table in tables]
    factors = _factor_names(tables, columns)
    mixing = None if correlation is None else _correlation_root(correlation, factors)
    position = {name.casefold(): k for k, name in enumerate(factors)}
    parts = []
    for table, named in zip(tables, columns, strict=True):
        betas = np.zeros((len(table), len(factors)))
        betas[:, [position[name.casefold()] for name in named]] = table.matrix(named.values())
        parts.append((betas, _r_squared(table, betas, mixing)))
    loadings, r_squared = (np.concatenate(part) for part in zip(*parts, strict=True))
    if shift:
        growth = np.minimum(1 + shift, 1 / np.maximum(r_squared, 1e-300))
        loadings, r_squared = loadings * np.sqrt(growth)[:, None], r_squared * growth
    return Issuers(tuple(tables), ids, factors, loadings, mixing, np.minimum(r_squared, 1))


def joined_ids(tables: Sequence[Table], names: Sequence[str]) -> AnyArray:
    """Return the ids of several tables, none of which may repeat."""
    ids = np.array([], dtype=object)
    for table in tables:
        column = table.column(*names)
        new = table.ids(column)
        if len(ids):
            taken = pd.Index(new).isin(ids)
            table.refuse(taken, "this id is in the book already. Give it another.", column)
        ids = np.concatenate([ids, new])
    return ids


def _factor_names(tables: Sequence[Table], columns: list[dict[str, str]]) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for table, named in zip(tables, columns, strict=True):
        if not 1 <= len(named) <= MAX_FACTORS:
            raise InputError(
                f"{table.source} has {len(named):,} columns named beta_<factor>, but needs 1 to "
                f"{MAX_FACTORS:,}. Its columns are {listing(table.columns)}."
            )
        if len({name.casefold() for name in named}) < len(named):
            raise InputError(f"{table.source} names a factor twice: {listing(named.values())}.")
        names = {name.casefold(): name for name in named} | names
    return tuple(names[key] for key in sorted(names))


def _r_squared(table: Table, betas: FloatArray, mixing: FloatArray | None) -> FloatArray:
    # einsum rounds a row alike wherever it stands; a BLAS product need not.
    on_sources = betas if mixing is None else np.einsum("ij,jk->ik", betas, mixing)
    r_squared = np.asarray((on_sources**2).sum(axis=1))
    table.refuse(
        r_squared > 1 + 1e-12,
        lambda row: (
            f"the loadings of {table.cell(row, table.column(*ISSUER))} give an R-squared of "
            f"{r_squared[row]:.6g}, over 1. Scale them down."
        ),
    )
    return r_squared


def _correlation_root(correlation: Any, factors: Sequence[str]) -> FloatArray:
    source = getattr(correlation, "attrs", {}).get("source", "factor_correlation")
    if not isinstance(correlation, pd.DataFrame):
        raise InputError(f"{source} must be a data frame with the factors' names on both axes.")

    def positions(labels: pd.Index, axis: str) -> list[int]:
        keys = [text_of(label).casefold() for label in labels]
        keys = [k if k in map(str.casefold, factors) else k.removeprefix("beta_") for k in keys]
        if missing := [name for name in factors if keys.count(name.casefold()) != 1]:
            raise InputError(f"{source} needs exactly one {axis} for {listing(missing)}.")
        return [keys.index(name.casefold()) for name in factors]

    picked = correlation.iloc[
        positions(correlation.index, "row"), positions(correlation.columns, "column")
    ]
    table = Table(picked.set_axis(list(factors), axis=1), source)
    values = table.matrix(factors)
    for wrong, rule in (
        (np.abs(values) > 1 + 1e-9, "must lie from -1 to 1"),
        (np.diagflat(np.abs(np.diag(values) - 1) > 1e-9), "the diagonal must be 1"),
        (np.abs(values - values.T) > 1e-9, "must equal its mirror image"),
    ):
        for i, j in np.argwhere(wrong):
            raise InputError(f"{table.place(i, factors[j])} is {values[i, j]:g}, but {rule}.")
    eigenvalues, vectors = np.linalg.eigh((values + values.T) / 2)
    if eigenvalues[0] < -1e-10:
        raise InputError(
            f"{source} has the negative eigenvalue {eigenvalues[0]:.3g}, so no factors can have "
            "these correlations. Give the nearest positive semi-definite matrix."
        )
    return np.asarray(vectors * np.sqrt(np.maximum(eigenvalues, 0)) @ vectors.T)
