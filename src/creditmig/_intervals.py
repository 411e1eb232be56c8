"""Estimates with their bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

from creditmig._errors import number_between
from creditmig._typing import FloatArray
from creditmig.ratings import RatingScale

_TABLES = ("estimate", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Intervals:
    """Three tables of one shape."""

    estimate: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each entry."""
        return pd.DataFrame({name: getattr(self, name).stack() for name in _TABLES})

    def __repr__(self) -> str:
        return f"{100 * self.level:.4g}% intervals\n{self.to_frame()}"

    @classmethod
    def _of_default(cls, by_horizon: Mapping[float, Self]) -> Self:
        """Gather the last columns of matrices."""
        estimate, lower, upper = (
            pd.DataFrame(
                {years: getattr(at, name).iloc[:-1, -1] for years, at in by_horizon.items()}
            ).rename_axis(columns="horizon")
            for name in _TABLES
        )
        return cls(estimate, lower, upper, next(iter(by_horizon.values())).level)


def tail_of(level: float) -> float:
    return (1 - number_between("level", level, 0, 1)) / 2


def labelled(scale: RatingScale, level: float, *tables: FloatArray) -> Intervals:
    index, columns = pd.Index(scale.states, name="from"), pd.Index(scale.states, name="to")
    estimate, lower, upper = (pd.DataFrame(table, index, columns, copy=True) for table in tables)
    return Intervals(estimate, lower, upper, level)
