"""The run file: a book's files and the settings of its simulation."""

import datetime
import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from creditmig._errors import (
    InputError,
    choose,
    collecting_warnings,
    number_between,
    warn,
    whole_number,
)
from creditmig._storage import PathLike
from creditmig._table import Table
from creditmig.io._recipe import MatrixRecipe
from creditmig.io._rows import FileOptions, identify
from creditmig.io._tables import read_table
from creditmig.io._toml import FLAG, LIST, NUMBER, TABLE, TEXT, Settings
from creditmig.matrices import METHODS
from creditmig.portfolio import Book, BookOptions, Curves, DefaultBook, Recovery
from creditmig.portfolio._book import checked_steps
from creditmig.portfolio._default_book import PD_FLOOR
from creditmig.portfolio._issuers import ISSUER
from creditmig.portfolio._simulate import MAX_SCENARIOS
from creditmig.portfolio._valuation import TENOR
from creditmig.ratings import TransitionMatrix

_SIMULATION = dict.fromkeys(
    ["confidence", "seed", "scenarios", "rel_error", "max_scenarios"], NUMBER
)
_RUN_KEYS = {
    **dict.fromkeys(["issuers", "positions", "factor_correlation", "sampling", "copula"], TEXT),
    **dict.fromkeys(["steps", "degrees_of_freedom", "recovery_correlation", "pd_floor"], NUMBER),
    **dict.fromkeys(["matrices", "recovery", "factor_kinds"], TABLE),
    **dict.fromkeys(["encoding", "decimal"], TEXT),
    **_SIMULATION,
    "curves": TEXT + TABLE,
    "valuation_date": (str, datetime.date),
    "group_by": TEXT + LIST,
}
_MATRIX_KEYS = {
    **dict.fromkeys(["file", "method", "pd", "pd_rule", "pd_aggregate", "rescaling"], TEXT),
    **dict.fromkeys(["withdrawn", "default", "absorb"], TEXT),
    "horizon": TEXT + NUMBER,
    "transpose": FLAG,
    "tolerance": NUMBER,
}
_CURVE_KEYS = dict.fromkeys(["file", "kind", "compounding"], TEXT)
_RECOVERY_KEYS = dict.fromkeys(["mean", "deviation"], NUMBER)


def read_run(file: PathLike) -> "RunFile":
    """Read a run file. The files that it names are read when a book is asked for."""
    return RunFile(file)


def read_book(file: PathLike) -> Book:
    """Return the book that a run file describes."""
    return RunFile(file).book()


