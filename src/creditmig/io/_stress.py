"""The run file of a stress test."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from creditmig import stress
from creditmig._errors import InputError
from creditmig._storage import PathLike
from creditmig._table import Table
from creditmig.io._matrices import read_matrix
from creditmig.io._rows import FileOptions
from creditmig.io._tables import read_table
from creditmig.io._toml import FLAG, NUMBER, TABLE, TEXT, Settings
from creditmig.stress._names import NAME, PERIOD
from creditmig.stress._scenarios import MARKET_CORRELATION, _series

_KEYS = {
    **dict.fromkeys(
        [
            "names",
            "model",
            "panel",
            "through_the_cycle",
            "macro_history",
            "low_risk",
            "encoding",
            "decimal",
        ],
        TEXT,
    ),
    **dict.fromkeys(["volatility", "reversion", "market_correlation", "stage_notches"], NUMBER),
    **dict.fromkeys(["scenarios", "risk_weights"], TABLE),
    "integrate": FLAG,
}
_SCENARIO_KEYS = {"file": TEXT, "paths": TEXT, "weight": NUMBER}


class StressRun:
    """Reads the model, or fits it to the panel, and the scenarios."""

    def __init__(self, file: PathLike) -> None:
        self._toml = toml = Settings(file)
        self.keys = keys = toml.checked(toml.document, _KEYS)
        self.notes: list[str] = []
        self.names, self.panel = (
            self._table(toml.required(keys, "names")),
            self._table(keys.get("panel")),
        )
        self.fit = (
            stress.fit(self.panel) if self.panel is not None and "model" not in keys else None
        )
        self.notes += self.fit.notes if self.fit else ()
        self.model = self.fit.model if self.fit else self._model(keys.get("model", "us"))
        if "through_the_cycle" in keys:
            matrix = read_matrix(toml.path(keys["through_the_cycle"]))
            self.model, self.notes = (
                self.model.with_through_the_cycle(matrix),
                [*self.notes, *matrix.notes],
            )
        own = {name: keys[name] for name in ("volatility", "reversion") if name in keys}
        with toml.at(*list(own)[:1]):
            self.dynamics = stress.Dynamics(**(vars(self.fit.dynamics) if self.fit else {}) | own)
        self._link = {"market_correlation": keys.get("market_correlation", MARKET_CORRELATION)}
        history = self._table(keys.get("macro_history"))
        self.macro = (
            None
            if history is None
            else stress.MacroModel.fit(
                history, self.fit.factors if self.fit else None, **self._link
            )
        )
        self.entries = {
            name: toml.entry(entry, _SCENARIO_KEYS, "file", "scenarios", name)
            for name, entry in toml.required(keys, "scenarios").items()
        }
        if not self.entries:
            raise InputError(f"{toml.place('scenarios')}: there is no scenario. Add one.")
        weights = {
            name: entry["weight"] for name, entry in self.entries.items() if "weight" in entry
        }
        self.weights = weights or None
        figures = keys.get("risk_weights", {})
        for rating in (rating for rating, value in figures.items() if type(value) not in NUMBER):
            raise InputError(
                f"{toml.place('risk_weights', rating)}: the weight of {rating} must be a number."
            )
        self.risk_weights: dict[str, float] = figures

    def scenario(self, name: str) -> "stress.Scenario":
        table = self._table(self.entries[name]["file"])
        if self.macro is not None:
            return self.macro.scenario(table)
        paths = _series(table, np.nan)
        if set(paths) - {"market"} != {"z"}:
            raise InputError(
                f"{table.source} must have only the columns quarter, z and perhaps market, as "
                "the run has no macro_history."
            )
        return stress.Scenario.of(paths["z"], paths.get("market"), **self._link)

    def project(
        self, name: str, scenario: "stress.Scenario", *, integrate: bool, workers: int
    ) -> "stress.Projection":
        maturity = self.names.find("maturity")
        lifetime = (
            int(np.ceil(4 * self.names.numbers(maturity).max() - 1e-9))
            if maturity and len(self.names)
            else None
        )
        paths = self._table(self.entries[name].get("paths"))
        return stress.project(
            self.model,
            self.names,
            scenario,
            integrate=integrate,
            dynamics=self.dynamics,
            paths=paths,
            lifetime=lifetime,
            workers=workers,
        )

    def backtest(self) -> pd.DataFrame | None:
        """Set the model against the panel, under the factor that the panel gives."""
        if self.panel is None:
            return None
        return stress.backtest(
            self.model, self.panel, (self.fit or stress.fit(self.panel)).factors["z"]
        )

    def _table(self, text: str | None) -> Any:
        if text is None:
            return None
        options = FileOptions(encoding=self.keys.get("encoding"), decimal=self.keys.get("decimal"))
        table: Table = read_table(self._toml.path(text), (*NAME, *PERIOD), **options)
        self.notes += table.notes
        return table

    def _model(self, text: str) -> "stress.NameLevelModel":
        with self._toml.at("model"):
            return (
                stress.NameLevelModel.load(self._toml.path(text))
                if Path(text).suffix
                else stress.published_model(text)
            )
