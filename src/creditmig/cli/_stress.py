"""`creditmig stress`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from creditmig._formats import money, percent
from creditmig.cli._options import with_output, with_workers
from creditmig.cli._output import Output
from creditmig.io._stress import StressRun
from creditmig.io._write import file_word, write_table
from creditmig.stress import Projection, ifrs9
from creditmig.stress._provisions import EXPOSURE


@click.command()
@click.argument("run_file", metavar="RUN.toml")
@click.option("--plug-in", is_flag=True, help="Set what a scenario leaves open to its mean.")
@click.option("--name", help="Also show this name's distribution.")
@click.option(
    "--out", metavar="DIR", help="Write each name's distributions and losses, and the model."
)
@click.option(
    "--plots", metavar="DIR", help="Draw the scenarios, and the backtest if there is a panel."
)
@with_workers
@with_output
def stress(output: Output, run_file: str, **given: Any) -> None:
    """Project each name's ratings, risk weights and expected losses under macro scenarios."""
    run, tables = StressRun(run_file), dict[str, pd.DataFrame]()
    integrate = run.keys.get("integrate", True) and not given["plug_in"]
    scenarios = {name: run.scenario(name) for name in run.entries}
    projections = {
        name: run.project(name, each, integrate=integrate, workers=given["workers"])
        for name, each in scenarios.items()
    }
    output.tell(run.notes)
    exposure, summaries = run.names.find(*EXPOSURE), {}
    for name, projection in projections.items():
        table = summaries[name] = (
            scenarios[name].to_frame()[["z"]].join(projection.portfolio(exposure, coarse=True))
        )
        if run.risk_weights:
            table["rwa"] = projection.expected(run.risk_weights, exposure).sum()
        output.table(
            f"{name}: the share of {'exposure' if exposure else 'names'} in each class",
            table,
            percent,
            z="{:+.2f}".format,
            rwa=money,
        )
        if given["name"]:
            own = tables[f"{name}_{given['name']}"] = projection.distribution(given["name"])
            output.table(f"{name}: {given['name']}", own.loc[:, own.max() > 5e-4], percent)
    if exposure and run.names.find("lgd") and run.names.find("maturity"):
        provisions = ifrs9(
            projections,
            run.weights,
            notches=run.keys.get("stage_notches", 3),
            low_risk=run.keys.get("low_risk"),
        )
        totals = (
            provisions.losses.drop(columns="stage").sum().to_frame("weighted").T.assign(weight=1.0)
        )
        tables |= {
            "expected_losses": pd.concat([provisions.by_scenario, totals]).rename_axis("scenario"),
            "stages": provisions.stages(),
        }
        output.table(
            "Expected credit losses", tables["expected_losses"], money, weight="{:.0%}".format
        )
        output.table(
            "The share of names in each stage, over all scenarios", tables["stages"], percent
        )
        if given["out"]:
            write_table(provisions.losses, Path(given["out"]) / "provisions.csv")
    else:
        output.tell(["Expected losses need the columns exposure, lgd and maturity."])
    if run.fit:
        tables |= {"coefficients": run.model.coefficients, "factors": run.fit.factors}
        output.table("The fitted coefficients", run.model.coefficients)
    if (backtest := run.backtest()) is not None:
        tables["backtest"] = backtest
        output.table(
            "The backtest, on average",
            backtest.drop(columns="names").mean().to_frame("rate"),
            percent,
        )
    if given["out"]:
        _write(
            output,
            Path(given["out"]),
            run,
            projections,
            {n: t for n, t in tables.items() if not n.endswith(f"_{given['name']}")},
        )
    if given["plots"]:
        from creditmig.report import _figures, _model_plots

        _figures.save(
            _model_plots.plot_scenarios(projections), Path(given["plots"]) / "scenarios.png"
        )
        if backtest is not None:
            _figures.save(
                _model_plots.plot_backtest(backtest), Path(given["plots"]) / "backtest.png"
            )
        output.say(f"Wrote the plots to {given['plots']}.")
    output.json(
        {"states": run.model.scale.states, "integrated": integrate, "scenarios": summaries} | tables
    )


def _write(
    output: Output,
    folder: Path,
    run: StressRun,
    projections: dict[str, Projection],
    tables: dict[str, pd.DataFrame],
) -> None:
    for k, (name, projection) in enumerate(projections.items()):
        index = pd.MultiIndex.from_product([projection.names, projection._quarters])
        table = pd.DataFrame(
            projection.probabilities.reshape(len(index), -1), index, list(projection.scale)
        )
        if run.risk_weights:
            table["rwa"] = (
                projection.expected(run.risk_weights, run.names.find(*EXPOSURE)).to_numpy().ravel()
            )
        write_table(table, folder / f"ratings_{file_word(name, k)}.csv")
    for name, table in tables.items():
        write_table(table, folder / f"{name}.csv")
    run.model.save(folder / "model.json")
    output.say(f"Wrote the results to {folder}.")
