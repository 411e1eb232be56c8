"""`creditmig estimate`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from creditmig import _time, io, matrices
from creditmig import estimate as estimators
from creditmig._errors import InputError
from creditmig._formats import percent
from creditmig.cli._history import history_options, show_quality, with_history
from creditmig.cli._options import COUNT, choice, names, protect, with_output, with_seed
from creditmig.cli._output import Output
from creditmig.io._tables import read_table
from creditmig.io._write import check_suffix
from creditmig.ratings import RatingHistory

_CONTINUOUS = ("duration", "smoothed")
_METHODS = ("duration", "cohort", "smoothed", "aalen-johansen", "panel")
_ONLY_FOR = {
    **dict.fromkeys(["half_life", "stream", "rolling"], _CONTINUOUS),
    **dict.fromkeys(["counts", "allow", "forbid", "exact_default"], ("panel",)),
    "spacing": ("cohort", "aalen-johansen", "panel"),
    "reviews": ("smoothed",),
}
_NEED_HISTORY = ("bootstrap", "rolling", "by", "tests", "macro")


@click.command()
@click.option("--method", type=choice(_METHODS), default="duration", show_default=True)
@click.option(
    "--horizon", help="Of the matrix. For aalen-johansen, all is the window.  [default: 1y]"
)
@click.option("--half-life", help="Of the time weights, or best for the one that forecasts best.")
@click.option(
    "--spacing", help="Of snapshots or periods.  [default: the horizon; for panel, the rows]"
)
@click.option("--reviews", metavar="N", help="Smoothed: reviews in a year, or fit.  [default: 1]")
@click.option("--counts", is_flag=True, help="Panel: FILE is a matrix of counts.")
@click.option("--allow", metavar="A>B,...", help="Panel: the only direct moves.")
@click.option("--forbid", metavar="A>B,...", help="Panel: direct moves that cannot happen.")
@click.option("--exact-default", is_flag=True, help="Panel: defaults are dated when they happened.")
@click.option("--letters", is_flag=True, help="Merge the estimate's notches into letter grades.")
@click.option("--level", default=0.95, show_default=True, help="Of the confidence intervals.")
@click.option(
    "--bootstrap", type=COUNT, metavar="N", help="Take the intervals from N resamples of issuers."
)
@with_seed
@click.option("--rolling", metavar="SPACING", help="Also estimate the PDs as of earlier dates.")
@click.option(
    "--by", multiple=True, metavar="COLUMN", help="Also give the PDs for each value of it."
)
@click.option(
    "--macro", metavar="FILE", help="Compare intensities that depend on these series, and on --by."
)
@click.option("--tests", is_flag=True, help="Test for time-homogeneity and rating momentum.")
@click.option(
    "--stream", is_flag=True, help="For files larger than memory. Needs --states and --end."
)
@click.option("--out", metavar="FILE", help="Write the matrix as .csv, .xlsx, .parquet or .json.")
@click.option(
    "--plots", metavar="DIR", help="Draw the matrix, the PD curves and any rolling estimates."
)
@with_history
@with_output
def estimate(output: Output, files: tuple[str, ...], **given: Any) -> None:
    """Estimate a transition matrix from rating actions, spells or snapshots."""
    options, method = history_options(given), given["method"]
    _check(given)
    protect([*files, options.get("attributes"), given["macro"]], given["out"])
    content: dict[str, Any] = {"method": method}
    data = _read(output, files, options, given)
    if not isinstance(data, pd.DataFrame):
        output.tell(data.notes)
        content |= show_quality(output, data.quality)
    if given["half_life"] == "best":
        given["half_life"] = _best_half_life(output, data, given, content)
    fit = _fit(data, given)
    output.tell(fit.notes)
    horizon = fit.matrix.horizon if _is_whole_window(data, given) else given["horizon"] or 1
    source = getattr(fit, "generator", None) or fit.transition_matrix(horizon)
    source = matrices.coarse_grain(source) if given["letters"] else source
    matrix = source.transition_matrix(horizon) if isinstance(fit, estimators.RateFit) else source
    output.tell(matrix.notes)
    output.table(
        f"Transition matrix over {_time.spell(matrix.horizon)}", matrix.to_frame(), percent
    )
    content |= {
        "states": matrix.states,
        "matrix": matrix.values,
        "horizon": matrix.horizon,
        "counts": fit.counts,
    }
    if isinstance(fit, estimators.RateFit):
        content |= {
            "generator": source.values,
            "exposure": fit.exposure,
            "log_likelihood": fit.log_likelihood,
        }
        content["converged"] = getattr(fit, "converged", True)
    if matrix.horizon:
        content |= _intervals(output, fit, matrix.horizon, given)
    rolling = _further(output, data, matrix.horizon, given, content)
    if given["out"]:
        io.write_matrix(matrix, given["out"])
        output.say(f"Wrote {given['out']}.")
    if given["plots"]:
        _draw(output, Path(given["plots"]), matrix, source, rolling)
    output.json(content)


def _check(given: dict[str, Any]) -> None:
    check_suffix(given["out"] or "", ".json")
    for name, methods in _ONLY_FOR.items():
        if given[name] and given["method"] not in methods:
            raise InputError(
                f"--{name.replace('_', '-')} goes with --method {' or '.join(methods)}."
            )
    wanted = [f"--{name}" for name in _NEED_HISTORY if given[name]] + ["--half-life best"] * (
        given["half_life"] == "best"
    )
    if wanted and (given["stream"] or given["counts"]):
        raise InputError(f"{wanted[0]} needs the whole history, so not --stream or --counts.")


def _read(output: Output, files: tuple[str, ...], options: Any, given: dict[str, Any]) -> Any:
    if given["stream"]:
        parts = io.read_history_parts(files, **options)
        return estimators.count(
            parts, **{name: given[name] for name in ("start", "end", "half_life")}
        )
    of_file = {name: options.get(name) for name in ("encoding", "decimal", "sheet")}
    if not given["counts"]:
        try:
            return io.read_history(files, **options)
        except InputError:
            if given["method"] != "panel" or len(files) > 1 or not _holds_counts(files[0], of_file):
                raise
            output.tell([f"{files[0]} was read as a matrix of counts."])
    if len(files) > 1:
        raise InputError("--counts takes one file. Add the counts up first.")
    return io.read_counts(files[0], **of_file)


def _holds_counts(file: str, options: Any) -> bool:
    try:
        counts = io.read_counts(file, **options)
    except InputError:
        return False
    return set(counts.index) <= set(counts.columns) and bool(counts.to_numpy().max() > 1)


def _is_whole_window(data: Any, given: dict[str, Any]) -> bool:
    if given["method"] != "aalen-johansen" or given["spacing"]:
        return False
    first, last = data._window(given["start"], given["end"])
    return bool(given["horizon"] == "all" or (given["horizon"] is None and last - first < 1))


def _fit(data: Any, given: dict[str, Any]) -> Any:
    method, window = given["method"], {"start": given["start"], "end": given["end"]}
    if method == "panel":
        allowed, forbidden = (
            None if given[k] is None else [m.split(">") for m in names(given[k]) or ()]
            for k in ("allow", "forbid")
        )
        return estimators.panel(
            data,
            given["spacing"],
            **window,
            allowed=allowed,
            forbidden=forbidden,
            exact_default=given["exact_default"],
        )
    if method not in _CONTINUOUS:
        spacing = given["spacing"] or given["horizon"] or 1
        if method == "cohort":
            return estimators.cohort(data, spacing, **window)
        return estimators.aalen_johansen(
            data, None if _is_whole_window(data, given) else spacing, **window
        )
    window = {} if given["stream"] else window | {"half_life": given["half_life"]}
    if method == "duration":
        return estimators.duration(data, **window)
    reviews = (
        None
        if given["reviews"] == "fit"
        else click.FLOAT.convert(given["reviews"] or 1, None, None)
    )
    return estimators.smoothed(data, **window, reviews=reviews)


def _best_half_life(
    output: Output, history: RatingHistory, given: dict[str, Any], content: dict[str, Any]
) -> float:
    best = estimators.choose_half_life(
        history,
        given["horizon"] or 1,
        start=given["start"],
        end=given["end"],
        method=given["method"],
    )
    scores = best.scores.rename("{:g}".format).to_frame()
    output.table(
        f"Forecasts by half-life in years; the best is {best.half_life:g}", scores, "{:,.1f}".format
    )
    content |= {"half_life": best.half_life, "half_life_scores": scores}
    return best.half_life


def _intervals(
    output: Output, fit: estimators.Fit, years: float, given: dict[str, Any]
) -> dict[str, Any]:
    source: estimators.Fit | estimators.Bootstrap = fit
    if given["bootstrap"]:
        with output.progress("Resampling issuers") as progress:
            source = fit.bootstrap(given["bootstrap"], rng=given["seed"], progress=progress)
    bounds = source.intervals(years, given["level"])
    content = {
        "level": bounds.level,
        "states": fit.scale.states,
        "lower": bounds.lower.to_numpy(),
        "upper": bounds.upper.to_numpy(),
    }
    if fit.scale.default is not None:
        table = pd.DataFrame(
            {name: getattr(bounds, name).iloc[:-1, -1] for name in ("estimate", "lower", "upper")}
        )
        kind = (
            f"bootstrap intervals (seed {source.seed})"
            if isinstance(source, estimators.Bootstrap)
            else "intervals"
        )
        output.table(
            f"PDs over {_time.spell(years)}, with {100 * bounds.level:.4g}% {kind}", table, percent
        )
    return {"intervals": content | {"seed": getattr(source, "seed", None)}}


def _further(
    output: Output,
    history: RatingHistory,
    years: float,
    given: dict[str, Any],
    content: dict[str, Any],
) -> Any:
    """Add what is asked for beside the matrix. Returns any rolling estimates."""
    window, rolling = {"start": given["start"], "end": given["end"]}, None
    if given["rolling"]:
        rolling = estimators.rolling(
            history,
            given["rolling"],
            **window,
            half_life=given["half_life"],
            method=given["method"],
        )
        content["rolling"] = table = rolling.probabilities(years)
        output.table(
            "Rolling PDs, the latest 12",
            table.tail(12).rename(lambda when: str(when).removesuffix(" 00:00:00")),
            percent,
        )
    if given["by"]:
        groups = estimators.count_by(history, given["by"], **window, half_life=given["half_life"])
        each = {
            " / ".join(group): estimators.duration(totals).transition_matrix(years)
            for group, totals in groups.items()
        }
        table = pd.DataFrame(
            {name: m.values[:-1, -1] for name, m in each.items()}, history.states[:-1]
        )
        output.table(
            f"PDs by {' and '.join(given['by'])}, from the duration estimator", table, percent
        )
        content["groups"] = {name: m.values for name, m in each.items()}
    if given["macro"]:
        macro = read_table(given["macro"], ["date"])
        content["intensities"] = table = estimators.compare_intensities(
            history, macro, given["by"], **window
        )
        output.table(
            "Intensities with covariates", table, "{:,.1f}".format, p_value="{:.2g}".format
        )
    if given["tests"]:
        for name, test in (
            ("homogeneity", estimators.homogeneity_test),
            ("momentum", estimators.momentum_test),
        ):
            result = test(history, **window)
            output.table(f"Test of {name}: p = {result.p_value:.2g}", result.details)
            content[name] = vars(result) | {"details": result.details.rename_axis("part")}
    return rolling


def _draw(output: Output, folder: Path, matrix: Any, source: Any, rolling: Any) -> None:
    from creditmig.report import _figures, _plots

    _figures.save(_plots.plot_matrix(matrix), folder / "matrix.png")
    if matrix.scale.default is not None and matrix.horizon:
        _figures.save(_plots.plot_default_curves(source), folder / "default_curves.png")
    if rolling is not None:
        _figures.save(_plots.plot_rolling(rolling, matrix.horizon), folder / "rolling.png")
    output.say(f"Wrote the plots to {folder}.")
