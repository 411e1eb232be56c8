"""Numbers as people write them: 1,234.5 and 1.234,5, 5%, 12 bp, (300) and currency signs."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

_NOISE = dict.fromkeys(map(ord, " \t\u00a0\u202f\u2009'\u2019$\u20ac\u00a3\u00a5"))
_SIGNS = dict.fromkeys(map(ord, "\u2212\u2013\u2014"), "-")
_SHAPE = re.compile(r"([-+]?)([\d.,]*\d[\d.,]*)(e[-+]?\d{1,4})?(-?)(%|bps?|)", re.ASCII)
_BY_MARK = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:\{group}\d{{2,3}})*\{group}\d{{3}})(?:\{mark}(\d*))?")
    for mark, group in (".,", ",.")
}
_UNIT_EXPONENTS = {"": 0, "%": -2, "bp": -4, "bps": -4}


class Percent(float):
    """A fraction that a spreadsheet shows as a percentage, and so is not to be divided again."""


def parse_number(cell: object, mark: str) -> float:
    """Return a cell's value under the decimal `mark`, or NaN if it holds no finite number."""
    if not isinstance(cell, str):
        try:
            value = math.nan if isinstance(cell, bool) else float(cell)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return math.nan
    elif (shape := _shape(cell)) and (digits := _BY_MARK[mark].fullmatch(shape[2])):
        whole = digits[1].replace(",", "").replace(".", "")
        number = Decimal(f"{whole or 0}.{digits[2] or 0}{shape[3] or ''}")
        # Shifting the decimal point makes "0.07%" the same double as "0.0007".
        value = float(number.scaleb(_UNIT_EXPONENTS[shape[5]]))
        value = -value if "-" in (shape[1], shape[4]) else value
    else:
        return math.nan
    return value if math.isfinite(value) else math.nan


def is_number(cell: object) -> bool:
    return any(not math.isnan(parse_number(cell, mark)) for mark in ".,")


def has_unit(cell: object) -> bool:
    """Say whether a cell states that it is in percent or basis points."""
    shape = _shape(cell) if isinstance(cell, str) else None
    return bool(shape and shape[5]) or isinstance(cell, Percent)


def decimal_mark(cells: Iterable[object]) -> tuple[str | None, str | None]:
    """Return the mark of the first cell that can be read one way only, and an ambiguous cell."""
    ambiguous = None
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and (shape := _shape(cell)):
            marks = [mark for mark, form in _BY_MARK.items() if form.fullmatch(shape[2])]
            if len(marks) == 1:
                return marks[0], None
            if marks:
                ambiguous = ambiguous or cell
    return None, ambiguous


def _shape(cell: str) -> re.Match[str] | None:
    text = cell.translate(_NOISE).translate(_SIGNS).strip().lower()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return _SHAPE.fullmatch(text)
