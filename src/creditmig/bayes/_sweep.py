"""One sweep of the sampler.

The appendix's Gibbs steps hold each spell's log-duration y fixed, and crawl when y says more of the
parameters than the data do. So each is followed by its twin that holds the standardised errors
fixed instead, and moves y with the parameter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from creditmig._jit import drawing_kernel, subroutine
from creditmig._typing import FloatArray
from creditmig.bayes._data import Data, Part
from creditmig.bayes._moves import accept, propose_scale, regress, slice_step
from creditmig.bayes._priors import PriorArrays

_STEEPEST = 300.0  # the largest log-odds


class State(NamedTuple):
    beta: FloatArray  # [state, term]
    alpha: FloatArray  # [from, to, term]
    sigma: FloatArray  # [state]
    root: FloatArray  # the lower Cholesky factor of the effects' covariance: 11, 21, 22
    effects: FloatArray  # [duration, default; issuer]
    error: FloatArray  # [spell]: y less its mean
    risk: FloatArray  # [spell]: the duration times exp(-y)
    damping: FloatArray  # [state, then the root's three]
    duration_widths: FloatArray
    jump_widths: FloatArray
    by_spell: FloatArray  # scratch, [3, spell]
    by_issuer: FloatArray  # [4, issuer]
    by_cell: FloatArray  # [outcomes + 3, cell]
    by_term: FloatArray  # [3, term]


def new_state(data: Data, rng: np.random.Generator) -> State:
    """Start near the crude rates, scattered widely enough for R-hat to mean something."""
    states, spells, issuers = len(data.axes), len(data.days), data.issuer_events.shape[1]
    state = np.repeat(np.arange(states), np.diff(data.first_spell))
    beta, alpha = (
        rng.normal(0, 0.3, (*shape, part.x.shape[1])) / np.maximum(np.abs(part.x).max(axis=0), 1)
        for shape, part in (((states,), data.durations), ((states, states), data.jumps))
    )
    beta[:, 0] += np.log(
        (np.bincount(state, data.days, states) + 365) / (np.bincount(state, data.ended, states) + 1)
    )
    moves = np.zeros((states, states + 2))
    np.add.at(moves, (state, data.outcome), 1)
    alpha[..., 0] += np.log((moves[:, :states] + 0.1) / (moves[:, states, None] + 0.1))
    alpha[np.arange(states), np.arange(states)] = 0
    root = np.array([rng.uniform(0.3, 1), rng.uniform(-0.3, 0.3), rng.uniform(0.3, 1)])
    sigma, noise = rng.uniform(0.3, 1, states), rng.standard_normal((2, issuers))
    widths = (
        np.ones((len(part.first_own) - 1) * len(part.along) + len(part.directions))
        for part in (data.durations, data.jumps)
    )
    result = State(
        beta,
        alpha,
        sigma,
        root,
        np.array([root[0] * noise[0], root[1:] @ noise]),
        sigma[state] * rng.standard_normal(spells),
        np.zeros(spells),
        np.full(states + 3, 4.0),
        next(widths),
        next(widths),
        np.zeros((3, spells)),
        np.zeros((4, issuers)),
        np.zeros((states + 4, max(len(data.durations.x), len(data.jumps.x)))),
        np.zeros((3, max(beta.shape[1], alpha.shape[2]))),
    )
    refresh_risk(data, result)
    return result


def log_durations(data: Data, state: State) -> FloatArray:
    """Return y of eq. 2."""
    cells = data.durations
    means = np.einsum("ct,ct->c", cells.x, np.repeat(state.beta, np.diff(cells.first_cell), axis=0))
    return np.asarray(means[cells.cell] + state.effects[0, data.issuer] + state.error)


def refresh_risk(data: Data, state: State) -> None:
    """The sweep updates risks by factors, whose rounding this undoes."""
    state.risk[:] = data.days * np.exp(-log_durations(data, state))


def sweep(
    data: Data, prior: PriorArrays, state: State, rng: np.random.Generator, rate: float
) -> None:
    """`rate` is how fast the steps are tuned: zero after warm-up."""
    draw_log_durations(data.first_spell, data.ended, state.sigma, state.error, state.risk, rng)
    _draw_parameters(data, prior, state, rng, rate)


@drawing_kernel
def draw_log_durations(
    first_spell: Any,
    ended: FloatArray,
    sigma: FloatArray,
    error: FloatArray,
    risk: FloatArray,
    rng: Any,
) -> None:
    for s in range(len(sigma)):
        for j in range(first_spell[s], first_spell[s + 1]):
            error[j], risk[j] = slice_step(rng, error[j], ended[j], risk[j], 0.0, sigma[s] ** 2)


@drawing_kernel
def _draw_parameters(data: Data, prior: PriorArrays, state: State, rng: Any, rate: float) -> None:
    _effects_given_y(data, state, rng)
    for s in range(len(state.sigma)):
        _state_given_y(data, prior, state, rng, s)
        _state_given_errors(data, prior, state, rng, s, rate)
    _duration_effects_given_errors(data, prior, state, rng, rate)
    for i in range(state.effects.shape[1]):
        state.by_issuer[0, i], state.by_issuer[1, i] = 0, math.exp(state.effects[1, i])
    for s in range(len(state.sigma)):
        _jumps_from(data, prior, state, rng, s, rate)
    _default_effects(data, prior, state, rng, rate)
    _covariance_given_effects(prior, state, rng)


@subroutine
def _duration_effect_prior(root: FloatArray) -> tuple[float, float]:
    """Eq. 22: the duration effect's slope on the default effect, and its variance given that."""
    default_variance = root[1] ** 2 + root[2] ** 2
    return root[0] * root[1] / default_variance, (root[0] * root[2]) ** 2 / default_variance


