"""All that is reported of a simulation, for the terminal, the page and the folder alike."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from creditmig import __version__, _storage
from creditmig._formats import Format, money, plain
from creditmig.io._recipe import norms_of, repair_error
from creditmig.io._run import RunFile
from creditmig.io._write import file_word, write_table
from creditmig.matrices import RootError
from creditmig.portfolio import Book, Change, Contributions, SimulationResult
from creditmig.ratings import TransitionMatrix

FIGURE_FORMATS: dict[str, Format] = {"exceedance": "{:.1e}".format}
_FORMAT_VERSION = 1
_TAIL_POINTS = 400


@dataclass
class Record:
    run: RunFile | None
    result: SimulationResult
    contributions: dict[str, pd.DataFrame] = field(default_factory=dict)
    default_share: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    change: Change | None = None

    @property
    def command(self) -> str:
        return "irc" if isinstance(self.result._layout.book, Book) else "drc"

    @property
    def title(self) -> str:
        return "Incremental Risk Charge" if self.command == "irc" else "Default risk charge"

    @property
    def notes(self) -> tuple[str, ...]:
        return *self.result.notes, *self.result._layout.book.notes

    def add_contributions(
        self, shares: Contributions, groups: Sequence[str], *, in_full: bool
    ) -> None:
        for column in dict.fromkeys([*groups, *["issuer", "position"] * in_full]):
            self.contributions[column] = shares.by(column)
        self.default_share = shares.default

    def headline(self) -> dict[str, str]:
        r, book = self.result, self.result._layout.book
        pilot = f", after a pilot of {r.pilot_scenarios:,}" * bool(r.pilot_scenarios)
        return {
            f"Charge (VaR {100 * r.confidence:.6g}%)": money(r.var),
            "Standard error": f"{money(r.var_stderr)} ({r.rel_error:.2%})",
            "95% interval": " to ".join(map(money, r.var_interval)),
            "Expected shortfall": _with_error(r.expected_shortfall, r.expected_shortfall_stderr),
            "Expected loss": f"{money(r.expected_loss)} (exact)",
            "Book": f"{book.issuer_count:,} issuers, {book.position_count:,} positions",
            "Scenarios": f"{r.scenarios:,} by {r.sampling} sampling{pilot}",
            "Seed": str(r.seed),
            "Time": f"{r.seconds:.2f} s",
        }

    def change_facts(self) -> dict[str, str]:
        if (change := self.change) is None:
            return {}
        return {
            "Charge": money(change.after.var),
            "Its change": _with_error(change.var_change, change.var_change_stderr),
            "Change in shortfall": _with_error(
                change.expected_shortfall_change, change.expected_shortfall_change_stderr
            ),
        }

    def matrices(self) -> dict[str, tuple[TransitionMatrix, RootError | None]]:
        """Return the simulated matrices, each with its error against the one it came from."""
        used = self.result._layout.book._matrices
        given = self.run._adjusted if self.run else self.result._layout.book._given_matrices
        return {sector: (step, repair_error(given[sector], step)) for sector, step in used.items()}

    def loss_tail(self) -> pd.DataFrame:
        """Return points of the exceedance curve, evenly spaced in its logarithm."""
        tail = self.result.tail().drop_duplicates("loss").set_index("loss")[["exceedance"]]
        if len(tail) <= _TAIL_POINTS:
            return tail
        chances = tail["exceedance"].to_numpy()
        levels = np.geomspace(
            max(chances[0], (1 - self.result.confidence) / 1000), chances[-1], _TAIL_POINTS
        )
        return tail.iloc[np.unique(np.minimum(np.searchsorted(chances, levels), len(tail) - 1))]

    def repeat(self) -> dict[str, Any]:
        """Return what is needed to get the same figures again."""
        book, goal = self.result._layout.book, self.result._goal
        settings = {
            "confidence": goal.confidence,
            "sampling": goal.sampling,
            **(
                {"rel_error": goal.rel_error, "max_scenarios": goal.scenarios}
                if goal.rel_error
                else {"scenarios": goal.scenarios}
            ),
            "seed": self.result.seed,
        }
        hashes = self.run.hashes() if self.run else {}
        flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())
        return {
            "command": f"creditmig {self.command} {next(iter(hashes))} {flags}" if hashes else None,
            "settings": settings
            | {
                "steps": book.steps,
                "copula": "gaussian"
                if book._freedom is None
                else f"t, {book._freedom:g} degrees of freedom",
                "recovery_correlation": book._recovery_correlation,
            },
            "versions": {"creditmig": __version__, "python": platform.python_version()}
            | {name: version(name) for name in ("numpy", "scipy", "numba")},
            "input_sha256": hashes,
            "model_sha256": self.result._layout.digest(),
        }

    def to_json(self, groups: Sequence[str]) -> dict[str, Any]:
        content = self.result.to_dict() | self.tables | {"notes": self.notes}
        if self.default_share is not None:
            content["expected_shortfall_from_default"] = self.default_share
            content["contributions"] = {column: self.contributions[column] for column in groups}
        if self.change:
            content["what_if"] = self.change.to_dict()
        return content

    def write_folder(self, folder: _storage.PathLike, table_format: str) -> None:
        matrices = self.matrices()
        tables = {
            **{
                f"contributions_by_{file_word(c, k)}": t
                for k, (c, t) in enumerate(self.contributions.items())
            },
            **self.tables,
            "loss_tail": self.loss_tail(),
            "convergence": self.result.convergence(),
        }
        if matrices:
            frames = {sector: step.to_frame().stack() for sector, (step, _) in matrices.items()}
            stacked = pd.concat(frames, names=["sector", "from", "to"])
            tables["step_probabilities"] = stacked.to_frame("probability")  # type: ignore[operator]
        for name, table in tables.items():
            write_table(table, Path(folder) / f"{name}.{table_format}")
        content = self.to_json([c for c in self.contributions if c not in ("issuer", "position")])
        content["repair_errors"] = {
            s: error and norms_of(error) for s, (_, error) in matrices.items()
        }
        content["repeat"] = self.repeat()
        _storage.write_json(Path(folder) / "result.json", "result", _FORMAT_VERSION, plain(content))


def read_result(file: _storage.PathLike) -> dict[str, Any]:
    """Return the content of a `result.json`, or of the one in a folder."""
    path = Path(file) / "result.json" if Path(file).is_dir() else file
    with _storage.reading_json(path, "result", _FORMAT_VERSION) as stored:
        return stored


def _with_error(value: float, stderr: float) -> str:
    return f"{money(value)} (standard error {money(stderr)})"