class RunFile:
    """A run file. `settings` holds its arguments for `creditmig.portfolio.simulate`."""

    def __init__(self, file: PathLike) -> None:
        self._toml = toml = Settings(file)
        self._keys = keys = toml.checked(toml.document, _RUN_KEYS)
        self._files, self._notes = {Path(file).name: Path(file)}, list[str]()
        self._file_options = FileOptions(encoding=keys.get("encoding"), decimal=keys.get("decimal"))
        with toml.at("steps"):
            self.steps = checked_steps(keys.get("steps", 12))
        self.settings = self._simulation_settings()
        group_by = keys.get("group_by", [])
        self.group_by = tuple(map(str, [group_by] if isinstance(group_by, str) else group_by))
        self._recipes = {
            sector: self._recipe(sector, entry)
            for sector, entry in keys.get("matrices", {}).items()
        }

    def book(self) -> Book:
        """Return the book for the Incremental Risk Charge."""
        self._toml.required(self._keys, "matrices")
        book = Book(*self._tables, self._step_matrices, steps=self.steps, **self._options)
        book._notes += self._notes
        return book

    def default_book(self) -> DefaultBook:
        """Return the book for the default risk charge."""
        annual = {s: self._recipes[s].stepped(m, 1) for s, m in self._adjusted.items()}
        kinds = self._keys.get("factor_kinds")
        book = DefaultBook(
            *self._tables,
            annual or None,
            pd_floor=self._keys.get("pd_floor", PD_FLOOR),
            factor_kinds=kinds
            and self._toml.checked(kinds, dict.fromkeys(map(str.casefold, kinds), LIST)),
            **self._options,
        )
        book._notes += self._notes
        return book

    def variants(
        self, correlation_shift: float = 0.2, recovery_shift: float = 0.1
    ) -> Iterator[tuple[str, Book]]:
        """Yield the book under each PD rule and root method that differs, then under the shifts."""
        book, changes = self.book(), dict[str, dict[str, Any]]()
        if any(recipe.pd for recipe in self._recipes.values()):
            changes["PDs: the matrices' own"] = {"pd": None}
            for rule in ("floor", "replace"):
                changes[f"PDs: {rule}"] = {"pd_rule": rule, "pd_aggregate": "average"}
                changes[f"PDs: {rule}, maximum"] = {"pd_rule": rule, "pd_aggregate": "maximum"}
        changes |= {f"root: {method}": {"method": method} for method in METHODS}
        seen = [self._step_matrices]
        for name, change in changes.items():
            recipes = {sector: replace(r, **change) for sector, r in self._recipes.items()}
            try:
                with collecting_warnings():
                    matrices = {
                        s: r.stepped(r.adjusted(), 1 / self.steps) for s, r in recipes.items()
                    }
            except InputError as error:
                warn(f"The variant {name!r} is left out. {error}")
                continue
            if matrices not in seen:
                seen.append(matrices)
                yield name, book.replace(matrices=matrices)
        for sign in (1, -1):
            shift = sign * correlation_shift
            yield f"correlation: {shift:+.0%}", book.replace(correlation_shift=shift)
        for sign in (-1, 1):
            shift = sign * recovery_shift
            yield f"recovery: {100 * shift:+.3g} points", book.replace(recovery_shift=shift)

    def hashes(self) -> dict[str, str]:
        """Return the SHA-256 of the run file and of each file that it names."""
        self._tables, self._options  # noqa: B018  (reading them records their names)
        result = {}
        for name, path in self._files.items():
            with identify(path, {}).path.open("rb") as stream:
                result[name] = hashlib.file_digest(stream, "sha256").hexdigest()
        return result

    def _path(self, text: str) -> Path:
        return self._files.setdefault(text, self._toml.path(text))

    def _table(self, text: str, expect: tuple[str, ...]) -> Table:
        return read_table(self._path(text), expect, **self._file_options)

    def _simulation_settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for name in (*_SIMULATION, "sampling"):
            if (value := self._keys.get(name)) is None:
                continue
            with self._toml.at(name):
                if name == "sampling":
                    settings[name] = choose(name, value, ["auto", "plain"])
                elif name == "seed":
                    settings["rng"] = whole_number(name, value, 0)
                elif name.endswith("scenarios"):
                    settings[name] = whole_number(name, value, 1, MAX_SCENARIOS)
                else:
                    settings[name] = number_between(name, value, 0, 1)
        return settings

    def _recipe(self, sector: str, entry: Any) -> MatrixRecipe:
        given = self._toml.entry(entry, _MATRIX_KEYS, "file", "matrices", sector)
        paths: dict[str, Any] = {
            name: self._path(given[name]) for name in ("file", "pd") if name in given
        }
        with self._toml.at("matrices", sector):
            return MatrixRecipe(**given | paths, options=self._file_options)

    @cached_property
    def _adjusted(self) -> dict[str, TransitionMatrix]:
        return {sector: recipe.adjusted() for sector, recipe in self._recipes.items()}

    @cached_property
    def _step_matrices(self) -> dict[str, TransitionMatrix]:
        return {s: self._recipes[s].stepped(m, 1 / self.steps) for s, m in self._adjusted.items()}

    @cached_property
    def _tables(self) -> tuple[Table, Table]:
        issuers, positions = (self._toml.required(self._keys, k) for k in ("issuers", "positions"))
        tables = self._table(issuers, ISSUER), self._table(positions, ISSUER)
        if not len(tables[1]):
            raise InputError(f"{tables[1].source} has no rows. Add the book's positions.")
        return tables

    @cached_property
    def _options(self) -> BookOptions:
        keys = self._keys
        options = BookOptions(
            degrees_of_freedom=self._freedom(),
            curves=self._curves(),
            recoveries={
                s: self._recovery(s, entry) for s, entry in keys.get("recovery", {}).items()
            },
            recovery_correlation=keys.get("recovery_correlation", 0),
            valuation_date=keys.get("valuation_date"),
        )
        if "factor_correlation" in keys:
            options["factor_correlation"] = self._correlation(keys["factor_correlation"])
        return options

    def _freedom(self) -> float | None:
        freedom = self._keys.get("degrees_of_freedom")
        with self._toml.at("copula"):
            usual = "gaussian" if freedom is None else "t"
            if choose("copula", self._keys.get("copula", usual), ["gaussian", "t"]) != usual:
                raise InputError(
                    'copula = "t" and degrees_of_freedom go together. Give both or neither.'
                )
        with self._toml.at("degrees_of_freedom"):
            return (
                None
                if freedom is None
                else number_between("degrees_of_freedom", freedom, 2, math.inf)
            )

    def _recovery(self, seniority: str, entry: Any) -> Recovery:
        given = self._toml.entry(entry, _RECOVERY_KEYS, "mean", "recovery", seniority)
        with self._toml.at("recovery", seniority):
            return Recovery(**given)

    def _curves(self) -> dict[str, Curves]:
        entry = self._keys.get("curves", {})
        is_single = isinstance(entry, str) or any(name.casefold() in _CURVE_KEYS for name in entry)
        curves = {}
        for name, options in ({"": entry} if is_single else entry).items():
            given = self._toml.entry(options, _CURVE_KEYS, "file", "curves", *[name] * bool(name))
            curves[name] = Curves(self._table(given.pop("file"), TENOR), **given)
        return curves

    def _correlation(self, text: str) -> pd.DataFrame:
        table = self._table(text, ())
        labelled = not table.is_numeric(table.columns[0]) or len(table.columns) > len(table)
        columns = table.columns[labelled:]
        if not labelled and len(columns) != len(table):
            raise InputError(f"{table.source} needs a row and a column for each factor.")
        rows = table.ids(table.columns[0]) if labelled else columns
        frame = pd.DataFrame(table.matrix(columns), index=rows, columns=columns)
        frame.attrs["source"] = table.source
        self._notes += table.notes
        return frame
