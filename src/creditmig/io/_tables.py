"""The one table reader: CSV, xlsx and Parquet, whole or in chunks."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import Unpack

import numpy as np
import pandas as pd

from creditmig._errors import InputError, counted, require
from creditmig._storage import PathLike, refuse_large
from creditmig._table import Table, key, text_of
from creditmig.io._rows import HEAD_ROWS, FileOptions, Row, Source, check_size, filled, identify

_BATCH = 20_000
_TOTALS = {"total", "totals", "sum", "grandtotal"}


def read_table(file: PathLike, expect: Iterable[str] = (), **options: Unpack[FileOptions]) -> Table:
    """Read a whole table. A row with one of the `expect` column names is taken for its header."""
    chunks = whole(file, read_chunks(file, expect, **options))
    if len(chunks) > 1:
        chunks[0].frame = pd.concat([chunk.frame for chunk in chunks])
    return chunks[0]


def read_chunks(
    file: PathLike, expect: Iterable[str] = (), rows: int = 500_000, **options: Unpack[FileOptions]
) -> Iterator[Table]:
    """Yield a table in one or more parts of about `rows` rows. They share one list of notes."""
    source = identify(file, options)
    frames = _parquet_frames(source, rows) if source.kind == "parquet" else None
    for frame in frames or _joined(_frames(source, {key(name) for name in expect}), rows):
        yield Table(frame, source.name, source.decimal, source.usual_decimal, source.notes)


def whole(file: PathLike, chunks: Iterable[Table]) -> list[Table]:
    """Hold a file's chunks, within the limit. A cell counts as two bytes, however it is packed."""
    check_size(identify(file, {}))
    held, cells = [], 0
    for chunk in chunks:
        cells += chunk.frame.size
        refuse_large(file, 2 * cells)
        held.append(chunk)
    return held


def is_remark(row: Row) -> bool:
    """Say whether a row is a comment, a title or a footnote rather than data."""
    texts = [text for cell in row if (text := text_of(cell))]
    return len(texts) == 1 and (texts[0].startswith("#") or " " in texts[0])


def _parquet_frames(source: Source, rows: int) -> Iterator[pd.DataFrame]:
    parquet = require("pyarrow.parquet", "parquet", f"Reading {source.name}")
    try:
        with parquet.ParquetFile(source.path) as file:
            first = 1
            batches = file.iter_batches(rows) if file.metadata.num_rows else [file.read()]
            for batch in batches:
                frame = Table.of(batch.to_pandas(date_as_object=False), source.name).frame
                yield frame.set_axis(pd.RangeIndex(first, first + len(frame)))
                first += len(frame)
    except (OSError, ValueError) as error:
        raise InputError(f"{source.name} is no readable Parquet file: {error}") from None


def _joined(frames: Iterator[pd.DataFrame], rows: int) -> Iterator[pd.DataFrame]:
    pending: list[pd.DataFrame] = []
    for frame in frames:
        if len(frame) and sum(map(len, pending)) >= rows:
            yield pd.concat(pending)
            pending = []
        pending.append(frame)
    yield pd.concat(pending)


def _frames(source: Source, expected: set[str]) -> Iterator[pd.DataFrame]:
    def recognise(row: Row) -> bool:
        return filled(row) > 1 and any(key(cell) in expected for cell in row)

    rows = source.rows(recognise)
    head = list(islice(rows, HEAD_ROWS))
    at = _header_row(source, head, recognise)
    names = [text_of(cell) for cell in head[at]]
    names[0] = names[0].removeprefix("#").strip()
    body, number = chain(head[at + 1 :], rows), at + 2
    widest = max(k for k, name in enumerate(names) if name) + 1
    yield _frame(source, names[:widest], [], np.arange(0))
    while batch := list(islice(body, _BATCH)):
        keep = _data_rows(source, batch, head[at], widest, number)
        kept = batch if len(keep) == len(batch) else [batch[k] for k in keep]
        yield _frame(source, names[:widest], kept, number + np.array(keep, dtype=np.int64))
        number += len(batch)


def _header_row(source: Source, head: list[Row], recognise: Callable[[Row], bool]) -> int:
    counts = [filled(row) for row in head]
    if not any(counts):
        raise InputError(f"{source.name} is empty. It needs a header and at least one row.")
    widths = Counter(count for count in counts if count > 1) or Counter([1])
    usual = max(widths, key=lambda width: (widths[width], width))
    wide = [k for k, count in enumerate(counts) if count >= max(usual - 1, min(usual, 2))]
    at = next((k for k in wide if recognise(head[k])), wide[0])
    if above := sum(map(bool, counts[:at])):
        source.notes.append(f"{source.name}: skipped {counted(above, 'row')} above the header.")
    return at


def _data_rows(source: Source, batch: list[Row], header: Row, width: int, first: int) -> list[int]:
    """Pick out the rows that hold data, and refuse any that is wider than the header."""
    keep = []
    title, last = header[0], width - 1
    for k, row in enumerate(batch):
        if len(row) == width and row[last] != "" != row[0] != title and row[last // 2] != "":
            keep.append(k)  # by far the most common case, at the least cost
        elif not filled(row):
            continue
        elif list(row[:width]) == list(header[:width]) or (width > 1 and _is_aside(row, width)):
            start = next(text for cell in row if (text := text_of(cell)))
            if len(source.notes) < 20:
                source.notes.append(f"{source.name}: skipped row {first + k}, {start[:40]!r}.")
        elif filled(row[width:]):
            raise InputError(
                f"{source.name}, row {first + k} has more cells than the header's {width}. Quote "
                "a value that holds the separator, or name every column."
            )
        else:
            keep.append(k)
    return keep


def _is_aside(row: Row, width: int) -> bool:
    start = text_of(row[0])
    return (
        is_remark(row) or start.startswith("# ") or (key(start) in _TOTALS and filled(row) < width)
    )


def _frame(source: Source, names: list[str], rows: list[Row], numbers: np.ndarray) -> pd.DataFrame:
    columns = list(zip_longest(*rows, fillvalue=""))[: len(names)]
    columns += [("",) * len(rows)] * (len(names) - len(columns))
    cells = np.empty((len(names), len(rows)), dtype=object)
    for k, column in enumerate(columns):
        # Equal texts share one object, which keeps a long file small.
        shared = dict(zip(column, column, strict=True)) if source.kind == "text" else None
        cells[k] = list(map(shared.__getitem__, column)) if shared else column
    labels = [name or f"column {k + 1}" for k, name in enumerate(names)]
    return pd.DataFrame(cells.T, index=numbers, columns=labels, dtype=object)
