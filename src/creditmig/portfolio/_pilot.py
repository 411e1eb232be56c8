"""The pilot run, which weighs the proposed samplers against one another and against plain."""

import numpy as np

from creditmig._typing import FloatArray
from creditmig.portfolio._blocks import Block, block_size, explore
from creditmig.portfolio._layout import Layout
from creditmig.portfolio._plan import Plan
from creditmig.portfolio._proposals import propose
from creditmig.portfolio._tail import quantile_index
from creditmig.portfolio._workers import Workers

PILOT_START = 1 << 34  # beyond any run's scenarios, so that choosing by these adds no bias
PLAIN_SHARE = 0.1  # no weight exceeds its reciprocal
FEWEST_SCENARIOS = 5_000  # a shorter run cannot pay for a pilot
_LEAST_GAIN, _LEAST_SHARE, _FEWEST_IN_TAIL = 1.3, 0.015, 20


def choose_plan(
    layout: Layout, workers: Workers, seed: int, confidence: float, budget: int | None
) -> tuple[Plan, int, float]:
    """Return the plan, the scenarios spent, and the predicted gain in efficiency over plain."""
    model = layout.model
    if confidence < 0.9 or not model.pnl.any() or (budget or FEWEST_SCENARIOS) < FEWEST_SCENARIOS:
        return Plan(), 0, 1.0
    proposal, costs = propose(layout, confidence)
    if len(proposal.components) == 1:
        return Plan(), 0, 1.0
    size = int(np.clip(20_000_000 // (model.steps * len(model.rating)), 1024, 8192))
    size = 256 * max(min(size, (budget or size * 25) // 25) // 256, 1)
    broad = shares = np.array([component.share for component in proposal.components])
    losses, ratios, drawn = np.zeros(0), np.zeros((0, len(broad))), np.zeros(len(broad))
    gain = 1.0
    for stage in range(4):
        mixture = 0.3 * broad + 0.7 * shares
        sampler, start = proposal.with_shares(mixture).bind(layout), PILOT_START + len(losses)
        part = min(block_size(model), max(size // 2, 256))
        starts = range(0, size, part)
        blocks = (Block(sampler, seed, start + k, min(part, size - k), None) for k in starts)
        new_losses, new_ratios = zip(*workers.map(explore, blocks), strict=True)
        losses, ratios = (
            np.concatenate([losses, *new_losses]),
            np.concatenate([ratios, *new_ratios]),
        )
        drawn += size * mixture
        weights = 1 / np.einsum("sc,c->s", np.minimum(ratios, 1e30), drawn)
        tail = _tail_of(losses, weights, confidence)
        if not len(tail):
            return Plan(), len(losses), 1.0
        shares, gain = _best_shares(np.minimum(ratios[tail], 1e30), weights[tail], costs, broad)
        evidence = weights[tail].sum() ** 2 / (weights[tail] ** 2).sum()
        if stage and (evidence > 100 or (budget and 10 * (len(losses) + size) > budget)):
            break
    if gain < _LEAST_GAIN or len(tail) < _FEWEST_IN_TAIL // 2:
        return Plan(), len(losses), 1.0
    return proposal.with_shares(shares), len(losses), gain


def _tail_of(losses: FloatArray, weights: FloatArray, confidence: float) -> np.ndarray:
    """Return the scenarios beyond the quantile, or a little short of it to have enough."""
    order = np.argsort(-losses, kind="stable")
    at = max(quantile_index(np.cumsum(weights[order]), 1.2 * (1 - confidence)), _FEWEST_IN_TAIL)
    beyond = np.flatnonzero(losses > losses[order[at]])
    if len(beyond) >= _FEWEST_IN_TAIL or losses[order[at]] == losses.min():
        return beyond
    return np.flatnonzero(losses >= losses[order[at]])


def _best_shares(
    ratios: FloatArray, weights: FloatArray, costs: FloatArray, shares: FloatArray
) -> tuple[FloatArray, float]:
    """Minimise the tail estimate's second moment times its cost, by multiplicative updates."""
    for iteration in range(60):
        density = np.einsum("sc,c->s", ratios, shares)
        moment, cost = (weights / density).sum(), (shares * costs).sum()
        benefit = np.einsum("s,sc->c", weights / density**2, ratios) / moment
        shares = shares * (benefit * cost / costs) ** 0.7
        if iteration >= 45:
            shares[1:] *= shares[1:] >= _LEAST_SHARE * shares.sum()
        others = shares[1:].sum()
        shares[0] = max(shares[0], others * PLAIN_SHARE / (1 - PLAIN_SHARE))
        shares /= shares.sum()
    moment = (weights / np.einsum("sc,c->s", ratios, shares)).sum()
    return shares, float(weights.sum() / (moment * (shares * costs).sum()))
