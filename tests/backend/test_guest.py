"""creditmig inside somebody else's process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import creditmig

WORK = """
import creditmig as cm

def work(seed=1):
    rates = cm.Generator([[-0.3, 0.2, 0.1], [0.2, -0.5, 0.3], [0, 0, 0]], "A,B,D")
    history = cm.estimate.simulate_history(rates, 300, 5, rng=seed)
    matrix = cm.estimate.duration(history).transition_matrix()
    positions = {"position": ["p"], "issuer": "x", "liquidity_horizon": 3}
    positions |= {"pnl_A": 0, "pnl_B": -1, "pnl_D": -5}
    book = cm.portfolio.Book({"issuer": ["x"], "rating": "A", "beta_z": 0.5}, positions, matrix)
    hidden = cm.hmm.starting_model(history).fit(history, max_iter=3, workers=2)
    result = cm.portfolio.simulate(book, 70_000, rng=seed, workers=2)
    return result.expected_shortfall, hidden.log_likelihood
"""


def python(folder, script, **environment):
    """Return what a script prints, on either stream."""
    (folder / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_the_import_is_light(tmp_path):
    script = """import sys, creditmig as cm
cm.linalg.expm([[0]]), cm.Generator([[0]]).transition_matrix()
cm.hmm.HiddenMarkov([1], [[1]], [[1]]).filter([0])
print(*{"numba", "scipy", "pandas", "matplotlib", "click"} & set(sys.modules), end="")"""
    assert python(tmp_path, script) == ""


def test_nothing_global_changes_and_nothing_is_printed(tmp_path):
    script = f"""
import ctypes, logging, os, random, signal, threading, warnings
# These set filters of their own when they are first imported.
import numba, numpy as np, pandas, scipy.linalg, scipy.optimize, scipy.special, scipy.stats
numba.njit(lambda: np.ones(1).sum())()

def state():
    rounding, denormal = ctypes.CDLL(None).fegetround(), float("5e-324") * 3
    return (list(warnings.filters), random.getstate(), repr(np.random.get_state()), np.geterr(),
        np.get_printoptions(), rounding, repr(denormal), dict(os.environ), os.getcwd(),
        signal.getsignal(signal.SIGINT), list(logging.root.handlers), threading.active_count())

before = state()
{WORK}
work(), cm.warm_up()
assert state() == before
"""
    assert python(tmp_path, script) == ""


def test_threads_forks_and_spawned_processes_agree(tmp_path):
    script = f"""{WORK}
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

if __name__ == "__main__":
    with ThreadPoolExecutor(4) as pool:  # first, so that they also race to import and to compile
        results = [list(pool.map(work, range(4)))]
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(2) as pool:
            results.append(pool.map(work, range(4)))
    print(results == [list(map(work, range(4)))] * 3)
"""
    assert python(tmp_path, script) == "True\n"


def test_an_install_with_nowhere_to_write(tmp_path):
    """A file stands where each cache folder would go, which stops root too."""
    package = shutil.copytree(
        Path(creditmig.__file__).parent,
        tmp_path / "creditmig",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    nowhere, files = str(package / "__pycache__/home"), sorted(package.rglob("*"))
    script = """import creditmig as cm
print(cm.__file__, cm.portfolio.creditrisk_plus([1], [0.5], unit=1).quantile(0.9))"""
    printed = python(tmp_path, script, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR="")
    assert (printed, sorted(package.rglob("*"))) == (f"{package / '__init__.py'} 1.0\n", files)


def test_the_package_carries_its_types_and_headers():
    package = Path(creditmig.__file__).parent
    assert all((package / name).is_file() for name in ("py.typed", "_core.pyi", "cython_api.pxd"))
    assert (
        f'"{creditmig.__version__}"'
        in Path(creditmig.get_include(), "creditmig/creditmig.h").read_text()
    )
