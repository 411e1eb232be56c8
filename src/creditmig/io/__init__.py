"""Reading and writing files. Every reader takes the `FileOptions`."""

from typing import TYPE_CHECKING

from creditmig._lazy import loader

if TYPE_CHECKING:
    from creditmig.io._histories import read_history, read_history_parts
    from creditmig.io._matrices import read_counts, read_matrix, write_matrix
    from creditmig.io._pds import read_pds
    from creditmig.io._rows import FileOptions
    from creditmig.io._run import RunFile, read_book, read_run
    from creditmig.io._write import write_table
else:
    __getattr__, __dir__ = loader(
        __name__,
        _histories="read_history read_history_parts",
        _matrices="read_counts read_matrix write_matrix",
        _pds="read_pds",
        _rows="FileOptions",
        _run="RunFile read_book read_run",
        _write="write_table",
    )

__all__ = [
    "FileOptions",
    "RunFile",
    "read_book",
    "read_counts",
    "read_history",
    "read_history_parts",
    "read_matrix",
    "read_pds",
    "read_run",
    "write_matrix",
    "write_table",
]
