"""The name-level model: an ordered probit for each coarse class, and fine ratings within them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from creditmig import _storage, linalg
from creditmig._errors import InputError, choose, listing
from creditmig._published import table_path
from creditmig._typing import FloatArray, IntArray
from creditmig.matrices._thresholds import normal_mass
from creditmig.ratings import RatingScale, TransitionMatrix, _symbols
from creditmig.ratings._matrix import as_matrix, with_diagonal

SLOPES = ("asset_return", "distance", "factor", "factor_financial")
MOODYS_CLASSES = dict(
    zip(
        _symbols.MOODYS_NOTCHES,
        np.repeat(["Aa", "A", "Baa", "Ba", "B", "C"], [4, 3, 3, 3, 3, 5]).tolist(),
        strict=True,
    )
)
QUARTER = 0.25
_TABLES = {"us": "2_us", "europe": "4_europe", "row": "5_row"}
_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class NameLevelModel:
    """Eq. 7 to 10, all conditional on survival."""

    classes: Mapping[str, str] = field(repr=False)
    """The coarse class of each fine rating, best first."""
    coefficients: pd.DataFrame
    """As in table 2, with a column for each class. Its rows are asset_return, distance, factor and
    factor_financial; notch_<n> for n notches under the class's best; and cut_<k>, the worst
    first."""
    through_the_cycle: FloatArray = field(repr=False)
    """A quarterly matrix of the fine ratings, which shares out each class."""

    def __post_init__(self) -> None:
        if (np.diff(self._class_of) < 0).any():
            raise InputError("The ratings of each class must follow one another, best first.")
        try:
            slopes, notches, cuts = self._slopes, self._notches, self._cuts
        except KeyError as error:
            raise InputError(
                f"The coefficients lack {error}. They need a column for each class, and the rows "
                "of table 2."
            ) from None
        if not (
            np.isfinite(slopes).all()
            and np.isfinite(notches).all()
            and (cuts[:, 1:] >= cuts[:, :-1]).all()
            and not np.isnan(cuts).any()
        ):
            raise InputError(
                "The coefficients must be finite, and each class's cuts must not fall."
            )
        if (
            np.shape(self.through_the_cycle) != (len(self.classes),) * 2
            or not (np.asarray(self.through_the_cycle) >= 0).all()
        ):
            raise InputError(
                f"through_the_cycle must be {len(self.classes)} by {len(self.classes)}, with no "
                "negative entry."
            )

    @cached_property
    def scale(self) -> RatingScale:
        """The fine ratings and default."""
        return RatingScale([*self.classes, "D" if "D" not in self.classes else "Default"])

    @property
    def class_names(self) -> list[str]:
        return list(dict.fromkeys(self.classes.values()))

    def with_through_the_cycle(self, matrix: ArrayLike) -> Self:
        """Take the shares of eq. 9 from a matrix of any horizon that has every fine rating."""
        quarterly = as_matrix(matrix).at_horizon(QUARTER)
        order = [quarterly.scale.index(rating) for rating in self.classes]
        return replace(self, through_the_cycle=quarterly.values[np.ix_(order, order)])

    def coarse_probabilities(
        self,
        rating: Any,
        *,
        asset_return: ArrayLike,
        edf: ArrayLike,
        z: ArrayLike,
        rsq: ArrayLike,
        financial: ArrayLike = False,
    ) -> pd.DataFrame:
        """Return the chance of each class after a quarter (eq. 4 and 7). Arguments broadcast."""
        places = [self._place(each) for each in np.atleast_1d(rating)]
        fine, r, pds, factor, share, bank = np.broadcast_arrays(
            places, *map(np.asarray, (asset_return, edf, z, rsq, financial))
        )
        if not (
            ((pds > 0) & (pds < 1) & (share >= 0) & (share <= 1)).all()
            and np.isfinite(r + factor).all()
        ):
            raise InputError(
                "edf must lie between 0 and 1, rsq from 0 to 1, and asset_return and z be finite."
            )
        on_return, on_distance, on_factor, on_financial = self._slopes[self._class_of[fine]].T
        index = (
            on_return * r
            - on_distance * ndtri(pds)
            + self._notches[fine]
            + (on_factor + on_financial * bank) * np.sqrt(share) * factor
        )
        edges = (
            np.pad(
                self._cuts[self._class_of[fine]],
                ((0, 0), (1, 1)),
                constant_values=(-np.inf, np.inf),
            )
            - index[:, None]
        )
        return pd.DataFrame(
            normal_mass(edges[:, :-1], edges[:, 1:])[:, ::-1], columns=self.class_names
        )

    def transition_matrix(
        self, *, asset_return: float, edf: float, z: float, rsq: float, financial: bool = False
    ) -> TransitionMatrix:
        """Return one name's quarterly matrix of fine ratings, given survival (eq. 9 and 10)."""
        coarse = self.coarse_probabilities(
            list(self.classes),
            asset_return=asset_return,
            edf=edf,
            z=z,
            rsq=rsq,
            financial=financial,
        )
        return TransitionMatrix(
            coarse.to_numpy()[:, self._class_of] * self._shares,
            RatingScale(self.classes, default=None),
            QUARTER,
        )

    def save(self, file: _storage.PathLike) -> None:
        content = {
            "classes": list(self.classes.items()),
            "coefficients": self.coefficients.map(
                lambda x: repr(float(x))
            ).to_dict(),  # JSON has no infinity
            "through_the_cycle": np.asarray(self.through_the_cycle).tolist(),
        }
        _storage.write_json(file, "name_level_model", _FORMAT_VERSION, content)

    @classmethod
    def load(cls, file: _storage.PathLike) -> Self:
        with _storage.reading_json(file, "name_level_model", _FORMAT_VERSION) as stored:
            return cls(
                dict(stored["classes"]),
                pd.DataFrame(stored["coefficients"]).map(float),
                np.array(stored["through_the_cycle"], dtype=np.float64),
            )

    def _place(self, rating: Any) -> int:
        if (place := self.scale.index(rating)) == len(self.classes):
            raise InputError(
                f"The rating {rating} is default, and the model is of live names. Leave it out."
            )
        return place

    @cached_property
    def _class_of(self) -> IntArray:
        return class_places(self.classes)[0]

    @cached_property
    def _slopes(self) -> FloatArray:
        return self.coefficients.loc[list(SLOPES), self.class_names].to_numpy(np.float64).T.copy()

    @cached_property
    def _cuts(self) -> FloatArray:
        rows = [f"cut_{k}" for k in range(1, len(self.class_names))]
        return self.coefficients.loc[rows, self.class_names].to_numpy(np.float64).T.copy()

    @cached_property
    def _notches(self) -> FloatArray:
        each = zip(class_places(self.classes)[1], self.classes.values(), strict=True)
        return np.array(
            [self.coefficients.loc[f"notch_{notch}", name] if notch else 0 for notch, name in each],
            dtype=np.float64,
        )

    @cached_property
    def _shares(self) -> FloatArray:
        """[from, to]. A class that the matrix never reaches is entered at its nearest notch."""
        n, same = len(self.classes), self._class_of[:, None] == self._class_of
        weights, distance = (
            np.asarray(self.through_the_cycle, dtype=np.float64),
            np.abs(np.arange(n)[:, None] - np.arange(n)),
        )
        nearest = distance == np.where(same, distance[:, None, :], n).min(axis=2)
        totals = weights @ same
        return np.where(totals > 0, weights / np.where(totals > 0, totals, 1), nearest)


