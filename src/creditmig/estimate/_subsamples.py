"""Heterogeneity without a model of it: plain estimates on each group of issuers."""

from typing import Any

import pandas as pd

from creditmig.estimate._cohort import cohort
from creditmig.estimate._duration import duration
from creditmig.matrices import profile_figures
from creditmig.ratings import RatingHistory
from creditmig.ratings._history import as_history


def compare_subsamples(
    history: RatingHistory | Any, by: str, *, start: Any = None, end: Any = None
) -> pd.DataFrame:
    """Tabulate the one-year `profile_figures` for each value of an attribute, commonest first.

    These are the robustness checks of Kadam and Lenk (sections 5.3.2 and 5.3.3): a continuous-time
    chain and yearly cohorts. A figure that rests on a grade which nobody held is NaN.
    """
    history = as_history(history)
    sizes, rows = pd.Series(history._attribute(by)).value_counts(), {}
    for name, estimator in (("duration", duration), ("cohort", cohort)):
        for level in sizes.index[sizes > 0]:
            fit = estimator(history.select(**{by: level}), start=start, end=end)
            figures = profile_figures(fit.transition_matrix(1))
            held = dict(
                zip(fit.scale, getattr(fit, "exposure", fit.counts.sum(axis=1)) > 0, strict=True)
            )
            known = [
                not any(
                    label.startswith(f"{state} ") and not is_held for state, is_held in held.items()
                )
                for label in figures.index
            ]
            rows[name, level] = figures.where(pd.Series(known, figures.index))
    table = pd.DataFrame(rows).T.rename_axis(["method", by])
    return table.assign(
        mobility_change=table["mobility"] - table["mobility"].groupby("method").transform("first")
    )
