"""The simulator against the plain compiled loop, on synthetic books."""

import math
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from books import YARDSTICK, synthetic, two_sided
from measure import fastest, in_a_process
from numba import njit
from oracles import rating_generator
from scipy.linalg import expm
from scipy.special import ndtri
from yardstick import make_book, plain_irc

from creditmig import read_book, read_run
from creditmig.portfolio import _blocks, simulate

# The scenarios behind the standard errors that the yardstick reports for the plain loop.
REFERENCE_SCENARIOS = {"diversified": 500_000, "hedged": 1_000_000, "concentrated": 4_000_000}


def plain_loop(folder, count):
    book = plain_irc.read_book(folder)
    return lambda: plain_irc.simulate(book, count, np.random.default_rng(0))


def plain_sampling(book, count, workers=1):
    return lambda: simulate(book, count, rng=1, sampling="plain", workers=workers)


def race_per_scenario(race, side, name, folder, target=None, peer_steps=1):
    if side == "peer":
        race(name, plain_loop(folder, 300), work=300 * peer_steps, target=target)
    else:
        book = read_book(folder / "run.toml")
        race(name, plain_sampling(book, 10_240), work=10_240, target=target)


def test_plain_sampling(race, side, tmp_path):
    synthetic(tmp_path, 5000)
    race_per_scenario(
        race, side, "IRC scenario, 5,000 issuers, against the plain loop", tmp_path, 15
    )


@pytest.mark.parametrize("states", [18, 22])
def test_notched_scales(race, side, tmp_path, states):
    synthetic(tmp_path, 5000)
    rng, labels = np.random.default_rng(0), [f"R{k}" for k in range(states - 1)] + ["D"]
    for sector in make_book.SECTORS:
        monthly = pd.DataFrame(expm(rating_generator(states, rng) / 12), labels, labels)
        monthly.to_csv(tmp_path / f"{sector}_monthly.csv")
    issuers, held = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("issuers", "positions"))
    issuers.assign(rating=rng.choice(labels[:-3], 5000)).to_csv(
        tmp_path / "issuers.csv", index=False
    )
    pnl = pd.DataFrame(np.outer(held["pnl_D"], np.linspace(0, 1, states) ** 3), columns=labels)
    held.iloc[:, :3].join(pnl.add_prefix("pnl_")).to_csv(tmp_path / "positions.csv", index=False)
    race_per_scenario(race, side, f"IRC scenario, {states} states", tmp_path)


def test_dense_loadings(race, side, tmp_path):
    synthetic(tmp_path, 5000)
    loadings = pd.DataFrame(np.random.default_rng(0).uniform(0.01, 0.13, (5000, 50)).round(4))
    issuers = pd.read_csv(tmp_path / "issuers.csv").iloc[:, :3].join(loadings.add_prefix("beta_f"))
    issuers.to_csv(tmp_path / "issuers.csv", index=False)
    race_per_scenario(race, side, "IRC scenario, dense loadings on 50 factors", tmp_path)


def test_quarterly_steps(race, side, tmp_path):
    """The plain loop is monthly, so it is credited with three quarterly scenarios for each."""
    synthetic(tmp_path, 5000)
    run = tmp_path / "run.toml"
    run.write_text(run.read_text().replace("steps = 12", "steps = 4"))
    race_per_scenario(race, side, "IRC issuer-step, quarterly", tmp_path, peer_steps=3)


@njit(nogil=True)
def plain_defaults(cut, factor, beta, sigma, loss, factors, scenarios, rng):
    losses = np.zeros(scenarios)
    for scenario in range(scenarios):
        z, total = rng.standard_normal(factors), 0.0
        for i in range(len(cut)):
            x = sigma[i] * rng.standard_normal()
            for k in range(factor.shape[1]):
                x += beta[i, k] * z[factor[i, k]]
            if x < cut[i]:
                total += loss[i]
        losses[scenario] = total
    return losses


def test_default_risk_charge(race, side, tmp_path):
    synthetic(tmp_path, 5000)
    name, book = (
        "DRC scenario, against a plain default-only loop",
        read_run(tmp_path / "run.toml").default_book(),
    )
    if side == "product":
        race(name, plain_sampling(book, 131_072), work=131_072, target=10)
        return
    plain, pds = plain_irc.read_book(tmp_path), list(book.default_probabilities.values())
    loss = -np.add.reduceat(plain.pnl[:, -1], plain.first_path[:-1])
    arrays = ndtri(pds), plain.factor, plain.beta, plain.sigma, loss, plain.factors
    losses = race(
        name,
        lambda: plain_defaults(*arrays, 10_000, np.random.default_rng(0)),
        work=10_000,
        target=10,
    )
    assert abs(losses.mean() - book.expected_loss) < 4 * losses.std() / 100


