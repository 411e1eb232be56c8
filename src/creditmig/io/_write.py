"""Writing tables, atomically, so that text stays text."""

from pathlib import Path
from typing import Any

import pandas as pd

from creditmig import _storage
from creditmig._errors import InputError, listing, require
from creditmig._table import inert

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_SHEET_ROWS = 1_048_576


def write_table(frame: pd.DataFrame, file: _storage.PathLike) -> None:
    """Write a data frame as CSV, xlsx or Parquet, by the file's ending. A named index is kept."""
    suffix = check_suffix(file)
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if suffix == ".parquet":
        require("pyarrow", "parquet", f"Writing {file}")
    elif suffix == ".xlsx" and len(frame) >= _SHEET_ROWS:
        raise InputError(f"{file}: {len(frame):,} rows do not fit a sheet. Write CSV or Parquet.")
    with _storage.replacing(file) as scratch:
        if suffix == ".parquet":
            stamped = frame.copy(deep=False)
            stamped.attrs = {"format": "creditmig.table", "format_version": 1}
            stamped.to_parquet(scratch, index=False)
        elif suffix == ".xlsx":
            _write_workbook(frame, scratch)
        else:
            _write_text(frame, scratch, "\t" if suffix == ".tsv" else ",")


def check_suffix(file: _storage.PathLike, *others: str) -> str:
    """Return a file's ending if it can be written; called early, it saves a long run."""
    suffix = Path(file).suffix.lower() or ".csv"
    if suffix not in (allowed := (*_SUFFIXES, *others)):
        raise InputError(f"{file} must end in one of {listing(allowed)}.")
    return suffix


def _write_text(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    def safe(cell: object) -> Any:
        return inert(cell) if isinstance(cell, str) else cell

    columns = [
        c if c.dtype.kind in "fiubM" else c.astype(object).map(safe) for _, c in frame.items()
    ]
    header = [inert(str(name)) for name in frame.columns]
    # With this line ending, a cell that holds either kind of line break is quoted.
    pd.concat(columns, axis=1).to_csv(
        path, sep=delimiter, index=False, header=header, lineterminator="\r\n"
    )


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        # A workbook holds control characters only in this escaped form.
        text = WriteOnlyCell(
            sheet, ILLEGAL_CHARACTERS_RE.sub(lambda m: f"_x{ord(m[0]):04X}_", value)
        )
        text.data_type = "s"
        return text

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in frame.itertuples(index=False):
        sheet.append([cell(value) for value in row])
    workbook.save(path)


def file_word(column: str, number: int) -> str:
    """A column's name may hold what a file's cannot."""
    word = "".join(letter if letter.isalnum() else "_" for letter in column)[:60]
    return word if word == column else f"{word}_{number + 1}"