@subroutine
def _effects_given_y(data: Data, state: State, rng: Any) -> None:
    """Eq. 23 to 25."""
    pull, precision, issuer, error = (
        state.by_issuer[0],
        state.by_issuer[1],
        data.issuer,
        state.error,
    )
    (slope, variance), effects = _duration_effect_prior(state.root), state.effects
    for i in range(len(pull)):
        pull[i], precision[i] = (slope * effects[1, i] - effects[0, i]) / variance, 1 / variance
    for s in range(len(state.sigma)):
        weight = state.sigma[s] ** -2
        for j in range(data.first_spell[s], data.first_spell[s + 1]):
            pull[issuer[j]] += weight * error[j]
            precision[issuer[j]] += weight
    for i in range(len(pull)):
        pull[i] = (pull[i] + math.sqrt(precision[i]) * rng.standard_normal()) / precision[i]
        effects[0, i] += pull[i]
    for j in range(len(error)):
        error[j] -= pull[issuer[j]]


@subroutine
def _shift_cells(part: Part, s: int, change: FloatArray, out: FloatArray) -> None:
    x = part.x
    for c in range(part.first_cell[s], part.first_cell[s + 1]):
        out[c] = 0
        for k in range(x.shape[1]):
            out[c] += x[c, k] * change[k]


@subroutine
def _sum_by_cell(
    part: Part, s: int, first: int, last: int, values: FloatArray, out: FloatArray
) -> None:
    cell = part.cell
    out[part.first_cell[s] : part.first_cell[s + 1]] = 0
    for j in range(first, last):
        out[cell[j]] += values[j]


@subroutine
def _state_given_y(data: Data, prior: PriorArrays, state: State, rng: Any, s: int) -> None:
    """Eq. 19 to 21, then 26 to 28."""
    part, error, sums, beta = data.durations, state.error, state.by_cell[0], state.beta[s]
    first, last, weight = data.first_spell[s], data.first_spell[s + 1], state.sigma[s] ** -2
    pull, change, cell = state.by_term[0], state.by_term[1], part.cell
    _sum_by_cell(part, s, first, last, error, sums)
    for k in range(len(beta)):
        pull[k], change[k] = prior.beta_precision[s, k] * (prior.beta_mean[s, k] - beta[k]), 0
        for c in range(part.first_cell[s], part.first_cell[s + 1]):
            pull[k] += weight * sums[c] * part.x[c, k]
    for a in range(len(beta)):
        precision = 1 + weight * data.axis_weights[s, a]
        t = math.sqrt(precision) * rng.standard_normal()
        for k in range(len(beta)):
            t += data.axes[s, a, k] * pull[k]
        for k in range(len(beta)):
            change[k] += data.axes[s, a, k] * t / precision
    for k in range(len(beta)):
        beta[k] += change[k]
    _shift_cells(part, s, change, sums)
    squares = 0.0
    for j in range(first, last):
        error[j] -= sums[cell[j]]
        squares += error[j] ** 2
    state.sigma[s] = math.sqrt(
        (prior.scale[s] + squares / 2) / rng.standard_gamma(prior.shape[s] + (last - first) / 2)
    )


