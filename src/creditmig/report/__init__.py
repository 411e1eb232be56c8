"""Pages and plots. Each plot is returned as a Matplotlib figure."""

from typing import TYPE_CHECKING

from creditmig._lazy import loader

if TYPE_CHECKING:
    from creditmig.report._page import write_report
    from creditmig.report._record import read_result
else:
    __getattr__, __dir__ = loader(__name__, _page="write_report", _record="read_result")

__all__ = ["read_result", "write_report"]
