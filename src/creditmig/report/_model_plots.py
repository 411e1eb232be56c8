"""Plots of the hidden Markov, Bayesian and stress models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from creditmig import _time
from creditmig._errors import InputError
from creditmig.report._figures import ACCENT, INK, SOFT, literal, new_figure, percents
from creditmig.report._plots import draw_matrix

if TYPE_CHECKING:
    from creditmig.hmm import HiddenMarkov
    from creditmig.stress import Projection


def plot_hidden_markov(model: "HiddenMarkov") -> Figure:
    """Draw the hidden transition matrix beside the emission matrix."""
    side = min(2.5 + 0.42 * max(model.emission.shape), 12)
    figure, (left, right) = new_figure(2 * side, 0.8 * side, columns=2)
    draw_matrix(
        left,
        pd.DataFrame(model.transition, model.states, model.states),
        f"Credit quality over {_time.spell(model.spacing)}, in percent",
    )
    draw_matrix(
        right,
        pd.DataFrame(model.emission, model.states, model.ratings),
        "Its posting, in percent",
        "Quality",
        "Posted rating",
    )
    return figure


def plot_quality(table: pd.DataFrame, issuers: Any) -> Figure:
    """Draw posted ratings over the probabilities in a table from `creditmig.hmm.quality`."""
    chosen = [issuers] if isinstance(issuers, str | int) else list(issuers)
    figure, panels = new_figure(8, 0.6 + 2.2 * len(chosen), rows=len(chosen))
    states = [column.removeprefix("p_") for column in table.columns[2:]]
    for axes, issuer in zip(panels, chosen, strict=True):
        if issuer not in table.index.levels[0]:  # type: ignore[attr-defined]
            raise InputError(f"The table has no issuer {issuer!r}.")
        rows = table[table.index.get_level_values(0) == issuer].droplevel(0)
        axes.imshow(rows.iloc[:, 2:].T, cmap="Blues", vmin=0, vmax=1.3, aspect="auto")
        posted = [states.index(rating) if rating in states else np.nan for rating in rows["posted"]]
        axes.plot(posted, "o", color=ACCENT, markersize=4, label="Posted")
        axes.plot(
            [states.index(state) for state in rows["quality"]],
            color=INK,
            drawstyle="steps-mid",
            label="Likeliest quality",
        )
        ticks = range(0, len(rows), len(rows) // 7 + 1)
        axes.set_xticks(ticks, [str(rows.index[k])[:10] for k in ticks])
        axes.set_yticks(range(len(states)), map(literal, states), fontsize=8)
        axes.set_title(literal(issuer), loc="left")
        axes.grid(False)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def plot_profiles(table: pd.DataFrame) -> Figure:
    """Draw the figures in a table from `BayesFit.compare`, with the first profile as a line."""
    profiles, figures = (list(dict.fromkeys(table.index.get_level_values(k))) for k in (0, 1))
    figure, panels = new_figure(13, 1.4 + 0.24 * len(profiles), columns=len(figures))
    for axes, name in zip(panels, figures, strict=True):
        rows = table[table.index.get_level_values(1) == name]
        axes.hlines(range(len(rows)), rows["lower"], rows["upper"], color=SOFT, linewidth=3)
        axes.plot(rows["estimate"], range(len(rows)), "o", color=INK, markersize=4)
        axes.axvline(rows["estimate"].iloc[0], color=ACCENT, linewidth=1)
        labels = [
            literal(label) if axes is panels[0] else "" for label in rows.index.get_level_values(0)
        ]
        axes.set_yticks(range(len(rows)), labels, fontsize=8)
        axes.set(title=literal(name), ylim=(len(rows) - 0.5, -0.5))
        axes.xaxis.set_major_formatter(percents())
    return figure


def plot_scenarios(projections: Mapping[str, "Projection"]) -> Figure:
    """Draw the shares of names downgraded and in default, under each scenario."""
    figure, (left, right) = new_figure(10, 3.8, columns=2)
    for name, projection in projections.items():
        chances, now = projection.probabilities, projection._run.names.rating
        lower = np.einsum(
            "nqs,ns->q", chances[..., :-1], np.arange(chances.shape[2] - 1) > now[:, None]
        ) / len(now)
        for axes, shares in ((left, lower), (right, chances[..., -1].mean(axis=0))):
            axes.plot(np.append(0, shares), label=literal(name))
    for axes, title in ((left, "Rated lower than today"), (right, "In default")):
        axes.set(xlabel="Quarters", title=title)
        axes.yaxis.set_major_formatter(percents())
    left.legend(frameon=False)
    return figure


def plot_backtest(table: pd.DataFrame) -> Figure:
    """Draw a table from `creditmig.stress.backtest`."""
    figure, panels = new_figure(9, 5.6, rows=2)
    ticks = range(0, len(table), len(table) // 8 + 1)
    for axes, move in zip(panels, ("downgrade", "upgrade"), strict=True):
        axes.plot(table[f"actual_{move}"].to_numpy(), color=INK, label="Actual")
        axes.plot(table[f"projected_{move}"].to_numpy(), color=ACCENT, label="Projected")
        axes.set_xticks(ticks, [literal(table.index[k])[:10] for k in ticks])
        axes.set_title(f"Quarterly {move} rate between coarse classes")
        axes.yaxis.set_major_formatter(percents())
    panels[0].legend(frameon=False)
    return figure
