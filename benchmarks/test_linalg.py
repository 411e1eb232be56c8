"""The matrix core against SciPy and Eigen, on synthetic generators and their annual matrices."""

import ctypes
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from measure import fastest, in_a_process
from numpy.testing import assert_allclose
from oracles import ROOT, eigen_prefix, rating_generator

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


@pytest.fixture(scope="module")
def eigen():
    source, built = Path(__file__).with_name("eigen_peer.cpp"), ROOT / "build/eigen_peer.so"
    if not built.exists() or built.stat().st_mtime < source.stat().st_mtime:
        built.parent.mkdir(exist_ok=True)
        flags = [
            "-O3",
            "-march=native",
            "-DNDEBUG",
            "-std=c++17",
            "-shared",
            "-fPIC",
            "-isystem",
            eigen_prefix() / "include/eigen3",
        ]
        subprocess.run(["c++", *flags, source, "-o", built], check=True)
    return ctypes.CDLL(str(built))


@pytest.mark.parametrize("n", [8, 18, 22])
@pytest.mark.parametrize(("name", "target"), [("expm", 2), ("logm", 4)])
def test_against_eigen(race, side, eigen, name, target, n):
    """For exp, Eigen gets the faster of its fixed and dynamic sizes."""
    stack = generators(n, 1000) if name == "expm" else scipy.linalg.expm(generators(n, 200))

    def theirs(function):
        result = np.empty_like(stack)
        function(*(ctypes.c_void_p(each.ctypes.data) for each in (stack, result)), n, len(stack))
        return result

    run = partial(getattr(linalg, name), stack)
    if side == "peer":
        functions = [eigen.expm, eigen.expm_fixed_size] if name == "expm" else [eigen.logm]
        run = min((partial(theirs, function) for function in functions), key=fastest)
        assert_allclose(run(), getattr(linalg, name)(stack), atol=1e-12)
    race(f"{name}, stack, n = {n}, against Eigen", run, target=target, rounds=25)


def test_a_single_matrix(race, side):
    expm, matrices = scipy.linalg.expm if side == "peer" else linalg.expm, list(generators(8, 1000))
    race(
        "expm, one 8 x 8 from Python, against SciPy",
        lambda: list(map(expm, matrices)),
        target=5,
        rounds=25,
    )


def test_the_import(figure):
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    times = [
        [
            float(subprocess.check_output([sys.executable, "-c", code.format(name)]))
            for name in ("numpy", "creditmig")
        ]
        for _ in range(15)
    ]
    theirs, ours = np.min(times, axis=0)
    figure(
        "import creditmig",
        f"{1000 * ours:.0f} ms, {ours / theirs:.2f}x import numpy (at most 1.5x)",
    )


def test_first_calls(figure, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for name in ("First calls, compiling", "First calls, from the cache"):
        run = in_a_process("import creditmig; figures = creditmig.warm_up()")
        figure(
            name, ", ".join(f"{part} {seconds:.1f} s" for part, seconds in list(run.items())[1:])
        )
