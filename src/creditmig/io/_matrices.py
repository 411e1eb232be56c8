"""Reading and writing transition matrices."""

import re
from typing import Any, Unpack

import numpy as np
import pandas as pd

from creditmig import _storage, _time
from creditmig._errors import InputError, counted, listing, number_between
from creditmig._storage import PathLike
from creditmig._typing import FloatArray
from creditmig.io._grid import Grid, read_grid
from creditmig.io._rows import FileOptions, Source, identify
from creditmig.io._write import check_suffix, write_table
from creditmig.matrices._withdrawn import reassign
from creditmig.ratings import RatingScale, TransitionMatrix, _symbols
from creditmig.ratings._matrix import as_matrix, with_diagonal

_FORMAT_VERSION = 1
_STATED_HORIZON = re.compile(r"from \(([\d.e+-]+[ymd])\)", re.IGNORECASE)


def read_matrix(
    file: PathLike,
    *,
    horizon: _time.Length | None = None,
    withdrawn: str | None = None,
    default: str | None = None,
    transpose: bool = False,
    tolerance: float = 0.002,
    **options: Unpack[FileOptions],
) -> TransitionMatrix:
    """Read probabilities, percentages or counts. The result's `notes` say what was changed.

    `horizon` is a year, unless `write_matrix` stored another. `withdrawn` is "pro-rata", "stay" or
    "downgrade"; given, it also takes whatever a row lacks for withdrawn ratings. `default` names
    the default state and makes it absorbing. A row within `tolerance` of 1 is mended on its
    diagonal.
    """
    source = identify(file, options)
    if source.kind == "json":
        with _storage.reading_json(source.path, "transition_matrix", _FORMAT_VERSION) as stored:
            matrix = matrix_from_json(stored)
        _agreed_horizon(source, horizon, matrix.horizon)
        return matrix
    grid = read_grid(source)
    if transpose:
        grid = Grid(grid.values.T, grid.columns, grid.rows, grid.corner, grid.has_units)
    stated = _STATED_HORIZON.fullmatch(grid.corner)
    years = _agreed_horizon(source, horizon, _time.years(stated[1], str(file)) if stated else None)
    tolerance = number_between("The tolerance", tolerance, 0, 0.5, ends=True) + 1e-12
    reader = _Interpreter(source, grid, tolerance)
    reader.check_entries()
    reader.to_fractions()
    values, scale = reader.square(default, withdrawn)
    return TransitionMatrix(values, scale, years, notes=source.notes)


def read_counts(file: PathLike, **options: Unpack[FileOptions]) -> pd.DataFrame:
    """Read a matrix of counts as it stands, for `creditmig.estimate.panel`."""
    grid = read_grid(identify(file, options))
    return pd.DataFrame(grid.values, index=grid.rows, columns=grid.columns)


def write_matrix(matrix: TransitionMatrix, file: PathLike) -> None:
    """Write a matrix with its horizon, as CSV, xlsx, Parquet or JSON. JSON also keeps the notes."""
    matrix = as_matrix(matrix)
    if check_suffix(file, ".json") == ".json":
        _storage.write_json(file, "transition_matrix", _FORMAT_VERSION, matrix_to_json(matrix))
    else:
        write_table(matrix.to_frame().rename_axis(f"from ({_time.spell(matrix.horizon)})"), file)


def matrix_to_json(matrix: TransitionMatrix) -> dict[str, Any]:
    return {
        **matrix.scale._to_json(),
        "horizon": matrix.horizon,
        "matrix": matrix.values.tolist(),
        "notes": list(matrix.notes),
    }


def matrix_from_json(stored: dict[str, Any]) -> TransitionMatrix:
    scale = RatingScale._from_json(stored)
    return TransitionMatrix(stored["matrix"], scale, stored["horizon"], notes=stored["notes"])


def _agreed_horizon(source: Source, given: _time.Length | None, stated: float | None) -> float:
    if given is None:
        return stated or 1.0
    years = _time.years(given, "The horizon")
    if stated is not None and not _time.same(years, stated):
        raise InputError(
            f"{source.name} holds a matrix over {_time.spell(stated)}, but its horizon is given as "
            f"{_time.spell(years)}. Leave the horizon out."
        )
    return years


