"""The posterior, and what it says of a profile or an issuer."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp

from creditmig import _storage, _time, linalg
from creditmig._design import Design, Term
from creditmig._errors import InputError, choose, listing, require, suggestion
from creditmig._intervals import Intervals, labelled, tail_of
from creditmig._table import text_of
from creditmig._typing import FloatArray
from creditmig.bayes import _diagnostics
from creditmig.matrices._mobility import figure_names, figure_stack
from creditmig.ratings import Generator, RatingScale, TransitionMatrix
from creditmig.ratings._matrix import with_diagonal

WORST_R_HAT, LEAST_SAMPLE = 1.01, 400
_FORMAT_VERSION = 1
_MOST_PROFILES = 100
_FASTEST = math.log(1e6)  # a year; only a rate that rests on the prior alone gets there
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True, eq=False)
class Profile:
    """The posterior of one generator."""

    scale: RatingScale
    rates: FloatArray = field(repr=False)
    """[chain, draw, from, to], per year."""
    notes: tuple[str, ...]

    def generator(self, statistic: str = "median") -> Generator:
        """Return the "median" rate of leaving each state, shared by the mean chances of each jump.

        The "mean" of the draws is the paper's, but one wide draw rules it where data are thin.
        """
        draws = self.rates.reshape(-1, *self.rates.shape[2:])
        leaving = -np.einsum("dii->di", draws)[..., None]
        if choose("statistic", statistic, ["median", "mean"]) == "median":
            draws = np.median(leaving, axis=0) * draws / np.maximum(leaving, 1e-300)
        return Generator(with_diagonal(draws.mean(axis=0), 0), self.scale, notes=self.notes)

    def transition_matrix(self, horizon: _time.Length = 1) -> TransitionMatrix:
        return self.generator().transition_matrix(horizon)

    def matrices(self, horizon: _time.Length = 1) -> FloatArray:
        """Return each draw's transition matrix."""
        return linalg.expm(_time.years(horizon, "The horizon") * self.rates)

    def intervals(self, horizon: _time.Length = 1, level: float = 0.95) -> Intervals:
        """Return each entry's posterior median, and its equal-tailed credible interval."""
        return self._quantiles(self.matrices(horizon), level)

    def rate_intervals(self, level: float = 0.95) -> Intervals:
        return self._quantiles(self.rates, level)

    def pd_intervals(
        self, horizons: _time.Length | Iterable[_time.Length] = 1, level: float = 0.95
    ) -> Intervals:
        return Intervals._of_default(
            {years: self.intervals(years, level) for years in _time.several(horizons, "A horizon")}
        )

    def _quantiles(self, draws: FloatArray, level: float) -> Intervals:
        return labelled(
            self.scale,
            level,
            *np.quantile(draws, [0.5, tail_of(level), 1 - tail_of(level)], axis=(0, 1)),
        )


