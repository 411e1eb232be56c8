"""Programs that are built outside the checkout must get the Python API's numbers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import ROOT, eigen_prefix

import creditmig as cm

CMAKE = Path(sys.executable).with_name("cmake")
ANNUAL = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]])
MODEL = cm.hmm.HiddenMarkov([0.5, 0.5, 0], ANNUAL, [[0.9, 0.1, 0], [0.2, 0.8, 0], [0, 0, 1]])
RATINGS = np.array([[0, 1, -1, 1]], np.int32)
EXPECTED = [
    *cm.linalg.fractional_power(ANNUAL, 1 / 12).flat,
    *MODEL.smooth(RATINGS).flat,
    MODEL.log_likelihood(RATINGS),
]


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def numbers(*command, cwd=None):
    return list(map(float, run(*command, cwd=cwd).split()))


@pytest.fixture(scope="module")
def engines(tmp_path_factory):
    folder = tmp_path_factory.mktemp("native")
    core, prefix, programs = folder / "core", folder / "prefix", folder / "programs"
    run(
        CMAKE,
        "-S",
        ROOT / "cpp",
        "-B",
        core,
        "-DCMAKE_BUILD_TYPE=None",  # unoptimised, which compiles several times faster
        "-DCREDITMIG_TESTS=OFF",
        "-DCREDITMIG_STRICT=ON",
        f"-DCMAKE_PREFIX_PATH={eigen_prefix()}",
        "-DCMAKE_INSTALL_LIBDIR=lib",
    )
    run(CMAKE, "--build", core, "--parallel", 2)
    run(CMAKE, "--install", core, "--prefix", prefix)
    shutil.rmtree(core)
    source = shutil.copytree(ROOT / "examples/engines", folder / "source")
    run(
        CMAKE,
        "-S",
        source,
        "-B",
        programs,
        f"-DCMAKE_PREFIX_PATH={prefix}",
        "-DWITH_HOST=ON",
        f"-DPython_EXECUTABLE={sys.executable}",
        "-DCMAKE_C_FLAGS=-std=c99 -pedantic -Wall -Werror",
    )
    run(CMAKE, "--build", programs, "--parallel", 2)
    return programs


@pytest.mark.parametrize("name", ["cpp_engine", "c_engine"])
def test_a_native_engine(engines, name):
    assert_allclose(numbers(engines / name), EXPECTED, rtol=1e-14)
    library = next((engines.parent / "prefix/lib").glob("libcreditmig.*")).read_bytes()
    assert b"PyObject" not in library
    assert b"libpython" not in library


def test_a_host_that_embeds_the_simulator(engines):
    k = np.arange(50)
    issuers = {"issuer": k, "rating": np.where(k % 2, "B", "A"), "beta_z": 0.5}
    positions = {"position": k, "issuer": k, "liquidity_horizon": 3 + 3 * (k % 2)}
    positions |= {f"pnl_{state}": (k + 1.0) * (k % 2 - j * j) for j, state in enumerate("ABD")}
    ours = cm.portfolio.simulate(
        cm.portfolio.Book(issuers, positions, cm.TransitionMatrix(ANNUAL, "A,B,D")), 20_000, rng=1
    )
    assert numbers(engines / "irc_host") == [ours.var, ours.var_stderr, ours.expected_shortfall]


CYTHON = """
cimport creditmig.cython_api as core
from libc.stdint cimport int32_t
import numpy as np

cdef extern from "creditmig/creditmig.h":
    int CREDITMIG_ABI_VERSION

