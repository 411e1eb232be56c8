"""Invariants on drawn inputs. The seed is fixed, so a run is repeatable."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from oracles import ROOT, with_diagonal

import creditmig as cm
from creditmig import _storage, linalg

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.filterwarnings("ignore::creditmig.CreditmigWarning")
RATINGS = ["A", "BBB+", "bb", "B *-", "NR", "D"]
actions = st.lists(
    st.tuples(st.sampled_from("wxyz"), st.integers(0, 12), st.sampled_from(RATINGS)), max_size=25
).map(lambda rows: [*rows, ("v", 0, "A"), ("v", 12, "A")])


@st.composite
def generators(draw):
    n = draw(st.integers(2, 12))
    rates = draw(arrays(float, (n, n), elements=st.just(0) | st.floats(1e-9, 1.2 / n)))
    rates[-1] = 0
    return cm.Generator(with_diagonal(rates), [f"R{k}" for k in range(n - 1)] + ["D"])


def assert_valid(matrix):
    assert np.min(matrix) >= 0
    assert_allclose(np.sum(np.asarray(matrix), axis=-1), 1, atol=1e-12)


@seeded
@given(generators(), st.floats(1e-4, 500))
def test_the_exponential_is_a_matrix_whose_logarithm_is_the_generator(generator, years):
    assert_valid(linalg.expm(years * generator.values))
    assert_allclose(linalg.logm(linalg.expm(generator)), generator, atol=1e-13)


@seeded
@given(generators(), st.sampled_from(cm.matrices.METHODS))
def test_every_root_of_a_rounded_matrix_is_valid(generator, method):
    rounded = with_diagonal(generator.transition_matrix().values.round(3)) + np.eye(len(generator))
    assert_valid(cm.TransitionMatrix(rounded).root(12, method).values)


@seeded
@given(
    generators(),
    st.sampled_from(["csv", "tsv", "xlsx", "parquet", "json"]),
    st.sampled_from(["1m", "1y", "90d"]),
)
def test_a_saved_matrix_reads_back(tmp_path, generator, suffix, horizon):
    matrix = generator.transition_matrix(horizon)
    cm.write_matrix(matrix, tmp_path / f"m.{suffix}")
    again = cm.read_matrix(tmp_path / f"m.{suffix}")
    assert (again.scale, again.horizon) == (matrix.scale, pytest.approx(matrix.horizon))
    assert_allclose(again, matrix, rtol=1e-14)


@seeded
@given(actions, st.randoms(use_true_random=False), st.sampled_from(["censor", "state"]))
def test_histories_give_valid_matrices_in_any_row_order(rows, random, withdrawn):
    first, second = (
        cm.RatingHistory(
            pd.DataFrame(each, columns=["issuer", "quarters", "rating"]), withdrawn=withdrawn
        )
        for each in (rows, random.sample(rows, len(rows)))
    )
    assert first.quality.counts == second.quality.counts
    for name in ("duration", "smoothed", "cohort", "aalen_johansen", "panel"):
        fits = [getattr(cm.estimate, name)(history) for history in (first, second)]
        horizon = fits[0].matrix.horizon if hasattr(fits[0], "matrix") else 1
        assert_valid(fits[0].transition_matrix(horizon).values)
        assert_array_equal(*(fit.transition_matrix(horizon) for fit in fits))
        assert np.isfinite(fits[0].intervals(horizon).to_frame().to_numpy()).all()
    spells = cm.RatingHistory(first.to_frame(), time_unit="quarters", states=first.scale)
    assert_allclose(cm.estimate.count(spells).counts, cm.estimate.count(first).counts)


@seeded
@given(generators(), st.integers(0, 99))
def test_a_saved_hidden_markov_model_reads_back(tmp_path, generator, seed):
    rng, n = np.random.default_rng(seed), len(generator)
    model = cm.hmm.HiddenMarkov(
        rng.dirichlet([1] * n), generator.transition_matrix("3m"), rng.dirichlet([1] * 3, n)
    )
    model.save(tmp_path / "m.json")
    codes = rng.integers(-1, 3, (4, 6))
    assert_array_equal(
        cm.hmm.HiddenMarkov.load(tmp_path / "m.json").smooth(codes), model.smooth(codes)
    )


READERS = {
    "examples/financial.csv": cm.read_matrix,
    "examples/basel_pd.csv": cm.read_pds,
    "examples/synthetic_history.csv": cm.read_history,
    "tests/tables/berd_7_events.csv": lambda file: cm.read_history(file, time_unit="months"),
    "examples/run.toml": cm.read_run,
    "tests/fixtures/matrix_v1.json": cm.read_matrix,
    "tests/fixtures/hidden_markov_v1.json": cm.hmm.HiddenMarkov.load,
}
SCRAPS = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b"%",
    b"1e999",
    b"NaN",
    b"\xff",
    b"\0",
    b"9" * 30,
    b"D",
    b"#",
    b"/",
    b".",
]


@pytest.mark.parametrize("sample", READERS)
@settings(seeded, max_examples=150)
@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 40), st.sampled_from(SCRAPS)),
        min_size=1,
        max_size=4,
    )
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, sample, edits):
    data, file = (ROOT / sample).read_bytes()[:1500], tmp_path / sample.rpartition("/")[2]
    for place, length, scrap in edits:
        at = int(place * len(data))
        data = data[:at] + scrap + data[at + length :]
    file.write_bytes(data)
    message = file.name
    try:
        READERS[sample](file)
    except cm.InputError as error:
        message = str(error)
    assert file.name in message


def test_limits_are_refused_clearly(tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(6_000_000_000)
    one = {"issuer": ["x"], "rating": "0"}
    for call, message in (
        (lambda: cm.read_history(tmp_path / "huge.csv"), "6.0 GB or more, and the limit is 5 GB"),
        (lambda: cm.read_matrix(tmp_path / "huge.csv"), "the limit is 5 GB"),
        (lambda: cm.RatingScale(range(121)), "1 to 120 states"),
        (
            lambda: cm.portfolio.Book(one | {f"beta_{k}": 0 for k in range(1001)}, {}, np.eye(2)),
            "1,000",
        ),
        (
            lambda: cm.portfolio.simulate(cm.read_book(ROOT / "examples/run.toml"), 10**11),
            "10,000,000,000",
        ),
    ):
        with pytest.raises(cm.InputError, match=message):
            call()
    monkeypatch.setattr(_storage, "MAX_FILE_BYTES", 20_000)
    rows = pd.DataFrame({"issuer": "x", "date": "2001-01-01", "rating": ["A"] * 9000})
    rows.to_csv(tmp_path / "packed.csv.gz", index=False)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", "0" * 30_000)
    for name in ("packed.csv.gz", "packed.xlsx"):
        with pytest.raises(cm.InputError, match="the limit is"):
            cm.read_history(tmp_path / name)
