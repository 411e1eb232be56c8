import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from histories import actions, stays
from oracles import ROOT, outside

from creditmig import InputError, RatingHistory, estimate, read_history, read_matrix

DATES = [datetime.date(2001, 1, 31), datetime.date(2002, 3, 4), datetime.date(2003, 12, 5)]
CLEAN = pd.DataFrame(
    {"issuer": ["007", "007", "1234"], "date": pd.to_datetime(DATES), "rating": ["BBB+", "D", "AA"]}
)


def assert_clean(history):
    assert history.to_frame().iloc[:, :5].equals(RatingHistory(CLEAN).to_frame())
    assert history.to_frame()["end"].dt.date.tolist() == DATES[1:]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y%m%d",
        "%d-%b-%Y",
        "%d%b%Y",
        "%B %d, %Y",
        "%Y/%m/%d",
        "%Y-%m-%dT23:59:00+02:00",
        "%m/%d/%Y 1:05 PM",
        "%A, %d %B %Y",
        "excel",
    ],
)
def test_dates(write, form):
    texts = [d.toordinal() - 693_594 if form == "excel" else d.strftime(form) for d in DATES]
    assert_clean(
        read_history(write("h.csv", CLEAN.assign(date=texts).iloc[::-1].to_csv(index=False)))
    )


def test_every_source_and_usual_names(tmp_path):
    named = CLEAN.set_axis(["Obligor ID", "Rating Date", "Credit Rating"], axis=1).assign(
        Sector="x"
    )
    named.to_excel(tmp_path / "h.xlsx", index=False, startrow=2)
    named.to_parquet(tmp_path / "h.parquet")
    for source in (
        tmp_path / "h.xlsx",
        tmp_path / "h.parquet",
        pl.from_pandas(named),
        named.assign(**{"Rating Date": DATES}),
    ):
        assert_clean(history := read_history(source))
        assert history.attributes["Sector"].tolist() == ["x", "x"]
    assert_clean(
        RatingHistory(CLEAN.set_axis(list("pqr"), axis=1), issuer="p", time="q", rating="r")
    )
    assert_clean(RatingHistory(CLEAN.assign(issuer=["007", "007", "1,234"])))
    joined = RatingHistory(CLEAN, attributes={"issuer": ["1234", "007"], "country": ["JP", "US"]})
    assert joined.select(country="JP").issuers.tolist() == ["1234"]


@pytest.mark.parametrize(
    "ratings",
    [
        ("BBB+ *-", "SD", "AAu"),
        ("bbb+ (Watch Neg)", "DDD", "AA/Stable/A-1+"),
        ("(P)BBB+", "RD", "AA (sf)"),
        ("BBB+ RWN", "Default", " AA "),
    ],
)
def test_marks(ratings):
    assert_clean(RatingHistory(CLEAN.assign(rating=ratings)))


def test_scales():
    assert actions("x 0 (P)Baa1; x 1 Aa2u; x 2 WR").states == ("Aa2", "Baa1", "D")
    assert actions("x 0 Baa; x 1 Aaa; x 2 Caa").states == ("Aaa", "Baa", "Caa", "D")
    assert actions("x 0 R10; x 1 R2; x 2 Default").states == ("R2", "R10", "Default")
    assert actions("x 0 2; x 1 1; x 2 3").scale.default == "3"
    assert actions("x 0 2; x 1 3; x 2 1").scale.default is None
    assert stays(actions("x 0 C; x 1 D; x 2 Loss", states="A,B,C,D,Loss")) == [
        "x 0 C 1 D",
        "x 1 D 2 Loss",
    ]
    letters = actions("x 0 BBB+; x 1 Baa3; x 2 CC; x 3 D", states="sp")
    assert (stays(letters), letters.quality["merged"]) == (["x 0 BBB 2 CCC", "x 2 CCC 3 D"], 3)


@pytest.mark.parametrize(
    ("rows", "options", "expected", "finding"),
    [
        ("x 0 A; x 1 A; x 2 B", {}, ["x 0 A 2 B", "x 2 B 2 B"], "affirmations"),
        ("x 0 A; x 1 B; x 1 BB; x 2 D", {}, ["x 0 A 1 B", "x 1 B 2 D"], "same_day_conflicts"),
        (
            "x 0 A; x 1 B; x 1 BB; x 2 D",
            {"same_day": "best"},
            ["x 0 A 1 BB", "x 1 BB 2 D"],
            "same_day_conflicts",
        ),
        (
            "x 0 A; x 1 B; x 1 BB; x 2 D",
            {"same_day": "last"},
            ["x 0 A 1 BB", "x 1 BB 2 D"],
            "same_day_conflicts",
        ),
        (
            "x 0 A; x 1 BB; x 1 B; x 2 D",
            {"same_day": "first"},
            ["x 0 A 1 BB", "x 1 BB 2 D"],
            "same_day_conflicts",
        ),
        ("x 0 A; x 0 A; x 1 D", {}, ["x 0 A 1 D"], "duplicates"),
        ("x 0 A; x 1 D; x 2 B; x 3 D", {}, ["x 0 A 1 D", "x 2 B 3 D"], "reentries"),
        ("x 0 A; x 1 D; x 2 B", {"after_default": "drop"}, ["x 0 A 1 D"], "ratings_after_default"),
        ("x 0 A; x 1 NR; x 2 B; x 3 D", {}, ["x 0 A 1 NR", "x 2 B 3 D"], "withdrawals"),
        (
            "x 0 A; x 1 WD; x 5 D",
            {"withdrawn": "state"},
            ["x 0 A 1 NR", "x 1 NR 5 D"],
            "withdrawals",
        ),
        ("x 0 B; x 0.25 -; x 0.7 D", {}, ["x 0 B 0.7 D"], "defaults_soon_after_withdrawal"),
        (
            "x 0 B; x 0.25 NR; x 0.7 D",
            {"default_window": "3m"},
            ["x 0 B 0.25 NR"],
            "defaults_not_counted",
        ),
        (
            "x 0 A; x 1 A; y 0 B; y 5 D",
            {"last_rating": "ends"},
            ["x 0 A 1 A", "y 0 B 5 D"],
            "affirmations",
        ),
    ],
)
def test_cleaning_rules(rows, options, expected, finding):
    history = actions(rows, **options)
    assert (stays(history), history.quality[finding]) == (expected, 1)


