"""Moves for a log-rate t whose likelihood is exp(events t - risk e^t), under a normal prior.

Durations have this form, and so do jumps once each is given an exponential clock.
"""

import math
from typing import Any

from creditmig._jit import subroutine
from creditmig._typing import FloatArray
from creditmig.bayes._data import Part

_MOST_STEPS = 30


@subroutine
def slice_step(
    rng: Any, old: float, events: float, risk: float, mean: float, variance: float
) -> tuple[float, float]:
    """The appendix's step (eq. 17 and 18) for y = -t, with `risk` the duration times exp(-old).

    The slice is risk exp(old - y) < risk - ln u, which is the printed bound plus ln d. Returns the
    new y and its risk.
    """
    ceiling, centre, deviation = (
        risk + rng.standard_exponential(),
        mean - events * variance,
        math.sqrt(variance),
    )
    for _ in range(2):
        new = centre + deviation * rng.standard_normal()
        scaled = risk * math.exp(old - new)
        if scaled < ceiling:
            return new, scaled
    bound = (old - math.log(ceiling / risk) - centre) / deviation
    new = centre + deviation * _normal_above(rng, bound)
    return new, risk * math.exp(old - new)


@subroutine
def _normal_above(rng: Any, bound: float) -> Any:
    z, rate = (
        -math.inf,
        (bound + math.sqrt(bound * bound + 4)) / 2,
    )  # of the best exponential envelope
    if bound < -0.3:
        while z < bound:
            z = rng.standard_normal()
        return z
    z = bound + rng.standard_exponential() / rate
    while 2 * rng.standard_exponential() < (z - rate) ** 2:
        z = bound + rng.standard_exponential() / rate
    return z


@subroutine
def _height(
    t: float, slope: float, curvature: float, total: float, risk: FloatArray, along: FloatArray
) -> float:
    expected = total * math.exp(t) if total else 0.0
    for k in range(len(along)):
        expected += risk[k] * math.exp(along[k] * t) if risk[k] else 0.0
    return t * (slope - curvature * t / 2) - expected


@subroutine
def _slice_along(rng: Any, width: float, line: Any) -> float:
    """Neal's slice sampler from zero, stepping out and then shrinking."""
    level = _height(0.0, *line) - rng.standard_exponential()
    low, left = -width * rng.random(), int(_MOST_STEPS * rng.random())
    high, right = low + width, _MOST_STEPS - 1 - left
    while left and _height(low, *line) > level:
        low, left = low - width, left - 1
    while right and _height(high, *line) > level:
        high, right = high + width, right - 1
    while high - low > 1e-14 * width:
        t = low + (high - low) * rng.random()
        if _height(t, *line) > level:
            return float(t)
        low, high = (t, high) if t < 0 else (low, t)
    return 0.0


@subroutine
def regress(
    rng: Any,
    part: Part,
    state: int,
    outcome: int,
    risk: FloatArray,
    prior: Any,
    tuning: Any,
    change: FloatArray,
) -> None:
    """Draw a `change` of one regression's log-rate coefficients, along each of its directions.

    `risk` is each cell's expected events, and is kept so. `prior` is the change's mean and
    precision.
    """
    (mean, precision), (widths, rate, scratch) = prior, tuning
    first, last, shared = part.first_cell[state], part.first_cell[state + 1], len(part.along)
    number, x, directions = state * len(part.events) + outcome, part.x, part.directions
    events, own = part.events[outcome, first:last], part.first_own[number]
    change[:] = 0
    for step in range(shared + part.first_own[number + 1] - own):
        d = step if step < shared else own + step - shared
        along = part.along[d, first:last] if d < shared else scratch[: last - first]
        for k in range(0 if d < shared else last - first):
            along[k] = 0
            for c in range(len(change)):
                along[k] += x[first + k, c] * directions[d, c]
        is_indicator, slope, curvature, total = d < shared and part.is_indicator[d], 0.0, 0.0, 0.0
        for k in range(last - first):
            slope += events[k] * along[k]
            total += risk[k] * along[k]
        for c in range(len(change)):
            slope += precision[c] * directions[d, c] * (mean[c] - change[c])
            curvature += precision[c] * directions[d, c] ** 2
        slot = number * shared + d if d < shared else len(widths) - len(directions) + d
        t = _slice_along(
            rng,
            widths[slot],
            (
                slope,
                curvature,
                total * is_indicator,
                risk,
                along[: 0 if is_indicator else len(along)],
            ),
        )
        widths[slot] += rate * (3 * abs(t) - widths[slot])
        growth = math.exp(t)
        for k in range(last - first):
            if along[k] != 0 and risk[k] != 0:
                risk[k] *= growth if is_indicator else math.exp(along[k] * t)
        for c in range(len(change)):
            change[c] += t * directions[d, c]


@subroutine
def propose_scale(
    rng: Any,
    events: FloatArray,
    risk: FloatArray,
    along: FloatArray,
    damping: float,
    factors: FloatArray,
) -> tuple[float, float]:
    """Propose adding t `along` to the log-rates, from the likelihood's slope and curvature.

    Fills in the `factors` on each risk. Returns t, and the log of the acceptance ratio but for the
    prior. `damping` adds to the curvature, and is tuned in warm-up.
    """
    pull, slope, curvature = 0.0, 0.0, damping
    for k in range(len(risk)):
        pull += events[k] * along[k]
        slope -= risk[k] * along[k]
        curvature += risk[k] * along[k] ** 2
    z = rng.standard_normal()
    t = (pull + slope) / curvature + z / math.sqrt(curvature)
    gain, back_slope, back_curvature = pull * t, pull, damping
    for k in range(len(risk)):
        factors[k] = math.exp(along[k] * t)
        moved = risk[k] * factors[k]
        gain += risk[k] - moved
        back_slope -= moved * along[k]
        back_curvature += moved * along[k] ** 2
    miss = t + back_slope / back_curvature
    return t, gain + (math.log(back_curvature / curvature) - back_curvature * miss**2 + z * z) / 2


@subroutine
def accept(rng: Any, log_ratio: float, damping: FloatArray, slot: int, rate: float) -> bool:
    accepted = bool(log_ratio > -rng.standard_exponential())
    damping[slot] = min(max(damping[slot] * math.exp(4 * rate * (0.7 - accepted)), 0.01), 1e9)
    return accepted
