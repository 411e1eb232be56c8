"""Named covariates, numeric or categorical, as the columns of a design matrix."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from creditmig import _numbers
from creditmig._errors import InputError, listing, suggestion
from creditmig._table import text_of
from creditmig._typing import AnyArray, FloatArray


@dataclass(frozen=True)
class Term:
    name: str
    levels: tuple[str, ...] = ()
    """Of a categorical covariate. The first is the reference, and has no column."""

    @classmethod
    def categorical(cls, name: str, values: AnyArray, weights: FloatArray | None = None) -> Self:
        """The reference is the commonest level."""
        levels, codes = np.unique(values, return_inverse=True)
        usual = str(levels[np.bincount(codes, weights).argmax()])
        return cls(name, (usual, *(str(level) for level in levels if level != usual)))

    def checked(self, value: Any) -> Any:
        """Return a number, or a level in its own spelling."""
        if not self.levels:
            if math.isnan(number := _numbers.parse_number(value, ".")):
                raise InputError(f"{self.name} is {value!r}, but must be a number.")
            return number
        text = text_of(value)
        matches = [level for level in self.levels if level.casefold() == text.casefold()]
        if text not in matches and len(matches) != 1:
            raise InputError(
                f"{self.name} is {value!r}, but the known levels are "
                f"{listing(sorted(self.levels), 100)}." + suggestion(text, self.levels)
            )
        return text if text in matches else matches[0]


@dataclass(frozen=True)
class Design:
    terms: tuple[Term, ...]

    @property
    def names(self) -> list[str]:
        return [
            name
            for t in self.terms
            for name in ([f"{t.name}: {x}" for x in t.levels[1:]] if t.levels else [t.name])
        ]

    def matrix(self, values: Mapping[str, AnyArray], rows: int) -> FloatArray:
        columns = [np.zeros((rows, 0))]
        for term in self.terms:
            given = np.asarray(values[term.name])
            columns.append(
                np.eye(len(term.levels))[pd.Index(term.levels).get_indexer(pd.Index(given)), 1:]
                if term.levels
                else given[:, None]
            )
        return np.hstack(columns).astype(np.float64)

    def row(self, values: Mapping[str, Any]) -> FloatArray:
        """Return the columns for one value of every covariate."""
        names = [term.name for term in self.terms]
        if odd := set(values) ^ set(names):
            raise InputError(
                f"The covariates are {listing(names) or 'none'}. Give a value for each and no "
                f"others; {listing(sorted(odd))} differs."
            )
        return np.asarray(
            self.matrix({t.name: np.array([t.checked(values[t.name])]) for t in self.terms}, 1)[0]
        )

    def check_rank(self, x: FloatArray) -> None:
        if (k := first_dependent(x)) is not None:
            raise InputError(
                f"The covariate {self.names[k]} is constant, or follows from those before it. "
                "Leave one out."
            )


def first_dependent(x: FloatArray) -> int | None:
    """Return the first column that a constant and the columns before it explain."""
    centred = x - x.mean(axis=0)
    size = np.sqrt((centred**2).sum(axis=0))
    varies = size > 1e-12 * np.sqrt((x**2).sum(axis=0))
    rest = np.zeros(x.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(centred / np.where(varies, size, np.inf), mode="r")))
    rest[: len(diagonal)] = diagonal
    return int(np.argmax(rest < 1e-7)) if (rest < 1e-7).any() else None
