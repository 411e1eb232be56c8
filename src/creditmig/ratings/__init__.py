"""The objects in which all models meet: scales, matrices, generators and histories."""

from typing import TYPE_CHECKING

from creditmig._lazy import loader

if TYPE_CHECKING:
    from creditmig.ratings._history import RatingHistory
    from creditmig.ratings._intake import HistoryOptions
    from creditmig.ratings._matrix import Generator, TransitionMatrix
    from creditmig.ratings._quality import DataQuality
    from creditmig.ratings._scale import RatingScale
else:
    __getattr__, __dir__ = loader(
        __name__,
        _history="RatingHistory",
        _intake="HistoryOptions",
        _matrix="Generator TransitionMatrix",
        _quality="DataQuality",
        _scale="RatingScale",
    )

__all__ = [
    "DataQuality",
    "Generator",
    "HistoryOptions",
    "RatingHistory",
    "RatingScale",
    "TransitionMatrix",
]
