"""The steps from a matrix file to the matrix for one simulation step."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from creditmig import _time, matrices
from creditmig._errors import InputError, choose, collecting_warnings, warn
from creditmig._storage import PathLike
from creditmig.io._matrices import read_matrix
from creditmig.io._pds import read_pds
from creditmig.io._rows import FileOptions
from creditmig.matrices import _pds, _withdrawn
from creditmig.matrices._diagnostics import whole_ratio
from creditmig.ratings import TransitionMatrix


@dataclass(frozen=True)
class MatrixRecipe:
    """The flags of `creditmig matrix`, which are also the keys of a run file's matrix."""

    file: PathLike
    horizon: _time.Length | None = None
    method: str = "weighted"
    pd: PathLike | None = None
    pd_rule: str = "floor"
    pd_aggregate: str = "average"
    absorb: str | None = None
    rescaling: str = "diagonal"
    withdrawn: str | None = None
    default: str | None = None
    transpose: bool = False
    tolerance: float = 0.002
    options: FileOptions = field(default_factory=FileOptions)

    def __post_init__(self) -> None:
        choose("method", self.method, matrices.METHODS)
        choose("pd_rule", self.pd_rule, _pds.PD_RULES)
        choose("pd_aggregate", self.pd_aggregate, _pds.AGGREGATES)
        choose("rescaling", self.rescaling, _pds.RESCALINGS)
        choose("withdrawn", self.withdrawn or "stay", _withdrawn.RULES)
        if self.horizon is not None:
            _time.years(self.horizon, "horizon")

    def adjusted(self) -> TransitionMatrix:
        """Read the matrix, and merge the PDs into it."""
        matrix = read_matrix(
            self.file,
            horizon=self.horizon,
            withdrawn=self.withdrawn,
            default=self.default,
            transpose=self.transpose,
            tolerance=self.tolerance,
            **self.options,
        )
        pds = None
        if self.pd is not None:
            for_pds = self.options | {"sheet": None}
            pds = read_pds(self.pd, aggregate=self.pd_aggregate, **for_pds)
        with self._named():
            if pds is not None and not _time.same(matrix.horizon, 1):
                note = f"The matrix was brought from {_time.spell(matrix.horizon)} to the PDs' 1y."
                matrix = matrix._noting(note).at_horizon(1, self.method)
            adjusted = matrices.adjust(
                matrix, pds, pd_rule=self.pd_rule, absorb=self.absorb, rescaling=self.rescaling
            )
        return self._with_named_notes(adjusted)

    def stepped(self, adjusted: TransitionMatrix, horizon: _time.Length) -> TransitionMatrix:
        """Bring the adjusted matrix to `horizon`."""
        with self._named():
            return self._with_named_notes(adjusted.at_horizon(horizon, self.method))

    def _with_named_notes(self, matrix: TransitionMatrix) -> TransitionMatrix:
        name = str(self.file)
        notes = (note if note.startswith(name) else f"{name}: {note}" for note in matrix.notes)
        return matrix._replace(notes=tuple(notes))

    @contextmanager
    def _named(self) -> Iterator[None]:
        """Say which file an error or a warning is about; a run has several."""
        try:
            with collecting_warnings() as messages:
                yield
        except InputError as error:
            raise type(error)(f"{self.file}: {error}") from None
        for message in messages:
            warn(f"{self.file}: {message}")


def repair_error(whole: TransitionMatrix, step: TransitionMatrix) -> matrices.RootError | None:
    """Return the error of a root, or None where the step is no proper root of the whole."""
    steps = whole_ratio(whole.horizon, step.horizon)
    return matrices.root_error(whole, step) if steps and steps > 1 else None


def norms_of(error: matrices.RootError) -> dict[str, float]:
    return {name: value for name, value in vars(error).items() if name.endswith("_norm")}