@pytest.mark.parametrize(
    ("kind", "target"), [("diversified", 300), ("hedged", 20), ("concentrated", 20)]
)
def test_efficiency(race, side, tmp_path, kind, target):
    """Work is 1 / stderr^2. The plain loop is timed here, and has the error of its long runs."""
    (arguments, _, stderr, *_), name = YARDSTICK[kind], f"IRC efficiency, {kind} book"
    book, count = synthetic(tmp_path, *arguments), 1_500_000 // arguments[0]
    if side == "peer":
        race(
            name,
            plain_loop(tmp_path, count),
            work=count / REFERENCE_SCENARIOS[kind] / stderr**2,
            target=target,
        )
    else:
        run = lambda: simulate(book, rel_error=0.002, rng=1)  # noqa: E731
        race(
            name,
            run,
            work=lambda result: result.var_stderr**-2,
            target=target,
            rounds=2,
            warm_up=plain_sampling(book, 8),
        )


@pytest.mark.parametrize(
    "kind", ["diversified", "hedged", "concentrated", "net short", "two-sided", "ten names"]
)
def test_auto_against_our_plain_sampling(race, side, tmp_path, kind):
    arguments = {
        "net short": (1000, 0.9, 4),
        "two-sided": (1000, 0.25, 5),
        "ten names": (10, 0.25, 6),
    }
    book = synthetic(tmp_path, *(arguments.get(kind) or YARDSTICK[kind][0]))
    book = two_sided(book) if kind == "two-sided" else book
    sampling, count = (
        "plain" if side == "peer" else "auto",
        100_000_000 // max(book.issuer_count, 500),
    )

    def runs():
        return [
            simulate(book, count, rng=seed, sampling=sampling).var_stderr ** 2 for seed in range(4)
        ]

    name = f"auto against our plain sampling, {kind}"
    race(
        name,
        runs,
        work=lambda squares: 1 / sum(squares),
        target=0.8,
        rounds=1,
        warm_up=plain_sampling(book, 8),
    )


def test_two_workers(race, side, tmp_path):
    run = plain_sampling(synthetic(tmp_path, 5000), 36_864, 1 if side == "peer" else 2)
    race("IRC, two workers against one", run, target=1.8, rounds=3)


def test_ten_million_scenarios(figure, tmp_path):
    synthetic(tmp_path, 100, 0.25, 3)
    run = in_a_process(f"""import creditmig as cm
cm.portfolio.simulate(cm.read_book({str(tmp_path / "run.toml")!r}), 10**7, rng=1, workers=2)""")
    figure("IRC, ten million scenarios", f"{run['gigabytes']:.2f} GB (target: under 1)")


def test_a_large_book(figure, tmp_path):
    runs = []
    for count in (5000, 50_000):
        synthetic(tmp_path, count)
        held = pd.read_csv(tmp_path / "positions.csv")
        held = pd.concat(
            [held.assign(liquidity_horizon=np.roll(held["liquidity_horizon"], k)) for k in range(5)]
        )
        held.assign(position=range(10 * count)).to_csv(tmp_path / "positions.csv", index=False)
        runs.append(
            in_a_process(f"""import time, creditmig as cm
cm.portfolio.simulate, cm.read_book
started = time.perf_counter()
book = cm.read_book({str(tmp_path / "run.toml")!r})
reading = time.perf_counter() - started
figures = {{"seconds": reading + cm.portfolio.simulate(book, 20_000, rng=1).seconds}}""")
        )
    small, large = runs
    figure(
        "IRC, 50,000 issuers and 500,000 positions",
        f"{large['gigabytes']:.2f} GB (under 2), {large['seconds'] / small['seconds']:.1f}x the "
        "time of a tenth (at most 12x)",
    )


def test_ctrl_c(figure, tmp_path):
    simulate(synthetic(tmp_path, 5000), 8)
    command = [
        sys.executable,
        "-m",
        "creditmig",
        "irc",
        "run.toml",
        "--scenarios=1e9",
        "--checkpoint=c",
    ]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.DEVNULL, preexec_fn=restore
    ) as run:
        while not (tmp_path / "c").exists() and run.poll() is None:
            time.sleep(0.1)
        time.sleep(1)
        seconds = fastest(lambda: (run.send_signal(signal.SIGINT), run.wait()), rounds=1)
    figure("IRC, from Ctrl-C to the end of the process", f"{seconds:.2f} s")


def test_what_a_cluster_is_sent(figure, tmp_path):
    from distributed import Client

    result = simulate(synthetic(tmp_path, 5000), 20_000, rng=1)
    model = result._layout.model
    block = _blocks.Block(result._plan.bind(result._layout), 1, 0, _blocks.block_size(model), 0.999)
    seconds = fastest(lambda: _blocks.summarise(model, block))
    sizes = [
        math.ceil(len(pickle.dumps(each)) / 1000)
        for each in (model, block, _blocks.summarise(model, block))
    ]
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        tasks = lambda: client.gather([client.submit(type, block, pure=False) for _ in range(200)])  # noqa: E731
        overhead = fastest(tasks) / 200
    figure(
        "Dask, 5,000 issuers",
        f"book {sizes[0]:,} kB; block of {block.size:,}: {seconds:.2f} s, {sizes[1]} kB out, "
        f"{sizes[2]} kB back; {1000 * overhead:.1f} ms a task",
    )
