"""The matrix core against SciPy, on synthetic rating generators and their annual matrices."""

import numpy as np
import pytest
import scipy.linalg
from oracles import rating_generator

from creditmig import linalg


def generators(n, count):
    rng = np.random.default_rng(n)
    return np.stack([rating_generator(n, rng) for _ in range(count)])


@pytest.mark.parametrize("n", [8, 18, 22])
def test_expm(race, side, n):
    stack = generators(n, 1000)
    expm = scipy.linalg.expm if side == "peer" else linalg.expm
    race(f"expm, stack, n = {n}, against SciPy", lambda: expm(stack), target=5, rounds=25)


@pytest.mark.parametrize("n", [8, 18, 22])
def test_logm(race, side, n):
    stack = scipy.linalg.expm(generators(n, 100))
    logm = (lambda: [scipy.linalg.logm(p) for p in stack]) if side == "peer" else None
    race(f"logm, stack, n = {n}, against SciPy", logm or (lambda: linalg.logm(stack)), target=100)
