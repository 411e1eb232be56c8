"""The objects in which all models meet: scales, transition matrices and generators."""

from creditmig.ratings._matrix import Generator, TransitionMatrix
from creditmig.ratings._scale import RatingScale

__all__ = ["Generator", "RatingScale", "TransitionMatrix"]
