"""Lengths of time: years inside, and "3m", "1y" or "90d" wherever a user gives one."""

import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import TypeAlias

from creditmig._errors import InputError

Length: TypeAlias = float | str

DAYS_PER_YEAR = 365.25
_PER_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": DAYS_PER_YEAR / 7, "day": DAYS_PER_YEAR}
_UNITS = {"yr": 1.0, "yrs": 1.0, "mo": 12.0, "": 1.0} | {
    spelling: float(count)
    for unit, count in _PER_YEAR.items()
    for spelling in (unit, unit + "s", unit[0])
}
_LENGTH = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)[ -]*([a-z]*)")


def years(length: Length, argument: str, *, zero: bool = False) -> float:
    """Return a length in years. A bare number is years already."""
    value = math.nan
    if isinstance(length, str):
        match = _LENGTH.fullmatch(length.strip().casefold())
        if match and match[2] in _UNITS:
            value = float(match[1]) / _UNITS[match[2]]
    elif isinstance(length, Real) and not isinstance(length, bool):
        value = float(length)
    if not (math.isfinite(value) and (value > 0 or (zero and value == 0))):
        raise InputError(
            f'{argument} is {length!r}, but must be a positive length of time: "3m", "1y", '
            '"90d", or a number of years.'
        )
    return value


def spell(length: float) -> str:
    """Write a length in the largest unit that makes it whole; `years` reads it back."""
    for unit in "ymd":
        count = length * _UNITS[unit]
        if same(count, round(count)):
            return f"{round(count)}{unit}"
    return f"{length!r}y"


def same(a: float, b: float) -> bool:
    """Say whether two lengths differ by rounding alone."""
    return math.isclose(a, b, rel_tol=1e-9)


def several(lengths: Length | Iterable[Length], argument: str) -> list[float]:
    """Return one length or many, in years and in rising order."""
    each = lengths if isinstance(lengths, Iterable) and not isinstance(lengths, str) else [lengths]
    if not (values := sorted({years(length, argument) for length in each})):
        raise InputError(f"{argument} is needed, but the list is empty.")
    return values
