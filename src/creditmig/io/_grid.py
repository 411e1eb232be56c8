"""Finding the labels and the numbers of a matrix among a file's rows."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from creditmig import _numbers
from creditmig._errors import InputError, counted, listing
from creditmig._table import Table, key, text_of
from creditmig._typing import FloatArray
from creditmig.io._rows import Row, Source, check_size, filled
from creditmig.io._tables import is_remark, read_table
from creditmig.ratings._scale import MAX_STATES

_MARGINS = {"total", "totals", "sum", "all", "grandtotal", "rowsum", "rowtotal", "check"}
_MARGINS |= {"count", "counts", "issuers", "issuercount", "obligors", "observations"}
_REMARKS = {"remark", "remarks", "note", "notes", "comment", "comments", "source", "description"}
_FROM, _TO = {"from", "fromrating", "fromstate"}, {"to", "torating", "tostate"}
_ZEROS = ("", "-", "--", "\u2013", "\u2014")
_MAX_ROWS = MAX_STATES**2 + 100


@dataclass
class Grid:
    """A block of numbers with a label for each row and column."""

    values: FloatArray
    rows: list[str]
    columns: list[str]
    corner: str
    has_units: bool
    """Whether the cells said that they are percentages."""


def read_grid(source: Source) -> Grid:
    """Read a table with or without its header and row labels, or a list of from, to and value."""
    numbers, cells = _cells(source)
    header_keys = {key(cell) for cell in cells[0]}
    if header_keys & _FROM and header_keys & _TO and len(cells[0]) == 3:
        return _from_list(source, numbers, cells)
    corner, rows, columns, body = _split_labels(cells)
    for labels, what in ((rows, "row"), (columns, "column")):
        if "" in labels or len(set(labels)) < len(labels):
            raise InputError(
                f"{source.name}: each {what} needs a label of its own, but they are "
                f"{listing(map(repr, labels))}."
            )
    if not body:
        raise InputError(f"{source.name} has a header and no rows. Add a row for each rating.")
    frame = pd.DataFrame(body, index=rows, columns=columns, dtype=object)
    margins = [label for label in rows + columns if key(label) in _MARGINS]
    margins += [c for c in columns if key(c) in _REMARKS and Table(frame, source.name).is_words(c)]
    if margins:
        source.notes.append(f"{source.name}: left out {listing(dict.fromkeys(margins))}.")
        frame = frame.drop(index=margins, columns=margins, errors="ignore")
    blank = frame.map(text_of).isin(_ZEROS)
    if count := int(blank.to_numpy().sum()):
        source.notes.append(f"{source.name}: {counted(count, 'empty cell')} read as zero.")
    table = Table(frame.mask(blank, 0.0), source.name, source.decimal, source.usual_decimal)
    has_units = any(map(_numbers.has_unit, frame.to_numpy().ravel()))
    return Grid(table.matrix(table.columns), list(frame.index), table.columns, corner, has_units)


def _cells(source: Source) -> tuple[list[int], list[list[object]]]:
    """Return the rectangle that holds the table, and its row numbers."""
    check_size(source)
    if source.kind == "parquet":
        frame = read_table(source.path).frame
        rows: list[Row] = [list(frame.columns), *frame.to_numpy(dtype=object).tolist()]
    else:
        rows = list(islice(source.rows(_is_numeric_row), _MAX_ROWS + 1))
    if sum(map(any, rows)) > _MAX_ROWS or max(map(filled, rows), default=0) > MAX_STATES + 5:
        raise InputError(f"{source.name} is too large: a matrix has up to {MAX_STATES} states.")
    numeric = [k for k, row in enumerate(rows) if _is_numeric_row(row)]
    if not numeric:
        raise InputError(f"{source.name} holds no table of numbers. Check that it is the matrix.")
    widest = max(filled(rows[k]) for k in numeric)
    least = max(2, widest - 1)
    # A title such as "Rates, 2016" has a number too, but is narrower than the table.
    top = next(
        k for k in numeric if filled(rows[k]) > 2 or (widest <= 3 and filled(rows[k]) == widest)
    )
    numeric = [k for k in numeric if k >= top or not _has_header(rows[k + 1 : top], least)]
    above = [k for k in range(numeric[0]) if filled(rows[k]) >= least]
    first = above[-1] if above else numeric[0]
    kept = [
        k
        for k in range(first, len(rows))
        if filled(rows[k])
        and not is_remark(rows[k])
        and (k <= numeric[-1] or filled(rows[k]) >= least)
    ]
    if skipped := sum(map(bool, map(filled, rows))) - len(kept):
        source.notes.append(f"{source.name}: skipped {counted(skipped, 'row')} of text.")
    table = [list(rows[k]) for k in kept]
    lengths = Counter(len(row) for row in table[1:])
    if source.kind == "text" and list(lengths) == [len(table[0]) + 1] and text_of(table[1][-1]):
        table[0].insert(0, "")  # R and NumPy write no corner cell
    used = [
        j
        for j in range(max(map(len, table)))
        if any(j < len(row) and text_of(row[j]) for row in table)
    ]
    cells = [[row[j] if j < len(row) else "" for j in used] for row in table]
    numbered = [text_of(row[0]) for row in cells[1:]] in _countings(len(cells) - 1)
    if numbered and not text_of(cells[0][0]) and not _numbers.is_number(cells[1][1]):
        cells = [row[1:] for row in cells]  # a data frame's own index, saved beside the labels
    return [k + 1 for k in kept], cells


def _has_header(rows: list[Row], width: int) -> bool:
    return any(filled(row) >= width for row in rows)


def _is_numeric_row(row: Row) -> bool:
    return filled(row) > 1 and any(map(_numbers.is_number, row[1:])) and not _is_caption(row)


def _is_caption(row: Row) -> bool:
    """A title such as "Transition rates, 2016" splits into a sentence and a number."""
    has_sentence = any(len(text_of(cell).split()) > 2 for cell in row)
    is_comment = text_of(row[0]).startswith("#")
    return is_comment or (has_sentence and sum(map(_numbers.is_number, row)) < 2)


def _countings(n: int) -> list[list[str]]:
    return [[str(k) for k in range(start, start + n)] for start in (0, 1)]


def _split_labels(
    cells: list[list[object]],
) -> tuple[str, list[str], list[str], list[list[object]]]:
    top = [text_of(cell) for cell in cells[0]]
    side = [text_of(row[0]) for row in cells[1:]]

    def is_label(text: str) -> bool:
        return text not in _ZEROS and not _numbers.is_number(text) and text.lower() != "nan"

    numbered_top = len(top) > 2 and top in _countings(len(top))
    if sum(map(is_label, top[1:])) or numbered_top or _heads(top[1:], side):
        labelled = _heads(top[1:], side) or not top[0] or 2 * sum(map(is_label, side)) > len(side)
        if labelled and not numbered_top:
            return top[0], side, top[1:], [row[1:] for row in cells[1:]]
        top[0] = top[0].removeprefix("#").strip()
        return "", (top + [""] * len(side))[: len(side)], top, cells[1:]
    if is_label(top[0]):
        labels = [top[0], *side]
        columns = [*labels, "D", *[""] * len(top)][: len(top) - 1]
        return "", labels, columns, [row[1:] for row in cells]
    labels = _countings(max(len(top), len(cells)))[0]
    return "", labels[: len(cells)], labels[: len(top)], cells


def _heads(columns: list[str], rows: list[str]) -> bool:
    """Say whether the first column repeats the header, as it does where grades are numbers."""
    distinct = len(set(rows)) == len(rows) > 1 and len(set(columns)) == len(columns)
    return distinct and set(rows) <= set(columns) and all(label.isalnum() for label in rows)


def _from_list(source: Source, numbers: list[int], cells: list[list[object]]) -> Grid:
    names = [text_of(cell) for cell in cells[0]]
    frame = pd.DataFrame(cells[1:], index=numbers[1:], columns=names, dtype=object)
    table = Table(frame, source.name, source.decimal, source.usual_decimal)
    start, end = table.column(*_FROM), table.column(*_TO)
    (value,) = set(names) - {start, end}
    (i, rows), (j, columns) = table.codes(start), table.codes(end)
    table.refuse(pd.Index(i * len(columns) + j).duplicated(), "this move is listed twice.")
    values = np.zeros((len(rows), len(columns)))
    values[i, j] = table.numbers(value)
    # The order in which ratings start is the scale's; the order in which they end need not be.
    ordered = rows + [label for label in columns if label not in rows]
    padded = pd.DataFrame(values, columns=columns).reindex(columns=ordered, fill_value=0.0)
    return Grid(padded.to_numpy(), rows, ordered, "", any(map(_numbers.has_unit, frame[value])))
