"""Small synthetic books, and their exact loss distributions."""

import itertools

import numpy as np
import pandas as pd
from scipy.stats import norm
from yardstick import make_book

from creditmig import TransitionMatrix, read_book
from creditmig.portfolio import Book

STATES = ["A", "B", "D"]
QUARTERLY = TransitionMatrix([[0.93, 0.06, 0.01], [0.05, 0.91, 0.04], [0, 0, 1]], STATES, "3m")


def issuers(ratings, **betas):
    names = [f"I{k}" for k in range(len(ratings))]
    loadings = {f"beta_{factor}": beta for factor, beta in (betas or {"z": 0.5}).items()}
    return pd.DataFrame({"issuer": names, "rating": list(ratings), **loadings})


def positions(*rows, states=STATES):
    """Each row is an issuer's number, a horizon in months, and the P&L at each state."""
    columns = ["issuer", "liquidity_horizon", *(f"pnl_{state}" for state in states)]
    table = pd.DataFrame([(f"I{row[0]}", *row[1:]) for row in rows], columns=columns)
    return table.assign(position=[f"P{k}" for k in range(len(table))])


def three_names(**options):
    """Long and short, with three horizons on one issuer, of which one is cut short."""
    held = positions(
        (0, 3, 0, -1, -9), (0, 9, 0, 1, 4), (0, 12, 0, -2, -5), (1, 6, 2, 0, -7), (2, 12, -1, 0, 3)
    )
    return Book(issuers("ABB", z=[0.6, 0.4, -0.3]), held, QUARTERLY, steps=4, **options)


def exact_distribution(book, nodes=12):
    """Integrate over each step's factor, enumerate each issuer's paths, and convolve.

    For one-factor books on QUARTERLY with whole-number P&L. Returns losses and probabilities.
    """
    names, held = (book._arguments[k][0].frame for k in ("issuers", "positions"))
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    worse = np.cumsum(QUARTERLY.values[:2, ::-1], axis=1)[:, :-1]
    cuts = np.concatenate([[-np.inf], np.sort(norm.ppf(worse).ravel()), [np.inf]])
    ends = [[(c < norm.ppf(worse[s])).sum() for s in range(2)] + [2] for c in cuts[:-1]]
    size, transform = 256, 1
    for name in names.itertuples():
        chances = np.diff(norm.cdf((cuts - name.beta_z * z[:, None]) / np.sqrt(1 - name.beta_z**2)))
        start, losses = STATES.index(name.rating), np.zeros((len(ends),) * 4)
        for bands in itertools.product(range(len(ends)), repeat=4):
            for position in held[held["issuer"] == name.issuer].itertuples():
                length = position.liquidity_horizon // 3
                for first in range(0, 4, length):
                    state = start
                    for band in bands[first : first + length]:
                        state = ends[band][state]
                    losses[bands] -= getattr(position, f"pnl_{STATES[state]}")
        waves = np.exp(-2j * np.pi * losses[..., None] * np.arange(size // 2 + 1) / size)
        transform = transform * np.einsum(
            "ai,bj,ck,dl,ijklw->abcdw", *[chances] * 4, waves, optimize=True
        )
    mean = np.einsum("a,b,c,d,abcdw->w", *[weights / weights.sum()] * 4, transform, optimize=True)
    return np.arange(size) - size // 2, np.fft.fftshift(np.fft.irfft(mean))


# make_book's arguments; the plain loop's VaR, its error and its shortfall; the exact mean
YARDSTICK = {
    "diversified": ((5000, 0.25, 1), 488.4e6, 2.8e6, 568.0e6, 95_513_698.64),
    "hedged": ((1000, 0.5, 2), 30.94e6, 0.15e6, 35.09e6, -4_349_874.24),
    "concentrated": ((100, 0.25, 3), 14.719e6, 0.033e6, 16.648e6, 683_961.30),
}


def synthetic(folder, count, short=0.25, seed=1):
    make_book.write_book(folder, count, short, seed)
    return read_book(folder / "run.toml")


def two_sided(book):
    """Flip the global loading in two regions, so that both ends of that factor bring losses."""
    names, held = (book._arguments[k][0] for k in ("issuers", "positions"))
    beta = names.matrix(["beta_global", "beta_region0", "beta_region1"])
    swapped = names.frame.assign(beta_global=np.where(beta[:, 1:].any(axis=1), 1, -1) * beta[:, 0])
    return book.replace(issuers=swapped, positions=held)