def figures(const double[::1] initial, const double[:, ::1] annual,
            const double[:, ::1] emission, const int32_t[:, ::1] ratings):
    cdef double[::1] out = np.empty(22)
    cdef core.Hmm model = core.Hmm(3, 3, &initial[0], &annual[0, 0], &emission[0, 0])
    cdef core.Detail detail
    cdef double minus = -2
    with nogil:
        assert core.abi_version() == CREDITMIG_ABI_VERSION
        assert core.logm(&minus, &out[0], 1, 1, &detail) == core.NEGATIVE_EIGENVALUE
        assert detail.eigenvalue == -2
        assert core.fractional_power(&annual[0, 0], 1.0 / 12, &out[0], 3, 1, NULL) == core.OK
        assert core.hmm_smooth(&model, &ratings[0, 0], 1, 4, &out[21], &out[9], 1, NULL) == core.OK
    assert b"singular" in <bytes>core.message(core.SINGULAR)
    return list(out)
"""


def test_a_cython_module(tmp_path):
    (tmp_path / "consumer.pyx").write_text(CYTHON)
    (tmp_path / "setup.py").write_text(
        "import creditmig, Cython.Build, setuptools\n"
        "module = setuptools.Extension('consumer', ['consumer.pyx'], "
        "include_dirs=[creditmig.get_include()], extra_compile_args=['-O0'])\n"
        "setuptools.setup(ext_modules=Cython.Build.cythonize(module, language_level=3))"
    )
    run(sys.executable, "setup.py", "build_ext", "--inplace", cwd=tmp_path)
    np.savez(tmp_path / "arrays", *MODEL._parameters, RATINGS)
    script = "import consumer, numpy; print(*consumer.figures(*numpy.load('arrays.npz').values()))"
    assert numbers(sys.executable, "-c", script, cwd=tmp_path) == EXPECTED


NUMBA = """
import numba, numpy as np
from creditmig import numba_api as core

@numba.njit(cache=True, nogil=True)
def figures(initial, annual, emission, ratings):
    scores, smoothed = core.hmm_smooth((initial, annual, emission), ratings)
    return np.concatenate((core.fractional_power(annual, 1 / 12).ravel(), smoothed.ravel(), scores))

print(*figures(*np.load("arrays.npz").values()), len(figures.stats.cache_hits))
"""


def test_a_cached_numba_function(tmp_path):
    (tmp_path / "consumer.py").write_text(NUMBA)
    np.savez(tmp_path / "arrays", *MODEL._parameters, RATINGS)
    for hits in (0, 1):
        assert numbers(sys.executable, "consumer.py", cwd=tmp_path) == [*EXPECTED, hits]


def test_every_function_for_numba():
    from creditmig import numba_api as core

    stack, model = np.stack([ANNUAL, ANNUAL.T]), tuple(MODEL._parameters)
    for name, arguments in (
        ("expm", [stack[:, ::-1]]),
        ("logm", [stack]),
        ("expm_frechet", [stack, stack**2]),
    ):
        assert np.array_equal(getattr(core, name)(*arguments), getattr(cm.linalg, name)(*arguments))
    assert np.array_equal(core.hmm_filter(model, RATINGS)[1], MODEL.filter(RATINGS))
    assert np.array_equal(core.hmm_viterbi(model, RATINGS)[1], MODEL.viterbi(RATINGS))
    filters, waiting = np.zeros((1, 3, 22)), np.full(1, -1, np.int32)
    steps = [core.hmm_update(model, codes, filters, waiting, 1.0) for codes in RATINGS.T.copy()]
    for counts in (steps[-1][1], core.hmm_expected_counts(model, RATINGS)[1]):
        assert_allclose(counts[3:12], MODEL.expected_counts(RATINGS).jumps.ravel())
    with pytest.raises(ValueError, match="singular"):
        core.logm(np.ones((2, 2, 2)))


def test_the_baseline_path_gives_the_same_numbers():
    script = (
        f"import creditmig as cm; print(*cm.linalg.fractional_power({ANNUAL.tolist()}, 1 / "
        "12).flat, int(cm.linalg.instruction_set() == 'baseline'))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"CREDITMIG_ISA": "baseline"}
    )
    assert_allclose(list(map(float, output.split())), [*EXPECTED[:9], 1], rtol=1e-13)
