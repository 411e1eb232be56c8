"""Pages and plots. Each plot is returned as a Matplotlib figure."""

from typing import TYPE_CHECKING

from creditmig._lazy import loader

if TYPE_CHECKING:
    from creditmig.report._model_plots import (
        plot_backtest,
        plot_hidden_markov,
        plot_profiles,
        plot_quality,
        plot_scenarios,
    )
    from creditmig.report._page import write_report
    from creditmig.report._plots import plot_default_curves, plot_matrix, plot_rolling
    from creditmig.report._record import read_result
else:
    __getattr__, __dir__ = loader(
        __name__,
        _model_plots="plot_backtest plot_hidden_markov plot_profiles plot_quality plot_scenarios",
        _page="write_report",
        _plots="plot_default_curves plot_matrix plot_rolling",
        _record="read_result",
    )

__all__ = [
    "plot_backtest",
    "plot_default_curves",
    "plot_hidden_markov",
    "plot_matrix",
    "plot_profiles",
    "plot_quality",
    "plot_rolling",
    "plot_scenarios",
    "read_result",
    "write_report",
]
