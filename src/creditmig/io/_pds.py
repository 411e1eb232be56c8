"""Reading a bank's PDs."""

from typing import Unpack

from creditmig._errors import InputError, listing, warn
from creditmig._numbers import has_unit
from creditmig._storage import PathLike
from creditmig._table import key
from creditmig.io._rows import FileOptions
from creditmig.io._tables import read_table
from creditmig.matrices import aggregate_pds

_RATING = ("rating", "agency_rating", "external_rating", "state")
_GRADE = ("grade", "internal_grade", "internal_rating")
_PD = ("pd", "basel_pd", "default_probability", "probability_of_default")


def read_pds(
    file: PathLike, *, aggregate: str = "average", **options: Unpack[FileOptions]
) -> dict[str, float]:
    """Read one-year PDs from the columns `rating` and `pd`.

    With a column `grade` as well, several internal grades may share a rating, whose PD is then
    their "average" or "maximum".
    """
    table = read_table(file, _RATING + _GRADE + _PD, **options)
    rating = table.find(*_RATING) or table.column(*_RATING[:1], *_GRADE)
    others = [name for name in table.columns if key(name) not in map(key, _RATING + _GRADE)]
    column = table.find(*_PD) or (others[0] if len(others) == 1 else table.column(*_PD))
    if not len(table):
        raise InputError(f"{file} has the columns {listing(table.columns)} and no rows.")
    values = table.rates(column)
    if 1 < values.max() <= 100 and not any(map(has_unit, table.frame[column])):
        warn(f"{file}: some PDs exceed 1, so all were read as percentages.")
        values = values / 100
    table.refuse((values < 0) | (values > 1), "a PD must lie from 0 to 100%.", column)
    grades = table.ids(table.find(*_GRADE) or rating)
    return aggregate_pds(
        dict(zip(grades, values.tolist(), strict=True)),
        dict(zip(grades, table.text(rating), strict=True)),
        aggregate,
    )
