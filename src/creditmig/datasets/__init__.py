"""Published tables, with their sources, and synthetic samples."""

from creditmig.datasets._published import yavin_matrix, yavin_pds

__all__ = ["yavin_matrix", "yavin_pds"]
