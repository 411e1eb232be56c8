"""A trading book under the IRC model: migration, liquidity horizons and constant risk."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from creditmig import _time
from creditmig._errors import InputError, listing
from creditmig._typing import FloatArray, IntArray
from creditmig.portfolio._base import BaseBook, BookOptions, Legs
from creditmig.portfolio._positions import EQUITY, READY, Positions
from creditmig.ratings import TransitionMatrix

STEPS = (1, 2, 4, 12)
SHORTEST_HORIZON = 3  # months


class Book(BaseBook):
    """Issuers, positions, and a transition matrix for each sector.

    `issuers` has the columns issuer, rating, sector and beta_<factor>. `positions` has position,
    issuer, liquidity_horizon (months), and pnl_<rating> or an instrument's terms. Matrices of any
    horizon are brought to one of the year's `steps` by `method`. For the rest, see `BookOptions`.
    """

    def __init__(
        self,
        issuers: Any,
        positions: Any,
        matrices: Mapping[str, ArrayLike] | ArrayLike,
        *,
        steps: int = 12,
        method: str = "weighted",
        **options: Unpack[BookOptions],
    ) -> None:
        self.steps = checked_steps(steps)
        super().__init__(issuers, positions, options, matrices=matrices, steps=steps, method=method)
        self._take_matrices({} if matrices is None else matrices, method)
        self._scales = [matrix.scale for matrix in self._matrices.values()]
        states = max(map(len, self._scales))
        self._rows = np.tile(np.eye(states), (len(self._scales), 1))
        for k, matrix in enumerate(self._matrices.values()):
            places = self._places(k)
            self._rows[np.ix_(k * states + places, places)] = matrix.values
        self._row_state = np.arange(len(self._rows)) % states
        self._sector = self._sectors()
        self._first_row = states * self._sector
        self._rating = self._ratings()
        self._join_legs(self._all_legs(), states)

    @property
    def matrices(self) -> Mapping[str, TransitionMatrix]:
        """The matrix of one step, by sector."""
        return MappingProxyType(self._matrices)

    def _places(self, sector: int) -> IntArray:
        """Scales of different lengths share one layout, in which default is always last."""
        return np.append(np.arange(len(self._scales[sector]) - 1), self._rows.shape[1] - 1)

    def _state_names(self, issuer: int) -> list[str]:
        *grades, default = self._scales[self._sector[issuer]]
        return [*grades, *[default] * (self._rows.shape[1] - len(grades))]

    def _ratings(self) -> IntArray:
        ratings = np.zeros(self.issuer_count, dtype=np.int64)
        for table, span in self._issuer_tables():
            for sector in np.unique(self._sector[span]):
                rows = np.flatnonzero(self._sector[span] == sector)
                found = table.take(rows).convert(table.column("rating"), self._scales[sector].index)
                ratings[span][rows] = self._places(sector)[found]
        return ratings

    def _all_legs(self) -> Iterator[Legs]:
        first = 0
        for part in self._positions:
            horizon, sectors = self._horizons(part), self._sector[part.issuer]
            life = np.clip(np.floor(part.maturity * self.steps + 0.5), 1, horizon).astype(np.int64)
            for sector in np.unique(sectors):
                for legs in self._sector_legs(part, sector, sectors == sector, horizon, life):
                    yield legs._replace(position=first + legs.position)
            if (part.instrument == READY).any() and (unused := part.unused_columns()):
                self._notes.append(f"{part.table.source}: no matrix has {listing(unused)}.")
            first += len(part.ids)

    def _horizons(self, part: Positions) -> IntArray:
        """Return the liquidity horizons in steps."""
        table = part.table
        column = table.column("liquidity_horizon", "liquidity_horizon_months", "lh")
        if table.is_numeric(column):
            months = table.numbers(column)
        else:
            months = table.convert(column, _months)
        steps = months * self.steps / 12
        for wrong, rule in (
            (months < SHORTEST_HORIZON - 1e-9, f"the least allowed is {SHORTEST_HORIZON}"),
            (
                np.abs(steps - np.round(steps)) > 1e-9,
                f"it must be a multiple of {12 // self.steps}, the step",
            ),
        ):
            table.refuse(
                wrong,
                lambda row, rule=rule: (  # type: ignore[misc]
                    f"the position {part.ids[row]} has a liquidity horizon of {months[row]:g} "
                    f"months, but {rule}."
                ),
            )
        return np.minimum(np.round(steps), self.steps).astype(np.int64)

    def _sector_legs(
        self, part: Positions, sector: int, chosen: Any, horizon: IntArray, life: IntArray
    ) -> Iterator[Legs]:
        step, states = np.arange(self.steps), self._rows.shape[1]
        scale, name = self._scales[sector], list(self._matrices)[sector]
        in_default = chosen & (self._rating[part.issuer] == states - 1)
        problem = "is on an issuer in default. Remove it, or give it a ready pnl_D of zero."
        part.refuse(in_default & (part.instrument != READY), problem)

        def legs(rows: IntArray, pnl: FloatArray, start: Any, stop: Any) -> Legs:
            phase, wide = step % horizon[rows, None], np.zeros((len(rows), states))
            within = (step >= np.reshape(start, (-1, 1))) & (step < np.reshape(stop, (-1, 1)))
            held, renewed = within & (phase < life[rows, None]), within & (phase == 0)
            wide[:, self._places(sector)] = pnl
            row = self._first_row[part.issuer[rows]]
            return Legs(rows, row, held @ (1 << step), renewed @ (1 << step), wide)

        def valued(rows: IntArray, steps_held: IntArray) -> FloatArray:
            matures = part.maturity[rows] * self.steps < steps_held + 0.5
            age = np.where(matures, part.maturity[rows], steps_held / self.steps)
            values = part.values(rows, name, scale.grades, age)
            today = values[np.arange(len(rows)), self._rating[part.issuer[rows]]]
            # A share's value at its own rating is its market value.
            shares = (part.instrument[rows] == EQUITY) & (today != 0)
            size = np.where(shares, part.notional[rows] / np.where(shares, today, 1), 1)
            return np.asarray((values - today[:, None]) * size[:, None])

        if len(rows := np.flatnonzero(chosen & (part.instrument == READY))):
            pnl = part.ready_pnl(rows, scale)
            in_default[rows] &= pnl[:, -1] != 0
            part.refuse(in_default, problem)
            yield legs(rows, pnl, 0, self.steps)
        if len(rows := np.flatnonzero(chosen & (part.instrument != READY))):
            stub = self.steps % horizon
            yield legs(rows, valued(rows, horizon[rows]), 0, self.steps - stub[rows])
            if len(rows := rows[stub[rows] > 0]):
                yield legs(rows, valued(rows, stub[rows]), self.steps - stub[rows], self.steps)

    def _expected_visits(self) -> FloatArray:
        legs, states = self._legs, self._rows.shape[1]
        stack = self._rows.reshape(-1, states, states)
        rating = self._rating[self._per_position("issuer")[legs.position]]
        schedules, visits = legs.held << self.steps | legs.renewed, np.zeros_like(legs.pnl)
        for schedule in np.unique(schedules).tolist():
            periods: list[int] = []
            for step in range(self.steps):
                periods += [0] * (schedule >> step & 1)
                if schedule >> self.steps + step & 1:
                    periods[-1] += 1
            ends = np.sum([np.linalg.matrix_power(stack, k) for k in periods], axis=0)
            rows = schedules == schedule
            visits[rows] = ends.reshape(-1, states)[legs.row[rows] + rating[rows]]
        return visits


def checked_steps(steps: object) -> int:
    if isinstance(steps, bool) or steps not in STEPS:
        raise InputError(f"steps is {steps!r}, but must be one of {listing(STEPS)} a year.")
    return STEPS[STEPS.index(steps)]


def _months(text: str) -> float:
    unit = "" if text[-1].isalpha() else "m"
    return 12 * _time.years(text + unit, "The liquidity horizon", zero=True)
