"""Running chosen scenarios again from their counters, to see who moved when."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditmig._errors import whole_number
from creditmig._typing import AnyArray, FloatArray, IntArray
from creditmig.portfolio._arrays import TABLE_REACH, Model, Sampler
from creditmig.portfolio._blocks import advance, lane_scenarios, new_tile
from creditmig.portfolio._random import GROUP
from creditmig.portfolio._result import SimulationResult


class Moves(NamedTuple):
    which: IntArray  # the scenario's place among those asked for
    path: AnyArray
    step: AnyArray
    before: AnyArray
    after: AnyArray
    recovery_draw: FloatArray  # NaN unless the move is a default with a random recovery

    def recovery_surpluses(self, model: Model) -> FloatArray:
        """Return recovery less its mean, by move and seniority."""
        surpluses = np.zeros((len(self.path), model.recovering.shape[1]))
        drawn = ~np.isnan(self.recovery_draw)
        for kind, table in enumerate(model.recovery_table):
            grid = np.linspace(-TABLE_REACH, TABLE_REACH, len(table))
            surpluses[drawn, kind] = np.interp(self.recovery_draw[drawn], grid, table)
        return surpluses


def moves_in(model: Model, sampler: Sampler, seed: int, scenarios: IntArray) -> Iterator[Moves]:
    """Yield every move of these scenarios, in pieces of bounded size."""
    groups, wanted = np.unique(scenarios // GROUP), pd.Index(scenarios)
    tile = new_tile(model, sampler, GROUP * len(groups), recording=True)
    bundles, size = len(model.first_term) - 1, len(tile.groups)
    for start in range(0, len(groups), size):
        some = groups[start : start + size]
        tile.groups[:] = groups[-1] + 1
        tile.groups[: len(some)] = some
        which = wanted.get_indexer(pd.Index(lane_scenarios(tile.groups)))
        tile.recorded[:], bundle = which >= 0, 0
        while bundle < bundles:
            bundle, count = advance(model, sampler, tile, seed, bundle)
            lane, *rest = tile.moves[:count].T.copy()
            yield Moves(which[lane], *rest, tile.recovery_draws[:count].copy())  # type: ignore[call-arg]


def replay(result: SimulationResult, scenario: int) -> pd.DataFrame:
    """Return a scenario's moves: a row for each position whose issuer changed rating in a step.

    The losses add up to the scenario's, less any P&L that positions have at their own ratings.
    """
    number = whole_number("The scenario", scenario, 0, result.scenarios - 1)
    moves = _position_moves(result, np.array([number]))
    return moves[["step", "issuer", "position", "from", "to", "loss"]]


def worst_scenarios(result: SimulationResult, count: int = 10) -> pd.DataFrame:
    """Return the largest losses, how rare each is, and who and when contributed most."""
    tail, count = result._tail, whole_number("count", count, 1, 10_000)
    scenarios = tail.scenarios[:count]
    last_equal = np.searchsorted(-tail.losses, -tail.losses[:count], "right") - 1
    by_scenario = dict(list(_position_moves(result, scenarios).groupby("which")))
    rows = []
    for k in range(len(scenarios)):
        if (moves := by_scenario.get(k)) is None:
            rows.append((0, 0, 0, 0, "", 0.0))
            continue
        by_step, by_issuer = (moves.groupby(key)["loss"].sum() for key in ("step", "issuer"))
        counts = (moves.loc[moves["kind"] == kind, "issuer"].nunique() for kind in range(3))
        rows.append((*counts, by_step.idxmax(), by_issuer.idxmax(), by_issuer.max()))  # type: ignore[arg-type]
    columns = ["defaults", "downgrades", "upgrades", "worst_step", "worst_issuer", "its_loss"]
    table = pd.DataFrame(rows, index=pd.Index(scenarios, name="scenario"), columns=columns)
    table.insert(0, "exceedance", np.cumsum(tail.weights)[last_equal] / tail.count)
    table.insert(0, "loss", tail.losses[:count])
    return table


def _position_moves(result: SimulationResult, scenarios: IntArray) -> pd.DataFrame:
    layout, book, model = result._layout, result._layout.book, result._layout.model
    none = Moves(*(np.zeros(0, np.int64),) * 5, np.zeros(0))
    pieces = moves_in(model, result._plan.bind(layout), result.seed, scenarios)
    moves = Moves(*(np.concatenate(field) for field in zip(none, *pieces, strict=True)))
    pairs = pd.DataFrame({"path": moves.path}).reset_index(names="move")
    pairs = pairs.merge(pd.DataFrame({"path": layout.path}).reset_index(names="leg"))
    move, leg = pairs["move"].to_numpy(), pairs["leg"].to_numpy()
    before, after, position = moves.before[move], moves.after[move], book._legs.position[leg]
    issuer = book._per_position("issuer")[position]
    recovered = (moves.recovery_surpluses(model)[move] * layout.leg_face[leg]).sum(axis=1)
    involved, place = np.unique(issuer, return_inverse=True)
    names = np.array([book._state_names(k) for k in involved], dtype=object)
    names = names.reshape(-1, model.pnl.shape[1])
    table = pd.DataFrame(
        {
            "which": moves.which[move],
            "step": moves.step[move] + 1,
            "issuer": book._issuers.ids[issuer],
            "position": book._position_ids[position],
            "from": names[place, before],
            "to": names[place, after],
            "loss": layout.leg_pnl[leg, before] - layout.leg_pnl[leg, after] - recovered,
            "kind": np.where(after == model.pnl.shape[1] - 1, 0, np.where(after > before, 1, 2)),
        }
    )
    return table.sort_values(["which", "step", "issuer", "position"], ignore_index=True)
