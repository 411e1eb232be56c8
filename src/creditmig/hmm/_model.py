"""The hidden Markov model: a chain of true credit quality, and the ratings posted for it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _storage, _time
from creditmig._errors import InputError, listing, whole_number
from creditmig._seeds import Rng, seed_of
from creditmig._typing import AnyArray, FloatArray
from creditmig.hmm import _recursions
from creditmig.hmm._panel import Panel, as_panel
from creditmig.hmm._recursions import ExpectedCounts, Parameters
from creditmig.ratings import RatingScale, TransitionMatrix, _symbols

if TYPE_CHECKING:
    from creditmig.hmm._em import HmmFit

_FORMAT_VERSION = 1
_ROUNDING = 1e-6


class HiddenMarkov:
    """`initial` [state], `transition` [from, to] over a `spacing`, `emission` [state, rating].

    `states` and `ratings` label the two scales, which may differ; data frames and a
    `TransitionMatrix` bring their own. It is immutable: fitting returns a new model.
    """

    initial: FloatArray
    transition: FloatArray
    emission: FloatArray
    states: tuple[str, ...]
    ratings: tuple[str, ...]
    spacing: float

    def __init__(
        self,
        initial: ArrayLike,
        transition: ArrayLike,
        emission: ArrayLike,
        *,
        states: Iterable[object] | None = None,
        ratings: Iterable[object] | None = None,
        spacing: _time.Length | None = None,
    ) -> None:
        arrays = [
            _numbers(name, given)
            for name, given in zip(Parameters._fields, (initial, transition, emission), strict=True)
        ]
        shapes, n = [array.shape for array in arrays], arrays[0].size
        if shapes[:2] != [(n,), (n, n)] or len(shapes[2]) != 2 or shapes[2][0] != n:
            raise InputError(
                f"The shapes are {listing(shapes)}, but must be (states,), (states, states) and "
                "(states, ratings)."
            )
        hidden = _labels(
            "states", states, getattr(transition, "states", getattr(transition, "columns", None)), n
        )
        own = getattr(emission, "columns", hidden if shapes[2][1] == n else None)
        posted = _labels("ratings", ratings, own, shapes[2][1])
        for given in (transition, emission):
            rows = (
                tuple(map(str, getattr(given, "index", hidden)))
                if hasattr(given, "columns")
                else hidden
            )
            if rows != hidden and sorted(rows) == sorted(hidden):
                raise InputError(
                    f"The rows are {listing(rows)}, but must be in the order {listing(hidden)}."
                )
        for name, array in zip(Parameters._fields, arrays, strict=True):
            vars(self)[name] = _distributions(name, array, hidden)
        years = _time.years(
            getattr(transition, "horizon", 1) if spacing is None else spacing, "The spacing"
        )
        vars(self).update(states=hidden, ratings=posted, spacing=years)

    def log_likelihood(self, data: Any, *, workers: int = 1) -> float:
        """Return the log-probability of all the ratings."""
        return float(self.log_likelihoods(data, workers=workers).sum())

    def log_likelihoods(self, data: Any, *, workers: int = 1) -> FloatArray:
        """Return that of each issuer."""
        return _recursions.posterior(self._parameters, self._panel(data), workers, None)[0]

    def filter(self, data: Any, *, workers: int = 1) -> FloatArray:
        """Return P(state | ratings so far) as [issuer, period, state] (eq. 6); NaN before any."""
        return _recursions.posterior(self._parameters, self._panel(data), workers, "filtered")[1]

    def smooth(self, data: Any, *, workers: int = 1) -> FloatArray:
        """Return P(state | all of the issuer's ratings), likewise."""
        return _recursions.posterior(self._parameters, self._panel(data), workers, "smoothed")[1]

    def viterbi(self, data: Any, *, workers: int = 1) -> AnyArray:
        """Return the likeliest states [issuer, period]; -1 outside an issuer's span of ratings."""
        return _recursions.viterbi(self._parameters, self._panel(data), workers)[1]

    def expected_counts(self, data: Any, *, workers: int = 1) -> ExpectedCounts:
        """Return the expected jumps, occupation and emissions, by forward-backward."""
        return _recursions.expected_counts(self._parameters, self._panel(data), workers)

    def fit(
        self,
        data: Any,
        *,
        max_iter: int = 1000,
        tol: float = 1e-8,
        pseudo_counts: float = 0,
        fixed: Iterable[str] = (),
        starts: int = 1,
        rng: Rng = None,
        workers: int = 1,
        progress: Callable[[int, int], None] | None = None,
    ) -> HmmFit:
        """Fit by EM from this model, until an iteration gains less than `tol` for each rating.

        Zeros stay zero, and a state that nobody visits keeps its rows. Each row gets
        `pseudo_counts` observations that follow this model. `fixed` names any of "initial",
        "transition" and "emission" to keep. Further `starts` are random changes of this one.
        """
        from creditmig.hmm._em import Settings, fit

        settings = Settings.checked(self, pseudo_counts, fixed)
        return fit(self, self._panel(data), settings, max_iter, tol, starts, rng, workers, progress)

    def transition_matrix(self) -> TransitionMatrix:
        """Return the hidden matrix, with withdrawal and default last."""
        gone = [k for k, state in enumerate(self.states) if _symbols.means_withdrawn(state)][:1]
        ends = [*gone, *filter(lambda k: k is not None, [self._default])]
        order: Any = [k for k in range(len(self.states)) if k not in ends] + ends
        labels = [self.states[k] for k in order]
        scale = RatingScale(
            labels,
            default=None if self._default is None else "",
            withdrawn=self.states[gone[0]] if gone else None,
        )
        return TransitionMatrix(self.transition[np.ix_(order, order)], scale, self.spacing)

    def variances(
        self, period: int = 1, initial: ArrayLike | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return Var V and Var W in a period (eq. 3 and 4), from this or another initial law."""
        start = (
            self.initial
            if initial is None
            else _distributions("initial", _numbers("initial", initial), self.states)
        )
        before = start @ np.linalg.matrix_power(
            self.transition, whole_number("period", period, 1) - 1
        )
        return _noise(before, self.transition), _noise(before @ self.transition, self.emission)

    def sample(self, issuers: int, periods: int, *, rng: Rng = None) -> tuple[AnyArray, AnyArray]:
        """Draw hidden states and posted ratings, each [issuer, period]."""
        from creditmig.hmm._sampler import sample

        shape = whole_number("issuers", issuers, 0), whole_number("periods", periods, 0)
        return sample(self._parameters, shape, np.random.default_rng(seed_of(rng)))

    def save(self, file: _storage.PathLike) -> None:
        _storage.write_json(file, "hidden_markov", _FORMAT_VERSION, self._to_json())

    @classmethod
    def load(cls, file: _storage.PathLike) -> Self:
        with _storage.reading_json(file, "hidden_markov", _FORMAT_VERSION) as stored:
            return cls._from_json(stored)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A HiddenMarkov is immutable.")

    def __repr__(self) -> str:
        return (
            f"HiddenMarkov(states {listing(self.states)}; ratings {listing(self.ratings)}; every "
            f"{_time.spell(self.spacing)})"
        )

    @property
    def _parameters(self) -> Parameters:
        return Parameters(self.initial, self.transition, self.emission)

    @property
    def _default(self) -> int | None:
        """The absorbing state that is named for default, or else the last one if it absorbs."""
        absorbing = [
            k
            for k in range(len(self.states))
            if self.transition[k, k] == 1 and not _symbols.means_withdrawn(self.states[k])
        ]
        named = [k for k in absorbing if _symbols.means_default(self.states[k])]
        return (
            named[-1]
            if named
            else absorbing[-1]
            if len(self.states) - 1 in absorbing[-1:]
            else None
        )

    def _panel(self, data: Any) -> Panel:
        return as_panel(data, self.ratings, self.spacing)

    def _with(self, parameters: Parameters) -> Self:
        return type(self)(
            *parameters, states=self.states, ratings=self.ratings, spacing=self.spacing
        )

    def _to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def _from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            **{name: stored[name] for name in (*Parameters._fields, "states", "ratings", "spacing")}
        )


def _noise(law: FloatArray, matrix: FloatArray) -> FloatArray:
    return np.asarray(np.diag(law @ matrix) - matrix.T @ np.diag(law) @ matrix)


def _numbers(name: str, given: ArrayLike) -> FloatArray:
    try:
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of probabilities: {error}") from None


def _labels(
    name: str, given: Iterable[object] | None, own: Iterable[object] | None, count: int
) -> tuple[str, ...]:
    labels = RatingScale(
        next(each for each in (given, own, range(count)) if each is not None), default=None
    ).states
    if len(labels) != count:
        raise InputError(f"There are {len(labels)} labels for {count} {name}: {listing(labels)}.")
    return labels


def _distributions(name: str, array: FloatArray, states: Sequence[str]) -> FloatArray:
    rows = np.atleast_2d(array)
    for k in np.flatnonzero(
        ~((rows >= 0).all(axis=1) & (np.abs(rows.sum(axis=1) - 1) < _ROUNDING / 2))
    ):
        is_transposed = array.ndim == 2 and np.abs(array.sum(axis=0) - 1).max() < 0.01 < np.ptp(
            rows.sum(axis=1)
        )
        raise InputError(
            f"{name}{f', row {states[int(k)]},' * (array.ndim == 2)} must be probabilities that "
            "sum "
            "to 1, but sums to "
            f"{rows[k].sum():.7g} with a least entry of {rows[k].min():g}. "
            + (
                "Its columns sum to 1: transpose it."
                if is_transposed
                else "Divide a rounded row by its sum."
            )
        )
    return np.frombuffer(array.tobytes()).reshape(array.shape)
