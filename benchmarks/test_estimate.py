"""The estimators against NumPy, transitionMatrix and R's msm, on synthetic histories."""

import contextlib
import io
import math
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from measure import fastest, in_a_process
from numpy.testing import assert_allclose
from oracles import outside, rating_generator

from creditmig import RatingHistory, estimate, read_history


def synthetic(issuers, states=18):
    return estimate.simulate_history(
        rating_generator(states, np.random.default_rng(0)),
        issuers,
        20,
        withdrawal_rate=0.03,
        late_entry=0.5,
        rng=1,
    )


@pytest.fixture(scope="module")
def large():
    """Ten million spells."""
    return synthetic(3_150_000)


def numpy_pass(spells, n, end, half_life):
    decay = math.log(2) / half_life
    first, last = (
        np.exp(decay * (np.minimum(times, end) - end)) for times in (spells.start, spells.end)
    )
    counts = np.bincount(
        spells.state * (n + 2) + spells.outcome + 2, last * (spells.end <= end), n * (n + 2)
    )
    return counts.reshape(n, -1)[:, 2:], np.bincount(spells.state, last - first, n) / decay


def test_the_weighted_pass(race, side, large):
    spells, ours = large._spells(0, 20), lambda: estimate.count(large, half_life=3)
    name = f"Weighted pass, {len(spells.state) / 1e6:.0f} million spells, against NumPy"
    if side == "product":
        race(name, ours, target=5)
    else:
        counts, exposure = race(name, lambda: numpy_pass(spells, 18, 20, 3), target=5)
        assert_allclose([*counts, exposure], [*ours().counts, ours().exposure], rtol=1e-9)


def test_rolling(figure, large):
    one, many = (
        fastest(run, 7)
        for run in (
            lambda: estimate.duration(large, half_life=3),
            lambda: estimate.rolling(large, "1m", half_life=3),
        )
    )
    assert len(estimate.rolling(large, "1m").dates) == 240
    figure("240 rolling estimates", f"{many / one:.2f}x the time of one (at most 3x)")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["cohort", "aalen_johansen"])
def test_against_transition_matrix(race, side, method):
    """Each is given the same rows, already read, in the form that it takes."""
    import transitionMatrix
    from transitionMatrix.estimators import aalen_johansen_estimator, cohort_estimator

    history = synthetic(20_000 if method == "cohort" else 50_000, 8)
    if method == "cohort":
        codes = history._codes_at(np.arange(21.0))
        issuer, time = np.nonzero(codes >= 0)
        rows = pd.DataFrame({"ID": issuer, "Time": time, "State": codes[issuer, time].astype(int)})
    else:
        rows = history.to_frame().query("end_rating != 'NR'")[
            ["issuer", "end", "start_rating", "end_rating"]
        ]
        rows = (
            rows.set_axis(["ID", "Time", "From", "To"], axis=1)
            .astype({"ID": int, "From": int, "To": int})
            .sort_values("Time", ignore_index=True)
        )
    states = transitionMatrix.StateSpace([(str(k), str(k)) for k in range(8)])

    def theirs():
        with contextlib.redirect_stdout(io.StringIO()):
            if method == "cohort":
                return cohort_estimator.CohortEstimator(
                    states=states,
                    cohort_bounds=list(range(21)),
                    ci={"method": "goodman", "alpha": 0.05},
                ).fit(rows)
            return aalen_johansen_estimator.AalenJohansenEstimator(states=states).fit(rows)

    ready = (
        RatingHistory(rows, time_unit="years", last_rating="ends")
        if method == "cohort"
        else history
    )
    run = theirs if side == "peer" else lambda: getattr(estimate, method)(ready)
    race(
        f"{method}, against transitionMatrix",
        run,
        target=100,
        rounds=1 if side == "peer" else 7,
        warm_up=dict if side == "peer" else None,
    )


def test_the_cav_fit(figure):
    file = outside("panel/cav.csv")
    script = f"""library(msm); d <- read.csv("{file}")
    q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), 0)
    q <- crudeinits.msm(state ~ years, PTNUM, data = d, qmatrix = q)
    fit <- function() msm(state ~ years, PTNUM, data = d, qmatrix = q)
    cat(min(replicate(5, system.time(fit())[["elapsed"]])))"""
    done = shutil.which("Rscript") and subprocess.run(
        ["Rscript", "-e", script], capture_output=True, text=True
    )
    if not done or done.returncode:
        pytest.skip("R's msm is not installed")
    history = read_history(file)
    ours = fastest(lambda: estimate.panel(history, forbidden=[(1, 3), (3, 1)]).rate_intervals(), 9)
    figure(
        "The cav fit with its intervals, against R's msm",
        f"{float(done.stdout) / ours:.1f}x (target 20x), {1000 * ours:.0f} ms",
    )


def test_growth(figure, tmp_path):
    runs = []
    for rows in (10_000, 1_000_000, 10_000_000):
        rng = np.random.default_rng(0)
        days = np.datetime64("2000-01-01") + rng.integers(7300, size=rows)
        table = {
            "issuer": rng.integers(rows // 5, size=rows),
            "date": days,
            "rating": pd.Categorical.from_codes(
                rng.integers(7, size=rows), ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
            ),
        }
        pd.DataFrame(table).to_csv(tmp_path / "h.csv", index=False)
        runs.append(
            in_a_process(f"""import time, creditmig as cm
started = time.perf_counter()
cm.estimate.duration(cm.read_history({str(tmp_path / "h.csv")!r}), half_life=3)
figures = {{"seconds": time.perf_counter() - started}}""")
        )
    seconds, memory = (
        [run[name] - runs[0][name] for run in runs[1:]] for name in ("seconds", "gigabytes")
    )
    figure(
        "CSV to generator, 1 to 10 million shuffled rows",
        "{:.1f} to {:.1f} s, {:.2f} to {:.2f} GB, beyond start-up".format(*seconds, *memory),
    )
