"""Plots of matrices, PD curves and rolling estimates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from creditmig import _time
from creditmig.matrices import DefaultCurves, default_curves
from creditmig.ratings._matrix import as_matrix
from creditmig.report._figures import literal, new_figure, percents

if TYPE_CHECKING:
    from creditmig.estimate import Rolling

_FAINTEST = 1e-6


def plot_matrix(matrix: ArrayLike) -> Figure:
    """Draw a transition matrix in percent, shaded on a log scale."""
    given = as_matrix(matrix)
    side = min(2.5 + 0.42 * len(given), 13)
    figure, (axes,) = new_figure(side, 0.8 * side)
    draw_matrix(
        axes,
        given.to_frame(),
        f"Transition probabilities over {_time.spell(given.horizon)}, in percent",
    )
    return figure


def plot_default_curves(source: Any) -> Figure:
    """Draw cumulative and forward PDs, from `DefaultCurves` or from what `default_curves` takes."""
    curves = source if isinstance(source, DefaultCurves) else default_curves(source)
    figure, (left, right) = new_figure(10, 4.2, columns=2)
    for axes, table, name in (
        (left, curves.cumulative, "Cumulative"),
        (right, curves.forward, "Forward"),
    ):
        draw_by_grade(axes, table.T)
        axes.set(xlabel="Years", title=f"{name} default probability")
    add_legend(figure, left)
    return figure


def plot_rolling(estimates: "Rolling", horizon: _time.Length = 1, to: str | None = None) -> Figure:
    """Draw each grade's PD, or its chance of ending in `to`, as it was estimated at each date."""
    figure, (axes,) = new_figure(8, 4.4)
    draw_by_grade(axes, estimates.probabilities(horizon, to))
    weights = (
        f"a half-life of {_time.spell(estimates.half_life)}"
        if estimates.half_life
        else "equal weights"
    )
    state, years = (
        literal(to or estimates.scale.states[-1]),
        _time.spell(_time.years(horizon, "The horizon")),
    )
    axes.set_title(f"Chance of {state} after {years}, estimated with {weights}")
    add_legend(figure, axes)
    return figure


def draw_matrix(
    axes: Axes, table: pd.DataFrame, title: str, rows: str = "From", columns: str = "To"
) -> None:
    values = table.to_numpy()
    axes.imshow(
        np.maximum(values, _FAINTEST), cmap="Blues", norm=LogNorm(1e-4, 1, clip=True), aspect="auto"
    )
    for i, j in np.argwhere((values >= 5e-5) & (len(values) <= 25)):
        text = f"{100 * values[i, j]:.{2 if values[i, j] < 0.1 else 1}f}"
        axes.text(
            j,
            i,
            text,
            ha="center",
            va="center",
            fontsize=7.5,
            color="white" if values[i, j] > 0.03 else "black",
        )
    axes.set_xticks(
        range(values.shape[1]), map(literal, table.columns), rotation=90 * (len(values) > 12)
    )
    axes.set_yticks(range(len(values)), map(literal, table.index))
    axes.set(xlabel=columns, ylabel=rows, title=title)
    axes.grid(False)


def draw_by_grade(axes: Axes, table: pd.DataFrame) -> None:
    """One line for each column, from dark for the best to light for the worst."""
    colours = colormaps["viridis"](np.linspace(0, 0.92, table.shape[1]))
    for (name, values), colour in zip(table.items(), colours, strict=True):
        axes.plot(table.index, values.where(values > _FAINTEST), color=colour, label=literal(name))
    if (table > _FAINTEST).to_numpy().any():
        axes.set_yscale("log")
    axes.yaxis.set_major_formatter(percents())
    axes.tick_params(axis="y", which="minor", labelleft=False)


def add_legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside right upper",
        frameon=False,
        fontsize=8,
        ncols=1 + len(labels) // 19,
    )
