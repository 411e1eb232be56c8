"""Published tables, with their sources, and synthetic samples."""

from creditmig.datasets._published import kadam_matrix, yavin_matrix, yavin_pds
from creditmig.datasets._synthetic import synthetic_loan_book

__all__ = ["kadam_matrix", "synthetic_loan_book", "yavin_matrix", "yavin_pds"]
