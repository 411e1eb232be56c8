"""Scales, transition matrices and generators as objects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from creditmig import Generator, InputError, RatingScale, TransitionMatrix

VALUES = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]]


def test_agency_scales_map_to_one_another():
    moodys, fitch = (
        RatingScale.agency("Moody's", notched=True),
        RatingScale.agency("fitch", notched=True),
    )
    letters = RatingScale.agency("S&P")
    assert len(moodys) == len(fitch) == 22
    assert [moodys.mapping_to(fitch)[r] for r in ("Aa3", "Baa1", "Ca", "D")] == [
        "AA-",
        "BBB+",
        "CC",
        "D",
    ]
    assert [moodys.mapping_to(letters)[r] for r in ("Ba3", "Caa1", "C")] == ["BB", "CCC", "CCC"]
    assert letters.mapping_to(moodys)["BBB"] == "Baa2"
    assert [letters.index(r) for r in ("bbb", "Baa", "CCC/C", "Caa-C", "SD")] == [3, 3, 6, 6, 7]
    with pytest.raises(InputError, match="lies within BBB"):
        letters.index("BBB+")


def test_a_banks_own_scale_borrows_no_meaning():
    own = RatingScale(["A1", "A2", "B1", "D", "Loss"])
    assert (own.default, own.index("d"), own.index("Default")) == ("Loss", 3, 4)
    assert "A" not in own
    with pytest.raises(InputError, match="no agency's"):
        own.mapping_to(RatingScale.agency("sp"))


def test_a_matrix_is_immutable_also_after_pickling():
    source = np.array(VALUES)
    original = TransitionMatrix(source, ["A", "B", "D"], "3m")
    source[:] = 0
    for matrix in (original, pickle.loads(pickle.dumps(original))):
        assert (matrix, hash(matrix), matrix.horizon) == (original, hash(original), 0.25)
        assert_array_equal(np.asarray(matrix), VALUES)
        with pytest.raises(ValueError, match="WRITEABLE"):
            matrix.values.flags.writeable = True
        with pytest.raises(AttributeError, match="immutable"):
            matrix.horizon = 1
    assert repr(original).splitlines()[:2] == [
        "TransitionMatrix over 3m",
        "          A         B         D",
    ]


def test_a_data_frame_is_read_by_its_labels():
    frame = pd.DataFrame(VALUES, index=list("ABD"), columns=list("ABD"))
    assert_array_equal(TransitionMatrix(frame.iloc[[2, 0, 1]]), VALUES)
    assert_array_equal(TransitionMatrix(frame.iloc[::-1, ::-1], ["A", "B", "D"]), VALUES)
    assert TransitionMatrix(frame).to_frame().loc["B", "D"] == 0.1


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (TransitionMatrix, np.transpose(VALUES), "transposed"),
        (TransitionMatrix, [[1.1, -0.1], [0, 1]], "from 0 to 1 is -0.1"),
        (TransitionMatrix, [[np.nan, 0], [0, 1]], "finite"),
        (TransitionMatrix, [[0.5, 0.4], [0, 1]], "Row 0 sums to 0.9"),
        (TransitionMatrix, VALUES[:2], "square"),
        (Generator, [[0.1, -0.1], [0, 0]], "rate cannot be negative"),
        (Generator, VALUES, "sums to 1, not 0"),
    ],
)
def test_invalid_values_are_refused(kind, values, message):
    with pytest.raises(InputError, match=message):
        kind(values)


@pytest.mark.parametrize(
    ("horizon", "years"), [("3m", 0.25), ("90d", 90 / 365.25), (2, 2), ("1.5 Years", 1.5)]
)
def test_a_generator_gives_any_horizon(horizon, years):
    matrix = Generator([[-0.2, 0.2], [0, 0]]).transition_matrix(horizon)
    assert_allclose(matrix.values[0], [np.exp(-0.2 * years), -np.expm1(-0.2 * years)], rtol=1e-14)
    assert (matrix @ matrix).horizon == pytest.approx(2 * years)
