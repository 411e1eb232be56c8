"""Credit rating migration, from rating histories and agency matrices to capital.

Importing the package loads NumPy and the compiled core. All else loads on first use.
"""

from typing import TYPE_CHECKING

from creditmig import _lazy, linalg
from creditmig._errors import CreditmigWarning, InputError
from creditmig._guest import get_include, warm_up

if TYPE_CHECKING:
    from creditmig import (
        bayes,
        datasets,
        estimate,
        hmm,
        io,
        matrices,
        portfolio,
        ratings,
        report,
        stress,
    )
    from creditmig.io import read_book, read_history, read_matrix, read_pds, read_run, write_matrix
    from creditmig.ratings import Generator, RatingHistory, RatingScale, TransitionMatrix
else:
    __getattr__, __dir__ = _lazy.loader(
        __name__,
        io="read_book read_history read_matrix read_pds read_run write_matrix",
        ratings="Generator RatingHistory RatingScale TransitionMatrix",
    )

__version__ = "0.1.0"
__all__ = [
    "CreditmigWarning",
    "Generator",
    "InputError",
    "RatingHistory",
    "RatingScale",
    "TransitionMatrix",
    "bayes",
    "datasets",
    "estimate",
    "get_include",
    "hmm",
    "io",
    "linalg",
    "matrices",
    "portfolio",
    "ratings",
    "read_book",
    "read_history",
    "read_matrix",
    "read_pds",
    "read_run",
    "report",
    "stress",
    "warm_up",
    "write_matrix",
]
