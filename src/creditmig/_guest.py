"""For programs that build on creditmig."""

import os
import time


def get_include() -> str:
    """Return the folder that holds creditmig/creditmig.h and the C++ headers."""
    return os.path.join(os.path.dirname(__file__), "include")


def warm_up(*parts: str) -> dict[str, float]:
    """Compile kernels ahead of their first use, and return the seconds that each part took.

    The parts are "portfolio", "estimate", "hmm", "bayes" and "stress"; none means all. Compiled
    code is kept beside the package, or in NUMBA_CACHE_DIR, for later processes.
    """
    from creditmig._errors import choose, collecting_warnings
    from creditmig._samples import RUNS

    seconds = {}
    for part in [choose("A part", name, RUNS) for name in parts] or RUNS:
        started = time.perf_counter()
        with collecting_warnings():
            RUNS[part]()
        seconds[part] = time.perf_counter() - started
    return seconds
