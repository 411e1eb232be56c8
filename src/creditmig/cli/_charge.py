"""`creditmig irc` and `creditmig drc`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from creditmig import portfolio
from creditmig._errors import InputError
from creditmig._formats import money
from creditmig.cli._options import (
    COUNT,
    choice,
    names,
    protect,
    together,
    with_output,
    with_seed,
    with_workers,
)
from creditmig.cli._output import Output
from creditmig.io._run import RunFile
from creditmig.io._tables import read_table
from creditmig.portfolio._base import BaseBook
from creditmig.portfolio._contributions import group_labels
from creditmig.portfolio._issuers import ISSUER
from creditmig.report._record import FIGURE_FORMATS, Record

_SHOWN_ROWS = 15

with_simulation = together(
    click.argument("run_file", metavar="RUN.toml"),
    click.option("--scenarios", type=COUNT, help="Run exactly this many."),
    click.option(
        "--rel-error",
        type=float,
        help="Run until the standard error is this share of the charge.  [default: 0.005]",
    ),
    click.option("--max-scenarios", type=COUNT, help="The cap for --rel-error.  [default: 2e7]"),
    click.option("--sampling", type=choice(["auto", "plain"]), help="[default: auto]"),
    click.option("--confidence", type=float, help="[default: 0.999]"),
    with_seed,
    with_workers,
    click.option("--scheduler", metavar="ADDRESS", help="Run on a trusted Dask cluster."),
    click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it."),
)
_with_analysis = together(
    click.option(
        "--by", multiple=True, metavar="COLUMN", help="Show contributions by this column."
    ),
    click.option(
        "--worst", type=click.IntRange(1), metavar="N", help="List the N worst scenarios."
    ),
    click.option(
        "--replay", type=int, metavar="SCENARIO", help="Show who moved when in a scenario."
    ),
    click.option("--add", metavar="FILE", help="What if these positions were added?"),
    click.option("--add-issuers", metavar="FILE", help="The new issuers that --add needs."),
    click.option("--remove", metavar="ID,ID", help="What if these positions were removed?"),
    click.option("--versus", metavar="RUN.toml", help="What if the book were this one?"),
    click.option("--report", metavar="FILE.html", help="Write a self-contained report."),
    click.option("--out", metavar="DIR", help="Write the report's content as JSON and tables."),
    click.option("--out-format", type=choice(["csv", "xlsx"]), default="csv", show_default=True),
)


@click.command()
@with_simulation
@_with_analysis
@with_output
def irc(output: Output, **given: Any) -> None:
    """Simulate the Incremental Risk Charge: a year of migration and default.

    Flags take precedence over the settings in RUN.toml.
    """
    _charge(output, RunFile.book, given)


@click.command()
@with_simulation
@_with_analysis
@with_output
def drc(output: Output, **given: Any) -> None:
    """Simulate the FRTB default risk charge: a year of default alone, at constant positions.

    Flags take precedence over the settings in RUN.toml.
    """
    _charge(output, RunFile.default_book, given)


def simulate(
    output: Output, run: RunFile, book: BaseBook, given: dict[str, Any]
) -> portfolio.SimulationResult:
    """Simulate with the run file's settings, and the flags over them."""
    output.tell(book.notes)
    passed = ("scenarios", "rel_error", "max_scenarios", "sampling", "confidence", "checkpoint")
    flags = {name: given[name] for name in passed} | {"rng": given["seed"]}
    flags = {name: value for name, value in flags.items() if value is not None}
    settings = dict(run.settings)
    if flags.keys() & {"scenarios", "rel_error"}:
        settings.pop("scenarios", None)
        settings.pop("rel_error", None)
    if given["checkpoint"]:
        output.on_interrupt = "Run the same command again to resume from the checkpoint."
    with output.progress("Simulating") as progress:
        result = portfolio.simulate(book, **settings | flags, **machines(given), progress=progress)
    output.tell(result.notes)
    return result


def machines(given: dict[str, Any]) -> dict[str, Any]:
    return {"workers": given["workers"], "scheduler": given["scheduler"]}


def _charge(output: Output, book_of: Callable[[RunFile], BaseBook], given: dict[str, Any]) -> None:
    run = RunFile(given["run_file"])
    book = book_of(run)
    # Whatever can be refused is refused before the long run.
    groups = list(dict.fromkeys(given["by"] or run.group_by))
    for column in groups:
        group_labels(book, column)
    changed = _changed_book(run, book, book_of, given)
    protect(run._files.values(), given["report"], given["checkpoint"])
    if given["out"] and Path(given["out"]).is_file():
        raise InputError(f"--out {given['out']} is a file. Name a folder.")

    record = Record(run, simulate(output, run, book, given))
    output.facts(record.title, record.headline())
    in_full = bool(given["report"] or given["out"])
    if groups or in_full:
        with output.progress("Replaying the tail") as progress:
            shares = portfolio.contributions(record.result, **machines(given), progress=progress)
        record.add_contributions(shares, groups, in_full=in_full)
        for column in groups:
            table = record.contributions[column]
            cut = f", the largest {_SHOWN_ROWS} of {len(table):,}" * (len(table) > _SHOWN_ROWS)
            output.table(f"Contributions by {column}{cut}", table.head(_SHOWN_ROWS), money)
    if given["worst"] or in_full:
        record.tables["worst_scenarios"] = portfolio.worst_scenarios(
            record.result, given["worst"] or 10
        )
        if given["worst"]:
            output.table(
                "Worst scenarios", record.tables["worst_scenarios"], money, **FIGURE_FORMATS
            )
    if given["replay"] is not None:
        moves = record.tables["replay"] = portfolio.replay(
            record.result, given["replay"]
        ).set_index("step")
        output.table(f"Scenario {given['replay']}", moves, money)
    if changed is not None:
        output.tell(changed.notes)
        with output.progress("Simulating the change") as progress:
            record.change = portfolio.what_if(
                record.result, changed, **machines(given), progress=progress
            )
        output.facts("What if, on the same random numbers", record.change_facts())
    if given["out"]:
        record.write_folder(given["out"], given["out_format"])
        output.say(f"Wrote the results to {given['out']}.")
    if given["report"]:
        from creditmig.report._page import write_page

        write_page(record, given["report"])
        output.say(f"Wrote the report to {given['report']}.")
    output.json(record.to_json(groups))


def _changed_book(
    run: RunFile, book: BaseBook, book_of: Callable[[RunFile], BaseBook], given: dict[str, Any]
) -> BaseBook | None:
    changed = book_of(RunFile(given["versus"])) if given["versus"] else None
    if not (given["add"] or given["remove"] or given["add_issuers"]):
        return changed
    add, issuers = (
        read_table(file, ISSUER, **run._file_options) if file else None
        for file in (given["add"], given["add_issuers"])
    )
    return (changed or book).with_trades(add, names(given["remove"]) or (), issuers=issuers)
