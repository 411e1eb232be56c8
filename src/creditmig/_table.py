"""A table of raw cells, from a file or a data frame, whose errors name the row and the column."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from creditmig import _numbers
from creditmig._errors import InputError, counted, listing, suggestion
from creditmig._typing import AnyArray, BoolArray, FloatArray, IntArray

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat"}
_UNIT_IN_NAME = re.compile(r"[\s_]*(?:[(\[][^()\[\]]*[)\]]|(?:in )?%|(?<=[\s_])(?:pct|bps?))\s*$")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def key(name: object) -> str:
    """Reduce a column name to its letters and digits: "Issuer ID" and "issuer_id" are one."""
    bare = _UNIT_IN_NAME.sub("", str(name).casefold())
    return "".join(filter(str.isalnum, bare))


def text_of(cell: object) -> str:
    """Return a cell as trimmed text. The number 12.0 is "12", and a missing value is ""."""
    if isinstance(cell, str):
        text = cell.strip()
        if not text.isascii():  # macOS keeps an accent apart from its letter
            text = unicodedata.normalize("NFC", text.strip("\u200b\ufeff"))
        return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text
    if cell is None or cell is pd.NA or cell is pd.NaT or cell != cell:
        return ""
    whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
    return str(int(cell)) if whole else str(cell)  # type: ignore[call-overload]


def inert(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula. `text_of` undoes this."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


@dataclass
class Table:
    frame: pd.DataFrame
    """The cells. The index is what an error calls each row."""
    source: str
    decimal: str | None = None
    """The decimal mark, if the user stated it."""
    usual_decimal: str | None = "."
    """The mark to assume where no cell settles it; None if that would be a guess."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, data: Any, source: str) -> "Table":
        """Wrap a pandas or Polars data frame, a mapping of columns or a list of records."""
        if isinstance(data, Table):
            return data
        if not isinstance(data, pd.DataFrame) and hasattr(data, "get_columns"):
            data = {column.name: column.to_numpy() for column in data.get_columns()}
        if not isinstance(data, pd.DataFrame | Mapping | list):
            raise InputError(f"{source} is a {type(data).__name__}, but must be a data frame.")
        try:
            frame = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"{source} is no table: {error}.") from None
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        return cls(frame.set_axis([text_of(name) for name in frame.columns], axis=1), source)

    def __post_init__(self) -> None:
        if self.frame.columns.has_duplicates:
            name = self.frame.columns[self.frame.columns.duplicated()][0]
            raise InputError(f"{self.source} has two columns named {name!r}. Rename or drop one.")

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def take(self, rows: AnyArray) -> Self:
        return replace(self, frame=self.frame.iloc[rows])

    def find(self, *names: str) -> str | None:
        """Return the column with the first of these names that there is, however it is spelt."""
        for name in names:
            matches = [column for column in self.columns if key(column) == key(name)]
            if len(matches) > 1 and name not in matches:
                raise InputError(f"{self.source} has both {listing(matches)}. Rename or drop one.")
            if matches:
                return name if name in matches else matches[0]
        return None

    def column(self, *names: str) -> str:
        """As `find`, for a column that must be there."""
        found = self.find(*names)
        if found is None:
            raise InputError(
                f"{self.source} has no column {names[0]!r}. Its columns are "
                f"{listing(self.columns)}.{suggestion(names[0], self.columns) or ' Add it.'}"
            )
        return found

    def prefixed(self, prefix: str) -> dict[str, str]:
        """Return the columns `<prefix>_<name>`, by name."""
        pattern = re.compile(rf"(?:{prefix})[\s_.:-]+(\S.*)", re.IGNORECASE)
        found: dict[str, str] = {}
        for column in self.columns:
            if match := pattern.fullmatch(column):
                if match[1] in found:
                    raise InputError(f"{self.source} has both {found[match[1]]} and {column}.")
                found[match[1]] = column
        return found

    def place(self, row: int, column: str | None = None) -> str:
        where = f"{self.source}, row {self.frame.index[row]}"
        return where if column is None else f"{where}, column {column}"

    def cell(self, row: int, column: str) -> str:
        return text_of(self.frame[column].iloc[row])

    def refuse(
        self, wrong: BoolArray, problem: str | Callable[[int], str], column: str | None = None
    ) -> None:
        """Raise an error at the first row that is `wrong`, and count the others."""
        if not wrong.any():
            return
        row, others = int(np.argmax(wrong)), int(wrong.sum()) - 1
        words = problem if isinstance(problem, str) else problem(row)
        more = f" ({counted(others, 'more row')} like this.)" if others else ""
        raise InputError(f"{self.place(row, column)}: {words}{more}")

    def codes(self, column: str, *, required: bool = True) -> tuple[IntArray, list[str]]:
        """Return each row's position among the column's distinct texts, and those texts."""
        raw, distinct = pd.factorize(self.frame[column])
        texts = [*map(text_of, distinct.tolist()), *[""] * bool((raw < 0).any())]
        merged, labels = pd.factorize(np.array(texts, dtype=object))
        codes, names = merged[raw].astype(np.int64), labels.tolist()
        if required and "" in names:
            self.refuse(codes == names.index(""), "the cell is empty. Fill it in.", column)
        return codes, names

    def text(self, column: str, *, required: bool = True) -> AnyArray:
        codes, names = self.codes(column, required=required)
        return np.array(names, dtype=object)[codes]

    def optional_text(self, name: str) -> AnyArray:
        """Return a column as text, or empty texts if there is no such column."""
        column = self.find(name)
        return self.text(column, required=False) if column else np.full(len(self), "", dtype=object)

    def categories(self, column: str) -> AnyArray:
        """Return free labels. Any that differ only in case are spelt as the first."""
        codes, names = self.codes(column)
        first: dict[str, str] = {}
        merged = [first.setdefault(unicodedata.normalize("NFKC", n).casefold(), n) for n in names]
        if changes := [f"{a} as {b}" for a, b in zip(names, merged, strict=True) if a != b]:
            self.notes.append(f"{self.source}, column {column}: read {listing(changes)}.")
        return np.array(merged, dtype=object)[codes]

    def ids(self, column: str) -> AnyArray:
        """Return a column in which no text may repeat."""
        ids = self.text(column)
        self.refuse(
            pd.Index(ids).duplicated(),
            lambda row: (
                f"{ids[row]!r} is also in row {self.frame.index[int(np.argmax(ids == ids[row]))]}. "
                "Each id must be used once."
            ),
            column,
        )
        return ids

    def lookup(self, column: str, known: Sequence[str], remedy: str) -> IntArray:
        """Return each row's position in `known`, ignoring letter case where that is unambiguous."""
        codes, names = self.codes(column)
        found = pd.Index(known).get_indexer(pd.Index(names)).astype(np.int64)
        if (found < 0).any():
            folded: dict[str, int] = {}
            for k, name in enumerate(known):
                folded[name.casefold()] = -1 if name.casefold() in folded else k
            for k in np.flatnonzero(found < 0).tolist():
                found[k] = folded.get(names[k].casefold(), -1)
        self.refuse(
            found[codes] < 0,
            lambda row: (
                f"{names[codes[row]]!r} is unknown.{suggestion(names[codes[row]], known[:5000])} "
                f"{remedy}"
            ),
            column,
        )
        return found[codes]

    def convert(self, column: str, function: Callable[[str], Any], **options: bool) -> AnyArray:
        """Apply `function` to each distinct text, and place any `InputError` that it raises."""
        codes, names = self.codes(column, **options)
        results = []
        for k, name in enumerate(names):
            try:
                results.append(function(name))
            except InputError as error:
                self.refuse(codes == k, str(error), column)
        return np.array(results)[codes]

    def numbers(self, column: str, *, blank: float | None = None) -> FloatArray:
        """Return a column of finite numbers. An empty cell is an error unless `blank` is given."""
        cells = self.frame[column]
        if cells.dtype.kind in "fiu":
            values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        else:
            values = self._parse(cells.to_numpy(dtype=object), column)
        wrong = ~np.isfinite(values)
        if wrong.any() and blank is not None:
            empty = [text_of(cell).casefold() in _MISSING for cell in cells[wrong].tolist()]
            rows = np.flatnonzero(wrong)[empty]
            values[rows], wrong[rows] = blank, False
        self.refuse(wrong, lambda row: self._not_a_number(row, column), column)
        return values

    def matrix(self, columns: Collection[str], *, blank: float | None = None) -> FloatArray:
        values = np.empty((len(self), len(columns)))
        for k, column in enumerate(columns):
            values[:, k] = self.numbers(column, blank=blank)
        return values

    def rates(self, column: str, *, blank: float | None = None) -> FloatArray:
        """Return fractions, from a column whose name may state percent or basis points."""
        values = self.numbers(column, blank=None if blank is None else math.nan)
        if unit := re.search(r"%|percent|pct|(?<![a-z])bps?(?![a-z])", column.casefold()):
            stated = np.array([_numbers.has_unit(cell) for cell in self.frame[column].tolist()])
            values = np.where(stated, values, values / (1e4 if "bp" in unit[0] else 100))
        return values if blank is None else np.where(np.isnan(values), blank, values)

    def fractions(self, column: str, *, blank: float | None = None) -> FloatArray:
        """As `rates`, for values that must lie from 0 to 1."""
        values = self.rates(column, blank=blank)
        self.refuse(
            (values < 0) | (values > 1),
            lambda row: (
                f"{self.cell(row, column)} is not from 0 to 1. If it is in percent, put a % sign "
                "in the column's name."
            ),
            column,
        )
        return values

    def is_numeric(self, column: str) -> bool:
        """Say whether a column holds numbers and nothing else but empty cells."""
        cells = self.frame[column]
        if cells.dtype.kind in "fiub":
            return cells.dtype.kind != "b"
        filled = [cell for cell in pd.unique(cells) if text_of(cell).casefold() not in _MISSING]
        return bool(filled) and all(map(_numbers.is_number, filled))

    def is_words(self, column: str) -> bool:
        """Say whether a column holds remarks: words, and nothing that starts as a number."""
        texts = {text_of(cell).casefold() for cell in self.frame[column]} - _MISSING
        return bool(texts) and not any(re.search(r"^\W*\d|^#", text) for text in texts)

    def _parse(self, cells: AnyArray, column: str) -> FloatArray:
        mark = self._decimal_mark(cells, column)
        if mark == "." and not _has_underscore(cells):
            try:
                return cells.astype(np.float64)
            except (TypeError, ValueError):
                pass
        codes, distinct = pd.factorize(cells)
        values = [_numbers.parse_number(cell, mark) for cell in distinct]
        return np.array([*values, math.nan])[codes]

    def _decimal_mark(self, cells: Iterable[object], column: str) -> str:
        if self.decimal is not None:
            return self.decimal
        mark, ambiguous = _numbers.decimal_mark(cells)
        if ambiguous is not None:
            neighbours = self.frame.iloc[:1000].to_numpy(dtype=object).ravel()
            mark = _numbers.decimal_mark(neighbours)[0] or self.usual_decimal
            if mark is None:
                self.refuse(
                    (self.frame[column] == ambiguous).to_numpy(),
                    f"{ambiguous!r} may have a decimal mark or a thousands separator. Give the "
                    'option decimal as "," or ".".',
                    column,
                )
        return mark or "."

    def _not_a_number(self, row: int, column: str) -> str:
        cell = self.frame[column].iloc[row]
        if isinstance(cell, str) and _numbers.is_number(cell):
            return f"{cell!r} has another decimal mark than the rest. Use one mark throughout."
        found = repr(text_of(cell)) if text_of(cell) else "NaN" if cell != cell else "an empty cell"
        return f"{found} is not a finite number. Fill in the value."


def _has_underscore(cells: AnyArray) -> bool:
    """Python's float takes "1_000", which no spreadsheet means as a number."""
    try:
        return "_" in "".join(cells)
    except TypeError:
        return True
