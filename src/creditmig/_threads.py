"""How many threads a call may use."""

import os

from creditmig._errors import whole_number

MAX_WORKERS = 1024


def thread_count(workers: int) -> int:
    """Check a `workers` argument. As in SciPy, -1 means every core that this process may use."""
    if workers != -1:
        return whole_number("workers", workers, 1, MAX_WORKERS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
