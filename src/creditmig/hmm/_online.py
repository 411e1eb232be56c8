"""The paper's self-calibrating filter, which needs no past ratings."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from creditmig import _storage, _time
from creditmig._errors import InputError, listing, whole_number
from creditmig._table import text_of
from creditmig._typing import AnyArray
from creditmig.hmm import _recursions
from creditmig.hmm._em import Settings
from creditmig.hmm._model import HiddenMarkov
from creditmig.hmm._panel import MISSING, Panel, _integers, code_of
from creditmig.hmm._recursions import Parameters

_FORMAT_VERSION = 1
_MAX_NUMBERS = 1_000_000_000


class SelfCalibratingFilter:
    """Takes one period at a time (eq. 11 to 13), and then estimates the model again (14', 15').

    Each row gets `pseudo_counts` observations that follow the starting `model`; without them, what
    the first periods do not show becomes impossible. Counts fade with a `half_life`, which lets the
    filter forget those made under early, poor estimates. No estimate is made in the first `warm_up`
    periods. `fixed` is as in `HiddenMarkov.fit`.
    """

    def __init__(
        self,
        model: HiddenMarkov,
        *,
        pseudo_counts: float = 1,
        half_life: _time.Length | None = None,
        warm_up: int = 2,
        fixed: Iterable[str] = (),
    ) -> None:
        self.model, self.periods, self.log_likelihood = model, 0, 0.0
        self.last_date: str | None = None
        self._settings, self._warm_up = (
            Settings.checked(model, pseudo_counts, fixed),
            whole_number("warm_up", warm_up, 0),
        )
        self._half_life = None if half_life is None else _time.years(half_life, "half_life")
        n, m = model.emission.shape
        self._rows: dict[str, int] = {}
        self._filters, self._waiting = np.zeros((0, n, 1 + n * (1 + n + m))), np.zeros(0, np.int32)
        self.counts = _recursions.unpacked(np.zeros(n * (1 + n + m)), n, 0.0)

    def update(
        self, ratings: Mapping[Any, Any] | pd.Series | Any, *, date: Any = None, workers: int = 1
    ) -> HiddenMarkov:
        """Take the next period's ratings, and return the new model. On an error, nothing changes.

        They are labels or codes by issuer, or an array of codes whose places are the issuers.
        Issuers that are left out are missing, and new ones enter.
        """
        if not hasattr(ratings, "items"):
            codes = _integers(ratings).ravel()
            return self._step(list(map(str, range(len(codes)))), codes, date, workers)
        issuers, given = zip(*ratings.items(), strict=True) if len(ratings) else ((), ())
        known: dict[Any, int] = {}
        for issuer, rating in zip(issuers, given, strict=True):
            if rating not in known:
                try:
                    known[rating] = self._code(rating)
                except InputError as error:
                    raise InputError(f"Issuer {issuer}: {error}") from None
        return self._step(
            list(map(text_of, issuers)),
            np.array([known[r] for r in given], np.int64),
            date,
            workers,
        )

    def run(
        self, data: Any, *, workers: int = 1, progress: Callable[[int, int], None] | None = None
    ) -> HiddenMarkov:
        """Take each period of a panel or a history. Dates up to `last_date` are skipped."""
        panel = self.model._panel(data)
        names = pd.Series(list(map(text_of, panel.issuers)), dtype=object)
        lives = names.groupby(names).cumcount()
        issuers = [
            f"{name} ({life + 1})" if life else name
            for name, life in zip(names, lives, strict=True)
        ]
        dates: list[Any] = (
            [None] * len(panel.dates) if isinstance(panel.dates, range) else list(panel.dates)
        )
        first = self._first_new(dates)
        for t in range(first, len(dates)):
            self._step(issuers, panel.codes[:, t], dates[t], workers)
            if progress:
                progress(t + 1 - first, len(dates) - first)
        return self.model

    def quality(self) -> pd.DataFrame:
        """Return each issuer's filtered probabilities now."""
        waiting = self._waiting[: len(self._rows)]
        now = self._filters[: len(waiting), :, 0].copy()
        for gap in np.unique(waiting[waiting > 0]).tolist():
            now[waiting == gap] = now[waiting == gap] @ np.linalg.matrix_power(
                self.model.transition, gap
            )
        return pd.DataFrame(now, pd.Index(self._rows, name="issuer"), list(self.model.states))[
            waiting >= 0
        ]

    def save(self, file: _storage.PathLike) -> None:
        content = {
            "model": self.model._to_json(),
            "start": self.model._with(self._settings.start)._to_json(),
            "options": {
                "pseudo_counts": self._settings.pseudo_counts,
                "half_life": self._half_life,
                "warm_up": self._warm_up,
                "fixed": self._settings.fixed,
            },
            **{name: getattr(self, name) for name in ("periods", "log_likelihood", "last_date")},
            "counts": _storage.encode(np.concatenate([np.ravel(part) for part in self.counts])),
            "issuers": list(self._rows),
            "waiting": _storage.encode(self._waiting[: len(self._rows)], "<i4"),
            "filters": _storage.encode(self._filters[: len(self._rows)]),
        }
        _storage.write_json(file, "self_calibrating_filter", _FORMAT_VERSION, content)

    @classmethod
    def load(cls, file: _storage.PathLike) -> Self:
        with _storage.reading_json(file, "self_calibrating_filter", _FORMAT_VERSION) as stored:
            self = cls(HiddenMarkov._from_json(stored["start"]), **stored["options"])
            self.model, self.last_date = (
                HiddenMarkov._from_json(stored["model"]),
                stored["last_date"],
            )
            self.periods, self.log_likelihood = (
                int(stored["periods"]),
                float(stored["log_likelihood"]),
            )
            self._rows = {name: k for k, name in enumerate(stored["issuers"])}
            self._waiting = (
                _storage.decode(stored["waiting"], "<i4").reshape(len(self._rows)).astype(np.int32)
            )
            self._filters = (
                _storage.decode(stored["filters"])
                .reshape(len(self._rows), *self._filters.shape[1:])
                .copy()
            )
            packed = _storage.decode(stored["counts"])
            self.counts = _recursions.unpacked(
                packed[:-1], len(self.model.states), float(packed[-1])
            )
            return self

    def _code(self, rating: Any) -> int:
        if isinstance(rating, str) or not text_of(rating):
            return code_of(text, self.model.ratings) if (text := text_of(rating)) else MISSING
        return whole_number("The code", rating, MISSING, len(self.model.ratings) - 1)

    def _first_new(self, dates: list[Any]) -> int:
        if self.last_date is None or not dates or dates[0] is None:
            return 0
        if self.last_date not in (texts := list(map(_spelt, dates))):
            raise InputError(
                f"The filter stands at {self.last_date}, which is none of the panel's dates "
                f"({listing(texts, 3)}). Take the snapshots from that date on."
            )
        return texts.index(self.last_date) + 1

    def _step(self, issuers: list[str], given: AnyArray, date: Any, workers: int) -> HiddenMarkov:
        if len(set(issuers)) < len(issuers):
            raise InputError(
                f"The issuer {pd.Index(issuers)[pd.Index(issuers).duplicated()][0]} has two "
                "ratings. Keep one."
            )
        new = [name for name in issuers if name not in self._rows]
        rows = self._rows | {name: len(self._rows) + k for k, name in enumerate(new)}
        self._reserve(len(rows))
        codes = np.full((len(rows), 1), MISSING)
        codes[[rows[name] for name in issuers], 0] = given
        dates = range(self.periods, self.periods + 1) if date is None else [date]
        keep = 0.5 ** (self.model.spacing / self._half_life) if self._half_life else 1.0
        current: Parameters = self.model._parameters
        period = Panel(codes, self.model.ratings, list(rows), dates)
        counts = _recursions.update(
            current, period, self._filters[: len(rows)], self._waiting[: len(rows)], keep, workers
        )
        self._rows, self.periods, self.last_date = (
            rows,
            self.periods + 1,
            None if date is None else _spelt(date),
        )
        self.log_likelihood += counts.log_likelihood
        self.counts = counts._replace(log_likelihood=self.log_likelihood)
        if self.periods > self._warm_up:
            self.model = self.model._with(self._settings.maximise(current, counts))
        return self.model

    def _reserve(self, issuers: int) -> None:
        if issuers <= len(self._waiting):
            return
        if issuers * np.prod(self._filters.shape[1:]) > _MAX_NUMBERS:
            raise InputError(
                f"The filters of {issuers:,} issuers would take over 8 GB. Use fewer states, or "
                "fit in a batch."
            )
        more = issuers + len(self._waiting) // 8 - len(self._waiting)
        self._filters = np.pad(self._filters, ((0, more), (0, 0), (0, 0)))
        self._waiting = np.pad(self._waiting, (0, more), constant_values=-1)


def _spelt(date: Any) -> str:
    return text_of(date).removesuffix(" 00:00:00")
