"""`creditmig uncertainty` and `creditmig pool`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

from creditmig import matrices, portfolio
from creditmig._formats import figure, money, percent
from creditmig._seeds import seed_of
from creditmig.cli._charge import machines, simulate, with_simulation
from creditmig.cli._matrix import recipe_of, with_recipe
from creditmig.cli._options import COUNT, protect, with_output, with_seed
from creditmig.cli._output import Output
from creditmig.io._run import RunFile
from creditmig.io._write import check_suffix, write_table

_STATISTICS = {
    "df": "default frequency",
    "tmd": "total migration direction",
    "tmr": "total migration rate",
}


@click.command()
@with_simulation
@click.option(
    "--correlation-shift",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.2,
    help="The relative change in each R-squared.  [default: 0.2]",
)
@click.option(
    "--recovery-shift",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.1,
    help="The change in each recovery.  [default: 0.1]",
)
@click.option("--out", metavar="FILE", help="Write the table as .csv, .xlsx or .parquet.")
@with_output
def uncertainty(output: Output, out: str | None, **given: Any) -> None:
    """Rerun the book under each PD rule and root method, and under correlation and recovery shifts.

    All runs share their random numbers. A choice that gives the matrices of an earlier row is
    left out.
    """
    run = RunFile(given["run_file"])
    book = run.book()
    protect(run._files.values(), out, given["checkpoint"])
    check_suffix(out or "")
    result = simulate(output, run, book, given)
    variants = run.variants(given["correlation_shift"], given["recovery_shift"])
    with output.progress("Simulating each variant") as progress:
        table = portfolio.compare(result, variants, **machines(given), progress=progress)
    base = {name: getattr(result, name, 0.0) for name in table.columns}
    table = pd.concat([pd.DataFrame(base, index=pd.Index(["as given"], name="variant")), table])
    table.insert(1, "relative_change", table["var_change"] / (abs(result.var) or float("nan")))
    output.table(
        f"The charge under other choices ({result.scenarios:,} scenarios, seed {result.seed})",
        table[["var", "var_change", "var_change_stderr", "relative_change", "expected_loss"]],
        money,
        relative_change="{:+.2%}".format,
    )
    if out:
        write_table(table, out)
        output.say(f"Wrote {out}.")
    output.json(result.to_dict() | {"variants": table})


@click.command()
@with_recipe
@click.argument("history", nargs=-1)
@click.option("--correlation", type=float, required=True, help="Between any two issuers' returns.")
@click.option("--steps", default=12, help="1 is the direct jump.  [default: 12]")
@click.option("--issuers", type=COUNT, help="In each pool.  [default: infinitely many]")
@click.option("--level", default=0.99, help="The percentile for the history.  [default: 0.99]")
@click.option("--scenarios", type=COUNT, default=200_000, show_default=True)
@with_seed
@with_output
def pool(
    output: Output, history: tuple[str, ...], level: float, seed: int | None, **given: Any
) -> None:
    """Give the percentiles of default and migration in a uniform pool under the matrix in FILE.

    HISTORY is any number of observed matrices, one file per period, to set against them.
    """
    model = {name: given.pop(name) for name in ("correlation", "steps", "issuers", "scenarios")}
    recipe, seed = recipe_of(given), seed_of(seed)
    matrix = recipe.adjusted()
    observed = {
        file
        if sum(Path(other).stem == Path(file).stem for other in history) > 1
        else Path(file).stem: replace(recipe, file=file, pd=None).adjusted()
        for file in history
    }
    output.tell(note for each in (matrix, *observed.values()) for note in each.notes)
    distribution = portfolio.pool_distribution(matrix, **model, method=recipe.method, rng=seed)
    content: dict[str, Any] = {"statistics": matrices.migration_statistics(matrix), "seed": seed}
    output.table("The matrix's own statistics", content["statistics"], percent)
    for name, title in _STATISTICS.items():
        tables = content[name] = {"percentiles": distribution.percentiles(name)}
        output.table(f"Percentiles of the {title}", tables["percentiles"], percent)
        if observed:
            tables["backtest"] = distribution.backtest(observed, name, level)
            formats = {"expected_breaches": figure, "p_value": figure}
            output.table(
                f"The history against the {level:.2%} level", tables["backtest"], percent, **formats
            )
        if len(observed) > 2:
            tables["correlations"] = matrices.statistic_correlations(observed, name)
            output.table("Its correlation between ratings", tables["correlations"])
    output.json(content)
