"""Right answers and inputs that owe nothing to the package."""

from importlib.metadata import distribution
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
TABLES = Path(__file__).parent / "tables"


def outside(name):
    """Return the path of somebody else's data file, or skip the test where it is absent."""
    path = ROOT.parent / "shared" / "outside" / name
    if not path.exists():
        pytest.skip(f"{name} is under another licence and is not part of the repository")
    return path


def eigen_prefix():
    return Path(distribution("cmeel-eigen").locate_file("cmeel.prefix"))


def printed(name):
    """Return a table as a paper prints it."""
    return pd.read_csv(TABLES / f"{name}.csv", index_col=0)


def rating_generator(n, rng):
    """Draw a synthetic generator whose rates fall with distance, with default last."""
    distance = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    rates = 0.25 * rng.uniform(0.5, 1.5, (n, n)) * 0.35**distance
    rates[:, -1] = 1e-4 * 3000 ** (np.arange(n) / max(n - 2, 1)) * rng.uniform(0.8, 1.2, n)
    rates[-1] = 0
    return with_diagonal(rates)


def with_diagonal(rates):
    rates = rates * (1 - np.eye(len(rates)))
    return rates - np.diag(rates.sum(axis=1))


def exact_expm(a, digits=60):
    with mpmath.workdps(digits):
        return np.array(mpmath.expm(mpmath.matrix(a.tolist())).tolist(), dtype=float)


def exact_logm(a, digits=40):
    with mpmath.workdps(digits):
        logarithm = mpmath.logm(mpmath.matrix(a.tolist()))
        return np.array(logarithm.tolist(), dtype=complex).real
