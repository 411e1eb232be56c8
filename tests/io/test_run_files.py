"""Run files and the tables that they name."""

import pandas as pd
import pytest

from creditmig import InputError, read_book, read_run

FILES = {
    "run.toml": (
        'issuers = "i.csv"\npositions = "p.csv"\nsteps = 4\nseed = 7\n\n[matrices]\ncorp = { '
        'file = "m.csv", horizon = "3m" }\n'
    ),
    "i.csv": "issuer,rating,sector,beta_x,beta_y\n007,A,corp,0.3,0.4\nNA,B,corp,0.5,0\n",
    "p.csv": (
        "position,issuer,liquidity_horizon,pnl_A,pnl_B,pnl_D\np1,007,3,0,-10.5,-1500\n"
        "p2,NA,3,20,0,-100\n"
    ),
    "m.csv": ",A,B,D\nA,0.93,0.06,0.01\nB,0.05,0.91,0.04\n",
    "c.csv": "factor,x,y\nx,1,0.5\ny,0.5,1\n",
}
EXPECTED_LOSS = 4 * (0.06 * 10.5 + 0.01 * 1500 - 0.05 * 20 + 0.04 * 100)


@pytest.fixture
def run_file(write):
    def make(*edits, encoding="utf-8"):
        files = dict(FILES)
        for name, old, new in edits:
            assert old in files[name]
            files[name] = files[name].replace(old, new)
        return [write(name, text, encoding) for name, text in files.items()][0]  # noqa: RUF015

    return make


CORRELATED = ("run.toml", "steps", 'factor_correlation = "c.csv"\nsteps')


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [CORRELATED],
        [("p.csv", ",", ";"), ("p.csv", "-10.5;-1500", "-10,5;-1.500,00")],
        [("p.csv", "-10.5,-1500", '(10.5),"-$1,500.00"')],
        [
            (
                "p.csv",
                "position,issuer,liquidity_horizon,pnl_A",
                "Book at 31 March\n\nPosition ID,Issuer,Liquidity Horizon (months),PnL a",
            )
        ],
        [("p.csv", ",3,", ",3M,"), ("p.csv", "\n", ",,\r\n\r\n")],
        [("p.csv", "-100\n", "-100\nTotal,,,20,-10.5,-1600\nPrinted on Monday\n")],
        [("i.csv", "A,corp", " a , CORP")],
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-8-sig"])
def test_books_as_people_save_them(run_file, edits, encoding):
    assert read_book(run_file(*edits, encoding=encoding)).expected_loss == pytest.approx(
        EXPECTED_LOSS
    )


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_workbooks_and_parquet(run_file, tmp_path, suffix):
    file = run_file(("run.toml", "p.csv", f"p.{suffix}"))
    table = pd.read_csv(tmp_path / "p.csv", dtype={"issuer": str}, keep_default_na=False)
    (table.to_excel if suffix == "xlsx" else table.to_parquet)(tmp_path / f"p.{suffix}")
    assert read_book(file).expected_loss == pytest.approx(EXPECTED_LOSS)
    assert read_run(file).settings == {"rng": 7}


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (
            [("i.csv", "NA,B", "NA,CCC")],
            "i.csv, row 3, column rating: The rating 'CCC' is not on the scale A, B, D",
        ),
        (
            [("i.csv", "B,corp", "B,crop")],
            "i.csv, row 3, column sector: 'crop' is unknown. Did you mean 'corp'",
        ),
        ([("i.csv", "NA,", "007,")], "i.csv, row 3, column issuer: '007' is also in row 2"),
        (
            [("i.csv", "0.3,0.4", "0.8,0.7")],
            "i.csv, row 2: the loadings of 007 give an R-squared of 1.13",
        ),
        ([CORRELATED, ("i.csv", "0.3,0.4", "0.6,0.6")], "row 2: .* R-squared of 1.08"),
        ([("i.csv", "0.5,0", "0.5,")], "i.csv, row 3, column beta_y: an empty cell"),
        ([("i.csv", "beta_", "loading_")], "0 columns named beta_<factor>"),
        ([("i.csv", "NA,B", "NA,D")], "p.csv, row 3: the position p2 is on an issuer in default"),
        ([("p.csv", "p2,NA", "p2,7")], "p.csv, row 3, column issuer: '7' is unknown"),
        ([("p.csv", "p2", "p1")], "p.csv, row 3, column position: 'p1' is also in row 2"),
        ([("p.csv", "-100", "NaN")], "p.csv, row 3, column pnl_D: 'NaN' is not a finite number"),
        ([("p.csv", "-100", "1_000")], "'1_000' is not a finite number"),
        ([("p.csv", "-1500", "-1,500")], "p.csv, row 2 has more cells than the header"),
        (
            [("p.csv", "NA,3", "NA,1")],
            "row 3: the position p2 has a liquidity horizon of 1 months, but the least",
        ),
        (
            [("p.csv", "NA,3", "NA,4")],
            "p2 has a liquidity horizon of 4 months, but it must be a multiple of 3",
        ),
        ([("p.csv", "pnl_B", "pnl_X")], "p1 needs the columns pnl_B"),
        (
            [("run.toml", "steps", "stepz")],
            "run.toml, line 3: the key 'stepz' is unknown. Did you mean 'steps'",
        ),
        ([("run.toml", "horizon", "horizn")], "line 7: the key 'horizn' is unknown"),
        ([("run.toml", 'horizon = "3m"', 'method = "bets"')], "line 7: method is 'bets'"),
        ([("run.toml", "steps = 4", "steps = 5")], "line 3: steps is 5"),
        ([("run.toml", "seed = 7", 'seed = "7"')], "line 4: seed is '7', but must be a number"),
        ([("run.toml", "seed = 7", "confidence = 99.9")], "line 4: confidence is 99.9"),
        ([("run.toml", "seed = 7", 'copula = "t"')], "line 4: .* degrees_of_freedom go together"),
        ([("run.toml", '"i.csv"', "i.csv")], "not valid TOML.*line 1"),
        ([("run.toml", "i.csv", "ii.csv")], "ii.csv cannot be read.*Did you mean 'i.csv'"),
        (
            [CORRELATED, ("c.csv", "y,0.5", "y,0.4")],
            "c.csv, row x, column y is 0.5, but must equal its mirror",
        ),
        ([CORRELATED, ("c.csv", ",y\n", ",z\n")], "c.csv needs exactly one column for y"),
    ],
)
def test_errors_name_the_row(run_file, edits, message):
    with pytest.raises(InputError, match=message):
        read_book(run_file(*edits))


def test_an_accent_is_one_letter_however_it_is_stored(run_file):
    book = read_book(
        run_file(("i.csv", "NA,", "Soci\u00e9t\u00e9,"), ("p.csv", "NA,", "Socie\u0301te\u0301,"))
    )
    assert book.expected_loss == pytest.approx(EXPECTED_LOSS)


def test_an_export_with_no_positions_is_no_charge_of_zero(run_file):
    with pytest.raises(InputError, match=r"p\.csv has no rows"):
        read_book(run_file(("p.csv", FILES["p.csv"].partition("\n")[2], "")))
