"""A history's time axis: dates or numbers outside, years inside."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from creditmig import _dates, _numbers, _time
from creditmig._errors import InputError
from creditmig._table import Table, text_of
from creditmig._typing import FloatArray

INSTANT = 1e-9  # years; times closer than this are the same time
MAX_PERIODS = 100_000
_UNIT_IN_NAME = re.compile(r"(?<![a-z])(year|yr|quarter|month|week|day)s?(?![a-z])")


@dataclass(frozen=True)
class Clock:
    unit: float | None = None
    """The years in one unit of numbered time. None for dates."""

    @classmethod
    def of(cls, unit: str | None) -> Self:
        if unit is None:
            return cls()
        try:
            return cls(_time.years(f"1{unit}" if str(unit).isalpha() else unit, "time_unit"))
        except InputError:
            raise InputError(
                f'time_unit is {unit!r}, but must be "years", "quarters", "months", "weeks" or '
                '"days".'
            ) from None

    @classmethod
    def for_column(cls, table: Table, column: str, unit: str | None) -> Self:
        """Take the stated unit, or the one in a numeric column's name, or else dates."""
        if unit is not None or table.frame[column].dtype.kind == "M":
            return cls.of(unit)
        head = table.take(np.arange(min(len(table), 1000)))
        cells = [text for text in map(text_of, head.frame[column].tolist()) if text]
        if not head.is_numeric(column) or all(
            re.fullmatch(r"(19|20)\d{4}(\d\d)?", c) for c in cells
        ):
            return cls()
        if named := _UNIT_IN_NAME.search(column.casefold()):
            return cls.of(named[1])
        if all(re.fullmatch(r"(19|20)\d\d([.,]\d+)?", cell) for cell in cells):
            table.notes.append(f"{table.source}: the numbers in {column} were read as years.")
            return cls(1.0)
        if "date" in column.casefold() or "valid" in column.casefold():
            return cls()
        raise InputError(
            f"{table.source}, column {column}: the times are numbers, such as {cells[0]}. Give the "
            'option time_unit as "years", "months" or "days", or name the column date if they are '
            "Excel dates."
        )

    def read(
        self, table: Table, columns: Sequence[str], date_format: str | None
    ) -> list[FloatArray]:
        """Return columns of times in years, with NaN for an empty cell."""
        if self.unit is not None:
            return [table.numbers(column, blank=math.nan) * self.unit for column in columns]
        return [
            days / _time.DAYS_PER_YEAR for days in _dates.read_dates(table, columns, date_format)
        ]

    def whole_days(self, years: FloatArray) -> FloatArray:
        """Drop the time of day."""
        if self.unit is not None:
            return years
        return np.floor(years * _time.DAYS_PER_YEAR + 1e-7) / _time.DAYS_PER_YEAR

    def years(self, when: Any, argument: str) -> float:
        """Return a date, or a number in this clock's unit, in years."""
        if self.unit is not None:
            value = _numbers.parse_number(when, ".") * self.unit
        elif isinstance(when, Real) and when < 10**7:
            value = math.nan
        else:
            text = text_of(when)
            try:
                value = _dates.parse_date(text, _dates.find_order([text], None)) // 1
            except InputError:
                value = math.nan
            value /= _time.DAYS_PER_YEAR
        if math.isnan(value):
            wanted = (
                "a date such as 2001-01-31"
                if self.unit is None
                else "a number, as the history's times are"
            )
            raise InputError(f"{argument} is {when!r}, but must be {wanted}.")
        return value

    def labels(self, years: Any) -> pd.Index:
        """Return times as the user gave them."""
        times = np.asarray(years, dtype=np.float64)
        if self.unit is None:
            return pd.DatetimeIndex(_dates.to_stamps(times * _time.DAYS_PER_YEAR), name="date")
        return pd.Index(np.round(times / self.unit, 11), name="time")

    def label(self, years: float) -> Any:
        return self.labels([years]).tolist()[0]

    def spell(self, years: float) -> str:
        label = self.label(years)
        return f"{label:.10g}" if self.unit else str(label).removesuffix(" 00:00:00")

    def grid(self, first: float, last: float, spacing: float) -> FloatArray:
        """Step from `first` towards `last`, by the calendar where the spacing is whole months."""
        count = abs(last - first) / spacing
        if count > MAX_PERIODS:
            raise InputError(
                f"A spacing of {_time.spell(spacing)} gives {count:,.0f} periods, and the limit is "
                f"{MAX_PERIODS:,}. Choose a longer one."
            )
        steps = np.arange(int(count) + 2) * (1 if last >= first else -1)
        times = first + steps * spacing
        if self.unit is None and _time.same(12 * spacing, round(12 * spacing)):
            day = np.datetime64(round(first * _time.DAYS_PER_YEAR), "D")
            month = day.astype("datetime64[M]")
            months = month + steps * round(12 * spacing)
            ends = (months + 1).astype("datetime64[D]") - 1
            same_day = np.minimum(months.astype("datetime64[D]") + (day - month), ends)
            times = (ends if day == ends[0] else same_day).astype(np.int64) / _time.DAYS_PER_YEAR
        return np.sort(times[np.abs(times - first) <= abs(last - first) + INSTANT])
