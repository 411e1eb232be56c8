"""Running chains side by side, in short turns so that an interrupt is soon heard."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from creditmig._typing import FloatArray
from creditmig.bayes import _sweep
from creditmig.bayes._data import Data
from creditmig.bayes._priors import PriorArrays

KEPT = ("beta", "alpha", "sigma", "root")
_SPELLS_IN_A_TURN = 2_000_000


class Chain:
    def __init__(
        self, data: Data, prior: PriorArrays, rng: np.random.Generator, thin: int, effect_thin: int
    ) -> None:
        self.data, self.prior, self.rng, self.state = data, prior, rng, _sweep.new_state(data, rng)
        self.thin, self.effect_thin, self.done = thin, effect_thin, 0
        self.draws: dict[str, list[FloatArray]] = {name: [] for name in (*KEPT, "effects")}

    def advance(self, sweeps: int, warmup: int) -> None:
        for _ in range(sweeps):
            _sweep.sweep(self.data, self.prior, self.state, self.rng, 0.05 * (self.done < warmup))
            self.done += 1
            draw, rest = divmod(self.done - warmup, self.thin)
            if draw > 0 and not rest:
                for name in KEPT:
                    self.draws[name].append(getattr(self.state, name).copy())
                if not draw % self.effect_thin:
                    self.draws["effects"].append(self.state.effects.astype(np.float32))
        _sweep.refresh_risk(self.data, self.state)

    def halve(self) -> None:
        """Keep every second draw, and thin twice as much from now on."""
        self.thin *= 2
        self.draws = {name: draws[1::2] for name, draws in self.draws.items()}


def run_until(
    chains: list[Chain],
    sweeps: int,
    warmup: int,
    pool: Executor,
    progress: Callable[[int, int], None] | None,
) -> None:
    turn = min(_SPELLS_IN_A_TURN // len(chains[0].data.days) + 1, 500)
    while (left := sweeps - chains[0].done) > 0:
        for future in [pool.submit(chain.advance, min(turn, left), warmup) for chain in chains]:
            future.result()
        if progress:
            progress(chains[0].done, sweeps)
