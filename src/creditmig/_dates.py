"""Dates as people write them, as days since 1970. Day-first or month-first is never guessed."""

import calendar
import datetime
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditmig._errors import InputError
from creditmig._table import Table
from creditmig._typing import AnyArray, FloatArray

_EPOCH, _EXCEL_EPOCH = datetime.date(1970, 1, 1).toordinal(), -25_569
_EXCEL_DAYS = 3_000, 3_000_000  # 1908 to the year 9999; smaller numbers could be years
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(am|pm)?\s*(?:z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_QUARTER = re.compile(r"(\d{4})[-\s/_]?q([1-4])|q([1-4])[-\s/_]?(\d{4})")
_ORDERS = {"dmy": "day-first", "mdy": "month-first"}
_REMEDY = (
    'Write dates as 2001-01-31, or give the option date_format: "dmy", "mdy" or as in "%d.%m.%Y".'
)


def read_dates(table: Table, columns: Sequence[str], date_format: str | None) -> list[FloatArray]:
    """Return the days in some columns, which share one format. An empty cell gives NaN."""
    texts = {
        column: table.codes(column, required=False)
        for column in columns
        if table.frame[column].dtype.kind != "M"
    }
    try:
        order = find_order([text for _, names in texts.values() for text in names], date_format)
    except InputError as error:
        raise InputError(f"{table.source}, column {columns[0]}: {error}") from None
    days = []
    for column in columns:
        if column not in texts:
            days.append(_from_stamps(table.frame[column]))
            continue
        codes, names = texts[column]
        values = np.array([parse_date(name, order) for name in names])
        wrong = np.isnan(values) & np.array([bool(name) for name in names], dtype=bool)
        reading = (
            f" when read {_ORDERS[order]}, as other rows need" if order and not date_format else ""
        )
        table.refuse(
            wrong[codes],
            lambda row, column=column, reading=reading: (  # type: ignore[misc]
                f"{table.cell(row, column)!r} is no date{reading}. {_REMEDY} If times are "
                "numbers, give time_unit."
            ),
            column,
        )
        if any(map(_is_serial, names[:100])):
            table.notes.append(f"{table.source}: numbers in {column} were read as Excel dates.")
        if any(re.fullmatch(r"\d\d?\W\w+\W\d\d", name) for name in names[:100]):
            table.notes.append(
                f"{table.source}: two-digit years in {column} were read as 1969 to 2068."
            )
        days.append(values[codes])
    return days


def find_order(texts: Sequence[str], date_format: str | None) -> str | None:
    """Return the stated format, or the order of day and month that the texts prove."""
    if date_format is not None:
        if "%" not in date_format and date_format.lower() not in (*_ORDERS, "ymd"):
            raise InputError(f"date_format is {date_format!r}. {_REMEDY}")
        return date_format if "%" in date_format else date_format.lower()
    ambiguous = None
    for text in texts:
        if match := re.match(r"(\d\d?)[-./ ]+(\d\d?)[-./ ]+(\d{4}|\d\d)(?!\d)", text):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                return "dmy" if first > 12 else "mdy"
            if first != second and max(first, second) <= 12:
                ambiguous = ambiguous or text
    if ambiguous:
        raise InputError(
            f"{ambiguous!r} may be day-first or month-first, and no other date settles it. Give "
            'the option date_format as "dmy" or "mdy".'
        )
    return None


def parse_date(text: str, order: str | None = None) -> float:
    """Return the days since 1970, or NaN. A month or a quarter stands for its last day."""
    if order and "%" in order:
        try:
            text = datetime.datetime.strptime(text, order).isoformat()
        except (ValueError, re.error):
            if not re.match(r"\d{4}-\d\d-\d\d \d\d:", text):  # a workbook's own date
                return math.nan
    text, fraction = _WEEKDAY.sub("", text.strip().casefold()), 0.0
    if _is_serial(text):
        return float(text.replace(",", ".")) + _EXCEL_EPOCH
    if time := _TIME.search(text):
        hours = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        seconds = 3600 * hours + 60 * int(time[2]) + float((time[3] or "0").replace(",", "."))
        text, fraction = text[: time.start()], min(seconds, 86_399.9) / 86_400
    try:
        year, month, day = _fields(text, order)
        last = calendar.monthrange(year, month)[1]
        return (
            datetime.date(year, month, last if day is None else day).toordinal() - _EPOCH + fraction
        )
    except (ValueError, OverflowError):
        return math.nan


def to_stamps(days: FloatArray) -> AnyArray:
    return np.round(days * 86_400).astype("datetime64[s]")


def _from_stamps(stamps: pd.Series) -> FloatArray:
    local = stamps.dt.tz_localize(None).to_numpy().astype("datetime64[s]")
    return np.where(np.isnat(local), np.nan, local.astype(np.int64) / 86_400)


def _is_serial(text: str) -> bool:
    shaped = re.fullmatch(r"(\d{4,5}|2958465)([.,]\d+)?", text)
    return shaped is not None and _EXCEL_DAYS[0] <= int(shaped[1]) <= _EXCEL_DAYS[1]


def _fields(text: str, order: str | None) -> tuple[int, int, int | None]:
    if quarter := _QUARTER.fullmatch(text):
        return int(quarter[1] or quarter[4]), 3 * int(quarter[2] or quarter[3]), None
    if packed := re.fullmatch(r"((?:1[89]|2\d|99)\d\d)(\d\d)(\d\d)?", text):
        return int(packed[1]), int(packed[2]), int(packed[3]) if packed[3] else None
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if named := [part for part in parts if part in _MONTHS]:
        numbers = [part for part in parts if part != named[0]]
        year, *day = numbers if numbers and len(numbers[0]) == 4 else numbers[::-1]
        parts = [year, str(_MONTHS[named[0]]), *day]
    elif len(parts) == 3 and len(parts[0]) != 4 and order != "ymd":
        parts = [parts[2], *(parts[:2] if order == "mdy" else parts[1::-1])]
    elif len(parts) == 2 and len(parts[1]) == 4:
        parts.reverse()
    if len(parts) not in (2, 3) or len(parts[0]) not in (2, 4)[3 - len(parts) :]:
        raise ValueError(text)
    century = 0 if len(parts[0]) == 4 else 1900 if int(parts[0]) >= 69 else 2000
    return century + int(parts[0]), int(parts[1]), int(parts[2]) if len(parts) == 3 else None
