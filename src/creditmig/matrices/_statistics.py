"""Which way and how much ratings move (section 3.4)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from creditmig._errors import InputError, choose, listing
from creditmig._typing import FloatArray
from creditmig.ratings._matrix import as_matrix

if TYPE_CHECKING:
    import pandas as pd

Series: TypeAlias = Mapping[Any, ArrayLike] | Sequence[ArrayLike]
STATISTICS = ("df", "md", "nmd", "tmd", "ntmd", "tmr")


def migration_statistics(matrix: ArrayLike) -> pd.DataFrame:
    """Return, by rating, the default frequency `df` and the measures of eq. 6 to 10.

    `md` is the migration direction among survivors and `tmd` the total one, default included;
    `nmd` and `ntmd` are those per move; `tmr` is the total migration rate.
    """
    import pandas as pd

    source = as_matrix(matrix)
    ratings = pd.Index(list(source.default_probabilities), name="rating")
    return pd.DataFrame(statistics_of(source.values[:-1]), index=ratings)


def statistic_series(matrices: Series, statistic: str = "tmd") -> pd.DataFrame:
    """Return one statistic with a row per matrix and a column per rating."""
    import pandas as pd

    name = choose("The statistic", statistic, STATISTICS)
    named = matrices.items() if isinstance(matrices, Mapping) else enumerate(matrices)
    rows = {period: migration_statistics(matrix)[name] for period, matrix in named}
    scales = {tuple(row.index) for row in rows.values()}
    if len(scales) != 1:
        found = "; ".join(map(listing, scales)) or "none"
        raise InputError(f"A series needs matrices on one scale, but their ratings are: {found}.")
    return pd.DataFrame(rows).T.rename_axis("period")


def statistic_correlations(
    matrices: Series, statistic: str = "tmd", against: str | None = None
) -> pd.DataFrame:
    """Correlate a statistic over time between ratings (tables 4, 5, 7 and 10).

    With `against`, correlate it with that statistic, rating by rating (tables 6, 8 and 11). A
    series that never changes has no correlation, and gives NaN.
    """
    series = statistic_series(matrices, statistic)
    if against is None:
        return series.corr()
    other = statistic_series(matrices, against)
    with np.errstate(invalid="ignore", divide="ignore"):
        return series.corrwith(other).to_frame(f"{statistic} against {against}")


def statistics_of(rows: FloatArray) -> dict[str, FloatArray]:
    """Take the live rows of a matrix or a stack."""
    up, default = np.tril(rows, -1).sum(axis=-1), rows[..., -1]
    down = np.triu(rows[..., :-1], 1).sum(axis=-1)

    def per(amount: FloatArray, total: FloatArray) -> FloatArray:
        return np.where(total > 0, amount / np.where(total > 0, total, 1), 0)

    return {
        "df": default,
        "md": per(up - down, 1 - default),
        "nmd": per(up - down, up + down),
        "tmd": up - down - default,
        "ntmd": per(up - down - default, up + down + default),
        "tmr": up + down + default,
    }
