"""From a history to the posterior."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditmig import _numbers, _time
from creditmig._design import Design, Term
from creditmig._errors import InputError, counted, listing, warn, whole_number
from creditmig._seeds import Rng, seed_of
from creditmig._table import Table
from creditmig._threads import thread_count
from creditmig._typing import AnyArray, FloatArray
from creditmig.bayes._chains import Chain, run_until
from creditmig.bayes._data import lay_out
from creditmig.bayes._posterior import LEAST_SAMPLE, WORST_R_HAT, BayesFit
from creditmig.bayes._priors import Priors
from creditmig.ratings import RatingHistory
from creditmig.ratings._clock import INSTANT
from creditmig.ratings._history import Spells, as_history

_FIRST_THIN, _LAST_THIN = 2, 32
_MAX_TERMS, _MAX_NUMBERS = 200, 400_000_000


def fit(
    history: RatingHistory | Any,
    covariates: Sequence[str] = (),
    *,
    jump_covariates: Sequence[str] | None = None,
    categorical: Sequence[str] = (),
    reference: Mapping[str, Any] | None = None,
    priors: Priors | None = None,
    start: Any = None,
    end: Any = None,
    chains: int = 4,
    warmup: int = 1000,
    draws: int = 1000,
    thin: int | None = None,
    issuer_draws: int = 400,
    rng: Rng = None,
    workers: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> BayesFit:
    """Sample the posterior of eq. 1 to 16. Withdrawal is a state if it is one in the history.

    `covariates` are attributes of the history, for the durations and, unless `jump_covariates` are
    given, for the jumps. One that holds only numbers is numeric, unless named in `categorical`. A
    level's effect is measured from the `reference` one, which is the commonest if not given.

    Each chain keeps `draws` draws, `thin` sweeps apart. With no `thin`, the run doubles in length
    until the profile figures converge. Issuers' own effects are kept for `issuer_draws` in all.
    """
    history = as_history(history)
    spells, scale = _spells(history, start, end), history.scale
    names = [
        _names(each)
        for each in (covariates, covariates if jump_covariates is None else jump_covariates)
    ]
    terms, values = _covariates(
        history,
        spells,
        list(dict.fromkeys(names[0] + names[1])),
        _names(categorical),
        reference or {},
    )
    designs = [Design(tuple(terms[name] for name in each)) for each in names]
    columns = tuple((design, _columns(design, values, len(spells.state))) for design in designs)
    prior = (priors or Priors())._arrays(len(scale) - 1, *(x.shape[1] for _, x in columns))
    issuer, owners = pd.factorize(history._owner[spells.record], sort=True)
    days = np.maximum(spells.end - spells.start, INSTANT) * _time.DAYS_PER_YEAR
    data = lay_out(
        spells.state, issuer.astype(np.int64), days, np.maximum(spells.outcome, -1), columns, prior
    )

    count, kept, seed = (
        whole_number("chains", chains, 1, 256),
        whole_number("draws", draws, 8),
        seed_of(rng),
    )
    warm, spacing = (
        whole_number("warmup", warmup, 0),
        whole_number("thin", _FIRST_THIN if thin is None else thin, 1),
    )
    effect_thin = math.ceil(
        kept * count / max(whole_number("issuer_draws", issuer_draws, 1), count)
    )
    if count * kept * (prior.alpha_mean.size + len(owners) / effect_thin) > _MAX_NUMBERS:
        raise InputError(
            "The draws would take over 3 GB. Merge notches with history.coarsen, use fewer "
            "levels, or keep fewer draws."
        )
    last = np.flatnonzero(np.append(np.diff(issuer) != 0, True))
    fixed: dict[str, Any] = {
        "scale": scale,
        "seed": seed,
        "_designs": tuple(designs),
        "_issuers": pd.DataFrame(
            {name: each[last] for name, each in values.items()},
            pd.Index(history._ids[owners], name="issuer"),
        ),
        "_unheld": _unheld(terms, values, spells, history),
        "_effect_thin": effect_thin,
    }
    runs = [
        Chain(data, prior, random, spacing, effect_thin)
        for random in np.random.default_rng(seed).spawn(count)
    ]
    with ThreadPoolExecutor(min(thread_count(workers), count)) as pool:
        while True:
            run_until(runs, warm + kept * runs[0].thin, warm, pool, progress)
            samples = {name: np.array([run.draws[name] for run in runs]) for name in runs[0].draws}
            result = BayesFit(**fixed, sweeps=runs[0].done, notes=history.notes, _draws=samples)
            if result.converged or thin is not None or runs[0].thin >= _LAST_THIN:
                return _with_verdict(result)
            for run in runs:
                run.halve()


def _with_verdict(result: BayesFit) -> BayesFit:
    if result.converged:
        return result
    problem = (
        "The chains have not converged: the profile figures have an R-hat of up to "
        f"{result.r_hat:.3f} "
        f"(good is under {WORST_R_HAT}) and as few as {result.effective_size:,.0f} effective draws "
        f"(good is over {LEAST_SAMPLE}). Raise thin or draws."
    )
    warn(problem)
    return replace(result, notes=(*result.notes, problem))


def _names(columns: Sequence[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))


def _spells(history: RatingHistory, start: Any, end: Any) -> Spells:
    history._need_notches("The Bayesian model")
    if history.scale.default is None:
        raise InputError(
            f"The scale {listing(history.scale)} has no default state. Give the option states, "
            "with default last."
        )
    spells = history._spells(*history._window(start, end))
    if not (spells.outcome >= 0).any():
        raise InputError("No rating changed in the window. Widen it.")
    informative = (spells.end > spells.start) | (spells.outcome >= 0)
    return Spells._make(field[informative] for field in spells)


def _covariates(
    history: RatingHistory,
    spells: Spells,
    names: list[str],
    categorical: list[str],
    reference: Mapping[str, Any],
) -> tuple[dict[str, Term], dict[str, AnyArray]]:
    """A spell has the values of the row that starts it."""
    if unknown := (set(categorical) | set(reference)) - set(names):
        raise InputError(
            f"{listing(sorted(unknown))} is no covariate. They are {listing(names) or 'none'}."
        )
    terms, values = {}, {}
    for name in names:
        cells = history._attribute(name)[spells.record].remove_unused_categories()
        levels = list(cells.categories)
        if "" in levels:
            blank = np.unique(history._owner[spells.record][np.asarray(cells == "")])
            raise InputError(
                f"{name} is empty for {counted(len(blank), 'issuer')}: "
                f"{listing(history._ids[blank], 5)}. Fill it in."
            )
        numbers = sum(map(_numbers.is_number, levels))
        if (
            name in (*categorical, *reference)
            or 2 * numbers <= len(levels)
            or numbers < min(len(levels), 10)
        ):
            term, values[name] = Term.categorical(name, np.asarray(cells)), np.asarray(cells)
            first = term.checked(reference.get(name, term.levels[0]))
            terms[name] = Term(name, (first, *sorted(set(term.levels) - {first})))
        else:
            owners = history._ids[history._owner[spells.record]]
            table = Table(
                pd.DataFrame(
                    {name: np.asarray(cells)}, pd.Index(owners).map("of issuer {}".format)
                ),
                "The history",
            )
            terms[name], values[name] = Term(name), table.numbers(name)
    return terms, values


def _columns(design: Design, values: Mapping[str, AnyArray], rows: int) -> FloatArray:
    if len(design.names) > _MAX_TERMS:
        raise InputError(
            f"The covariates have {len(design.names):,} levels, and the limit is {_MAX_TERMS}. "
            "Merge rare ones."
        )
    x = design.matrix(values, rows)
    design.check_rank(x)
    for name, column in zip(design.names, x.T, strict=True):
        if np.abs(column).max() > 100:
            raise InputError(
                f"{name} reaches {np.abs(column).max():.4g}, which the priors' scale does not "
                "suit. Centre and scale it, or name it as categorical."
            )
    return np.column_stack([np.ones(rows), x])


def _unheld(
    terms: Mapping[str, Term],
    values: Mapping[str, AnyArray],
    spells: Spells,
    history: RatingHistory,
) -> dict[str, dict[str, list[str]]]:
    """By covariate and level, the states that no such issuer left. "" stands for all."""
    left, states = spells.outcome >= 0, history.states[:-1]
    masks = {"": {"": left}} | {
        name: {level: left & (values[name] == level) for level in term.levels}
        for name, term in terms.items()
    }
    return {
        name: {
            level: [states[k] for k in np.setdiff1d(range(len(states)), spells.state[mask])]
            for level, mask in each.items()
        }
        for name, each in masks.items()
    }
