"""Races between a peer and the product, reported as ratios at the end of the run."""

import time
from collections import defaultdict

import pytest
from threadpoolctl import threadpool_limits

_LEAST_SECONDS = 4  # so that a quick side outlasts a busy moment of a shared machine
_costs = defaultdict(dict)
_targets = {}
_figures = []
_quick_peers = {}


class _Peer:
    """A peer that also runs between the product's rounds, so that both meet the same machine."""

    def __init__(self, function, work, fastest):
        self.function, self.work, self.fastest, self.due = function, work, fastest, 0

    def take_a_turn(self):
        if (started := time.perf_counter()) >= self.due:
            self.function()
            self.fastest = min(self.fastest, time.perf_counter() - started)
            self.due = time.perf_counter() + self.fastest


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(limits=1):
        yield


@pytest.fixture(params=["peer", "product"])
def side(request):
    return request.param


@pytest.fixture
def race(benchmark, side):
    """Time one side of a named race, after a call that warms it up.

    `work` is the number of units that one call does, or a function of the call's result.
    `target` is the least ratio of the peer's time per unit to the product's.
    """

    def run(name, function, *, work=1, target=None, rounds=7, warm_up=None):
        started = time.perf_counter()
        (warm_up or function)()
        if not warm_up:
            rounds = max(rounds, int(_LEAST_SECONDS / (time.perf_counter() - started)))
        benchmark.group = name
        peer = _quick_peers.pop(name, None)
        result = benchmark.pedantic(function, rounds=rounds, setup=peer and peer.take_a_turn)
        fastest = benchmark.stats["min"]
        _costs[name][side] = fastest / (work(result) if callable(work) else work)
        if peer:
            _costs[name]["peer"] = peer.fastest / peer.work
        elif side == "peer" and fastest < _LEAST_SECONDS and not callable(work):
            _quick_peers[name] = _Peer(function, work, fastest)
        _targets[name] = target
        return result

    return run


@pytest.fixture
def figure():
    """Report a measurement that is no race, such as peak memory."""
    return lambda name, text: _figures.append(f"{name:<52} {text}")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("peer's time over the product's, fastest round of each")
    for name, cost in _costs.items():
        if len(cost) == 2:
            ratio, target = cost["peer"] / cost["product"], _targets[name]
            verdict = (
                f"target {target:g}x {'met' if ratio >= target else 'MISSED'}" if target else ""
            )
            terminalreporter.line(f"{name:<52} {ratio:9.2f}x  {verdict}")
    for line in _figures:
        terminalreporter.line(line)
