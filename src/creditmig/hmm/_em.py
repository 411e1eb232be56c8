"""Batch EM, and the M step that it shares with the self-calibrating filter."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from creditmig._errors import InputError, choose, listing, number_between, warn, whole_number
from creditmig._seeds import Rng, seed_of
from creditmig._typing import FloatArray
from creditmig.hmm import _recursions
from creditmig.hmm._model import HiddenMarkov
from creditmig.hmm._panel import Panel
from creditmig.hmm._recursions import ExpectedCounts, Parameters

_FLOOR = 1e-100  # EM drives some probabilities towards zero; below this, products would be denormal
_UNVISITED = 1e-12


@dataclass(frozen=True, eq=False)
class HmmFit:
    model: HiddenMarkov
    log_likelihood: float
    """Of `model`."""
    trace: FloatArray = field(repr=False)
    """The log-likelihood at the start and after each iteration."""
    converged: bool
    parameters: int
    observations: int
    start_log_likelihoods: tuple[float, ...]
    """Where each start ended, the supplied one first."""
    notes: tuple[str, ...]

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)

    @property
    def bic(self) -> float:
        return self.parameters * math.log(self.observations) - 2 * self.log_likelihood


@dataclass(frozen=True)
class Settings:
    start: Parameters
    pseudo_counts: float
    fixed: tuple[str, ...]

    @classmethod
    def checked(cls, model: HiddenMarkov, pseudo_counts: float, fixed: Iterable[str]) -> Self:
        names = tuple(
            choose("fixed", name, Parameters._fields)
            for name in ([fixed] if isinstance(fixed, str) else fixed)
        )
        return cls(
            model._parameters,
            number_between("pseudo_counts", pseudo_counts, 0, 1e15, ends=True),
            names,
        )

    def maximise(self, current: Parameters, counts: ExpectedCounts) -> Parameters:
        """Eq. 14' and 15': each row is its expected counts over their sum."""
        rows = []
        for name, old, start, seen in zip(
            Parameters._fields, current, self.start, counts[:3], strict=True
        ):
            weights = seen + self.pseudo_counts * start
            totals = weights.sum(axis=-1, keepdims=True)
            new = np.divide(
                weights,
                totals,
                out=old.copy(),
                where=(totals > _UNVISITED) & (name not in self.fixed),
            )
            rows.append(np.maximum(new, _FLOOR, out=new, where=new > 0))
        return Parameters(*rows)

    def log_prior(self, current: Parameters) -> float:
        if not self.pseudo_counts:
            return 0.0
        return self.pseudo_counts * sum(
            float(s[s > 0] @ np.log(c[s > 0])) for s, c in zip(self.start, current, strict=True)
        )

    def free_parameters(self) -> int:
        free = (rows for name, rows in self.start._asdict().items() if name not in self.fixed)
        return sum(int(np.count_nonzero(rows)) - len(np.atleast_2d(rows)) for rows in free)

    def shaken(self, random: np.random.Generator) -> Parameters:
        rows = [
            r * random.lognormal(0, name not in self.fixed, r.shape)
            for name, r in self.start._asdict().items()
        ]
        return Parameters(*(r / r.sum(axis=-1, keepdims=True) for r in rows))


def fit(
    model: HiddenMarkov,
    data: Panel,
    settings: Settings,
    max_iter: int,
    tol: float,
    starts: int,
    rng: Rng,
    workers: int,
    progress: Callable[[int, int], None] | None,
) -> HmmFit:
    most, count = whole_number("max_iter", max_iter, 0), whole_number("starts", starts, 1, 10_000)
    tolerance = number_between("tol", tol, -math.inf, math.inf, ends=True)
    random, runs = np.random.default_rng(seed_of(rng)), []
    for k in range(count):
        current = settings.shaken(random) if k else settings.start
        counts, converged = _recursions.expected_counts(current, data, workers), False
        if not (observations := round(counts.emissions.sum())):
            raise InputError("The data hold no rating. Check the window and the codes.")
        trace, objective = (
            [counts.log_likelihood],
            counts.log_likelihood + settings.log_prior(current),
        )
        while len(trace) <= most and not converged:
            current = settings.maximise(current, counts)
            counts, before = _recursions.expected_counts(current, data, workers), objective
            trace.append(counts.log_likelihood)
            objective = counts.log_likelihood + settings.log_prior(current)
            converged = objective - before < tolerance * observations
            if progress:
                progress(k * most + len(trace) - 1, count * most)
        runs.append((objective, current, counts, trace, converged))
    _, best, counts, trace, converged = max(runs, key=lambda run: run[0])
    notes = (
        [] if converged else [f"EM stopped at its limit of {most:,} iterations. Raise max_iter."]
    )
    if unvisited := [
        s
        for s, visits in zip(model.states, counts.emissions.sum(axis=1), strict=True)
        if visits <= _UNVISITED
    ]:
        notes.append(f"Nobody visits {listing(unvisited)}, whose rows are as they started.")
    if problem := _unidentified(settings, data, counts):
        notes.append(problem)
        warn(problem)
    ends = tuple(run[3][-1] for run in runs)
    return HmmFit(
        model._with(best),
        trace[-1],
        np.array(trace),
        converged,
        settings.free_parameters(),
        observations,
        ends,
        tuple(notes),
    )


def _unidentified(settings: Settings, data: Panel, counts: ExpectedCounts) -> str | None:
    """A history of T ratings has a law of M^T - 1 numbers, and two ratings never part A from C."""
    free, posted = settings.free_parameters(), int(counts.emissions.any(axis=0).sum())
    most = 0
    for first in range(0, len(data.codes), 4096):
        most = max(most, int((data.codes[first : first + 4096] >= 0).sum(axis=1).max()))
        if most >= 64 or most == data.codes.shape[1]:
            break
    limit = min(round(counts.emissions.sum()), posted ** min(most, 64) - 1)
    is_hidden = (
        not {"transition", "emission"} & set(settings.fixed)
        and (np.count_nonzero(settings.start.emission, axis=0) > 1).any()
    )
    if free > limit:
        problem = (
            f"The model has {free:,} free parameters, and these data can identify at most "
            f"{limit:,}."
        )
    elif is_hidden and most < 3:
        problem = "No issuer has three ratings, so true moves cannot be told from noise in posting."
    else:
        return None
    return f"{problem} Use longer histories, fewer states or more zeros, or keep a matrix fixed."
