"""Races between a peer and the product, reported as ratios at the end of the run."""

from collections import defaultdict

import pytest
from threadpoolctl import threadpool_limits

_costs = defaultdict(dict)
_targets = {}
_figures = []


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
        (warm_up or function)()
        benchmark.group = name
        result = benchmark.pedantic(function, rounds=rounds)
        _costs[name][side] = benchmark.stats["min"] / (work(result) if callable(work) else work)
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
