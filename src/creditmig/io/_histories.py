"""Reading rating histories, whole or in parts that fit in memory."""

import math
import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from creditmig._errors import InputError, listing, whole_number
from creditmig._storage import PathLike
from creditmig._table import Table, key
from creditmig.io._rows import FileOptions, identify
from creditmig.io._tables import read_chunks, read_table, whole
from creditmig.ratings import HistoryOptions, RatingHistory, _layouts

_PART_BYTES = {"text": 60_000_000, "packed": 10_000_000}  # of a file; each takes about 1 GB


class HistoryFileOptions(HistoryOptions, FileOptions, total=False):
    """The options of a history, and those of its files."""


def read_history(
    file: PathLike | Iterable[PathLike] | Any, **options: Unpack[HistoryFileOptions]
) -> RatingHistory:
    """Read a history from a CSV, xlsx or Parquet file, from several, or from a data frame."""
    of_files, of_history = _split(options)
    if not isinstance(file, str | os.PathLike | list | tuple):
        return RatingHistory(file, **of_history)
    files = (whole(path, _chunks([path], of_files, of_history)) for path in _paths(file))
    return RatingHistory(_joined([chunk for chunks in files for chunk in chunks]), **of_history)


def read_history_parts(
    file: PathLike | Iterable[PathLike],
    parts: int | None = None,
    **options: Unpack[HistoryFileOptions],
) -> Iterator[RatingHistory]:
    """Yield a history too large for memory as several, each with all the rows of its issuers.

    Rows may come in any order and from several files; they wait in a temporary folder. `states`
    must be given. Pass the parts to `creditmig.estimate.count`.
    """
    (of_files, of_history), paths = _split(options), _paths(file)
    if of_history.get("states") is None:
        raise InputError("A history in parts needs the option states, so that all share one scale.")
    count = _part_count(paths) if parts is None else whole_number("parts", parts, 1, 100_000)
    with tempfile.TemporaryDirectory(prefix="creditmig-") as folder:
        for number, chunk in enumerate(_chunks(paths, of_files, of_history)):
            codes, ids = _layouts.issuer_codes(chunk, _layouts.issuer_column(chunk, of_history))
            places = (pd.util.hash_array(ids) % count)[codes]
            for part, rows in pd.Series(places).groupby(places).indices.items():
                Path(folder, f"{part}-{number:09}").write_bytes(
                    pickle.dumps(chunk.take(np.asarray(rows)))
                )
        for part in range(count):
            if pieces := sorted(Path(folder).glob(f"{part}-*")):
                tables = [pickle.loads(piece.read_bytes()) for piece in pieces]
                yield RatingHistory(_joined(tables), **of_history)


def _split(options: HistoryFileOptions) -> tuple[Any, Any]:
    of_files = {
        name: value for name, value in options.items() if name in FileOptions.__annotations__
    }
    of_history = {name: value for name, value in options.items() if name not in of_files}
    if isinstance(attributes := of_history.get("attributes"), str | os.PathLike):
        of_history["attributes"] = read_table(
            attributes, _layouts.ISSUER, encoding=options.get("encoding")
        )
    return of_files, of_history


def _paths(file: Any) -> list[PathLike]:
    paths = [file] if isinstance(file, str | os.PathLike) else list(file)
    if not paths:
        raise InputError("No file is given. Name the history's file.")
    return paths


def _part_count(paths: list[PathLike]) -> int:
    parts = 0.0
    for source in (identify(path, {}) for path in paths):
        is_text = source.kind == "text" and source.path.suffix != ".gz"
        parts += source.path.stat().st_size / _PART_BYTES["text" if is_text else "packed"]
    return max(math.ceil(parts), 1)


def _chunks(paths: list[PathLike], of_files: Any, of_history: Any) -> Iterator[Table]:
    named = [of_history[name] for name in ("issuer", "time", "rating") if of_history.get(name)]
    for path in paths:
        yield from read_chunks(path, (*_layouts.HEADINGS, *named), **of_files)


def _joined(tables: list[Table]) -> Table:
    first, sources = tables[0], list(dict.fromkeys(table.source for table in tables))
    names, frames = {key(column): column for column in first.columns}, []
    for table in tables:
        frame = table.frame
        if table.source != first.source:
            if set(map(key, table.columns)) != set(names):
                raise InputError(
                    f"{table.source} has the columns {listing(table.columns)}, but {first.source} "
                    f"has {listing(first.columns)}. Give all files the same."
                )
            frame = frame.rename(columns=lambda column: names[key(column)])
        frames.append(
            frame
            if len(sources) == 1
            else frame.set_axis(frame.index.astype(str) + f" of {table.source}")
        )
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    name = first.source if len(sources) == 1 else "The history"
    return Table(pd.concat(frames), name, first.decimal, first.usual_decimal, notes)
