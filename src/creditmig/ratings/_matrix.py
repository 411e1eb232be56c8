"""Transition matrices and generators: immutable, labelled and valid by construction."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from creditmig import _time, linalg
from creditmig._errors import InputError, listing, whole_number
from creditmig._time import Length
from creditmig._typing import AnyArray, FloatArray
from creditmig.ratings import _symbols
from creditmig.ratings._scale import RatingScale

if TYPE_CHECKING:
    import pandas as pd

ScaleLike: TypeAlias = RatingScale | Iterable[object] | None
ROW_SUM_TOLERANCE = 1e-9


class _LabelledSquare:
    """What a transition matrix and a generator share. Rows are "from", columns "to"."""

    values: FloatArray
    scale: RatingScale
    notes: tuple[str, ...]
    """What was changed on the way to this object, such as rows rescaled or rates floored."""

    def __init__(self, values: ArrayLike, scale: ScaleLike, notes: Iterable[str]) -> None:
        if isinstance(values, _LabelledSquare) and scale is None:
            scale = values.scale
        array = _square_array(values)
        if hasattr(values, "columns"):
            array, scale = _aligned(array, values, scale)
        if not isinstance(scale, RatingScale):
            scale = _scale_for(array, scale)
        if len(scale) != len(array):
            raise InputError(
                f"The matrix has {len(array)} rows, but its scale has {len(scale)} states: "
                f"{listing(scale)}."
            )
        vars(self).update(values=array, scale=scale, notes=tuple(notes))
        self._refuse(~np.isfinite(array), "must be a finite number")

    @property
    def states(self) -> tuple[str, ...]:
        return self.scale.states

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            self.values.copy(), index=pd.Index(self.states, name="from"), columns=list(self.states)
        )

    def __getitem__(self, move: tuple[str, str]) -> float:
        """Look an entry up by its labels: `matrix["BBB", "D"]`."""
        if not (isinstance(move, tuple) and len(move) == 2):
            raise TypeError('Index with two ratings, as in ["BBB", "D"], or use .values.')
        return float(self.values[self.scale.index(move[0]), self.scale.index(move[1])])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> AnyArray:
        return np.array(self.values, dtype=dtype) if copy else np.asarray(self.values, dtype=dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, values=_square_array(state["values"]))

    def _identity(self) -> tuple[object, ...]:
        return self.scale, self.values.tobytes()

    def _replace(self, **fields: object) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), **fields)
        return other

    def _noting(self, *notes: str) -> Self:
        return self._replace(notes=(*self.notes, *notes))

    def _refuse(self, wrong: AnyArray, rule: str) -> None:
        for i, j in np.argwhere(wrong):
            raise InputError(
                f"The entry from {self.states[i]} to {self.states[j]} is "
                f"{self.values[i, j]:.6g}, but {rule}."
            )

    def _check_rows(self, total: float, remedy: str) -> None:
        tolerance = ROW_SUM_TOLERANCE * np.maximum(1, np.abs(self.values).max(axis=1))
        sums = self.values.sum(axis=1)
        for i in np.flatnonzero(np.abs(sums - total) > tolerance):
            if np.all(np.abs(self.values.sum(axis=0) - total) < 1e-3) and np.ptp(sums) > 0.01:
                remedy = "Its columns do, so it is transposed: rows must be the starting ratings."
            raise InputError(f"Row {self.states[i]} sums to {sums[i]:.10g}, not {total}. {remedy}")
        if self.scale.default is not None and self.values[-1, :-1].any():
            raise InputError(
                f"Row {self.scale.default} leaves default, which must be absorbing. If it is a "
                "live grade, give a RatingScale with default=None."
            )

    def _table(self, title: str) -> str:
        rows = [["", *self.states]]
        for state, row in zip(self.states, self.values, strict=True):
            rows.append([state, *(f"{x:.2e}" if 0 < abs(x) < 1e-5 else f"{x:.6f}" for x in row)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])


class TransitionMatrix(_LabelledSquare):
    """The probabilities of moving between ratings over `horizon` years.

    `values` is an array or a labelled data frame. Where `scale` is a list of labels or is left
    out, the last state is default if it is absorbing.
    """

    horizon: float

    def __init__(
        self,
        values: ArrayLike,
        scale: ScaleLike = None,
        horizon: Length | None = None,
        *,
        notes: Iterable[str] = (),
    ) -> None:
        super().__init__(values, scale, notes)
        if horizon is None:
            horizon = values.horizon if isinstance(values, TransitionMatrix) else 1
        vars(self).update(horizon=_time.years(horizon, "The horizon", zero=True))
        self._refuse(self.values < 0, "a probability cannot be negative")
        self._check_rows(1, "Mend a rounded table with creditmig.matrices.rescale.")

    @property
    def default_probabilities(self) -> dict[str, float]:
        """The PD of each state other than default."""
        if self.scale.default is None:
            raise InputError(
                f"The scale {listing(self.scale)} has no default state, so there are no PDs. "
                "Add a default column, or name the default state."
            )
        return dict(zip(self.states[:-1], self.values[:-1, -1].tolist(), strict=True))

    def generator(self, method: str = "weighted") -> Generator:
        """Return a valid generator for this matrix; see `creditmig.matrices.generator`."""
        from creditmig.matrices import generator

        return generator(self, method)

    def root(self, steps: int, method: str = "weighted") -> TransitionMatrix:
        """Return the matrix for one of `steps` equal parts of the horizon."""
        return self.at_horizon(self.horizon / whole_number("steps", steps, 1), method)

    def at_horizon(self, horizon: Length, method: str = "weighted") -> TransitionMatrix:
        """Return the matrix for another horizon; see `creditmig.matrices.at_horizon`."""
        from creditmig.matrices import at_horizon

        return at_horizon(self, horizon, method)

    def __matmul__(self, later: TransitionMatrix) -> TransitionMatrix:
        """Chain this period and a later one."""
        if not isinstance(later, TransitionMatrix):
            return NotImplemented
        if later.states != self.states:
            raise InputError(
                f"Matrices on different scales cannot be chained: {listing(self.scale)} against "
                f"{listing(later.scale)}."
            )
        product = self.values @ later.values
        product /= product.sum(axis=1, keepdims=True)
        scale = self.scale if later.scale.default else later.scale
        notes = dict.fromkeys(self.notes + later.notes)
        return TransitionMatrix(product, scale, self.horizon + later.horizon, notes=notes)

    def __repr__(self) -> str:
        return self._table(f"TransitionMatrix over {_time.spell(self.horizon)}")

    def _identity(self) -> tuple[object, ...]:
        return *super()._identity(), _time.spell(self.horizon)


class Generator(_LabelledSquare):
    """Transition rates per year: none negative off the diagonal, and rows that sum to zero."""

    def __init__(
        self, values: ArrayLike, scale: ScaleLike = None, *, notes: Iterable[str] = ()
    ) -> None:
        super().__init__(values, scale, notes)
        off_diagonal = ~np.eye(len(self), dtype=bool)
        self._refuse((self.values < 0) & off_diagonal, "a rate cannot be negative")
        self._check_rows(0, "Set each diagonal entry to minus the sum of the row's other rates.")

    def transition_matrix(self, horizon: Length = 1) -> TransitionMatrix:
        """Return exp(horizon G)."""
        years = _time.years(horizon, "The horizon", zero=True)
        values = linalg.expm(years * with_diagonal(self.values, 0))
        return TransitionMatrix(np.minimum(values, 1), self.scale, years, notes=self.notes)

    def __repr__(self) -> str:
        return self._table("Generator, per year")


def with_diagonal(values: FloatArray, row_sum: float) -> FloatArray:
    """Return a copy of a matrix or stack whose diagonal brings each row to `row_sum`."""
    result = np.array(values, dtype=np.float64)
    k = np.arange(result.shape[-2])
    result[..., k, k] = 0
    result[..., k, k] = row_sum - result.sum(axis=-1)
    return result


def as_matrix(matrix: ArrayLike) -> TransitionMatrix:
    """Take a `TransitionMatrix` as it is, and an array or data frame as an annual one."""
    if isinstance(matrix, Generator):
        raise InputError("A transition matrix is needed: call the generator's transition_matrix.")
    return matrix if isinstance(matrix, TransitionMatrix) else TransitionMatrix(matrix)


def as_generator(generator: ArrayLike) -> Generator:
    """Take a `Generator` as it is, and an array or data frame as rates per year."""
    if isinstance(generator, TransitionMatrix):
        raise InputError("A generator is needed: call the transition matrix's generator method.")
    return generator if isinstance(generator, Generator) else Generator(generator)


def _square_array(values: ArrayLike) -> FloatArray:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        array = array.astype(np.float64) + 0.0
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of a matrix must be real numbers: {error}") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(
            f"The matrix has the shape {array.shape}, but must be square. creditmig.read_matrix "
            "takes tables with no default row or with a withdrawn column."
        )
    # Bytes cannot be made writeable again, as an array's own memory can.
    return np.frombuffer(array.tobytes()).reshape(array.shape)


def _aligned(array: FloatArray, frame: Any, scale: ScaleLike) -> tuple[FloatArray, ScaleLike]:
    """Put a data frame's rows and columns in the scale's order, by their labels."""
    columns = [str(label) for label in frame.columns]
    numbered = [str(k) for k in range(len(array))]
    rows = [str(label) for label in getattr(frame, "index", numbered)]
    if scale is not None and not isinstance(scale, RatingScale):
        scale = RatingScale(scale, default=None).states
    if columns == numbered == rows:
        return array, scale
    order = scale if isinstance(scale, RatingScale) else RatingScale(scale or columns, default=None)
    if rows == numbered and sorted(columns) != sorted(rows):
        rows = columns
    positions = [[order.index(label) for label in labels] for labels in (rows, columns)]
    if any(sorted(axis) != list(range(len(order))) for axis in positions):
        raise InputError(
            f"The rows are {listing(rows)} and the columns {listing(columns)}, but each must "
            f"hold every state once: {listing(order)}."
        )
    return _square_array(array[np.ix_(*map(np.argsort, positions))]), scale or columns


def _scale_for(array: FloatArray, labels: Iterable[object] | None) -> RatingScale:
    states = RatingScale(range(len(array)) if labels is None else labels, default=None).states
    has_default = len(states) > 1 and not array[-1, :-1].any()
    has_default &= not _symbols.means_withdrawn(states[-1])
    last_live = states[-1 - has_default]
    return RatingScale(
        states,
        default=states[-1] if has_default else None,
        withdrawn=last_live if _symbols.means_withdrawn(last_live) else None,
    )
