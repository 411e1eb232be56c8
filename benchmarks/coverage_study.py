"""Are the charge's errors honest? Many seeds on each kind of synthetic book, against a long run.

python benchmarks/coverage_study.py [--seeds 100]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from books import synthetic, two_sided

from creditmig.portfolio import simulate

KINDS = {
    "diversified": lambda folder: synthetic(folder, 5000, 0.25, 1),
    "hedged": lambda folder: synthetic(folder, 1000, 0.5, 2),
    "concentrated": lambda folder: synthetic(folder, 100, 0.25, 3),
    "net short": lambda folder: synthetic(folder, 1000, 0.9, 4),
    "two-sided": lambda folder: two_sided(synthetic(folder, 1000, 0.25, 5)),
    "ten names": lambda folder: synthetic(folder, 10, 0.25, 6),
}


def study(book, seeds, rel_error):
    runs = [simulate(book, rel_error=rel_error, rng=seed, workers=-1) for seed in range(seeds)]
    reference = simulate(book, sum(run.scenarios for run in runs), rng=10**6, workers=-1)
    held = sum(low <= reference.var <= high for low, high in (run.var_interval for run in runs))
    charges = np.array([run.var for run in runs])
    bias = charges.mean() - reference.var
    noise = np.hypot(charges.std(ddof=1) / np.sqrt(seeds), reference.var_stderr)
    return (
        f"{held:>4} of {seeds}  bias {bias / reference.var:+.3%} ({bias / noise:+.1f} standard "
        "errors)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--rel-error", type=float, default=0.01)
    arguments = parser.parse_args()
    for kind, make in KINDS.items():
        with tempfile.TemporaryDirectory() as folder:
            print(
                f"{kind:<14}{study(make(Path(folder)), arguments.seeds, arguments.rel_error)}",
                flush=True,
            )
