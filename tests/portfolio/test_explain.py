"""Contributions, replays and what-ifs."""

import numpy as np
import pytest
from books import QUARTERLY, issuers, positions, synthetic, three_names
from numpy.testing import assert_allclose
from oracles import ROOT

from creditmig import InputError, read_book
from creditmig.portfolio import (
    Book,
    compare,
    contributions,
    replay,
    simulate,
    what_if,
    worst_scenarios,
)


def losses_of(book, count):
    return (
        simulate(book, count, rng=1, sampling="plain", keep_losses=True).tail()["loss"].sort_index()
    )


def test_contributions_equal_those_from_each_position_simulated_alone(tmp_path):
    book, count = synthetic(tmp_path, 6), 50_000
    ids = list(book._position_ids)
    alone = np.array([losses_of(book.with_trades(remove=set(ids) - {k}), count) for k in ids])
    result = simulate(book, count, rng=1, sampling="plain", confidence=0.99)
    beyond = alone.sum(axis=0) > result.var + 1e-3
    shares = contributions(result).by("position").loc[ids]
    expected = alone[:, beyond].sum(axis=1) / 500 + (1 - beyond.sum() / 500) * shares["var"]
    assert_allclose(shares["expected_shortfall"], expected, atol=1e-3)
    worst = worst_scenarios(result, 3)
    assert_allclose(worst["loss"], np.sort(alone.sum(axis=0))[:-4:-1])
    moves = replay(result, worst.index[0]).groupby("position")["loss"].sum()
    assert_allclose(moves.reindex(ids, fill_value=0), alone[:, worst.index[0]], atol=1e-3)


@pytest.mark.parametrize("freedom", [None, 5])
def test_everything_adds_up_with_random_recovery(freedom):
    book = read_book(ROOT / "examples/run.toml").replace(degrees_of_freedom=freedom)
    result = simulate(book, 20_000, rng=2)
    shares = contributions(result, workers=2)
    for columns in (["position"], ["issuer"], ["desk"], ["Region", "rating"]):
        total = shares.by(*columns).sum()
        assert total["var"] == pytest.approx(result.var, rel=1e-9)
        assert total["expected_shortfall"] == pytest.approx(result.expected_shortfall, rel=1e-9)
    assert shares.by("desk").loc["equities", "migration"] == pytest.approx(0, abs=1e-3)
    assert shares.by("desk").equals(contributions(result).by("desk"))
    worst = worst_scenarios(result, 1)
    assert replay(result, worst.index[0])["loss"].sum() == pytest.approx(
        worst["loss"].iloc[0], rel=1e-9
    )
    with pytest.raises(InputError, match="Did you mean 'desk'"):
        shares.by("desks")


def test_default_against_migration_where_the_answer_is_known():
    book = Book(issuers("AA"), positions((0, 3, 0, -1, 0), (1, 3, 0, 0, -3)), QUARTERLY, steps=4)
    table = contributions(simulate(book, 50_000, rng=1)).by("position")
    assert (table.loc["P0", "default"], table.loc["P1", "migration"]) == (
        0,
        pytest.approx(0, abs=1e-12),
    )
    assert min(table.loc["P0", "migration"], table.loc["P1", "default"]) > 0


@pytest.mark.long
def test_the_errors_of_contributions_and_changes_match_their_scatter_over_seeds(tmp_path):
    book = synthetic(tmp_path, 100)
    smaller = book.with_trades(remove=book._position_ids[::4])
    values, errors = [], []
    for seed in range(30):
        result = simulate(book, 100_000, rng=seed)
        table, change = contributions(result).by("sector").sort_index(), what_if(result, smaller)
        values.append(
            [
                *table["expected_shortfall"],
                *table["var"],
                change.var_change,
                change.expected_shortfall_change,
            ]
        )
        errors.append(
            [
                *table["expected_shortfall_stderr"],
                *table["var_stderr"],
                change.var_change_stderr,
                change.expected_shortfall_change_stderr,
            ]
        )
    ratios = np.std(values, axis=0, ddof=1) / np.sqrt(np.mean(np.square(errors), axis=0))
    assert_allclose(ratios, 1, atol=4 / np.sqrt(2 * 29))


def test_a_what_if_shares_its_random_numbers(tmp_path):
    book = synthetic(tmp_path, 200)
    result = simulate(book, 30_000, rng=3)
    assert (
        what_if(result, book).to_dict() | {"var_change": 0, "var_change_stderr": 0}
        == what_if(result, book).to_dict()
    )
    held = book._arguments["positions"][0].frame
    doubled = what_if(result, book.with_trades(held.assign(position="copy of " + held["position"])))
    # Twice the book has a grid twice as coarse; each of 1,600 periods may round by half a step.
    grid = 2.0**-50 * 8 * np.abs(book._legs.pnl).max(axis=1).sum()
    assert doubled.var_change == pytest.approx(result.var, abs=800 * grid)
    small = what_if(result, book.with_trades(remove=held["position"].iloc[5]))
    assert small.expected_shortfall_change_stderr < result.expected_shortfall_stderr / 5


def test_a_what_if_with_a_new_issuer_a_new_factor_and_another_matrix_is_unbiased():
    book = three_names()
    new = issuers("AAAB", w=0.5).tail(1)
    changed = book.with_trades(
        positions((3, 3, 1, 0, -6)).assign(position="new"), ["P0", "P1", "P2"], issuers=new
    )
    changed = changed.replace(matrices=QUARTERLY.at_horizon("6m")._replace(horizon=0.25))
    table = compare(simulate(book, 200_000, rng=4), {"changed": changed})
    direct = simulate(changed, 2_000_000, rng=5, sampling="plain")
    assert table.loc["changed", "expected_shortfall"] == pytest.approx(
        direct.expected_shortfall, rel=0.015
    )
    with pytest.raises(InputError, match="no position P9"):
        book.with_trades(remove="P9")
    with pytest.raises(
        InputError, match="added positions, row 0, column position: this id is in the book"
    ):
        book.with_trades(positions((0, 3, 0, 0, 0)))
