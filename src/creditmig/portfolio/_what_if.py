"""Changed books on the random numbers of an earlier run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from creditmig._typing import FloatArray
from creditmig.portfolio._base import BaseBook
from creditmig.portfolio._result import Goal, SimulationResult
from creditmig.portfolio._simulate import Progress, Run
from creditmig.portfolio._tail import quantile_index

_BATCHES, _RESAMPLES = 509, 200


@dataclass(frozen=True)
class Change:
    """A changed book's result, and how far it is from the first. The errors are of the changes."""

    before: SimulationResult
    after: SimulationResult
    var_change: float
    var_change_stderr: float
    expected_shortfall_change: float
    expected_shortfall_change_stderr: float

    def to_dict(self) -> dict[str, float]:
        figures = {"var": self.after.var, "var_stderr": self.after.var_stderr}
        figures["expected_shortfall"] = self.after.expected_shortfall
        figures["expected_loss"] = self.after.expected_loss
        return figures | {name: value for name, value in vars(self).items() if "change" in name}


def what_if(
    result: SimulationResult,
    book: BaseBook,
    *,
    workers: int = 1,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Change:
    """Run another book with the seed, sampler and scenarios of `result`.

    An issuer's draws follow from its id and a factor's from its name, so all that the two books
    share behaves alike in both. Make the book with `with_trades` or `replace`.
    """
    goal = Goal(result.confidence, result.scenarios, None, "auto", keep_losses=False)
    after = Run(book, goal, progress, result._plan).finish(result.seed, workers, scheduler)
    # The same resamples of the scenarios serve both runs.
    counts = np.random.default_rng(0).multinomial(_BATCHES, [1 / _BATCHES] * _BATCHES, _RESAMPLES)
    var_error, shortfall_error = (_resampled(after, counts) - _resampled(result, counts)).std(
        axis=0
    )
    return Change(
        result,
        after,
        after.var - result.var,
        float(var_error),
        after.expected_shortfall - result.expected_shortfall,
        float(shortfall_error),
    )


def compare(
    result: SimulationResult,
    books: Mapping[str, BaseBook] | Iterable[tuple[str, BaseBook]],
    *,
    workers: int = 1,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Tabulate `what_if` for several named books."""
    rows = {
        name: what_if(
            result, book, workers=workers, scheduler=scheduler, progress=progress
        ).to_dict()
        for name, book in (books.items() if isinstance(books, Mapping) else books)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variant")


def _resampled(result: SimulationResult, counts: np.ndarray) -> FloatArray:
    """Return the quantile and the expected shortfall under each resample of the batches."""
    tail, allowed = result._tail, result.scenarios * (1 - result.confidence)
    batch = tail.scenarios % _BATCHES
    excess = np.bincount(batch, tail.weights * np.maximum(tail.losses - result.var, 0), _BATCHES)
    quantiles = [
        tail.losses[quantile_index(np.cumsum(tail.weights * count[batch]), allowed)]
        for count in counts
    ]
    return np.column_stack([quantiles, (counts * excess).sum(axis=1) / allowed])