@dataclass(frozen=True, eq=False)
class BayesFit:
    """A covariate that a profile leaves out takes its reference level, or its mean over issuers."""

    scale: RatingScale
    seed: int
    sweeps: int
    """Of each chain, with its warm-up."""
    notes: tuple[str, ...]
    _designs: tuple[Design, ...] = field(repr=False)
    _issuers: pd.DataFrame = field(repr=False)  # their latest covariates
    _unheld: dict[str, dict[str, list[str]]] = field(repr=False)
    _effect_thin: int = field(repr=False)
    _draws: dict[str, FloatArray] = field(repr=False)

    @property
    def standard_profile(self) -> dict[str, Any]:
        return {
            name: term.levels[0] if term.levels else float(self._issuers[name].mean())
            for name, term in self._terms.items()
        }

    @property
    def r_hat(self) -> float:
        """The largest split R-hat among the figures of `compare`."""
        return self._worst[0]

    @property
    def effective_size(self) -> float:
        """The smallest effective sample size among them."""
        return self._worst[1]

    @property
    def converged(self) -> bool:
        return self.r_hat < WORST_R_HAT and self.effective_size > LEAST_SAMPLE

    def profile(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Profile:
        """Return a profile, seen or not, with the effects and errors integrated out (eq. 12)."""
        duration, cross, rest = np.moveaxis(self._draws["root"], -1, 0)[..., None]
        # E[exp(-duration effect) f(default effect)] is a mean of f under a shifted normal law.
        default = np.hypot(cross, rest) * _NODES - duration * cross
        return self._profile(
            self._values({**(values or {}), **more}),
            slice(None),
            -(duration**2) / 2,
            default,
            _WEIGHTS / _WEIGHTS.sum(),
        )

    def issuer(self, name: Any) -> Profile:
        """Return an issuer of the data, with its own effects and its latest covariates."""
        if (text := text_of(name)) not in self._issuers.index:
            raise InputError(
                f"The fit has no issuer {text!r}.{suggestion(text, self._issuers.index[:5000])} "
                "For a new one, use its profile."
            )
        row = self._issuers.index.get_loc(text)
        duration, default = np.moveaxis(self._draws["effects"][..., row].astype(np.float64), -1, 0)[
            ..., None
        ]
        values = {name: self._issuers[name].iloc[row] for name in self._terms}
        return self._profile(
            values,
            slice(self._effect_thin - 1, None, self._effect_thin),
            duration,
            default,
            np.ones(1),
        )

    def generator(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Generator:
        """Return a profile's generator; see `Profile.generator`."""
        return self.profile(values, **more).generator()

    def sector_matrices(
        self, covariate: str, horizon: _time.Length = 1, /, **others: Any
    ) -> dict[str, TransitionMatrix]:
        """Return a matrix for each level, with withdrawals shared pro rata, for a `Book`."""
        from creditmig.matrices import remove_withdrawn

        if not (levels := self._terms.get(covariate, Term("")).levels):
            raise InputError(
                f"{covariate} is no categorical covariate. The covariates are "
                f"{listing(self._terms) or 'none'}."
            )
        each = {
            level: self.generator(others | {covariate: level}).transition_matrix(horizon)
            for level in levels
        }
        return {
            level: remove_withdrawn(m) if self.scale.withdrawn else m for level, m in each.items()
        }

    def compare(
        self, profiles: Iterable[Mapping[str, Any]] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Tabulate the one-year figures of section 5.2, and their change from the standard profile.

        Left out, the profiles are all combinations of levels, or the 100 commonest in the data.
        """
        chosen = (
            self._usual_profiles
            if profiles is None
            else [self.standard_profile, *map(self._values, profiles)]
        )
        draws = self._usual_figures if profiles is None else self._figures(chosen)
        flat, levels = (
            draws.reshape(*draws.shape[:2], -1),
            [0.5, tail_of(level), 1 - tail_of(level)],
        )
        changes = (draws - draws[:, :, :1]).reshape(flat.shape)
        columns = [
            *np.quantile(flat, levels, axis=(0, 1)),
            *np.quantile(changes, levels, axis=(0, 1)),
            _diagnostics.r_hat(flat),
            _diagnostics.effective_size(flat),
        ]
        labels = [
            " / ".join(f"{name} {x:.4g}" if isinstance(x, float) else x for name, x in each.items())
            or "all"
            for each in chosen
        ]
        table = pd.DataFrame(
            dict(
                zip(
                    [
                        "estimate",
                        "lower",
                        "upper",
                        "change",
                        "change_lower",
                        "change_upper",
                        "r_hat",
                        "effective_size",
                    ],
                    columns,
                    strict=True,
                )
            ),
            pd.MultiIndex.from_product(
                [labels, figure_names(self.scale)], names=["profile", "figure"]
            ),
        )
        return table if profiles is None else table.iloc[draws.shape[-1] :]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate every parameter."""
        names, columns = [], []
        for name, (draws, axes) in self._variables().items():
            labels = list(itertools.product(*axes.values()))
            kept = [k for k, label in enumerate(labels) if name != "alpha" or label[0] != label[1]]
            names += [f"{name}[{', '.join(labels[k])}]" if axes else name for k in kept]
            columns.append(draws.reshape(*draws.shape[:2], -1)[..., kept])
        flat = np.concatenate(columns, axis=2)
        lower, upper = np.quantile(flat, [tail_of(level), 1 - tail_of(level)], axis=(0, 1))
        table = {
            "mean": flat.mean(axis=(0, 1)),
            "deviation": flat.std(axis=(0, 1)),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(
            table
            | {
                "r_hat": _diagnostics.r_hat(flat),
                "effective_size": _diagnostics.effective_size(flat),
            },
            pd.Index(names, name="parameter"),
        )

    def to_arviz(self) -> Any:
        """Return the parameters' draws as ArviZ holds a posterior."""
        arviz, variables = require("arviz", "arviz", "Exporting draws"), self._variables()
        labels = {
            "coords": {
                axis: list(values)
                for _, axes in variables.values()
                for axis, values in axes.items()
            },
            "dims": {name: list(axes) for name, (_, axes) in variables.items()},
        }
        posterior = {name: draws for name, (draws, _) in variables.items()}
        return arviz.from_dict(
            posterior if arviz.__version__.startswith("0.") else {"posterior": posterior}, **labels
        )

    def save(self, file: _storage.PathLike) -> None:
        content = {
            "scale": self.scale._to_json(),
            **{name: getattr(self, name) for name in ("seed", "sweeps", "notes")},
            "designs": [[vars(term) for term in design.terms] for design in self._designs],
            "issuers": self._issuers.index.tolist(),
            "covariates": {name: column.tolist() for name, column in self._issuers.items()},
            "unheld": self._unheld,
            "effect_thin": self._effect_thin,
            "draws": {
                name: {"shape": a.shape, "data": _storage.encode(a, _stored_type(name))}
                for name, a in self._draws.items()
            },
        }
        _storage.write_json(file, "bayes_fit", _FORMAT_VERSION, content)

    @classmethod
    def load(cls, file: _storage.PathLike) -> Self:
        with _storage.reading_json(file, "bayes_fit", _FORMAT_VERSION) as stored:
            draws = stored["draws"]
            return cls(
                RatingScale._from_json(stored["scale"]),
                stored["seed"],
                stored["sweeps"],
                tuple(stored["notes"]),
                tuple(
                    Design(tuple(Term(t["name"], tuple(t["levels"])) for t in terms))
                    for terms in stored["designs"]
                ),
                pd.DataFrame(stored["covariates"], pd.Index(stored["issuers"], name="issuer")),
                stored["unheld"],
                stored["effect_thin"],
                {
                    n: _storage.decode(draws[n]["data"], _stored_type(n)).reshape(draws[n]["shape"])
                    for n in ("beta", "alpha", "sigma", "root", "effects")
                },
            )

    @cached_property
    def _terms(self) -> dict[str, Term]:
        return {term.name: term for design in self._designs for term in design.terms}

    @cached_property
    def _usual_profiles(self) -> list[dict[str, Any]]:
        standard, levels = (
            self.standard_profile,
            {name: term.levels for name, term in self._terms.items() if term.levels},
        )
        every: Any = itertools.product(*levels.values())
        if math.prod(map(len, levels.values())) > _MOST_PROFILES:
            common = self._issuers[list(levels)].value_counts().index[:_MOST_PROFILES]
            every = dict.fromkeys([next(every), *common])
        profiles = [standard | dict(zip(levels, each, strict=True)) for each in every]
        return profiles + [
            standard | {name: standard[name] + float(self._issuers[name].std())}
            for name in standard
            if name not in levels
        ]

    @cached_property
    def _usual_figures(self) -> FloatArray:
        return self._figures(self._usual_profiles)

    @cached_property
    def _worst(self) -> tuple[float, float]:
        flat = self._usual_figures.reshape(*self._usual_figures.shape[:2], -1)
        return float(_diagnostics.r_hat(flat).max()), float(_diagnostics.effective_size(flat).min())

    def _figures(self, profiles: list[dict[str, Any]]) -> FloatArray:
        """Return [chain, draw, profile, figure]."""
        return np.stack(
            [figure_stack(self.profile(each).matrices(), self.scale) for each in profiles], axis=2
        )

    def _values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        for name in given.keys() - self._terms.keys():
            raise InputError(
                f"{name} is no covariate. They are "
                f"{listing(self._terms) or 'none'}.{suggestion(name, self._terms)}"
            )
        return self.standard_profile | {
            name: self._terms[name].checked(value) for name, value in given.items()
        }

    def _profile(
        self,
        values: Mapping[str, Any],
        kept: slice,
        duration: FloatArray,
        default: FloatArray,
        weights: FloatArray,
    ) -> Profile:
        """Eq. 12, averaged over some values of the default effect."""
        beta, alpha, sigma = (self._draws[name][:, kept] for name in ("beta", "alpha", "sigma"))
        x, z = (
            np.append(1, design.row({t.name: values[t.name] for t in design.terms}))
            for design in self._designs
        )
        leaving = np.exp(
            np.minimum(math.log(_time.DAYS_PER_YEAR) - beta @ x - duration + sigma**2 / 2, _FASTEST)
        )
        n = sigma.shape[-1]
        utility = np.where(
            np.eye(n, dtype=bool), -1e9, (alpha.reshape(-1, len(z)) @ z).reshape(alpha.shape[:-1])
        )
        others = logsumexp(utility, axis=-1, keepdims=True)
        defaults = (expit(default[..., None, :] - others) @ weights).clip(0, 1)[..., None]
        rates = np.zeros((*leaving.shape[:2], n + 1, n + 1))
        rates[..., :n, :] = leaving[..., None] * np.concatenate(
            [(1 - defaults) * np.exp(utility - others), defaults], axis=-1
        )
        return Profile(self.scale, with_diagonal(rates, 0), self._thin_rows(values))

    def _thin_rows(self, values: Mapping[str, Any]) -> tuple[str, ...]:
        nobody = self._unheld[""][""]
        gaps = {"": nobody} | {
            f" with {n} {x}": [s for s in self._unheld[n].get(x, ()) if s not in nobody]
            for n, x in values.items()
        }
        return tuple(
            f"No issuer{whose} ever left {listing(states)}, so those rows rest on the prior."
            for whose, states in gaps.items()
            if states
        )

    def _variables(self) -> dict[str, tuple[FloatArray, dict[str, Any]]]:
        states, (x, z) = (
            self.scale.states[:-1],
            (["intercept", *design.names] for design in self._designs),
        )
        duration, cross, rest = np.moveaxis(self._draws["root"], -1, 0)
        return {
            "beta": (self._draws["beta"], {"state": states, "duration_term": x}),
            "alpha": (self._draws["alpha"], {"state": states, "to": states, "jump_term": z}),
            "sigma": (self._draws["sigma"], {"state": states}),
            "lambda_duration": (duration, {}),
            "lambda_default": (np.hypot(cross, rest), {}),
            "effect_correlation": (cross / np.hypot(cross, rest), {}),
        }


def _stored_type(name: str) -> str:
    return "<f4" if name == "effects" else "<f8"