@subroutine
def _state_given_errors(
    data: Data, prior: PriorArrays, state: State, rng: Any, s: int, rate: float
) -> None:
    part, first, last, old = (
        data.durations,
        data.first_spell[s],
        data.first_spell[s + 1],
        state.sigma[s],
    )
    error, risk, along, factors = (
        state.error[first:last],
        state.risk[first:last],
        state.by_spell[0],
        state.by_spell[1],
    )
    for j in range(len(error)):
        along[j] = error[j] * (-1 / old)
    t, gain = propose_scale(rng, data.ended[first:last], risk, along, state.damping[s], factors)
    new = old + t
    gain += (
        -(2 * prior.shape[s] + 1) * math.log(new / old) - prior.scale[s] * (new**-2 - old**-2)
        if new > 0
        else -math.inf
    )
    if accept(rng, gain, state.damping, s, rate):
        state.sigma[s] = new
        for j in range(len(error)):
            error[j] *= new / old
            risk[j] *= factors[j]

    beta, sums, cells = (
        state.beta[s],
        state.by_cell[0],
        slice(part.first_cell[s], part.first_cell[s + 1]),
    )
    mean, change = state.by_term[0], state.by_term[1, : len(beta)]
    _sum_by_cell(part, s, first, last, state.risk, sums)
    for k in range(len(beta)):
        mean[k] = beta[k] - prior.beta_mean[s, k]  # the log-rate is minus y
    regress(
        rng,
        part,
        s,
        0,
        sums[cells],
        (mean, prior.beta_precision[s]),
        (state.duration_widths, rate, state.by_cell[1]),
        change,
    )
    for k in range(len(beta)):
        beta[k] -= change[k]
    _shift_cells(part, s, change, sums)
    for c in range(cells.start, cells.stop):
        sums[c] = math.exp(sums[c])
    cell = part.cell[first:last]
    for j in range(len(risk)):
        risk[j] *= sums[cell[j]]


@subroutine
def _root_log_prior(prior: PriorArrays, root: FloatArray) -> float:
    """The inverse Wishart's density on the Cholesky factor."""
    if root[0] <= 0 or root[2] <= 0:
        return -math.inf
    slope, spread = root[1] / root[0], prior.spread
    trace = (
        spread[0, 0] / root[0] ** 2
        + (spread[1, 1] - 2 * slope * spread[0, 1] + slope**2 * spread[0, 0]) / root[2] ** 2
    )
    return float(
        -(prior.freedom + 1) * math.log(root[0])
        - (prior.freedom + 2) * math.log(root[2])
        - trace / 2
    )


@subroutine
def _move_root(
    prior: PriorArrays, state: State, rng: Any, entry: int, events: FloatArray, rate: float
) -> float:
    """Change an entry of the root, and with it the log-rates `by_issuer[2]` for each unit."""
    risk, along, factors, root = (
        state.by_issuer[0],
        state.by_issuer[2],
        state.by_issuer[3],
        state.root,
    )
    slot, old = len(state.sigma) + entry, root[entry]
    t, gain = propose_scale(rng, events, risk, along, state.damping[slot], factors)
    gain -= _root_log_prior(prior, root)
    root[entry] += t
    if not accept(rng, gain + _root_log_prior(prior, root), state.damping, slot, rate):
        root[entry] = old
        return 0.0
    for i in range(len(risk)):
        risk[i] *= factors[i]
    return t


@subroutine
def _duration_effects_given_errors(
    data: Data, prior: PriorArrays, state: State, rng: Any, rate: float
) -> None:
    risk, before, along = state.by_issuer[0], state.by_issuer[1], state.by_issuer[2]
    (slope, variance), effects, events = (
        _duration_effect_prior(state.root),
        state.effects,
        data.issuer_events[0],
    )
    issuer, spell_risk, unit = data.issuer, state.risk, -1 / state.root[0]
    before[:] = 0
    for j in range(len(issuer)):
        before[issuer[j]] += spell_risk[j]
    for i in range(len(risk)):
        effects[0, i], risk[i] = slice_step(
            rng, effects[0, i], events[i], before[i], slope * effects[1, i], variance
        )
        along[i] = unit * effects[0, i]
    t = _move_root(prior, state, rng, 0, events, rate)
    for i in range(len(risk)):
        effects[0, i] -= t * along[i]
        risk[i] /= before[i]
    for j in range(len(issuer)):
        spell_risk[j] *= risk[issuer[j]]


