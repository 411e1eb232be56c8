"""The generator, the normal quantiles and the bounds that let the kernel skip work."""

import numpy as np
import pytest
from books import positions, synthetic
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

from creditmig import _lanes as lanes
from creditmig.portfolio import _random, _screening, simulate


@njit
def philox(words, key):
    return _random.philox(words[0], words[1], words[2], words[3], key)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known answers of the Random123 library
        ("0 0 0 0", 0, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, 2**64 - 1, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            0x299F31D0A4093822,
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_known_answers(counter, key, expected):
    words = np.array([int(word, 16) for word in counter.split()], dtype=np.uint64)
    assert " ".join(f"{w & 0xFFFFFFFF:08x}" for w in philox(words, np.uint64(key))) == expected


def on_lanes(function, values):
    @njit
    def apply(given, out):
        for at in range(0, len(given), lanes.WIDTH):
            lanes.store(lanes.pointer(out), at, function(lanes.load(lanes.pointer(given), at)))

    apply(values, out := np.empty(len(values), np.float32))
    return out


def test_the_noise_bound_holds_for_every_prefix():
    prefixes = np.arange(65536, dtype=np.uint32)
    words = (prefixes << 16 | 0xFFFF).view(np.int32)
    bound = on_lanes(njit(lambda w: _screening.noise_bound(w, 1.0)), words)
    largest = -ndtri(np.maximum(prefixes & 0x7FFF, 2.0**-53) / 65536)
    assert (bound - largest).min() > 5e-5
    assert largest.max() < _screening.LARGEST_NOISE


def test_normal_quantiles():
    p = np.concatenate([np.logspace(-300, -1, 200), np.linspace(0.01, 0.99, 99)])
    quantile = njit(lambda x: _random.normal_quantile(x))
    assert_allclose([quantile(x) for x in p], ndtri(p), rtol=1e-14, atol=1e-16)
    sizes = np.geomspace(2**16, 2**31 - 1, 4096).astype(np.int32)
    assert_allclose(
        on_lanes(_random.lane_normals, sizes), -ndtri((sizes + 0.5) / 2**32), atol=1.5e-6
    )
    x = np.linspace(-40, 40, 4096, dtype=np.float32)
    assert_allclose(
        on_lanes(njit(lambda v: _random.lane_exp(v, 40)), x), np.exp(x.astype(float)), rtol=1e-6
    )


def reference_words(counter, seed):
    """Philox4x32-10 on NumPy arrays, from its definition."""
    a, b, c, d = (np.asarray(word, dtype=np.uint64) & np.uint64(0xFFFFFFFF) for word in counter)
    for k in range(10):
        first, second = (seed + k * 0x9E3779B9) % 2**32, ((seed >> 32) + k * 0xBB67AE85) % 2**32
        left, right = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (
            right >> 32 ^ b ^ first,
            right & 0xFFFFFFFF,
            left >> 32 ^ d ^ second,
            left & 0xFFFFFFFF,
        )
    return np.stack(np.broadcast_arrays(a, b, c, d)).astype(np.int64)


def reference_normal(name, scenario, step, seed, *, is_factor):
    """A draw as docs/simulation.md defines it, with no screening."""
    hashed, group, member = int(_random.name_hashes([name])[0]), scenario >> 3, scenario & 7
    purpose, further, bits = (2 + member % 2, 4, 32) if is_factor else (0, 1, 16)
    word = reference_words((group, step + 256 * purpose, hashed, hashed >> 32), seed)
    word = word[member // 2, np.arange(len(scenario))]
    word = word if is_factor else word >> 16 * (member % 2) & 0xFFFF
    more = reference_words(
        (group, step + 256 * further + 65536 * member, hashed, hashed >> 32), seed
    )
    size, fraction = word % 2 ** (bits - 1), ((more[0] << 20 | more[1] >> 12) + 0.5) / 2**52
    tail = (size + np.where(size < 2**16, fraction, 0.5)) / 2**bits
    return np.where(word >> bits - 1, 1, -1) * ndtri(tail)


@pytest.mark.parametrize("states", [7, 22])
def test_every_scenario_equals_the_model_worked_out_in_full(tmp_path, states):
    from oracles import rating_generator

    from creditmig import Generator

    rng, count, seed = np.random.default_rng(states), 3000, 2**40 + 7
    matrix = Generator(3 * rating_generator(states, rng)).transition_matrix("1m")
    names = synthetic(tmp_path, 9)._arguments["issuers"][0]
    factors = names.prefixed("beta")
    betas, ratings = names.matrix(factors.values()), rng.integers(states - 1, size=9)
    rows = [(k % 9, rng.choice([3, 5, 12]), *rng.integers(-99, 99, states)) for k in range(20)]
    book = synthetic(tmp_path, 9).replace(
        issuers=names.frame.assign(issuer=[f"I{k}" for k in range(9)], rating=ratings),
        positions=positions(*rows, states=matrix.states),
        matrices=matrix,
    )
    scenario, losses = np.arange(count), np.zeros(count)
    cuts = ndtri(np.cumsum(matrix.values[:, ::-1], axis=1)[:, -2::-1].clip(0, 1))
    z = np.array(
        [
            [reference_normal(f, scenario, t, seed, is_factor=True) for f in factors]
            for t in range(12)
        ]
    )
    for k, horizon, *pnl in rows:
        for step in range(12):
            noise = reference_normal(f"I{k}", scenario, step, seed, is_factor=False)
            x = betas[k] @ z[step] + np.sqrt(1 - betas[k] @ betas[k]) * noise
            state = np.full(count, ratings[k]) if step % horizon == 0 else state  # noqa: F821
            state = (x[:, None] < cuts[state]).sum(axis=1)
            if (step + 1) % horizon == 0 or step == 11:
                losses -= np.array(pnl)[state]
    result = simulate(book, count, rng=seed, sampling="plain", keep_losses=True)
    assert_array_equal(result.tail()["loss"].sort_index(), losses)
