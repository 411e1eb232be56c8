"""The figures by which Kadam and Lenk, "Bayesian Inference for Issuer Heterogeneity in Credit
Ratings Migration", compare matrices."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditmig._typing import FloatArray
from creditmig.ratings import RatingScale, _symbols
from creditmig.ratings._matrix import as_matrix


def mobility(matrix: ArrayLike) -> float:
    """Return the Jafry-Schuermann metric: the mean singular value of P - I."""
    return float(_mobilities(as_matrix(matrix).values))


def profile_figures(matrix: ArrayLike) -> pd.Series:
    """Return the mobility, the worst grade's PD, BBB's upgrades, and the best grade's stays.

    A scale without BBB has its middle grade in that place.
    """
    given = as_matrix(matrix)
    return pd.Series(figure_stack(given.values, given.scale), figure_names(given.scale))


def figure_names(scale: RatingScale) -> list[str]:
    return [
        "mobility",
        f"{scale.grades[-1]} to {scale.states[-1]}",
        f"{scale.grades[_middle(scale)]} upgrade",
        f"{scale.grades[0]} stay",
    ]


def figure_stack(matrices: FloatArray, scale: RatingScale) -> FloatArray:
    worst, middle = len(scale.grades) - 1, _middle(scale)
    return np.stack(
        [
            _mobilities(matrices),
            matrices[..., worst, -1],
            matrices[..., middle, :middle].sum(axis=-1),
            matrices[..., 0, 0],
        ],
        axis=-1,
    )


def _mobilities(matrices: FloatArray) -> FloatArray:
    return np.asarray(
        np.linalg.svd(matrices - np.eye(matrices.shape[-1]), compute_uv=False).mean(axis=-1)
    )


def _middle(scale: RatingScale) -> int:
    symbols = list(map(_symbols.sp_symbol, scale.grades))
    return symbols.index("BBB") if "BBB" in symbols[1:] else len(symbols) // 2
