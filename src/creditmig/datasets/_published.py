"""Tables printed in the papers."""

import pandas as pd

from creditmig._errors import choose
from creditmig._published import table_path
from creditmig.io import read_matrix, read_pds
from creditmig.ratings import TransitionMatrix
from creditmig.ratings._matrix import with_diagonal

_YAVIN_SECTORS = {"government": "A4", "financial": "A5", "corporate": "A6", "industrial": "2"}


def yavin_matrix(sector: str) -> TransitionMatrix:
    """Return Moody's annual matrix for "government", "financial", "corporate" or "industrial".

    From Yavin, Zhang, Wang and Clayton (2011), "Transition Probability Matrix Methodology for
    Incremental Risk Charge", tables A4 to A6 and 2.
    """
    sector = choose("The sector", sector, _YAVIN_SECTORS)
    path = table_path(f"yavin_{_YAVIN_SECTORS[sector]}_{sector}_annual")
    matrix = read_matrix(path)
    return matrix._replace(notes=tuple(n.removeprefix(f"{path}: ") for n in matrix.notes))


def kadam_matrix(sector: str) -> TransitionMatrix:
    """Return the annual matrix of US issuers in "banking", "industrial" or "utility".

    From Kadam and Lenk, "Bayesian Inference for Issuer Heterogeneity in Credit Ratings Migration",
    table 5. Withdrawal is a state, and C stands for Caa and below.
    """
    name = choose("The sector", sector, ["banking", "industrial", "utility"])
    table = pd.read_csv(table_path(f"kadam_5_{name}"), index_col=0)
    values = pd.DataFrame(with_diagonal(table.to_numpy(), 1), table.index, table.columns)
    return TransitionMatrix(values, notes=["The diagonal took the rounding of the printed rows."])


def yavin_pds(aggregate: str = "average") -> dict[str, float]:
    """Return that paper's Basel PDs for financials: "average" (table 15) or "maximum" (16).

    The maximum for BB is the 0.56% that its results use, not the 0.50% that it prints.
    """
    is_average = choose("The PD aggregate", aggregate, ["average", "maximum"]) == "average"
    return read_pds(table_path("yavin_15_basel_pd" if is_average else "yavin_16_basel_maximum_pd"))
