"""`creditmig bayes`."""

from pathlib import Path
from typing import Any

import click

from creditmig import bayes as models
from creditmig import estimate, io, matrices
from creditmig._errors import InputError
from creditmig._formats import money, percent
from creditmig.cli._history import history_options, show_quality, with_history
from creditmig.cli._options import (
    COUNT,
    names,
    pairs,
    protect,
    with_output,
    with_seed,
    with_workers,
)
from creditmig.cli._output import Output
from creditmig.io._rows import identify
from creditmig.io._tables import read_table
from creditmig.io._write import file_word


@click.command()
@click.option("--covariates", metavar="A,B", help="Columns that durations and jumps depend on.")
@click.option("--jump-covariates", metavar="A,B", help="If the jumps have others.")
@click.option("--categorical", metavar="A,B", help="Covariates whose numbers are names.")
@click.option(
    "--reference", metavar="A=x,B=y", help="The standard profile.  [default: the commonest levels]"
)
@click.option(
    "--letters", is_flag=True, help="Merge notches into letter grades first, as the paper does."
)
@click.option("--prior", metavar="NAME=V,...", help="Change priors, as in alpha_variance=9.")
@click.option("--chains", default=4, show_default=True)
@click.option("--warmup", type=COUNT, default=1000, show_default=True)
@click.option("--draws", type=COUNT, default=1000, show_default=True, help="Kept from each chain.")
@click.option("--thin", type=COUNT, help="[default: doubled until the chains converge]")
@with_seed
@with_workers
@click.option("--save", metavar="FILE.json", help="Keep the fit. Give it as FILE to use it again.")
@click.option(
    "--profile", metavar="A=x,B=y", help="The profile to show.  [default: the standard one]"
)
@click.option("--for-issuer", metavar="ID", help="Show this issuer instead.")
@click.option("--horizon", default="1y", show_default=True)
@click.option("--level", default=0.95, show_default=True, help="Of the credible intervals.")
@click.option(
    "--robustness", metavar="COLUMN", help="Add plain estimates on each of its subsamples."
)
@click.option("--by", metavar="COVARIATE", help="Its levels are the sectors for --out and --book.")
@click.option("--book", metavar="FILE", help="Price the heterogeneity in CreditRisk+ capital.")
@click.option(
    "--out", metavar="DIR", help="Write the tables, and matrices that `creditmig irc` takes."
)
@click.option("--plot", metavar="FILE", help="Draw the comparison of profiles.")
@with_history
@with_output
def bayes(output: Output, files: tuple[str, ...], **given: Any) -> None:
    """Estimate a generator for every profile of the issuers in FILE. Withdrawal is a state here."""
    from creditmig.report import _figures, _model_plots

    options, content = {"withdrawn": "state"} | history_options(given), dict[str, Any]()
    values = pairs(names(given["profile"]) or (), "--profile")
    protect([*files, given["book"]], given["save"], given["plot"])
    _figures.check_picture(given["plot"])
    if given["book"] and not given["by"]:
        raise InputError("--book needs --by, the covariate that its column sector holds.")
    book = given["book"] and read_table(given["book"], ["exposure"])
    if identify(files[0], {}).kind != "json":
        fit = _fit(output, files, options, given, content)
    elif given["robustness"] or given["covariates"]:
        raise InputError("--covariates and --robustness need the history, not a saved fit.")
    else:
        fit = models.BayesFit.load(files[0])
    output.tell(fit.notes)
    profile = fit.issuer(given["for_issuer"]) if given["for_issuer"] else fit.profile(values)
    matrix, table = profile.transition_matrix(given["horizon"]), fit.compare(level=given["level"])
    pds = profile.pd_intervals(given["horizon"], given["level"]).to_frame().droplevel(1)
    output.tell(matrix.notes)
    shown = (
        given["for_issuer"]
        or ", ".join(f"{name} {x}" for name, x in fit._values(values).items())
        or "all issuers"
    )
    output.table(
        f"Transition matrix over {given['horizon']} for {shown}", matrix.to_frame(), percent
    )
    output.table(f"Its PDs, with {100 * given['level']:.4g}% credible intervals", pds, percent)
    output.table("Profiles over one year", table["estimate"].unstack(sort=False), percent)
    output.facts(
        "The chains",
        {
            "Largest R-hat": f"{fit.r_hat:.4f}",
            "Fewest effective draws": f"{fit.effective_size:,.0f}",
            "Sweeps of each": f"{fit.sweeps:,}",
            "Seed": str(fit.seed),
        },
    )
    sectors = fit.sector_matrices(given["by"], given["horizon"], **values) if given["by"] else {}
    if given["book"]:
        from creditmig.portfolio import heterogeneity_capital

        annual = {
            level: fit.generator(values | {given["by"]: level}).transition_matrix()
            for level in sectors
        }
        content["capital"] = heterogeneity_capital(book, annual, fit.standard_profile[given["by"]])
        output.table(
            "CreditRisk+ at 99.9%, with sector variances of 0.25",
            content["capital"],
            money,
            capital_share=percent,
        )
    if given["out"]:
        folder = Path(given["out"])
        io.write_matrix(
            matrices.remove_withdrawn(matrix) if fit.scale.withdrawn else matrix,
            folder / "matrix.csv",
        )
        for k, (level, each) in enumerate(sectors.items()):
            output.tell(each.notes)
            io.write_matrix(each, folder / f"matrix_{file_word(level, k)}.csv")
        io.write_table(table, folder / "profiles.csv")
        io.write_table(fit.summary(given["level"]), folder / "parameters.csv")
        output.say(f"Wrote the results to {folder}.")
    if given["plot"]:
        _figures.save(_model_plots.plot_profiles(table), given["plot"])
    content |= {
        name: getattr(fit, name)
        for name in ("converged", "r_hat", "effective_size", "sweeps", "seed")
    }
    output.json(
        content
        | {
            "states": matrix.states,
            "matrix": matrix.values,
            "generator": profile.generator().values,
            "pds": pds,
            "profiles": table,
        }
    )


def _fit(
    output: Output,
    files: tuple[str, ...],
    options: Any,
    given: dict[str, Any],
    content: dict[str, Any],
) -> models.BayesFit:
    changes = pairs(names(given["prior"]) or (), "--prior")
    known = [name for name in models.Priors.__annotations__ if name != "effects_scale"]
    priors = models.Priors(
        **{
            click.Choice(known).convert(name, None, None): click.FLOAT(x)
            for name, x in changes.items()
        }
    )
    history = io.read_history(files, **options)
    history = history.coarsen() if given["letters"] else history
    output.tell(history.notes)
    content |= show_quality(output, history.quality)
    window = {"start": given["start"], "end": given["end"]}
    if given["robustness"]:
        content["robustness"] = estimate.compare_subsamples(history, given["robustness"], **window)
        output.table("Plain estimates on subsamples", content["robustness"], percent)
    with output.progress("Sampling") as progress:
        fit = models.fit(
            history,
            names(given["covariates"]) or (),
            jump_covariates=names(given["jump_covariates"]),
            categorical=names(given["categorical"]) or (),
            reference=pairs(names(given["reference"]) or (), "--reference"),
            priors=priors,
            **window
            | {name: given[name] for name in ("chains", "warmup", "draws", "thin", "workers")},
            rng=given["seed"],
            progress=progress,
        )
    if given["save"]:
        fit.save(given["save"])
        output.say(f"Saved the fit to {given['save']}.")
    return fit
