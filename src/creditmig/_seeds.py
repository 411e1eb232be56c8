"""From an `rng` argument to a seed that can be reported and used again."""

from typing import TypeAlias

import numpy as np

from creditmig._errors import whole_number

Rng: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"


def seed_of(rng: Rng) -> int:
    """An integer is its own seed. Otherwise one is drawn, small enough to survive JSON."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(1 << 53))
    return whole_number("The seed", rng, 0, (1 << 64) - 1)
