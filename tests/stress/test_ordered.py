import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from creditmig import CreditmigWarning, InputError
from creditmig.stress import ordered_logit, ordered_probit


def sample(rows=2000):
    rng = np.random.default_rng(0)
    x = rng.normal([0, 2, -1], [1, 0.5, 2], (rows, 3))
    return np.digitize(x @ [0.5, -1, 0.2] + rng.standard_normal(rows), [-3.5, -2.5, -1]), x


@pytest.mark.parametrize("ours", [ordered_probit, ordered_logit])
def test_against_statsmodels(ours):
    y, x = sample()
    fit = ours(y, x)
    peer = OrderedModel(y, x, distr=fit.link)
    theirs = peer.fit(method="newton", disp=False)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-8)
    assert_allclose(fit.coefficients, theirs.params[:3], atol=1e-6)
    assert_allclose(fit.cuts, peer.transform_threshold_params(theirs.params)[1:-1], atol=1e-6)
    assert_allclose([*fit.stderr, fit.cut_stderr[0]], theirs.bse[:4], rtol=1e-4)
    assert_allclose(fit.probabilities(x[:5]), theirs.predict(x[:5]), atol=1e-6)


def test_units_gaps_and_missing_outcomes_change_nothing():
    y, x = sample()
    plain = ordered_probit(y, x)
    scaled = ordered_probit(y, x * [1e-9, 1e12, 1] + [0, 0, 1e6])
    assert_allclose(scaled.coefficients * [1e-9, 1e12, 1], plain.coefficients, rtol=1e-7)
    gaps = ordered_probit(
        [*np.array([1, 2, 4, 5])[y], None], np.vstack([x, [np.nan] * 3]), classes=range(7)
    )
    assert_allclose(gaps.cuts, [-np.inf, *plain.cuts[[0, 1, 1, 2]], np.inf])
    assert gaps.notes == ("Left out 1 row without an outcome.",)
    assert not gaps.probabilities(x)[:, [0, 3, 6]].any()
    words = pd.Categorical.from_codes(y, ["worst", "bad", "good", "best"], ordered=True)
    assert_allclose(ordered_probit(words, x).cuts, plain.cuts)


def test_far_in_the_tails():
    y, x = sample(100_000)
    y, x = np.append(y, 1), np.vstack([x, [110, 0, 0]])
    fit = ordered_probit(y, x)
    assert fit.converged
    low, high = fit.cuts[:2] - x[-1] @ fit.coefficients
    assert high < -39  # where Phi itself underflows
    others = np.log(fit.probabilities(x[:-1])[np.arange(100_000), y[:-1]]).sum()
    assert fit.log_likelihood - others == pytest.approx(
        float(mpmath.log(mpmath.ncdf(high) - mpmath.ncdf(low))), rel=1e-10
    )


@pytest.mark.parametrize("ours", [ordered_probit, ordered_logit])
def test_separation_is_named(ours):
    y, x = sample()
    table = pd.DataFrame(x, columns=list("abc")).assign(
        tell=(y == 3) & (np.arange(len(y)) % 9 == 0)
    )
    with pytest.warns(CreditmigWarning, match=": tell separates"):
        assert not ours(y, table).converged
    assert ours(y, table, penalty=[0, 0, 0, 1]).converged
    with pytest.warns(CreditmigWarning, match="x1 separates"):
        ours([0, 0, 1, 1, 2], [1, 2, 3, 4, 5])


def test_bad_input():
    y, x = sample(50)
    for arguments, message in (
        ((y, np.column_stack([x, x[:, 0] - x[:, 1]])), "x4 is constant, or follows"),
        ((y, np.column_stack([np.ones(50), x])), "x1 is constant"),
        ((y, np.where(x > 3, np.inf, x)), "inf is not finite"),
        ((y[1:], x), "one row for each outcome"),
        ((0 * y, x), "fewer than two"),
        ((x[:, 0], x), "whole numbers"),
    ):
        with pytest.raises(InputError, match=message):
            ordered_probit(*arguments)