@subroutine
def _jumps_from(
    data: Data, prior: PriorArrays, state: State, rng: Any, s: int, rate: float
) -> None:
    """Eq. 9 and 10 as a race: given its winning time, each outcome is a Poisson regression.

    Adds those times to their issuers' `by_issuer[0]`. `by_issuer[1]` holds exp(default effect).
    """
    part, states, alpha, odds = data.jumps, len(state.sigma), state.alpha[s], state.by_cell
    total, clocks, scratch = odds[states + 1], odds[states + 2], odds[states + 3]
    cells, terms = slice(part.first_cell[s], part.first_cell[s + 1]), alpha.shape[1]
    cell, issuer, ended, times, frailty = (
        part.cell,
        data.issuer,
        data.ended,
        state.by_spell[2],
        state.by_issuer[1],
    )
    total[cells] = clocks[cells] = odds[states, cells] = 0
    for k in range(states):
        _shift_cells(part, s, alpha[k], odds[k])
        for c in range(cells.start, cells.stop):
            odds[k, c] = math.exp(min(odds[k, c], _STEEPEST)) * (k != s)
            total[c] += odds[k, c]
    for j in range(data.first_spell[s], data.first_spell[s + 1]):
        times[j] = (
            rng.standard_exponential() / (total[cell[j]] + frailty[issuer[j]]) if ended[j] else 0.0
        )
        clocks[cell[j]] += times[j]
        odds[states, cell[j]] += times[j] * frailty[issuer[j]]
    mean, change, precision = state.by_term[0], state.by_term[1, :terms], state.by_term[2]
    tuning = state.jump_widths, rate, scratch
    for k in range(states):
        if k != s:
            for c in range(cells.start, cells.stop):
                odds[k, c] *= clocks[c]
            for c in range(terms):
                mean[c] = prior.alpha_mean[s, k, c] - alpha[k, c]
            regress(
                rng, part, s, k, odds[k, cells], (mean, prior.alpha_precision[s, k]), tuning, change
            )
            for c in range(terms):
                alpha[k, c] += change[c]

    # Default has no coefficients, so it moves by all the others' moving the opposite way.
    change[:] = 0
    if states > 1:
        for c in range(terms):
            mean[c] = precision[c] = 0
            for k in range(states):
                precision[c] += prior.alpha_precision[s, k, c] * (k != s)
                mean[c] += (
                    prior.alpha_precision[s, k, c]
                    * (k != s)
                    * (alpha[k, c] - prior.alpha_mean[s, k, c])
                )
            mean[c] /= precision[c]
        regress(rng, part, s, states, odds[states, cells], (mean, precision), tuning, change)
    for k in range(states):
        for c in range(terms):
            alpha[k, c] -= change[c] * (k != s)
    _shift_cells(part, s, change, total)
    for c in range(cells.start, cells.stop):
        total[c] = math.exp(min(total[c], _STEEPEST))
    exposed = state.by_issuer[0]
    for j in range(data.first_spell[s], data.first_spell[s + 1]):
        exposed[issuer[j]] += times[j] * total[cell[j]]


@subroutine
def _default_effects(data: Data, prior: PriorArrays, state: State, rng: Any, rate: float) -> None:
    risk, frailty, along = state.by_issuer[0], state.by_issuer[1], state.by_issuer[2]
    effects, root, events = state.effects, state.root, data.issuer_events[1]
    for i in range(len(risk)):
        along[i] = effects[0, i] / root[0]
        negated, risk[i] = slice_step(
            rng, -effects[1, i], events[i], risk[i] * frailty[i], -root[1] * along[i], root[2] ** 2
        )
        effects[1, i] = -negated
    t = _move_root(prior, state, rng, 1, events, rate)
    for i in range(len(risk)):
        effects[1, i] += t * along[i]
        along[i] = (effects[1, i] - root[1] * along[i]) / root[2]
    t = _move_root(prior, state, rng, 2, events, rate)
    for i in range(len(risk)):
        effects[1, i] += t * along[i]


@subroutine
def _covariance_given_effects(prior: PriorArrays, state: State, rng: Any) -> None:
    """The conjugate inverse Wishart, which the appendix leaves out."""
    effects, freedom = state.effects, prior.freedom + state.effects.shape[1]
    first, cross, second = prior.spread[0, 0], prior.spread[0, 1], prior.spread[1, 1]
    for i in range(effects.shape[1]):
        first += effects[0, i] ** 2
        cross += effects[0, i] * effects[1, i]
        second += effects[1, i] ** 2
    state.root[0] = math.sqrt(first / 2 / rng.standard_gamma((freedom - 1) / 2))
    state.root[2] = math.sqrt((second - cross**2 / first) / 2 / rng.standard_gamma(freedom / 2))
    state.root[1] = (
        state.root[0] * (cross + state.root[2] * math.sqrt(first) * rng.standard_normal()) / first
    )