def class_places(classes: Mapping[str, str]) -> tuple[IntArray, IntArray]:
    """Return each fine rating's class, and how many notches it lies under that class's best."""
    class_of = pd.factorize(pd.Index(classes.values()))[0].astype(np.int64)
    if class_of.max(initial=0) < 1:
        raise InputError(f"The ratings {listing(classes)} must fall into two or more classes.")
    return class_of, np.arange(len(class_of)) - np.searchsorted(class_of, class_of)


def published_model(region: str = "us") -> NameLevelModel:
    """Return the coefficients for "us", "europe" or "row", the rest of the world (tables 2, 4, 5).

    The paper prints no through-the-cycle matrix. Ours comes from figure 9a of Berd, "Dynamic
    Estimation of Credit Rating Transition Probabilities", with its Caa rates for Caa1 to C.
    """
    table = pd.read_csv(
        table_path(f"moodys_{_TABLES[choose('The region', region, _TABLES)]}"), index_col=0
    )
    shadow = pd.read_csv(table_path("berd_9a_shadow_rates"), index_col=0).to_numpy()
    up, down = shadow[np.minimum(np.arange(len(MOODYS_CLASSES)), len(shadow) - 1)].T
    identity = np.eye(len(up))
    rates = (
        np.linalg.inv(identity - with_diagonal(np.diag(up[1:], -1) + np.diag(down[:-1], 1), 0))
        - identity
    )
    return NameLevelModel(MOODYS_CLASSES, table, linalg.expm(QUARTER * rates))
