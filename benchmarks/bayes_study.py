"""Effective draws a second, against NumPyro's NUTS: one model, one synthetic history, two cores.

    python benchmarks/bayes_study.py [--share 1] [--nuts-warmup 300] [--nuts-draws 300]

Both times include warm-up, and neither the diagnostics. NUTS starts at one of our draws.
"""

import argparse
import resource
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import heterogeneous

from creditmig import bayes


def rate(name, fit, seconds):
    print(
        f"{name:<10}{seconds:6.0f} s, R-hat {fit.r_hat:.3f}, {fit.effective_size:5.0f} effective "
        "draws of the worst figure",
        flush=True,
    )
    return fit.effective_size / seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the paper's size")
    parser.add_argument("--nuts-warmup", type=int, default=300)
    parser.add_argument("--nuts-draws", type=int, default=300)
    arguments = parser.parse_args()
    history, times = heterogeneous.paper_sized(arguments.share)[0], [time.perf_counter()]
    fit = bayes.fit(
        history,
        ["country", "sector"],
        rng=1,
        workers=2,
        progress=lambda *_: times.append(time.perf_counter()),
    )
    ours = rate("creditmig", fit, times[-1] - times[0])
    print(
        f"{len(history.to_frame()):,} spells, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB"
    )
    started = time.perf_counter()
    theirs = heterogeneous.nuts(history, fit, arguments.nuts_warmup, arguments.nuts_draws, 2)
    print(f"{ours / rate('NUTS', theirs, time.perf_counter() - started):.0f}x (target 10x)")
