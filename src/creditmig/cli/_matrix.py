"""`creditmig matrix`."""

from typing import Any

import click
import numpy as np
import pandas as pd

from creditmig import _time, matrices
from creditmig._formats import percent
from creditmig.cli._options import (
    choice,
    file_options,
    protect,
    together,
    with_file_options,
    with_output,
)
from creditmig.cli._output import Output
from creditmig.io._matrices import write_matrix
from creditmig.io._recipe import MatrixRecipe, norms_of, repair_error
from creditmig.matrices import _pds, _withdrawn
from creditmig.ratings import TransitionMatrix

with_recipe = together(
    click.argument("file"),
    click.option("--horizon", help="Of the file's matrix.  [default: as stored, or 1y]"),
    click.option("--method", type=choice(matrices.METHODS), default="weighted", show_default=True),
    click.option(
        "--pd", metavar="FILE", help="One-year PDs: columns rating, pd and perhaps grade."
    ),
    click.option("--pd-rule", type=choice(_pds.PD_RULES), default="floor", show_default=True),
    click.option(
        "--pd-aggregate",
        type=choice(_pds.AGGREGATES),
        default="average",
        help="How the grades of one rating give its PD.  [default: average]",
    ),
    click.option("--absorb", metavar="RATING", help="Count this grade and all worse as default."),
    click.option(
        "--rescaling", type=choice(_pds.RESCALINGS), default="diagonal", show_default=True
    ),
    click.option(
        "--withdrawn",
        type=choice(_withdrawn.RULES),
        help="Where withdrawn ratings go.  [default: pro-rata, if they have a column]",
    ),
    click.option(
        "--default", metavar="STATE", help="Name the default state and make it absorbing."
    ),
    click.option("--transpose", is_flag=True, help="The file's columns are the starting ratings."),
    click.option("--tolerance", default=0.002, help="How far a row may miss 1.  [default: 0.002]"),
    with_file_options,
)


def recipe_of(given: dict[str, Any]) -> MatrixRecipe:
    options = file_options(given)
    return MatrixRecipe(**given, options=options)


@click.command()
@click.option(
    "--to", metavar="LENGTH", help="The horizon wanted, such as 1m.  [default: the file's]"
)
@with_recipe
@click.option("--compare", is_flag=True, help="Show every method's errors and PDs side by side.")
@click.option("--out", metavar="FILE", help="Write the matrix as .csv, .xlsx, .parquet or .json.")
@with_output
def matrix(output: Output, to: str | None, compare: bool, out: str | None, **given: Any) -> None:
    """Fit the matrix in FILE to PDs, and bring it to another horizon."""
    recipe = recipe_of(given)
    protect([recipe.file, recipe.pd], out)
    adjusted = recipe.adjusted()
    years = _time.years(to, "--to") if to else adjusted.horizon / (12 if compare else 1)
    result = recipe.stepped(adjusted, years)
    output.tell(result.notes)
    output.table(f"Transition matrix over {_time.spell(years)}", result.to_frame(), percent)
    diagnosis = matrices.embeddability(adjusted)
    content: dict[str, Any] = {
        "states": result.states,
        "matrix": result.values,
        "horizon": years,
        "method": recipe.method,
        "embeddable": diagnosis.embeddable,
        "reasons": diagnosis.reasons,
    }
    whole = _time.spell(adjusted.horizon)
    if error := repair_error(adjusted, result):
        content["error"] = norms_of(error) | {
            "difference": error.difference,
            "relative": error.relative,
        }
        norms = {name.replace("_", " "): percent(norm) for name, norm in norms_of(error).items()}
        output.facts(f"Error when compounded to {whole}", norms)
    if compare:
        content["methods"] = _compare(output, adjusted, years)
    if diagnosis.reasons:
        claim = "has no exact generator" if diagnosis.conclusive else "is not exp of its logarithm"
        output.line(f"The {whole} matrix {claim}:", "bold")
        for reason in diagnosis.reasons:
            output.line(f"  {reason}")
    if out:
        write_matrix(result, out)
        output.say(f"Wrote {out}.")
    output.json(content)


def _compare(output: Output, source: TransitionMatrix, years: float) -> dict[str, Any]:
    results, whole = matrices.compare_methods(source, years), _time.spell(source.horizon)
    errors = {method: result.error for method, result in results.items() if result.error}
    norms = pd.DataFrame({method: norms_of(error) for method, error in errors.items()})
    output.table(f"Each method's error when compounded to {whole}", norms, percent)
    if source.scale.default is not None:
        pds = np.array(list(source.default_probabilities.values()))
        implied = {method: pds + error.difference[:-1, -1] for method, error in errors.items()}
        table = pd.DataFrame({"given": pds} | implied, index=source.states[:-1])
        output.table(f"The PDs over {whole} that each implies", table, percent)
    for method, result in results.items():
        for problem in result.problems:
            output.line(f"{method}: {problem}\n")
    return {
        method: {
            "matrix": None if result.matrix is None else result.matrix.values,
            "error": result.error and norms_of(result.error),
            "problems": result.problems,
        }
        for method, result in results.items()
    }
