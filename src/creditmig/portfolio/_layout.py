"""From a book to the arrays that the kernels read."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from creditmig._errors import InputError
from creditmig._typing import AnyArray, FloatArray, IntArray
from creditmig.matrices._thresholds import cuts_of
from creditmig.portfolio._arrays import BUNDLE, TABLE_REACH, Model
from creditmig.portfolio._base import BaseBook
from creditmig.portfolio._random import name_hashes
from creditmig.portfolio._recovery import latent_weights

SCALE_SOURCE = "\0scale"  # no factor can have this name
_TABLE_GRID = np.linspace(-TABLE_REACH, TABLE_REACH, 8193)


@dataclass(frozen=True)
class Layout:
    """A model, and the way back from it to the book."""

    book: BaseBook
    model: Model
    issuer: IntArray  # [model's issuer]: its row in the book
    path: IntArray  # [leg]
    leg_pnl: FloatArray  # as rounded to the model's grid
    leg_face: FloatArray  # [leg, class]: the face value on which recovery is random
    leg_carry: FloatArray  # the year's P&L if no rating changes

    @property
    def source_names(self) -> list[str]:
        return _source_names(self.book)

    def digest(self) -> str:
        """Return a hash of all that the losses depend on."""
        state = hashlib.sha256()
        for field in self.model:
            state.update(repr(np.shape(field)).encode() + np.asarray(field).tobytes())
        return state.hexdigest()


def lay_out(book: BaseBook, also: Iterable[str] = ()) -> Layout:
    """Lay out the issuers that have positions, and `also` these."""
    legs, issuers = book._legs, book._issuers
    owner = book._per_position("issuer")[legs.position]
    wanted = pd.Index(issuers.ids).isin(list(also))
    wanted[owner] = True
    rows = np.flatnonzero(wanted)
    names = name_hashes(issuers.ids[rows])
    # Issuers with the same factors go together. Their ids break ties, so row order is forgotten.
    patterns = np.packbits(issuers.loadings[rows] != 0, axis=1)
    order = np.lexsort((names, *patterns.T[::-1]))
    rows, names = rows[order], names[order]
    place = np.zeros(book.issuer_count, dtype=np.int64)
    place[rows] = np.arange(len(rows))

    schedule = legs.held << book.steps | legs.renewed
    keys = (place[owner] * len(book._rows) + legs.row << 2 * book.steps) | schedule
    _, first_leg, path = np.unique(keys, return_index=True, return_inverse=True)
    periods = np.sum([legs.renewed >> step & 1 for step in range(book.steps)], axis=0)
    leg_pnl, pnl = _netted(legs.pnl, periods, path)
    random = book._market.random_recoveries
    kind = book._per_position("recovery_class")[legs.position]
    notional = book._per_position("notional")[legs.position]
    face = np.where(kind[:, None] == np.arange(len(random)), notional[:, None], 0.0)
    surpluses = [recovery._quantiles(_TABLE_GRID) - recovery.mean for recovery in random.values()]
    uses_recovery = bool(face.any())
    face, recovering = _netted(face, 1, path)
    carry = periods * leg_pnl[np.arange(len(owner)), book._rating[owner]]
    net_carry = periods[first_leg] * pnl[np.arange(len(pnl)), book._rating[owner[first_leg]]]

    model = Model(
        steps=book.steps,
        baseline=0.0 - float(net_carry.sum()),
        **_thresholds(book),
        name=names,
        first_row=book._first_row[rows],
        rating=book._rating[rows],
        sigma=np.sqrt(1 - issuers.r_squared[rows]),
        first_path=np.searchsorted(place[owner[first_leg]], np.arange(len(rows) + 1)),
        **_loadings(issuers.loadings[rows]),
        path_row=legs.row[first_leg],
        held=legs.held[first_leg],
        renewed=legs.renewed[first_leg],
        pnl=pnl,
        source_name=name_hashes(_source_names(book)),
        mixing=np.zeros((0, 0), np.float32)
        if issuers.mixing is None
        else np.float32(issuers.mixing),  # type: ignore[arg-type]
        scale_table=np.zeros(0) if book._freedom is None else t_scales(book._freedom, _TABLE_GRID),
        recovering=recovering,
        recovery_table=np.array(surpluses) if uses_recovery else np.zeros((0, 0)),
        recovery_weights=latent_weights(issuers.r_squared[rows], book._recovery_correlation),
    )
    # One memory order for every book means one compiled kernel.
    packed: Any = [np.ascontiguousarray(f) if isinstance(f, np.ndarray) else f for f in model]
    return Layout(book, Model(*packed), rows, path, leg_pnl, face, carry)


def t_scales(freedom: float, normals: FloatArray) -> FloatArray:
    """Return sqrt(freedom / chi-squared) at these normal quantiles. It falls as they rise."""
    tail = special.ndtr(-np.abs(normals))
    low, high = special.gammaincinv(freedom / 2, tail), special.gammainccinv(freedom / 2, tail)
    return np.asarray(np.sqrt(freedom / 2 / np.where(normals < 0, low, high)))


def _source_names(book: BaseBook) -> list[str]:
    return [name.casefold() for name in book.factors] + [SCALE_SOURCE] * (book._freedom is not None)


def _netted(amounts: FloatArray, periods: Any, path: IntArray) -> tuple[FloatArray, FloatArray]:
    """Round amounts to a binary grid on which any sum of them is exact, and net them by path.

    A loss then does not depend on the order of its terms, and equal losses are equal to the bit.
    """
    total = math.fsum(periods * np.abs(amounts).max(axis=1, initial=0))
    if not total < 1e150:
        raise InputError(f"The positions' amounts add up to {total:g}. Check their units.")
    grid = 2.0 ** (max(math.frexp(total)[1], -900) - 51)
    rounded = np.round(amounts / grid) * grid
    count = np.bincount(path)
    net = np.zeros((len(count), amounts.shape[1]))
    for k, column in enumerate(rounded.T):
        net[:, k] = np.bincount(path, column, len(count))
    # What is left of a hedge after rounding is no exposure.
    net[np.abs(net) <= grid * count[:, None] / 2] = 0
    return rounded, net


def _thresholds(book: BaseBook) -> dict[str, Any]:
    quantile: Any = (
        special.ndtri if book._freedom is None else partial(special.stdtrit, book._freedom)
    )
    rows, states = book._rows.shape
    edges = np.full((rows, 2 + 8 + -(-max(states - 9, 0) // 16) * 16), -np.inf)
    edges[:, 0], edges[:, 1:states] = np.inf, cuts_of(book._rows, quantile)
    own = book._row_state
    stay = np.column_stack([edges[np.arange(rows), own + 1], edges[np.arange(rows), own]])
    # The kernel looks up the interval of the state reached, also where a book has no row for it.
    stay = np.pad(stay, ((0, states), (0, 0)))
    with np.errstate(over="ignore"):
        rough, stay = edges[:, 1:-1].astype(np.float32), stay.astype(np.float32)
    return {"cuts": edges[:, 1:], "rough_cuts": rough, "stay": stay}


def _loadings(loadings: FloatArray) -> dict[str, Any]:
    issuer, factor = np.nonzero(loadings)
    bundles: AnyArray = np.pad(loadings, ((0, -len(loadings) % BUNDLE), (0, 0)))
    bundles = bundles.reshape(-1, BUNDLE, loadings.shape[1]).transpose(0, 2, 1)
    bundle, term = np.nonzero(bundles.any(axis=2))
    return {
        "first_loading": np.searchsorted(issuer, np.arange(len(loadings) + 1)),
        "loading_factor": factor,
        "loading": loadings[issuer, factor],
        "first_term": np.searchsorted(bundle, np.arange(len(bundles) + 1)),
        "term_factor": term,
        "term_loadings": bundles[bundle, term].astype(np.float32),
    }
