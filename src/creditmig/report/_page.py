"""The report of a simulation, as one HTML page that needs nothing else."""

from collections.abc import Sequence

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from creditmig import _storage, _time
from creditmig._formats import as_text, money, percent
from creditmig.io._recipe import norms_of
from creditmig.io._run import RunFile
from creditmig.portfolio import SimulationResult, contributions, worst_scenarios
from creditmig.report import _figures
from creditmig.report._figures import ACCENT, INK, SOFT
from creditmig.report._record import FIGURE_FORMATS, Record

_TOP = 10
_HEADINGS = {
    "expected_shortfall": "Expected shortfall",
    "expected_shortfall_stderr": "\u00b1",
    "var": "Charge",
    "var_stderr": "\u00b1",
    "default": "Shortfall from default",
    "migration": "from migration",
    "loss": "Loss",
    "exceedance": "Chance of worse",
    **{
        name: name.replace("_", " ").capitalize()
        for name in ("defaults", "downgrades", "upgrades", "worst_step", "worst_issuer", "its_loss")
    },
}


def write_report(
    result: SimulationResult,
    file: _storage.PathLike,
    *,
    run: RunFile | None = None,
    by: Sequence[str] = (),
    workers: int = 1,
) -> None:
    """Write the HTML report, with contributions also `by` these columns.

    With the `run` file from which the book came, it also shows the inputs' hashes.
    """
    record = Record(run, result, tables={"worst_scenarios": worst_scenarios(result)})
    groups = [by] if isinstance(by, str) else by
    record.add_contributions(contributions(result, workers=workers), groups, in_full=True)
    write_page(record, file)


def write_page(record: Record, file: _storage.PathLike) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("creditmig.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    result = record.result
    page = environment.get_template("report.html").render(
        record=record,
        result=result,
        money=money,
        tail=_figures.data_address(_tail_figure(record)),
        convergence=_figures.data_address(_convergence_figure(result)),
        contributions={
            column: (_table(table.head(_TOP)), len(table))
            for column, table in record.contributions.items()
        },
        worst=_table(record.tables["worst_scenarios"]),
        matrices=[
            {
                "sector": sector,
                "horizon": _time.spell(step.horizon),
                "rows": as_text(step.to_frame(), percent),
                "errors": error
                and {n.replace("_", " "): percent(v) for n, v in norms_of(error).items()},
                "difference": error
                and as_text(pd.DataFrame(error.difference, step.states, step.states), percent),
            }
            for sector, (step, error) in record.matrices().items()
        ],
        repeat=record.repeat(),
    )
    with _storage.replacing(file) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _table(frame: pd.DataFrame) -> list[list[str]]:
    (label, *header), *rows = as_text(frame, money, **FIGURE_FORMATS)
    return [[label.capitalize(), *(_HEADINGS[name] for name in header)], *rows]


def _tail_figure(record: Record) -> Figure:
    result, tail = record.result, record.loss_tail()
    tail = tail[tail["exceedance"] >= (1 - result.confidence) / 100]
    figure, (axes,) = _figures.new_figure(5.6, 3.4)
    axes.step(tail.index, tail["exceedance"], where="post", color=INK)
    axes.axvspan(*result.var_interval, color=ACCENT, alpha=0.15, linewidth=0)
    axes.plot([result.var], [1 - result.confidence], "o", color=ACCENT, label="Charge")
    axes.axvline(result.expected_shortfall, color=INK, linestyle=":", label="Expected shortfall")
    axes.set(yscale="log", xlabel="Loss in a year", ylabel="Chance of at least this loss")
    axes.xaxis.set_major_formatter(_figures.short_amounts())
    axes.yaxis.set_major_formatter(_figures.percents())
    axes.tick_params(axis="y", which="minor", labelleft=False)
    axes.legend(frameon=False)
    return figure


def _convergence_figure(result: SimulationResult) -> Figure:
    trace = result.convergence()
    figure, (axes,) = _figures.new_figure(5.6, 3.4)
    axes.fill_between(trace.index, trace["low"], trace["high"], color=SOFT, label="95% interval")
    axes.plot(trace.index, trace["var"], color=INK, label="Charge")
    axes.set(xlabel="Scenarios", ylabel="Charge")
    axes.xaxis.set_major_formatter(_figures.short_amounts())
    axes.yaxis.set_major_formatter(_figures.short_amounts())
    axes.legend(frameon=False)
    return figure
