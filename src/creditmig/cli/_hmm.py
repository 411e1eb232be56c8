"""`creditmig hmm`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from creditmig import _time, io
from creditmig import hmm as models
from creditmig._errors import InputError
from creditmig._formats import percent
from creditmig._seeds import seed_of
from creditmig.cli._history import history_options, show_quality, with_history
from creditmig.cli._options import COUNT, choice, protect, with_output, with_seed, with_workers
from creditmig.cli._output import Output
from creditmig.hmm import HiddenMarkov, Panel, SelfCalibratingFilter
from creditmig.ratings import RatingHistory


@click.command()
@click.option("--spacing", help="Of the snapshots.  [default: 1y, or the model's]")
@click.option(
    "--preset", type=choice(["paper", "paper-grouped"]), help="Start from the paper's matrices."
)
@click.option("--model", metavar="FILE", help="Start from a model.json.  [default: from the data]")
@click.option("--hidden-grades", type=int, metavar="N", help="[default: as many as are posted]")
@click.option(
    "--max-iter", type=COUNT, default=5000, show_default=True, help="0 uses the model as it is."
)
@click.option(
    "--tol", default=1e-8, show_default=True, help="The gain for each rating at which EM stops."
)
@click.option("--pseudo-counts", type=float, help="For each row.  [default: 0, or 1 with --online]")
@click.option("--starts", default=1, help="Try this many, all but the first at random.")
@with_seed
@click.option(
    "--online",
    metavar="FILE",
    help="Run the self-calibrating filter, kept in FILE, over the new dates.",
)
@click.option("--half-life", help="Of the counts of a new --online filter.")
@click.option("--horizon", default="1y", show_default=True, help="Of the forecasts.")
@click.option("--out", metavar="DIR", help="Write the model, its matrix, and tables by issuer.")
@click.option("--plots", metavar="DIR", help="Draw the matrices, and the issuers most at odds.")
@with_workers
@with_history
@with_output
def hmm(output: Output, files: tuple[str, ...], **given: Any) -> None:
    """Fit a hidden Markov model to the ratings in FILE. --withdrawn state keeps NR as a rating."""
    options, workers = history_options(given), given["workers"]
    if sum(given[name] is not None for name in ("preset", "model", "hidden_grades")) > 1:
        raise InputError("--preset, --model and --hidden-grades each set the start. Give one.")
    if given["half_life"] and not given["online"]:
        raise InputError("--half-life goes with --online.")
    protect([*files, given["model"]], given["online"])
    _time.years(given["horizon"], "--horizon")
    history = io.read_history(files, **options)
    output.tell(history.notes)
    content = show_quality(output, history.quality)
    model, panel = (_online if given["online"] else _batch)(output, history, given, content)
    for title, matrix, columns in (
        ("Credit quality, from period to period", model.transition, model.states),
        ("Posted rating, by credit quality", model.emission, model.ratings),
    ):
        output.table(title, pd.DataFrame(matrix, model.states, columns), percent)
    odd = models.outliers(model, panel, 10, workers=workers)
    output.table("Ratings most at odds with their history", odd.astype({"date": str}), percent)
    if given["out"]:
        _write(output, Path(given["out"]), model, panel, given)
    if given["plots"]:
        _draw(output, Path(given["plots"]), model, panel, list(dict.fromkeys(odd.index))[:4])
    signal, posting = model.variances()
    output.json(
        content
        | model._to_json()
        | {"outliers": odd, "transition_variance": signal, "emission_variance": posting}
    )


def _start(history: RatingHistory, given: dict[str, Any]) -> tuple[HiddenMarkov, Panel]:
    window = {"start": given["start"], "end": given["end"]}
    if not (given["model"] or given["preset"]):
        panel = models.panel(history, given["spacing"] or 1, **window)
        return models.starting_model(panel, states=given["hidden_grades"]), panel
    if given["model"]:
        model = HiddenMarkov.load(given["model"])
    else:
        model = models.paper_model(
            grouped=given["preset"] != "paper",
            withdrawn="state" if history.scale.withdrawn else "missing",
        )
    if given["spacing"] and not _time.same(
        years := _time.years(given["spacing"], "--spacing"), model.spacing
    ):
        if given["model"]:
            raise InputError(
                f"{given['model']} has a spacing of {_time.spell(model.spacing)}. Leave "
                "--spacing out."
            )
        model = HiddenMarkov(
            model.initial, model.transition_matrix().at_horizon(years), model.emission
        )
    return model, models.panel(history, model.spacing, **window, ratings=model.ratings)


def _batch(
    output: Output, history: RatingHistory, given: dict[str, Any], content: dict[str, Any]
) -> tuple[HiddenMarkov, Panel]:
    (start, panel), seed = _start(history, given), seed_of(given["seed"])
    settings = {name: given[name] for name in ("max_iter", "tol", "starts", "workers")}
    with output.progress("Fitting") as progress:
        fit = start.fit(
            panel,
            **settings,
            pseudo_counts=given["pseudo_counts"] or 0,
            rng=seed,
            progress=progress,
        )
    output.tell(fit.notes)
    table = models.compare_with_markov(fit, panel, workers=given["workers"])
    output.table(
        f"The fit after {fit.iterations:,} iterations" + f", seed {seed}" * (given["starts"] > 1),
        table,
        "{:,.1f}".format,
    )
    content |= {
        name: getattr(fit, name)
        for name in ("log_likelihood", "converged", "iterations", "aic", "bic")
    }
    content |= {"comparison": table, "seed": seed}
    return fit.model, panel


def _online(
    output: Output, history: RatingHistory, given: dict[str, Any], content: dict[str, Any]
) -> tuple[HiddenMarkov, Panel]:
    if Path(given["online"]).exists():
        running = SelfCalibratingFilter.load(given["online"])
        if unused := [
            n
            for n in ("preset", "model", "hidden_grades", "spacing", "half_life", "pseudo_counts")
            if given[n] is not None
        ]:
            output.tell(
                [
                    f"{given['online']} has its own settings, so --{unused[0].replace('_', '-')} "
                    "is not used."
                ]
            )
        model, start = running.model, given["start"]
        if start is None and running.last_date is not None:
            # The snapshots must fall on the filter's own dates, as far back as the history goes.
            clock, first = history._clock, history._span[0]
            last = clock.years(running.last_date, f"The date of {given['online']}")
            start = clock.label(clock.grid(last, min(first, last), model.spacing)[0])
        panel = models.panel(
            history,
            model.spacing,
            start=start,
            end=given["end"],
            ratings=model.ratings,
        )
    else:
        model, panel = _start(history, given)
        pseudo_counts = 1 if given["pseudo_counts"] is None else given["pseudo_counts"]
        running = SelfCalibratingFilter(
            model, pseudo_counts=pseudo_counts, half_life=given["half_life"]
        )
    with output.progress("Filtering") as progress:
        running.run(panel, workers=given["workers"], progress=progress)
    running.save(given["online"])
    output.say(
        f"Saved the filter after {running.periods:,} periods, at {running.last_date}, to "
        f"{given['online']}."
    )
    content |= {
        "log_likelihood": running.log_likelihood,
        "periods": running.periods,
        "filtered": running.quality(),
    }
    return running.model, panel


def _write(
    output: Output, folder: Path, model: HiddenMarkov, panel: Panel, given: dict[str, Any]
) -> None:
    workers = given["workers"]
    later = models.forecast(model, panel, given["horizon"], workers=workers)
    parts = [
        later.default,
        later.quality.add_prefix("quality_"),
        later.ratings.add_prefix("rating_"),
    ]
    model.save(folder / "model.json")
    io.write_matrix(model.transition_matrix(), folder / "hidden_matrix.csv")
    io.write_table(
        pd.concat([part for part in parts if part is not None], axis=1), folder / "forecast.csv"
    )
    io.write_table(
        models.outliers(model, panel, len(panel.codes), workers=workers), folder / "outliers.csv"
    )
    for name, smoothed in (("smoothed", True), ("filtered", False)):
        io.write_table(
            models.quality(model, panel, smoothed=smoothed, workers=workers), folder / f"{name}.csv"
        )
    output.say(f"Wrote the results to {folder}.")


def _draw(
    output: Output, folder: Path, model: HiddenMarkov, panel: Panel, issuers: list[Any]
) -> None:
    from creditmig.report import _figures, _model_plots

    _figures.save(_model_plots.plot_hidden_markov(model), folder / "matrices.png")
    if issuers:
        rows = pd.Index(panel.issuers).isin(issuers)
        few = Panel(
            panel.codes[rows],
            panel.ratings,
            list(pd.Index(panel.issuers)[rows]),
            panel.dates,
            panel.spacing,
        )
        _figures.save(
            _model_plots.plot_quality(models.quality(model, few), issuers), folder / "issuers.png"
        )
    output.say(f"Wrote the plots to {folder}.")