class _Interpreter:
    """Turns a grid of numbers into a valid matrix, noting each step."""

    def __init__(self, source: Source, grid: Grid, tolerance: float) -> None:
        self.name, self.notes, self.tolerance = source.name, source.notes, tolerance
        self.values, self.rows, self.columns = grid.values, grid.rows, grid.columns
        self.has_units = grid.has_units

    def note(self, text: str) -> None:
        self.notes.append(f"{self.name}: {text}")

    def check_entries(self) -> None:
        for i, j in np.argwhere(self.values < 0):
            is_generator = np.abs(self.values.sum(axis=1)).max() < 0.01 * np.abs(self.values).max()
            raise InputError(
                f"{self.name}, row {self.rows[i]}, column {self.columns[j]}: "
                f"{self.values[i, j]:g} is negative. "
                + ("This is a generator: give its exponential." if is_generator else "Correct it.")
            )
        if self._is_transposed():
            raise InputError(
                f"{self.name} is transposed: its columns are the starting ratings, and its rows "
                "must be. Pass --transpose (transpose = true in a run file)."
            )

    def _is_transposed(self) -> bool:
        across, down = self.values.sum(axis=1), self.values.sum(axis=0)
        for total in (1, 100):
            rows_fit, columns_fit = (
                np.abs(s / total - 1) <= self.tolerance for s in (across, down)
            )
            if columns_fit.all() and not rows_fit.all():
                return True
        entered = [k for k, label in enumerate(self.columns) if _symbols.means_default(label)]
        left = [k for k, label in enumerate(self.rows) if _symbols.means_default(label)]
        # Counts have no total to go by, but default is entered and not left.
        if len(left) != 1 or np.count_nonzero(self.values[left[0]]) < 2 or across.max() < 1.5:
            return False
        return not entered or int(np.count_nonzero(self.values[:, entered[0]])) < 2

    def to_fractions(self) -> None:
        sums = self.values.sum(axis=1)
        if self.has_units or np.median(sums[sums > 0] if sums.any() else 1) < 1.5:
            return
        # A default row is often written as 1 in a table of percentages or counts.
        live = (sums > 1) | (np.count_nonzero(self.values, axis=1) > 1)
        whole = np.array_equal(self.values, np.round(self.values))
        if whole and not np.all(sums[live] == 100):
            self.note(f"read as {int(sums.sum()):,} counts, and divided by each row's total.")
            self.values = self.values / np.where(sums > 0, sums, 1)[:, None]
        else:
            self.note("read as percentages.")
            self.values = self.values / np.where(live, 100, 1)[:, None]

    def square(self, default: str | None, withdrawn: str | None) -> tuple[FloatArray, RatingScale]:
        gone = np.array([_symbols.means_withdrawn(label) for label in self.columns])
        lost = self.values[:, gone].sum(axis=1)
        states = [label for label, out in zip(self.columns, gone, strict=True) if not out]
        labels = RatingScale(states, default=None)
        values, given = np.zeros((len(states), len(states) + 1)), np.zeros(len(states), dtype=bool)
        for label, row, loss in zip(self.rows, self.values[:, ~gone], lost, strict=True):
            if _symbols.means_withdrawn(label):
                self.note(f"left out the row {label}.")
                continue
            i = labels.find(label)
            if i is None and _symbols.means_default(label):
                i = next((k for k, s in enumerate(states) if _symbols.means_default(s)), None)
            if i is None or given[i]:
                problem = "is no column" if i is None else "is given twice"
                raise InputError(
                    f"{self.name}: the row {label!r} {problem}. The columns are {listing(states)}."
                )
            values[i], given[i] = [*row, loss], True
        last = self._default_state(labels, values, given, default)
        order = self._best_first(states, last)
        values = values[np.ix_(order, [*order, -1])]
        scale = RatingScale([states[i] for i in order], default=None if last is None else "")
        return self._closed(values, scale, withdrawn, bool(gone.any())), scale

    def _default_state(
        self, labels: RatingScale, values: FloatArray, given: np.ndarray, default: str | None
    ) -> int | None:
        """Find default and give it an absorbing row."""
        states, n = labels.states, len(labels)
        stays = (values[:, :n] * (1 - np.eye(n))).sum(axis=1) == 0
        named = [k for k in range(n) if _symbols.means_default(states[k])]
        if default is not None:
            last = labels.index(default)
        elif candidates := [k for k in (*named[::-1], n - 1, 0) if stays[k]]:
            last = candidates[0]
        elif named and (states[named[-1]].upper() != "D" or _symbols.agency_order(states[:-1])):
            raise InputError(
                f"{self.name}, row {states[named[-1]]}: issuers leave default, which must be "
                f"absorbing. To ignore these cures, pass --default {states[named[-1]]}."
            )
        else:
            last = None
            self.note("no state is absorbing, so the matrix has no default state.")
        for k in np.flatnonzero(~values.any(axis=1)):
            if k != last:
                raise InputError(
                    f"{self.name}: the row {states[k]} is {'all zero' if given[k] else 'missing'}. "
                    "Every rating but default needs its probabilities."
                )
        if last is not None:
            if not given[last] or not stays[last]:
                self.note(f"the default state {states[last]} was given an absorbing row.")
            values[last] = np.eye(n + 1)[last]
        return last

    def _best_first(self, states: list[str], last: int | None) -> list[int]:
        grades = [state for k, state in enumerate(states) if k != last]
        ordered = _symbols.agency_order(grades) or (grades[::-1] if last == 0 else grades)
        order = [states.index(grade) for grade in ordered] + ([] if last is None else [last])
        if order != sorted(order):
            self.note(f"the states were put best first: {listing(states[k] for k in order)}.")
        return order

    def _closed(
        self, values: FloatArray, scale: RatingScale, rule: str | None, has_column: bool
    ) -> FloatArray:
        """Give back the withdrawn share, and the rounding error, so that each row sums to one."""
        rated, lost, gap = values[:, :-1], values[:, -1], 1 - values.sum(axis=1)
        if rule is not None and not has_column:
            lost = np.where(gap > self.tolerance, gap, 0)
            gap = gap - lost
        for i in np.flatnonzero((np.abs(gap) > self.tolerance) | (np.diag(rated) + gap < -1e-12)):
            remedy = "Correct the row, or raise --tolerance."
            if gap[i] > 0 and not has_column:
                remedy = (
                    "If the rest is withdrawn ratings, pass --withdrawn pro-rata or --withdrawn "
                    "stay. If it is rounding, raise --tolerance."
                )
            raise InputError(
                f"{self.name}, row {scale.states[i]}: the probabilities sum to {1 - gap[i]:.6g}, "
                f"not 1. {remedy}"
            )
        if lost.any():
            rated, note = reassign(rated, lost, rule or "pro-rata", scale.states)
            self.notes.append(f"{self.name}: {note[0].lower()}{note[1:]}")
        off = np.abs(gap) > 1e-12
        if off.any():
            self.note(
                f"{counted(int(off.sum()), 'row')} missed 1 by up to {np.abs(gap).max():.2g}; the "
                "diagonal took the difference."
            )
        return np.where(off[:, None], np.maximum(with_diagonal(rated, 1), 0), rated)
