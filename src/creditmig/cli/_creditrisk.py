"""`creditmig creditrisk-plus`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from creditmig._errors import InputError
from creditmig._formats import money
from creditmig._numbers import parse_number
from creditmig._table import Table
from creditmig.cli._options import (
    choice,
    file_options,
    names,
    pairs,
    with_file_options,
    with_output,
)
from creditmig.cli._output import Output
from creditmig.io._tables import read_table
from creditmig.io._write import write_table
from creditmig.portfolio._creditrisk import _solve
from creditmig.portfolio._loans import EXPOSURE, read_loans


@click.command()
@click.argument("file")
@click.option(
    "--variance",
    required=True,
    metavar="V | SECTOR=V,... | FILE",
    help="Of the sectors' factors. A file has the columns sector and variance.",
)
@click.option(
    "--sectors", metavar="A,B", help="The columns of weights, if not named weight_<sector>."
)
@click.option("--unit", type=float, help="Of the loss grid.  [default: chosen from the book]")
@click.option("--rounding", type=choice(["up", "nearest"]), default="up", show_default=True)
@click.option("--confidence", default=0.999, show_default=True)
@click.option(
    "--interpolate", is_flag=True, help="Between grid points, for the table of percentiles."
)
@click.option("--out", metavar="DIR", help="Write the distribution and every contribution.")
@with_file_options
@with_output
def creditrisk_plus(output: Output, file: str, confidence: float, **given: Any) -> None:
    """Compute the loss distribution of FILE: exposure, pd, perhaps lgd, and sector weights."""
    options = file_options(given)
    table = read_table(file, EXPOSURE, **options)
    loans = read_loans(table, _variances(given["variance"]), names(given["sectors"]) or ())
    output.tell(table.notes)
    loss = _solve(loans, given["unit"], given["rounding"])
    figures = {
        "var": loss.quantile(confidence),
        "expected_shortfall": loss.expected_shortfall(confidence),
        "expected_loss": loss.expected_loss,
        "capital": loss.capital(confidence),
        "standard_deviation": loss.standard_deviation,
        "unit": loss.unit,
    }
    titles = (
        f"VaR {100 * confidence:.6g}%",
        "Expected shortfall",
        "Expected loss",
        "Capital",
        "Standard deviation",
        f"Unit, rounding {given['rounding']}",
    )
    output.facts(
        f"CreditRisk+: {len(table):,} obligors, {len(loans.variances) - 1} sector factors",
        dict(zip(titles, map(money, figures.values()), strict=True)),
    )
    levels = sorted({0.5, 0.75, 0.95, 0.99, 0.995, 0.999, confidence})
    percentiles = pd.DataFrame(
        {"loss": [loss.quantile(q, interpolate=given["interpolate"]) for q in levels]},
        pd.Index(levels, name="level"),
    )
    shares = loss.contributions(confidence).sort_values(
        "expected_shortfall", ascending=False, kind="stable"
    )
    output.table("Percentiles", percentiles, money)
    output.table("The largest contributions", shares.head(10), money)
    if given["out"]:
        write_table(
            pd.DataFrame({"loss": loss.losses, "pmf": loss.pmf, "cdf": loss.cdf}),
            Path(given["out"]) / "distribution.csv",
        )
        write_table(shares, Path(given["out"]) / "contributions.csv")
        output.say(f"Wrote the results to {given['out']}.")
    output.json(
        figures
        | {"confidence": confidence, "percentiles": percentiles, "contributions": shares.head(100)}
    )


def _variances(text: str) -> float | dict[str, float]:
    if (number := parse_number(text, ".")) == number:
        return number
    if "=" in text and not Path(text).exists():
        given = pairs(names(text) or (), "--variance")
        table = Table.of({"sector": list(given), "variance": list(given.values())}, "--variance")
    else:
        table = read_table(text, ["variance"])
    if not len(table):
        raise InputError(f"{table.source} has no rows. List each sector's variance.")
    return dict(
        zip(
            table.ids(table.column("sector")),
            table.numbers(table.column("variance")).tolist(),
            strict=True,
        )
    )