def test_spells_with_gaps_open_ends_and_no_end_rating(write):
    text = (
        "id,valid_from,valid_to,rating\nx,2000-01-01,2000-12-31,A\nx,2001-01-01,2001-06-30,B\n"
        "x,2003-01-01,9999-12-31,A\ny,2004-01-01,,B\n"
    )
    fit = estimate.duration(read_history(write("h.csv", text)))
    assert fit.counts.tolist() == [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    assert np.round(fit.exposure * 365.25).tolist() == [366 + 365, 180, 0]


def test_wide_snapshots(write):
    history = read_history(
        write("h.csv", "name;sector;2021;2019;2020\nx;s;D;A;B\ny;s;A;A;\nz;s;NR;;B\n")
    )
    assert estimate.cohort(history).counts.tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    assert estimate.panel(history).counts[0, 0] == 1


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("x,01/02/2001,A\nx,03/04/2002,B", {}, "'01/02/2001' may be day-first or month-first"),
        (
            "x,31/01/2001,A\nx,01/31/2002,B",
            {},
            "row 3, column date: '01/31/2002' is no date when read day-first",
        ),
        ("x,2001-02-30,A", {}, "row 2, column date: '2001-02-30' is no date"),
        ("x,,A\nx,2001-01-01,A", {}, "row 2, column date: the cell is empty"),
        ("x,12,A", {}, "give time_unit"),
        (
            "x,2001-01-01,A\nx,2002-01-01,BX",
            {},
            "row 3: the order of the ratings 'BX' is not known",
        ),
        (
            "x,2001-01-01,A\nx,2002-01-01,BBX",
            {"states": "sp"},
            "row 3: The rating 'BBX' is not on the scale",
        ),
        ("x,2001-01-01,A\nx,2002-01-01,", {}, "row 3: the rating is empty"),
        ("x,2001-01-01,A\nx,2001-01-01,B", {"same_day": "error"}, "another rating on the same day"),
        (
            "x,2001-01-01,D\nx,2002-01-01,B",
            {"after_default": "error"},
            "row 3: the issuer has defaulted",
        ),
        ("x,2001-01-01,A", {"same_day": "latest"}, "same_day is 'latest'"),
        ("", {}, "has no rows"),
    ],
)
def test_bad_input(write, rows, options, message):
    with pytest.raises(InputError, match=message):
        read_history(write("h.csv", "issuer,date,rating\n" + rows), **options)


def test_overlapping_spells_are_refused():
    with pytest.raises(InputError, match="row 1: the spell starts before"):
        RatingHistory(
            {"issuer": "x", "start": [0, 1], "end": [2, 3], "rating": ["A", "B"]}, time_unit="years"
        )


@pytest.mark.parametrize("method", ["duration", "cohort", "smoothed", "aalen-johansen", "panel"])
def test_the_fitch_file_goes_on_to_a_monthly_matrix(cli, tmp_path, method):
    more = ["--spacing", "3m", "--states", "sp"] * (method not in ("duration", "smoothed"))
    annual = cli(
        "estimate",
        outside("histories/fitch_sovereigns.csv"),
        "--method",
        method,
        *more,
        "--out",
        tmp_path / "m.csv",
        "--json",
    )
    assert np.allclose(read_matrix(tmp_path / "m.csv"), annual["matrix"], atol=1e-15)
    monthly = cli("matrix", tmp_path / "m.csv", "--to", "1m", "--json")
    assert monthly["states"] == annual["states"]
    assert np.allclose(
        np.linalg.matrix_power(monthly["matrix"], 12),
        annual["matrix"],
        atol=1e-9 if "generator" in annual else 0.02,
    )


def test_the_command_with_all_that_it_can_add(cli, write, tmp_path):
    file, macro = (
        ROOT / "examples/synthetic_history.csv",
        write("macro.csv", "date,growth\n1990-01-01,2\n2008-01-01,-3\n2010-01-01,1\n"),
    )
    flags = [
        "--half-life",
        "best",
        "--tests",
        "--rolling",
        "1y",
        "--by",
        "sector",
        "--bootstrap",
        "20",
        "--seed",
        "1",
        "--letters",
        "--json",
    ]
    result = cli("estimate", file, *flags, "--macro", macro, "--plots", tmp_path)
    assert {
        "rolling",
        "groups",
        "intensities",
        "momentum",
        "homogeneity",
        "half_life",
        "intervals",
    } < set(result)
    assert len(list(tmp_path.glob("*.png"))) == 3
    flags = ["--states", "sp", "--end", "2020-12-31", "--half-life", "5y", "--json"]
    assert np.allclose(
        cli("estimate", file, "--stream", *flags)["generator"],
        cli("estimate", file, *flags)["generator"],
    )
    assert (
        "goes with --method"
        in cli("estimate", file, "--method", "cohort", "--half-life", "1y", status=2).stderr
    )
    counts = cli("estimate", write("n.csv", "from,A,D\nA,80,20\n"), "--method", "panel", "--json")
    assert counts["matrix"][0] == pytest.approx([0.8, 0.2], abs=1e-5)
